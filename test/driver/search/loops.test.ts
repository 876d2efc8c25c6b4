import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { useDaemon } from "../../support/daemon.js";
import { AS_CHECK, type Case, casesOf } from "./cases.js";

const c = await casesOf("loops.c");

const tooEarly = (threads: string[], size?: number): Case => ({
  threads,
  size,
  fails: "Payload == 7",
});
const hangs = (...threads: string[]): Case => ({ threads, fails: { kind: "livelock" } });
const forEach = (sizes: number[], make: (size: number) => Record<string, Case>) =>
  Object.assign({}, ...sizes.map(make));

const CASES: Record<string, Case> = {
  "a spin on a volatile flag": tooEarly(["SpinOnVolatile", "Publish"]),
  "two spins that keep waking each other": hangs("ClaimAsFirst", "ClaimAsSecond"),
  "a spin on a plain flag, with a barrier": tooEarly(["SpinOnPlain", "Publish"]),
  "a spin with no call and no volatile": {
    threads: ["SpinWithoutVolatile", "Publish"],
    fails: { rule: "endless-loop" },
  },
  "a spin that stalls": tooEarly(["SpinWithStall", "Publish"]),
  "a spin that sleeps": tooEarly(["SpinWithSleep", "Publish"]),
  "a spin that backs off": tooEarly(["SpinWithBackoff", "Publish"]),
  "a spin that counts its turns": tooEarly(["SpinAndCount", "Publish"]),
  "a pair of spins on one flag": tooEarly(["SpinOnVolatile", "SpinWithStall", "Publish"]),
  "a spin on a register": { threads: ["SpinOnRegister"], fails: "SCRATCH" },
  "a spin on a common buffer": { threads: ["SpinOnCommonBuffer"], fails: "Common->Done" },
  ...forEach([2, 3], (count) => ({
    [`an interlocked lock with ${count} pollers`]: {
      threads: Array(count).fill("TakeInterlockedLock"),
      fails: "Inside == 1",
    },
    [`a flag under a spin lock with ${count} pollers`]: {
      threads: Array(count).fill("PollUnderSpinLock"),
      fails: "Inside == 1",
    },
  })),

  "a spin that nobody ends": hangs("SpinOnVolatile", "PublishUnlessBroken"),
  "a plain spin that nobody ends": hangs("SpinOnPlain", "PublishUnlessBroken"),
  "a sleeping spin that nobody ends": hangs("SpinWithSleep", "PublishUnlessBroken"),
  "a spin that can miss its moment": hangs("SpinOnVolatile", "PublishBriefly"),
  "an interlocked lock that is never released": hangs("KeepInterlockedLock", "KeepInterlockedLock"),

  ...forEach([5, 1000], (size) => ({
    [`giving up after ${size} turns`]: tooEarly(["RetryAndGiveUp", "MakeReady"], size),
    [`giving up on a register after ${size} turns`]: {
      threads: ["RetryRegister"],
      size,
      fails: "SCRATCH",
    },
    [`the last of ${size} turns`]: {
      threads: ["RetryToTheLastTurn", "MakeReady"],
      size,
      fails: "succeeded ==",
    },
  })),
  "giving up after 12,000 turns": tooEarly(["RetryAndGiveUp", "MakeReady"], 12_000),
  "a loop whose length comes from memory": tooEarly(["RetryAsMemorySays", "ShortenPatience"], 5),
  ...forEach([5, 2000], (size) => ({
    [`a deadline of ${size} ms in interrupt time`]: tooEarly(
      ["WaitByInterruptTime", "MakeReady"],
      size,
    ),
    [`a deadline of ${size} ms on the performance counter`]: tooEarly(
      ["WaitByPerformanceCounter", "MakeReady"],
      size,
    ),
  })),

  ...forEach([3, 10], (size) => ({
    [`a watchdog that acts on tick ${size}`]: {
      threads: ["CompleteUnderWatchdog"],
      size,
      fails: "Completions == 1",
    },
    [`a watchdog that sets its timer again until tick ${size}`]: {
      threads: ["CompleteUnderRenewedWatchdog"],
      size,
      fails: "Completions == 1",
    },
  })),
  "a heartbeat that counts for ever": {
    setUp: "StartHeartbeat",
    threads: ["WorkUnderHeartbeat"],
    check: "StopTicking",
    fails: "Owed == Completions",
  },

  "a computation of ten million turns": { threads: ["Compute"], size: 10_000_000, fails: "sum" },
  "an interrupt that is never cleared": {
    threads: ["RaiseInterrupt"],
    fails: { rule: "interrupt-storm" },
  },
};

test.each(Object.keys(CASES))("%s fails only if it is wrong", (name) =>
  c.expectVerdicts(CASES[name]),
);

// A busy host looks the same: the driver needs longer than an agent may be silent.
test("a driver that is slow is not taken for a silent agent", async () => {
  const scenario = c.scenario({ threads: ["Compute"], size: 2_000_000 }, false);
  expect((await explore({ ...AS_CHECK, agentTimeoutMs: 1 }, scenario)).verdict).toBe("exhausted");
});

test("a time budget ends a computation, and does not blame it", async () => {
  const scenario = c.scenario({ threads: ["ComputeForYears"] }, false);
  expect((await explore({ ...AS_CHECK, timeBudgetMs: 300 }, scenario)).verdict).toBe("budget");
});

describe("in a daemon", () => {
  const daemon = useDaemon();
  test.each(["a spin on a common buffer", "a spin that nobody ends"])(
    "%s fails only if it is wrong",
    (name) => c.expectVerdicts(CASES[name], { address: daemon.address }),
  );
});
