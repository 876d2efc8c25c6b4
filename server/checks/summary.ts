// One report from the searches of all checks. It claims no more than the weakest of them has shown.
import { create } from "@bufbuild/protobuf";
import { ExploreReportSchema, type Failure, Verdict } from "../../gen/dma/v1/explorer_pb.js";
import type { CheckReport, CheckSummary } from "../report/checks-report.js";
import { count } from "../report/event-text.js";
import { type ExploreFailure, type SearchResult, toReport } from "../report/explore-report.js";
import { mergeResults } from "../testing/merge-results.js";
import { addCoverage, addEndings, type Endings, linesOf } from "./coverage.js";
import { type CheckPlan, nothingToRun, tokenOf, variantOf } from "./plan.js";
import { numberOf } from "./requests.js";
import type { Progress, Standing } from "./turns.js";

export interface Summary {
  /** Its events are those of the reported schedule. */
  readonly result: SearchResult;
  readonly report: CheckReport;
  readonly lcov: string;
}

export function summarize(plan: CheckPlan, { standings, coverage }: Progress): Summary {
  const applying = standings.filter(({ reason }) => reason === undefined);
  const results = new Map(applying.map((standing) => [standing, resultOf(standing, plan)]));
  const hasFailed = [...results.values()].some(({ report }) => report.failure);
  const doubts: string[] = [];
  const checks = plan.checks.map(({ name, reason }): CheckSummary => {
    const own = standings.filter(({ id }) => id.check === name);
    const ran = own.filter((standing) => results.has(standing));
    const omitted = own.flatMap(({ id, reason }) => (reason ? { scenario: id.name, reason } : []));
    if (ran.length === 0)
      return { name, verdict: "not-applicable", reason: reason ?? omitted[0]?.reason ?? "" };
    const merged = merge(
      ran.map((standing) => results.get(standing) as SearchResult),
      plan,
    ).report;
    const { verdict, schedules, states, completedBound } = toReport(merged, [], undefined);
    const inOrder = Object.fromEntries(requestNames(plan).map((name) => [name, {}]));
    const ended = Object.entries(ran.map(({ endings }) => endings).reduce(addEndings, inOrder));
    const requests = Object.fromEntries(ended.filter(([, seen]) => Object.keys(seen).length > 0));
    const isCutOff = hasFailed && !plan.options.keepGoing && verdict === "budget";
    const shallow = !hasFailed && !ran.every((standing) => isDeepEnough(standing, plan));
    const unmet = name === "race" && !hasFailed && !shallow ? unmetRequests(requests, plan) : [];
    doubts.push(...unmet);
    return {
      name,
      verdict: merged.failure
        ? "failed"
        : isCutOff
          ? "stopped"
          : unmet.length > 0
            ? "inconclusive"
            : verdict,
      ...(!hasFailed && { conclusive: !shallow && unmet.length === 0 }),
      ...{ schedules, states, requests },
      completedBound: verdict === "bounded" ? plan.options.preemptionBound : completedBound,
      ...(omitted.length > 0 && { omitted }),
    };
  });
  // What the other shards were dealt may well apply.
  if (applying.length === 0 && plan.shard === plan.options.shard) throw nothingToRun(checks);

  const ofRaceAlone = [...results].find(([{ id }]) => id.check === "race")?.[1];
  const result = preferring(ofRaceAlone, merge([...results.values()], plan), plan);
  const { failure, otherFailures, ...searched } = toReport(
    result.report,
    result.events,
    plan.shard,
  );
  const shallow = checks.filter((it) => it.conclusive === false && it.verdict !== "inconclusive");
  const inconclusive = [...doubts, ...(shallow.length > 0 ? [shallowText(shallow, plan)] : [])];
  const [first, ...more] = coverage;
  const reached = more.reduce(addCoverage, first ?? { missing: [], unreached: [], lcov: "" });
  const named = <T extends ExploreFailure>(shown: T, found: Failure | undefined): T => {
    const { id } = applying.find((standing) => failuresOf(standing).includes(found)) as Standing;
    const { what } = variantOf(id, plan.workload);
    return { ...shown, replay: tokenOf(shown.replay, id), check: id.check, scenario: what };
  };
  const ofRace = checks.find(({ name }) => name === "race")?.requests ?? {};
  const report: CheckReport = {
    ...searched,
    ...(applying.length === 0 && { verdict: "not-applicable" }),
    ...(doubts.length > 0 && { verdict: "inconclusive" }),
    ...(failure && { failure: named(failure, result.report.failure) }),
    otherFailures: otherFailures.map((it, at) => named(it, result.report.otherFailures[at])),
    ...(inconclusive.length > 0 && { inconclusive }),
    checks,
    missing: [...reached.missing],
    statuses: Object.fromEntries(
      requestNames(plan).map((name) => [name, Object.keys(ofRace[name] ?? {}).sort()]),
    ),
    lines: linesOf(reached),
    unreached: reached.unreached,
  };
  return { result, report, lcov: reached.lcov };
}

