import { describe, expect, test } from "vitest";
import { add, alone, DPOR, expectResult, newCell, read, resultOf } from "./support.js";

/** `driver` gets a device with one interrupt on its way, and a cell. */
const withInterrupt = (driver) => async (k) => {
  const [{ device }, cell] = [await k.createDevice(), await newCell(k)];
  const { serviceRoutine, main, check } = driver({ device, cell });
  await k.connectInterrupt({ device, serviceRoutine });
  return { threads: { main, hardware: (k) => k.raiseInterrupt({ device }) }, check };
};

test("a DPC and a service routine share a word under the interrupt lock", async () => {
  const shares = (locks) =>
    withInterrupt(({ device, cell }) => {
      const increment = async (k) => k.writeCell({ cell, value: (await read(k, cell)) + 1 });
      async function deferredRoutine(k) {
        if (locks) await k.acquireInterruptLock({ device });
        await increment(k);
        if (locks) await k.releaseInterruptLock({ device });
      }
      return {
        serviceRoutine: increment,
        main: (k) => k.queueDpc({ deferredRoutine }),
        check: async (k) => k.assertThat({ condition: (await read(k, cell)) === 2 }),
      };
    });
  expect(await resultOf(shares(true), DPOR)).toBe("exhausted");
  await expectResult(shares(false), "assertion-failed");
});

describe("disconnecting", () => {
  test("waits for a running service routine, so what that reads can be freed", async () => {
    const frees = (disconnects) =>
      withInterrupt(({ device, cell }) => ({
        serviceRoutine: (k) => read(k, cell),
        async main(k) {
          if (disconnects) await k.connectInterrupt({ device });
          await k.freeKernelObject({ handle: cell });
        },
      }));
    await expectResult(frees(true), "exhausted");
    await expectResult(frees(false), "use-after-free");
  });

  test("keeps a new routine from overlapping the old one", () =>
    expectResult(
      withInterrupt(({ device, cell }) => {
        async function serviceRoutine(k) {
          await k.assertThat({ condition: (await add(k, cell)) === 1 });
          await add(k, cell, -1);
        }
        async function main(k) {
          await k.connectInterrupt({ device, serviceRoutine });
          await k.raiseInterrupt({ device });
        }
        return { serviceRoutine, main };
      }),
      "exhausted",
    ));

  const connected = (then) =>
    alone(async (k) => {
      const { device } = await k.createDevice();
      await k.connectInterrupt({ device, serviceRoutine: () => {} });
      for (const call of then) await k[call]({ device });
    });

  test.each([
    [["deleteDevice"], "freed-while-in-use"],
    [["connectInterrupt", "deleteDevice"], "exhausted"],
    [["connectInterrupt", "acquireInterruptLock"], "use-after-free"],
    [["acquireInterruptLock", "connectInterrupt"], "kernel-call-at-high-irql"],
    [["acquireInterruptLock", "acquireInterruptLock"], "lock-acquired-twice"],
    [["acquireInterruptLock"], "ended-with-lock-held"],
    [["releaseInterruptLock"], "lock-not-held"],
  ])("with a routine connected, %j gives %s", (calls, result) =>
    expectResult(connected(calls), result),
  );
});

test("a service routine holds the interrupt lock, and can neither take nor release it", async () => {
  const calls = (call) =>
    withInterrupt(({ device }) => ({ serviceRoutine: (k) => k[call]({ device }), main() {} }));
  await expectResult(calls("acquireInterruptLock"), "lock-acquired-twice");
  await expectResult(calls("releaseInterruptLock"), "lock-not-held");
});

describe("a level-triggered line", () => {
  const asserts = (serviceRoutine) => async (k) => {
    const { device } = await k.createDevice();
    const { dpc } = await k.createDpc({ deferredRoutine: (k) => k.setInterruptLine({ device }) });
    await k.connectInterrupt({ device, serviceRoutine: (k) => serviceRoutine(k, { device, dpc }) });
    return { threads: { hardware: (k) => k.setInterruptLine({ device, asserted: true }) } };
  };

  test("that the routine acknowledges is quiet", () =>
    expectResult(
      asserts((k, { device }) => k.setInterruptLine({ device })),
      "exhausted",
    ));

  test("that nobody acknowledges is a storm", () =>
    expectResult(
      asserts(() => {}),
      "interrupt-storm",
    ));

  test("that only the DPC acknowledges is a storm too", () =>
    expectResult(
      asserts((k, { dpc }) => k.queueDpc({ dpc })),
      "interrupt-storm",
    ));
});
