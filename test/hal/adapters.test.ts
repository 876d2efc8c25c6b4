import { NtStatus, WindowsVersion } from "dmad";
import { describe, expect, test } from "vitest";
import { bench, filled, IOMMU, PAGE, rulesOf, SYSTEM, subcodesOf } from "../support/hardware.js";

const windows = (version) => ({ windowsVersion: WindowsVersion[`WINDOWS_VERSION_${version}`] });

describe("IoGetDmaAdapter", () => {
  test.each([
    [0, 11, 1, 104],
    [1, 11, 1, 104],
    [2, 7, 2, 128],
    [3, 8, 3, 232],
    [3, 10, 3, 312],
    [3, 11, 3, 320],
  ])(
    "description %i on Windows %i gives table %i of %i bytes",
    async (version, os, table, size) => {
      const { got } = await bench({ profile: windows(os), description: { version } });
      expect(got).toMatchObject({ operationsVersion: table, operationsSize: size, findings: [] });
    },
  );

  test.each([
    ["version 3 on Windows 7", windows(7), {}],
    ["23 address bits", {}, { dmaAddressWidth: 23 }],
    ["65 address bits", {}, { dmaAddressWidth: 65 }],
    ["only the old width flags in version 3", {}, { dmaAddressWidth: 0, dma64BitAddresses: true }],
    ["system DMA with no controller", { systemDmaChannels: 0 }, { master: false }],
    ["a channel that the controller lacks", {}, { version: 2, master: false, dmaChannel: 8 }],
  ])("gives NULL and no finding for %s", async (_, profile, description) => {
    expect((await bench({ profile, description })).got).toMatchObject({
      adapter: 0n,
      findings: [],
    });
  });

  test.each([
    [1, {}, 2],
    [PAGE, {}, 2],
    [PAGE + 1, {}, 3],
    [64 * PAGE, { maxRegistersPerAdapter: 16 }, 16],
    [2 ** 32 - 1, {}, 1024],
  ])(
    "a maximum length of %i under %o allows %i registers",
    async (maximumLength, profile, limit) => {
      const { got } = await bench({ profile, description: { maximumLength } });
      expect(got.numberOfMapRegisters).toBe(limit);
    },
  );

  test.each([
    [{ dma64BitAddresses: true }, 64, 33],
    [{ dma32BitAddresses: true }, 32, 25],
    [{ interfaceType: 5 }, 32, 25],
    [{}, 24, 13],
  ])("before version 3, %o means %i address bits", async (flags, most, least) => {
    const b = await bench({ description: { version: 2, ...flags } });
    const bits = (await b.common()).logicalAddress.toString(2).length;
    expect(bits).toBeLessThanOrEqual(most);
    expect(bits).toBeGreaterThanOrEqual(least);
  });
});

test("PutDmaAdapter names each kind of thing that is outstanding, and keeps the adapter", async () => {
  const b = await bench();
  await b.common();
  await b.list(await b.buffer());
  await b.registers();
  await b.channel();
  expect(subcodesOf(await b.k.putDmaAdapter(b))).toEqual([0x07, 0x08, 0x09, 0x0a]);
  expect((await b.k.getDmaAlignment(b)).findings).toEqual([]);
});

test("PutDmaAdapter gives 0x09 too for a held channel whose registers still map", async () => {
  const b = await bench();
  await b.map(await b.channel(), await b.buffer());
  expect(subcodesOf(await b.k.putDmaAdapter(b))).toEqual([0x08, 0x09]);
});

test.each([
  [{}, 1],
  [{ device: { alignment: 16 } }, 16],
  [{ description: { master: false, dmaWidth: 2 } }, 4],
])("GetDmaAlignment for %o is %i", async (options, alignment) => {
  const b = await bench(options);
  expect((await b.k.getDmaAlignment(b)).alignment).toBe(alignment);
});

