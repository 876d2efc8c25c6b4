import { describe, expect, test } from "vitest";
import {
  add,
  alone,
  DPOR,
  expectResult,
  newCell,
  newEvent,
  read,
  resultOf,
  wait,
} from "../kernel/support.js";
import { fail, isClear, newFlag, SHORT, setCell, setEvent, timesOut, underLock } from "./flags.js";
import { failureOf, reportOf } from "./programs.js";

const SEARCHES = [
  {},
  DPOR,
  { preemptionBound: 2 },
  { strategy: "random", maxSchedules: 60 },
  { strategy: "pct", maxSchedules: 60 },
];

const thenSleep = (look) => async (k, flag) => (await look(k, flag)) && k.delay({ ms: 10 });

/** One turn of a loop, which gives whether to go round again, and how another thread ends it. */
const LOOPS = {
  sleeps: [thenSleep(isClear), setCell],
  spins: [isClear, setCell],
  "spins with a lock in each turn": [underLock(isClear), underLock(setCell)],
  "sleeps with a lock in each turn": [thenSleep(underLock(isClear)), underLock(setCell)],
  "spins on a compare-exchange": [
    async (k, { cell }) =>
      (await k.interlockedCompareExchange({ cell, comparand: 1, value: 2 })).value !== 1,
    setCell,
  ],
  "waits with a timeout of 0": [(k, flag) => timesOut(k, flag, 0), setEvent],
  "waits with a timeout": [(k, flag) => timesOut(k, flag, 100), setEvent],
};

describe.each(Object.entries(LOOPS))("a loop that %s", (_, [turn, end]) => {
  /** The data is written before the loop is ended or, with the bug, after. */
  const handsOver = (buggy) => async (k) => {
    const [flag, data] = [await newFlag(k), await newCell(k)];
    async function writer(k) {
      if (!buggy) await add(k, data);
      await end(k, flag);
      if (buggy) await add(k, data);
    }
    async function poller(k) {
      while (await turn(k, flag));
      await k.assertThat({ condition: (await read(k, data)) === 1 });
    }
    return { threads: { poller, writer } };
  };

  test("lets every kind of search end", async () => {
    const verdicts = [];
    for (const search of SEARCHES)
      verdicts.push(await resultOf(handsOver(false), { ...SHORT, ...search }));
    expect(verdicts.join()).toMatch(/^exhausted,exhausted,(bounded|exhausted),budget,budget$/);
  });

  test("hides no bug behind it, and that replays", async () => {
    for (const search of SEARCHES) {
      const { rule, replay, message } = await failureOf({ ...SHORT, ...search }, handsOver(true));
      expect(rule).toBe("assertion-failed");
      expect(await failureOf({ replay }, handsOver(true))).toMatchObject({ rule, message });
    }
  });

  test("is a livelock if nothing ends it, and that replays", async () => {
    const polls = async (k) => {
      const flag = await newFlag(k);
      async function poller(k) {
        while (await turn(k, flag));
      }
      return { threads: { poller, other: (k) => k.createCell() } };
    };
    for (const search of [{}, DPOR, { strategy: "pct" }]) {
      const { kind, message, replay } = await failureOf({ ...SHORT, ...search }, polls);
      expect([kind, message]).toEqual([
        "livelock",
        expect.stringMatching(/poller repeats \w+ at \S+\.ts:\d+/),
      ]);
      expect((await failureOf({ replay }, polls)).kind).toBe("livelock");
    }
  });
});

test("a sleeper waits for DPCs that lower a count", async () => {
  const drains = (lowersFirst) => async (k) => {
    const [count, data] = [await newCell(k, 2), await newCell(k)];
    async function deferredRoutine(k) {
      if (lowersFirst) await add(k, count, -1);
      await read(k, data);
      if (!lowersFirst) await add(k, count, -1);
    }
    async function main(k) {
      await k.queueDpc({ deferredRoutine });
      await k.queueDpc({ deferredRoutine });
      while ((await read(k, count)) > 0) await k.delay({ ms: 1 });
      await k.freeKernelObject({ handle: data });
    }
    return { threads: { main } };
  };
  const report = await reportOf({ ...SHORT, ...DPOR }, drains(false));
  expect(report).toMatchObject({ verdict: "exhausted", heldBack: { main: expect.any(Number) } });
  expect(await resultOf(drains(true), { ...SHORT, ...DPOR })).toBe("use-after-free");
});

describe("two pollers", () => {
  const takeTurns = (start) => async (k) => {
    const cell = await newCell(k, start);
    const player = (mine) => async (k) => {
      for (const value of mine) {
        while ((await read(k, cell)) !== value);
        await add(k, cell);
      }
    };
    return { threads: { a: player([0, 2]), b: player([1, 3]) } };
  };

  test("can wait for each other in turn", () => expectResult(takeTurns(0), "exhausted", SHORT));

  test("are both named in a livelock", async () => {
    const { kind, message } = await failureOf(SHORT, takeTurns(-1));
    expect([kind, message]).toEqual(["livelock", expect.stringMatching(/a repeats.*b repeats/s)]);
  });

  test("exclude each other with a compare-exchange", () =>
    expectResult(
      async (k) => {
        const [cell, count] = [await newCell(k), await newCell(k)];
        async function increment(k) {
          while ((await k.interlockedCompareExchange({ cell, comparand: 0, value: 1 })).value);
          await k.writeCell({ cell: count, value: (await read(k, count)) + 1 });
          await k.writeCell({ cell, value: 0 });
        }
        const check = async (k) => (await read(k, count)) === 2;
        return { threads: { a: increment, b: increment }, check };
      },
      "exhausted",
      SHORT,
    ));
});

