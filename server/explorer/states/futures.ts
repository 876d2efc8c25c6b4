import { Hash } from "../../../client/protocol/hash.js";
import { type AccessSet, EVERY_ACCESS } from "./access-sets.js";

/**
 * A table, row by row, with a column for each of a state's `Processes`: all that it and whatever it starts
 * may yet touch. Row n is for the schedules in which the nth process stands still, and a last row for all.
 */
export type Future = readonly AccessSet[];

/** Stands for the future of a state that is still being explored, or for which there was no room. */
export const UNKNOWN_FUTURE = 1;

const MAX_ENTRIES = 2 ** 27;
const RECENT = 2 ** 18;

const hash = new Hash();

/** The futures of stored states, end to end. Each is known by where it starts. */
export class Futures {
  private entries = new Uint16Array(1024);
  private length = UNKNOWN_FUTURE + 1;
  /** By hash, where a future was last put. Many states have the same one. */
  private readonly recent = new Int32Array(RECENT);

  add(future: Future): number {
    hash.reset();
    for (const set of future) hash.add(set);
    const slot = hash.finish().low & (RECENT - 1);
    const known = this.recent[slot] as number;
    if (known > 0 && known + future.length <= this.length) {
      if (future.every((set, at) => this.entries[known + at] === set)) return known;
    }
    const start = this.length;
    if (start + future.length > MAX_ENTRIES) return UNKNOWN_FUTURE;
    this.length += future.length;
    if (this.length > this.entries.length) {
      const { entries } = this;
      this.entries = new Uint16Array(Math.min(Math.ceil(1.25 * this.length), MAX_ENTRIES));
      this.entries.set(entries);
    }
    this.entries.set(future, start);
    this.recent[slot] = start;
    return start;
  }

  get(start: number, nth: number): AccessSet {
    return start === UNKNOWN_FUTURE ? EVERY_ACCESS : (this.entries[start + nth] as number);
  }
}
