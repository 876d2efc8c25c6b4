// What generated programs are made of. An instruction gets its thread, the world that the set-up
// made, a number from 0 to 1 and its thread's number. It gives a number, on which the next can branch.
import {
  DISPATCH_LEVEL,
  DMA_SYNCHRONOUS_CALLBACK,
  FaultKind,
  IoAllocationAction,
  NtStatus,
  PAGE_SIZE,
} from "dmad";
import { createModelDevice } from "../../../client/devices/index.js";
import { newAdapter, newContext } from "../../support/allocation.js";

const twice = async (make) => [await make(0), await make(1)];
const nothing = () => 0;
/** Leaves a mark that depends on what the cell held, so that the order of routines shows. */
const mark = async (k, w, value) => {
  const before = await k.interlockedExchange({ ...w.cells[1], value });
  return before.value;
};
const synchronously = { flags: DMA_SYNCHRONOUS_CALLBACK };

const cells = {
  read: async (k, w, n) => (await k.readCell(w.cells[n])).value,
  write: (k, w, n, me) => k.writeCell({ ...w.cells[n], value: me + 1 }).then(nothing),
  add: async (k, w, n) => (await k.interlockedAdd({ ...w.cells[n], value: 1 })).value - 1,
  swap: async (k, w, n, me) =>
    (await k.interlockedCompareExchange({ ...w.cells[n], value: me + 1 })).value,
  async assertZero(k, w, n, me) {
    const { value } = await k.readCell(w.cells[n]);
    await k.assertThat({ condition: value === 0, message: `thread ${me} read ${value}` });
    return 0;
  },
};
const { read, write, add } = cells;

const locks = {
  async locked(k, w, n, me) {
    await k.acquireSpinLock(w.locks[n]);
    const value = await mark(k, w, me + 1);
    await k.releaseSpinLock(w.locks[n]);
    return value;
  },
  async bothLocks(k, w, n) {
    for (const lock of [w.locks[n], w.locks[1 - n]]) await k.acquireSpinLock(lock);
    for (const lock of w.locks) await k.releaseSpinLock({ ...lock });
    return 0;
  },
  async tryLock(k, w, n) {
    const { acquired } = await k.tryAcquireSpinLock(w.locks[n]);
    if (acquired) await k.releaseSpinLock(w.locks[n]);
    return Number(acquired);
  },
  async failUnderLock(k, w, n, me) {
    await k.acquireSpinLock(w.locks[n]);
    await k.assertThat({ message: `thread ${me} had the lock` });
  },
};

async function setUpLocks(k, w) {
  w.locks ??= await twice(() => k.createSpinLock());
}

async function setUpAdapters(k, w) {
  // Two adapters that share a pool too small for both.
  w.requests ??= await twice(async () => newContext(k, await newAdapter(k)));
  w.buffer ??= await k.allocateBuffer({ length: 2 * PAGE_SIZE });
}

/** Each device gets a common buffer, a byte of storage and an interrupt. */
async function setUpDevices(k, w) {
  await setUpAdapters(k, w);
  if (w.common) return;
  w.common = await twice(async (n) => {
    const { device } = w.requests[n];
    await k.writeDeviceStorage({ device, data: Uint8Array.of(8 + n) });
    const serviceRoutine = (k, { state }) => k.interlockedAdd({ ...w.cells[n], value: 16 * state });
    await k.connectInterrupt({ device, irql: DISPATCH_LEVEL, serviceRoutine });
    return k.allocateCommonBuffer({ ...w.requests[n], length: 1 });
  });
  w.ends.push(...w.common.map((_, n) => (k) => peek(k, w, n)));
}

const peek = async (k, w, n) => (await k.readBuffer({ mdl: w.common[n].mdl, length: 1 })).data[0];
const readMapped = async (k, w) => (await k.readBuffer({ mdl: w.buffer.mdl, length: 1 })).data[0];
const cancel = async (k, w, n) => (await k.cancelAdapterChannel(w.requests[n])).reason - 1;
const stop = async (k, w, n) => Number((await k.stopDevice(w.requests[n])).wasRunning);

