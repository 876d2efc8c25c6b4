import { FaultKind } from "dmad";
import { expect, test } from "vitest";
import { plx9656 } from "../../client/devices/index.js";
import {
  adapterOf,
  manual,
  pattern,
  registersOf,
  retainedRules,
  runUnder,
  SCHEDULERS,
  settle,
  stepNames,
  withList,
} from "./support.js";

const [INTCSR, CONTROL, CSR] = [0x68, 0x6c, 0xa8];
const MODE = [0x80, 0x94];
const [CHAINED, INTERRUPTS, CLEAR_COUNT] = [1 << 9, (1 << 10) | (1 << 17), 1 << 16];
const [ENABLE, START, ABORT, CLEAR, DONE] = [1, 2, 4, 8, 16];

async function board(k, options?) {
  const { device } = await plx9656(k, options);
  const { read, write } = registersOf(device);
  const adapter = await adapterOf(k, device, 64);
  const table = await k.allocateCommonBufferEx({
    adapter,
    length: 4096,
    maximumAddress: 2 ** 32 - 1,
  });
  const base = Number(table.logicalAddress);
  const set = async (k, offset, bits) => write(k, offset, ((await read(k, offset)) | bits) >>> 0);

  /** Channel 0 moves to the board, and channel 1 from it. */
  async function startChain(k, channel, elements) {
    const data = Buffer.alloc(32 * elements.length);
    let local = 0;
    elements.forEach(({ address, length }, at) => {
      const flags = 1 + (at === elements.length - 1 ? 2 : 0) + 8 * channel;
      const words = [
        address % 2n ** 32n,
        local,
        length,
        base + 32 * (at + 1) + flags,
        address >> 32n,
      ];
      for (const [index, word] of words.entries())
        data.writeUInt32LE(Number(word), 32 * at + 4 * index);
      local += length;
    });
    await k.writeBuffer({ mdl: table.mdl, data });
    await set(k, MODE[channel], CHAINED | INTERRUPTS | (channel ? CLEAR_COUNT : 0));
    await set(k, INTCSR, 1 << (18 + channel));
    await write(k, MODE[channel] + 16, base + 1);
    await write(k, CSR + channel, ENABLE | START, 1);
  }

  async function sizes(k, count) {
    const { data } = await k.readBuffer({ mdl: table.mdl, length: 32 * count });
    return Array.from({ length: count }, (_, at) => Buffer.from(data).readUInt32LE(32 * at + 8));
  }
  return { device, adapter, table, base, read, write, set, startChain, sizes };
}

test.each(SCHEDULERS)("20 KiB go there and back under the %s scheduler", (scheduler) =>
  runUnder(scheduler, async (k) => {
    const { device, adapter, table, read, write, startChain, sizes } = await board(k);
    const length = 20 * 1024;
    const { event } = await k.createEvent();
    await k.connectInterrupt({
      device,
      irql: 2,
      async serviceRoutine(k) {
        const channel = (await read(k, INTCSR)) & (1 << 21) ? 0 : 1;
        await write(k, CSR + channel, (await read(k, CSR + channel, 1)) | CLEAR, 1);
        await k.setEvent({ event });
      },
    });
    const buffers = [await k.allocateBuffer({ length }), await k.allocateBuffer({ length })];
    await k.writeBuffer({ mdl: buffers[0].mdl, data: pattern(length) });
    return async (k, progress) => {
      for (const [channel, { mdl }] of buffers.entries()) {
        const request = { device, adapter, mdl, length, writeToDevice: channel === 0 };
        await withList(k, request, async (elements) => {
          expect(elements.length).toBeGreaterThan(1);
          await k.resetEvent({ event });
          await startChain(k, channel, elements);
          await progress();
          await k.waitForEvent({ event });
          const left = elements.map(({ length }) => (channel ? 0 : length));
          expect(await sizes(k, elements.length)).toEqual(left);
        });
      }
      const { data } = await k.readBuffer({ mdl: buffers[1].mdl, length });
      expect(Buffer.compare(data, pattern(length))).toBe(0);
      await k.freeCommonBuffer({ ...table, adapter, length: 4096 });
    };
  }),
);

