import { expect, test } from "vitest";
import { createModelDevice } from "../../client/devices/index.js";
import { machine, manual, registersOf, rulesOf } from "./support.js";

const create = (k, registers, fields = {}) =>
  createModelDevice(k, { registerBlocks: [{ length: 64 }], registers, ...fields });

/** Each step is a write of [offset, value, width], or a read of [offset] or [offset, undefined, width]. */
test.each([
  ["a plain register", { reset: 5 }, [[0], [0, 9], [0]], [5, 9]],
  ["a read-only one", { reset: 5, access: "read-only" }, [[0, 9], [0]], [5]],
  ["a write-only one", { access: "write-only" }, [[0, 9], [0]], [0]],
  ["write-1-to-clear", { reset: 7, access: "write-1-to-clear" }, [[0, 5], [0]], [2]],
  ["read-to-clear", { reset: 7, access: "read-to-clear" }, [[0, 8], [0], [0]], [7, 0]],
  ["a mask", { reset: 0x10, mask: 0x0f }, [[0, 0xe3], [0]], [0x13]],
  ["set and clear", { set: 4, clear: 8 }, [[4, 6], [4, 1], [8, 2], [0], [8]], [5, 5]],
  ["readAndClear", { reset: 7, readAndClear: 4, mask: 6 }, [[0], [4], [0]], [7, 7, 1]],
  [
    "a byte of it",
    { reset: 0x11223344 },
    [[2, 0xaa, 1], [0], [1, undefined, 2]],
    [0x11aa3344, 0xaa33],
  ],
  ["a byte that clears", { reset: 0xffff, access: "write-1-to-clear" }, [[1, 1, 1], [0]], [0xfeff]],
  [
    "8 bytes by halves",
    { width: 8 },
    [
      [4, 1],
      [0, 2],
      [0, undefined, 8],
    ],
    [2 ** 32 + 2],
  ],
])("%s", async (_, register, steps, expected) => {
  const k = await machine();
  const { read, write } = registersOf((await create(k, { it: { offset: 0, ...register } })).device);
  const seen = [];
  for (const [offset, value, width] of steps) {
    if (value === undefined) seen.push(await read(k, offset, width));
    else await write(k, offset, value, width);
  }
  expect(seen).toEqual(expected);
});

test("values are part of the state, and one access can reach two registers", async () => {
  const k = await machine();
  const registers = {
    low: { offset: 0, width: 2 },
    high: {
      offset: 2,
      width: 2,
      written({ state }, value, before) {
        state.log.push([state.low, value, before]);
      },
    },
    last: { offset: 4, read: ({ state }) => Number(state.log.at(-1).join("")) },
  };
  const { device } = await create(k, registers, { state: { log: [] } });
  const { read, write } = registersOf(device);
  for (const value of [0x0002_0001, 0x0004_0003]) await write(k, 0, value);
  expect([await read(k, 0), await read(k, 4)]).toEqual([0x0004_0003, 342]);
  await k.resetDevice({ device });
  expect(await read(k, 0)).toBe(0);
});

test("an access that reaches none goes to the model's own function, or else is a warning", async () => {
  const k = await manual();
  const { device } = await create(k, { it: { offset: 0 } }, { read: (_, { offset }) => offset });
  expect(await k.readRegister({ device, offset: 8 })).toMatchObject({ value: 8n, findings: [] });
  expect(rulesOf(await k.writeRegister({ device, offset: 8 }))).toEqual(["unknown-register"]);
});

test.each([
  [{ a: { offset: 0 }, b: { offset: 4, set: 2 } }, "a and b overlap at 0x2"],
  [{ a: { offset: 0, acess: "read-only" } }, 'Did you mean "access"?'],
  [{ a: { offset: 0, access: "ro" } }, 'has the access "ro"'],
  [{ a: { offset: 0, width: 32 } }, "width of 32"],
  [{ a: { offset: 0, width: 1, reset: 256 } }, "cannot hold its reset value"],
  [{ a: {} }, "undefined for an offset"],
  [{ a: { offset: 62 } }, "does not lie within block 0"],
  [{ busy: { offset: 0 } }, "both a register and a part of the state"],
])("%j is refused", async (registers, message) => {
  await expect(create(await machine(), registers, { state: { busy: 0 } })).rejects.toThrow(message);
});
