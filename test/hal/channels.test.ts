import { NtStatus } from "dmad";
import { describe, expect, test } from "vitest";
import {
  bench,
  DEALLOCATE,
  KEEP,
  KEEP_REGISTERS,
  recorder,
  rulesOf,
  SYNC,
} from "../support/hardware.js";

const POOL = { profile: { mapRegisters: 8 } };

async function ask(b, numberOfMapRegisters, executionRoutine?, flags = 0) {
  const request = { ...(await b.request()), numberOfMapRegisters, executionRoutine, flags };
  return b.k.allocateAdapterChannelEx(request);
}

const askLegacy = (b, numberOfMapRegisters, executionRoutine) =>
  b.k.allocateAdapterChannel({ ...b, numberOfMapRegisters, executionRoutine });

describe.each([
  ["AllocateAdapterChannel's routine", (b, action) => askLegacy(b, 3, () => action)],
  ["AllocateAdapterChannelEx's routine", (b, action) => ask(b, 3, () => action)],
  ["a synchronous routine", (b, action) => ask(b, 3, () => action, SYNC)],
  [
    "FreeAdapterObject",
    async (b, action) => b.k.freeAdapterObject({ ...(await b.channel(3)), action }),
  ],
])("the action of %s", (_, run) => {
  test.each([
    ["KeepObject keeps both", KEEP, true, 5],
    ["DeallocateObject frees both", DEALLOCATE, false, 8],
    ["DeallocateObjectKeepRegisters frees the adapter", KEEP_REGISTERS, false, 5],
  ])("%s", async (_, action, held, free) => {
    const b = await bench(POOL);
    await run(b, action);
    await b.settle();
    const { adapters, freeMapRegisters } = await b.k.getStatus();
    expect([adapters[0].owner !== undefined, freeMapRegisters]).toEqual([held, free]);
    await b.clean();
  });
});

describe.each([
  ["AllocateAdapterChannel", askLegacy],
  ["AllocateAdapterChannelEx", ask],
])("%s", (_, allocate) => {
  test("succeeds while it waits, and FreeAdapterChannel lets its routine run once", async () => {
    const b = await bench(POOL);
    await b.channel(1);
    const routine = recorder(DEALLOCATE);
    expect((await allocate(b, 2, routine)).status).toBe(NtStatus.SUCCESS);
    await b.settle();
    expect(routine.calls).toEqual([]);
    await b.k.freeAdapterChannel(b);
    await b.settle();
    expect(routine.calls).toMatchObject([{ device: b.device, numberOfMapRegisters: 2 }]);
    expect(await b.free()).toBe(8);
    await b.clean();
  });

  test("rejects a count over the limit before it queues", async () => {
    const b = await bench();
    await b.channel();
    expect((await allocate(b, 66, recorder())).status).toBe(NtStatus.INSUFFICIENT_RESOURCES);
    expect((await b.k.getStatus()).waitingRequests).toBe(0);
  });

  test("runs its routine at DISPATCH_LEVEL", async () => {
    const b = await bench();
    await allocate(b, 1, async (k) => {
      await k.getDmaAlignment(b);
      return DEALLOCATE;
    });
    await b.settle();
    expect((await b.findings())[0].message).toContain("called at DISPATCH_LEVEL");
  });
});

test("the pool is first in, first out, and FreeMapRegisters moves it on", async () => {
  const b = await bench(POOL);
  const held = await b.registers(6);
  const order = [];
  for (const count of [4, 1]) {
    await ask(await b.another(), count, () => order.push(count) && KEEP_REGISTERS);
  }
  await b.settle();
  expect(order).toEqual([]);
  expect((await ask(b, 1, undefined, SYNC)).status).toBe(NtStatus.INSUFFICIENT_RESOURCES);
  await b.k.freeMapRegisters(held);
  await b.settle();
  expect(order).toEqual([4, 1]);
  await b.clean();
});

test("a synchronous request never queues, and its routine runs before it returns", async () => {
  const b = await bench();
  const routine = recorder(KEEP);
  const { mapRegisterBase } = await ask(b, 1, routine, SYNC);
  expect(routine.calls).toMatchObject([{ mapRegisterBase }]);
  expect((await ask(b, 1, routine, SYNC)).status).toBe(NtStatus.INSUFFICIENT_RESOURCES);
  expect((await b.k.getStatus()).waitingRequests).toBe(0);
  await b.clean();
});

test.each([
  ["no routine, asynchronously", undefined, 0],
  ["an unknown flag", recorder(), 8],
])("AllocateAdapterChannelEx with %s is invalid", async (_, routine, flags) => {
  expect((await ask(await bench(), 1, routine, flags)).status).toBe(NtStatus.INVALID_PARAMETER);
});

test("FreeMapRegisters needs the count and the adapter of the allocation", async () => {
  const b = await bench(POOL);
  const held = await b.registers(3);
  for (const wrong of [{ numberOfMapRegisters: 2 }, { adapter: (await b.another()).adapter }]) {
    const response = await b.k.freeMapRegisters({ ...held, ...wrong });
    expect([rulesOf(response), await b.free()]).toEqual([["mismatched-arguments"], 5]);
  }
});

test("FreeAdapterChannel is only for KeepObject", async () => {
  const b = await bench(POOL);
  await b.registers(3);
  expect(rulesOf(await b.k.freeAdapterChannel(b))).toEqual(["channel-freed-twice"]);
  expect(await b.free()).toBe(5);
});

test("InitializeDmaTransferContext refuses a context in use, and a released one needs none", async () => {
  const b = await bench();
  const held = await b.registers();
  const { k } = b;
  expect((await k.initializeDmaTransferContext(held)).status).toBe(NtStatus.INVALID_PARAMETER);
  await k.freeMapRegisters(held);
  expect((await k.allocateAdapterChannelEx({ ...held, flags: SYNC })).status).toBe(
    NtStatus.SUCCESS,
  );
  await k.freeAdapterChannel(b);
  expect((await k.initializeDmaTransferContext(held)).transferContext).toBe(held.transferContext);
  expect(await b.rules()).toEqual(["context-in-use"]);
});

test("an adapter that cannot bounce may get a NULL base, which maps and is freed as any other", async () => {
  const b = await bench({ profile: { mapRegisters: 8, nullMapRegisterBase: true } });
  const narrow = await b.another({ description: { dmaAddressWidth: 32 } });
  expect((await narrow.registers(8)).mapRegisterBase).not.toBe(0n);
  const held = await b.registers(20);
  expect(held.mapRegisterBase).toBe(0n);
  const mapped = await b.map(held, await b.buffer(80_000));
  expect(mapped.length).toBe(80_000);
  await b.k.flushAdapterBuffersEx(mapped);
  await b.k.freeMapRegisters(held);
  await b.clean();
  const elsewhere = await b.k.freeMapRegisters({ ...held, adapter: narrow.adapter });
  expect(rulesOf(elsewhere)).toEqual(["invalid-handle"]);
});
