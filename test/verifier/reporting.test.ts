import { Code, Scheduler } from "dmad";
import { embed } from "dmad/testing";
import { describe, expect, test } from "vitest";
import {
  BOUNCED,
  bench,
  DEALLOCATE,
  IOMMU,
  KEEP_REGISTERS,
  PAGE,
  recorder,
  rulesOf,
} from "../support/hardware.js";

const HALTING = { profile: { haltOnError: true, iommu: true } };
const runWild = (b) => b.k.startTransfer({ ...b, elements: [{ address: PAGE, length: 1 }] });

test("a finding comes back on its call, names the earlier one, and stays on the machine", async () => {
  const b = await bench();
  const mapped = await b.map(await b.registers(4), await b.buffer(3 * PAGE));
  const { sequence } = await b.k.getStatus();
  const { findings } = await b.k.freeMapRegisters(mapped);
  expect(findings).toMatchObject([
    {
      sequence: sequence + 1n,
      related: [{ name: "MapTransferEx", sequence }],
      message: `FreeMapRegisters at #${sequence + 1n}: 3 of 4 registers are still mapped (MapTransferEx at #${sequence}). Call FlushAdapterBuffersEx first.`,
    },
  ]);
  expect([await b.findings(), await b.free()]).toEqual([findings, 1020]);
});

test("an error rejects the call unless the caller opts out, and a warning never does", async () => {
  const b = await bench(BOUNCED);
  const strict = { allowFindings: false };
  await expect(b.k.putDmaAdapter({}, strict)).rejects.toMatchObject({ code: Code.FINDING });
  const response = await b.k.readBuffer(await b.list(await b.buffer()), strict);
  expect(rulesOf(response)).toEqual(["read-before-flush"]);
});

test("a device step's finding reaches every agent", async () => {
  const b = await bench({ profile: { ...IOMMU.profile, scheduler: Scheduler.FREE } });
  let onFinding = (_) => {};
  const heard = new Promise((resolve) => {
    onFinding = resolve;
  });
  const bystander = await b.k.attach({ allowFindings: true, onFinding });
  await runWild(b);
  expect(await heard).toMatchObject({ subcode: 0x26 });
  await bystander.close();
  expect(b.heard).toEqual([await heard]);
});

test("a device step's finding fails an agent that did not opt out", async () => {
  const k = await embed(IOMMU);
  await runWild({ k, ...(await k.createDevice()) });
  await expect(k.awaitHandle({ name: "never" })).rejects.toThrow("iommu-fault");
  await expect(k.close()).rejects.toThrow("iommu-fault");
});

test.each([
  [
    "DeallocateObject while mapped",
    DEALLOCATE,
    "registers-freed-while-mapped",
    (b, k, args) => b.buffer().then((buffer) => k.mapTransfer({ ...args, ...buffer })),
  ],
  [
    "DeallocateObject after FreeMapRegisters",
    DEALLOCATE,
    "registers-freed-twice",
    (_, k, args) => k.freeMapRegisters(args),
  ],
  [
    "anything but KeepObject after FreeAdapterChannel",
    KEEP_REGISTERS,
    "channel-freed-twice",
    (_, k, args) => k.freeAdapterChannel(args),
  ],
])("a routine that returns %s tells its agent", async (_, action, rule, work) => {
  const b = await bench();
  const executionRoutine = (k, args) => work(b, k, args).then(() => action);
  await b.k.allocateAdapterChannel({ ...b, numberOfMapRegisters: 1, executionRoutine });
  await b.settle();
  expect([b.heard.map((finding) => finding.rule), await b.free()]).toEqual([[rule], 1024]);
});

describe("a profile that halts", () => {
  const halted = {
    code: Code.FAILED_PRECONDITION,
    message: expect.stringContaining("0xE6, subcode 0x"),
  };

  test("answers the guilty call, then fails the waiting and later ones, and takes no step", async () => {
    const b = await bench(HALTING);
    await b.k.queueDpc({ deferredRoutine: recorder() });
    const waiting = b.k.thread().awaitHandle({ name: "never" });
    const failed = expect(waiting).rejects.toMatchObject(halted);
    expect(rulesOf(await b.k.putDmaAdapter())).toEqual(["null-adapter"]);
    await failed;
    await expect(b.k.createDevice()).rejects.toMatchObject(halted);
    expect((await b.k.listSteps()).steps).toEqual([]);
    expect((await b.k.getStatus()).halted).toContain("PutDmaAdapter at #");
  });

  test("halts at a device's fault too", async () => {
    const b = await bench(HALTING);
    await runWild(b);
    await b.step();
    await expect(b.k.createDevice()).rejects.toMatchObject(halted);
  });

  test("goes on after a warning", async () => {
    const b = await bench(HALTING);
    await b.k.freeAdapterObject({ ...b, action: KEEP_REGISTERS });
    expect([await b.rules(), (await b.k.getStatus()).halted]).toEqual([["adapter-not-held"], ""]);
  });
});