function merge(results: SearchResult[], { options }: CheckPlan): SearchResult {
  if (results.length > 1) return mergeResults(results, options);
  return results[0] ?? emptyResult(Verdict.EXHAUSTED);
}

/** Which other check has failed before the searches stopped depends on the host. */
function preferring(
  race: SearchResult | undefined,
  all: SearchResult,
  plan: CheckPlan,
): SearchResult {
  if (!race?.report.failure || plan.options.keepGoing) return all;
  const { failure, otherFailures, profile } = race.report;
  return { ...race, report: { ...all.report, failure, otherFailures, profile } };
}

function emptyResult(verdict: Verdict): SearchResult {
  return { machine: "exploration", report: create(ExploreReportSchema, { verdict }), events: [] };
}

function turnsOf({ earlier, result }: Standing): SearchResult[] {
  return result ? [...earlier, result] : [];
}

function failuresOf(standing: Standing): (Failure | undefined)[] {
  return turnsOf(standing).flatMap(({ report }) => [report.failure, ...report.otherFailures]);
}

/** Each turn went over the ground of those before it, so their findings add up and their counts do not. */
function resultOf(standing: Standing, plan: CheckPlan): SearchResult {
  const { result, isDone, bound } = standing;
  if (!result) return emptyResult(Verdict.BUDGET);
  const turns = turnsOf(standing);
  const all = merge(turns, plan);
  const reports = turns.map(({ report }) => report);
  const counted = isDone
    ? result.report
    : reports.reduce((most, report) => (report.schedules > most.schedules ? report : most));
  const table = (name: "cancelOutcomes" | "warnings" | "heldBack"): Record<string, bigint> =>
    Object.assign({}, ...reports.map((report) => report[name]), counted[name]);
  const verdict = isDone ? result.report.verdict : Verdict.BUDGET;
  const report = create(ExploreReportSchema, {
    ...all.report,
    verdict,
    ...{ schedules: counted.schedules, pruned: counted.pruned, states: counted.states },
    completedBound: verdict === Verdict.BUDGET && bound >= 0 ? bound : undefined,
    cancelOutcomes: table("cancelOutcomes"),
    warnings: table("warnings"),
    heldBack: table("heldBack"),
  });
  return { ...all, report };
}

function isDeepEnough({ result, bound, isDone }: Standing, plan: CheckPlan): boolean {
  const { strategy = "exhaustive", maxSchedules } = plan.options;
  if (!result) return false;
  const { verdict, schedules } = result.report;
  if (isDone && verdict !== Verdict.BUDGET) return true;
  // A shard runs only its part of the samples.
  const wanted = Math.floor((maxSchedules ?? 0) / (plan.options.shard?.count ?? 1));
  return strategy === "exhaustive" ? bound >= plan.requiredBound : schedules >= (wanted || 1);
}

function shallowText(checks: readonly CheckSummary[], plan: CheckPlan): string {
  const { strategy = "exhaustive", maxSchedules, reduction } = plan.options;
  const names = checks.map(({ name }) => name).join(", ");
  const more = maxSchedules && strategy === "exhaustive" ? "--max-schedules" : "--time-budget-ms";
  if (strategy !== "exhaustive")
    return `The time ran out before ${names} had run the samples that were asked for. Raise ${more}.`;
  const lower =
    reduction === "dpor" ? "use --reduction states" : "or accept less with --require-bound";
  return (
    `${names} did not cover every ordering with up to ${count(plan.requiredBound, "preemption")}. ` +
    `Raise ${more}, give fewer requests, divide the checks with --shard or --only, ${lower}.`
  );
}

function requestNames({ workload: { requests } }: CheckPlan): string[] {
  return requests.map(({ kind }, index) => kind + numberOf(requests, index));
}

/** A driver that refuses a request has run little of the code that the user meant to check. */
function unmetRequests(endings: Endings, plan: CheckPlan): string[] {
  const { replay, shard, reduction, preemptionBound } = plan.options;
  // One schedule, or one part of a search, need not have a success. A state search samples the whole.
  if (replay !== undefined || (shard && reduction !== "states")) return [];
  return requestNames(plan).flatMap((name, index) => {
    const wanted = plan.workload.requests[index]?.status;
    const seen = Object.entries(endings[name] ?? {});
    const isWanted = ([status, { succeeded }]: (typeof seen)[number]): boolean =>
      wanted ? status.toLowerCase() === wanted.toLowerCase() : succeeded;
    if (seen.some(isWanted)) return [];
    const statuses = seen.map(([status]) => status).sort();
    const only = `It ended only with ${statuses.join(", ") || "nothing"}.`;
    if (wanted) return `The ${name} never ended with ${wanted}. ${only}`;
    const refusal = statuses.find((status) => status !== "STATUS_CANCELLED");
    // With no preemption, a cancel comes before any timer that would complete the request.
    const advice =
      !refusal && preemptionBound === 0
        ? "Allow a preemption"
        : "Give it the sizes, the --open name and the --device that the driver expects";
    return (
      `The ${name} never succeeded, so little of its path was checked. ${only} ` +
      `${advice}, or write =${refusal ?? "STATUS_CANCELLED"} after it if that is meant.`
    );
  });
}
