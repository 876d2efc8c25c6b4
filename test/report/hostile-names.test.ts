import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { dmad, scratch } from "../support/cli.js";
import {
  contendForLock,
  HOSTILE,
  HOSTILE_AS_TEXT,
  liveMachine,
  records,
  savedEvents,
} from "./traces.js";

const PLAIN_LINES = /^[ -~\n]+$/;

test("markup and escapes in names stay text in trace, status and report", async () => {
  const { k, run, save } = await liveMachine({ machine: `m${HOSTILE}`, name: `a${HOSTILE}` });
  await k.attach({ name: "second" });
  await contendForLock(k, `l${HOSTILE}`);
  const outputs = [
    [await run("trace"), "al"],
    [await run("status"), "ma"],
    [await dmad(["report", await save()]), "mal"],
  ];
  for (const [{ stdout }, names] of outputs) {
    expect(stdout).toMatch(PLAIN_LINES);
    for (const name of names) expect(stdout).toContain(`${name}</script><img`);
    expect(stdout).toContain(HOSTILE_AS_TEXT);
  }
});

test("the JSON forms keep such names exactly, and are safe to print", async () => {
  const { run } = await liveMachine({ machine: HOSTILE, name: HOSTILE });
  const [trace, status] = [await run("trace", "--json"), await run("status", "--json")];
  expect(trace.stdout + status.stdout).toMatch(PLAIN_LINES);
  expect(records(trace.stdout)).toMatchObject([{ machine: HOSTILE }, { agent: HOSTILE }]);
  expect(JSON.parse(status.stdout)).toMatchObject({
    machine: HOSTILE,
    agents: [{ name: HOSTILE }],
  });
});

test.each([1, 12])("a thread's name stays text in a report of %i threads", async (threads) => {
  const events = Array.from({ length: threads }, (_, at) => ({
    name: "ReadCell",
    thread: `${at}${HOSTILE}`,
  }));
  const { stdout } = await dmad(["report", savedEvents(events)]);
  expect(stdout).toMatch(PLAIN_LINES);
  expect(stdout).toContain(`0${HOSTILE_AS_TEXT}`);
});

test("none of a trace's text is in the page's markup", async () => {
  const page = scratch("page.html");
  await dmad([
    "report",
    savedEvents([{ name: HOSTILE, agent: HOSTILE, thread: HOSTILE }], HOSTILE),
    "--html",
    page,
  ]);
  expect(readFileSync(page, "utf8")).not.toContain("onerror");
});
