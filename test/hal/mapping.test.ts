import { DMA_FAIL_ON_BOUNCE, DMA_ZERO_BUFFERS, NtStatus, PageLayout } from "dmad";
import { describe, expect, test } from "vitest";
import {
  BOUNCED,
  bench,
  filled,
  GIB,
  IOMMU,
  lengthsOf,
  PAGE,
  recorder,
  rulesOf,
} from "../support/hardware.js";

describe("MapTransferEx", () => {
  test.each([
    ["all that fits", 4, PAGE, [PAGE - 16, PAGE, PAGE, 16]],
    ["as much as the registers allow", 2, PAGE, [PAGE - 16, PAGE]],
    ["as much as the list holds", 4, 16 + 3 * 24, [PAGE - 16, PAGE, PAGE]],
    ["one element into 40 bytes", 4, 40, [PAGE - 16]],
  ])("maps %s", async (_, count, scatterGatherBufferLength, lengths) => {
    const b = await bench();
    const buffer = await b.buffer(3 * PAGE, { pageOffset: 16 });
    const mapped = await b.map(await b.registers(count), buffer, { scatterGatherBufferLength });
    expect(lengthsOf(mapped)).toEqual(lengths);
    expect(mapped.length).toBe(lengths.reduce((sum, length) => sum + length));
    await b.clean();
  });

  test.each([
    ["no list", { scatterGatherBufferLength: 0 }],
    ["a list of 39 bytes", { scatterGatherBufferLength: 39 }],
    ["a completion routine", { dmaCompletionRoutine: recorder() }],
    ["a device offset", { deviceOffset: 4 }],
    ["an offset at the end", { offset: PAGE, length: 1 }],
    ["a length past the end", { offset: 1 }],
  ])("refuses a bus master %s, and maps nothing", async (_, wrong) => {
    const b = await bench();
    const [held, buffer] = [await b.registers(), await b.buffer()];
    expect((await b.map(held, buffer, wrong)).status).toBe(NtStatus.INVALID_PARAMETER);
    expect((await b.map(held, buffer)).status).toBe(NtStatus.SUCCESS);
  });

  test("answers a length of 0 with SUCCESS and 0x21, and the flush after it is in order", async () => {
    const b = await bench();
    const mapped = await b.map(await b.registers(), await b.buffer(), { length: 0 });
    expect(mapped).toMatchObject({ status: NtStatus.SUCCESS, length: 0 });
    await b.k.flushAdapterBuffersEx(mapped);
    expect(await b.rules()).toEqual(["zero-length-transfer"]);
  });

  test("gives a device without scatter/gather one element for each MDL", async () => {
    const b = await bench({ description: { scatterGather: false } });
    const { mdl } = await b.buffer(5000, { next: (await b.buffer(6000)).mdl });
    const mapped = await b.map(await b.registers(), { mdl, offset: 100, length: 10_000 });
    expect(lengthsOf(mapped)).toEqual([4900, 5100]);
  });
});

describe("MapTransfer", () => {
  test("gives a scatter/gather master run after run, which one FlushAdapterBuffers ends", async () => {
    const b = await bench();
    const buffer = await b.buffer(2 * PAGE, { pageOffset: 96 });
    const range = { ...(await b.registers(3)), ...buffer };
    let done = 0;
    for (const run of [4000, PAGE, 96]) {
      const rest = { currentVa: buffer.currentVa + BigInt(done), length: buffer.length - done };
      const { length, logicalAddress } = await b.k.mapTransfer({ ...range, ...rest });
      expect(length).toBe(run);
      await b.deviceWrite(logicalAddress, length);
      done += length;
    }
    expect((await b.k.flushAdapterBuffers(range)).flushed).toBe(true);
    expect(await b.read(buffer)).toEqual(filled(2 * PAGE, 0x55));
    await b.k.freeMapRegisters(range);
    await b.clean();
  });

  test("never shortens the length for another device", async () => {
    const b = await bench({ description: { scatterGather: false } });
    const buffer = await b.buffer(3 * PAGE);
    const tooFew = await b.k.mapTransfer({ ...(await b.registers(2)), ...buffer });
    expect(tooFew).toMatchObject({ length: 0, findings: [{ subcode: 0x0d }] });
    expect((await b.k.mapTransfer({ ...(await b.registers(3)), ...buffer })).length).toBe(3 * PAGE);
  });

  test("FlushAdapterBuffers ends one MDL at a time, even where two are adjacent", async () => {
    const b = await bench(BOUNCED);
    const [held, whole] = [await b.registers(), await b.buffer(2 * PAGE)];
    const halves = [];
    for (const offset of [0, PAGE]) {
      const { mdl, virtualAddress } = await b.k.buildPartialMdl({ ...whole, offset, length: PAGE });
      halves.push({ ...held, mdl, currentVa: virtualAddress, length: PAGE });
      await b.deviceWrite((await b.k.mapTransfer(halves.at(-1))).logicalAddress, PAGE);
    }
    for (const half of halves) await b.k.flushAdapterBuffers(half);
    await b.clean();
    expect(await b.read(whole)).toEqual(filled(2 * PAGE, 0x55));
  });
});

