// Splits a search among processes, hears from them, and ends them.
import { DEFAULT_SAMPLES } from "../../base/limits.js";
import type { ExploreFailure } from "../../report/explore-report.js";
import { noteUnused } from "../unused-flags.js";
import type { Counts, Job, JobResult, News } from "./job.js";
import { type JobEnd, JobProcess } from "./job-process.js";

export interface JobListener {
  readonly signal: AbortSignal;
  /** The subject has been loaded. */
  onStart(): void;
  /** The sums of all jobs. */
  onCounts(counts: Counts): void;
  onFailure(failure: ExploreFailure): void;
  onNote(text: string): void;
  /** If it throws, that ends the search. */
  onInputs(files: string[]): void;
}

export async function runJobs(
  whole: Job,
  wanted: number,
  listener: JobListener,
): Promise<JobResult> {
  listener.signal.throwIfAborted();
  const debugged = await isDebugged();
  if (debugged && wanted > 1) noteUnused(["jobs"], "under a debugger");
  const ending = debugged ? runHere(whole, listener) : runApart(splitJob(whole, wanted), listener);
  const [ends, { mergeJobs }] = await Promise.all([ending, import("./merge.js")]);
  return mergeJobs(ends, whole.options);
}

/** Each gets its share of `maxSchedules`. Samples are dealt out in turn, so they stay the same ones. */
function splitJob(whole: Job, wanted: number): Job[] {
  const { strategy, timeBudgetMs, maxSchedules } = whole.options;
  const total =
    maxSchedules ?? (strategy === "exhaustive" || timeBudgetMs ? undefined : DEFAULT_SAMPLES);
  const count = Math.min(wanted, total ?? wanted);
  if (count === 1) return [whole];
  return Array.from({ length: count }, (_, index) => {
    const share = total && Math.ceil((total - index) / count);
    return { ...whole, options: { ...whole.options, maxSchedules: share, job: { index, count } } };
  });
}

export async function isDebugged(): Promise<boolean> {
  return process.features.inspector && (await import("node:inspector")).url() !== undefined;
}

/** Breakpoints are set in this process, so the scenario must run in it. */
async function runHere(job: Job, listener: JobListener): Promise<JobEnd[]> {
  const { runJob } = await import("./job.js");
  const end = await runJob(job, (news) => relay(news, listener), listener.signal);
  listener.signal.throwIfAborted();
  return [{ ...end, counts: { schedules: 0, runs: 0, states: 0 } }];
}

export function relay(news: News, listener: JobListener): void {
  if (news.type === "note") listener.onNote(news.text);
  else if (news.type === "inputs") listener.onInputs(news.files);
  else if (news.type === "loaded") listener.onStart();
  else if (news.type === "counts") listener.onCounts(news.counts);
  else if (news.type === "failure") listener.onFailure(news.failure);
}

async function runApart(jobs: Job[], listener: JobListener): Promise<JobEnd[]> {
  const { signal } = listener;
  const keepGoing = jobs[0]?.options.keepGoing;
  const onFailed = (failed: JobProcess): void => {
    // One that has a failure of its own goes on reducing it, since that may be the shorter.
    failed.hasFailed = true;
    if (!keepGoing) for (const other of processes) if (!other.hasFailed) other.stop();
  };
  const hear = (from: JobProcess, news: News): void => {
    if (news.type === "loaded") for (const other of processes) other.start();
    if (news.type === "failure") onFailed(from);
    // Every job loads the same subject, and would say the same of it.
    if ((news.type === "note" || news.type === "loaded") && from !== processes[0]) return;
    relay(news.type === "counts" ? { ...news, counts: sumOf(processes) } : news, listener);
  };
  const processes: JobProcess[] = jobs.map((job) => new JobProcess(job, hear));
  // The first job compiles a driver, and the others then find it in the cache.
  for (const job of jobs[0]?.subject.kind === "driver" ? processes.slice(0, 1) : processes)
    job.start();

  const killAll = (): void => {
    for (const job of processes) job.kill();
  };
  signal.addEventListener("abort", killAll);
  try {
    if (signal.aborted) killAll();
    const ends = await Promise.all(
      processes.map(async (job) => {
        const end = await job.ended;
        if (end.stuck || end.result?.report.failure) onFailed(job);
        return end;
      }),
    );
    signal.throwIfAborted();
    return ends;
  } finally {
    signal.removeEventListener("abort", killAll);
    killAll();
    await Promise.allSettled(processes.map(({ ended }) => ended));
  }
}

function sumOf(processes: readonly JobProcess[]): Counts {
  const sum = (name: keyof Counts): number =>
    processes.reduce((total, { counts }) => total + counts[name], 0);
  return { schedules: sum("schedules"), runs: sum("runs"), states: sum("states") };
}
