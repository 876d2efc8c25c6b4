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
import { add, locks, mark, nothing, read, setUpLocks, twice } from "./instructions.js";

const KEEP_REGISTERS = IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
const synchronously = { flags: DMA_SYNCHRONOUS_CALLBACK };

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

export const HARDWARE_FAMILIES = {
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
  oneAdapter: {
    async setUp(k, w) {
      // The pool has room for three of its lists. The first is there from the start.
      const target = await newAdapter(k);
      const withBuffer = async () => ({
        ...(await newContext(k, target)),
        ...(await k.allocateBuffer({ length: 1 })),
        length: 1,
      });
      w.lists = await twice(withBuffer);
      const first = await withBuffer();
      const { scatterGatherList } = await k.getScatterGatherListEx({ ...first, ...synchronously });
      await k.freeAdapterObject({ ...target, action: KEEP_REGISTERS });
      w.firstList = { ...first, scatterGatherList, originalMdl: first.mdl };
      w.lastList = await k.createCell();
    },
    instructions: {
      async putInDpc(k, w, n, me) {
        const executionRoutine = (k, { scatterGatherList }) =>
          k.queueDpc({
            async deferredRoutine(k) {
              await k.putScatterGatherList({ ...w.lists[n], scatterGatherList });
              await mark(k, w, me + 1);
            },
          });
        return (await k.getScatterGatherListEx({ ...w.lists[n], executionRoutine })).status;
      },
      async publishList(k, w, n) {
        const executionRoutine = (k, { scatterGatherList }) =>
          k.writeCell({ ...w.lastList, value: scatterGatherList.handle });
        return (await k.getScatterGatherListEx({ ...w.lists[n], executionRoutine })).status;
      },
      async putPublished(k, w) {
        const { value } = await k.interlockedExchange(w.lastList);
        if (value) await k.putScatterGatherList({ ...w.firstList, scatterGatherList: value });
        return Number(value !== 0);
      },
      async borrowAdapter(k, w, n) {
        const request = { ...w.lists[n], numberOfMapRegisters: 1 + n, ...synchronously };
        const { status } = await k.allocateAdapterChannelEx(request);
        if (status === NtStatus.SUCCESS) await k.freeAdapterChannel(request);
        return status;
      },
      putFirst: (k, w) => k.putScatterGatherList(w.firstList).then(nothing),
      describeFirst: async (k, w) => (await k.buildMdlFromScatterGatherList(w.firstList)).status,
      reuseFirst: async (k, w) => (await k.initializeDmaTransferContext(w.firstList)).status,
      cancelList: async (k, w, n) => (await k.cancelAdapterChannel(w.lists[n])).reason - 1,
      async freeObject(k, w, n) {
        const action = n ? KEEP_REGISTERS : IoAllocationAction.DEALLOCATE_OBJECT;
        return (await k.freeAdapterObject({ ...w.firstList, action })).findings.length;
      },
      putAdapter: (k, w) => k.putDmaAdapter(w.firstList).then(nothing),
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
        registerBlocks: [{ length: 8 }],
        state: { pending: 0, done: 0 },
        async write(context, { value }) {
          context.state.pending = Number(value);
          await (value ? context.queueWork(0, { transfer: true }) : context.withdrawWork(0));
        },
        work({ state }, { fault }) {
          state.done = state.pending + 8 * fault;
        },
        read({ state }, { offset }) {
          if (offset === 4) return state.pending;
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
      pending: async (k, w) => Number((await k.readRegister({ ...w.model, offset: 4 })).value),
      resetModel: (k, w) => k.resetDevice(w.model).then(nothing),
    },
  },
};
