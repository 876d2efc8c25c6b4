// One result from those of several searches. It claims no more than every one of them has shown.
import { create } from "@bufbuild/protobuf";
import {
  type ExploreReport,
  ExploreReportSchema,
  type Failure,
  FailureKind,
  Verdict,
} from "../../gen/dma/v1/explorer_pb.js";
import { isFatal } from "../explorer/failures.js";
import { MAX_LISTED } from "../explorer/results.js";
import type { SearchResult } from "../report/explore-report.js";
import type { SearchOptions } from "./explore.js";

/** From the least that was shown to the most. */
const VERDICTS = [Verdict.FAILED, Verdict.BUDGET, Verdict.BOUNDED, Verdict.EXHAUSTED];

export function mergeResults(results: SearchResult[], { keepGoing }: SearchOptions): SearchResult {
  const reports = results.map(({ report }) => report);
  const rank = ({ report: { failure }, events }: SearchResult): number[] => [
    Number(!failure),
    // A search that breaks down is reported as that, whatever else it had found.
    Number(!isFatal(failure)),
    failure?.preemptions ?? 0,
    Number(!failure?.minimal),
    failure ? events.length : Number(events.length === 0),
  ];
  const [shown] = results.toSorted((a, b) => compare(rank(a), rank(b))) as [SearchResult];
  const { failure, profile } = shown.report;
  // A job that was stopped has the verdict FAILED and no failure, which alone must not pass.
  const verdict = VERDICTS.find((one) => reports.some((report) => report.verdict === one));
  if (verdict === undefined || (verdict === Verdict.FAILED && !failure))
    throw new Error("The jobs ended with no verdict.");

  const sum = (count: (report: ExploreReport) => bigint | undefined): bigint =>
    reports.reduce((total, report) => total + (count(report) ?? 0n), 0n);
  const listsOthers = keepGoing || isFatal(failure);
  const failures = reports
    .flatMap((report) => [report.failure ?? [], report.otherFailures].flat())
    .sort((a, b) => a.preemptions - b.preemptions);
  const report = create(ExploreReportSchema, {
    verdict,
    profile,
    failure,
    otherFailures:
      failure && listsOthers ? distinct([failure, ...failures], identityOf).slice(1) : [],
    schedules: sum(({ schedules }) => schedules),
    pruned: sum(({ pruned }) => pruned),
    states: reports.some(({ states }) => states !== undefined)
      ? sum(({ states }) => states)
      : undefined,
    completedBound: verdict === Verdict.BUDGET ? completedBound(reports) : undefined,
    cancelOutcomes: addCounts(reports.map(({ cancelOutcomes }) => cancelOutcomes)),
    warnings: addCounts(reports.map(({ warnings }) => warnings)),
    heldBack: addCounts(reports.map(({ heldBack }) => heldBack)),
    warningExamples: distinct(
      reports.flatMap(({ warningExamples }) => warningExamples),
      ({ rule, message }) => `${rule} ${withoutCitations(message)}`,
    ),
  });
  return { ...shown, report };
}

function compare(one: number[], other: number[]): number {
  return one.map((value, at) => value - (other[at] as number)).find(Boolean) ?? 0;
}

/** A job that finished its part has completed every bound that was asked for. */
function completedBound(reports: readonly ExploreReport[]): number | undefined {
  const bounds = reports
    .filter(({ verdict }) => verdict === Verdict.BUDGET)
    .map((report) => report.completedBound ?? -1);
  return bounds.includes(-1) ? undefined : Math.min(...bounds);
}

function addCounts(tables: readonly Record<string, bigint>[]): Record<string, bigint> {
  const sums = new Map<string, bigint>();
  for (const [key, count] of tables.flatMap((table) => Object.entries(table)))
    sums.set(key, (sums.get(key) ?? 0n) + count);
  return Object.fromEntries(sums);
}

function distinct<T>(items: readonly T[], keyOf: (item: T) => string): T[] {
  const firsts = new Map<string, T>();
  for (const item of items) if (!firsts.has(keyOf(item))) firsts.set(keyOf(item), item);
  return [...firsts.values()].slice(0, MAX_LISTED);
}

/** Equal for the same failure in another schedule, as the explorer tells them apart in one job. */
function identityOf({ kind, rule, message }: Failure): string {
  if (kind === FailureKind.LEAK) return `${kind}`;
  if (kind === FailureKind.DEADLOCK)
    return `${kind} ${(message.match(/^[^#\n]*?(?= waits for )/gm) ?? []).sort()}`;
  return `${kind} ${rule} ${withoutCitations(message)}`;
}

function withoutCitations(message: string): string {
  return message.replace(/#\d+/g, "#");
}
