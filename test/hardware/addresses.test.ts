// Devices that are given the wrong addresses, or too many, and what the findings say of the cause.
import { describe, expect, test } from "vitest";
import { bench, filled, IOMMU, namedBy, PAGE, rulesOf } from "../support/hardware.js";

const BYPASS = { ...IOMMU, device: { bypassIommu: true } };

describe("a device that bypasses the IOMMU", () => {
  test.each([32, 64])("misses the buffer with a logical address of %i bits", async (width) => {
    const b = await bench({ ...BYPASS, description: { dmaAddressWidth: width } });
    const list = await b.list(await b.buffer(8));
    await b.k.writeDeviceStorage({ ...b, data: filled(8, 7) });
    await b.k.startTransfer(list);
    await b.settle();
    await b.k.putScatterGatherList(list);
    expect(await b.read(list)).toEqual(filled(8, 0));
    expect(await b.findings()).toMatchObject([
      {
        rule: "access-outside-memory",
        message: expect.stringContaining("bypasses the IOMMU"),
        related: [{ name: "GetScatterGatherListEx" }],
      },
    ]);
  });

  test("hits whatever memory lies at that address", async () => {
    const b = await bench(BYPASS);
    const common = await b.common(8);
    const victim = await b.buffer(8, { minimumAddress: common.logicalAddress });
    const { findings } = await b.deviceWrite(common.logicalAddress, 8, 7);
    expect([await b.read(common), await b.read(victim)]).toEqual([filled(8, 0), filled(8, 7)]);
    expect(findings).toMatchObject([
      { rule: "access-without-mapping", message: expect.stringContaining("bypasses the IOMMU") },
    ]);
  });

  test("reaches a mapped buffer by its physical address", async () => {
    const b = await bench(BYPASS);
    const common = await b.common(8);
    await b.deviceWrite((await b.k.getPhysicalAddress(common)).physicalAddress, 8, 7);
    expect(await b.read(common)).toEqual(filled(8, 7));
    await b.clean();
  });

  test.each([
    ["the device does not bypass", IOMMU],
    ["there is no IOMMU", { device: BYPASS.device }],
  ])("has a twin that is clean with the logical address: %s", async (_, options) => {
    const b = await bench(options);
    const common = await b.common(8);
    await b.deviceWrite(common.logicalAddress, 8, 7);
    expect(await b.read(common)).toEqual(filled(8, 7));
    await b.clean();
  });
});

describe.each([
  ["access-outside-memory", {}],
  ["iommu-fault", IOMMU],
])("an address cut to 32 bits gives %s", (rule, options) => {
  test("and names the whole address, in any page of the mapping", async () => {
    const b = await bench(options);
    const { elements } = await b.list(await b.buffer(3 * PAGE, { pageOffset: 16 }));
    for (const { address, length } of elements) {
      for (const whole of [address, address + BigInt(length - 1)]) {
        const { findings } = await b.deviceWrite(BigInt.asUintN(32, whole), 1);
        const message = expect.stringContaining(`low 32 bits of 0x${whole.toString(16)},`);
        expect(findings).toMatchObject([{ rule, message }]);
        expect(namedBy(findings[0])).toEqual(["GetScatterGatherListEx"]);
        expect(rulesOf(await b.deviceWrite(whole, 1))).toEqual([]);
      }
    }
  });

  test("and no such hint beside the mapping, for another device, or after the put", async () => {
    const b = await bench(options);
    const list = await b.list(await b.buffer(8));
    const low = BigInt.asUintN(32, list.address);
    await b.deviceWrite(low + 8n, 1);
    await (await b.another()).deviceWrite(low, 1);
    await b.k.putScatterGatherList(list);
    await b.deviceWrite(low, 1);
    const plain = { rule, message: expect.not.stringContaining("32 bits") };
    expect(await b.findings()).toMatchObject([plain, plain, plain]);
  });
});

describe("too many descriptors", () => {
  async function messagesOf(b, transfer) {
    await b.k.startTransfer(transfer);
    await b.settle();
    return (await b.findings()).map(({ message }) => message);
  }

  test.each([
    [300, [expect.stringMatching(/256 descriptors\. They come from 300 MDLs/)]],
    [256, []],
  ])("%i chained MDLs of 16 bytes, for 256", async (count, expected) => {
    const b = await bench({
      device: { maxDescriptors: 256 },
      description: { maximumLength: 300 * PAGE },
    });
    let mdl = 0n;
    for (let made = 0; made < count; made++) ({ mdl } = await b.buffer(16, { next: mdl }));
    expect(await messagesOf(b, await b.list({ mdl, length: 16 * count }))).toEqual(expected);
  });

  test.each([
    [2 * PAGE, 8, "starts inside a page"],
    [3 * PAGE, 0, "fill 3 pages"],
    [3 * PAGE, 8, "fill 3 pages"],
  ])("%i bytes at page offset %i, for 2: %s", async (length, pageOffset, cause) => {
    const b = await bench({ device: { maxDescriptors: 2 } });
    const list = await b.list(await b.buffer(length, { pageOffset }));
    expect(await messagesOf(b, list)).toEqual([expect.stringContaining(cause)]);
  });

  test("elements that the driver cut up itself blame neither pages nor MDLs", async () => {
    const b = await bench({ device: { maxDescriptors: 2 } });
    const { logicalAddress } = await b.common();
    const elements = [0n, 8n, 16n].map((at) => ({ address: logicalAddress + at, length: 8 }));
    expect(await messagesOf(b, { ...b, elements })).toEqual([
      expect.stringContaining("Each element takes one"),
    ]);
  });
});
