// How the budget is shared, with workers that only pretend to search.
import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { ExploreReportSchema, FailureKind, Verdict } from "../../gen/dma/v1/explorer_pb.js";
import { planChecks } from "../../server/checks/plan.js";
import { parseRequest } from "../../server/checks/requests.js";
import { summarize } from "../../server/checks/summary.js";
import { Turns } from "../../server/checks/turns.js";

const workload = {
  requests: [parseRequest("read:1")],
  cancel: false,
  rival: false,
  hasFaults: false,
};
const endings = { read: { STATUS_SUCCESS: { succeeded: true, bytes: [1] } } };

/** `reportOf` gives what a search of that check, within that bound, comes to. */
async function run(options, reportOf) {
  const plan = planChecks(workload, { only: ["race", "sleep", "remove"] }, options);
  const taken = [];
  const turns = new Turns(plan, [
    async ({ check }, { preemptionBound }) => {
      taken.push(`${check} ${preemptionBound ?? "all"}`);
      const report = create(ExploreReportSchema, reportOf(check, preemptionBound));
      return { result: { machine: "", events: [], report }, endings };
    },
  ]);
  await turns.run();
  return { taken, report: summarize(plan, turns).report };
}

const HOUR = { timeBudgetMs: 3_600_000 };
const finishing = (bound) => ({
  verdict: bound === undefined ? Verdict.EXHAUSTED : Verdict.BOUNDED,
});

test("every check covers a bound before any goes deeper", async () => {
  const { taken, report } = await run({ timeBudgetMs: 0 }, (_, bound) => finishing(bound));
  const rounds = ["0", "1", "all"].flatMap((it) => [`race ${it}`, `sleep ${it}`, `remove ${it}`]);
  expect([taken, report.verdict]).toEqual([rounds, "exhausted"]);
});

test("a check that is too large starves no other, and makes the run inconclusive", async () => {
  const { taken, report } = await run(HOUR, (check, bound) =>
    check === "sleep" && bound !== 0 ? { verdict: Verdict.BUDGET } : finishing(bound),
  );
  expect(taken).toEqual(["race all", "sleep 0", "remove 0", "sleep 1", "remove 1", "remove all"]);
  expect(report).toMatchObject({
    verdict: "budget",
    completedBound: 0,
    inconclusive: [expect.stringMatching(/^sleep did not cover every ordering with up to 1 /)],
    checks: [{ conclusive: true }, { conclusive: false, completedBound: 0 }, { conclusive: true }],
  });
});

test("what a bounded turn has shown outlasts a deeper one that runs out", async () => {
  const { report } = await run(HOUR, (_, bound) =>
    bound === undefined
      ? { verdict: Verdict.BUDGET }
      : { verdict: Verdict.BOUNDED, warnings: { [`seen-at-${bound}`]: 1n } },
  );
  expect([report.verdict, report.completedBound, report.inconclusive]).toEqual([
    "budget",
    1,
    undefined,
  ]);
  expect(Object.keys(report.warnings)).toEqual(["seen-at-0", "seen-at-1"]);
});

test("after a failure the other checks are shown as stopped, unless the search keeps going", async () => {
  const failure = { kind: FailureKind.DEADLOCK, replay: "dmad3-A" };
  const reportOf = (check, bound) =>
    check === "sleep" ? { verdict: Verdict.FAILED, failure } : finishing(bound);
  const verdicts = async (keepGoing) => {
    const { report } = await run({ timeBudgetMs: 0, keepGoing }, reportOf);
    expect(report.failure).toMatchObject({ check: "sleep", replay: "dmad3-A.sleep.sleep" });
    return report.checks.map(({ verdict }) => verdict);
  };
  expect(await verdicts(false)).toEqual(["stopped", "failed", "stopped"]);
  expect(await verdicts(true)).toEqual(["exhausted", "failed", "exhausted"]);
});
