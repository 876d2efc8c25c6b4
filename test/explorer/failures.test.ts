import { readFileSync } from "node:fs";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { ALLOCATORS, hold, newAdapter, newContext, newRequest } from "../support/allocation.js";
import { failureOf, reportOf, threadsOf } from "./programs.js";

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

  test("a loop that works for ever reaches the step limit", async () => {
    const failure = await failureOf({ maxSteps: 300 }, async (k) => {
      const { cell } = await k.createCell();
      const poller = async (k) => {
        while ((await k.interlockedAdd({ cell, value: 1 })).value > 0);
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

describe("with keepGoing", () => {
  const messagesOf = async (options, scenario) => {
    const { failure, otherFailures } = await reportOf({ keepGoing: true, ...options }, scenario);
    return [failure, ...otherFailures].map(({ message }) => message.replace(/.*?: /, "")).sort();
  };

  test("the reduction finds a failure behind a lock that an earlier failure kept", async () => {
    const messages = await messagesOf({ reduction: "dpor" }, async (k) => {
      const [lock, cell] = [await k.createSpinLock(), await k.createCell()];
      const fail = (k, message) => k.acquireSpinLock(lock).then(() => k.assertThat({ message }));
      return {
        threads: { a: (k) => fail(k, "A"), b: (k) => k.readCell(cell).then(() => fail(k, "B")) },
      };
    });
    expect(messages).toEqual(["A", "B"]);
  });

  test("two bugs that break one rule are both listed", async () => {
    const messages = await messagesOf({}, async (k) => {
      const locks = [await k.createSpinLock(), await k.createSpinLock()];
      return { threads: threadsOf(2, (k, index) => k.releaseSpinLock(locks[index])) };
    });
    expect(messages).toHaveLength(2);
  });
});

describe("agents that misbehave", () => {
  test("a call that differs is noticed even where it is not the one chosen", async () => {
    let value = 0;
    const failure = await failureOf({}, async (k) => {
      const cell = await k.createCell();
      return {
        threads: { a: (k) => k.writeCell({ ...cell, value: value++ }), b: (k) => k.readCell(cell) },
      };
    });
    expect(failure.kind).toBe("nondeterminism");
  });

  test("reusing an array or a request object is not nondeterminism", async () => {
    const report = await explore({}, async (k) => {
      const { mdl } = await k.allocateBuffer({ length: 2 });
      const request = { mdl, offset: 0, data: new Uint8Array(1) };
      const write = (k, offset) =>
        k.writeBuffer(Object.assign(request, { offset, data: request.data.fill(offset + 1) }));
      const check = async (k) =>
        expect([...(await k.readBuffer({ mdl, length: 2 })).data]).toEqual([1, 2]);
      return {
        threads: { a: (k) => Promise.all([write(k, 0), write(k, 1)]), b: (k) => k.createCell() },
        check,
      };
    });
    expect(report).toMatchObject({ verdict: "exhausted", schedules: 3 });
  });

  test("a misspelt check or option is refused, not skipped", async () => {
    expect((await failureOf({}, () => ({ threads: {}, chek() {} }))).message).toContain(
      'Did you mean "check"?',
    );
    await expect(explore({ preemptionBond: 1 }, () => ({ threads: {} }))).rejects.toThrow(
      '"preemptionBound"',
    );
  });

  test("a finding of a call that nobody awaits is the schedule's failure", async () => {
    const failure = await failureOf({}, () => ({
      threads: { main: (k) => void k.assertThat({}) },
    }));
    expect(failure.rule).toBe("assertion-failed");
  });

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
