import { DeviceState, NtStatus, PageLayout } from "dmad";
import { describe, expect, test } from "vitest";
import {
  BOUNCED,
  bench,
  filled,
  IOMMU,
  LAST_ADDRESS,
  namedBy,
  PAGE,
  recorder,
  rulesOf,
} from "../support/hardware.js";

/** A transfer of 100 bytes to the device, which takes three steps. */
async function started(options = {}) {
  const b = await bench({ ...options, device: { bytesPerStep: 40 } });
  const serviceRoutine = recorder();
  await b.k.connectInterrupt({ ...b, serviceRoutine });
  const buffer = await b.buffer(100);
  await b.fill(buffer, 9);
  const list = await b.list(buffer, { writeToDevice: true });
  await b.k.startTransfer({ ...list, storageOffset: 2 ** 40 });
  const stored = async () =>
    (await b.k.readDeviceStorage({ ...b, offset: 2 ** 40, length: 100 })).data;
  return { ...b, list, stored, interrupts: serviceRoutine.calls };
}

describe("a bus master", () => {
  test("moves data in steps, then interrupts", async () => {
    const b = await started();
    for (const bytesTransferred of [0n, 40n, 80n]) {
      expect(await b.k.getDeviceState(b)).toMatchObject({
        state: DeviceState.RUNNING,
        bytesTransferred,
      });
      await b.step();
    }
    expect([await b.stored(), b.interrupts]).toEqual([filled(100, 9), []]);
    await b.step();
    expect(b.interrupts).toMatchObject([{ state: DeviceState.COMPLETE, bytesTransferred: 100n }]);
    await b.clean();
  });

  test("stops where it stands, with no interrupt", async () => {
    const b = await started();
    await b.step();
    expect(await b.k.stopDevice(b)).toMatchObject({ wasRunning: true, bytesTransferred: 40n });
    await b.k.putScatterGatherList(b.list);
    await b.settle();
    expect([(await b.stored()).indexOf(0), b.interrupts]).toEqual([40, []]);
    await b.clean();
  });

  test.each([
    ["stopDevice", 1, DeviceState.COMPLETE],
    ["resetDevice", 0, DeviceState.IDLE],
  ])("%s leaves %i of a raised interrupt, and the storage", async (name, interrupts, state) => {
    const b = await started();
    for (let steps = 0; steps < 3; steps++) await b.step();
    await b.k[name](b);
    await b.settle();
    expect(b.interrupts).toHaveLength(interrupts);
    expect([(await b.k.getDeviceState(b)).state, await b.stored()]).toEqual([
      state,
      filled(100, 9),
    ]);
  });

  test("keeps an interrupt pending until a routine is connected", async () => {
    const b = await bench();
    const serviceRoutine = recorder();
    await b.k.raiseInterrupt(b);
    await b.k.connectInterrupt({ ...b, serviceRoutine });
    await b.settle();
    expect(serviceRoutine.calls).toMatchObject([{ device: b.device }]);
  });

  test.each([
    [{}, 0n, "access-outside-memory"],
    [{}, LAST_ADDRESS, "access-outside-memory"],
    [IOMMU, LAST_ADDRESS, "iommu-fault"],
  ])("under %o, ends in error at address %d, with a finding", async (options, address, rule) => {
    const b = await bench(options);
    await b.k.startTransfer({ ...b, elements: [{ address, length: 2 ** 32 - 1 }] });
    await b.settle();
    expect([(await b.k.getDeviceState(b)).state, await b.rules()]).toEqual([
      DeviceState.ERROR,
      [rule],
    ]);
  });
});

describe("an access after the mapping has ended", () => {
  test.each([
    ["directly", {}, "access-after-unmap"],
    ["to bounce pages", BOUNCED, "access-after-unmap"],
    ["through an IOMMU", IOMMU, "iommu-fault"],
  ])("in the middle of an element, %s, names the put", async (_, options, rule) => {
    const b = await started(options);
    await b.step();
    await b.k.putScatterGatherList(b.list);
    await b.settle();
    expect(await b.rules()).toEqual(["unmapped-while-device-runs", rule]);
    expect(namedBy(b.heard[0])).toContain("PutScatterGatherList");
  });

  test("is known for each earlier fragment of a buffer, not only the last", async () => {
    const b = await bench();
    const [held, buffer] = [await b.registers(1), await b.buffer(2 * PAGE)];
    const first = await b.map(held, buffer);
    await b.k.flushAdapterBuffersEx(first);
    await b.k.flushAdapterBuffersEx(await b.map(held, buffer, { offset: PAGE, length: PAGE }));
    expect(rulesOf(await b.deviceWrite(first.address, 1))).toEqual(["access-after-unmap"]);
  });
});

