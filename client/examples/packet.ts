// A 32-bit bus master with one descriptor. A long buffer goes in fragments: map, run, flush, again.
import { DISPATCH_LEVEL, IoAllocationAction, type Thread } from "dmad";
import { compare, pattern } from "./bytes.js";
import { createExtension } from "./extension.js";

/** A list header and one element. */
const ONE_ELEMENT_BYTES = 16 + 24;

interface Fragment {
  mdl: bigint;
  mapRegisterBase: bigint;
  writeToDevice: boolean;
  offset: number;
}

export async function packetDriver(k: Thread, bytes = 50_000): Promise<void> {
  const { device } = await k.createDevice({ addressWidth: 32, maxDescriptors: 1 });
  const description = { version: 3, master: true, dmaAddressWidth: 32, maximumLength: 16_384 };
  const { adapter, numberOfMapRegisters } = await k.ioGetDmaAdapter({ device, description });
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const { event } = await k.createEvent({ name: "done", autoReset: true });
  const current = await createExtension(k, [
    "mdl",
    "mapRegisterBase",
    "writeToDevice",
    "offset",
    "length",
  ]);

  async function startFragment(k: Thread, fragment: Fragment): Promise<void> {
    const { offset, writeToDevice } = fragment;
    // It maps as much of the rest as the registers allow, and says how much that was.
    const { length, scatterGatherList } = await k.mapTransferEx({
      adapter,
      ...fragment,
      length: bytes - offset,
      scatterGatherBufferLength: ONE_ELEMENT_BYTES,
    });
    // Before the device starts, since its interrupt can come at once.
    await current.write(k, { ...fragment, length });
    await k.startTransfer({
      device,
      elements: scatterGatherList?.elements,
      writeToDevice,
      storageOffset: offset,
    });
  }

  // At DISPATCH_LEVEL the service routine stands for the ISR and its DPC together.
  await k.connectInterrupt({
    device,
    irql: DISPATCH_LEVEL,
    serviceRoutine: async (k) => {
      const saved = await current.read(k);
      const fragment = {
        mdl: BigInt(saved.mdl),
        mapRegisterBase: BigInt(saved.mapRegisterBase),
        writeToDevice: saved.writeToDevice === 1,
        offset: saved.offset,
      };
      await k.flushAdapterBuffersEx({ adapter, ...fragment, length: saved.length });
      const offset = saved.offset + saved.length;
      if (offset < bytes) return startFragment(k, { ...fragment, offset });
      // An adapter that never bounces may have been given no registers.
      const { mapRegisterBase } = fragment;
      if (mapRegisterBase !== 0n)
        await k.freeMapRegisters({ adapter, mapRegisterBase, numberOfMapRegisters });
      await k.setEvent({ event });
    },
  });

  async function transfer(mdl: bigint, writeToDevice: boolean): Promise<void> {
    await k.allocateAdapterChannelEx({
      adapter,
      device,
      transferContext,
      numberOfMapRegisters,
      executionRoutine: async (k, { mapRegisterBase }) => {
        await startFragment(k, { mdl, mapRegisterBase, writeToDevice, offset: 0 });
        return IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
      },
    });
    await k.waitForEvent({ event });
  }

  const data = pattern(bytes);
  const source = await k.allocateBuffer({ length: bytes, pageOffset: 0x10 });
  const target = await k.allocateBuffer({ length: bytes, pageOffset: 0x800 });
  await k.writeBuffer({ mdl: source.mdl, data });
  await transfer(source.mdl, true);
  await transfer(target.mdl, false);
  compare(
    "The buffer read back",
    (await k.readBuffer({ mdl: target.mdl, length: bytes })).data,
    data,
  );
  await k.putDmaAdapter({ adapter });
}
