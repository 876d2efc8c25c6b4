import { NtStatus, PageLayout } from "dmad";
import { describe, expect, test } from "vitest";
import {
  BOUNCED,
  bench,
  filled,
  GIB,
  IOMMU,
  LAST_ADDRESS,
  PAGE,
  rulesOf,
} from "../support/hardware.js";

const CONTIGUOUS = { layout: PageLayout.CONTIGUOUS };
const MIB = 2 ** 20;

describe.each(["allocateCommonBuffer", "allocateCommonBufferEx", "allocateCommonBufferWithBounds"])(
  "%s",
  (name) => {
    test.each([
      ["a 32-bit device", BOUNCED],
      ["a 32-bit device behind an IOMMU", { ...BOUNCED, ...IOMMU }],
      [
        "a non-coherent machine that bounces",
        { ...BOUNCED, profile: { bounceEverything: true, nonCoherentCache: true } },
      ],
    ])("is contiguous and shared at once on %s", async (_, options) => {
      const b = await bench({ ...options, device: { addressWidth: 32 } });
      const common = await b.common(10_000, name);
      await b.fill(common, 1);
      expect((await b.deviceRead(common.logicalAddress, 10_000)).data).toEqual(filled(10_000, 1));
      await b.deviceWrite(common.logicalAddress, 10_000, 2);
      expect(await b.read(common)).toEqual(filled(10_000, 2));
      await b.k.freeCommonBuffer(common);
      await b.k.putDmaAdapter(b);
      await b.clean();
    });

    test("gives only its length to use, not the rest of its page", async () => {
      const b = await bench();
      const { virtualAddress, logicalAddress } = await b.common(512, name);
      await b.k.writeBuffer({ virtualAddress, data: filled(513, 1) });
      await b.deviceWrite(logicalAddress, 513);
      expect(await b.rules()).toEqual(["buffer-overrun", "buffer-overrun"]);
    });
  },
);

test("FreeCommonBuffer needs all the arguments of the allocation", async () => {
  const b = await bench();
  const common = await b.common(2 * PAGE);
  for (const wrong of [
    { length: PAGE },
    { logicalAddress: common.logicalAddress + 1n },
    { virtualAddress: common.virtualAddress + 4096n },
    { adapter: (await b.another()).adapter },
  ]) {
    expect(rulesOf(await b.k.freeCommonBuffer({ ...common, ...wrong }))).toEqual([
      "mismatched-arguments",
    ]);
  }
  expect(rulesOf(await b.k.freeCommonBuffer(common))).toEqual([]);
});

describe.each(["allocateCommonBuffer", "allocateCommonBufferEx"])("CacheEnabled of %s", (name) => {
  test.each([
    [false, { cacheEnabled: true }, ["cache-enabled-mismatch"]],
    [true, { cacheEnabled: false, cacheEnabledStated: true }, ["cache-enabled-mismatch"]],
    [true, {}, ["cache-enabled-omitted"]],
    [true, { cacheEnabled: true }, []],
    [false, { cacheEnabled: false, cacheEnabledStated: true }, []],
    [false, {}, []],
  ])("is %s, and a free with %o gives %j and frees", async (cacheEnabled, given, rules) => {
    const b = await bench();
    await b.k.freeCommonBuffer({ ...(await b.common(PAGE, name, { cacheEnabled })), ...given });
    await b.k.putDmaAdapter(b);
    expect(await b.rules()).toEqual(rules);
  });
});

test("a buffer from a routine without CacheEnabled is freed with either value", async () => {
  const b = await bench();
  for (const cacheEnabled of [true, false]) {
    const common = await b.common(PAGE, "allocateCommonBufferWithBounds");
    await b.k.freeCommonBuffer({ ...common, cacheEnabled, cacheEnabledStated: true });
  }
  await b.clean();
});

