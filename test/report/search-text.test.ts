import { IoAllocationAction } from "dmad";
import { describe, expect, test } from "vitest";
import { reportText } from "../../server/report/explore-report.js";
import { failureOf, lostUpdate, reportOf, writers } from "../explorer/programs.js";
import { newAdapter } from "../support/allocation.js";

test.each([
  ["none", "2 schedules"],
  ["states", "at least one ordering"],
])("with reduction %s, a warning is said to be in %s", async (reduction, where) => {
  const report = await reportOf({ reduction }, async (k) => {
    const request = { ...(await newAdapter(k)), action: IoAllocationAction.DEALLOCATE_OBJECT };
    const free = (k) => k.freeAdapterObject(request);
    return { threads: { a: free, b: free } };
  });
  expect(reportText(report)).toContain(`Warning adapter-not-held in ${where}.`);
});

describe("a token that no longer fits", () => {
  async function replayedOn(scenario) {
    const { replay } = await failureOf({}, lostUpdate());
    return reportText(await reportOf({ replay }, scenario));
  }

  test("gets a statement alone if nothing failed", async () => {
    expect(await replayedOn(writers(2, 2))).toMatch(
      /^FAILED: replay-mismatch\n.*did not fail.*explore again\.$/,
    );
  });

  test("gets the schedule that failed in its place", async () => {
    const fails = () => ({ threads: { a: (k) => k.assertThat({ message: "other" }) } });
    expect(await replayedOn(fails)).toMatch(
      /^FAILED: replay-mismatch\n.*: other\n.*\| AssertThat/s,
    );
  });
});
