import type { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import type { Finding } from "../../gen/dma/v1/common_pb.js";
import type { Machine } from "../machine/machine.js";
import type { Chooser, Decision } from "./choice.js";
import type { Failure } from "./failures.js";

// How a search asks for one schedule, and what it gets back.

/** What a report counts besides schedules. */
export interface Seen {
  readonly cancelOutcomes: Iterable<CancelReason>;
  readonly heldBack: Iterable<string>;
  readonly findings: readonly Finding[];
}

export interface Outcome {
  readonly machine: Machine;
  readonly decisions: readonly Decision[];
  readonly seen: Seen;
  /** The sites of plain accesses that it has shown to need a switch point. */
  readonly racingSites: ReadonlySet<number>;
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
}

export type Runner = (chooser: Chooser, options?: RunnerOptions) => Promise<Outcome>;
