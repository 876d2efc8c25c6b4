import { writeFileSync } from "node:fs";
import { create } from "@bufbuild/protobuf";
import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { sourceOfFrame } from "../../client/source-line.js";
import { EventKind, TraceEventSchema } from "../../gen/dma/v1/trace_pb.js";
import { scheduleText } from "../../server/report/schedule-text.js";
import { widthOf } from "../../server/report/text-width.js";
import { dmad, scratch } from "../support/cli.js";

const numbered = (events) =>
  events.map((event, at) =>
    create(TraceEventSchema, { sequence: BigInt(at + 1), kind: EventKind.CALL, ...event }),
  );
const scheduleOf = (scenario) =>
  explore({ maxSteps: 400 }, scenario).catch(({ report }) => report.failure.schedule);

test("a livelock shows the first and the last turn of its loop", async () => {
  const schedule = await scheduleOf(async (k) => {
    const flag = await k.createCell({ name: "flag" });
    async function poll(k) {
      while ((await k.readCell(flag)).value === 0) await k.delay({ ms: 1 });
    }
    return { threads: { poll } };
  });
  expect(schedule).toMatch(/\.\.\. #3 to #4 repeat: 19\d turns in the middle are left out/);
  expect(schedule.split("\n").length).toBeLessThan(16);
});

test("turns that differ are said to, and an event that the failure cites is never folded", () => {
  const adds = Array.from({ length: 100 }, (_, value) => ({
    name: "InterlockedAdd",
    thread: "a",
    results: { value: String(value + 1) },
  }));
  expect(scheduleText(numbered(adds), "See #50.", 80).split("\n").slice(2)).toEqual([
    "  #1 | InterlockedAdd -> 1",
    " ... #1 repeats with other values: 47 turns in the middle are left out.",
    " #49 | InterlockedAdd -> 49",
    " #50 | InterlockedAdd -> 50",
    " #51 | InterlockedAdd -> 51",
    " ... #51 repeats with other values: 48 turns in the middle are left out.",
    "#100 | InterlockedAdd -> 100",
  ]);
});

test("a long schedule with no loop says where its middle is left out", () => {
  const calls = Array.from({ length: 250 }, (_, at) => ({ name: `Call${at}`, thread: "a" }));
  expect(scheduleText(numbered(calls), "", 80)).toMatch(/#100 .*\n \.\.\. 50 events .*\n#151 /);
});

test.each([40, 60, 80, 120, 200])("a schedule fits %i columns, and loses no text", (width) => {
  for (const threads of [1, 2, 3, 6, 10, 14]) {
    for (const name of ["t", "AdapterListControl ", "割り込み"]) {
      const events = Array.from({ length: threads }, (_, at) => ({
        name: "AssertThat",
        thread: `${name}${at}`,
        arguments: { message: "転送 é ".repeat(20) },
        source: "Größe test.mjs:12",
      }));
      const text = scheduleText(numbered(events), "", width);
      expect(Math.max(...text.split("\n").map(widthOf))).toBeLessThanOrEqual(width);
      const bare = text.replace(/[\s|]/g, "");
      expect(bare.split(`${"転送é".repeat(20)})atGrößetest.mjs:12`)).toHaveLength(threads + 1);
      for (const { thread } of events) expect(bare).toContain(thread.replace(" ", ""));
    }
  }
});

test("wide characters keep the rules in line", () => {
  const events = ["割込", "b", "割込"].map((thread) => ({ name: "読む", thread }));
  expect(scheduleText(numbered(events), "", 80).split("\n").toSpliced(1, 1)).toEqual([
    "   | 割込      | b",
    "#1 | 読む      |",
    "#2 |           | 読む",
    "#3 | 読む      |",
  ]);
});

test.each([
  ["    at run (file:///home/me/Gr%C3%B6%C3%9Fe%20test.mjs:7:3)", "Größe test.mjs:7"],
  ["    at file:///home/me/a%20(2).mjs?v=1:7:3", "a (2).mjs:7"],
  ["    at async run (C:\\Program Files (x86)\\My Driver\\read (old).cjs:7:3)", "read (old).cjs:7"],
  ["    at /home/me/100%25 sure.test.ts:7:3", "100%25 sure.test.ts:7"],
  ["    at run (/home/me/a.ts?t=1:7:3)", "a.ts:7"],
  ["    at new Promise (<anonymous>)", ""],
])("the source of %j is %j", (frame, source) => {
  expect(sourceOfFrame(frame)).toBe(source);
});

test("dmad explore names a source as it is spelt, and follows COLUMNS", async () => {
  const file = scratch("Größe test.mjs");
  const fail = `k.assertThat({ condition: false, message: "${"word ".repeat(20)}" })`;
  writeFileSync(file, `export default () => ({ threads: { a: (k) => ${fail} } });`);
  const rows = async (COLUMNS) =>
    (await dmad(["explore", file], { env: { COLUMNS } })).stdout.match(/^[#\d ]+\| .*/gm);
  const [narrow, wide] = await Promise.all([rows("60"), rows("200")]);
  expect(wide).toContainEqual(expect.stringMatching(/ at Größe test\.mjs:1$/));
  expect(Math.max(...narrow.map(widthOf))).toBeLessThanOrEqual(60);
  expect(Math.max(...wide.map(widthOf))).toBeGreaterThan(120);
});
