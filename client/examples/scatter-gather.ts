// A bus master with scatter/gather: one list for each transfer, put by the DPC.
import type { Thread } from "dmad";
import { compare, pattern } from "./bytes.js";
import { createExtension } from "./extension.js";

export async function scatterGatherDriver(k: Thread, bytes = 50_000): Promise<void> {
  const { device } = await k.createDevice();
  const description = {
    version: 3,
    master: true,
    scatterGather: true,
    dmaAddressWidth: 64,
    maximumLength: bytes,
  };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const { event } = await k.createEvent({ name: "done", autoReset: true });
  const current = await createExtension(k, ["list", "writeToDevice"]);

  // The ISR runs above DISPATCH_LEVEL, where it may not touch the adapter. It queues a DPC.
  const deferredRoutine = async (k: Thread): Promise<void> => {
    const { list, writeToDevice } = await current.read(k);
    await k.putScatterGatherList({
      adapter,
      scatterGatherList: BigInt(list),
      writeToDevice: writeToDevice === 1,
    });
    await k.setEvent({ event });
  };
  await k.connectInterrupt({ device, serviceRoutine: (k) => k.queueDpc({ deferredRoutine }) });

  async function transfer(mdl: bigint, writeToDevice: boolean): Promise<void> {
    await k.getScatterGatherListEx({
      adapter,
      device,
      transferContext,
      mdl,
      length: bytes,
      writeToDevice,
      executionRoutine: async (k, { scatterGatherList }) => {
        await current.write(k, { list: scatterGatherList.handle, writeToDevice });
        await k.startTransfer({ device, elements: scatterGatherList.elements, writeToDevice });
      },
    });
    await k.waitForEvent({ event });
  }

  const data = pattern(bytes);
  const source = await k.allocateBuffer({ length: bytes, pageOffset: 0x100 });
  const target = await k.allocateBuffer({ length: bytes, pageOffset: 0xf00 });
  await k.writeBuffer({ mdl: source.mdl, data });
  await transfer(source.mdl, true);
  compare(
    "The device's storage",
    (await k.readDeviceStorage({ device, length: bytes })).data,
    data,
  );
  await transfer(target.mdl, false);
  compare(
    "The buffer read back",
    (await k.readBuffer({ mdl: target.mdl, length: bytes })).data,
    data,
  );
  await k.putDmaAdapter({ adapter });
}
