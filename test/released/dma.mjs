// Frozen scenarios of allocations, their routines, transfers and faults.
import {
  DeviceState,
  DISPATCH_LEVEL,
  DMA_SYNCHRONOUS_CALLBACK,
  DmaCompletionStatus,
  IoAllocationAction,
  NtStatus,
} from "dmad";
import { anotherRequest, holdAdapter, LENGTH, newCounter, newRequest } from "./parts.mjs";

const channel = (request, body, more = {}) => ({
  ...request,
  numberOfMapRegisters: 1,
  async executionRoutine(k) {
    await body(k);
    return IoAllocationAction.DEALLOCATE_OBJECT;
  },
  ...more,
});
const synchronous = { flags: DMA_SYNCHRONOUS_CALLBACK };

/** Tries a transfer twice, and takes it for granted that one try works. */
export async function retriesOnce(k) {
  const request = await newRequest(k);
  const { adapter, device } = request;
  const { mdl } = await k.allocateBuffer({ length: 2 * LENGTH });
  const { event } = await k.createEvent({ name: "interrupt", autoReset: true });
  await k.connectInterrupt({
    device,
    irql: DISPATCH_LEVEL,
    serviceRoutine: (k) => k.setEvent({ event }),
  });
  async function attempt(k) {
    const context = await anotherRequest(k, request);
    const { status, scatterGatherList: list } = await k.getScatterGatherListEx({
      ...context,
      ...synchronous,
      mdl,
      length: 2 * LENGTH,
    });
    if (status !== NtStatus.SUCCESS) return false;
    await k.freeAdapterObject({
      adapter,
      action: IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS,
    });
    await k.startTransfer({ device, elements: list.elements });
    await k.waitForEvent({ event });
    const { state, bytesTransferred } = await k.getDeviceState({ device });
    await k.putScatterGatherList({ adapter, scatterGatherList: list.handle });
    return state === DeviceState.COMPLETE && bytesTransferred === BigInt(2 * LENGTH);
  }
  const main = async (k) =>
    k.assertThat({
      condition: (await attempt(k)) || (await attempt(k)),
      message: "both tries failed",
    });
  return { threads: { main, watcher: (k) => k.getDeviceState({ device }) } };
}

export async function ignoresAFailedAllocation(k) {
  const request = await newRequest(k);
  const read = (name) => async (k) => {
    const irp = await k.createIoRequest({ name });
    await k.allocateAdapterChannelEx(
      channel(await anotherRequest(k, request), (k) => k.completeIoRequest(irp)),
    );
  };
  return { threads: { first: read("first"), second: read("second") } };
}

export async function synchronousRoutines(k) {
  const { increment, is } = await newCounter(k);
  const allocate = (request) => (k) =>
    k.allocateAdapterChannelEx(channel(request, increment, synchronous));
  const [a, b] = [await newRequest(k), await newRequest(k)];
  return { threads: { a: allocate(a), b: allocate(b) }, check: is(2) };
}

export async function nestedSynchronousRoutines(k) {
  const { increment, is } = await newCounter(k);
  const [outer, inner] = [await newRequest(k), await newRequest(k)];
  const waiter = await anotherRequest(k, outer);
  const { mdl } = await k.allocateBuffer({ length: LENGTH });
  async function nest(k) {
    let scatterGatherList;
    const executionRoutine = (k, call) => {
      scatterGatherList = call.scatterGatherList.handle;
      return increment(k);
    };
    await k.getScatterGatherListEx({
      ...inner,
      ...synchronous,
      mdl,
      length: LENGTH,
      executionRoutine,
    });
    await k.putScatterGatherList({ ...inner, scatterGatherList });
  }
  async function nester(k) {
    const { status } = await k.allocateAdapterChannelEx(channel(outer, nest, synchronous));
    if (status !== NtStatus.SUCCESS) await k.queueDpc({ deferredRoutine: nest });
  }
  return {
    threads: {
      nester,
      waiter: (k) => k.allocateAdapterChannelEx(channel(waiter, increment)),
      plain: increment,
    },
    check: is(3),
  };
}

/** One routine is granted by an allocation under the lock, and one by a free under it. */
export async function grantsUnderALock(k) {
  const { increment, is } = await newCounter(k);
  const lock = await k.createSpinLock({ name: "queue" });
  const [idle, busy] = [await newRequest(k), await newRequest(k)];
  await holdAdapter(k, busy);
  const locked = (body) => async (k) => {
    await k.acquireSpinLock(lock);
    await body(k);
    await k.releaseSpinLock(lock);
  };
  await k.allocateAdapterChannelEx(channel(busy, locked(increment)));
  return {
    threads: {
      allocate: locked((k) => k.allocateAdapterChannelEx(channel(idle, locked(increment)))),
      free: locked((k) => k.freeAdapterChannel(busy)),
      unlocked: increment,
    },
    check: is(3),
  };
}

