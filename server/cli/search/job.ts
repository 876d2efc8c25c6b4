// One job: it loads the subject, and runs a whole embedded search of its part.
import { setImmediate } from "node:timers/promises";
import { filesRead } from "../../../client/text-file.js";
import type { Explore, Searched } from "../../checks/variant-search.js";
import type { ExploreFailure } from "../../report/explore-report.js";
import { exploreScenario, type SearchOptions } from "../../testing/explore.js";
import type { DriverSubject } from "../check-driver.js";
import { loadedModules, loadScenario } from "../load-scenario.js";
import { strayError } from "../stray-error.js";
import type { Watchdog } from "./watchdog.js";

export type Subject = { kind: "module"; path: string; name: string } | DriverSubject;

export interface Job {
  readonly subject: Subject;
  readonly options: SearchOptions;
  /** Only a command that writes files needs to know which ones the job reads. */
  readonly wantInputs: boolean;
  /** Its process stays for more jobs on the same driver. */
  readonly isTurn?: boolean;
}

export interface Counts {
  schedules: number;
  runs: number;
  states: number;
}

/** Searches what a job has loaded. It throws if that shows that the flags do not fit. */
export type LoadedSubject = (options: SearchOptions, explore: Explore) => Promise<JobResult>;

/** What a job says while it runs. */
export type News =
  | { type: "note"; text: string }
  | { type: "inputs"; files: string[] }
  | { type: "loaded" }
  | { type: "counts"; counts: Counts }
  | { type: "failure"; failure: ExploreFailure };

export type JobResult = Searched;

let strayInProcess: Promise<never> | undefined;

/** `stop` ends the search early, and is no error. */
export function runJob(
  job: Job,
  tell: (news: News) => void,
  stop: AbortSignal,
  watchdog?: Watchdog,
): Promise<JobResult> {
  // Standard output is for the report.
  console.log = console.info = console.debug = console.error;
  strayInProcess ??= strayError();
  const stray = strayInProcess.catch((error: unknown) => {
    // A search that is cut off rejects the calls in flight, and that is no slip of the user's.
    if (stop.aborted || watchdog?.hasInterrupted) return new Promise<never>(() => {});
    throw error;
  });
  return Promise.race([stray, search(job, tell, stop, watchdog)]);
}

async function search(
  { subject, options, wantInputs }: Job,
  tell: (news: News) => void,
  stop: AbortSignal,
  watchdog: Watchdog | undefined,
): Promise<JobResult> {
  const tellInputs = async (): Promise<void> => {
    if (wantInputs) tell({ type: "inputs", files: [...filesRead, ...(await loadedModules())] });
  };
  const note = (text: string): void => tell({ type: "note", text });
  const loaded: LoadedSubject =
    subject.kind === "module"
      ? await loadModule(subject.path, subject.name, note)
      : await (await import("../check-driver.js")).loadDriver(subject, note);
  await tellInputs();
  tell({ type: "loaded" });

  const listeners: SearchOptions = {
    signal: stop,
    onProgress: (schedules, counts) => tell({ type: "counts", counts: { schedules, ...counts } }),
    onFailure: (failure) => tell({ type: "failure", failure }),
  };
  const explore: Explore = async (options, scenario) => {
    watchdog?.start(options.agentTimeoutMs ?? 0);
    try {
      const { result } = await exploreScenario(options, scenario, watchdog?.tap);
      watchdog?.explain(result.report);
      return result;
    } finally {
      watchdog?.stop();
    }
  };
  const searched = await loaded({ ...options, ...listeners }, explore).catch((error: unknown) => {
    if (!stop.aborted) throw error;
    return { result: undefined };
  });
  // A rejection that nothing handles is known only after this turn, and may be why a schedule failed.
  await setImmediate();
  await tellInputs();
  return searched;
}

async function loadModule(...args: Parameters<typeof loadScenario>): Promise<LoadedSubject> {
  const scenario = await loadScenario(...args);
  return async (options, explore) => ({ result: await explore(options, scenario) });
}
