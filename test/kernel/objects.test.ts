import { DISPATCH_LEVEL, NtStatus, PASSIVE_LEVEL } from "dmad";
import { describe, expect, test } from "vitest";
import { useDaemon } from "../support/daemon.js";
import { cancels, frees } from "./inline-scenarios.mjs";
import { add, alone, irqlOf, newCell, newEvent, read, runners, wait } from "./support.js";

const HOUR = 3_600_000;
const poll = (k, objects, waitAll = false) => k.waitForObjects({ objects, waitAll, timeoutMs: 0 });

/** Two threads add 1 to a cell, in two calls, between `acquire` and `release`. */
async function excludes(k, acquire, release) {
  const cell = await newCell(k);
  async function increment(k) {
    await acquire(k);
    await k.writeCell({ cell, value: (await read(k, cell)) + 1 });
    await release(k);
  }
  return {
    threads: { a: increment, b: increment },
    check: async (k) => (await read(k, cell)) === 2,
  };
}

describe.each(runners(useDaemon()))("under %s", (_, run) => {
  test("a release and a cancel run their routines inline", async () => {
    await run(frees("freeAdapterChannel", false), { inlineRoutines: true });
    await run(cancels(false), { inlineRoutines: true });
  });

  test("the cancel lock excludes", () =>
    run((k) =>
      excludes(
        k,
        (k) => k.acquireCancelLock(),
        (k) => k.releaseCancelLock(),
      ),
    ));

  test.each([true, false])(
    "a cancel routine keeps others from the cancel lock, with releasesCancelLock %s",
    (releasesCancelLock) =>
      run(async (k) => {
        const [{ ioRequest }, cell] = [await k.createIoRequest(), await newCell(k)];
        const [begun, done] = [await newEvent(k), await newEvent(k)];
        async function cancelRoutine(k) {
          await k.setEvent({ event: begun });
          await add(k, cell);
          if (releasesCancelLock) await k.releaseCancelLock();
          await k.completeIoRequest({ ioRequest, status: NtStatus.CANCELLED });
          await k.setEvent({ event: done });
        }
        await k.setCancelRoutine({ ioRequest, cancelRoutine, releasesCancelLock });
        async function driver(k) {
          await wait(k, begun);
          await k.acquireCancelLock();
          expect(await read(k, cell)).toBe(1);
          await k.releaseCancelLock();
          await wait(k, done);
        }
        return { threads: { driver, cancel: (k) => k.cancelIoRequest({ ioRequest }) } };
      }),
  );

  test("a DPC runs once for each queueing that is not removed, before a flush returns", () =>
    run(
      alone(async (k) => {
        const runs = await newCell(k);
        const { dpc } = await k.createDpc({
          async deferredRoutine(k, args) {
            expect(args.dpc).toBe(dpc);
            await add(k, runs);
          },
        });
        expect((await k.removeQueuedDpc({ dpc })).removed).toBe(false);
        expect((await k.queueDpc({ dpc })).queued).toBe(true);
        const { queued } = await k.queueDpc({ dpc });
        const { removed } = await k.removeQueuedDpc({ dpc });
        await k.flushQueuedDpcs();
        expect(await read(k, runs)).toBe(1 + Number(queued) - Number(removed));
      }),
    ));

  test("a DPC takes a spin lock at its own IRQL", () =>
    run(
      alone(async (k) => {
        const [{ lock }, seen] = [await k.createSpinLock(), await newCell(k)];
        async function deferredRoutine(k) {
          await k.acquireSpinLock({ lock, atDpcLevel: true });
          expect((await k.tryAcquireSpinLock({ lock })).acquired).toBe(false);
          await k.releaseSpinLock({ lock, atDpcLevel: true });
          await add(k, seen, await irqlOf(k));
        }
        await k.queueDpc({ deferredRoutine });
        await k.flushQueuedDpcs();
        expect(await read(k, seen)).toBe(DISPATCH_LEVEL);
      }),
    ));

  test("a timer signals, queues its DPC and moves the clock, as a delay does", () =>
    run(
      alone(async (k) => {
        const [{ timer }, runs] = [await k.createTimer(), await newCell(k)];
        const { dpc } = await k.createDpc({ deferredRoutine: (k) => add(k, runs) });
        expect((await k.setTimer({ timer, dueMs: 5, dpc })).wasSet).toBe(false);
        await wait(k, timer);
        await k.flushQueuedDpcs();
        expect(await read(k, runs)).toBe(1);
        expect((await poll(k, [timer])).status).toBe(NtStatus.SUCCESS);
        expect((await k.cancelTimer({ timer })).wasSet).toBe(false);
        expect((await k.queryTime()).ms).toBe(5n);
        await k.delay({ ms: 3 });
        expect((await k.queryTime()).ms).toBe(9n);
      }),
    ));

  test("a periodic timer ends one wait for each expiry, and stays set until it is cancelled", () =>
    run(
      alone(async (k) => {
        const { timer } = await k.createTimer({ autoReset: true });
        await k.setTimer({ timer, dueMs: 1, periodMs: 2 });
        for (let tick = 0; tick < 3; tick++) await wait(k, timer);
        expect((await k.setTimer({ timer, dueMs: HOUR, periodMs: HOUR })).wasSet).toBe(true);
        expect((await k.cancelTimer({ timer })).wasSet).toBe(true);
        expect((await k.queryTime()).ms).toBeGreaterThanOrEqual(5n);
      }),
    ));

  test("the interrupt lock raises IRQL, and holds the service routine off", () =>
    run(
      alone(async (k) => {
        const [{ device }, event] = [await k.createDevice(), await newEvent(k)];
        const calls = await newCell(k);
        const { dpc } = await k.createDpc({ deferredRoutine: (k) => k.setEvent({ event }) });
        const serviceRoutine = async (k) => [await add(k, calls), await k.queueDpc({ dpc })];
        await k.connectInterrupt({ device, serviceRoutine, irql: 7 });
        await k.acquireInterruptLock({ device });
        await k.raiseInterrupt({ device });
        expect([await irqlOf(k), await read(k, calls)]).toEqual([7, 0]);
        await k.releaseInterruptLock({ device });
        await wait(k, event);
        expect([await irqlOf(k), await read(k, calls)]).toEqual([PASSIVE_LEVEL, 1]);
      }),
    ));

  test("an asserted line interrupts until it is acknowledged, and disconnecting waits", () =>
    run(
      alone(async (k) => {
        const [{ device }, event] = [await k.createDevice(), await newEvent(k)];
        const calls = await newCell(k);
        const { dpc } = await k.createDpc({ deferredRoutine: (k) => k.setEvent({ event }) });
        async function serviceRoutine(k) {
          if ((await add(k, calls)) < 3) return;
          await k.setInterruptLine({ device, asserted: false });
          await k.queueDpc({ dpc });
          await add(k, calls, 10);
        }
        await k.setInterruptLine({ device, asserted: true });
        await k.connectInterrupt({ device, serviceRoutine });
        await wait(k, event);
        await k.connectInterrupt({ device });
        expect(await read(k, calls)).toBe(13);
      }),
    ));

  test("a semaphore ends as many waits as it was released for", () =>
    run(async (k) => {
      const { semaphore } = await k.createSemaphore({ count: 1, limit: 3 });
      const take = (k) => wait(k, semaphore);
      const give = (k) => k.releaseSemaphore({ semaphore, adjustment: 2 });
      const check = async (k) => (await k.releaseSemaphore({ semaphore })).previousCount === 1;
      return { threads: { a: take, b: take, give }, check };
    }));

  test("a mutex excludes until its owner has released it as often as it took it", () =>
    run(async (k) => {
      const { mutex } = await k.createMutex();
      const release = (k) => k.releaseMutex({ mutex });
      const acquire = async (k) => [await wait(k, mutex), await wait(k, mutex), await release(k)];
      return excludes(k, acquire, release);
    }));

  test("a wait for any takes the first object, and a wait for all takes all or none", () =>
    run(async (k) => {
      const event = await newEvent(k, { autoReset: true });
      const { semaphore } = await k.createSemaphore({ count: 3 });
      const objects = [event, semaphore];
      expect((await poll(k, objects, true)).status).toBe(NtStatus.TIMEOUT);
      expect((await poll(k, objects)).index).toBe(1);
      await k.setEvent({ event });
      expect((await poll(k, objects)).index).toBe(0);
      const waiter = (k) => k.waitForObjects({ objects, waitAll: true });
      async function check(k) {
        const { status } = await k.waitForObjects({ objects: [event], timeoutMs: 1 });
        expect(status).toBe(NtStatus.TIMEOUT);
        expect((await k.releaseSemaphore({ semaphore })).previousCount).toBe(1);
      }
      return { threads: { waiter, setter: (k) => k.setEvent({ event }) }, check };
    }));

  test("a work item runs at PASSIVE_LEVEL, and can queue and free itself", () =>
    run(
      alone(async (k) => {
        const [runs, event] = [await newCell(k), await newEvent(k)];
        async function workerRoutine(k, { workItem }) {
          expect(await irqlOf(k)).toBe(PASSIVE_LEVEL);
          if ((await add(k, runs)) === 1) return k.queueWorkItem({ workItem, workerRoutine });
          await k.freeKernelObject({ handle: workItem });
          await k.setEvent({ event });
        }
        const { workItem } = await k.createWorkItem();
        await k.queueWorkItem({ workItem, workerRoutine, caller: { irql: DISPATCH_LEVEL } });
        await wait(k, event);
        expect(await read(k, runs)).toBe(2);
      }),
    ));

  test("a system thread is signaled once its routine has returned", () =>
    run(
      alone(async (k) => {
        const [cell, event] = [await newCell(k), await newEvent(k)];
        const startRoutine = async (k) => [await wait(k, event), await add(k, cell)];
        const { systemThread } = await k.createSystemThread({ startRoutine });
        expect((await poll(k, [systemThread])).status).toBe(NtStatus.TIMEOUT);
        await k.setEvent({ event });
        await wait(k, systemThread);
        expect(await read(k, cell)).toBe(1);
      }),
    ));
});
