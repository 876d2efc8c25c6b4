/** A handle, or a string for what has none. Keys stay the same from one schedule to the next. */
export type Key = number | string;

/** The pool, queues, memory and devices: adapters that share them are not independent. */
export const DMA_STATE: Key = 0;

/** What one transition read and wrote. The explorer's reduction is built on it. */
export class Footprint {
  readonly reads: Key[] = [];
  readonly writes: Key[] = [];
  /** A lock, event or name that would have blocked a waiter just before the transition. */
  closed: Key | undefined;

  read(key: Key): void {
    if (!this.reads.includes(key)) this.reads.push(key);
  }

  write(key: Key): void {
    if (!this.writes.includes(key)) this.writes.push(key);
  }

  conflictsWith(other: Footprint): boolean {
    return (
      this.writes.some((key) => other.writes.includes(key) || other.reads.includes(key)) ||
      this.reads.some((key) => other.writes.includes(key))
    );
  }
}
