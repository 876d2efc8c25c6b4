import { describe, expect, test } from "vitest";
import {
  add,
  alone,
  DPOR,
  expectResult,
  newCell,
  newEvent,
  resultOf,
  wait,
} from "../kernel/support.js";
import { fail, isClear, newFlag, SHORT, setCell, underLock } from "./flags.js";
import { failureOf, reportOf } from "./programs.js";

describe("what never ends by itself", () => {
  const forever = (turn) => (k, flag) =>
    k.createSystemThread({
      async startRoutine(k) {
        for (;;) await turn(k, flag);
      },
    });
  const BACKGROUND = {
    async "a periodic timer"(k, flag) {
      const { dpc } = await k.createDpc({ deferredRoutine: (k) => isClear(k, flag) });
      await k.setTimer({ timer: (await k.createTimer()).timer, dueMs: 1, periodMs: 1, dpc });
    },
    async "a timer that its DPC sets again"(k) {
      const { timer } = await k.createTimer();
      const deferredRoutine = (k, { dpc }) => k.setTimer({ timer, dueMs: 1, dpc });
      await deferredRoutine(k, await k.createDpc({ deferredRoutine }));
    },
    "a system thread that waits for work": forever((k, { event }) => wait(k, event)),
    "a system thread that sleeps": forever(async (k, flag) => [
      await underLock(isClear)(k, flag),
      await k.delay({ ms: 1 }),
    ]),
    "a system thread that spins": forever(underLock(isClear)),
  };

  describe.each(Object.entries(BACKGROUND))("%s", (name, start) => {
    const beside = (main) => async (k) => {
      const flag = await newFlag(k);
      await start(k, flag);
      return { threads: { main: (k) => main(k, flag) }, check: (k) => underLock(setCell)(k, flag) };
    };

    test("lets a schedule end", async () => {
      await expectResult(beside(setCell), "exhausted", SHORT);
      for (const strategy of ["random", "pct"])
        expect(await resultOf(beside(setCell), { ...SHORT, strategy, maxSchedules: 20 })).toBe(
          "budget",
        );
    });

    if (/periodic|sleeps|spins/.test(name))
      test("is caught using what the check has freed", () =>
        expectResult(
          async (k) => {
            const flag = await newFlag(k);
            await start(k, flag);
            const check = (k) => k.freeKernelObject({ handle: flag.cell });
            return { threads: { main: (k) => setCell(k, flag) }, check };
          },
          "use-after-free",
          SHORT,
        ));

    test("hides neither a thread that hangs nor an open request", async () => {
      const hangs = beside(async (k) => wait(k, await newEvent(k)));
      const kind = name.includes("waits") ? "deadlock" : "livelock";
      expect(await resultOf(hangs, { ...SHORT, ...DPOR })).toBe(kind);
      const leavesOpen = beside((k) => k.createIoRequest());
      expect(await resultOf(leavesOpen, { maxSteps: 1000, ...DPOR })).toBe("never-completed");
    });
  });
});

describe("a watchdog", () => {
  /** A timer whose DPC does `bark` at this tick. */
  async function watch(k, tick, bark) {
    const [{ timer }, ticks] = [await k.createTimer({ name: "watchdog" }), await newCell(k)];
    const deferredRoutine = async (k) => (await add(k, ticks)) === tick && bark(k);
    const { dpc } = await k.createDpc({ deferredRoutine });
    await k.setTimer({ timer, dpc, dueMs: 1000, periodMs: 1000 });
    return timer;
  }

  test("gets the ticks that it needs to wake a thread, or to complete a request", async () => {
    const wakes = alone(async (k) => {
      const event = await newEvent(k);
      await watch(k, 10, (k) => k.setEvent({ event }));
      await wait(k, event);
    });
    const completes = alone(async (k) => {
      const { ioRequest } = await k.createIoRequest();
      await watch(k, 10, (k) => k.completeIoRequest({ ioRequest }));
    });
    for (const scenario of [wakes, completes])
      expect(await resultOf(scenario, DPOR)).toBe("exhausted");
  });

  test("races a thread only for loopTurns ticks, and the report says that it was held back", async () => {
    const races = alone(async (k) => {
      const timer = await watch(k, 3, fail);
      await k.cancelTimer({ timer });
    });
    expect(await reportOf(DPOR, races)).toMatchObject({
      verdict: "exhausted",
      heldBack: { 'timer "watchdog"': expect.any(Number) },
    });
    const { rule, replay } = await failureOf({ ...DPOR, loopTurns: 3 }, races);
    expect([rule, await resultOf(races, { replay })]).toEqual([
      "assertion-failed",
      "assertion-failed",
    ]);
  });
});
