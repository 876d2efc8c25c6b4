// Drivers for the released TypeScript client. scenarios.py has the same ones, with the same set-up
// calls, so that an exploration can give each thread to either language.
import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, NtStatus } from "dmad";

const description = { version: 3, master: true, dmaAddressWidth: 64, maximumLength: 4096 };

/** A request for an adapter that another driver holds until `freeAdapterChannel`. */
async function busyAdapter(k) {
  const { device } = await k.createDevice();
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const own = await k.initializeDmaTransferContext({ adapter });
  const others = await k.initializeDmaTransferContext({ adapter });
  const request = { adapter, device, numberOfMapRegisters: 1 };
  await k.allocateAdapterChannelEx({ ...request, ...others, flags: DMA_SYNCHRONOUS_CALLBACK });
  return { ...request, ...own };
}

/** The transfer and the cancel routine each hold the read, and the last to let go completes it. */
const cancellableRead = (broken) => async (k) => {
  const request = await busyAdapter(k);
  const read = await k.createIoRequest({ name: "read" });
  const ended = await k.createCell({ name: "ended" });
  const holds = await k.createCell({ name: "holds", value: 2 });

  async function letGo(k) {
    if ((await k.interlockedAdd({ ...holds, value: -1 })).value === 0)
      await k.completeIoRequest(read);
  }
  async function endTransfer(k) {
    if ((await k.interlockedExchange({ ...ended, value: 1 })).value === 1) return;
    if ((await k.setCancelRoutine(read)).hadRoutine) await letGo(k);
    await letGo(k);
  }
  async function cancelRoutine(k) {
    // The broken driver leaves a dequeued transfer to its routine, which is never called.
    if ((await k.cancelAdapterChannel(request)).cancelled && !broken) await endTransfer(k);
    await letGo(k);
  }
  async function executionRoutine(k) {
    await endTransfer(k);
    return IoAllocationAction.DEALLOCATE_OBJECT;
  }
  async function start(k) {
    await k.setCancelRoutine({ ...read, cancelRoutine });
    const { status } = await k.allocateAdapterChannelEx({ ...request, executionRoutine });
    if (status !== NtStatus.SUCCESS) await endTransfer(k);
  }
  return {
    threads: {
      start,
      cancel: (k) => k.cancelIoRequest(read),
      other: (k) => k.freeAdapterChannel(request),
    },
  };
};

/** The routine is granted by `start` or by `other`, and each holds the lock at that moment. */
const grantUnderLock = (bug) => async (k) => {
  const request = await busyAdapter(k);
  const lock = await k.createSpinLock({ name: "queue" });
  const count = await k.createCell({ name: "count" });

  async function increment(k) {
    // This driver trusts the lock, which the routine does not take.
    if (bug === "unguarded")
      await k.writeCell({ ...count, value: (await k.readCell(count)).value + 1 });
    else await k.interlockedAdd({ ...count, value: 1 });
  }
  async function executionRoutine(k) {
    // The release passed this driver, but Windows may call the routine under its caller's lock.
    if (bug === "relocks") await k.acquireSpinLock(lock);
    await increment(k);
    if (bug === "relocks") await k.releaseSpinLock(lock);
    return IoAllocationAction.DEALLOCATE_OBJECT;
  }
  const locked = (call) => async (k) => {
    await k.acquireSpinLock(lock);
    await call(k);
    await increment(k);
    await k.releaseSpinLock(lock);
  };
  return {
    threads: {
      start: locked((k) => k.allocateAdapterChannelEx({ ...request, executionRoutine })),
      other: locked((k) => k.freeAdapterChannel(request)),
    },
    check: async (k) => k.assertThat({ condition: (await k.readCell(count)).value === 3 }),
  };
};

export const correctRead = cancellableRead(false);
export const brokenRead = cancellableRead(true);
export const correctGrant = grantUnderLock();
export const brokenGrant = grantUnderLock("unguarded");
export const relockingGrant = grantUnderLock("relocks");
