// Version 1 replay tokens, with the scenarios that they were made from and what commit 6c026b0 gave
// for each. A stored token must replay the same schedule in every later release, so never change a
// recorded token, a scenario's calls or the events. These tests use only the public entry points.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ExploreError, explore } from "dmad/testing";
import { expect, test } from "vitest";
import { dmad, dmadCommand, scratch } from "../support/cli.js";
import { outcomeOf } from "./outcome.mjs";

const folder = join("test", "released");
const recorded = readFileSync(new URL("tokens.jsonl", import.meta.url), "utf8")
  .trimEnd()
  .split("\n")
  .map((line) => JSON.parse(line));

test.each(recorded)("$scenario replays $token", async ({ file, scenario, token, outcome }) => {
  const scenarios = await import(new URL(file, import.meta.url).href);
  const traceFile = scratch("trace.jsonl");
  const report = await explore({ replay: token, traceFile }, scenarios[scenario]).catch((error) => {
    if (error instanceof ExploreError) return error.report;
    throw error;
  });
  expect(outcomeOf(report, traceFile)).toEqual(outcome);
});

test.each(recorded.filter(({ processes }) => processes))(
  "$scenario replays $token in two processes",
  async ({ file, scenario, token, processes }) => {
    const traceFile = scratch("trace.jsonl");
    const agents = processes.threads.flatMap((threads) => [
      "--agent",
      dmadCommand([
        ...["agent", join(folder, file), "--export", scenario],
        ...threads.flatMap((name) => ["--thread", name]),
      ]),
    ]);
    const { stdout } = await dmad([
      "explore",
      ...agents,
      "--replay",
      token,
      "--json",
      "--trace",
      traceFile,
    ]);
    expect(outcomeOf(JSON.parse(stdout), traceFile)).toEqual(processes.outcome);
  },
);
