// One result from those of the jobs among which a search was split.
import { create } from "@bufbuild/protobuf";
import { ExploreReportSchema, FailureKind, Verdict } from "../../../gen/dma/v1/explorer_pb.js";
import { addCoverage, addEndings } from "../../checks/coverage.js";
import type { SearchResult } from "../../report/explore-report.js";
import type { SearchOptions } from "../../testing/explore.js";
import { mergeResults } from "../../testing/merge-results.js";
import type { JobResult } from "./job.js";
import type { JobEnd } from "./job-process.js";

export function mergeJobs(ends: readonly JobEnd[], options: SearchOptions): JobResult {
  const notApplicable = ends.find(({ reason }) => reason !== undefined);
  if (notApplicable) return notApplicable;
  const results = ends.map((end) => end.result ?? resultOfUnfinished(end, options));
  const [coverage, ...more] = ends.flatMap((end) => end.coverage ?? []);
  return {
    result: results.length === 1 ? results[0] : mergeResults(results, options),
    coverage: coverage && more.reduce(addCoverage, coverage),
    endings: ends.map(({ endings = {} }) => endings).reduce(addEndings),
  };
}

/** Of a job that was stopped for another's failure, or was killed because it was stuck. */
function resultOfUnfinished({ counts, stuck }: JobEnd, options: SearchOptions): SearchResult {
  const message =
    `A thread made no call and did not end for ${options.agentTimeoutMs} ms, and could not be ` +
    "interrupted: it is blocked outside JavaScript. To debug, set the agent timeout to 0.";
  const report = create(ExploreReportSchema, {
    verdict: Verdict.FAILED,
    schedules: BigInt(counts.schedules),
    pruned: BigInt(counts.runs - counts.schedules),
    ...(options.reduction === "states" && { states: BigInt(counts.states) }),
    ...(stuck && { failure: { kind: FailureKind.AGENT_SILENT, message } }),
  });
  return { machine: "exploration", report, events: [] };
}
