import type { Move } from "../tasks.js";
import { type AccessSet, type AccessSets, EVERY_ACCESS, NO_ACCESS } from "./access-sets.js";

/** Sets of choices are the bits of a number, so only this many are considered. */
const MAX_CHOICES = 30;

/** What a move touched, and what its process went on to touch, the last time that each was seen. */
export interface Prediction {
  accesses: AccessSet;
  future: AccessSet;
}

/** Guesses which choice leads to the smallest persistent set. A wrong guess costs only time. */
export class Predictor {
  private readonly predictions = new Map<number, Prediction>();

  constructor(private readonly sets: AccessSets) {}

  /** For a move by its `Simulation.keyOf`. The caller keeps it up to date. */
  of(key: number): Prediction {
    let prediction = this.predictions.get(key);
    if (!prediction) {
      prediction = { accesses: EVERY_ACCESS, future: NO_ACCESS };
      this.predictions.set(key, prediction);
    }
    return prediction;
  }

  /**
   * Ties go to the first choice, which preempts nobody. So schedules with few preemptions tend to come
   * first, and a search that is too large to finish still finds the plainest failures.
   */
  best(choices: readonly Move[], predictions: readonly Prediction[]): Move {
    const count = Math.min(choices.length, MAX_CHOICES);
    const brings: number[] = [];
    for (let index = 0; index < count; index++) {
      const { accesses } = predictions[index] as Prediction;
      let set = 1 << index;
      for (let other = 0; other < count; other++) {
        const { future } = predictions[other] as Prediction;
        if (other !== index && this.sets.conflict(accesses, future)) set |= 1 << other;
      }
      brings.push(set);
    }
    let best = choices[0] as Move;
    let smallest = Number.POSITIVE_INFINITY;
    for (let index = 0; index < count; index++) {
      const size = sizeOfClosure(index, brings);
      if (size >= smallest) continue;
      best = choices[index] as Move;
      smallest = size;
    }
    return best;
  }
}

function sizeOfClosure(start: number, brings: readonly number[]): number {
  let size = 0;
  for (let set = 1 << start, done = 0; set !== done; size++) {
    const next = 31 - Math.clz32(set & ~done);
    done |= 1 << next;
    set |= brings[next] as number;
  }
  return size;
}
