import { appendFileSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { pageModel } from "../../server/report/page-model.js";
import { TraceReader } from "../../server/report/trace-reader.js";
import { readTraceFile } from "../../server/report/trace-window.js";
import { dmad, main, scratch, start } from "../support/cli.js";
import { saved, savedEvents, VERSION_1, version1Text } from "./traces.js";

/** Room for 100 short events. */
const characters = 40_000;
const finding = (severity) => [{ rule: "planted", severity: `SEVERITY_${severity}`, message: "!" }];

/** 1,000 events. The first makes the cell that the others read. */
function longTrace(findings = {}, failureAt = 0) {
  const events = Array.from({ length: 1000 }, (_, at) => ({
    thread: "main",
    ...(at === 0
      ? { name: "CreateCell", arguments: { name: "flag" }, results: { cell: "9" } }
      : { name: "ReadCell", arguments: { cell: "9" } }),
    findings: findings[at + 1] && finding(findings[at + 1]),
  }));
  const file = savedEvents(events);
  const failure = { kind: "leak", message: "Lost.", sequence: failureAt };
  if (failureAt) appendFileSync(file, `\n${JSON.stringify({ failure })}`);
  return file;
}

test.each([
  ["its start", {}, 0, undefined, [1, 1, 100]],
  ["the first warning", { 500: "WARNING", 900: "WARNING" }, 0, undefined, [426, 500, 525]],
  [
    "the first error",
    { 200: "WARNING", 500: "ERROR", 900: "ERROR" },
    0,
    undefined,
    [426, 500, 525],
  ],
  ["the failure", { 200: "ERROR" }, 1000, undefined, [901, 1000, 1000]],
  ["the event asked for", { 200: "ERROR" }, 1000, 600, [526, 600, 625]],
  ["its end, if asked for more", {}, 0, 5000, [901, 1000, 1000]],
])("the page of a long trace is about %s", async (_, findings, failureAt, around, expected) => {
  const trace = await readTraceFile(longTrace(findings, failureAt), { characters, around });
  const { rows, openingRow, warnings } = pageModel(trace);
  expect([0, openingRow, -1].map((row) => rows.at(row).sequence)).toEqual(expected);
  expect(warnings).toEqual([
    expect.stringContaining(`Of 1,000 events, only #${expected[0]} to #${expected[2]} are shown`),
  ]);
  expect(rows.at(-1).headline).toBe("ReadCell(flag)");
  expect(rows[0].notes).toBe("");
});

test("a window counts the findings outside it, and pins no failure on a wrong event", async () => {
  const file = longTrace({ 200: "ERROR", 600: "WARNING", 900: "WARNING" }, 1000);
  const { warnings, failures } = pageModel(await readTraceFile(file, { characters, around: 600 }));
  expect(warnings[0]).toContain("which leaves out 2 findings");
  expect(failures).toMatchObject([{ row: -1, message: "Lost." }]);
});

test("a file that is far larger than the heap prints whole, with its findings counted", async () => {
  const events = Array.from({ length: 40_000 }, (_, at) => ({
    name: "CreateCell",
    thread: `thread ${at % 3}`,
    arguments: { description: "x".repeat(2000) },
    results: { cell: String(at + 1) },
    findings: at % 10 === 0 ? finding("WARNING") : [],
  }));
  const env = { NODE_OPTIONS: "--max-old-space-size=48" };
  const { code, stdout } = await dmad(["report", savedEvents(events)], { env });
  expect(code).toBe(0);
  expect(stdout.match(/CreateCell/g)).toHaveLength(40_000);
  expect(stdout).toMatch(/And 3,000 more findings, marked with ! above\.\n$/);
});

test("gaps beyond the first hundred are counted", async () => {
  const events = Array.from({ length: 150 }, (_, at) => ({ sequence: String(2 * at + 2) }));
  const { warnings } = await readTraceFile(savedEvents(events));
  expect(warnings.slice(99)).toEqual(["Missed 1 event before #200.", "It has 50 more gaps."]);
});

test.each(["\r\n", "\r"])("a line may end in %j wherever a piece of the file ends", async (end) => {
  const [header, ...rest] = version1Text.trimEnd().split("\n");
  const clean = await readTraceFile(VERSION_1);
  for (const length of [2 ** 16 - 2, 2 ** 16 - 1, 2 ** 16])
    expect(await readTraceFile(saved([header.padEnd(length), ...rest].join(end)))).toEqual(clean);
});

test("what is added to a file after it was opened is in no pass", async () => {
  const file = longTrace();
  const reader = await TraceReader.open(file);
  appendFileSync(file, '\n{"sequence":"1001"}');
  let events = 0;
  for await (const batch of reader.batches()) events += batch.length;
  await reader.close();
  expect(events).toBe(1000);
});

test.skipIf(process.platform === "win32")("a trace can come through a pipe", async () => {
  const script = 'cat "$1" | "$2" "$3" report /dev/stdin';
  const piped = start("sh", ["-c", script, "sh", VERSION_1, process.execPath, main]).finished;
  expect(await piped).toEqual(await dmad(["report", VERSION_1]));
});

test("--around changes where the page opens, and is refused for text", async () => {
  const [usual, other] = [scratch("usual.html"), scratch("other.html")];
  const [refused] = await Promise.all([
    dmad(["report", VERSION_1, "--around", "3"]),
    dmad(["report", VERSION_1, "--html", usual]),
    dmad(["report", VERSION_1, "--html", other, "--around", "3"]),
  ]);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("needs --html") });
  expect(readFileSync(other, "utf8")).not.toBe(readFileSync(usual, "utf8"));
});
