import type { Effect } from "../../client/protocol/memory/effect.js";

/**
 * Names a resource that transitions can conflict on. Keys stay the same from one schedule to the
 * next. A handle's own number stands for the object's existence and, for a simple one, its content.
 */
export type Key = number | string;

/** What changes in an adapter or a device. Many calls depend only on its existence, and commute. */
export function stateOf({ handle }: { readonly handle: bigint }): Key {
  return -Number(handle);
}

/**
 * What one transition read and wrote. The explorer's reduction takes two transitions to commute
 * unless one writes what the other reads or writes, so every resource must note each access to it.
 */
export class Footprint {
  readonly reads: Key[] = [];
  readonly writes: Key[] = [];
  /** For each gate that the transition looked at, whether it was open just before the transition. */
  gates: Map<Key, boolean> | undefined;

  /** What it did to the memories of hosted drivers, whose words are too many for the lists. */
  effects: readonly Effect[] = NO_EFFECTS;
  /** The sum of `Segment.tested`. */
  tested = 0;
  private merged: Map<number, boolean> | undefined;

  addEffect(effect: Effect): void {
    if (this.effects === NO_EFFECTS) this.effects = [effect];
    else (this.effects as Effect[]).push(effect);
    this.merged = undefined;
  }

  /** The keys of all its effects, by `wordKey`. True where it was written. */
  get words(): ReadonlyMap<number, boolean> | undefined {
    if (this.merged || this.effects.length === 0) return this.merged;
    this.merged = new Map();
    for (const { memory, touched } of this.effects) {
      for (const [key, written] of touched) {
        const word = wordKey(memory, key);
        if (written || !this.merged.has(word)) this.merged.set(word, written);
      }
    }
    return this.merged;
  }

  /** Adds all that another has touched. */
  absorb({ reads, writes, effects }: Footprint): void {
    for (const key of reads) this.read(key);
    for (const key of writes) this.write(key);
    for (const effect of effects) this.addEffect(effect);
  }

  read(key: Key): void {
    if (!has(this.reads, key)) this.reads.push(key);
  }

  write(key: Key): void {
    if (!has(this.writes, key)) this.writes.push(key);
  }

  observeGate(key: Key, open: boolean): void {
    this.read(key);
    this.gates ??= new Map();
    if (!this.gates.has(key)) this.gates.set(key, open);
  }

  /** Whether it conflicts with everything that the other does. */
  includes({ reads, writes, words }: Footprint): boolean {
    for (const [word, written] of words ?? []) {
      const own = this.words?.get(word);
      if (own === undefined || (written && !own)) return false;
    }
    return (
      writes.every((key) => has(this.writes, key)) &&
      reads.every((key) => has(this.reads, key) || has(this.writes, key))
    );
  }

  conflictsWith(other: Footprint): boolean {
    return (
      this.writes.some((key) => has(other.writes, key) || has(other.reads, key)) ||
      this.reads.some((key) => has(other.writes, key)) ||
      shareWords(this.words, other.words)
    );
  }
}

const NO_EFFECTS: readonly Effect[] = [];

/** Most lists have a few keys. One call can touch thousands of buffers, and its lists get an index. */
const SHORT_LIST = 32;
const indexes = new WeakMap<readonly Key[], Set<Key>>();

function has(keys: readonly Key[], key: Key): boolean {
  if (keys.length <= SHORT_LIST) return keys.includes(key);
  const index = indexes.get(keys) ?? new Set<Key>();
  indexes.set(keys, index);
  // A list only grows, and has each key once.
  while (index.size < keys.length) index.add(keys[index.size] as Key);
  return index.has(key);
}

/** One number for a key of an effect and its memory. */
export function wordKey(memory: number, key: number): number {
  return memory * 2 ** 30 + key;
}

function shareWords(a: Footprint["words"], b: Footprint["words"]): boolean {
  if (!a || !b) return false;
  if (a.size > b.size) return shareWords(b, a);
  for (const [word, written] of a) {
    const other = b.get(word);
    if (other !== undefined && (written || other)) return true;
  }
  return false;
}