describe("the IOMMU", () => {
  test.each([
    ["within", 0n],
    ["beside", 16n],
  ])("blocks a write %s bytes that were mapped for the device to read", async (_, shift) => {
    const b = await bench(IOMMU);
    const buffer = await b.buffer(32);
    const { address } = await b.list(buffer, { length: 8, writeToDevice: true });
    const response = await b.deviceWrite(address + shift, 8);
    expect(response).toMatchObject({
      status: NtStatus.UNSUCCESSFUL,
      findings: [{ subcode: 0x26 }],
    });
    expect(await b.read(buffer)).toEqual(filled(32, 0));
  });

  test("makes scattered, distant pages one run that a narrow device reaches", async () => {
    const b = await bench({
      ...IOMMU,
      device: { addressWidth: 24 },
      description: { dmaAddressWidth: 24 },
    });
    const buffer = await b.buffer(3 * PAGE);
    await b.deviceWrite((await b.list(buffer)).address, 3 * PAGE);
    expect(await b.read(buffer)).toEqual(filled(3 * PAGE, 0x55));
    await b.clean();
  });
});

describe("a non-coherent cache", () => {
  const ARM = { profile: { nonCoherentCache: true } };

  test("gives stale bytes until the flush, with no bouncing", async () => {
    const b = await bench(ARM);
    const buffer = await b.buffer(8);
    await b.fill(buffer, 0xaa);
    const mapped = await b.map(await b.registers(), buffer);
    const { physicalAddress } = await b.k.getPhysicalAddress({ virtualAddress: buffer.currentVa });
    expect(mapped.address).toBe(physicalAddress);
    await b.deviceWrite(mapped.address, 8);
    expect(await b.read(buffer)).toEqual(filled(8, 0xaa));
    await b.k.flushAdapterBuffersEx(mapped);
    expect(await b.read(buffer)).toEqual(filled(8, 0x55));
    expect(await b.rules()).toEqual(["stale-read"]);
  });

  test("hides from the device what the CPU writes after the mapping", async () => {
    const b = await bench(ARM);
    const buffer = await b.buffer(8);
    await b.fill(buffer, 1);
    const { address } = await b.list(buffer, { writeToDevice: true });
    expect(rulesOf(await b.fill(buffer, 2))).toEqual(["write-after-map"]);
    expect((await b.deviceRead(address, 8)).data).toEqual(filled(8, 1));
  });

  test.each([
    ["allocateCommonBuffer", { cacheEnabled: true }, false],
    ["allocateCommonBufferEx", { cacheEnabled: false }, false],
    ["allocateCommonBufferEx", { cacheEnabled: true }, false],
    ["allocateCommonBufferWithBounds", { cacheType: 0 }, false],
    ["allocateCommonBufferWithBounds", { cacheType: 1 }, true],
  ])("%s with %o needs FlushDmaBuffer: %s", async (name, options, cached) => {
    const b = await bench(ARM);
    const common = await b.common(1, name, options);
    const views = async () => [
      ...(await b.read(common)),
      ...(await b.deviceRead(common.logicalAddress, 1)).data,
    ];
    await b.fill(common, 1);
    expect(await views()).toEqual([1, cached ? 0 : 1]);
    await b.k.flushDmaBuffer({ ...common, readOperation: false });
    expect(await views()).toEqual([1, 1]);
    await b.deviceWrite(common.logicalAddress, 1, 2);
    expect(await views()).toEqual([cached ? 1 : 2, 2]);
    await b.k.flushDmaBuffer({ ...common, readOperation: true });
    expect(await views()).toEqual([2, 2]);
  });

  test("FlushDmaBuffer lets the CPU read under a mapping, and does not end it", async () => {
    const b = await bench(ARM);
    const list = await b.list(await b.buffer(8, { layout: PageLayout.CONTIGUOUS }));
    for (const byte of [1, 2]) {
      await b.deviceWrite(list.address, 8, byte);
      await b.k.flushDmaBuffer({ ...list, readOperation: true });
      expect(await b.read(list)).toEqual(filled(8, byte));
    }
    await b.clean();
  });
});
