import type { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { Footprint, Key } from "../base/footprint.js";

/** One thing that could happen next in a schedule. */
export interface Choice {
  /** Who would move. The number is the same in every schedule that has come the same way. */
  readonly strand: number;
  readonly who: string;
  readonly what: string;
  /** The request or return frame that the agent sent, to compare between schedules. */
  readonly message: object | undefined;
  /** A step of the machine, which some earlier transition enabled. */
  readonly isStep: boolean;
  /** The gate that has to be open for it. */
  readonly guard: Key | undefined;
  /** A wait that would end by running out of time. */
  readonly timesOut: boolean;
  readonly fault: FaultKind | undefined;
  /** It takes the turn from someone who could have gone on. */
  preempts: boolean;
}

export interface Decision {
  readonly choices: readonly Choice[];
  readonly index: number;
}

export interface Blocked {
  readonly strand: number;
  readonly guard: Key;
}

/** Decides one schedule after another. Choice 0 never preempts. */
export interface Chooser {
  /** Undefined abandons the schedule as redundant. Throws a `Divergence`. */
  choose(choices: readonly Choice[]): number | undefined;
  /** Present if it needs to know what the chosen transition touched. */
  took?(footprint: Footprint): void;
  /** `choose` abandoned the schedule while these waited. */
  abandoned?(blocked: readonly Blocked[]): void;
  /**
   * There will be no more choices, because of a failure or because nothing can move. False if the
   * schedule is another shard's. Throws a `Divergence`.
   */
  finish(blocked: readonly Blocked[]): boolean;
}

export interface Search extends Chooser {
  /** Prepares the next schedule. False if there is none. */
  next(): boolean;
  /** Whether a bound has left any schedule out. */
  readonly cut: boolean;
}

/** The agents did not do what they did before, after the same choices. */
export class Divergence {
  constructor(readonly message: string) {}
}

export function chosen({ choices, index }: Decision): Choice {
  return choices[index] as Choice;
}

export function countPreemptions(decisions: readonly Decision[]): number {
  return decisions.filter((decision) => chosen(decision).preempts).length;
}
