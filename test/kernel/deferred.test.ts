import { NtStatus } from "dmad";
import { describe, expect, test } from "vitest";
import { failureOf } from "../explorer/programs.js";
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
} from "./support.js";

describe("a DPC object", () => {
  const twoInterrupts = (holds) => async (k) => {
    const [{ device }, interrupts, dpcs] = [
      await k.createDevice(),
      await newCell(k),
      await newCell(k),
    ];
    const { dpc } = await k.createDpc({ deferredRoutine: (k) => add(k, dpcs) });
    async function serviceRoutine(k) {
      await add(k, interrupts);
      await k.queueDpc({ dpc });
    }
    await k.connectInterrupt({ device, serviceRoutine });
    async function hardware(k) {
      await k.raiseInterrupt({ device });
      await k.raiseInterrupt({ device });
    }
    const check = async (k) =>
      k.assertThat({ condition: holds(await read(k, interrupts), await read(k, dpcs)) });
    return { threads: { hardware }, check };
  };

  test("can run once for two interrupts, but always runs", async () => {
    expect(
      await resultOf(
        twoInterrupts((isrs, dpcs) => dpcs === isrs),
        DPOR,
      ),
    ).toBe("assertion-failed");
    expect(
      await resultOf(
        twoInterrupts((isrs, dpcs) => dpcs >= 1 && dpcs <= isrs),
        DPOR,
      ),
    ).toBe("exhausted");
  });

  test("can run on two processors at once, so it needs a lock", async () => {
    const overlaps = (locks) => async (k) => {
      const [inside, { lock }] = [await newCell(k), await k.createSpinLock()];
      async function deferredRoutine(k) {
        if (locks) await k.acquireSpinLock({ lock, atDpcLevel: true });
        await k.assertThat({ condition: (await add(k, inside)) === 1 });
        await add(k, inside, -1);
        if (locks) await k.releaseSpinLock({ lock, atDpcLevel: true });
      }
      const { dpc } = await k.createDpc({ deferredRoutine });
      const main = async (k) => [await k.queueDpc({ dpc }), await k.queueDpc({ dpc })];
      return { threads: { main } };
    };
    await expectResult(overlaps(false), "assertion-failed");
    expect(await resultOf(overlaps(true), DPOR)).toBe("exhausted");
  });
});

describe("teardown that frees what a DPC reads", () => {
  const tearsDown = (start, ...steps) =>
    alone(async (k) => {
      const cell = await newCell(k);
      const { dpc } = await k.createDpc({ deferredRoutine: (k) => read(k, cell) });
      const { timer } = await k.createTimer();
      for (const step of [start, ...steps]) await step(k, { dpc, timer });
      for (const handle of [cell, timer, dpc]) await k.freeKernelObject({ handle });
    });
  const queue = (k, { dpc }) => k.queueDpc({ dpc });
  const once = (k, objects) => k.setTimer({ ...objects, dueMs: 10 });
  const periodic = (k, objects) => k.setTimer({ ...objects, dueMs: 10, periodMs: 10 });
  const flush = (k) => k.flushQueuedDpcs();
  const remove = (k, { dpc }) => k.removeQueuedDpc({ dpc });
  const cancel = (k, { timer }) => k.cancelTimer({ timer });

  test.each([
    ["queue, flush", [queue, flush], "exhausted"],
    ["queue", [queue], "use-after-free"],
    ["queue, remove", [queue, remove], "use-after-free"],
    ["set, cancel, flush", [once, cancel, flush], "exhausted"],
    ["set with a period, cancel, flush", [periodic, cancel, flush], "exhausted"],
    ["set, cancel", [once, cancel], "use-after-free"],
    ["set, flush", [once, flush], "use-after-free"],
    ["set, flush, cancel", [once, flush, cancel], "use-after-free"],
  ])("%s", (_, steps, result) => expectResult(tearsDown(...steps), result));
});

