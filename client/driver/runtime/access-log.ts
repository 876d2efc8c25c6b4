import type { Accesses } from "./api.js";

const RECENT = 16;
const LEAST_LIMIT = 4096;
/** Up to this many entries are sorted where they are, which is quicker than copying them. */
const FEW = 24;

/** The words that a thread has read and written. Logging is an append, and repeats go later. */
export class AccessLog {
  /** Each is twice a word, plus 1 for a read, so that sorting puts a word's write first. */
  private entries: number[] = [];
  /** Some of the entries, by their low bits. It keeps most repeats out. */
  private readonly recent: number[] = new Array(RECENT).fill(0);
  private limit = LEAST_LIMIT;

  read(address: number, size: number): void {
    this.addRange(address, size, 1);
  }

  write(address: number, size: number): void {
    this.addRange(address, size, 0);
  }

  take(): Accesses {
    const reads: number[] = [];
    const writes: number[] = [];
    for (const entry of this.distinct()) (entry & 1 ? reads : writes).push(entry >> 1);
    this.entries = [];
    for (let i = 0; i < RECENT; i++) this.recent[i] = 0;
    return { reads, writes };
  }

  private addRange(address: number, size: number, isRead: number): void {
    const last = (address + size - 1) >> 3;
    for (let word = address >> 3; word <= last; word++) {
      const entry = 2 * word + isRead;
      if (this.recent[entry & (RECENT - 1)] === entry) continue;
      this.recent[entry & (RECENT - 1)] = entry;
      this.entries.push(entry);
    }
    // Where nobody takes the log, it must not grow with the length of the run.
    if (this.entries.length > this.limit) {
      this.entries = this.distinct();
      this.limit = Math.max(LEAST_LIMIT, 2 * this.entries.length);
    }
  }

  /** The first entry of each word, in order. */
  private distinct(): number[] {
    const { entries } = this;
    const sorted = entries.length > FEW ? new Int32Array(entries).sort() : insertionSort(entries);
    const kept: number[] = [];
    for (let i = 0, last = -1; i < sorted.length; i++) {
      const entry = sorted[i] as number;
      if (entry >> 1 !== last) kept.push(entry);
      last = entry >> 1;
    }
    return kept;
  }
}

function insertionSort(list: number[]): number[] {
  for (let i = 1; i < list.length; i++) {
    const item = list[i] as number;
    let at = i;
    for (; at > 0 && (list[at - 1] as number) > item; at--) list[at] = list[at - 1] as number;
    list[at] = item;
  }
  return list;
}
