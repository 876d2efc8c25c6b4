import { DeviceState, DmaCompletionStatus, FaultKind, NtStatus, PageLayout } from "dmad";
import { describe, expect, test } from "vitest";
import {
  bench,
  DEALLOCATE,
  filled,
  IOMMU,
  LAST_ADDRESS,
  PAGE,
  recorder,
  SYSTEM,
} from "../support/hardware.js";

const { FAIL_ALLOCATION, SHORT_TRANSFER, DMA_ERROR, STALL_DEVICE, SURPRISE_REMOVAL } = FaultKind;
const inject = ({ k }, kind, fault = {}) => k.injectFault({ fault: { kind, ...fault } });

async function failures(b, count) {
  const failed = [];
  for (let nth = 1; nth <= count; nth++) if ((await b.common()).mdl === 0n) failed.push(nth);
  return failed;
}

describe("FAIL_ALLOCATION", () => {
  test("strikes the nth allocation, once", async () => {
    const b = await bench();
    await inject(b, FAIL_ALLOCATION, { nth: 3 });
    expect(await failures(b, 8)).toEqual([3]);
    await b.clean();
  });

  test("with a probability follows the seed, until it is cleared", async () => {
    async function run(seed) {
      const b = await bench({ profile: { seed } });
      await inject(b, FAIL_ALLOCATION, { probability: 0.5 });
      const failed = await failures(b, 32);
      await b.k.clearFaults();
      expect(await failures(b, 32)).toEqual([]);
      return failed;
    }
    expect(await run(1)).toEqual(await run(1));
    expect(await run(1)).not.toEqual(await run(2));
  });

  test("can come from the profile, and gives a NULL adapter", async () => {
    const b = await bench({ profile: { faults: [{ kind: FAIL_ALLOCATION }] } });
    expect([b.adapter, (await b.another()).adapter === 0n]).toEqual([0n, false]);
  });

  test.each([
    "allocateAdapterChannel",
    "allocateAdapterChannelEx",
    "getScatterGatherList",
    "buildScatterGatherList",
    "getScatterGatherListEx",
    "buildScatterGatherListEx",
    "allocateDomainCommonBuffer",
    "allocateCommonBufferVector",
    "createCommonBufferFromMdl",
  ])("fails %s cleanly", async (name) => {
    const b = await bench(IOMMU);
    const executionRoutine = recorder(DEALLOCATE);
    const request = {
      ...(await b.request()),
      ...(await b.buffer()),
      domain: (await b.k.getDmaDomain(b)).domain,
      executionRoutine,
      scatterGatherLength: PAGE,
      highAddress: LAST_ADDRESS,
      numberOfElements: 1,
      sizeOfElements: 1,
    };
    await inject(b, FAIL_ALLOCATION);
    expect((await b.k[name](request)).status).toBe(NtStatus.INSUFFICIENT_RESOURCES);
    await b.settle();
    expect([executionRoutine.calls, await b.free()]).toEqual([[], 1024]);
    expect((await b.k[name](request)).status).toBe(NtStatus.SUCCESS);
    await b.clean();
  });
});

test("CAP_CONTIGUOUS_MEMORY spares scattered buffers", async () => {
  const b = await bench();
  await inject(b, FaultKind.CAP_CONTIGUOUS_MEMORY, { amount: PAGE });
  expect((await b.buffer(2 * PAGE, { layout: PageLayout.CONTIGUOUS })).mdl).toBe(0n);
  expect((await b.buffer(2 * PAGE)).mdl).not.toBe(0n);
});

test("WITHHOLD_REGISTERS takes those in use as they are freed, and waiters go on when it ends", async () => {
  const b = await bench({ profile: { mapRegisters: 8 } });
  const held = await b.registers(4);
  await inject(b, FaultKind.WITHHOLD_REGISTERS, { amount: 6 });
  expect(await b.free()).toBe(0);
  await b.k.freeMapRegisters(held);
  expect(await b.free()).toBe(2);
  const executionRoutine = recorder(DEALLOCATE);
  await b.k.allocateAdapterChannelEx({ ...held, executionRoutine });
  await b.settle();
  expect(executionRoutine.calls).toHaveLength(0);
  await b.k.clearFaults({ kind: FaultKind.WITHHOLD_REGISTERS });
  await b.settle();
  expect(executionRoutine.calls).toHaveLength(1);
});

