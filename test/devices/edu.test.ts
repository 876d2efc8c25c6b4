import { FaultKind } from "dmad";
import { describe, expect, test } from "vitest";
import { edu } from "../../client/devices/index.js";
import {
  adapterOf,
  manual,
  pattern,
  registersOf,
  retainedRules,
  rulesOf,
  runUnder,
  SCHEDULERS,
  settle,
} from "./support.js";

const BUFFER = 0x40000;

async function startDma(k, { write }, source, destination, count, command) {
  await write(k, 0x80, source, 8);
  await write(k, 0x88, destination, 8);
  await write(k, 0x90, count);
  return write(k, 0x98, command);
}

describe.each(SCHEDULERS)("under the %s scheduler", (scheduler) => {
  test("it identifies itself, inverts, and computes a factorial that the driver polls for", () =>
    runUnder(scheduler, async (k) => {
      const { read, write } = registersOf((await edu(k)).device);
      return async (k, progress) => {
        expect(await read(k, 0x00)).toBe(0x010000ed);
        await write(k, 0x04, 0x12345678);
        expect(await read(k, 0x04)).toBe(0xedcba987);
        await write(k, 0x08, 12);
        while ((await read(k, 0x20)) & 1) await progress();
        expect(await read(k, 0x08)).toBe(479001600);
      };
    }));

  test("DMA goes to its buffer and back, with an interrupt for each", () =>
    runUnder(scheduler, async (k) => {
      const { device } = await edu(k);
      const registers = registersOf(device);
      const adapter = await adapterOf(k, device, 28);
      const common = await k.allocateCommonBuffer({ adapter, length: 8192 });
      const { mdl, logicalAddress } = common;
      const { event } = await k.createEvent();
      await k.connectInterrupt({
        device,
        irql: 2,
        async serviceRoutine(k) {
          expect(await registers.read(k, 0x24)).toBe(0x100);
          await registers.write(k, 0x64, 0x100);
          await k.setEvent({ event });
        },
      });
      return async (k, progress) => {
        await k.writeBuffer({ mdl, data: pattern(4096) });
        for (const [source, destination, command] of [
          [logicalAddress, BUFFER, 5],
          [BUFFER, logicalAddress + 4096n, 7],
        ]) {
          await k.resetEvent({ event });
          await startDma(k, registers, source, destination, 4096, command);
          await progress();
          await k.waitForEvent({ event });
        }
        const { data } = await k.readBuffer({ mdl, offset: 4096, length: 4096 });
        expect(Buffer.compare(data, pattern(4096))).toBe(0);
        await k.freeCommonBuffer({ ...common, adapter, length: 8192 });
      };
    }));
});

test("the line stays asserted until every cause is acknowledged", async () => {
  const k = await manual();
  const { device } = await edu(k);
  const { read, write } = registersOf(device);
  const seen = [];
  await k.connectInterrupt({
    device,
    async serviceRoutine(k) {
      const causes = await read(k, 0x24);
      seen.push(causes);
      await write(k, 0x64, causes & -causes);
    },
  });
  await write(k, 0x60, 0x30);
  await settle(k);
  await write(k, 0x20, 0x80);
  await write(k, 0x08, 0xffffffff);
  await settle(k);
  expect(seen).toEqual([0x30, 0x20, 0x01]);
  expect(await read(k, 0x08)).toBe(0);
});

test.each([
  [undefined, ["address-beyond-device-width"]],
  [2n ** 64n - 1n, []],
])("with the mask %s, a 64-bit address gives %j", async (dmaMask, rules) => {
  const k = await manual();
  const { device } = await edu(k, { dmaMask });
  const adapter = await adapterOf(k, device, 64);
  const { logicalAddress } = await k.allocateCommonBuffer({ adapter, length: 4096 });
  await startDma(k, registersOf(device), logicalAddress, BUFFER, 16, 1);
  await settle(k);
  expect(await retainedRules(k)).toEqual(rules);
});

test("it names a driver's mistakes", async () => {
  const k = await manual();
  await expect(edu(k, { dmaMask: 0xff00ffff })).rejects.toThrow("dmaMask is 0xff00ffff");
  await expect(edu(k, { dmamask: 2 ** 32 - 1 })).rejects.toThrow('Did you mean "dmaMask"?');
  const { device } = await edu(k);
  const registers = registersOf(device);
  expect(rulesOf(await registers.write(k, 0x04, 1, 8))).toEqual(["bad-register-width"]);
  expect(rulesOf(await registers.write(k, 0x84, 1))).toEqual(["unknown-register"]);
  expect(rulesOf(await startDma(k, registers, 0, BUFFER + 1, 4096, 1))).toEqual([
    "bad-device-command",
  ]);
  await k.injectFault({ fault: { kind: FaultKind.STALL_DEVICE, device } });
  expect(rulesOf(await startDma(k, registers, 0, BUFFER, 4096, 1))).toEqual([]);
  expect(rulesOf(await registers.write(k, 0x90, 1))).toEqual(["device-busy"]);
});
