import type { MemoryEffect } from "./thread-memo.js";

/** What a word that no thread has written stands at. */
const UNWRITTEN = -1;

/** What the words of agents' own memory hold in one schedule, each as a hash. It can be wound back. */
export class MemoryMirror {
  /** The halves of the hash of all that memory. */
  low = 0;
  high = 0;
  private readonly values = new Map<number, number>();
  private readonly applied: MemoryEffect[] = [];

  /** A point that `rewind` can go back to. */
  get position(): number {
    return this.applied.length;
  }

  valueOf(word: number): number {
    return this.values.get(word) ?? UNWRITTEN;
  }

  holds({ words, before }: MemoryEffect): boolean {
    // Backwards, because reads come last, and they are what edges differ in.
    for (let at = words.length - 1; at >= 0; at--) {
      if (this.valueOf(words[at] as number) !== before[at]) return false;
    }
    return true;
  }

  apply(effect: MemoryEffect): void {
    this.applied.push(effect);
    this.set(effect, effect.after, 1);
  }

  rewind(position: number): void {
    while (this.applied.length > position) {
      const effect = this.applied.pop() as MemoryEffect;
      this.set(effect, effect.before, -1);
    }
  }

  private set(
    { words, after, low, high }: MemoryEffect,
    values: readonly number[],
    sign: number,
  ): void {
    for (let at = 0; at < after.length; at++)
      this.values.set(words[at] as number, values[at] as number);
    this.low = (this.low + sign * low) | 0;
    this.high = (this.high + sign * high) | 0;
  }
}
