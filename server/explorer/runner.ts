import type { Machine } from "../machine/machine.js";
import type { Chooser, Decision } from "./choice.js";
import type { Failure } from "./failures.js";
import type { Observations } from "./observations.js";
import type { ThreadTracker } from "./states/thread-tracker.js";

// How a search asks for one real schedule, and what it gets back.

export interface Outcome {
  readonly machine: Machine;
  readonly decisions: readonly Decision[];
  readonly observations: Observations;
  readonly heldBack: ReadonlySet<string>;
  /** Where plain accesses were switch points in this schedule. */
  readonly switchSites: readonly number[];
  readonly failure: Failure | undefined;
  /** Abandoned as redundant, or another shard's. */
  readonly pruned: boolean;
  /** It was cut off to measure a loop, and must be run again. */
  readonly probed: boolean;
}

export interface RunnerOptions {
  /** The schedule will be shown. */
  readonly wantSources?: boolean;
  /** Makes what records each thread's behaviour, for a search that remembers states. */
  readonly newTracker?: () => ThreadTracker;
}

export type Runner = (chooser: Chooser, options?: RunnerOptions) => Promise<Outcome>;
