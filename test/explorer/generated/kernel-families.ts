import {
  add,
  cells,
  locks,
  mark,
  nothing,
  read,
  setUpLocks,
  twice,
  write,
} from "./instructions.js";

export const KERNEL_FAMILIES = {
  cells: { instructions: cells },
  locks: { setUp: setUpLocks, instructions: { ...locks, read, write } },
  events: {
    async setUp(k, w) {
      w.events = await twice((n) => k.createEvent({ autoReset: n === 1 }));
    },
    instructions: {
      add,
      set: async (k, w, n) => Number((await k.setEvent(w.events[n])).wasSignaled),
      setAgain: async (k, w, n) => Number((await k.setEvent(w.events[n])).wasSignaled),
      reset: async (k, w, n) => Number((await k.resetEvent(w.events[n])).wasSignaled),
      wait: async (k, w, n) => (await k.waitForEvent(w.events[n])).status,
      timedWait: async (k, w, n) => (await k.waitForEvent({ ...w.events[n], timeoutMs: 5 })).status,
      async waitForBoth(k, w, n) {
        const objects = w.events.map(({ event }) => event);
        return (await k.waitForObjects({ objects, waitAll: n === 1 })).index;
      },
      publish: (k, _, n, me) => k.publishHandle({ name: `${n}`, handle: me }).then(nothing),
      await: async (k, _, n) => Number((await k.awaitHandle({ name: `${n}` })).handle),
    },
  },
  semaphores: {
    async setUp(k, w) {
      w.semaphore = await k.createSemaphore({ count: 1, limit: 2 });
      w.mutex = await k.createMutex();
    },
    instructions: {
      add,
      post: async (k, w) =>
        (await k.releaseSemaphore({ ...w.semaphore, adjustment: 1 })).previousCount,
      async take(k, w, n) {
        const wait = { objects: [w.semaphore.semaphore], timeoutMs: n ? 0 : undefined };
        return (await k.waitForObjects(wait)).status;
      },
      async own(k, w, n, me) {
        const objects = [w.mutex.mutex, ...(n ? [w.semaphore.semaphore] : [])];
        await k.waitForObjects({ objects, waitAll: true });
        const value = await mark(k, w, me + 1);
        await k.releaseMutex(w.mutex);
        return value;
      },
      freeMutex: (k, w) => k.freeKernelObject({ handle: w.mutex.mutex }).then(nothing),
    },
  },
  requests: {
    async setUp(k, w) {
      await setUpLocks(k, w);
      w.irp = await k.createIoRequest();
      w.ends.push(async (k) => {
        const { completed, cancelRequested } = await k.getIoRequest(w.irp);
        await k.freeKernelObject({ handle: w.irp.ioRequest });
        return [completed, cancelRequested];
      });
    },
    instructions: {
      add,
      async arm(k, w, n, me) {
        const cancelRoutine = n ? undefined : (k) => mark(k, w, me + 1);
        const set = await k.setCancelRoutine({ ...w.irp, cancelRoutine });
        return Number(set.hadRoutine) + 2 * Number(set.cancelRequested);
      },
      async armWithLock(k, w, n, me) {
        async function cancelRoutine(k) {
          await k.releaseCancelLock();
          await (n ? locks.locked(k, w, 0, me) : k.completeIoRequest(w.irp));
        }
        const request = { ...w.irp, cancelRoutine, releasesCancelLock: true };
        return Number((await k.setCancelRoutine(request)).cancelRequested);
      },
      readFlag: async (k, w) => Number((await k.getIoRequest(w.irp)).cancelRequested),
      cancelIrp: async (k, w) => Number((await k.cancelIoRequest(w.irp)).hadRoutine),
      async cancelUnderLock(k, w, n) {
        await k.acquireSpinLock(w.locks[n]);
        const { hadRoutine } = await k.cancelIoRequest(w.irp);
        await k.releaseSpinLock(w.locks[n]);
        return Number(hadRoutine);
      },
      async underCancelLock(k, w, _, me) {
        await k.acquireCancelLock();
        const value = await mark(k, w, me + 1);
        await k.releaseCancelLock();
        return value;
      },
      complete: (k, w) => k.completeIoRequest(w.irp).then(nothing),
    },
  },
  deferred: {
    async setUp(k, w) {
      w.dpc = await k.createDpc({ deferredRoutine: (k) => add(k, w, 0) });
      w.workItem = await k.createWorkItem();
    },
    instructions: {
      read,
      queue: async (k, w) => Number((await k.queueDpc(w.dpc)).queued),
      queueOnce: (k, w, _, me) =>
        k.queueDpc({ deferredRoutine: (k) => mark(k, w, me + 1) }).then(nothing),
      remove: async (k, w) => Number((await k.removeQueuedDpc(w.dpc)).removed),
      flush: (k, w, n) => k.flushQueuedDpcs().then(() => read(k, w, n)),
      freeDpc: (k, w) => k.freeKernelObject({ handle: w.dpc.dpc }).then(nothing),
      work: (k, w, _, me) =>
        k.queueWorkItem({ ...w.workItem, workerRoutine: (k) => mark(k, w, me + 1) }).then(nothing),
      async spawn(k, w, n, me) {
        const made = await k.createSystemThread({ startRoutine: (k) => mark(k, w, me + 1) });
        if (n) await k.waitForObjects({ objects: [made.systemThread] });
        return 0;
      },
    },
  },
  time: {
    async setUp(k, w) {
      w.timers = await twice((n) => k.createTimer({ autoReset: n === 1 }));
      w.timerDpc = await k.createDpc({ deferredRoutine: (k) => write(k, w, 0, 6) });
    },
    instructions: {
      read,
      write,
      async setTimer(k, w, n, me) {
        const timer = { ...w.timers[n], dueMs: 2 + 4 * me, ...(n === 0 && w.timerDpc) };
        return Number((await k.setTimer(timer)).wasSet);
      },
      setPeriodic: async (k, w) =>
        Number((await k.setTimer({ ...w.timers[1], dueMs: 3, periodMs: 3 })).wasSet),
      cancelTimer: async (k, w, n) => Number((await k.cancelTimer(w.timers[n])).wasSet),
      waitForTimer: async (k, w, n) =>
        (await k.waitForObjects({ objects: [w.timers[n].timer], timeoutMs: 5 })).status,
      delay: (k, _, n) => k.delay({ ms: 1 + 7 * n }).then(nothing),
      now: async (k) => Number((await k.queryTime()).ms),
    },
  },
  loops: {
    instructions: {
      write,
      add,
      async spin(k, w, n) {
        let value = 0;
        while (value === 0) value = await read(k, w, n);
        return value;
      },
      async sleepUntil(k, w, n) {
        while ((await read(k, w, n)) === 0) await k.delay({ ms: 1 });
        return 0;
      },
    },
  },
};
