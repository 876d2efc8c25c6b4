// Frozen scenarios of locks, events, timeouts, DPCs, interrupts and cancel routines.
import { DISPATCH_LEVEL, NtStatus } from "dmad";
import { newCounter } from "./parts.mjs";

export async function failsInTheCheck(k) {
  const { increment, is } = await newCounter(k);
  return { threads: { a: increment, b: increment, c: increment }, check: is(3) };
}

export async function throwsInAThread(k) {
  const { cell } = await k.createCell();
  const add = (k) => k.interlockedAdd({ cell, value: 1 });
  async function reader(k) {
    const [first, second] = [await k.readCell({ cell }), await k.readCell({ cell })];
    if (first.value === 1 && second.value === 2) throw new Error("it changed under me");
  }
  return { threads: { reader, a: add, b: add } };
}

export async function locksInBothOrders(k) {
  const [a, b] = [await k.createSpinLock({ name: "a" }), await k.createSpinLock({ name: "b" })];
  const both = (outer, inner) => async (k) => {
    await k.acquireSpinLock(outer);
    await k.acquireSpinLock(inner);
    await k.releaseSpinLock(inner);
    await k.releaseSpinLock(outer);
  };
  async function tries(k) {
    const { oldIrql } = await k.raiseIrql({ newIrql: DISPATCH_LEVEL });
    if ((await k.tryAcquireSpinLock(a)).acquired) await k.releaseSpinLock(a);
    await k.lowerIrql({ newIrql: oldIrql });
  }
  return { threads: { ab: both(a, b), ba: both(b, a), tries } };
}

export async function timesOutTwice(k) {
  const { event } = await k.createEvent({ name: "ready", autoReset: true });
  async function waiter(k) {
    const first = await k.waitForEvent({ event, timeoutMs: 500 });
    const second = await k.waitForEvent({ event, timeoutMs: 10 });
    await k.waitForEvent({ event, timeoutMs: 0 });
    const condition = first.status === NtStatus.SUCCESS || second.status === NtStatus.SUCCESS;
    await k.assertThat({ condition, message: "both waits timed out" });
  }
  const impatient = (k) => k.waitForEvent({ event, timeoutMs: 1 });
  async function setter(k) {
    await k.setEvent({ event });
    await k.setEvent({ event });
  }
  return { threads: { setter, waiter, impatient } };
}

export async function pollsACell(k) {
  const { cell } = await k.createCell({ name: "done" });
  async function poller(k) {
    while ((await k.readCell({ cell })).value < 2);
  }
  const add = (k) => k.interlockedAdd({ cell, value: 1 });
  return { threads: { a: add, b: add, poller } };
}

export async function sleepsInALoop(k) {
  const { cell } = await k.createCell({ name: "pending", value: 1 });
  const { event } = await k.createEvent({ name: "never" });
  async function sleeper(k) {
    await k.queueDpc({ deferredRoutine: (k) => k.writeCell({ cell, value: 0 }) });
    while ((await k.readCell({ cell })).value > 0) await k.waitForEvent({ event, timeoutMs: 10 });
  }
  return { threads: { sleeper } };
}

export async function dpcsRace(k) {
  const { increment, is } = await newCounter(k);
  async function deferredRoutine(k) {
    await k.queueDpc({ deferredRoutine: increment });
    await increment(k);
  }
  const queue = (k) => k.queueDpc({ deferredRoutine });
  return { threads: { a: queue, b: queue }, check: is(4) };
}

export async function interruptRacesItsDpc(k) {
  const { increment, is } = await newCounter(k);
  const { device } = await k.createDevice();
  const { event } = await k.createEvent({ name: "serviced", autoReset: true });
  async function deferredRoutine(k) {
    await k.setEvent({ event });
    await increment(k);
  }
  async function serviceRoutine(k) {
    await increment(k);
    await k.queueDpc({ deferredRoutine });
  }
  await k.connectInterrupt({ device, serviceRoutine });
  async function hardware(k) {
    await k.raiseInterrupt({ device });
    await k.waitForEvent({ event });
    await k.raiseInterrupt({ device });
  }
  return { threads: { hardware }, check: is(4) };
}

export async function disconnectsWhileTheIsrRuns(k) {
  const { device } = await k.createDevice();
  const { cell } = await k.createCell({ name: "extension" });
  async function serviceRoutine(k) {
    await k.readCell({ cell });
    const { value } = await k.readCell({ cell });
    await k.assertThat({ condition: value === 0, message: "the ISR ran after teardown" });
  }
  await k.connectInterrupt({ device, serviceRoutine });
  async function teardown(k) {
    await k.connectInterrupt({ device });
    await k.writeCell({ cell, value: 1 });
  }
  return { threads: { teardown, hardware: (k) => k.raiseInterrupt({ device }) } };
}

export async function reconnectsWhileTheIsrRuns(k) {
  const { device } = await k.createDevice();
  const { cell } = await k.createCell({ name: "inside" });
  async function serviceRoutine(k) {
    const { value } = await k.interlockedAdd({ cell, value: 1 });
    await k.assertThat({ condition: value === 1, message: "two ISRs overlap" });
    await k.interlockedAdd({ cell, value: -1 });
  }
  await k.connectInterrupt({ device, serviceRoutine });
  async function hardware(k) {
    await k.raiseInterrupt({ device });
    await k.raiseInterrupt({ device });
  }
  return {
    threads: { hardware, reconnect: (k) => k.connectInterrupt({ device, serviceRoutine }) },
  };
}

export async function expectsTheCancelRoutineToHaveRun(k) {
  const irp = await k.createIoRequest({ name: "read" });
  const cancelRoutine = (k) => k.completeIoRequest({ ...irp, status: NtStatus.CANCELLED });
  await k.setCancelRoutine({ ...irp, cancelRoutine });
  async function cancel(k) {
    if (!(await k.cancelIoRequest(irp)).hadRoutine) return;
    await k.assertThat({ condition: (await k.getIoRequest(irp)).completed });
  }
  async function finish(k) {
    if ((await k.setCancelRoutine(irp)).hadRoutine) await k.completeIoRequest(irp);
  }
  return { threads: { finish, cancel } };
}

export async function cancelsUnderALock(k) {
  const { increment, is } = await newCounter(k);
  const lock = await k.createSpinLock({ name: "queue" });
  const irp = await k.createIoRequest({ name: "read" });
  async function cancelRoutine(k) {
    await k.acquireSpinLock(lock);
    await k.releaseSpinLock(lock);
    await increment(k);
    await k.completeIoRequest({ ...irp, status: NtStatus.CANCELLED });
  }
  await k.setCancelRoutine({ ...irp, cancelRoutine });
  async function cancel(k) {
    await k.acquireSpinLock(lock);
    await k.cancelIoRequest(irp);
    await k.releaseSpinLock(lock);
    await increment(k);
  }
  return { threads: { cancel }, check: is(2) };
}

export async function publishesAHandle() {
  async function owner(k) {
    const { cell } = await k.createCell({ name: "shared" });
    await k.publishHandle({ name: "cell", handle: cell });
    await k.writeCell({ cell, value: 1 });
    await k.freeKernelObject({ handle: cell });
  }
  async function user(k) {
    await k.readCell({ cell: (await k.awaitHandle({ name: "cell" })).handle });
  }
  return { threads: { user, owner } };
}