describe("on a bus master", () => {
  async function engine(profile = {}) {
    const b = await bench({ profile, device: { bytesPerStep: 1000 } });
    const serviceRoutine = recorder();
    await b.k.connectInterrupt({ ...b, serviceRoutine });
    const list = await b.list(await b.buffer(4000));
    const start = () => b.k.startTransfer(list);
    async function interrupts() {
      await b.settle();
      await b.clean();
      return serviceRoutine.calls.map((it) => `${DeviceState[it.state]} ${it.bytesTransferred}`);
    }
    return { ...b, start, interrupts };
  }

  test.each([
    ["SHORT_TRANSFER", { amount: 1500 }, ["COMPLETE 1500", "COMPLETE 4000"]],
    ["SHORT_TRANSFER", { amount: 1500, nth: 2 }, ["COMPLETE 4000", "COMPLETE 1500"]],
    ["DMA_ERROR", {}, ["ERROR 0", "COMPLETE 4000"]],
    ["SURPRISE_REMOVAL", { nth: 2 }, ["COMPLETE 4000"]],
  ])("%s %o gives two transfers %o", async (kind, fault, expected) => {
    const b = await engine();
    await inject(b, FaultKind[kind], fault);
    await b.start();
    await b.settle();
    await b.start();
    expect(await b.interrupts()).toEqual(expected);
  });

  test("a short transfer with no amount follows the seed", async () => {
    async function run(seed) {
      const b = await engine({ seed, faults: [{ kind: SHORT_TRANSFER }] });
      await b.start();
      return (await b.interrupts())[0];
    }
    const outcomes = [await run(1), await run(1), await run(2)];
    expect(outcomes[0]).toBe(outcomes[1]);
    expect(outcomes[0]).not.toBe(outcomes[2]);
    expect(outcomes).not.toContain("COMPLETE 4000");
  });

  test("a fault for one device strikes its running transfer, and spares the others", async () => {
    const b = await engine();
    await inject(b, DMA_ERROR, { device: (await b.another()).device });
    await b.start();
    await b.step();
    await inject(b, DMA_ERROR, { device: b.device });
    expect(await b.interrupts()).toEqual(["ERROR 1000"]);
  });

  test("STALL_DEVICE lasts until it is cleared", async () => {
    const b = await engine();
    await inject(b, STALL_DEVICE, { device: b.device });
    await b.start();
    expect(await b.interrupts()).toEqual([]);
    await b.k.clearFaults();
    expect(await b.interrupts()).toEqual(["COMPLETE 4000"]);
  });

  test("SURPRISE_REMOVAL is for good", async () => {
    const b = await engine();
    await b.start();
    await inject(b, SURPRISE_REMOVAL, { device: b.device });
    await b.k.clearFaults();
    await b.k.resetDevice(b);
    expect((await b.k.getDeviceState(b)).state).toBe(DeviceState.REMOVED);
    expect((await b.start()).status).toBe(NtStatus.INVALID_DEVICE_STATE);
    expect(await b.interrupts()).toEqual([]);
  });
});

test.each([
  ["DMA_ERROR", "ERROR", 8],
  ["SHORT_TRANSFER", "COMPLETE", 5],
  ["STALL_DEVICE", "CANCELLED", 8],
  ["SURPRISE_REMOVAL", "CANCELLED", 8],
])(
  "system DMA under %s, then a cancel, completes as %s with %i left",
  async (kind, status, left) => {
    const b = await bench(SYSTEM);
    const dmaCompletionRoutine = recorder();
    await b.k.pushFifo({ ...b, data: filled(8, 1) });
    await inject(b, FaultKind[kind], { amount: 3 });
    const mapped = await b.map(await b.channel(1), await b.buffer(8), { dmaCompletionRoutine });
    await b.settle();
    await b.k.cancelMappedTransfer(mapped);
    await b.settle();
    expect(dmaCompletionRoutine.calls).toMatchObject([{ status: DmaCompletionStatus[status] }]);
    expect((await b.k.readDmaCounter(b)).bytesRemaining).toBe(left);
    await b.k.flushAdapterBuffersEx(mapped);
    await b.k.freeAdapterChannel(b);
    await b.clean();
  },
);