export async function legacyAllocations(k) {
  const { increment, is } = await newCounter(k);
  const [a, b] = [await newRequest(k), await newRequest(k)];
  const { mdl, virtualAddress: currentVa } = await k.allocateBuffer({ length: LENGTH });
  const caller = { irql: DISPATCH_LEVEL };
  async function executionRoutine(k, { scatterGatherList }) {
    await increment(k);
    await k.putScatterGatherList({ ...b, scatterGatherList: scatterGatherList.handle });
  }
  return {
    threads: {
      channel: (k) => k.allocateAdapterChannel(channel(a, increment, { caller })),
      list: (k) =>
        k.getScatterGatherList({ ...b, caller, mdl, currentVa, length: LENGTH, executionRoutine }),
    },
    check: is(2),
  };
}

export async function allocatesTwiceInARow(k) {
  const request = await newRequest(k);
  const { increment } = await newCounter(k);
  async function main(k) {
    const allocation = channel(request, increment, { caller: { irql: DISPATCH_LEVEL } });
    await k.allocateAdapterChannel(allocation);
    await k.allocateAdapterChannel(allocation);
  }
  return { threads: { main, other: increment } };
}

/** Each thread makes its own hardware, so handles depend on the order. */
export async function createsInsideThreads(k) {
  const { increment, is } = await newCounter(k);
  async function driver(k) {
    const request = await newRequest(k);
    const { device } = request;
    const { mdl } = await k.allocateBuffer({ length: LENGTH });
    let list;
    async function serviceRoutine(k) {
      await k.putScatterGatherList({ ...request, scatterGatherList: list.handle });
      await increment(k);
    }
    await k.connectInterrupt({ device, irql: DISPATCH_LEVEL, serviceRoutine });
    function executionRoutine(k, { scatterGatherList }) {
      list = scatterGatherList;
      return k.startTransfer({ device, elements: list.elements });
    }
    await k.getScatterGatherListEx({ ...request, mdl, length: LENGTH, executionRoutine });
  }
  return { threads: { a: driver, b: driver }, check: is(2) };
}

export async function leaksAList(k) {
  const request = await newRequest(k);
  await holdAdapter(k, request);
  const { mdl } = await k.allocateBuffer({ length: LENGTH });
  const { cell } = await k.createCell({ name: "stopping" });
  async function executionRoutine(k, { scatterGatherList }) {
    if ((await k.readCell({ cell })).value === 1) return;
    await k.putScatterGatherList({ ...request, scatterGatherList: scatterGatherList.handle });
  }
  async function stop(k) {
    await k.writeCell({ cell, value: 1 });
    await k.writeCell({ cell, value: 0 });
  }
  return {
    threads: {
      start: (k) => k.getScatterGatherListEx({ ...request, mdl, length: LENGTH, executionRoutine }),
      other: (k) => k.freeAdapterChannel(request),
      stop,
    },
  };
}

export async function setUpStartsRoutines(k) {
  const { increment, is } = await newCounter(k);
  const request = await newRequest(k);
  const { adapter, device } = request;
  const { logicalAddress: address } = await k.allocateCommonBuffer({ adapter, length: 64 });
  const start = (k) => k.startTransfer({ device, elements: [{ address, length: 64 }] });
  const { cell } = await k.createCell({ name: "ran" });
  const note = (k) => k.interlockedAdd({ cell, value: 1 });
  await k.connectInterrupt({
    device,
    serviceRoutine: (k) => k.queueDpc({ deferredRoutine: note }),
  });
  await k.queueDpc({ deferredRoutine: note });
  await k.allocateAdapterChannelEx(channel(request, start));
  await note(k);
  const a = (k) => start(k).then(() => increment(k));
  return { threads: { a, b: (k) => k.queueDpc({ deferredRoutine: increment }) }, check: is(2) };
}

export async function systemDmaIsCancelled(k) {
  const { device } = await k.createDevice({ requestLine: 3 });
  const length = 8;
  const description = { version: 3, master: false, dmaRequestLine: 3, maximumLength: length };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const request = await anotherRequest(k, { adapter, device });
  const { mdl } = await k.allocateBuffer({ length });
  async function executionRoutine(k, { mapRegisterBase }) {
    const range = { adapter, mapRegisterBase, mdl, length };
    async function dmaCompletionRoutine(k, { status }) {
      const { bytesRemaining } = await k.readDmaCounter({ adapter });
      const condition = status === DmaCompletionStatus.COMPLETE || bytesRemaining === length;
      await k.assertThat({ condition, message: "half of the data arrived" });
      await k.flushAdapterBuffersEx(range);
    }
    const { status } = await k.mapTransferEx({ ...range, dmaCompletionRoutine });
    if (status !== NtStatus.SUCCESS) await k.flushAdapterBuffersEx(range);
    return IoAllocationAction.KEEP_OBJECT;
  }
  async function wire(k) {
    await k.pushFifo({ device, data: new Uint8Array(length / 2) });
    await k.pushFifo({ device, data: new Uint8Array(length / 2) });
  }
  return {
    threads: {
      start: (k) =>
        k.allocateAdapterChannelEx({ ...request, numberOfMapRegisters: 1, executionRoutine }),
      wire,
      cancel: (k) => k.cancelMappedTransfer(request),
    },
    check: (k) => k.freeAdapterChannel({ adapter }),
  };
}
