import { expect, test } from "vitest";
import { fixture } from "../support/fixture.js";

const arm = await fixture("processor.c", {}, "arm64");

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
