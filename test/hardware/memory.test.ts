import { Code, NtStatus } from "dmad";
import { describe, expect, test } from "vitest";
import {
  bench,
  filled,
  GIB,
  IOMMU,
  LAST_ADDRESS,
  lengthsOf,
  PAGE,
  rulesOf,
} from "../support/hardware.js";

const touched = async ({ k }) => Number((await k.getStatus()).touchedBytes);

async function framesOf(options, profile = {}) {
  const b = await bench({ profile });
  const { elements } = await b.list(await b.buffer(16 * PAGE, options));
  return elements.map(({ address }) => Number(address) / PAGE);
}

describe("layout", () => {
  test("no scattered page is next to another, and the seed decides their order", async () => {
    const frames = await framesOf({ seed: 1 });
    expect(new Set(frames).size).toBe(16);
    expect(frames.filter((frame) => frames.includes(frame + 1))).toEqual([]);
    expect(await framesOf({ seed: 1 }, { seed: 9 })).toEqual(frames);
    expect(await framesOf({ seed: 2 })).not.toEqual(frames);
    expect(await framesOf({}, { seed: 2 })).not.toEqual(await framesOf({}));
  });

  test.each([
    [{}, 4 * GIB, 2 ** 64],
    [{ maximumAddress: 2 ** 24 - 1 }, 0, 2 ** 24],
    [{ minimumAddress: 2 ** 40, maximumAddress: 2 ** 41 }, 2 ** 40, 2 ** 41],
  ])("pages of %o lie from %d and below %d", async (bounds, low, high) => {
    const frames = await framesOf(bounds);
    expect(Math.min(...frames) * PAGE).toBeGreaterThanOrEqual(low);
    expect(Math.max(...frames) * PAGE).toBeLessThan(high);
  });

  test("a buffer that does not fit its bounds is NULL", async () => {
    expect((await (await bench()).buffer(GIB, { maximumAddress: GIB })).mdl).toBe(0n);
  });
});

test("an untouched 4 GiB buffer holds no page, and a written one only what was written", async () => {
  const b = await bench();
  const { mdl } = await b.buffer(4 * GIB);
  const offset = 4 * GIB - 2;
  await b.k.putScatterGatherList(await b.list({ mdl, offset: GIB, length: 64 * PAGE }));
  expect((await b.k.readBuffer({ mdl, offset, length: 2 })).data).toEqual(filled(2, 0));
  expect(await touched(b)).toBe(0);
  await b.k.writeBuffer({ mdl, offset, data: filled(2, 1) });
  expect(await touched(b)).toBe(PAGE);
});

describe("near 2^32 and 2^64, nothing wraps", () => {
  test("a transfer crosses offset 2^32 of a buffer", async () => {
    const b = await bench();
    const { mdl } = await b.buffer(8 * GIB);
    const list = await b.list({ mdl, offset: 2 ** 32 - 2, length: 4 });
    for (const { address, length } of list.elements) await b.deviceWrite(address, length);
    await b.k.putScatterGatherList(list);
    const { data } = await b.k.readBuffer({ mdl, offset: 2 ** 32 - 3, length: 6 });
    expect([...data]).toEqual([0, 0x55, 0x55, 0x55, 0x55, 0]);
    expect(await b.read({ mdl, length: 2 })).toEqual(filled(2, 0));
  });

  test("a length of 2^32 - 1 is counted in full, and mapped in part", async () => {
    const b = await bench();
    const range = { ...(await b.buffer(8 * GIB, { pageOffset: PAGE - 1 })), length: 2 ** 32 - 1 };
    expect((await b.k.getDmaTransferInfo({ ...b, ...range })).mapRegisterCount).toBe(2 ** 20 + 1);
    expect(lengthsOf(await b.map(await b.registers(2), range))).toEqual([1, PAGE]);
    expect((await b.list(range)).status).toBe(NtStatus.INSUFFICIENT_RESOURCES);
  });

  test.each([
    [2 ** 32, 1, "address-outside-mdl"],
    [LAST_ADDRESS, 2, "address-outside-mdl"],
    [2, 2 ** 32 - 1, "buffer-too-short"],
  ])("offset %d and length %d are outside a page", async (offset, length, rule) => {
    const b = await bench();
    const range = { ...(await b.buffer()), offset, length };
    await b.list(range);
    await b.map(await b.registers(), range);
    expect(await b.rules()).toEqual([rule, rule]);
  });

  test("a virtual address and an offset do not wrap round to a buffer", async () => {
    const b = await bench();
    const virtualAddress = (await b.buffer()).currentVa + 1n;
    const response = await b.k.readBuffer({ virtualAddress, offset: LAST_ADDRESS, length: 1 });
    expect(rulesOf(response)).toEqual(["buffer-overread"]);
  });

  test.each([
    [32, {}],
    [64, {}],
    [64, IOMMU],
  ])("a %i-bit device uses its last page and stops there, under %o", async (bits, options) => {
    const b = await bench({
      ...options,
      device: { addressWidth: bits },
      description: { dmaAddressWidth: bits },
    });
    const minimumAddress = 2n ** BigInt(bits) - 4096n;
    const common = await b.common(PAGE, "allocateCommonBufferWithBounds", { minimumAddress });
    expect(common.logicalAddress).toBe(minimumAddress);
    const response = await b.deviceWrite(minimumAddress + 4095n, 2);
    expect(rulesOf(response)).toEqual(["address-beyond-device-width"]);
    expect([...(await b.read(common)).slice(-2)]).toEqual([0, 0x55]);
    const beyond = { minimumAddress: LAST_ADDRESS };
    expect((await b.common(1, "allocateCommonBufferWithBounds", beyond)).virtualAddress).toBe(0n);
  });
});