test("FlushAdapterBuffersEx takes the bytes that really moved, and ends the mapping", async () => {
  const b = await bench(BOUNCED);
  const buffer = await b.buffer(4);
  await b.fill(buffer, 1);
  const mapped = await b.map(await b.registers(), buffer);
  await b.deviceWrite(mapped.address, 4, 2);
  await b.k.flushAdapterBuffersEx({ ...mapped, length: 3 });
  expect([...(await b.read(buffer))]).toEqual([2, 2, 2, 1]);
  await b.k.freeMapRegisters(mapped);
  await b.clean();
});

describe("bouncing", () => {
  const packet = { description: { scatterGather: false } };
  test.each([
    ["pages beyond the device's width", BOUNCED, {}, true],
    ["pages within it", BOUNCED, { maximumAddress: 4 * GIB - 1 }, false],
    ["scattered pages without scatter/gather", packet, {}, true],
    ["contiguous pages without scatter/gather", packet, { layout: PageLayout.CONTIGUOUS }, false],
    ["far pages behind an IOMMU", { ...BOUNCED, ...IOMMU }, {}, false],
    ["scattered pages behind an IOMMU", { ...packet, ...IOMMU }, {}, false],
    ["anything, when the profile says so", { profile: { bounceEverything: true } }, {}, true],
  ])("of %s", async (_, options, placement, bounces) => {
    const b = await bench(options);
    const buffer = await b.buffer(2 * PAGE, { pageOffset: 0x123, ...placement });
    const status = bounces ? NtStatus.NOT_SUPPORTED : NtStatus.SUCCESS;
    const strict = await b.map(await b.registers(3, DMA_FAIL_ON_BOUNCE), buffer);
    expect(strict.status).toBe(status);
    expect((await b.list(buffer, { flags: DMA_FAIL_ON_BOUNCE })).status).toBe(status);

    await b.fill(buffer, 1);
    const { address } = await b.map(await b.registers(), buffer, { writeToDevice: true });
    expect(address % 4096n).toBe(0x123n);
    expect(rulesOf(await b.fill(buffer, 2))).toEqual(bounces ? ["write-after-map"] : []);
    expect((await b.deviceRead(address, 8)).data).toEqual(filled(8, bounces ? 1 : 2));
  });

  test.each([
    [0, 0xdd],
    [DMA_ZERO_BUFFERS, 0],
  ])("with flags %i, bytes that the device skipped come back as %i", async (flags, byte) => {
    const b = await bench(BOUNCED);
    const buffer = await b.buffer(8);
    await b.fill(buffer, 1);
    await b.k.putScatterGatherList(await b.list(buffer, { flags }));
    expect(await b.read(buffer)).toEqual(filled(8, byte));
  });

  test("never happens to a common buffer, whoever's memory it is", async () => {
    const b = await bench({ profile: { bounceEverything: true } });
    const lent = await b.buffer();
    await b.k.createCommonBufferFromMdl({ ...b, ...lent });
    for (const range of [await b.common(), lent]) {
      expect((await b.list(range, { flags: DMA_FAIL_ON_BOUNCE })).status).toBe(NtStatus.SUCCESS);
    }
  });
});
