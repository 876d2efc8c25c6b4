// One job: it loads the subject, and runs a whole embedded search of its part.
import { setImmediate } from "node:timers/promises";
import type { Scenario } from "../../../client/scenario.js";
import { filesRead } from "../../../client/text-file.js";
import type { coverageText } from "../../report/driver-text.js";
import type { ExploreFailure, SearchResult } from "../../report/explore-report.js";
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
}

export interface Counts {
  schedules: number;
  runs: number;
  states: number;
}

/** What the schedules of a job have reached in a C driver. */
export type Coverage = { missing: readonly string[] } & Parameters<typeof coverageText>[0] & {
    lcov: string;
  };

export interface LoadedSubject {
  readonly scenario: Scenario;
  /** Called after the search. It throws if the search has shown that the flags do not fit. */
  coverage?(): Coverage;
}

/** What a job says while it runs. */
export type News =
  | { type: "note"; text: string }
  | { type: "inputs"; files: string[] }
  | { type: "loaded" }
  | { type: "counts"; counts: Counts }
  | { type: "failure"; failure: ExploreFailure };

export interface JobResult {
  /** Undefined if the job was stopped. */
  readonly result: SearchResult | undefined;
  readonly coverage?: Coverage | undefined;
}

/** `stop` ends the search early, and is no error. */
export function runJob(
  job: Job,
  tell: (news: News) => void,
  stop: AbortSignal,
  watchdog?: Watchdog,
): Promise<JobResult> {
  // Standard output is for the report.
  console.log = console.info = console.debug = console.error;
  const stray = strayError().catch((error: unknown) => {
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
      ? { scenario: await loadScenario(subject.path, subject.name, note) }
      : await (await import("../check-driver.js")).loadDriver(subject, note);
  await tellInputs();
  tell({ type: "loaded" });

  const listeners: SearchOptions = {
    signal: stop,
    onProgress: (schedules, counts) => tell({ type: "counts", counts: { schedules, ...counts } }),
    onFailure: (failure) => tell({ type: "failure", failure }),
  };
  let result: SearchResult | undefined;
  watchdog?.start(options.agentTimeoutMs ?? 0);
  try {
    const all = { ...options, ...listeners };
    ({ result } = await exploreScenario(all, loaded.scenario, watchdog?.tap));
    watchdog?.explain(result.report);
  } catch (error) {
    if (!stop.aborted) throw error;
  } finally {
    watchdog?.stop();
  }
  // A rejection that nothing handles is known only after this turn, and may be why a schedule failed.
  await setImmediate();
  await tellInputs();
  return { result, coverage: loaded.coverage?.() };
}
