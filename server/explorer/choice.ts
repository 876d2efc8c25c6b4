import type { Footprint, Key } from "../base/footprint.js";
import type { TaskId } from "../base/task-id.js";
import type { Variant } from "../kernel/thread.js";

/** The gates that have to be open for a move: all of them, or any one. */
export interface Guard {
  readonly keys: readonly Key[];
  readonly all: boolean;
}

/** One thing that could happen next in a schedule. */
export interface Choice extends Variant {
  /** Who would move. The number is the same in every schedule that has come the same way. */
  readonly task: number;
  /** Who would move, by a name that is the same in every schedule. */
  readonly id: TaskId;
  /** The task and the move, for a reader. */
  readonly who: string;
  readonly what: string;
  /** The kind of move, as a number that never changes. */
  readonly code: number;
  /** The request or return frame that the agent sent, to compare between schedules. */
  message: object | undefined;
  /** A step of the machine, which some earlier transition enabled. */
  readonly isStep: boolean;
  guard: Guard | undefined;
  /** Time has to pass for it: a timeout, a timer, or the rest of a long loop. */
  timesOut: boolean;
  /** It is offered only because nothing else can move. */
  readonly idle: boolean;
  /** It takes the turn from someone who could have gone on. */
  preempts: boolean;
}

export interface Decision {
  readonly choices: readonly Choice[];
  readonly index: number;
}

export interface Blocked {
  readonly task: number;
  readonly guard: Guard;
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

/** The schedule in a replay token, whatever its version. */
export interface StoredSchedule {
  /** Follows it. Where it no longer fits, the chooser takes choice 0. */
  follow(): Chooser;
  /** Whether these decisions were that schedule. */
  matches(decisions: readonly Decision[]): boolean;
}

export function isUsual({ fault, defers }: Variant): boolean {
  return fault === undefined && !defers;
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
