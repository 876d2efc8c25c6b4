// A ring of slots in one common buffer. It stays mapped and coherent, so nothing is flushed.
import { DISPATCH_LEVEL, type Thread } from "dmad";
import { compare, pattern } from "./bytes.js";

const SLOTS = 4;
const SLOT_BYTES = 512;

export async function commonBufferRingDriver(k: Thread, packets = 10): Promise<void> {
  const { device } = await k.createDevice({ addressWidth: 32 });
  const description = { version: 3, master: true, scatterGather: true, dmaAddressWidth: 32 };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const length = SLOTS * SLOT_BYTES;
  const { virtualAddress, logicalAddress } = await k.allocateCommonBufferEx({ adapter, length });
  const { event } = await k.createEvent({ name: "done", autoReset: true });
  await k.connectInterrupt({
    device,
    irql: DISPATCH_LEVEL,
    serviceRoutine: (k) => k.setEvent({ event }),
  });

  let used = 0;
  const nextSlot = (): number => (used++ % SLOTS) * SLOT_BYTES;

  /** The CPU names a slot by its virtual address, and the device by its logical one. */
  async function run(slot: number, storageOffset: number, writeToDevice: boolean): Promise<void> {
    const elements = [{ address: logicalAddress + BigInt(slot), length: SLOT_BYTES }];
    await k.startTransfer({ device, elements, writeToDevice, storageOffset });
    await k.waitForEvent({ event });
  }

  const data = pattern(packets * SLOT_BYTES);
  for (let at = 0; at < data.length; at += SLOT_BYTES) {
    const offset = nextSlot();
    await k.writeBuffer({ virtualAddress, offset, data: data.subarray(at, at + SLOT_BYTES) });
    await run(offset, at, true);
  }
  for (let at = 0; at < data.length; at += SLOT_BYTES) {
    const offset = nextSlot();
    await run(offset, at, false);
    const packet = await k.readBuffer({ virtualAddress, offset, length: SLOT_BYTES });
    compare("A packet read back", packet.data, data.subarray(at, at + SLOT_BYTES));
  }
  await k.freeCommonBuffer({ adapter, length, logicalAddress, virtualAddress });
  await k.putDmaAdapter({ adapter });
}
