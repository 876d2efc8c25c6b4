import { describe, expect, test } from "vitest";
import { c, device, fails, gives, LISTS } from "../support/dma-steps.js";
import type { Options } from "../support/steps.js";

describe("a common buffer", () => {
  async function logicalAddress(options: Options, create: string, profile = {}) {
    device.memory.fill(0);
    const steps = `CreateCommon 1 0, CreateCommon ${create}, SendCommon`;
    const { logs, warnings } = await c.passes(options, "CreateEnabler", [steps], { profile });
    expect([warnings, device.memory.indexOf(0), device.memory[0]]).toEqual([[], 5000, 7]);
    return Number(/logical (\d+)/.exec(logs[0])?.[1]);
  }

  test("has its own alignment, or else its device's", async () => {
    expect((await logicalAddress(LISTS, "5000 65535")) % 65536).toBe(0);
    expect((await logicalAddress({ ...LISTS, alignment: 0x7fff }, "5000 0")) % 0x8000).toBe(0);
  });

  test.each([{}, { iommu: true }])(
    "lies high under %j, unless the profile says low",
    async (profile) => {
      expect(await logicalAddress(LISTS, "5000 0", profile)).toBeGreaterThan(2 ** 32);
      const low = { ...profile, lowCommonBuffers: true };
      expect(await logicalAddress(LISTS, "5000 0", low)).toBeLessThan(2 ** 32);
    },
  );

  test("cannot be empty", () => gives(LISTS, "CreateCommon 0 0", "common INVALID_PARAMETER"));

  test("is deleted at PASSIVE_LEVEL only, and is then gone", async () => {
    expect((await fails(LISTS, "CreateCommon 8 0, DeleteCommon 2")).rule).toMatch(/irql/);
    expect(await fails(LISTS, "CreateCommon 8 0, DeleteCommon 0, SendCommon")).toMatchObject({
      rule: "wdf-deleted-handle",
    });
  });
});
