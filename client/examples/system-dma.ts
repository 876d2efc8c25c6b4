// A device with no engine of its own, such as a UART. The system controller serves its FIFO.
import { DmaCompletionStatus, IoAllocationAction, type Thread } from "dmad";
import { compare, pattern } from "./bytes.js";

const REQUEST_LINE = 3;

export async function systemDmaDriver(k: Thread, bytes = 10_000): Promise<void> {
  const { device } = await k.createDevice({ requestLine: REQUEST_LINE });
  const description = {
    version: 3,
    master: false,
    dmaRequestLine: REQUEST_LINE,
    maximumLength: bytes,
  };
  const { adapter, numberOfMapRegisters } = await k.ioGetDmaAdapter({ device, description });
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const { event } = await k.createEvent({ name: "done", autoReset: true });

  async function transfer(mdl: bigint, writeToDevice: boolean): Promise<void> {
    await k.allocateAdapterChannelEx({
      adapter,
      device,
      transferContext,
      numberOfMapRegisters,
      executionRoutine: async (k, { mapRegisterBase }) => {
        const range = { adapter, mapRegisterBase, mdl, length: bytes, writeToDevice };
        // Mapping starts the controller. It may finish before this call returns.
        await k.mapTransferEx({
          ...range,
          dmaCompletionRoutine: async (k, { status }) => {
            await k.assertThat({
              condition: status === DmaCompletionStatus.COMPLETE,
              message: "The transfer failed.",
            });
            await k.flushAdapterBuffersEx(range);
            await k.freeAdapterChannel({ adapter });
            await k.setEvent({ event });
          },
        });
        // System DMA needs its channel for the whole transfer.
        return IoAllocationAction.KEEP_OBJECT;
      },
    });
    await k.waitForEvent({ event });
  }

  const data = pattern(bytes);
  const source = await k.allocateBuffer({ length: bytes });
  const target = await k.allocateBuffer({ length: bytes });
  await k.writeBuffer({ mdl: source.mdl, data });
  await transfer(source.mdl, true);
  // The test is the wire, and loops what the device sent back to it.
  const sent = await k.popFifo({ device, length: bytes });
  await k.pushFifo({ device, data: sent.data });
  await transfer(target.mdl, false);
  compare(
    "The buffer read back",
    (await k.readBuffer({ mdl: target.mdl, length: bytes })).data,
    data,
  );
  await k.putDmaAdapter({ adapter });
}
