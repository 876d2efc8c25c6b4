import { NtStatus, PageLayout } from "dmad";
import { describe, expect, test } from "vitest";
import {
  BOUNCED,
  bench,
  DEALLOCATE,
  filled,
  IOMMU,
  KEEP_REGISTERS,
  lengthsOf,
  PAGE,
  recorder,
  rulesOf,
  SYNC,
  SYSTEM,
} from "../support/hardware.js";

const listBytes = (pages) => 16 + 24 * pages + 64;

async function chain(b) {
  const tail = await b.buffer(100, { pageOffset: PAGE - 1 });
  return { ...(await b.buffer(PAGE, { pageOffset: 1, next: tail.mdl })), length: PAGE + 100 };
}

async function ask(b, name, changes = {}) {
  const context = name.endsWith("Ex") ? await b.request() : b;
  const executionRoutine = recorder();
  const usual = { ...(await chain(b)), scatterGatherLength: listBytes(4), executionRoutine };
  const { status } = await b.k[name]({ ...context, ...usual, ...changes });
  return { status, calls: executionRoutine.calls };
}

describe.each([
  "getScatterGatherList",
  "buildScatterGatherList",
  "getScatterGatherListEx",
  "buildScatterGatherListEx",
])("%s", (name) => {
  const ex = name.endsWith("Ex");

  test("frees the adapter after its routine, and the rest at PutScatterGatherList", async () => {
    const b = await bench();
    const asked = [await ask(b, name), await ask(b, name)];
    await b.settle();
    expect(await b.free()).toBe(1024 - 8);
    for (const { calls } of asked) {
      expect(calls.map((call) => lengthsOf(call.scatterGatherList))).toEqual([
        [PAGE - 1, 1, 1, 99],
      ]);
      await b.k.putScatterGatherList(calls[0]);
    }
    expect(await b.free()).toBe(1024);
    await b.k.putDmaAdapter(b);
    await b.clean();
  });

  test("copies data for the device at the grant, before its routine runs", async () => {
    const b = await bench(BOUNCED);
    const buffer = await b.buffer(8);
    await b.channel();
    const { calls } = await ask(b, name, { ...buffer, writeToDevice: true });
    await b.fill(buffer, 7);
    await b.k.freeAdapterChannel(b);
    await b.settle();
    const [{ address }] = calls[0].scatterGatherList.elements;
    expect((await b.deviceRead(address, 8)).data).toEqual(filled(8, 7));
  });

  test.each([
    ["too long a range", {}, { length: PAGE + 101 }, ex ? "INVALID_PARAMETER" : "BUFFER_TOO_SMALL"],
    ["no routine", {}, { executionRoutine: undefined }, "INVALID_PARAMETER"],
    ["no length", {}, { length: 0 }, "INVALID_PARAMETER"],
    ["too many pages", { description: { maximumLength: PAGE } }, {}, "INSUFFICIENT_RESOURCES"],
    ["system DMA", SYSTEM, {}, ex ? "INVALID_PARAMETER" : "SUCCESS"],
    [
      "a list one byte short",
      {},
      { scatterGatherLength: listBytes(4) - 1 },
      name.startsWith("build") ? "BUFFER_TOO_SMALL" : "SUCCESS",
    ],
  ])("answers %s", async (_, options, changes, expected) => {
    const b = await bench(options);
    const { status, calls } = await ask(b, name, changes);
    await b.settle();
    expect([NtStatus[status], calls.length]).toEqual([expected, expected === "SUCCESS" ? 1 : 0]);
  });
});

describe("a synchronous list with no routine", () => {
  async function held() {
    const b = await bench(BOUNCED);
    const buffer = await b.buffer(8);
    const request = { ...(await b.request()), ...buffer, flags: SYNC };
    const { scatterGatherList } = await b.k.getScatterGatherListEx(request);
    return { ...b, buffer, scatterGatherList };
  }

  test("holds the adapter until FreeAdapterObject, even past the put", async () => {
    const b = await held();
    await b.k.putScatterGatherList(b);
    expect((await b.list(b.buffer)).status).toBe(NtStatus.INSUFFICIENT_RESOURCES);
    await b.k.freeAdapterObject({ ...b, action: KEEP_REGISTERS });
    expect((await b.list(b.buffer)).status).toBe(NtStatus.SUCCESS);
    await b.clean();
  });

  test("is flushed and ended by DeallocateObject", async () => {
    const b = await held();
    await b.deviceWrite(b.scatterGatherList.elements[0].address, 8);
    await b.k.freeAdapterObject({ ...b, action: DEALLOCATE });
    expect([await b.read(b.buffer), await b.free()]).toEqual([filled(8, 0x55), 1024]);
    expect(rulesOf(await b.k.putScatterGatherList(b))).toEqual(["list-put-twice"]);
  });
});