describe.each([[{}], [IOMMU]])("bounds under %o", (options) => {
  test.each([
    ["allocateCommonBufferEx", { maximumAddress: 2 * PAGE - 1 }, PAGE],
    ["allocateCommonBufferEx", { maximumAddress: 2 * PAGE - 2 }, 0],
    [
      "allocateCommonBufferWithBounds",
      { minimumAddress: MIB, maximumAddress: MIB + PAGE - 1 },
      MIB,
    ],
    ["allocateCommonBufferWithBounds", { minimumAddress: MIB + 1, maximumAddress: MIB + PAGE }, 0],
    ["allocateCommonBufferWithBounds", { minimumAddress: 2, maximumAddress: 1 }, 0],
    ["allocateCommonBufferWithBounds", { maximumAddress: 4 * MIB - 1, flags: 1 }, 2 * MIB],
  ])("%s within the inclusive %o is at %i", async (name, bounds, address) => {
    const b = await bench(options);
    expect((await b.common(PAGE, name, bounds)).logicalAddress).toBe(BigInt(address));
    await b.clean();
  });
});

test.each([{ length: 0 }, { flags: 2 }, { cacheType: 2 }, { preferredNode: 1 }])(
  "AllocateCommonBufferWithBounds refuses %o",
  async (wrong) => {
    const b = await bench();
    expect((await b.common(PAGE, "allocateCommonBufferWithBounds", wrong)).virtualAddress).toBe(0n);
    expect(await b.rules()).toEqual(["invalid-parameter"]);
  },
);

describe("vectors", () => {
  async function allocated(changes = {}) {
    const b = await bench();
    const usual = { highAddress: LAST_ADDRESS, numberOfElements: 3, sizeOfElements: 100 };
    const { vector, status } = await b.k.allocateCommonBufferVector({ ...b, ...usual, ...changes });
    const element = (index) => b.k.getCommonBufferFromVectorByIndex({ ...b, vector, index });
    return { ...b, vector, status, element };
  }

  test("GetCommonBufferFromVectorByIndex gives a buffer of its own for each index", async () => {
    const b = await allocated();
    const elements = await Promise.all([0, 1, 2].map(b.element));
    for (const [at, { logicalAddress }] of elements.entries())
      await b.deviceWrite(logicalAddress, 100, at);
    for (const [at, { virtualAddress }] of elements.entries()) {
      expect((await b.k.readBuffer({ virtualAddress, length: 100 })).data).toEqual(filled(100, at));
    }
    await b.element(3);
    expect(await b.rules()).toEqual(["invalid-parameter"]);
  });

  test.each(["getCommonBufferFromVectorByIndex", "freeCommonBufferFromVector"])(
    "%s names bug check 0x1DC for an index that is out of bounds or freed",
    async (name) => {
      const b = await allocated();
      await b.k.freeCommonBufferFromVector({ ...b, index: 1 });
      const messages = async (index) =>
        (await b.k[name]({ ...b, index })).findings.map(({ message }) => message);
      expect(await messages(3)).toEqual([expect.stringContaining("0x1DC, type 0x03")]);
      expect(await messages(1)).toEqual([expect.stringContaining("0x1DC, type 0x04")]);
      expect(await messages(2)).toEqual([]);
    },
  );

  test("FreeCommonBufferFromVector frees one, and FreeCommonBufferVector the rest", async () => {
    const b = await allocated();
    const free = () => b.k.freeCommonBufferFromVector({ ...b, index: 1 });
    await free();
    expect(rulesOf(await b.element(0))).toEqual([]);
    expect(rulesOf(await b.element(1))).toEqual(["use-after-free"]);
    expect(rulesOf(await free())).toEqual(["common-buffer-freed-twice"]);
    await b.k.freeCommonBufferVector(b);
    expect(rulesOf(await b.k.freeCommonBufferVector(b))).toEqual(["common-buffer-freed-twice"]);
    expect(rulesOf(await b.k.putDmaAdapter(b))).toEqual([]);
  });

  test.each([
    [{ highAddress: 4 * PAGE - 1 }, NtStatus.INSUFFICIENT_RESOURCES],
    [{ sizeOfElements: LAST_ADDRESS }, NtStatus.INSUFFICIENT_RESOURCES],
    [{ idealNode: 0x80000000 }, NtStatus.INVALID_PARAMETER],
    [{ numberOfElements: 0 }, NtStatus.INVALID_PARAMETER],
  ])("AllocateCommonBufferVector with %o fails and keeps nothing", async (changes, status) => {
    const b = await allocated(changes);
    expect([b.status, rulesOf(await b.k.putDmaAdapter(b))]).toEqual([status, []]);
  });
});

