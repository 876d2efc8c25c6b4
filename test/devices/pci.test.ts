import { DevicePower, InterruptKind } from "dmad";
import { describe, expect, test } from "vitest";
import { createModelDevice, edu } from "../../client/devices/index.js";
import { drain, machine, manual, registersOf, rulesOf, settle } from "./support.js";

const TABLE = 0x100;
const EVERYTHING = {
  power: true,
  msiMessages: 32,
  msiX: { entries: 4, tableOffset: TABLE },
  express: true,
  vendor: [Uint8Array.of(7, 8)],
  extended: [
    { id: 3, version: 1, data: Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8) },
    { id: 0xb, version: 1 },
  ],
};

/** A write at 0 sends that message, and one at 4 is kept. A read elsewhere gives its offset. */
const card = (k, fields = {}) =>
  createModelDevice(k, {
    registerBlocks: [{ length: 0x1000 }],
    capabilities: EVERYTHING,
    state: { kept: 0 },
    read: ({ state }, { offset }) => (offset === 4 ? state.kept : offset),
    async write(context, { offset, value }) {
      if (offset === 0) await context.sendMessage(Number(value));
      else context.state.kept = Number(value);
    },
    ...fields,
  });

const configOf = async (k, device) =>
  Buffer.from((await k.readPciConfig({ device, length: 4096 })).data);

/** The offset of each capability, by id, as a driver walks the list. */
function capabilitiesIn(config) {
  const found = new Map();
  for (let at = config[0x34]; at !== 0; at = config[at + 1]) found.set(config[at], at);
  return found;
}

describe("configuration space", () => {
  test("lists the capabilities", async () => {
    const k = await machine();
    const config = await configOf(k, (await card(k)).device);
    const at = capabilitiesIn(config);
    expect(config[6] & 0x10).toBe(0x10);
    expect([...at.keys()]).toEqual([0x01, 0x05, 0x11, 0x10, 0x09]);
    expect(config.readUInt16LE(at.get(0x05) + 2)).toBe(0x8a);
    expect([2, 4, 8].map((field) => config.readUInt16LE(at.get(0x11) + field))).toEqual([
      3, 0x100, 0x140,
    ]);
    expect([...config.subarray(at.get(0x09) + 2, at.get(0x09) + 5)]).toEqual([5, 7, 8]);
    expect([0x100, 0x104, 0x10c].map((at) => config.readUInt32LE(at))).toEqual([
      0x10c1_0003, 0x0403_0201, 0x0001_000b,
    ]);
  });

  test("a block of 8 GiB has a 64-bit BAR that can be sized, and is reached to its end", async () => {
    const k = await machine();
    const registerBlocks = [{ length: 0x1000 }, { length: 2 ** 33, prefetchable: true, bar: 2 }];
    const { device } = await card(k, { registerBlocks });
    const [, block] = (await k.getDeviceResources({ device })).blocks;
    expect(block).toMatchObject({ length: 0, lengthHigh: 2, bar: 2, prefetchable: true });
    expect((await configOf(k, device)).readBigUInt64LE(0x18)).toBe(block.address | 0xcn);
    await k.writePciConfig({ device, offset: 0x18, data: new Uint8Array(8).fill(0xff) });
    expect((await configOf(k, device)).readBigUInt64LE(0x18)).toBe(0xffff_fffe_0000_000cn);
    const last = { device, block: 1, offset: 2 ** 32 - 8, offsetHigh: 1, width: 8 };
    expect((await k.readRegister(last)).value).toBe(2n ** 33n - 8n);
  });

  test.each([
    [{ registerBlocks: [{ length: 2 ** 41 }] }, "from 1 to 1099511627776"],
    [{ registerBlocks: [{ length: 4096, bar: 5, wide: true }] }, "needs BAR 6"],
    [
      {
        registerBlocks: [
          { length: 4096, wide: true },
          { length: 4, bar: 1 },
        ],
      },
      "2 is the next free",
    ],
    [{ registerBlocks: [{ length: 4, port: true, wide: true }] }, "has ports"],
    [{ capabilities: { msiMessages: 3 } }, "must be 1, 2, 4"],
    [{ capabilities: { msiX: { entries: 1, block: 1 } } }, "no block of memory"],
    [{ capabilities: { msiX: { entries: 256 } } }, "end at 4128"],
    [{ capabilities: { msiX: { entries: 2, pendingOffset: 16 } } }, "overlap"],
    [{ capabilities: { vendor: [new Uint8Array(190)] } }, "do not fit"],
    [{ capabilities: { extended: [{ id: 1 }] } }, "needs capabilities.express"],
  ])("%j is refused", async (fields, message) => {
    await expect(card(await machine(), fields)).rejects.toThrow(message);
  });
});

