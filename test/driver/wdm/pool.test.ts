import { FaultKind } from "dmad";
import { expect, test } from "vitest";
import * as nt from "../../../gen/wdm/layouts.js";
import { calls, fails, line, log, passes } from "../support/io-driver.js";

const faults = [FaultKind.FAIL_ALLOCATION];

test("each allocation can fail", async () => {
  expect((await passes("", [calls("UsePool")], { faults })).schedules).toBeGreaterThan(3);
  expect(await fails("trusts the pool", [calls("UsePool")], { faults })).toMatchObject({
    rule: "null-pointer",
  });
  await passes("", [calls("RaiseForPool")], { faults });
  expect(new Set(log)).toEqual(new Set([0, nt.STATUS_INSUFFICIENT_RESOURCES]));
});

test.each([
  ["touches paged pool", "paged-pool-at-high-irql", "touch"],
  ["frees paged pool", "paged-pool-at-high-irql", "free"],
  ["allocates paged pool", "paged-pool-at-high-irql", "allocate"],
  ["leaks pool", "memory-leak", "paged"],
  ["another tag", "bad-free", ""],
  ["no bytes", "zero-length-allocation", ""],
  ["must succeed", "bad-pool-request", ""],
  ["no tag", "bad-pool-request", ""],
  ["big tag", "bad-pool-request", ""],
  ["blank tag", "bad-pool-request", ""],
  ["no pool flag", "invalid-parameter", ""],
  ["keeps the list", "lookaside-list-not-deleted", ""],
])("%s is %s", async (variant, rule, comment) => {
  expect(await fails(variant, [calls("UsePool")])).toMatchObject({
    rule,
    ...(comment && { line: line(comment) }),
  });
});
