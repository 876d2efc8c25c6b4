// What `dmad explore` and `dmad check` share: from flags to a search, and from its result to a report.
//
//   flags.ts     their flags                      job.ts        one job: loads the subject, and searches
//   jobs.ts      starts and stops the jobs        job-main.ts   the process of a job
//   merge.ts     one result from several          watchdog*.ts  interrupts a thread that never yields
//   progress.ts  what a terminal shows meanwhile
//
// Invariants:
// - A user's code runs only in a job's process, so that this one always hears Ctrl-C. The exception is
//   a process that is being debugged, which is its own one job.
// - Only this process writes results, and only once every job has ended.
// - A job that ends without a result is an error. It never counts as a part that passed.
import { LIMITS } from "../../base/limits.js";
import type { SearchResult } from "../../report/explore-report.js";
import { printableJson } from "../../report/printable.js";
import type { SearchOptions } from "../../testing/explore.js";
import { withOutputs } from "../outputs.js";
import { connectionFiles, dialOptions } from "../target.js";
import { type Progress, print } from "../terminal.js";
import { noteUnused } from "../unused-flags.js";
import { noteUnusedFlags, type SearchArgs } from "./flags.js";
import type { Coverage, Subject } from "./job.js";
import { runJobs } from "./jobs.js";
import { progressOf } from "./progress.js";

export interface SearchCommand {
  /** Names the search in files for CI. */
  readonly title: string;
  /** What the command line names to be read. The jobs add what they read. */
  readonly inputs: readonly string[];
  /** What the jobs load, or else a search that runs no user's code in this process. */
  readonly subject: Subject | ((options: SearchOptions) => Promise<SearchResult>);
}

/** Gives the exit code. */
export async function searchCommand(
  args: SearchArgs & { coverage?: string | undefined },
  signal: AbortSignal,
  progress: Progress,
  { title, inputs, subject }: SearchCommand,
): Promise<number> {
  noteUnusedFlags(args);
  const started = performance.now();
  const options = await searchOptions(args);
  const { trace, junit, sarif, html, coverage } = args;
  const paths = { trace, junit, sarif, html, coverage };
  const writesFiles = Object.values(paths).some(Boolean);
  const terms = { inputs: [...inputs, ...connectionFiles(args)], printsResult: true };
  return withOutputs(paths, terms, async (outputs) => {
    const files = new Set(inputs);
    const { onStart, onCounts, onFailure } = progressOf(progress, args.keepGoing);
    const searching: Promise<{ result: SearchResult; coverage?: Coverage | undefined }> =
      typeof subject === "function"
        ? subject({
            ...options,
            signal,
            onFailure,
            onProgress: (schedules, counts) => onCounts({ schedules, ...counts }),
          }).then((result) => ({ result }))
        : runJobs({ subject, options, wantInputs: writesFiles }, jobCount(args), {
            signal,
            onStart,
            onCounts,
            onFailure,
            onNote(text) {
              progress.clear();
              console.error(text);
            },
            onInputs(read) {
              outputs.protect(read);
              for (const file of read) files.add(file);
            },
          });
    // These load while the jobs start.
    const [found, { reportText, toReport }, { coverageText }] = await Promise.all([
      searching,
      import("../../report/explore-report.js"),
      import("../../report/driver-text.js"),
    ]);
    progress.clear();

    const { result } = found;
    const report = toReport(result.report, result.events, options.shard);
    const { lcov, ...covered } = found.coverage ?? {};
    const lines = [reportText(report)];
    if (found.coverage && !report.failure) lines.push(coverageText(found.coverage));
    const text = lines.join("\n");
    // The files come first, since a reader of standard output that stops early ends the command.
    // But a full disk must not lose what a long search has found.
    try {
      if (writesFiles) {
        const { ciFiles } = await import("../../report/ci/index.js");
        const seconds = (performance.now() - started) / 1000;
        const search = { title, result, report, text, seconds, files: [...files] };
        outputs.write({ ...ciFiles(search), coverage: () => lcov ?? "" });
      }
    } finally {
      await print(`${args.json ? printableJson({ ...report, ...covered }) : text}\n`);
    }
    return report.failure ? 1 : 0;
  });
}

function jobCount({ jobs, address, replay }: SearchArgs): number {
  if (replay !== undefined || jobs === 1) return 1;
  if (!address) return jobs;
  noteUnused(["jobs"], "with --address: a daemon searches on one core. Use --shard and several");
  return 1;
}

/** Plain data, which a job can be sent. */
async function searchOptions(args: SearchArgs): Promise<SearchOptions> {
  const { strategy, reduction, preemptionBound, seed, pctDepth, maxSchedules, timeBudgetMs } = args;
  const { maxSteps, loopTurns, agentTimeoutMs, maxFaults, shard, keepGoing, replay } = args;
  const options: SearchOptions = {
    ...dialOptions(args),
    ...{ strategy, reduction, preemptionBound, seed, pctDepth, maxSchedules, timeBudgetMs },
    ...{ maxSteps, loopTurns, agentTimeoutMs, maxFaults, shard, keepGoing, replay },
    limits: { scheduleSteps: Math.max(maxSteps ?? 0, LIMITS.scheduleSteps.default), ...args.limit },
    wantTrace: args.trace !== undefined || args.html !== undefined,
  };
  // Read here and once, since it may be a pipe.
  if (args.profile !== undefined)
    options.profile = (await import("../../testing/profile-file.js")).loadProfile(args.profile);
  if (args.fault) {
    const { FaultKind } = await import("../../../gen/dma/v1/profile_pb.js");
    options.faults = args.fault.map(
      (name) => FaultKind[name.toUpperCase().replaceAll("-", "_") as keyof typeof FaultKind],
    );
  }
  return options;
}
