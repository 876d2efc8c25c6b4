import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { dmad, scratch, startDmad } from "../support/cli.js";
import { cancelInEveryWindow, contendForLock, liveMachine, records } from "./traces.js";

const SHORT_HISTORY = ["--max-trace-events", "64"];

const makeCells = (k, amount) => Promise.all(Array.from({ length: amount }, () => k.createCell()));

test("trace prints a line for each event, and calls kernel objects by name", async () => {
  const { k, run } = await liveMachine();
  await contendForLock(k, "queue");
  const { code, stdout } = await run("trace");
  expect(code).toBe(0);
  expect(stdout.trimEnd().replace(/ +/g, " ").split("\n")).toEqual([
    "#1 driver Attached",
    expect.stringMatching(/^#2 driver\/main CreateSpinLock\(name=queue\) -> lock=\d+$/),
    "#3 driver/main AcquireSpinLock(queue)",
    "#4 driver/thread 1 AcquireSpinLock(queue) blocks",
    "#5 driver/main ReleaseSpinLock(queue)",
    "#6 driver/thread 1 AcquireSpinLock(queue)",
    "#7 driver/thread 1 ReleaseSpinLock(queue)",
  ]);
});

test("trace --json prints a versioned header and then the events, in ASCII", async () => {
  const { k, run } = await liveMachine({ name: "pilote é" });
  await k.createCell({ name: "flag" });
  const { stdout } = await run("trace", "--json");
  expect(stdout).toMatch(/^[ -~\n]+$/);
  expect(records(stdout)).toMatchObject([
    { format: "dmad-trace", version: 1, machine: "bench", profile: { mapRegisters: 8 } },
    { sequence: "1", kind: "EVENT_KIND_AGENT", agent: "pilote é" },
    { sequence: "2", name: "CreateCell", thread: "main", arguments: { name: "flag" } },
  ]);
});

test("--follow prints events as they happen, and ends with the machine", async () => {
  const { k, daemon, flags } = await liveMachine();
  const reader = startDmad(["trace", "--follow", ...flags]);
  await reader.printed(/Attached/);
  await k.createCell({ name: "later" });
  await reader.printed(/CreateCell.*later/);
  await k.close();
  await daemon.deleteMachine("bench");
  expect(await reader.finished).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Goodbye\n$/),
  });
});

test("a reader that comes late is told how many events it missed", async () => {
  const { k, run, save } = await liveMachine({ args: SHORT_HISTORY });
  await makeCells(k, 99);
  expect((await run("trace")).stdout).toMatch(/^\.\.\. missed 36 events.*\n#37 /);
  expect((await dmad(["report", await save()])).stderr).toContain("Missed 36 events before #37.");
});

test("a reader that stops reading holds up no agent, and is told exactly what it missed", async () => {
  const { k, daemon, flags } = await liveMachine({ args: SHORT_HISTORY });
  const reader = startDmad(["trace", "--follow", "--json", ...flags]);
  await reader.printed(/Attached/);
  reader.child.stdout.pause();
  for (let batch = 0; batch < 40; batch++) await makeCells(k, 500);
  await k.close();
  await daemon.deleteMachine("bench");
  reader.child.stdout.resume();

  const [, ...lines] = records((await reader.finished).stdout);
  let position = 0;
  for (const { missed, sequence } of lines) {
    position += missed ?? 1;
    if (!missed) expect(Number(sequence)).toBe(position);
  }
  expect(position).toBe(20_002);
  expect(lines.some(({ missed }) => missed > 0)).toBe(true);
});

test("race --trace loses no event, however short the machine's history", async () => {
  const { flags } = await liveMachine({ args: SHORT_HISTORY });
  const file = scratch("race.jsonl");
  const { code } = await dmad(["race", "--rounds", "20", "--trace", file, ...flags.slice(0, 2)]);
  const [, ...events] = records(readFileSync(file, "utf8"));
  expect(code).toBe(0);
  expect(events.map(({ sequence }) => Number(sequence))).toEqual(events.map((_, at) => at + 1));
  expect(events.filter(({ name }) => name === "CancelAdapterChannel")).toHaveLength(60);
});

test("the same calls give the same trace and the same page, byte for byte", async () => {
  const play = async () => {
    const { k, save } = await liveMachine();
    await cancelInEveryWindow(k);
    const [trace, page] = [await save(), scratch("page.html")];
    await dmad(["report", trace, "--html", page]);
    return [trace, page].map((path) => readFileSync(path, "latin1"));
  };
  const first = await play();
  expect(first[0]).toContain("ABOUT_TO_BE_CALLED");
  expect(await play()).toEqual(first);
});
