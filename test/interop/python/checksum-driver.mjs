// A driver for checksum_device.py.
const [ADDRESS, LENGTH, SUM, STATUS] = [0, 8, 16, 24];

export async function load(k) {
  const { handle: device } = await k.awaitHandle({ name: "checksum" });
  const read = async (k, offset) => (await k.readRegister({ device, offset, width: 8 })).value;
  const write = (k, offset, value) => k.writeRegister({ device, offset, width: 8, value });
  const description = { version: 3, master: true, dmaAddressWidth: 64, maximumLength: 4096 };
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const { event } = await k.createEvent();
  await k.connectInterrupt({
    device,
    irql: 2,
    async serviceRoutine(k) {
      await write(k, STATUS, 0);
      await k.setEvent({ event });
    },
  });
  return async (k, { waits }) => {
    const common = await k.allocateCommonBuffer({ adapter, length: 3 });
    await k.writeBuffer({ mdl: common.mdl, data: Uint8Array.of(200, 100, 7) });
    await write(k, ADDRESS, common.logicalAddress);
    await write(k, LENGTH, 3);
    if (waits) await k.waitForEvent({ event });
    const sum = await read(k, SUM);
    await k.assertThat({ condition: sum === 307n, message: `The sum is ${sum}.` });
    await k.waitForEvent({ event });
    await k.freeCommonBuffer({ ...common, adapter, length: 3 });
    return sum;
  };
}

const scenario = (options) => async (k) => {
  const add = await load(k);
  return { threads: { driver: (k) => add(k, options) } };
};

export const correct = scenario({ waits: true });
export const hasty = scenario({ waits: false });
