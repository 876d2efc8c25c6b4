import { fileURLToPath } from "node:url";
import { CheckError, checkDriver, compileDriver } from "dmad/driver";
import { expect, test } from "vitest";

const source = fileURLToPath(new URL("legacy.c", import.meta.url));
const compile = (bug) => compileDriver({ sources: [source], defines: [`BUG=${bug}`] });
const driver = await compile(0);
const verdictsOf = ({ checks }) => Object.fromEntries(checks.map((it) => [it.name, it.verdict]));

async function rejection(checking) {
  const error = await checking.catch((error) => error);
  expect(error).toBeInstanceOf(CheckError);
  return error;
}

test.each([
  ["platforms.few-registers", 1, "read:16384"],
  ["buffers.off-page", 2, "read:4096"],
  ["buffers.input-bad-pointer", 3, "ioctl:0x22200b:1:0"],
  ["close.handle", 4, "ioctl:0x222004:0:0"],
])("%s finds mistake %i, and passes the correct driver", async (scenario, bug, request) => {
  const [check] = scenario.split(".");
  const options = { requests: [request], only: [check], preemptionBound: 1 };
  await checkDriver(driver, options);

  const broken = await compile(bug);
  const { failure } = (await rejection(checkDriver(broken, options))).report;
  expect([failure.kind, failure.replay.replace(/^.*?\./, "")]).toEqual(["finding", scenario]);
  // The token brings the machine of its scenario.
  const again = await rejection(checkDriver(broken, { ...options, replay: failure.replay }));
  expect(again.report.failure.message).toBe(failure.message);
});

test("a request that waits until it is cancelled never goes without its cancel", async () => {
  const requests = ["ioctl:0x222000:0:0=STATUS_CANCELLED"];
  const { checks } = await checkDriver(driver, { requests, preemptionBound: 0, skip: ["load"] });
  const repeat = checks.find(({ name }) => name === "repeat");
  expect(repeat.omitted.map(({ scenario }) => scenario)).toEqual([
    "in-turn",
    "at-once",
    "after-cancel",
  ]);
  expect(repeat.requests).toEqual({
    ioctl: { STATUS_CANCELLED: { succeeded: false, bytes: [0] } },
  });
});

test.each([
  ["write:4", "The write never succeeded"],
  ["read:4=STATUS_TIMEOUT", "The read never ended with STATUS_TIMEOUT"],
])("%s is inconclusive", async (request, why) => {
  const options = { requests: [request], only: ["race", "load"], timeBudgetMs: 0 };
  const { report, message } = await rejection(checkDriver(driver, options));
  expect(report.verdict).toBe("inconclusive");
  expect(verdictsOf(report)).toEqual({ load: "exhausted", race: "inconclusive" });
  expect(message).toContain(`INCONCLUSIVE: ${why}`);
});

test("a search is inconclusive until it has covered the required bound", async () => {
  const options = { requests: ["read:4", "read:4"], only: ["race"] };
  const { report } = await rejection(checkDriver(driver, { ...options, maxSchedules: 1 }));
  expect(report).toMatchObject({ verdict: "budget", checks: [{ conclusive: false }] });
  expect(report.inconclusive).toEqual([expect.stringMatching(/1 preemption.*--max-schedules/)]);

  const bounded = await checkDriver(driver, { ...options, preemptionBound: 0 });
  expect(bounded.checks).toMatchObject([
    { verdict: "bounded", completedBound: 0, conclusive: true },
  ]);
  const sampled = await checkDriver(driver, { ...options, strategy: "random", maxSchedules: 20 });
  expect(sampled).toMatchObject({ verdict: "budget", checks: [{ conclusive: true }] });
});

test("shards are dealt each check once", async () => {
  const options = { requests: ["read:4"], only: ["load", "race", "close"], preemptionBound: 0 };
  const dealt = async (index) =>
    Object.keys(verdictsOf(await checkDriver(driver, { ...options, shard: { index, count: 2 } })));
  expect([await dealt(1), await dealt(2)]).toEqual([["race"], ["load", "close"]]);
});

test.each([
  [
    { only: ["sleep", "reorder"] },
    "No check is left to run. sleep does not apply: the driver is not",
  ],
  [{ only: ["repeat"] }, "repeat does not apply: it needs a request."],
  [{ skip: ["races"] }, "Did you mean race?"],
  [{ only: "race" }, "only must be an array."],
  [{ requests: ["read"] }, "A request must be read:BYTES"],
  [{ request: ["read:4"] }, '"requests"'],
  [{ shard: { index: 1, count: 20 } }, "checks to deal out"],
])("%j is refused", async (options, cause) => {
  await expect(checkDriver(driver, options)).rejects.toThrow(cause);
});
