import { describe, expect, test } from "vitest";
import { DEVICE_FUNCTIONS, messageCard } from "../support/device.js";
import { fixture } from "../support/fixture.js";

const arm = await fixture("processor.c", DEVICE_FUNCTIONS, "arm64");

test("ARM64's intrinsics", async () => {
  expect(await arm.passes("Intrinsics")).toMatchObject({ verdict: "exhausted" });
});

test("each kind of barrier is a call of its own, and the kernel has them all", async () => {
  const { program, missing } = arm.kernel.runtime;
  const kinds = ["_ReadWriteBarrier", "_mm_mfence", "_mm_lfence", "_mm_sfence", "__dmb", "__dsb"];
  expect(program.imports).toEqual(expect.arrayContaining(kinds));
  expect(missing).toEqual([]);
  expect(await arm.passes("Barriers")).toMatchObject({ verdict: "exhausted" });
});

test("a constructor must not call a pure virtual function", async () => {
  const c = await fixture("pure.cpp");
  const line = c.lineOf("virtual call");
  expect(await c.fails(["PureCall", 1])).toMatchObject({ rule: "pure-virtual-call", line });
  expect(await c.passes(["PureCall", 0])).toMatchObject({ verdict: "exhausted" });
});

describe("alignment on ARM64", () => {
  const MEMORY = [
    "a common buffer",
    "a cached one",
    "an uncached one",
    "pool",
    "uncached contiguous memory",
    "registers",
    "write-combined registers",
  ];
  const ACCESS = [
    "field",
    "small structure",
    "structure",
    "pair of ULONGs",
    "bytes",
    "interlocked",
  ];

  test.each([
    ["a common buffer", "field", true, true],
    ["a common buffer", "field", false, false],
    ["a cached one", "field", true, true],
    ["a cached one", "field", false, false],
    ["an uncached one", "field", false, true],
    ["an uncached one", "small structure", false, true],
    ["an uncached one", "structure", false, true],
    ["an uncached one", "pair of ULONGs", false, false],
    ["an uncached one", "bytes", false, false],
    ["pool", "field", true, false],
    ["pool", "interlocked", false, true],
    ["uncached contiguous memory", "field", false, true],
    ["registers", "field", false, true],
    ["write-combined registers", "field", false, false],
  ])(
    "%s, %s at offset 12; a device that does not snoop: %s; faults: %s",
    async (memory, access, nonCoherentCache, faults) => {
      const at = (offset: number) => ({
        device: messageCard,
        threads: [["Misalign", MEMORY.indexOf(memory), ACCESS.indexOf(access), offset]],
      });
      const options = { profile: { nonCoherentCache } };
      if (faults)
        expect(await arm.fails(at(12), options)).toMatchObject({ rule: "misaligned-access" });
      expect(await arm.passes(at(faults ? 16 : 12), options)).toMatchObject({
        verdict: "exhausted",
      });
    },
  );

  test("the failure names the place, and x64 has none", async () => {
    const plan = { device: messageCard, threads: [["Misalign", 2, 0, 12]] };
    expect(await arm.fails(plan)).toMatchObject({
      line: arm.lineOf("field"),
      message: expect.stringContaining("offset 0xC of the common buffer is not aligned to 8 bytes"),
    });
    const x64 = await fixture("processor.c", DEVICE_FUNCTIONS);
    expect(await x64.passes(plan)).toMatchObject({ verdict: "exhausted" });
  });
});
