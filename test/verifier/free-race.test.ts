import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { filled, IOMMU } from "../support/hardware.js";

describe.each([
  [
    "a thread",
    {},
    "use-after-free",
    (k, c) => k.writeBuffer({ virtualAddress: c.virtualAddress, data: filled(8, 1) }),
  ],
  [
    "a thread, by its MDL,",
    {},
    "use-after-free",
    (k, c) => k.writeBuffer({ mdl: c.mdl, data: filled(8, 1) }),
  ],
  [
    "a device",
    {},
    "use-after-free",
    (k, c) => k.deviceWrite({ ...c, address: c.logicalAddress, data: filled(8, 1) }),
  ],
  [
    "a remapped device",
    IOMMU,
    "iommu-fault",
    (k, c) => k.deviceWrite({ ...c, address: c.logicalAddress, data: filled(8, 1) }),
  ],
])("%s fills a common buffer while another frees it", (_, options, rule, fill) => {
  const scenario = (waits, orders) => async (k) => {
    const { device } = await k.createDevice();
    const { adapter } = await k.ioGetDmaAdapter({ device, description: { master: true } });
    const common = {
      device,
      adapter,
      length: 8,
      ...(await k.allocateCommonBuffer({ adapter, length: 8 })),
    };
    const { event } = await k.createEvent();
    let freed = false;
    const threads = {
      async fill(k) {
        const { findings } = await fill(k, common).catch((error) => error);
        if (findings?.length === 0) orders.add(freed ? "clean after the free" : "clean before it");
        await k.setEvent({ event });
      },
      async free(k) {
        if (waits) await k.waitForEvent({ event });
        await k.freeCommonBuffer(common);
        freed = true;
      },
    };
    return { threads, check: (k) => k.putDmaAdapter({ adapter }) };
  };

  test.each(["none", "dpor"])(
    "and fails in one order only, with reduction %s",
    async (reduction) => {
      const orders = new Set();
      const { report } = await explore(
        { ...options, reduction, keepGoing: true },
        scenario(false, orders),
      ).catch((error) => error);
      expect(report.failure).toMatchObject({
        rule,
        message: expect.stringContaining("FreeCommonBuffer at #"),
      });
      expect([...orders]).toEqual(["clean before it"]);
    },
  );

  test("and is clean if the free waits", async () => {
    const report = await explore(options, scenario(true, new Set()));
    expect([report.verdict, report.warnings]).toEqual(["exhausted", {}]);
  });
});
