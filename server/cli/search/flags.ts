// The flags that `dmad explore` and `dmad check` share.
import type { ArgumentsCamelCase, InferredOptionTypes } from "yargs";
import { LIMIT_NAMES, type Limits } from "../../base/limits.js";
import { type connectionFlags, jsonFlag, profileFlag, wholeNumber } from "../options.js";
import { noteUnused, noteUnusedConnection } from "../unused-flags.js";

export const MAX_JOBS = 256;
const FAULTS = [
  "fail-allocation",
  "stall-device",
  "short-transfer",
  "dma-error",
  "surprise-removal",
] as const;
const group = "Search:";

export const resultFlags = {
  ...profileFlag,
  replay: { type: "string", describe: "Run only the schedule of this token" },
  trace: {
    type: "string",
    describe: "Write the failing schedule, or else the last, to this file",
  },
  junit: { type: "string", describe: "Write the result to this file, as JUnit XML" },
  sarif: { type: "string", describe: "Write the result to this file, as SARIF 2.1.0" },
  html: { type: "string", describe: "Write the result and its schedule to this file, as a page" },
  ...jsonFlag,
} as const;

export const searchFlags = {
  strategy: {
    type: "string",
    choices: ["exhaustive", "random", "pct"],
    default: "exhaustive",
    group,
    describe: "How to choose schedules",
  },
  reduction: {
    type: "string",
    choices: ["none", "dpor", "states"],
    default: "none",
    group,
    describe: "dpor and states need all shared state to be in the machine",
  },
  "preemption-bound": {
    ...wholeNumber(0),
    group,
    describe: "Skip schedules with more preemptions",
  },
  seed: { ...wholeNumber(0, 2 ** 32 - 1), default: 1, group, describe: "For random and pct" },
  "pct-depth": {
    ...wholeNumber(1),
    default: 3,
    group,
    describe: "How many ordering constraints a bug may need",
  },
  "max-schedules": { ...wholeNumber(1), group, describe: "Stop after this many" },
  "time-budget-ms": { ...wholeNumber(0), group, describe: "Stop after this long. 0 is no limit" },
  "max-steps": {
    ...wholeNumber(1),
    group,
    describe: "The most steps in a schedule (default 10000, or 1000000 with a C driver)",
  },
  limit: {
    type: "string",
    array: true,
    nargs: 1,
    coerce: parseLimits,
    group,
    describe: "NAME=N: raise one of the machine's limits, as a refusal says. Repeat it",
  },
  "loop-turns": {
    ...wholeNumber(2, 1000),
    group,
    describe: "Turns of a polling loop that run in every order (default 2)",
  },
  shard: {
    type: "string",
    coerce: parseShard,
    group,
    describe: "I/N: this command's part of the search. I counts from 0 or from 1",
  },
  jobs: {
    ...wholeNumber(1, MAX_JOBS),
    default: 1,
    group,
    describe: "Split the search among this many processes",
  },
  fault: {
    type: "string",
    array: true,
    nargs: 1,
    choices: FAULTS,
    // As a profile spells them, too.
    coerce: (names: string[]) => names.map((name) => name.replaceAll("_", "-")),
    group,
    describe: "A fault that is a choice too. Repeat it",
  },
  "max-faults": { ...wholeNumber(1), default: 1, group, describe: "In one schedule" },
  "keep-going": {
    type: "boolean",
    group,
    describe: "Search on after a failure, and list each different one",
  },
  "agent-timeout-ms": {
    ...wholeNumber(0),
    default: 10_000,
    group,
    describe: "Name an agent that is silent this long. 0 for debugging",
  },
} as const;

export type SearchArgs = ArgumentsCamelCase<
  InferredOptionTypes<typeof resultFlags & typeof searchFlags & typeof connectionFlags>
>;

export function noteUnusedFlags(args: SearchArgs, hasOwnFaults = false): void {
  noteUnusedConnection(args);
  if (args.address) noteUnused(["limit"], "with --address: a daemon has its own limits");
  if (args.replay !== undefined) {
    // An old token may need a search, which these two steer.
    const used = /^\s*dmad[12]-/.test(args.replay) ? ["time-budget-ms", "reduction"] : [];
    const flags = Object.keys(searchFlags).filter(
      (name) => name !== "agent-timeout-ms" && name !== "limit" && !used.includes(name),
    );
    noteUnused(flags, "with --replay, which runs the token's one schedule under its own settings");
    return;
  }
  if (args.strategy === "exhaustive")
    noteUnused(["seed"], "on the exhaustive strategy. It is for --strategy random or pct");
  if (args.strategy !== "pct") noteUnused(["pct-depth"], "without --strategy pct");
  if (!args.fault?.length && !hasOwnFaults) noteUnused(["max-faults"], "without --fault");
}

function parseLimits(texts: string[]): Partial<Limits> {
  const entries = texts.map((text) => {
    const [, name, value] = /^(\w+)=([1-9]\d{0,12})$/.exec(text) ?? [];
    if (LIMIT_NAMES.some((known) => known === name)) return [name, Number(value)];
    throw new Error(
      `must be NAME=N, not ${JSON.stringify(text)}. The names are ${LIMIT_NAMES.join(", ")}.`,
    );
  });
  return Object.fromEntries(entries);
}

function parseShard(value: unknown): { index: number; count: number } {
  const [index = -1, count = 0] = /^(\d+)\/(\d+)$/.exec(String(value))?.slice(1).map(Number) ?? [];
  if (count >= 1 && index <= count) return { index, count };
  throw new Error(`must be I/N with I at most N, such as 2/4, not ${JSON.stringify(value)}.`);
}