describe("messages", () => {
  async function connected(assignment, make = card) {
    const k = await manual();
    const { device } = await make(k);
    await k.assignInterrupts({ device, ...assignment });
    const { messages } = (await k.getDeviceResources({ device })).interrupt;
    const served = [];
    const serviceRoutine = (_, { message }) => void served.push(message);
    for (let message = 0; message < messages; message++)
      await k.connectInterrupt({ device, message, serviceRoutine });
    const { read, write } = registersOf(device);
    const after = async (offset, value) => {
      await write(k, offset, value);
      await settle(k);
      return served.splice(0);
    };
    return { k, device, messages, read, after, served };
  }

  test.each([
    ["MSI", 0, 16, [1, 2, 3]],
    ["MSI", 3, 2, [1, 0, 1]],
    ["MSI_X", 0, 4, [1, 2, 3]],
    ["MSI_X", 3, 3, [1, 2, 0]],
    ["MSI_X", 1, 1, [0, 0, 0]],
  ])(
    "%s limited to %i has %i, and the vectors 1 to 3 arrive as %j",
    async (kind, limit, granted, arrivals) => {
      const { messages, after } = await connected({ kind: InterruptKind[kind], messages: limit });
      expect(messages).toBe(granted);
      expect([await after(0, 1), await after(0, 2), await after(0, 3)].flat()).toEqual(arrivals);
    },
  );

  test("a masked entry waits in the pending bits", async () => {
    const { k, read, after } = await connected({ kind: InterruptKind.MSI_X });
    const control = TABLE + 2 * 16 + 12;
    await after(control, 1);
    expect(await after(0, 2)).toEqual([]);
    expect(await read(k, TABLE + 64)).toBe(4);
    expect(await after(control, 0)).toEqual([2]);
    expect(await read(k, TABLE + 64)).toBe(0);
  });

  test("the function's mask holds them back, and without bus mastering they are lost", async () => {
    const { k, device, after } = await connected({ kind: InterruptKind.MSI_X });
    const poke = (offset, byte) => k.writePciConfig({ device, offset, data: Uint8Array.of(byte) });
    const control = capabilitiesIn(await configOf(k, device)).get(0x11) + 3;
    await poke(control, 0xc0);
    expect(await after(0, 1)).toEqual([]);
    await poke(control, 0x80);
    expect(await after(4, 0)).toEqual([1]);
    await poke(4, 3);
    expect(await after(0, 1)).toEqual([]);
  });

  test("the lock of one does not keep another out", async () => {
    const { k, device, after } = await connected({ kind: InterruptKind.MSI });
    await k.acquireInterruptLock({ device, message: 1 });
    expect([await after(0, 1), await after(0, 2)]).toEqual([[], [2]]);
    await k.releaseInterruptLock({ device, message: 1 });
    expect(await after(4, 0)).toEqual([1]);
  });

  test("edu sends its one for each cause, and its line is silent", async () => {
    const { after } = await connected({ kind: InterruptKind.MSI }, edu);
    expect([await after(0x60, 1), await after(0x60, 2), await after(0x64, 1)]).toEqual([
      [0],
      [0],
      [],
    ]);
  });

  test("only what the device has and was granted can be used", async () => {
    const { k, device } = await connected({ kind: InterruptKind.MSI }, edu);
    await expect(k.acquireInterruptLock({ device, message: 1 })).rejects.toThrow("no message 1");
    const line = { device, kind: InterruptKind.LINE };
    expect(rulesOf(await k.assignInterrupts(line))).toEqual(["freed-while-in-use"]);
    await k.connectInterrupt({ device });
    await expect(k.assignInterrupts({ device, kind: InterruptKind.MSI_X })).rejects.toThrow(
      "no MSI-X",
    );
  });
});

describe("power", () => {
  test.each([
    [DevicePower.D3, false, 0],
    [DevicePower.D3, true, 7],
    [DevicePower.D1, false, 7],
  ])(
    "after state %i, with keepsStateInD3 %s, a register has %i",
    async (power, keepsStateInD3, left) => {
      const k = await manual();
      const { device } = await card(k, { keepsStateInD3 });
      const { read, write } = registersOf(device);
      await write(k, 4, 7);
      await k.setDevicePower({ device, power });
      const asleep = await k.readRegister({ device, offset: 4 });
      expect([asleep.value, ...rulesOf(asleep)]).toEqual([
        0xffff_ffffn,
        "register-access-powered-down",
      ]);
      await k.setDevicePower({ device, power: DevicePower.D0 });
      expect(await read(k, 4)).toBe(left);
    },
  );

  test("a model hears of each change, also one made through the capability, and of a reset", async () => {
    const k = await machine();
    const heard = [];
    const { device } = await card(k, {
      powerChanged({ state }, { power, earlier }) {
        heard.push([DevicePower[power], earlier.kept, state.kept]);
        state.kept = earlier.kept + 1;
      },
      wasReset: ({ state }, { earlier }) => void heard.push(["reset", earlier.kept, state.kept]),
    });
    await k.writeRegister({ device, offset: 4, value: 7 });
    await k.writePciConfig({ device, offset: 0x44, data: Uint8Array.of(3) });
    expect((await configOf(k, device))[0x44]).toBe(3);
    for (const _ of "ab") await k.setDevicePower({ device, power: DevicePower.D0 });
    await k.resetDevice({ device });
    await drain();
    expect(heard).toEqual([
      ["D3", 7, 0],
      ["D0", 8, 8],
      ["reset", 9, 0],
    ]);
  });
});
