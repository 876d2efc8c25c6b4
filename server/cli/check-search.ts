// Runs the checks of `dmad check` in processes of their own.
import {
  type CheckPlan,
  planChecks,
  type Selection,
  tokenOf,
  type VariantId,
} from "../checks/plan.js";
import { type Standing, Turns, type Worker } from "../checks/turns.js";
import type { DriverSubject } from "./check-driver.js";
import type { Found, SearchSetting } from "./search/index.js";
import type { Job } from "./search/job.js";
import { JobProcess } from "./search/job-process.js";
import { isDebugged, type JobListener, relay, runJobs } from "./search/jobs.js";
import type { Progress } from "./terminal.js";

const loadReporting = () =>
  Promise.all([
    import("../checks/summary.js"),
    import("../report/checks-report.js"),
    import("./search/merge.js"),
  ]);

/** With `splits`, the user has asked for so many jobs, and a single scenario is divided among them. */
export async function searchChecks(
  subject: DriverSubject,
  { splits, ...selection }: Selection & { splits: boolean },
  { options, wantInputs, jobs, listener }: SearchSetting,
  progress: Progress,
): Promise<Found> {
  const plan = planChecks(subject.workload, selection, options);
  const jobOf = (variant: VariantId, options: Job["options"]): Job => ({
    ...{ subject: { ...subject, variant }, options, wantInputs },
  });
  let turns: Turns;
  if (plan.variants.length === 1 || (await isDebugged())) {
    const worker: Worker = (id, options) =>
      runJobs(jobOf(id, options), splits ? jobs : 1, namingTokens(listener, id));
    turns = new Turns(plan, [worker]);
    await Promise.all([turns.run(), loadReporting()]);
  } else {
    const pool = new Pool({ subject, options, wantInputs }, listener);
    try {
      // The first process compiles the driver, and the others then find it in the cache.
      await Promise.all([pool.compile(), loadReporting()]);
      const started = performance.now();
      const show = (): void => progress.show(progressText(plan, turns.standings, started));
      const count = Math.min(jobs, plan.variants.length);
      turns = new Turns(plan, pool.workers(count, jobOf, show));
      await turns.run();
    } finally {
      await pool.close();
    }
  }
  listener.signal.throwIfAborted();
  const [{ summarize }, { checkReportText }] = await loadReporting();
  const summary = summarize(plan, turns);
  return { ...summary, text: checkReportText(summary.report) };
}

function namingTokens(listener: JobListener, id: VariantId): JobListener {
  return {
    ...listener,
    onFailure: (failure) => listener.onFailure({ ...failure, replay: tokenOf(failure.replay, id) }),
  };
}

/** Processes that each load the driver once, and then search one scenario after another. */
class Pool {
  private readonly processes: JobProcess[] = [];
  private readonly listeners = new Map<JobProcess, JobListener>();
  private readonly killAll = (): void => {
    for (const process of this.processes) process.kill();
  };

  constructor(
    private readonly job: Job,
    private readonly listener: JobListener,
  ) {
    listener.signal.throwIfAborted();
    listener.signal.addEventListener("abort", this.killAll);
  }

  async compile(): Promise<void> {
    await this.process(0).takeTurn(this.job);
  }

  workers(
    count: number,
    jobOf: (id: VariantId, options: Job["options"]) => Job,
    showProgress: () => void,
  ): Worker[] {
    return Array.from({ length: count }, (_, index) => async (id, options, stop) => {
      this.listener.signal.throwIfAborted();
      const process = this.process(index);
      // The first has said all that there is to say of the compile.
      const quiet = { onNote: () => {}, onCounts: showProgress };
      this.listeners.set(process, { ...namingTokens(this.listener, id), ...quiet });
      showProgress();
      const kill = (): void => process.kill();
      stop.addEventListener("abort", kill);
      try {
        const end = await process.takeTurn(jobOf(id, options));
        return (await import("./search/merge.js")).mergeJobs([end], options);
      } finally {
        stop.removeEventListener("abort", kill);
      }
    });
  }

  async close(): Promise<void> {
    this.listener.signal.removeEventListener("abort", this.killAll);
    this.killAll();
    await Promise.allSettled(this.processes.map(({ ended }) => ended));
  }

  private process(index: number): JobProcess {
    this.processes[index] ??= new JobProcess(this.job, (from, news) =>
      relay(news, this.listeners.get(from) ?? this.listener),
    );
    return this.processes[index];
  }
}

function progressText(plan: CheckPlan, standings: readonly Standing[], started: number): string {
  const covered = standings.filter(({ isDone, bound }) => isDone || bound >= plan.requiredBound);
  const done = standings.filter(({ isDone }) => isDone);
  const running = new Set(standings.flatMap(({ isRunning, id }) => (isRunning ? id.check : [])));
  const seconds = Math.round((performance.now() - started) / 1000);
  return `${seconds} s: of ${standings.length} scenarios ${covered.length} are conclusive, ${done.length} done. Checking ${[...running].join(", ")}`;
}