test("PutScatterGatherList needs the direction of the list", async () => {
  const b = await bench();
  const list = await b.list(await b.buffer());
  const response = await b.k.putScatterGatherList({ ...list, writeToDevice: true });
  expect([rulesOf(response), await b.free()]).toEqual([["mismatched-arguments"], 1023]);
});

test.each([
  ["the pages of each MDL", {}, { numberOfMapRegisters: 4, scatterGatherListSize: listBytes(4) }],
  [
    "the worst case with no MDL",
    { mdl: 0, currentVa: PAGE - 1, length: 2 },
    { numberOfMapRegisters: 2 },
  ],
  ["the limit", { mdl: 0, length: 65 * PAGE }, { status: NtStatus.INSUFFICIENT_RESOURCES }],
  ["a short MDL", { length: 2 * PAGE }, { status: NtStatus.BUFFER_TOO_SMALL }],
])("CalculateScatterGatherList reckons with %s", async (_, changes, expected) => {
  const b = await bench();
  const request = { ...b, ...(await chain(b)), ...changes };
  expect(await b.k.calculateScatterGatherList(request)).toMatchObject(expected);
});

describe("GetDmaTransferInfo", () => {
  test.each([
    ["scattered pages", {}, {}, 4],
    ["contiguous pages", {}, { layout: PageLayout.CONTIGUOUS }, 1],
    ["bounced pages", BOUNCED, {}, 1],
    ["remapped pages", IOMMU, {}, 1],
  ])("foretells the list for %s", async (_, options, placement, elements) => {
    const b = await bench(options);
    const range = { ...(await b.buffer(5 * PAGE, placement)), offset: 1, length: 3 * PAGE };
    expect(await b.k.getDmaTransferInfo({ ...b, ...range })).toMatchObject({
      mapRegisterCount: 4,
      scatterGatherElementCount: elements,
      scatterGatherListSize: listBytes(4),
    });
    expect((await b.list(range)).elements).toHaveLength(elements);
  });

  test.each([
    [1, { logicalPageCount: 0 }],
    [2, { logicalPageCount: 4 }],
    [3, { status: NtStatus.NOT_SUPPORTED }],
  ])("version %i gives %o", async (version, expected) => {
    const b = await bench();
    expect(await b.k.getDmaTransferInfo({ ...b, ...(await chain(b)), version })).toMatchObject(
      expected,
    );
  });
});

describe("BuildMdlFromScatterGatherList", () => {
  async function listed(options) {
    const b = await bench(options);
    const list = await b.list(await chain(b));
    const build = (originalMdl = list.mdl) =>
      b.k.buildMdlFromScatterGatherList({ ...list, originalMdl });
    return { b, list, build };
  }

  test("gives the original unless the list bounces", async () => {
    const { list, build } = await listed({});
    expect((await build()).targetMdl).toBe(list.mdl);
  });

  test("describes the bounce pages once, until the put", async () => {
    const { b, list, build } = await listed(BOUNCED);
    const target = { mdl: (await build()).targetMdl, length: list.length };
    for (const [at, { address, length }] of list.elements.entries()) {
      await b.deviceWrite(address, length, at + 1);
    }
    expect([...(await b.read(target))]).toEqual([...filled(PAGE, 1), ...filled(100, 2)]);
    expect((await build()).status).toBe(NtStatus.NONE_MAPPED);
    await b.k.putScatterGatherList(list);
    expect(rulesOf(await b.k.readBuffer(target))).toEqual(["use-after-free"]);
  });

  test("needs the MDL that the list was built from", async () => {
    const { b, build } = await listed({});
    for (const wrong of [0n, (await b.buffer()).mdl]) {
      expect((await build(wrong)).status).toBe(NtStatus.INVALID_PARAMETER);
    }
  });
});