describe("CreateCommonBufferFromMdl", () => {
  const create = (b, { mdl }, ...extendedConfigs) =>
    b.k.createCommonBufferFromMdl({ ...b, mdl, extendedConfigs });

  test("lends the pages until FreeCommonBuffer, and the MDL stays the caller's", async () => {
    const b = await bench();
    const buffer = await b.buffer(2 * PAGE, CONTIGUOUS);
    const { logicalAddress } = await create(b, buffer);
    await b.deviceWrite(logicalAddress, 2 * PAGE);
    expect(rulesOf(await b.k.freeBuffer(buffer))).toEqual(["freed-while-in-use"]);
    const common = { ...b, ...buffer, logicalAddress, virtualAddress: buffer.currentVa };
    expect(rulesOf(await b.k.freeCommonBuffer(common))).toEqual([]);
    expect(await b.read(buffer)).toEqual(filled(2 * PAGE, 0x55));
    expect(rulesOf(await b.k.freeCommonBuffer(common))).toEqual(["common-buffer-freed-twice"]);
  });

  test.each([
    ["scattered pages", {}, {}, [], "INVALID_PARAMETER"],
    ["scattered pages, remapped", IOMMU, {}, [], "SUCCESS"],
    ["pages out of reach", BOUNCED, CONTIGUOUS, [], "INVALID_PARAMETER"],
    [
      "pages out of limits",
      {},
      CONTIGUOUS,
      [{ type: 0, maximumAddress: GIB }],
      "INVALID_PARAMETER",
    ],
    [
      "limits with no room",
      IOMMU,
      {},
      [{ type: 0, maximumAddress: PAGE }],
      "INSUFFICIENT_RESOURCES",
    ],
    ["read-only, not remapped", {}, CONTIGUOUS, [{ type: 2, access: 0 }], "NOT_SUPPORTED"],
    ["a start inside a page", IOMMU, { pageOffset: 8 }, [], "INVALID_PARAMETER"],
    ["part of a page", IOMMU, { length: 100 }, [], "INVALID_PARAMETER"],
    ["more than FreeCommonBuffer can free", IOMMU, { length: 4 * GIB }, [], "INVALID_PARAMETER"],
    ["a pageable buffer", IOMMU, { unlocked: true }, [], "INVALID_PARAMETER"],
    ["a type given twice", IOMMU, {}, [{ type: 2 }, { type: 2 }], "INVALID_PARAMETER"],
  ])("answers %s", async (_, options, placement, configs, status) => {
    const b = await bench(options);
    expect(
      NtStatus[(await create(b, await b.buffer(2 * PAGE, placement), ...configs)).status],
    ).toBe(status);
  });

  test("takes from a chain a subsection within one MDL, and judges that MDL alone", async () => {
    const b = await bench(IOMMU);
    const tail = await b.buffer();
    const head = await b.buffer(PAGE, { next: tail.mdl, noSystemAddress: true });
    for (const configs of [[], [{ type: 1, length: 2 * PAGE }]]) {
      expect(rulesOf(await create(b, head, ...configs))).toEqual(["invalid-parameter"]);
    }
    const { logicalAddress } = await create(b, head, { type: 1, offset: PAGE, length: PAGE });
    await b.deviceWrite(logicalAddress, PAGE);
    expect(await b.read(tail)).toEqual(filled(PAGE, 0x55));
  });

  test.each([
    ["read-only", 0, [], ["iommu-fault"]],
    ["write-only", 1, ["iommu-fault"], []],
    ["read-write", 2, [], []],
  ])("the IOMMU enforces %s", async (_, access, onRead, onWrite) => {
    const b = await bench(IOMMU);
    const { logicalAddress } = await create(b, await b.buffer(), { type: 2, access });
    expect(rulesOf(await b.deviceRead(logicalAddress, 1))).toEqual(onRead);
    expect(rulesOf(await b.deviceWrite(logicalAddress, 1))).toEqual(onWrite);
  });
});
