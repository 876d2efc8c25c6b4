import { DISPATCH_LEVEL, IoAllocationAction, NtStatus, Scheduler, StepKind } from "dmad";
import { embed, explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { newAdapter, newContext, rulesOf, untilStatus } from "../support/allocation.js";
import { runOnce } from "./support.js";

/** Each runs the threads of a scenario to their end, and then its check. */
const schedulers = {
  free: async (scenario) =>
    runOnce(await embed({ profile: { scheduler: Scheduler.FREE } }), scenario),
  manual: async (scenario) =>
    runOnce(await embed({ profile: { scheduler: Scheduler.MANUAL } }), scenario),
  explorer: (scenario) => explore({}, scenario),
};

describe.each(Object.entries(schedulers))("under the %s scheduler", (_, run) => {
  test("interlocked operations answer as on Windows, and wrap", () =>
    run(async (k) => {
      const { cell } = await k.createCell({ value: 2 ** 31 - 1 });
      const main = async (k) => {
        expect((await k.interlockedAdd({ cell, value: 1 })).value).toBe(-(2 ** 31));
        expect((await k.interlockedExchange({ cell, value: 5 })).value).toBe(-(2 ** 31));
        expect((await k.interlockedCompareExchange({ cell, value: 9, comparand: 4 })).value).toBe(
          5,
        );
        expect((await k.interlockedCompareExchange({ cell, value: 7, comparand: 5 })).value).toBe(
          5,
        );
        expect((await k.readCell({ cell })).value).toBe(7);
      };
      return { threads: { main } };
    }));

  test("a spin lock excludes", () =>
    run(async (k) => {
      const [{ cell }, { lock }] = [await k.createCell(), await k.createSpinLock()];
      const increment = async (k) => {
        await k.acquireSpinLock({ lock });
        await k.writeCell({ cell, value: (await k.readCell({ cell })).value + 1 });
        await k.releaseSpinLock({ lock });
      };
      const check = async (k) => expect((await k.readCell({ cell })).value).toBe(3);
      return { threads: { a: increment, b: increment, c: increment }, check };
    }));

  test("a spin lock raises IRQL until it is released, and so does RaiseIrql", () =>
    run(async (k) => {
      const [{ lock }, { event }] = [
        await k.createSpinLock(),
        await k.createEvent({ signaled: true }),
      ];
      const main = async (k) => {
        const wait = async () => rulesOf(await k.waitForEvent({ event }));
        expect((await k.tryAcquireSpinLock({ lock })).acquired).toBe(true);
        expect((await k.tryAcquireSpinLock({ lock })).acquired).toBe(false);
        expect((await k.raiseIrql({ newIrql: 5 })).oldIrql).toBe(DISPATCH_LEVEL);
        await k.lowerIrql({ newIrql: DISPATCH_LEVEL });
        await k.releaseSpinLock({ lock });
        expect(await wait()).toEqual([]);
        expect((await k.raiseIrql({ newIrql: DISPATCH_LEVEL })).oldIrql).toBe(0);
        await k.lowerIrql({ newIrql: 0 });
      };
      return { threads: { main } };
    }));

  test("a notification event wakes every waiter, and a synchronization event one", () =>
    run(async (k) => {
      const [all, one] = [
        await k.createEvent(),
        await k.createEvent({ autoReset: true, signaled: true }),
      ];
      const statuses = [];
      const waiter = async (k) => {
        await k.waitForEvent(all);
        statuses.push((await k.waitForEvent({ ...one, timeoutMs: 0 })).status);
      };
      const check = () => expect(statuses).toEqual([NtStatus.SUCCESS, NtStatus.TIMEOUT]);
      return { threads: { a: waiter, b: waiter, setter: (k) => k.setEvent(all) }, check };
    }));

  test("a wait that nobody ends times out", () =>
    run(async (k) => {
      const { event } = await k.createEvent();
      const main = async (k) =>
        expect((await k.waitForEvent({ event, timeoutMs: 1 })).status).toBe(NtStatus.TIMEOUT);
      return { threads: { main } };
    }));

  test("a cancel routine runs once, at DISPATCH_LEVEL, and can queue a DPC that completes the request", () =>
    run(async (k) => {
      const [{ ioRequest }, { event }] = [await k.createIoRequest(), await k.createEvent()];
      const deferredRoutine = async (k) => {
        await k.completeIoRequest({ ioRequest, status: NtStatus.CANCELLED, information: 3 });
        await k.setEvent({ event });
      };
      const cancelRoutine = async (k, args) => {
        expect(args.ioRequest).toBe(ioRequest);
        expect((await k.raiseIrql({ newIrql: DISPATCH_LEVEL })).oldIrql).toBe(DISPATCH_LEVEL);
        await k.lowerIrql({ newIrql: DISPATCH_LEVEL });
        await k.queueDpc({ deferredRoutine });
      };
      await k.setCancelRoutine({ ioRequest, cancelRoutine });
      const main = async (k) => {
        expect((await k.cancelIoRequest({ ioRequest })).hadRoutine).toBe(true);
        await k.waitForEvent({ event });
        expect((await k.cancelIoRequest({ ioRequest })).hadRoutine).toBe(false);
        expect(await k.getIoRequest({ ioRequest })).toMatchObject({
          cancelRequested: true,
          completed: true,
          ioStatus: NtStatus.CANCELLED,
          information: 3n,
        });
      };
      return { threads: { main } };
    }));

  test("a false assertion fails with its message", async () => {
    const scenario = () => ({
      threads: { main: (k) => k.assertThat({ condition: false, message: "queue is empty" }) },
    });
    await expect(run(scenario)).rejects.toThrow("queue is empty");
  });
});

test("a blocked call holds up its own thread's later calls, in order, and no other thread", async () => {
  const k = await embed();
  const [{ event }, { cell }] = [await k.createEvent(), await k.createCell()];
  const blocked = k.thread();
  const calls = [
    blocked.waitForEvent({ event }),
    blocked.writeCell({ cell, value: 1 }),
    blocked.interlockedAdd({ cell, value: 1 }),
  ];
  expect((await k.readCell({ cell })).value).toBe(0);
  await k.setEvent({ event });
  expect((await Promise.all(calls))[2].value).toBe(2);
});

test("under the manual scheduler an hour's timeout is a step, and goes once the wait ends", async () => {
  const k = await embed({ profile: { scheduler: Scheduler.MANUAL } });
  const { event } = await k.createEvent();
  const [first, second] = [k.thread(), k.thread()].map((thread) =>
    thread.waitForEvent({ event, timeoutMs: 3_600_000 }),
  );
  expect((await k.takeStep()).step).toMatchObject({ kind: StepKind.TIMEOUT, handle: event });
  expect((await first).status).toBe(NtStatus.TIMEOUT);
  await k.setEvent({ event });
  expect((await second).status).toBe(NtStatus.SUCCESS);
  expect((await k.listSteps()).steps).toEqual([]);
});

test("freeing an event tells its waiters", async () => {
  const k = await embed({ allowFindings: true });
  const { event } = await k.createEvent();
  const waiting = k.thread().waitForEvent({ event });
  await k.freeKernelObject({ handle: event });
  expect(rulesOf(await waiting)).toEqual(["use-after-free"]);
});

test("the status counts the calls that a blocked one holds up", async () => {
  const k = await embed();
  const [{ event }, blocked] = [await k.createEvent(), k.thread()];
  const calls = [blocked.waitForEvent({ event }), blocked.createCell()];
  expect((await k.getStatus()).blockedThreads).toMatchObject([{ heldUpCalls: 1 }]);
  await k.setEvent({ event });
  await Promise.all(calls);
});

test("a halt answers a synchronous call whose routine's return was held up", async () => {
  const k = await embed({ profile: { haltOnError: true } });
  const [request, lock, other] = [
    await newContext(k, await newAdapter(k)),
    await k.createSpinLock(),
    k.thread(),
  ];
  await other.acquireSpinLock(lock);
  const executionRoutine = (k) => {
    k.acquireSpinLock(lock).catch(() => {});
    return IoAllocationAction.DEALLOCATE_OBJECT;
  };
  const allocation = expect(
    k.allocateAdapterChannelEx({ ...request, flags: 1, executionRoutine }),
  ).rejects.toThrow("halted");
  await untilStatus(other, ({ blockedThreads }) => blockedThreads[0]?.heldUpCalls === 1);
  await other.assertThat({}, { allowFindings: true });
  await allocation;
});

test("a long backlog gives way to other threads, and its own later calls stay behind it", async () => {
  const k = await embed();
  const [{ event }, { cell }, blocked] = [await k.createEvent(), await k.createCell(), k.thread()];
  const add = () => blocked.interlockedAdd({ cell, value: 1 }).then(({ value }) => value);
  const woken = blocked.waitForEvent({ event });
  const backlog = Array.from({ length: 200 }, add);
  await Promise.all([k.setEvent({ event }), woken]);
  expect((await k.readCell({ cell })).value).toBeLessThan(200);
  expect(await Promise.all([...backlog, add()])).toEqual(
    Array.from({ length: 201 }, (_, at) => at + 1),
  );
});
