// What `dmad explore` and `dmad check` share: from flags to a search, and from its result to a report.
//
//   flags.ts     their flags                      job.ts        one job: loads the subject, and searches
//   jobs.ts      starts and stops the jobs        job-main.ts   the process of a job
//   merge.ts     one result from several          job-process.ts  that process, seen from here
//   progress.ts  what a terminal shows meanwhile  watchdog*.ts  interrupts a thread that never yields
//
// Invariants:
// - A user's code runs only in a job's process, so that this one always hears Ctrl-C. The exception is
//   a process that is being debugged, which is its own one job.
// - Only this process writes results, and only once every job has ended.
// - A job that ends without a result is an error. It never counts as a part that passed.
import { LIMITS } from "../../base/limits.js";
import { exitCodeOf } from "../../report/exit-code.js";
import type { CommandReport, SearchResult } from "../../report/explore-report.js";
import { printableJson } from "../../report/printable.js";
import type { SearchOptions } from "../../testing/explore.js";
import { withOutputs } from "../outputs.js";
import { connectionFiles, dialOptions } from "../target.js";
import { type Progress, print } from "../terminal.js";
import { noteUnused } from "../unused-flags.js";
import { noteUnusedFlags, type SearchArgs } from "./flags.js";
import type { Job, Subject } from "./job.js";
import { type JobListener, runJobs } from "./jobs.js";
import { progressOf } from "./progress.js";

/** What a search is given by its command. */
export interface SearchSetting extends Omit<Job, "subject"> {
  readonly jobs: number;
  readonly listener: JobListener;
}

export interface Found {
  readonly result: SearchResult;
  readonly report: CommandReport;
  /** The report as the command prints it. */
  readonly text: string;
  readonly lcov?: string;
}

export interface SearchCommand {
  /** Names the search in files for CI. */
  readonly title: string;
  /** What the command line names to be read. The jobs add what they read. */
  readonly inputs: readonly string[];
  readonly search: (setting: SearchSetting) => Promise<Found>;
  /** It injects faults that no flag has asked for. */
  readonly hasOwnFaults?: boolean;
}

/** One search: of what the jobs load, or else one that runs no user's code in this process. */
export function oneSearch(
  subject: Subject | ((options: SearchOptions) => Promise<SearchResult>),
): SearchCommand["search"] {
  return async ({ options, wantInputs, jobs, listener }) => {
    const { signal, onFailure, onCounts } = listener;
    const searching =
      typeof subject === "function"
        ? subject({
            ...options,
            signal,
            onFailure,
            onProgress: (schedules, counts) => onCounts({ schedules, ...counts }),
          })
        : runJobs({ subject, options, wantInputs }, jobs, listener).then(
            ({ result }) => result as SearchResult,
          );
    // This loads while the jobs start.
    const [result, { reportText, toReport, withDoubts }] = await Promise.all([
      searching,
      import("../../report/explore-report.js"),
    ]);
    const report = withDoubts(toReport(result.report, result.events, options.shard));
    return { result, report, text: reportText(report) };
  };
}

/** Gives the exit code. */
export async function searchCommand(
  args: SearchArgs & { coverage?: string | undefined },
  signal: AbortSignal,
  progress: Progress,
  { title, inputs, search, hasOwnFaults }: SearchCommand,
): Promise<number> {
  noteUnusedFlags(args, hasOwnFaults);
  const started = performance.now();
  const options = await searchOptions(args);
  const { trace, junit, sarif, html, coverage } = args;
  const paths = { trace, junit, sarif, html, coverage };
  const writesFiles = Object.values(paths).some(Boolean);
  const terms = { inputs: [...inputs, ...connectionFiles(args)], printsResult: true };
  return withOutputs(paths, terms, async (outputs) => {
    const files = new Set(inputs);
    const listener: JobListener = {
      signal,
      ...progressOf(progress, args.keepGoing),
      onNote(text) {
        progress.clear();
        console.error(text);
      },
      onInputs(read) {
        outputs.protect(read);
        for (const file of read) files.add(file);
      },
    };
    const setting = { options, wantInputs: writesFiles, jobs: jobCount(args), listener };
    const { result, report, text, lcov } = await search(setting);
    progress.clear();

    // The files come first, since a reader of standard output that stops early ends the command.
    // But a full disk must not lose what a long search has found.
    try {
      if (writesFiles) {
        const { ciFiles } = await import("../../report/ci/index.js");
        const seconds = (performance.now() - started) / 1000;
        const finished = { title, result, report, text, seconds, files: [...files] };
        outputs.write({ ...ciFiles(finished), coverage: () => lcov ?? "" });
      }
    } finally {
      await print(`${args.json ? printableJson(report) : text}\n`);
    }
    return exitCodeOf(report);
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
