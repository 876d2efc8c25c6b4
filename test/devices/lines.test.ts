import { DevicePower } from "dmad";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { createModelDevice } from "../../client/devices/index.js";
import { expectResult, resultOf } from "../kernel/support.js";
import { registersOf } from "./support.js";

const [CAUSES, TAKE_ONE, MASK, CLEAR_LATER] = [0, 4, 8, 12];

/** It interrupts while it has causes and is not masked. */
const card = (k, fields = {}) =>
  createModelDevice(k, {
    registerBlocks: [{ length: 16 }],
    state: { causes: 0, masked: false },
    read: ({ state }, { offset }) =>
      offset === TAKE_ONE && state.causes ? state.causes-- : state.causes,
    async write(context, { offset, value }) {
      if (offset === CAUSES) context.state.causes = Number(value);
      else if (offset === MASK) context.state.masked = value !== 0n;
      else await context.queueWork(0);
    },
    work({ state }) {
      state.causes = 0;
    },
    interrupting: ({ causes, masked }) => causes > 0 && !masked,
    ...fields,
  });

const served =
  (routine, { causes = 1, other = false, exclusive = false } = {}) =>
  async (k) => {
    const { device } = await card(k);
    const registers = registersOf(device);
    await k.connectInterrupt({ device, exclusive, serviceRoutine: (k) => routine(k, registers) });
    const threads = { own: (k) => registers.write(k, CAUSES, causes) };
    if (other) threads.other = (k) => k.raiseInterrupt({ device, otherDevice: true });
    return { threads };
  };

const correct = async (k, { read }) => ({ claimed: (await read(k, TAKE_ONE)) > 0 });

describe("a storm", () => {
  test("is a routine that only looks, and takes a few calls", () =>
    expectResult(
      served((k, { read }) => read(k, CAUSES)),
      "interrupt-storm",
      { maxSteps: 30 },
    ));

  test("is a routine that masks the device and unmasks it", () =>
    expectResult(
      served(async (k, { write }) => {
        for (const value of [1, 0]) await write(k, MASK, value);
      }),
      "interrupt-storm",
    ));

  test("is not a routine that takes one of 150 causes in each call", async () => {
    expect(await resultOf(served(correct, { causes: 150 }), { maxSteps: 5000 })).toBe("exhausted");
  });

  test("is not a routine whose acknowledgement takes effect later", () =>
    expectResult(
      served((k, { write }) => write(k, CLEAR_LATER, 0)),
      "exhausted",
    ));

  test("is not a device that interrupts again in each call", async () => {
    const scenario = async (k) => {
      const run = ({ state }) => {
        state.causes = 1;
      };
      const { device } = await card(k, { actions: [{ when: () => true, run, times: 5 }] });
      await k.connectInterrupt({ device, serviceRoutine: (k) => correct(k, registersOf(device)) });
      return { threads: { main() {} } };
    };
    expect(await resultOf(scenario, { reduction: "states" })).toBe("exhausted");
  });
});

describe("on a shared line", () => {
  const claimsAll = async (k, registers) => ({ ...(await correct(k, registers)), claimed: true });

  test("a routine that claims only its own passes", () =>
    expectResult(served(correct, { other: true }), "exhausted"));

  test("one that claims every call fails, unless it has the line to itself", async () => {
    await expectResult(served(claimsAll, { other: true }), "interrupt-wrongly-claimed");
    await expectResult(served(claimsAll, { other: true, exclusive: true }), "exhausted");
  });

  test("one that serves its device and returns FALSE fails", () =>
    expectResult(
      served(async (k, registers) => ({ ...(await correct(k, registers)), claimed: false })),
      "interrupt-disowned",
    ));

  test("one may mask its device while it looks", () =>
    expectResult(
      served(
        async (k, registers) => {
          const mine = (await registers.read(k, CAUSES)) > 0;
          await registers.write(k, MASK, 1);
          if (mine) await registers.read(k, TAKE_ONE);
          await registers.write(k, MASK, 0);
          return { claimed: mine };
        },
        { other: true },
      ),
      "exhausted",
    ));

  test("the profile calls the routine once, at any moment while it is connected", async () => {
    const seen = new Set();
    await explore({ profile: { sharedInterruptLines: true } }, async (k) => {
      const [{ device }, cell] = [await card(k), await k.createCell()];
      const calls = [];
      const serviceRoutine = async (k) => void calls.push((await k.readCell(cell)).value);
      async function main(k) {
        await k.connectInterrupt({ device, serviceRoutine });
        await k.writeCell({ ...cell, value: 1 });
        await k.connectInterrupt({ device });
        await k.writeCell({ ...cell, value: 2 });
      }
      return { threads: { main }, check: () => void seen.add(calls.join()) };
    });
    expect([...seen].sort()).toEqual(["", "0", "1"]);
  });
});

describe("an action", () => {
  async function countsSeen(main) {
    const seen = new Set();
    await explore({}, async (k) => {
      const { device } = await card(k, {
        interrupting: undefined,
        actions: [
          { when: ({ masked }) => !masked, run: ({ state }) => void state.causes++, times: 2 },
        ],
      });
      const registers = registersOf(device);
      return { threads: { main: async (k) => seen.add(await main(k, registers, device)) } };
    });
    return [...seen].sort();
  }

  test("that the set-up has enabled races with the threads, as often as it may", async () => {
    expect(await countsSeen((k, { read }) => read(k, CAUSES))).toEqual([0, 1, 2]);
  });

  test("does not happen while its condition is false", async () => {
    const masked = async (k, { read, write }) => {
      await write(k, MASK, 1);
      await write(k, CAUSES, 0);
      return read(k, CAUSES);
    };
    expect(await countsSeen(masked)).toEqual([0]);
  });

  test("can happen again after D3", async () => {
    const slept = async (k, { read }, device) => {
      for (const power of [DevicePower.D3, DevicePower.D0])
        await k.setDevicePower({ device, power });
      return read(k, CAUSES);
    };
    expect(await countsSeen(slept)).toEqual([0, 1, 2]);
  });
});

test("a passive-level routine, and a holder of its lock, may wait and complete a request", () =>
  expectResult(async (k) => {
    const { device } = await k.createDevice();
    const work = async (k) => {
      await k.delay({ ms: 1 });
      await k.completeIoRequest(await k.createIoRequest());
    };
    await k.connectInterrupt({ device, irql: 0, serviceRoutine: work });
    async function main(k) {
      await k.raiseInterrupt({ device });
      await k.acquireInterruptLock({ device });
      await work(k);
      await k.releaseInterruptLock({ device });
    }
    return { threads: { main } };
  }, "exhausted"));
