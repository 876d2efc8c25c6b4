// Races that the generated programs of test/explorer/ do not reach. Each has two outcomes, and a
// reduction that takes its calls to commute shows only one.
import { FaultKind, NtStatus } from "dmad";
import { describe, expect, test } from "vitest";
import { Footprint } from "../../server/base/footprint.js";
import { reportOf } from "../explorer/programs.js";
import { hold, newAdapter, newContext } from "../support/allocation.js";
import { KEEP, SYNC } from "../support/hardware.js";

describe.each(["none", "dpor", "states"])("with reduction %s", (reduction) => {
  /** The scenarios do not clean up, so the search goes on past their leaks. */
  async function outcomesOf(scenario, profile = {}) {
    const outcomes = new Set();
    await reportOf({ reduction, profile, keepGoing: true }, (k) => scenario(k, outcomes));
    return outcomes;
  }

  test("either of two waiters gets the registers that a later fault leaves", async () => {
    async function scenario(k, outcomes) {
      async function waiterBehindHolder() {
        const target = await newAdapter(k);
        await hold(k, target, 2);
        const request = { ...(await newContext(k, target)), numberOfMapRegisters: 6 };
        await k.allocateAdapterChannelEx({ ...request, executionRoutine: () => KEEP });
        return request;
      }
      const [first, second] = [await waiterBehindHolder(), await waiterBehindHolder()];
      await k.injectFault({ fault: { kind: FaultKind.WITHHOLD_REGISTERS, amount: 8 } });
      const { event } = await k.createEvent();
      async function a(k) {
        await k.freeAdapterChannel(first);
        await k.setEvent({ event });
      }
      async function b(k) {
        await k.freeAdapterChannel(second);
        await k.waitForEvent({ event });
        outcomes.add((await k.cancelAdapterChannel(first)).cancelled);
      }
      return { threads: { a, b } };
    }
    expect(await outcomesOf(scenario, { mapRegisters: 16 })).toEqual(new Set([true, false]));
  });

  test("KMDF clears a cancelled transfer's mark before or after the next mapping", async () => {
    async function scenario(k, outcomes) {
      const request = await newContext(k, await newAdapter(k, { master: false }));
      const { mdl } = await k.allocateBuffer({ length: 8 });
      const asked = { ...request, numberOfMapRegisters: 1, flags: SYNC };
      const { mapRegisterBase } = await k.allocateAdapterChannelEx(asked);
      await k.cancelMappedTransfer(request);
      const initialize = (k) =>
        k.initializeDmaTransferContext({ ...request, caller: { framework: true } });
      async function map(k) {
        const { status } = await k.mapTransferEx({ ...request, mapRegisterBase, mdl, length: 8 });
        outcomes.add(status);
      }
      return { threads: { initialize, map } };
    }
    expect(await outcomesOf(scenario)).toEqual(new Set([NtStatus.SUCCESS, NtStatus.CANCELLED]));
  });
});

test("a footprint of many keys lists each once, and conflicts on the first and the last", () => {
  const large = new Footprint();
  for (let key = 0; key < 2000; key++) large.write(key % 1000);
  expect(large.writes).toHaveLength(1000);
  const conflicts = [0, 999, 1000].map((key) => {
    const small = new Footprint();
    small.read(key);
    return small.conflictsWith(large);
  });
  expect(conflicts).toEqual([true, true, false]);
});