describe("chains", () => {
  test("the CPU reads and writes along a chain, as it is linked now", async () => {
    const b = await bench();
    const [head, tail] = [await b.buffer(2), await b.buffer(3)];
    await b.k.chainMdl({ ...head, next: tail.mdl });
    await b.k.writeBuffer({ ...head, offset: 1, data: Uint8Array.of(1, 2, 3) });
    expect([...(await b.read(tail))]).toEqual([2, 3, 0]);
    await b.k.chainMdl({ ...head, next: 0 });
    expect(rulesOf(await b.k.readBuffer({ ...head, length: 3 }))).toEqual(["buffer-too-short"]);
  });

  test.each([1, 2, 5])("a cycle of %i is refused, and the chain stays as it was", async (count) => {
    const b = await bench();
    const last = await b.buffer(1);
    let first = last;
    for (let made = 1; made < count; made++) first = await b.buffer(1, { next: first.mdl });
    await expect(b.k.chainMdl({ ...last, next: first.mdl })).rejects.toMatchObject({
      code: Code.INVALID_ARGUMENT,
      message: expect.stringContaining("cycle"),
    });
    expect((await b.list({ ...first, length: count })).elements).toHaveLength(count);
  });

  test("a chain through a freed MDL is a use after free", async () => {
    const b = await bench();
    const tail = await b.buffer();
    const head = await b.buffer(PAGE, { next: tail.mdl });
    await b.k.freeBuffer(tail);
    await b.list(head);
    expect(await b.rules()).toEqual(["use-after-free"]);
  });
});

test.each([
  ["allocateBuffer", { length: 0 }],
  ["allocateBuffer", { length: LAST_ADDRESS }],
  ["allocateBuffer", { length: 1, pageOffset: PAGE }],
  ["createDevice", { addressWidth: 65 }],
  ["createDevice", { alignment: 3 }],
  ["readBuffer", { length: 1 }],
  ["injectFault", { fault: {} }],
  ["injectFault", { fault: { kind: 1, probability: 2 } }],
])("%s of %o is malformed", async (name, request) => {
  await expect((await bench()).k[name](request)).rejects.toMatchObject({
    code: Code.INVALID_ARGUMENT,
  });
});

describe("freeing", () => {
  const partial = async (b) => ({
    ...(await b.k.buildPartialMdl({ ...(await b.buffer()), length: 8 })),
    length: 8,
  });

  test.each([
    ["freeBuffer", (b) => b.buffer()],
    ["freeMdl", partial],
    ["freeTransferContext", (b) => b.k.createTransferContext()],
    ["deleteDevice", (b) => b.k.createDevice()],
  ])("%s ends the handle", async (free, make) => {
    const b = await bench();
    const made = await make(b);
    expect(rulesOf(await b.k[free](made))).toEqual([]);
    expect(rulesOf(await b.k[free](made))).toEqual(["use-after-free"]);
  });

  test.each([
    ["freeBuffer", (b) => b.buffer()],
    ["setBufferLocked", (b) => b.buffer()],
    ["freeMdl", partial],
    ["freeCommonBuffer", (b) => b.common()],
    ["freeTransferContext", (b) => b.buffer(), "context-in-use"],
  ])("%s is refused until the list is put", async (free, make, rule = "freed-while-in-use") => {
    const b = await bench();
    const list = await b.list(await make(b));
    expect(rulesOf(await b.k[free](list))).toEqual([rule]);
    await b.k.putScatterGatherList(list);
    expect(rulesOf(await b.k[free](list))).toEqual([]);
  });

  test("a buffer that a request waits to map stays until that is cancelled", async () => {
    const b = await bench();
    await b.channel();
    const request = { ...(await b.request()), ...(await b.buffer()), executionRoutine() {} };
    await b.k.getScatterGatherListEx(request);
    expect(rulesOf(await b.k.freeBuffer(request))).toEqual(["freed-while-in-use"]);
    await b.k.cancelAdapterChannel(request);
    expect(rulesOf(await b.k.freeBuffer(request))).toEqual([]);
  });

  test("gives back every page and every handle", async () => {
    const profile = { iommu: true, bounceEverything: true, nonCoherentCache: true };
    const first = await bench({ profile, limits: { handles: 12 } });
    for (let round = 0; round < 20; round++) {
      const b = await first.another();
      const { k } = b;
      const [buffer, common] = [await b.buffer(), await b.common()];
      for (const memory of [buffer, common]) await b.fill(memory, 1);
      await k.writeDeviceStorage({ ...b, data: filled(8, 1) });
      await k.pushFifo({ ...b, data: filled(8, 1) });
      await k.getDmaDomain(b);
      const list = await b.list(buffer, { writeToDevice: true });
      await k.buildMdlFromScatterGatherList({ ...list, originalMdl: buffer.mdl });
      await k.freeCommonBuffer(common);
      const frees = [
        "putScatterGatherList",
        "freeTransferContext",
        "freeBuffer",
        "putDmaAdapter",
        "deleteDevice",
      ];
      for (const free of frees) await k[free](list);
    }
    expect(await touched(first)).toBe(0);
    await first.clean();
  });
});
