import type { Move } from "../tasks.js";
import type { Transition } from "./simulation.js";
import type { MemoryEffect } from "./thread-memo.js";

// Two independent moves lead to the same state in either order. So once one has been tried from a
// state, it sleeps in the others' subtrees until something that it depends on happens (Godefroid).
// Every state is still reached, but by far fewer transitions.
//
// A state is stored with the moves that slept there. A later visit tries those that are awake now.

/** A stored sleep set has a bit for each of this many choices. Any others do not sleep. */
export const SLEEP_BITS = 15;

export interface Sleeper {
  readonly move: Move;
  readonly transition: Transition;
}

export type SleepSet = readonly Sleeper[];

export const NOBODY: SleepSet = [];

/** Those that sleep on after a transition. */
export function stillAsleep(sleep: SleepSet, taken: Transition): SleepSet {
  if (sleep.length === 0) return sleep;
  return sleep.filter(({ transition }) => !areDependent(transition, taken));
}

export function sleeperOf(sleep: SleepSet, move: Move): Sleeper | undefined {
  for (const sleeper of sleep) if (compare(sleeper.move, move) === 0) return sleeper;
  return undefined;
}

/** A choice's bit, or 0. Equal states may list their choices in different orders. */
export function bitOf(move: Move, choices: readonly Move[]): number {
  let rank = 0;
  for (const other of choices) if (compare(other, move) < 0) rank++;
  return rank < SLEEP_BITS ? 1 << rank : 0;
}

function compare(a: Move, b: Move): number {
  return (
    a.id.hash - b.id.hash ||
    Number(a.isStep) - Number(b.isStep) ||
    (a.fault ?? 0) - (b.fault ?? 0) ||
    Number(a.defers) - Number(b.defers)
  );
}

function areDependent(a: Transition, b: Transition): boolean {
  if (a.task.id.hash === b.task.id.hash || a.footprint.conflictsWith(b.footprint)) return true;
  for (const first of a.edges) {
    for (const second of b.edges) {
      if (conflict(first.memory as MemoryEffect, second.memory as MemoryEffect)) return true;
    }
  }
  return false;
}

/** Effects have many words, and the same pairs come up again and again. */
const conflicts = new WeakMap<MemoryEffect, Map<MemoryEffect, boolean>>();

/** Whether one writes a word that the other touches. */
export function conflict(a: MemoryEffect, b: MemoryEffect): boolean {
  let known = conflicts.get(a);
  if (!known) {
    known = new Map();
    conflicts.set(a, known);
  }
  let result = known.get(b);
  if (result === undefined) {
    const positions = new Map(a.words.map((word, at) => [word, at]));
    result = b.words.some((word, at) => {
      const other = positions.get(word);
      return other !== undefined && (at < b.after.length || other < a.after.length);
    });
    known.set(b, result);
  }
  return result;
}