describe("virtual time", () => {
  const sleeps = (...delays) =>
    alone(async (k) => {
      const { timer } = await k.createTimer();
      await k.setTimer({ timer, dueMs: 60_000 });
      for (const ms of delays) await k.delay({ ms });
      await k.assertThat({ condition: !(await k.cancelTimer({ timer })).wasSet });
    });

  test("a timer has expired after longer delays, and may not have after shorter ones", async () => {
    await expectResult(sleeps(60_001), "exhausted");
    await expectResult(sleeps(40_000, 40_000), "exhausted");
    await expectResult(sleeps(40_000), "assertion-failed");
  });

  test("a delay is no way to wait for another thread", () =>
    expectResult(async (k) => {
      const cell = await newCell(k);
      async function sleeper(k) {
        await k.delay({ ms: 3_600_000 });
        await k.assertThat({ condition: (await read(k, cell)) === 1 });
      }
      return { threads: { writer: (k) => add(k, cell), sleeper } };
    }, "assertion-failed"));

  test("a wait for a timer ends before a longer timeout", () =>
    expectResult(
      alone(async (k) => {
        const { timer } = await k.createTimer();
        await k.setTimer({ timer, dueMs: 10 });
        const { status } = await k.waitForObjects({ objects: [timer], timeoutMs: 20 });
        expect(status).toBe(NtStatus.SUCCESS);
      }),
      "exhausted",
    ));
});

describe("threads", () => {
  test("a work item cannot be queued twice, or freed, before its routine has begun", async () => {
    const queues = (waits, then) =>
      alone(async (k) => {
        const [{ workItem }, event] = [await k.createWorkItem(), await newEvent(k)];
        const request = { workItem, workerRoutine: (k) => k.setEvent({ event }) };
        await k.queueWorkItem(request);
        if (waits) await wait(k, event);
        await then(k, request);
      });
    const again = (k, request) => k.queueWorkItem(request);
    const free = (k, { workItem }) => k.freeKernelObject({ handle: workItem });
    await expectResult(queues(false, again), "work-item-queued-twice");
    await expectResult(queues(false, free), "use-after-free");
    for (const then of [again, free]) await expectResult(queues(true, then), "exhausted");
  });

  test("two mutexes taken in opposite orders deadlock, and one wait for both does not", async () => {
    const takes = (atOnce) => async (k) => {
      const { mutex: a } = await k.createMutex({ name: "a" });
      const { mutex: b } = await k.createMutex({ name: "b" });
      const thread = (objects) => async (k) => {
        if (atOnce) await k.waitForObjects({ objects, waitAll: true });
        else for (const mutex of objects) await wait(k, mutex);
        for (const mutex of objects) await k.releaseMutex({ mutex });
      };
      return { threads: { one: thread([a, b]), two: thread([b, a]) } };
    };
    expect(await failureOf({ reduction: "dpor" }, takes(false))).toMatchObject({
      kind: "deadlock",
      message: expect.stringContaining('mutex "b", held by two'),
    });
    await expectResult(takes(true), "exhausted");
  });

  test("a system thread that the set-up starts races the scenario's threads", () =>
    expectResult(async (k) => {
      const cell = await newCell(k);
      await k.createSystemThread({ startRoutine: (k) => add(k, cell) });
      const main = async (k) => k.assertThat({ condition: (await read(k, cell)) === 1 });
      return { threads: { main } };
    }, "assertion-failed"));

  test("code before a thread's first call runs in one order only, as the docs say", async () => {
    async function orders(callsFirst) {
      const seen = new Set();
      await resultOf(() => {
        let order = "";
        const thread = (name) => async (k) => {
          if (callsFirst) await k.assertThat({ condition: true });
          order += name;
        };
        return { threads: { a: thread("a"), b: thread("b") }, check: () => seen.add(order) };
      });
      return [...seen].sort();
    }
    expect(await orders(false)).toEqual(["ab"]);
    expect(await orders(true)).toEqual(["ab", "ba"]);
  });
});