describe.each([5, 50, 1000])("a loop that gives up after %i tries", (tries) => {
  /** Each makes the function that says whether to try again. */
  const BOUNDS = {
    "a variable": () => {
      let left = tries;
      return () => left-- > 0;
    },
    "an interlocked counter": async (k) => {
      const cell = await newCell(k);
      return async () => (await add(k, cell)) <= tries;
    },
    "the clock": async (k) => {
      const deadline = (await k.queryTime()).ms + BigInt(tries * 10);
      return async () => (await k.queryTime()).ms < deadline;
    },
  };
  const retries = (bound, turn, giveUp) => async (k) => {
    const flag = await newFlag(k);
    async function poller(k) {
      const mayTry = await bound(k);
      while (await mayTry()) if (!(await turn(k, flag))) return;
      await giveUp(k);
    }
    const writer = async (k) => [await setCell(k, flag), await setEvent(k, flag)];
    return { threads: { writer, poller } };
  };

  test.each([
    ["a variable", "sleeps"],
    ["a variable", "spins"],
    ["a variable", "waits with a timeout"],
    ["an interlocked counter", "waits with a timeout"],
    ["the clock", "sleeps"],
  ])("counted by %s, that %s, shows a bug in giving up", async (bound, loop) => {
    const scenario = (giveUp) => retries(BOUNDS[bound], LOOPS[loop][0], giveUp);
    const options = { maxSteps: 8 * tries + 100 };
    await expectResult(scenario(fail), "assertion-failed", options);
    expect(
      await resultOf(
        scenario(() => {}),
        { ...options, ...DPOR },
      ),
    ).toBe("exhausted");
  });

  test("is found with the default limits, and replays", async () => {
    const scenario = retries(
      BOUNDS["a variable"],
      LOOPS["sleeps with a lock in each turn"][0],
      fail,
    );
    const { replay } = await failureOf(DPOR, scenario);
    expect(await resultOf(scenario, { replay })).toBe("assertion-failed");
  });
});

test("a loop that counts its tries by reading and writing a cell gives up too", () =>
  expectResult(async (k) => {
    const [flag, cell] = [await newFlag(k), await newCell(k)];
    async function poller(k) {
      while (await timesOut(k, flag, 1)) {
        const value = (await read(k, cell)) + 1;
        if (value === 50) await fail(k);
        await k.writeCell({ cell, value });
      }
    }
    return { threads: { writer: (k) => setEvent(k, flag), poller } };
  }, "assertion-failed"));

test("the last turn of a long loop races with giving up, and its middle counts as held back", async () => {
  const retries = (givesUp) => async (k) => {
    const flag = await newFlag(k);
    async function poller(k) {
      let left = 50;
      while (left-- > 0 && (await isClear(k, flag))) await k.delay({ ms: 1 });
      // The flag was seen on the last try.
      if (left === 0) await givesUp(k);
    }
    return { threads: { writer: (k) => setCell(k, flag), poller } };
  };
  await expectResult(retries(fail), "assertion-failed");
  expect(
    await reportOf(
      DPOR,
      retries(() => {}),
    ),
  ).toMatchObject({
    verdict: "exhausted",
    heldBack: { poller: expect.any(Number) },
  });
});

test("a loop that backs off until a deadline gives up too", () =>
  expectResult(async (k) => {
    const flag = await newFlag(k);
    async function poller(k) {
      for (let ms = 1; await timesOut(k, flag, ms); ms *= 2)
        if ((await k.queryTime()).ms > 60_000n) await fail(k);
    }
    return { threads: { writer: (k) => setEvent(k, flag), poller } };
  }, "assertion-failed"));

test.each([true, false])(
  "a worker whose event has autoReset %s is not held back",
  async (autoReset) => {
    const report = await reportOf(DPOR, async (k) => {
      const [event, done] = [
        await newEvent(k, { autoReset }),
        await newEvent(k, { autoReset: true }),
      ];
      async function startRoutine(k) {
        for (;;) {
          await wait(k, event);
          if (!autoReset) await k.resetEvent({ event });
          await k.setEvent({ event: done });
        }
      }
      await k.createSystemThread({ startRoutine });
      async function main(k) {
        for (let job = 0; job < 4; job++) {
          await k.setEvent({ event });
          await wait(k, done);
        }
      }
      return { threads: { main } };
    });
    expect([report.verdict, report.heldBack]).toEqual(["exhausted", undefined]);
  },
);

describe("loopTurns", () => {
  const failsAfter = (turns) => async (k) => {
    const flag = await newFlag(k);
    async function poller(k) {
      let made = 0;
      while (await isClear(k, flag)) made++;
      await k.assertThat({ condition: made !== turns });
    }
    return { threads: { poller, writer: (k) => setCell(k, flag) } };
  };

  test("is how many turns of a loop run in every order", async () => {
    await expectResult(failsAfter(2), "assertion-failed", SHORT);
    await expectResult(failsAfter(4), "exhausted", SHORT);
    await expectResult(failsAfter(4), "assertion-failed", { ...SHORT, loopTurns: 4 });
  });

  test("is at least 2", () =>
    expect(reportOf({ loopTurns: 1 }, failsAfter(2))).rejects.toThrow(/loop_?turns/i));

  test("leaves heldBack out of a report with no loop", async () =>
    expect(
      await reportOf(
        {},
        alone((k) => k.createCell()),
      ),
    ).not.toHaveProperty("heldBack"));
});