async function allocate(k, w, n, me, fields = {}) {
  const executionRoutine = async (k) => {
    await mark(k, w, me + 1);
    return IoAllocationAction.DEALLOCATE_OBJECT;
  };
  const request = { ...w.requests[n], numberOfMapRegisters: 2, executionRoutine, ...fields };
  return (await k.allocateAdapterChannelEx(request)).status;
}

/** Instructions of one family meet each other. Drawn from all at once, few would. */
export const FAMILIES = {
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
  allocation: {
    async setUp(k, w) {
      await setUpAdapters(k, w);
      await setUpLocks(k, w);
    },
    instructions: {
      add,
      allocate,
      cancel,
      cancelAgain: cancel,
      allocateNow: (k, w, n, me) => allocate(k, w, n, me, synchronously),
      async allocateUnderLock(k, w, n) {
        const executionRoutine = async (k) => {
          await locks.locked(k, w, 0, 4);
          return IoAllocationAction.DEALLOCATE_OBJECT;
        };
        await k.acquireSpinLock(w.locks[n]);
        const status = await allocate(k, w, n, 0, { executionRoutine });
        await k.releaseSpinLock(w.locks[n]);
        return status;
      },
      async list(k, w, n) {
        const executionRoutine = (k, { scatterGatherList }) =>
          k.putScatterGatherList({ ...w.requests[n], scatterGatherList });
        const list = { ...w.requests[n], ...w.buffer, length: 2 * PAGE_SIZE, executionRoutine };
        return (await k.getScatterGatherListEx(list)).status;
      },
      async borrow(k, w, n) {
        const request = { ...w.requests[n], numberOfMapRegisters: 2, ...synchronously };
        const { status } = await k.allocateAdapterChannelEx(request);
        if (status === NtStatus.SUCCESS) await k.freeAdapterChannel(w.requests[n]);
        return status;
      },
      initialise: async (k, w, n) => (await k.initializeDmaTransferContext(w.requests[n])).status,
      withhold: (k, _, n) => {
        const kind = FaultKind.WITHHOLD_REGISTERS;
        return (n ? k.clearFaults({ kind }) : k.injectFault({ fault: { kind, amount: 2 } })).then(
          nothing,
        );
      },
    },
  },
  devices: {
    setUp: setUpDevices,
    instructions: {
      read,
      peek,
      stop,
      async start(k, w, n, me) {
        const elements = [{ address: w.common[n].logicalAddress, length: 1 }];
        const transfer = { ...w.requests[n], elements, writeToDevice: me === 2 };
        return (await k.startTransfer(transfer)).status;
      },
      resetDevice: (k, w, n) => k.resetDevice(w.requests[n]).then(nothing),
      poke: (k, w, n, me) =>
        k.writeBuffer({ mdl: w.common[n].mdl, data: Uint8Array.of(me + 1) }).then(nothing),
      freeCommon: (k, w, n) =>
        k.freeCommonBuffer({ ...w.requests[n], ...w.common[n], length: 1 }).then(nothing),
    },
  },
  interrupts: {
    setUp: setUpDevices,
    instructions: {
      read,
      raise: (k, w, n) => k.raiseInterrupt(w.requests[n]).then(nothing),
      raiseFirst: (k, w) => k.raiseInterrupt(w.requests[0]).then(nothing),
      async synchronize(k, w, n, me) {
        await k.acquireInterruptLock(w.requests[n]);
        const { value } = await k.interlockedExchange({ ...w.cells[n], value: me + 1 });
        await k.releaseInterruptLock(w.requests[n]);
        return value;
      },
      disconnect: (k, w, n) => k.connectInterrupt(w.requests[n]).then(nothing),
      async level(k, w, n) {
        const { device } = w.requests[n];
        const serviceRoutine = async (k) => {
          if ((await add(k, w, n)) > 0) await k.setInterruptLine({ device });
        };
        await k.connectInterrupt({ device, irql: DISPATCH_LEVEL, serviceRoutine });
        await k.setInterruptLine({ device, asserted: true });
        return 0;
      },
    },
  },
  mapping: {
    async setUp(k, w) {
      await setUpDevices(k, w);
      w.ranges = await twice(async (n) => {
        const request = await newContext(k, w.requests[n]);
        const { mapRegisterBase } = await k.allocateAdapterChannelEx({
          ...request,
          numberOfMapRegisters: 1,
          ...synchronously,
        });
        await k.freeAdapterObject({
          ...request,
          action: IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS,
        });
        return { ...request, ...w.buffer, mapRegisterBase, numberOfMapRegisters: 1, length: 1 };
      });
      w.ends.push((k) => readMapped(k, w));
    },
    instructions: {
      stop,
      readMapped,
      async mapAndStart(k, w, n) {
        const map = { ...w.ranges[n], scatterGatherBufferLength: 256 };
        const { elements } = (await k.mapTransferEx(map)).scatterGatherList;
        return (await k.startTransfer({ ...w.requests[n], elements })).status;
      },
      flushMapped: async (k, w, n) => (await k.flushAdapterBuffersEx(w.ranges[n])).status,
      freeRegisters: (k, w, n) => k.freeMapRegisters(w.ranges[n]).then(nothing),
      writeMapped: (k, w, _, me) =>
        k.writeBuffer({ mdl: w.buffer.mdl, data: Uint8Array.of(me + 1) }).then(nothing),
    },
  },
  systemDma: {
    async setUp(k, w) {
      const { device } = await k.createDevice({ requestLine: 3 });
      const description = { version: 3, dmaRequestLine: 3, maximumLength: PAGE_SIZE };
      const { adapter } = await k.ioGetDmaAdapter({ device, description });
      const request = { ...(await newContext(k, { adapter, device })), numberOfMapRegisters: 1 };
      const { mapRegisterBase } = await k.allocateAdapterChannelEx({
        ...request,
        ...synchronously,
      });
      const { mdl } = await k.allocateBuffer({ length: 2 });
      w.channel = { ...request, mapRegisterBase, mdl, length: 2 };
      w.ends.push(async (k) => [...(await k.readBuffer({ mdl, length: 2 })).data]);
    },
    instructions: {
      async mapChannel(k, w, n) {
        const dmaCompletionRoutine = (k, { status }) => mark(k, w, 8 + status);
        const map = { ...w.channel, writeToDevice: n === 1, dmaCompletionRoutine };
        return (await k.mapTransferEx(map)).status;
      },
      push: async (k, w, n, me) =>
        (await k.pushFifo({ ...w.channel, data: new Uint8Array(n + 1).fill(me + 1) })).accepted,
      pop: async (k, w) => (await k.popFifo({ ...w.channel, length: 1 })).data.length,
      counter: async (k, w) => (await k.readDmaCounter(w.channel)).bytesRemaining,
      cancelMapped: async (k, w) => (await k.cancelMappedTransfer(w.channel)).status,
      flushChannel: async (k, w) => (await k.flushAdapterBuffersEx(w.channel)).status,
      freeChannel: (k, w) => k.freeAdapterChannel(w.channel).then(nothing),
    },
  },
  models: {
    async setUp(k, w) {
      w.model = await createModelDevice(k, {
        registerBlocks: [{ length: 4 }],
        state: { pending: 0, done: 0 },
        async write(context, { value }) {
          context.state.pending = Number(value);
          await (value ? context.queueWork(0, { transfer: true }) : context.withdrawWork(0));
        },
        work({ state }, { fault }) {
          state.done = state.pending + 8 * fault;
        },
        read({ state }) {
          const { done } = state;
          state.done = 0;
          return done;
        },
        interrupting: ({ done }) => done > 0,
      });
      const serviceRoutine = async (k) =>
        k.interlockedAdd({ ...w.cells[0], value: Number((await k.readRegister(w.model)).value) });
      await k.connectInterrupt({ ...w.model, irql: DISPATCH_LEVEL, serviceRoutine });
    },
    instructions: {
      read,
      command: (k, w, n, me) => k.writeRegister({ ...w.model, value: n * (me + 1) }).then(nothing),
      go: (k, w, _, me) => k.writeRegister({ ...w.model, value: me + 1 }).then(nothing),
      status: async (k, w) => Number((await k.readRegister(w.model)).value),
      resetModel: (k, w) => k.resetDevice(w.model).then(nothing),
    },
  },
};
