// Uses each kernel object once, on a manual machine that runs routines inline.
import { IoAllocationAction } from "dmad";

export const INLINE = { inlineRoutines: true };

/** A routine runs inline under the lock "queue", and then a cancel routine does. */
export async function inlineRoutines(k) {
  const { device } = await k.createDevice();
  const description = { version: 3, master: true, dmaAddressWidth: 64, maximumLength: 4096 };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const lock = await k.createSpinLock({ name: "queue" });
  const read = await k.createIoRequest({ name: "read" });
  await k.acquireSpinLock(lock);
  await k.allocateAdapterChannel({
    adapter,
    device,
    numberOfMapRegisters: 1,
    executionRoutine: async (k) => {
      await k.queryTime();
      return IoAllocationAction.DEALLOCATE_OBJECT;
    },
  });
  await k.releaseSpinLock(lock);
  async function cancelRoutine(k) {
    await k.releaseCancelLock();
    await k.completeIoRequest(read);
  }
  await k.setCancelRoutine({ ...read, cancelRoutine, releasesCancelLock: true });
  await k.cancelIoRequest(read);
}

/** The main thread holds each kind of lock in turn, while another thread waits for it. */
export async function contendForEachLock(k) {
  const other = k.thread();
  const { device } = await k.createDevice();
  const { mutex } = await k.createMutex({ name: "config" });
  const { semaphore } = await k.createSemaphore({ name: "slots" });
  for (const [acquire, release] of [
    [(k) => k.acquireCancelLock(), (k) => k.releaseCancelLock()],
    [(k) => k.acquireInterruptLock({ device }), (k) => k.releaseInterruptLock({ device })],
    [(k) => k.waitForObjects({ objects: [semaphore, mutex] }), (k) => k.releaseMutex({ mutex })],
  ]) {
    await acquire(k);
    const acquired = acquire(other);
    await release(k);
    await acquired;
    await release(other);
  }
}

/** A timer queues a DPC, which a second thread flushes. Then that thread sleeps. */
export async function timerAndSleep(k) {
  const other = k.thread();
  const done = await k.createEvent({ name: "done" });
  const { dpc } = await k.createDpc({ name: "poll", deferredRoutine: (k) => k.setEvent(done) });
  const { timer } = await k.createTimer({ name: "tick" });
  await k.setTimer({ timer, dpc, dueMs: 10 });
  await k.takeStep();
  const flushed = other.flushQueuedDpcs();
  await k.takeStep();
  await flushed;
  const slept = other.delay({ ms: 5 });
  await k.takeStep();
  await slept;
  await k.freeKernelObject({ handle: timer });
}
