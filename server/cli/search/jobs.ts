// Splits a search among processes, hears from them, and ends them.
import { type ChildProcess, fork } from "node:child_process";
import { Code, DmadError } from "../../../client/protocol/error.js";
import { DEFAULT_SAMPLES } from "../../base/limits.js";
import type { ExploreFailure, SearchResult } from "../../report/explore-report.js";
import { UsageError } from "../options.js";
import { noteUnused } from "../unused-flags.js";
import type { Counts, Coverage, Job, JobResult, News } from "./job.js";
import type { JobMessage } from "./job-main.js";
import { STUCK_PIPE } from "./stuck-pipe.js";

/** How long a job gets to stop when asked, or to exit after its result. */
const GRACE_MS = 3000;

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

/** How a job ended. */
export interface JobEnd extends JobResult {
  /** Its latest, which are all that is known of a job with no result. */
  readonly counts: Counts;
  /** It was killed because its scenario had blocked it. */
  readonly stuck?: boolean;
}

export async function runJobs(
  whole: Job,
  wanted: number,
  listener: JobListener,
): Promise<{ result: SearchResult; coverage: Coverage | undefined }> {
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

async function isDebugged(): Promise<boolean> {
  return process.features.inspector && (await import("node:inspector")).url() !== undefined;
}

/** Breakpoints are set in this process, so the scenario must run in it. */
async function runHere(job: Job, listener: JobListener): Promise<JobEnd[]> {
  const { runJob } = await import("./job.js");
  const end = await runJob(job, (news) => relay(news, listener), listener.signal);
  listener.signal.throwIfAborted();
  return [{ ...end, counts: { schedules: 0, runs: 0, states: 0 } }];
}

function relay(news: News, listener: JobListener): void {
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

class JobProcess {
  /** It settles only once the process has gone. */
  readonly ended: Promise<JobEnd>;
  counts: Counts = { schedules: 0, runs: 0, states: 0 };
  hasFailed = false;
  private readonly child: ChildProcess;
  private started = false;
  private stopping = false;
  private stuck = false;
  private result: JobResult | undefined;
  private error: unknown;

  constructor(
    private readonly job: Job,
    hear: (from: JobProcess, news: News) => void,
  ) {
    this.child = fork(new URL("job-main.js", import.meta.url), process.argv.slice(2), {
      // Interrupting a callback leaves Node's stack of them unbalanced, which this check would not survive.
      execArgv: [...process.execArgv, "--no-force-async-hooks-checks"],
      serialization: "advanced",
      stdio: ["inherit", "inherit", "inherit", "ipc", "pipe"],
    });
    this.child.stdio[STUCK_PIPE]?.on("data", () => {
      this.stuck = true;
      this.kill();
    });
    this.child.on("message", (message: JobMessage) => {
      try {
        if (message.type === "counts") this.counts = message.counts;
        if (message.type === "result") this.result = message.result;
        else if (message.type === "error") this.error ??= errorOf(message);
        else return hear(this, message);
        this.killSoon();
      } catch (error) {
        this.error ??= error;
        this.kill();
      }
    });
    this.child.on("error", (error) => {
      this.error ??= new DmadError(Code.UNAVAILABLE, `Cannot start a job: ${error.message}.`);
    });
    this.ended = new Promise((resolve, reject) => {
      this.child.on("close", (code, signal) => {
        const { error, result, counts, stuck } = this;
        if (error) reject(error);
        else if (result) resolve({ ...result, counts });
        else if (stuck || this.stopping) resolve({ result: undefined, counts, stuck });
        else reject(this.death(signal ?? `exit code ${code}`));
      });
    });
  }

  start(): void {
    if (!this.started) this.send(this.job);
    this.started = true;
  }

  stop(): void {
    if (this.stopping) return;
    this.stopping = true;
    this.send("stop");
    this.killSoon();
  }

  kill(): void {
    this.child.kill("SIGKILL");
  }

  private killSoon(): void {
    setTimeout(() => this.kill(), GRACE_MS).unref();
  }

  private send(message: Job | "stop"): void {
    // If it cannot be sent the job has gone, and `ended` says how.
    this.child.send(message, () => {});
  }

  private death(how: string): DmadError {
    const { job } = this.job.options;
    const who = job ? `Job ${job.index + 1} of ${job.count}` : "The search's process";
    const cause = how.startsWith("SIG")
      ? "It may have run out of memory."
      : "A scenario must not call process.exit.";
    return new DmadError(
      Code.UNAVAILABLE,
      `${who} ended with ${how} before it had finished, so there is no verdict. ${cause}`,
    );
  }
}

function errorOf({ kind, text }: Extract<JobMessage, { type: "error" }>): Error {
  if (kind === "usage") return new UsageError(text);
  if (kind === "input") return new DmadError(Code.INVALID_ARGUMENT, text);
  return Object.assign(new Error("A job threw."), { stack: text });
}