describe("GetDmaAdapterInfo", () => {
  test.each([
    ["a bus master", {}, { readDmaCounterAvailable: false, scatterGatherLimit: 65, flags: 1 }],
    ["an adapter with no registers", { profile: { nullMapRegisterBase: true } }, { flags: 3 }],
    [
      "system DMA by its controller, whatever the description says",
      { profile: { systemDmaAddressWidth: 24 }, description: { master: false, dmaWidth: 1 } },
      {
        readDmaCounterAvailable: true,
        scatterGatherLimit: 1,
        dmaAddressWidth: 24,
        minimumTransferUnit: 2,
      },
    ],
  ])("describes %s", async (_, options, info) => {
    const { k, adapter } = await bench(options);
    expect(await k.getDmaAdapterInfo({ adapter, version: 1 })).toMatchObject(info);
  });

  test("does not support another version", async () => {
    const { k, adapter } = await bench(SYSTEM);
    expect((await k.getDmaAdapterInfo({ adapter, version: 2 })).status).toBe(
      NtStatus.NOT_SUPPORTED,
    );
  });
});

describe("domains", () => {
  async function pair() {
    const a = await bench(IOMMU);
    const b = await a.another();
    const { domain } = await a.k.getDmaDomain(a);
    return { k: a.k, a, b, domain, join: () => a.k.joinDmaDomain({ ...b, domain }) };
  }

  test("GetDmaDomain gives each device its own, the same each time", async () => {
    const { k, a, b, domain } = await pair();
    expect((await k.getDmaDomain(a)).domain).toBe(domain);
    expect([0n, domain]).not.toContain((await k.getDmaDomain(b)).domain);
  });

  test("a device reaches another's mappings from JoinDmaDomain to LeaveDmaDomain", async () => {
    const { k, a, b, domain, join } = await pair();
    const { logicalAddress } = await a.common();
    const reach = async () => rulesOf(await b.deviceRead(logicalAddress, 8));
    expect(await reach()).toEqual(["iommu-fault"]);
    await join();
    expect(await reach()).toEqual([]);
    expect((await k.getDmaDomain(b)).domain).toBe(domain);
    await k.leaveDmaDomain(b);
    expect(await reach()).toEqual(["iommu-fault"]);
    expect((await k.leaveDmaDomain(b)).status).toBe(NtStatus.INVALID_DEVICE_STATE);
  });

  test("AllocateDomainCommonBuffer is at one address for every device of the domain", async () => {
    const { a, b, domain, join } = await pair();
    await join();
    const { logicalAddress } = await a.common(8, "allocateDomainCommonBuffer", { domain });
    await a.deviceWrite(logicalAddress, 8, 7);
    expect((await b.deviceRead(logicalAddress, 8)).data).toEqual(filled(8, 7));
    const tooLow = await a.common(8, "allocateDomainCommonBuffer", { domain, maximumAddress: 1 });
    expect(tooLow.status).toBe(NtStatus.INSUFFICIENT_RESOURCES);
    await a.clean();
  });

  test("a device cannot leave with a live mapping", async () => {
    const { k, b, domain, join } = await pair();
    await join();
    await b.list(await b.buffer());
    expect((await k.leaveDmaDomain(b)).status).toBe(NtStatus.INVALID_DEVICE_STATE);
    expect((await k.getDmaDomain(b)).domain).toBe(domain);
  });

  test("a domain outlives its first device until the last one leaves", async () => {
    const { k, a, b, join } = await pair();
    await join();
    await k.putDmaAdapter(a);
    await k.deleteDevice(a);
    expect(rulesOf(await join())).toEqual([]);
    await k.leaveDmaDomain(b);
    expect(rulesOf(await join())).toEqual(["use-after-free"]);
  });

  test("there are none without an IOMMU", async () => {
    const b = await bench();
    expect((await b.k.getDmaDomain(b)).domain).toBe(0n);
    for (const name of ["joinDmaDomain", "leaveDmaDomain", "allocateDomainCommonBuffer"]) {
      expect((await b.k[name]({ ...b, length: 1 })).status).toBe(NtStatus.NOT_SUPPORTED);
    }
  });
});