/** Channel 1 is started on three blocks of 100 bytes, above 4 GiB. */
async function reading(options?) {
  const k = await manual();
  const b = await board(k, options);
  const { logicalAddress } = await k.allocateCommonBuffer({ adapter: b.adapter, length: 300 });
  const elements = [0n, 100n, 200n].map((at) => ({ address: logicalAddress + at, length: 100 }));
  await b.startChain(k, 1, elements);
  const interrupting = async () =>
    (await k.readPciConfig({ ...b, offset: 6, length: 1 })).data[0] > 0;
  return { k, interrupting, ...b };
}

test("its resources are the registers and then the SRAM, which block mode fills", async () => {
  const k = await manual();
  const { device, table, base, read, write } = await board(k);
  const { blocks } = await k.getDeviceResources({ device });
  expect(blocks.filter(({ port }) => !port).map(({ length }) => length)).toEqual([0x200, 0x20000]);
  await k.writeBuffer({ mdl: table.mdl, data: Uint8Array.of(1, 2, 3, 4) });
  for (const [at, word] of [base, 0x1fffc, 4, 0].entries()) await write(k, 0x84 + 4 * at, word);
  await registersOf(device, 1).write(k, CSR, ENABLE | START, 1);
  expect(await read(k, CSR, 1)).toBe(ENABLE);
  await settle(k);
  expect(await read(k, CSR, 1)).toBe(ENABLE | DONE);
  expect(await registersOf(device, 2).read(k, 0x1fffc)).toBe(0x04030201);

  await write(k, 0x8c, 5);
  await write(k, CSR, ENABLE | START, 1);
  await settle(k);
  expect(await retainedRules(k)).toEqual(["bad-device-command"]);
});

test("a channel pauses and resumes, and its interrupt can be masked and cleared", async () => {
  const { k, read, write, set, interrupting } = await reading();
  await write(k, CSR + 1, 0, 1);
  expect(await stepNames(k)).toEqual([]);
  await write(k, CSR + 1, ENABLE, 1);
  await write(k, INTCSR, (await read(k, INTCSR)) & ~0x100);
  await settle(k);
  expect(await interrupting()).toBe(false);
  await set(k, INTCSR, 0x100);
  expect(await interrupting()).toBe(true);
  await write(k, CSR + 1, CLEAR, 1);
  expect(await interrupting()).toBe(false);
});

test("an abort ends a channel with an interrupt, and a reset ends it with none", async () => {
  const aborted = await reading();
  await aborted.write(aborted.k, CSR + 1, ABORT, 1);
  const reset = await reading();
  await reset.set(reset.k, CONTROL, 1 << 30);
  for (const { k, read, sizes } of [aborted, reset]) {
    await settle(k);
    expect([await read(k, CSR + 1, 1), await sizes(k, 3)]).toEqual([DONE, [100, 100, 100]]);
  }
  expect([await aborted.interrupting(), await reset.interrupting()]).toEqual([true, false]);
});

test.each([
  ["SHORT_TRANSFER", 130, [0, 70, 100], 0],
  ["SHORT_TRANSFER", 0, [50, 100, 100], 0],
  ["DMA_ERROR", 0, [100, 100, 100], 1 << 14],
])("%s of %d bytes leaves %j", async (kind, amount, left, abortBit) => {
  const { k, device, read, sizes, interrupting } = await reading();
  await k.injectFault({ fault: { kind: FaultKind[kind], device, amount } });
  await settle(k);
  expect(await sizes(k, 3)).toEqual(left);
  expect([(await read(k, INTCSR)) & (1 << 14), await interrupting()]).toEqual([abortBit, true]);
});

test("without DAC chain load, the upper half of a descriptor's address is lost", async () => {
  const { k } = await reading({ dacChainLoad: false });
  await settle(k);
  expect(await retainedRules(k)).toEqual(["access-outside-memory"]);
});

test("a mode that is not modelled says so", async () => {
  const { k, set } = await reading();
  await set(k, MODE[1], 1 << 12);
  await settle(k);
  expect(await retainedRules(k)).toEqual(["device-feature-not-modelled"]);
});

test("a misspelt option is refused", async () => {
  await expect(plx9656(await manual(), { dacChainload: false })).rejects.toThrow('"dacChainLoad"?');
});
