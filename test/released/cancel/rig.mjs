// The hardware and the one I/O request that the cancellable drivers in this folder share.
import {
  DISPATCH_LEVEL,
  DMA_SYNCHRONOUS_CALLBACK,
  IoAllocationAction,
  NtStatus,
  PAGE_SIZE,
} from "dmad";

const LENGTH = PAGE_SIZE;
const numberOfMapRegisters = 1;
/** By default the interrupt completes the request. */
export async function setUp(k, allocator, afterTransfer) {
  const { device } = await k.createDevice();
  const description = {
    version: 3,
    master: true,
    scatterGather: true,
    dmaAddressWidth: 64,
    maximumLength: LENGTH,
  };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const { mdl } = await k.allocateBuffer({ length: LENGTH });
  const { ioRequest } = await k.createIoRequest({ mdl, name: "read" });
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const request = { adapter, device, transferContext };
  const range = { adapter, mdl, length: LENGTH };
  const { scatterGatherListSize: listBytes } = await k.getDmaTransferInfo(range);
  // The device extension's one field, in the machine so that every process and the explorer see it.
  const { cell: granted } = await k.createCell({ name: "granted" });
  const others = await k.initializeDmaTransferContext({ adapter });
  await k.allocateAdapterChannelEx({
    ...request,
    ...others,
    numberOfMapRegisters,
    flags: DMA_SYNCHRONOUS_CALLBACK,
  });
  const rig = {
    request,
    ioRequest,
    async allocate(k, inRoutine) {
      const start = async (k, handle, elements = []) => {
        await k.writeCell({ cell: granted, value: Number(handle) });
        await k.startTransfer({ device, elements });
        await inRoutine?.(k);
      };
      if (allocator === "AllocateAdapterChannelEx") {
        const { status } = await k.allocateAdapterChannelEx({
          ...request,
          numberOfMapRegisters,
          executionRoutine: async (k, { mapRegisterBase }) => {
            const mapped = await k.mapTransferEx({
              ...range,
              mapRegisterBase,
              scatterGatherBufferLength: listBytes,
            });
            await start(k, mapRegisterBase, mapped.scatterGatherList?.elements);
            return IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
          },
        });
        return status;
      }
      const list = {
        ...request,
        ...range,
        executionRoutine: (k, { scatterGatherList: { handle, elements } }) =>
          start(k, handle, elements),
      };
      if (allocator === "GetScatterGatherListEx")
        return (await k.getScatterGatherListEx(list)).status;
      return (await k.buildScatterGatherListEx({ ...list, scatterGatherLength: listBytes })).status;
    },
    async release(k) {
      const handle = BigInt((await k.readCell({ cell: granted })).value);
      if (allocator === "AllocateAdapterChannelEx") {
        await k.flushAdapterBuffersEx({ ...range, mapRegisterBase: handle });
        await k.freeMapRegisters({ adapter, mapRegisterBase: handle, numberOfMapRegisters });
      } else {
        await k.putScatterGatherList({ adapter, scatterGatherList: handle });
      }
    },
    complete: (k, status) => k.completeIoRequest({ ioRequest, status }),
    other: (k) => k.freeAdapterChannel({ adapter }),
  };
  await k.connectInterrupt({
    device,
    irql: DISPATCH_LEVEL,
    serviceRoutine: async (k) => {
      await rig.release(k);
      await (afterTransfer ? afterTransfer(k) : rig.complete(k, NtStatus.SUCCESS));
    },
  });
  return rig;
}
