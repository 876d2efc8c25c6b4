// A correct driver with several cancellable reads that wait for one adapter. reads.pml is the same
// program for SPIN, so a change here needs one there.
import { NtStatus, PAGE_SIZE } from "dmad";

const description = {
  version: 3,
  master: true,
  scatterGather: true,
  dmaAddressWidth: 64,
  maximumLength: PAGE_SIZE,
};

async function newRead(k, target) {
  const { mdl } = await k.allocateBuffer({ length: PAGE_SIZE });
  const irp = await k.createIoRequest({ mdl });
  const context = { ...target, ...(await k.initializeDmaTransferContext(target)) };
  const finished = await k.createCell();
  // One for the transfer and one for the cancel routine.
  const references = await k.createCell({ value: 2 });

  async function dereference(k) {
    const { value } = await k.interlockedAdd({ ...references, value: -1 });
    if (value === 0) await k.completeIoRequest(irp);
  }

  async function finishTransfer(k) {
    const { value: wasFinished } = await k.interlockedExchange({ ...finished, value: 1 });
    if (wasFinished) return;
    const { hadRoutine } = await k.setCancelRoutine(irp);
    if (hadRoutine) await dereference(k);
    await dereference(k);
  }

  async function cancelRoutine(k) {
    const { cancelled } = await k.cancelAdapterChannel(context);
    if (cancelled) await finishTransfer(k);
    await dereference(k);
  }

  async function executionRoutine(k, { scatterGatherList }) {
    await k.queueDpc({
      async deferredRoutine(k) {
        await k.putScatterGatherList({ ...target, scatterGatherList });
        await finishTransfer(k);
      },
    });
  }

  return {
    async start(k) {
      await k.setCancelRoutine({ ...irp, cancelRoutine });
      const request = { ...context, mdl, length: PAGE_SIZE, executionRoutine };
      const { status } = await k.getScatterGatherListEx(request);
      if (status !== NtStatus.SUCCESS) await finishTransfer(k);
    },
    cancel: (k) => k.cancelIoRequest(irp),
  };
}

export const reads = (count) => async (k) => {
  const { device } = await k.createDevice();
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const threads = {};
  for (let index = 0; index < count; index++) {
    const { start, cancel } = await newRead(k, { adapter, device });
    threads[`start${index}`] = start;
    threads[`cancel${index}`] = cancel;
  }
  return { threads };
};

export const twoReads = reads(2);
export const threeReads = reads(3);
