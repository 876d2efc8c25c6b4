// Kinds of fault that have shipped in Windows drivers, each beside its corrected twin.
import { FaultKind, NtStatus, PageLayout, Resource } from "dmad";
import { describe, expect, test } from "vitest";
import { statusText } from "../../server/report/status-text.js";
import {
  BOUNCED,
  bench,
  DEALLOCATE,
  filled,
  IOMMU,
  LAST_ADDRESS,
  lengthsOf,
  namedBy,
  PAGE,
  recorder,
  rulesOf,
  subcodesOf,
} from "../support/hardware.js";

const HIDDEN_COPIES = [
  ["beyond the device's width", BOUNCED],
  ["bounced by the profile, behind an IOMMU", { profile: { bounceEverything: true, iommu: true } }],
  ["in a non-coherent cache", { profile: { nonCoherentCache: true } }],
];

async function legacyList(b, buffer, writeToDevice = false) {
  const executionRoutine = recorder();
  await b.k.getScatterGatherList({ ...b, ...buffer, writeToDevice, executionRoutine });
  await b.settle();
  expect(executionRoutine.calls).toHaveLength(1);
  const [call] = executionRoutine.calls;
  return { ...call, writeToDevice, elements: call.scatterGatherList.elements };
}

describe("two channel requests for one device object", () => {
  async function askTwice(name, { drained = true, between = (_) => {} } = {}) {
    const b = await bench({ profile: { mapRegisters: 8 } });
    const hog = await b.registers(drained ? 8 : 1);
    const executionRoutine = recorder(DEALLOCATE);
    for (const driver of [b, await b.another()]) {
      const request = { ...(await driver.request()), device: b.device, numberOfMapRegisters: 1 };
      await b.k[name]({ ...request, executionRoutine });
      await between(b);
    }
    await b.k.freeMapRegisters(hog);
    await b.settle();
    return { findings: await b.findings(), calls: executionRoutine.calls.length };
  }

  test.each([true, false])("share a wait block, with the pool drained: %s", async (drained) => {
    const { findings, calls } = await askTwice("allocateAdapterChannel", { drained });
    expect([rulesOf({ findings }), subcodesOf({ findings }), calls]).toEqual([
      ["device-object-busy"],
      [undefined],
      1,
    ]);
    expect(findings[0].message.match(/AllocateAdapterChannel at #\d+/g)).toHaveLength(2);
  });

  test.each([
    ["allocateAdapterChannelEx", {}],
    ["allocateAdapterChannel", { drained: false, between: (b) => b.settle() }],
  ])("are clean by %s with %o", async (name, options) => {
    expect(await askTwice(name, options)).toEqual({ findings: [], calls: 2 });
  });
});

describe.each([
  [
    "held by another",
    (b) => b.another().then((other) => other.registers(49)),
    "Held: 49 by AllocateAdapterChannelEx at #",
  ],
  [
    "withheld",
    (b) => b.k.injectFault({ fault: { kind: FaultKind.WITHHOLD_REGISTERS, amount: 49 } }),
    "49 withheld",
  ],
])("a list, when all but 16 registers are %s,", (_, starve, culprit) => {
  async function ask(pages) {
    const b = await bench({ profile: { mapRegisters: 65 } });
    await starve(b);
    const request = {
      ...(await b.request()),
      ...(await b.buffer(pages * PAGE)),
      executionRoutine: recorder(),
    };
    expect((await b.k.getScatterGatherListEx(request)).status).toBe(NtStatus.SUCCESS);
    await b.settle();
    await b.clean();
    return { k: b.k, request, calls: request.executionRoutine.calls };
  }

  test("waits for 64 for ever, shows in the status, and can be cancelled", async () => {
    const { k, request, calls } = await ask(64);
    const status = await k.getStatus();
    expect(status.requests).toContainEqual(
      expect.objectContaining({
        agent: "driver",
        waitsFor: Resource.MAP_REGISTERS,
        needsMapRegisters: 64,
      }),
    );
    expect(statusText(status, [])).toMatch(
      /GetScatterGatherListEx at #\d+ \(driver\).*needs 64 and 16 are free/,
    );
    expect(statusText(status, [])).toContain(culprit);
    expect([calls, (await k.cancelAdapterChannel(request)).cancelled]).toEqual([[], true]);
  });

  test("is granted 16", async () => expect((await ask(16)).calls).toHaveLength(1));
});

test.each([
  [64, PageLayout.SCATTERED, 64],
  [17, PageLayout.SCATTERED, 17],
  [64, PageLayout.CONTIGUOUS, 1],
])(
  "a list of %i pages in layout %i comes in one call, with %i elements",
  async (pages, layout, count) => {
    const b = await bench();
    const list = await legacyList(b, await b.buffer(pages * PAGE, { layout }));
    expect(lengthsOf(list)).toEqual(Array(count).fill((pages * PAGE) / count));
    await b.clean();
  },
);

describe.each(HIDDEN_COPIES)("a read into memory %s", (_, options) => {
  async function transferred() {
    const b = await bench(options);
    const buffer = await b.buffer(64);
    await b.fill(buffer, 0xaa);
    const mapped = await b.map(await b.registers(), buffer);
    await b.deviceWrite(mapped.address, 64);
    async function finish() {
      for (const name of ["flushAdapterBuffersEx", "freeMapRegisters", "putDmaAdapter"]) {
        expect(rulesOf(await b.k[name](mapped))).toEqual([]);
      }
      expect(await b.read(buffer)).toEqual(filled(64, 0x55));
    }
    return { b, mapped, finish };
  }

  test("is stale without the flush, and nothing can be freed", async () => {
    const { b, mapped, finish } = await transferred();
    expect(await b.read(mapped)).toEqual(filled(64, 0xaa));
    expect(subcodesOf(await b.k.freeMapRegisters(mapped))).toEqual([0x10]);
    expect(subcodesOf(await b.k.putDmaAdapter(b))).toEqual([0x09]);
    await finish();
  });

  test("is clean with the flush", async () => {
    const { b, finish } = await transferred();
    await finish();
    await b.clean();
  });

  test("loses a reply that the CPU writes through the original MDL", async () => {
    const b = await bench(options);
    const buffer = await b.buffer(8);
    const list = await legacyList(b, buffer);
    await b.fill(buffer, 7);
    const { findings } = await b.k.putScatterGatherList(list);
    expect(findings).toMatchObject([{ rule: "cpu-write-lost" }]);
    expect(namedBy(findings[0])).toEqual(["GetScatterGatherList", "WriteBuffer"]);
    expect(await b.read(buffer)).not.toContain(7);
  });
});

test.each([[{}], [BOUNCED]])(
  "a reply through BuildMdlFromScatterGatherList's MDL stays, under %o",
  async (options) => {
    const b = await bench(options);
    const buffer = await b.buffer(2 * PAGE, { pageOffset: 5 });
    const list = await legacyList(b, buffer);
    const { targetMdl } = await b.k.buildMdlFromScatterGatherList({
      ...list,
      originalMdl: buffer.mdl,
    });
    await b.fill({ ...buffer, mdl: targetMdl }, 7);
    await b.k.putScatterGatherList(list);
    expect(await b.read(buffer)).toEqual(filled(2 * PAGE, 7));
    await b.clean();
  },
);

describe.each([
  [IOMMU, "iommu-fault"],
  [BOUNCED, "access-after-unmap"],
  [{}, "access-after-unmap"],
])("a list routine that starts the device and then sees a cancel, under %o,", (options, fault) => {
  async function run(onCancel) {
    const b = await bench(options);
    let list = {};
    await b.k.connectInterrupt({
      ...b,
      irql: 2,
      serviceRoutine: (k) => k.putScatterGatherList(list),
    });
    const executionRoutine = async (k, call) => {
      list = { ...call, ...call.scatterGatherList, writeToDevice: true };
      await k.startTransfer(list);
      for (const name of onCancel) await k[name](list);
    };
    await b.k.getScatterGatherList({
      ...b,
      ...(await b.buffer()),
      writeToDevice: true,
      executionRoutine,
    });
    await b.settle();
    await b.k.putDmaAdapter(b);
    return b.rules();
  }

  test("must not put the list under the device", async () => {
    expect(await run(["putScatterGatherList"])).toEqual([
      "unmapped-while-device-runs",
      fault,
      "list-put-twice",
    ]);
  });

  test.each([[[]], [["stopDevice", "putScatterGatherList"]]])(
    "is clean with %o",
    async (onCancel) => {
      expect(await run(onCancel)).toEqual([]);
    },
  );
});

test.each([
  ["AllocateCommonBuffer", "freeCommonBuffer"],
  ["AllocateCommonBufferEx", "freeCommonBuffer"],
  ["AllocateCommonBufferWithBounds", "freeCommonBuffer"],
  ["AllocateDomainCommonBuffer", "freeCommonBuffer"],
  ["CreateCommonBufferFromMdl", "freeCommonBuffer"],
  ["AllocateCommonBufferVector", "freeCommonBufferVector"],
])("PutDmaAdapter names a leak from %s, and is clean after %s", async (name, free) => {
  const b = await bench(IOMMU);
  const buffer = await b.buffer();
  const vector = { highAddress: LAST_ADDRESS, numberOfElements: 2, sizeOfElements: 512 };
  const request = { ...b, ...buffer, ...vector, ...(await b.k.getDmaDomain(b)) };
  const made = await b.k[name[0].toLowerCase() + name.slice(1)](request);
  expect((await b.k.putDmaAdapter(b)).findings).toMatchObject([
    { subcode: 0x07, related: [{ name }] },
  ]);
  await b.k[free]({ ...request, virtualAddress: buffer.currentVa, ...made });
  expect(rulesOf(await b.k.putDmaAdapter(b))).toEqual([]);
});

test.each([
  [0x100, [3840, ...Array(15).fill(PAGE), 256], ["too-many-descriptors"]],
  [0xfff, [1, ...Array(15).fill(PAGE), 4095], ["too-many-descriptors"]],
  [0, Array(16).fill(PAGE), []],
])(
  "64 KiB at page offset %i, for a device with 16 descriptors",
  async (pageOffset, lengths, rules) => {
    const b = await bench({ device: { maxDescriptors: 16 } });
    const list = await b.list(await b.buffer(65_536, { pageOffset }));
    expect(lengthsOf(list)).toEqual(lengths);
    await b.k.startTransfer(list);
    await b.settle();
    expect(await b.rules()).toEqual(rules);
  },
);

test.each(["allocateCommonBuffer", "allocateCommonBufferEx", "allocateCommonBufferWithBounds"])(
  "with contiguous memory capped at 16 KiB, %s fails quietly until the size fits",
  async (name) => {
    const b = await bench({
      profile: { faults: [{ kind: FaultKind.CAP_CONTIGUOUS_MEMORY, amount: 16_384 }] },
    });
    const got = [];
    for (const kib of [64, 32, 16])
      got.push((await b.common(kib * 1024, name)).virtualAddress !== 0n);
    expect(got).toEqual([false, false, true]);
    await b.clean();
  },
);

describe("a device that is given a physical address", () => {
  async function write(b, virtualAddress) {
    const { physicalAddress } = await b.k.getPhysicalAddress({ virtualAddress });
    const { findings } = await b.deviceWrite(physicalAddress, 8);
    const { data } = await b.k.readBuffer({ virtualAddress, length: 8 });
    return { findings, data, address: `0x${physicalAddress.toString(16)}` };
  }

  test.each([
    ["that nothing mapped", async (b) => (await b.buffer()).currentVa],
    ["of a buffer that is mapped", async (b) => (await b.list(await b.buffer())).currentVa],
    ["of a common buffer", async (b) => (await b.common()).virtualAddress],
  ])("%s is stopped by an IOMMU", async (_, make) => {
    const b = await bench(IOMMU);
    const { findings, data, address } = await write(b, await make(b));
    expect(findings).toMatchObject([{ subcode: 0x26, message: expect.stringContaining(address) }]);
    expect(data).toEqual(filled(8, 0));
  });

  test("gets through without one", async () => {
    const b = await bench();
    const outcome = await write(b, (await b.buffer()).currentVa);
    expect([outcome.data, rulesOf(outcome)]).toEqual([filled(8, 0x55), ["access-without-mapping"]]);
  });

  test("is clean with the logical address instead", async () => {
    const b = await bench(IOMMU);
    await b.deviceWrite((await b.list(await b.buffer())).address, 8);
    await b.clean();
  });
});
