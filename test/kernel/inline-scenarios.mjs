import { IoAllocationAction, NtStatus } from "dmad";

// Drivers whose routine takes a lock that the caller may hold. `holds` is whether it does. The thread
// "owner" hands over the routine and "caller" makes it run, so the two can be in different processes.

export const ALLOCATORS = [
  "allocateAdapterChannel",
  "allocateAdapterChannelEx",
  "getScatterGatherList",
  "getScatterGatherListEx",
  "buildScatterGatherList",
  "buildScatterGatherListEx",
];

async function setUp(k, holds) {
  const { lock } = await k.createSpinLock({ name: "L" });
  const { event: ready } = await k.createEvent();
  const { event: ran } = await k.createEvent();
  return {
    ran,
    async takeLock(k) {
      await k.acquireSpinLock({ lock });
      await k.releaseSpinLock({ lock });
    },
    threads: (prepare, call) => ({
      async owner(k) {
        await prepare(k);
        await k.setEvent({ event: ready });
      },
      async caller(k) {
        await k.waitForEvent({ event: ready });
        if (holds) await k.acquireSpinLock({ lock });
        await call(k);
        if (holds) await k.releaseSpinLock({ lock });
        await k.waitForEvent({ event: ran });
      },
    }),
  };
}

async function newTransfer(k) {
  const { device } = await k.createDevice();
  const description = { version: 3, master: true, scatterGather: true, dmaAddressWidth: 64 };
  const { adapter } = await k.ioGetDmaAdapter({
    device,
    description: { ...description, maximumLength: 4096 },
  });
  const { mdl, virtualAddress: currentVa } = await k.allocateBuffer({ length: 4096 });
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const sizes = { length: 4096, numberOfMapRegisters: 1, scatterGatherLength: 4096 };
  return { device, adapter, mdl, currentVa, transferContext, ...sizes };
}

function routineOf({ takeLock, ran }) {
  return async (k, { adapter, scatterGatherList }) => {
    await takeLock(k);
    if (scatterGatherList) await k.putScatterGatherList({ adapter, scatterGatherList });
    await k.setEvent({ event: ran });
    return IoAllocationAction.DEALLOCATE_OBJECT;
  };
}

/** The allocation is granted at once. */
export const allocates = (allocator, holds) => async (k) => {
  const driver = await setUp(k, holds);
  const transfer = await newTransfer(k);
  const allocate = (k) => k[allocator]({ ...transfer, executionRoutine: routineOf(driver) });
  return { threads: driver.threads(() => {}, allocate) };
};

/** Each way to release a channel or registers, after `holding` has taken them. */
export const RELEASES = {
  freeAdapterChannel: (k, held) => k.freeAdapterChannel(held),
  freeAdapterObject: (k, held) =>
    k.freeAdapterObject({ ...held, action: IoAllocationAction.DEALLOCATE_OBJECT }),
  freeMapRegisters: (k, held) => k.freeMapRegisters(held),
  putScatterGatherList: (k, held) => k.putScatterGatherList(held),
};

async function holding(k, release) {
  const transfer = await newTransfer(k);
  const allocator = /List/.test(release) ? "getScatterGatherListEx" : "allocateAdapterChannelEx";
  const { mapRegisterBase, scatterGatherList } = await k[allocator]({ ...transfer, flags: 1 });
  if (/List|Registers/.test(release)) {
    const action = IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
    await k.freeAdapterObject({ ...transfer, action });
  }
  return { ...transfer, mapRegisterBase, scatterGatherList };
}

/** A release grants a waiter. Releasing only registers needs a pool of one. */
export const frees = (release, holds) => async (k) => {
  const driver = await setUp(k, holds);
  const held = await holding(k, release);
  const { adapter, device } = held;
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const request = { adapter, device, transferContext, numberOfMapRegisters: 1 };
  const ask = (k) =>
    k.allocateAdapterChannelEx({ ...request, executionRoutine: routineOf(driver) });
  return { threads: driver.threads(ask, (k) => RELEASES[release](k, held)) };
};

export const cancels = (holds) => async (k) => {
  const driver = await setUp(k, holds);
  const { ioRequest } = await k.createIoRequest();
  async function cancelRoutine(k) {
    await driver.takeLock(k);
    await k.completeIoRequest({ ioRequest, status: NtStatus.CANCELLED });
    await k.setEvent({ event: driver.ran });
  }
  const arm = (k) => k.setCancelRoutine({ ioRequest, cancelRoutine });
  return { threads: driver.threads(arm, (k) => k.cancelIoRequest({ ioRequest })) };
};

/** By name, for a process that is told which to play. */
export const scenarios = { allocates, frees, cancels };
