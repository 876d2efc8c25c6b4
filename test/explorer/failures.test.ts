import { readFileSync } from "node:fs";
import { Code, DeviceState, Dialect, FaultKind, IoAllocationAction, NtStatus } from "dmad";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { ALLOCATORS, hold, newAdapter, newContext, newRequest } from "../support/allocation.js";
import { scratch } from "../support/cli.js";
import { useDaemon } from "../support/daemon.js";
import { lostUpdate, reportOf, threadsOf, writers } from "./programs.js";

const daemon = useDaemon();
const failureOf = async (options, scenario) => (await reportOf(options, scenario)).failure;

describe("failures", () => {
  test.each(["none", "dpor"])(
    "two locks in opposite orders are a deadlock, with reduction %s",
    async (reduction) => {
      const failure = await failureOf({ reduction }, async (k) => {
        const locks = [
          await k.createSpinLock({ name: "A" }),
          await k.createSpinLock({ name: "B" }),
        ];
        return {
          threads: threadsOf(2, async (k, index) => {
            for (const lock of [locks[index], locks[1 - index]]) await k.acquireSpinLock(lock);
            for (const lock of locks) await k.releaseSpinLock(lock);
          }),
        };
      });
      expect(failure).toMatchObject({ kind: "deadlock", preemptions: 1, minimal: true });
      expect(failure.message).toMatch(
        /t0 waits for spin lock "B", held by t1.*\nt1 waits for spin lock "A", held by t0/,
      );
    },
  );

  test("an exception is the error's cause, and the message shows the schedule with source lines", async () => {
    const thrown = new Error("saw the write");
    const error = await explore({}, async (k) => {
      const { cell } = await k.createCell({ name: "flag" });
      const reader = async (k) => {
        if ((await k.readCell({ cell })).value === 1) throw thrown;
      };
      return { threads: { reader, writer: (k) => k.writeCell({ cell, value: 1 }) } };
    }).catch((rejection) => rejection);
    expect(error.cause).toBe(thrown);
    expect(error.report).toMatchObject({
      verdict: "failed",
      failure: { kind: "exception", message: "reader failed: saw the write" },
    });
    const line =
      readFileSync(new URL(import.meta.url), "utf8")
        .split("\n")
        .findIndex((text) => text.includes("throw thrown")) + 1;
    expect(error.message).toMatch(/\| writer +\| reader\n.*\n#3 \| WriteCell\(flag, 1\)/);
    expect(error.message).toMatch(
      new RegExp(`\\| ReadCell\\(flag\\) -> 1\n.*at failures.test.ts:${line}\n`),
    );
    expect(error.message).toContain(error.report.failure.replay);
  });

  test.each([0, 1])("a routine that throws is a failure, with flags %i", async (flags) => {
    const failure = await failureOf({}, async (k) => {
      const request = await newContext(k, await newAdapter(k));
      const executionRoutine = () => Promise.reject(new Error("oops"));
      return {
        threads: {
          main: (k) => k.allocateAdapterChannelEx({ ...request, flags, executionRoutine }),
        },
      };
    });
    expect(failure).toMatchObject({ kind: "exception", message: "AdapterControl failed: oops" });
  });

  test.each(ALLOCATORS)("what %s still holds at the end is a leak", async (allocator) => {
    const failure = await failureOf({}, async (k) => {
      const target = await newAdapter(k);
      return {
        threads: { main: async (k) => (await newRequest(k, allocator, target)).allocate() },
      };
    });
    expect(failure).toMatchObject({
      kind: "leak",
      message: expect.stringMatching(`${allocator} at #\\d+ .* holds 2 map registers`),
    });
  });

  test("a request that waits for ever is a deadlock that names the holder", async () => {
    const failure = await failureOf({}, async (k) => {
      const target = await newAdapter(k);
      await hold(k, target);
      return {
        threads: { main: async (k) => (await newRequest(k, ALLOCATORS[1], target)).allocate() },
      };
    });
    expect(failure).toMatchObject({
      kind: "deadlock",
      message: expect.stringMatching(/waits for adapter \d+, held by AllocateAdapterChannelEx/),
    });
  });

  test("a line break or an escape in a name stays text", async () => {
    const error = await explore({}, async (k) => {
      const event = await k.createEvent({ name: "\x1b[2J" });
      return { threads: { "a\nexhausted": (k) => k.waitForEvent(event) } };
    }).catch((rejection) => rejection);
    expect(error.message).toContain('a\n  > exhausted waits for event "\\u001b[2J"');
    expect(error.message).not.toMatch(/^exhausted/m);
  });

  test("a thread that ends with a lock held is a finding", async () => {
    const failure = await failureOf({}, async (k) => {
      const lock = await k.createSpinLock();
      return { threads: { main: (k) => k.acquireSpinLock(lock) } };
    });
    expect(failure.rule).toBe("ended-with-lock-held");
  });

  test("a polling loop reaches the step limit", async () => {
    const failure = await failureOf({ maxSteps: 300 }, async (k) => {
      const { cell } = await k.createCell();
      const poller = async (k) => {
        while ((await k.readCell({ cell })).value === 0);
      };
      return { threads: { poller, writer: (k) => k.writeCell({ cell, value: 1 }) } };
    });
    expect(failure).toMatchObject({
      kind: "step-limit",
      schedule: expect.stringContaining("in the middle are left out"),
    });
  });

  test("keepGoing lists each different failure and still gives the search's verdict", async () => {
    const report = await reportOf({ keepGoing: true }, async (k) => {
      const { cell } = await k.createCell();
      const check = async (k) =>
        k.assertThat({ message: `last was ${(await k.readCell({ cell })).value}` });
      return { threads: threadsOf(3, (k, value) => k.writeCell({ cell, value })), check };
    });
    expect(report).toMatchObject({ verdict: "exhausted", schedules: 6, otherFailures: [{}, {}] });
  });
});

describe("agents that misbehave", () => {
  test.each([
    [
      "exhaustive",
      "a thread",
      /At choice 1, a went on with WriteCell\(cell=\d+, value=2\).* it went on with WriteCell\(cell=\d+, value=1\)/,
    ],
    ["random", "a thread", /a went on with WriteCell\(cell=\d+, value=2\)/],
    ["exhaustive", "the set-up", /At call 1, the set-up of test called CreateCell\(value=2\)/],
  ])(
    "%s: %s that changes between schedules is nondeterministic",
    async (strategy, where, divergence) => {
      let runs = 0;
      const failure = await failureOf({ strategy }, async (k) => {
        runs++;
        const { cell } = await k.createCell({ value: where === "the set-up" ? runs : 0 });
        const a = async (k) => {
          await k.writeCell({ cell, value: runs });
          await k.readCell({ cell });
        };
        return { threads: { a, b: (k) => k.readCell({ cell }) } };
      });
      expect(failure).toMatchObject({
        kind: "nondeterminism",
        message: expect.stringMatching(divergence),
      });
    },
  );

  test("a failure that does not happen again is nondeterminism, not a counterexample", async () => {
    let runs = 0;
    const failure = await failureOf({}, () => ({
      threads: { main: () => expect(++runs).toBeGreaterThan(1) },
    }));
    expect(failure).toMatchObject({ kind: "nondeterminism", replay: "" });
  });

  test("a silent thread is named", async () => {
    const failure = await failureOf({ agentTimeoutMs: 20 }, () => ({
      threads: { sleeper: () => new Promise(() => {}) },
    }));
    expect(failure).toMatchObject({
      kind: "agent-silent",
      message: expect.stringContaining("sleeper of test"),
    });
  });

  test("a slow thread is waited for: silence never changes the count", async () => {
    const report = await explore({ agentTimeoutMs: 0 }, async (k) => {
      const cell = await k.createCell();
      const body = async (k) => {
        await new Promise(setImmediate);
        await k.readCell(cell);
        await new Promise(setImmediate);
        await k.readCell(cell);
      };
      return { threads: threadsOf(2, body) };
    });
    expect(report.schedules).toBe(6);
  });

  test("calls that a thread makes at once go one at a time", async () => {
    const report = await explore({}, async (k) => {
      const cell = await k.createCell();
      return { threads: threadsOf(2, (k) => Promise.all([k.readCell(cell), k.readCell(cell)])) };
    });
    expect(report.schedules).toBe(6);
  });

  test("the set-up's k in a thread, and a scenario without threads, are explained", async () => {
    expect(
      (await failureOf({}, (k) => ({ threads: { main: () => k.createCell() } }))).message,
    ).toContain("Use the k that");
    expect((await failureOf({}, () => ({}))).message).toContain("must return { threads");
  });
});

describe("choices", () => {
  test("a routine runs before its allocation call returns, and after", async () => {
    const orders = new Set();
    await explore({}, async (k) => {
      const request = await newContext(k, await newAdapter(k));
      let returned = false;
      const executionRoutine = () => {
        orders.add(returned);
        return IoAllocationAction.DEALLOCATE_OBJECT;
      };
      const main = async (k) => {
        await k.allocateAdapterChannelEx({ ...request, executionRoutine });
        returned = true;
      };
      return { threads: { main } };
    });
    expect(orders).toEqual(new Set([true, false]));
  });

  test("a timeout is a choice, costs no real time, and counts as a preemption", async () => {
    const statusesWith = async (options) => {
      const statuses = new Set();
      await explore(options, async (k) => {
        const { event } = await k.createEvent();
        const a = async (k) =>
          statuses.add((await k.waitForEvent({ event, timeoutMs: 3_600_000 })).status);
        return { threads: { a, b: (k) => k.setEvent({ event }) } };
      });
      return [...statuses];
    };
    expect(await statusesWith({})).toEqual([NtStatus.SUCCESS, NtStatus.TIMEOUT]);
    expect(await statusesWith({ preemptionBound: 0 })).toEqual([NtStatus.SUCCESS]);
  });

  test("faults are choices only when asked for, and a token keeps them", async () => {
    const scenario = (ends) => async (k) => {
      const { adapter, device } = await newAdapter(k);
      const main = async (k) => {
        const { logicalAddress: address } = await k.allocateCommonBuffer({ adapter, length: 64 });
        if (address !== 0n) await k.startTransfer({ device, elements: [{ address, length: 64 }] });
      };
      const check = async (k) => ends(k, await k.getDeviceState({ device }));
      return { threads: { main }, check };
    };
    const endsWith = async (faults) => {
      const ends = [];
      await explore(
        { faults },
        scenario((_, { state, bytesTransferred }) =>
          ends.push(`${DeviceState[state]} ${bytesTransferred === 64n}`),
        ),
      );
      return ends.sort();
    };
    const { FAIL_ALLOCATION, DMA_ERROR, SHORT_TRANSFER, STALL_DEVICE, SURPRISE_REMOVAL } =
      FaultKind;
    expect(await endsWith([])).toEqual(["COMPLETE true"]);
    expect(
      await endsWith([FAIL_ALLOCATION, DMA_ERROR, SHORT_TRANSFER, STALL_DEVICE, SURPRISE_REMOVAL]),
    ).toEqual([
      "COMPLETE false",
      "COMPLETE true",
      "ERROR false",
      "IDLE false",
      "REMOVED false",
      "RUNNING false",
    ]);
    const strict = scenario((k, { state }) =>
      k.assertThat({ condition: state === DeviceState.COMPLETE }),
    );
    const { replay, schedule } = await failureOf({ faults: [DMA_ERROR] }, strict);
    expect(schedule).toContain("fault injected: DMA_ERROR");
    expect((await failureOf({ replay }, strict)).schedule).toBe(schedule);
  });

  test("the report says which cancel outcomes were never reached", async () => {
    const report = await explore({}, async (k) => {
      const request = await newContext(k, await newAdapter(k));
      const executionRoutine = () => IoAllocationAction.DEALLOCATE_OBJECT;
      const start = (k) => k.allocateAdapterChannelEx({ ...request, executionRoutine });
      return { threads: { start, cancel: (k) => k.cancelAdapterChannel(request) } };
    });
    expect(report.cancelOutcomes).toEqual({
      preempted: 1,
      dequeued: 0,
      aboutToBeCalled: 4,
      alreadyCalled: 8,
      alreadyCancelled: 0,
    });
  });
});

describe("counterexamples", () => {
  test.each([
    {},
    { reduction: "dpor" },
    { strategy: "random", seed: 5 },
    { strategy: "pct", seed: 5 },
  ])("with %j it has the fewest preemptions", async (options) => {
    expect(await failureOf(options, lostUpdate(4))).toMatchObject({
      rule: "assertion-failed",
      preemptions: 1,
      minimal: true,
    });
  });

  test("the same seed samples the same schedules, and another seed others", async () => {
    const sample = async (strategy, seed, shard?) => {
      const orders = [];
      await explore({ strategy, seed, shard, maxSchedules: shard ? 10 : 20 }, async (k) => {
        const cell = await k.createCell();
        const order = [];
        const body = async (k, index) => {
          for (let call = 0; call < 4; call++) await k.readCell(cell).then(() => order.push(index));
        };
        return { threads: threadsOf(3, body), check: () => orders.push(order.join("")) };
      });
      return new Set(orders);
    };
    for (const strategy of ["random", "pct"]) {
      const whole = await sample(strategy, 1);
      expect(await sample(strategy, 1)).toEqual(whole);
      expect(await sample(strategy, 2)).not.toEqual(whole);
      const shards = [
        await sample(strategy, 1, { index: 0, count: 2 }),
        await sample(strategy, 1, { index: 1, count: 2 }),
      ];
      expect(new Set([...shards[0], ...shards[1]])).toEqual(whole);
    }
  });

  test("a token replays to the same trace, embedded or in a daemon, with the profile that it was made under", async () => {
    const files = ["found", "embedded", "daemon"].map(scratch);
    const { replay } = await failureOf(
      { traceFile: files[0], profile: { dialect: Dialect.KMDF } },
      lostUpdate(),
    );
    expect(replay.length).toBeLessThan(40);
    expect((await reportOf({ replay, traceFile: files[1] }, lostUpdate())).schedules).toBe(1);
    await reportOf({ replay, traceFile: files[2], address: daemon.address }, lostUpdate());
    const [found, ...replayed] = files.map((file) => readFileSync(file, "utf8"));
    expect(found).toContain("DIALECT_KMDF");
    expect(replayed).toEqual([found, found]);
  });

  test("a token for another scenario is not taken for a pass", async () => {
    const { replay } = await failureOf({}, lostUpdate());
    expect((await failureOf({ replay }, writers(2, 2))).kind).toBe("replay-mismatch");
  });

  test("a token whose schedule now passes says replayed", async () => {
    const { replay } = await failureOf({}, lostUpdate());
    const unchecked = async (k) => ({ threads: (await lostUpdate()(k)).threads });
    expect(await explore({ replay }, unchecked)).toMatchObject({
      verdict: "replayed",
      schedules: 1,
    });
  });

  test.each([
    ["hello", "not a replay token"],
    ["dmad2-AAAA", "version 2"],
    ["dmad1-KgIAAjWUQb", "damaged or cut short"],
    ["dmad1-KgIAAg", "damaged or cut short"],
  ])("the token %s is refused", async (replay, words) => {
    await expect(explore({ replay }, lostUpdate())).rejects.toMatchObject({
      code: Code.INVALID_ARGUMENT,
      message: expect.stringContaining(words),
    });
  });
});
