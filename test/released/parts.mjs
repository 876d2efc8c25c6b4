// What the frozen scenarios share.
import { DMA_SYNCHRONOUS_CALLBACK } from "dmad";

export const LENGTH = 4096;

/** A bus master, its adapter and one transfer context. */
export async function newRequest(k) {
  const { device } = await k.createDevice();
  const description = {
    version: 3,
    master: true,
    scatterGather: true,
    dmaAddressWidth: 64,
    maximumLength: 4 * LENGTH,
  };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  return anotherRequest(k, { adapter, device });
}

export async function anotherRequest(k, { adapter, device }) {
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  return { adapter, device, transferContext };
}

/** Takes the adapter, so that allocations wait until `freeAdapterChannel`. */
export async function holdAdapter(k, request) {
  const holder = await anotherRequest(k, request);
  await k.allocateAdapterChannelEx({
    ...holder,
    numberOfMapRegisters: 1,
    flags: DMA_SYNCHRONOUS_CALLBACK,
  });
}

/** A counter whose `increment` is not atomic. `is(n)` is a check that no update was lost. */
export async function newCounter(k) {
  const { cell } = await k.createCell({ name: "count" });
  return {
    async increment(k) {
      const { value } = await k.readCell({ cell });
      await k.writeCell({ cell, value: value + 1 });
    },
    is: (count) => async (k) =>
      k.assertThat({
        condition: (await k.readCell({ cell })).value === count,
        message: "an update was lost",
      }),
  };
}
