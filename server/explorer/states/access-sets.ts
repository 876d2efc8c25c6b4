import type { Effect } from "../../../client/protocol/memory/effect.js";
import { type Footprint, type Key, wordKey } from "../../base/footprint.js";

/** A set of reads and writes, by its number in `AccessSets`. Equal sets have one number. */
export type AccessSet = number;

export const NO_ACCESS: AccessSet = 0;
/** Conflicts with every set, even an empty one. It stands for what is unknown or too large to keep. */
export const EVERY_ACCESS: AccessSet = 1;

/** A number has 16 bits. */
const MAX_SETS = 2 ** 16;
const MAX_BYTES = 64 * 2 ** 20;
/** A device's long transfer has an effect for each piece, and a set for each would be of no use. */
const FEW_EFFECTS = 16;
const CACHE_BITS = 16;

/** The latest results of an operation on pairs of sets. A pair takes the place of any other in its slot. */
class PairCache {
  private readonly pairs = new Int32Array(2 ** CACHE_BITS);
  readonly results = new Uint16Array(2 ** CACHE_BITS);
  slot = 0;

  /** Sets `slot`. If that held another pair, the caller must fill its result in. */
  has(a: AccessSet, b: AccessSet): boolean {
    const pair = a < b ? (a << 16) | b : (b << 16) | a;
    this.slot = Math.imul(pair, 0x9e3779b1) >>> (32 - CACHE_BITS);
    const isKnown = this.pairs[this.slot] === pair;
    this.pairs[this.slot] = pair;
    return isKnown;
  }
}

/**
 * The sets that one pass has met. Each is a bit string, in which words alternate: one says which of 32
 * resources are touched, and the next which of those are written.
 */
export class AccessSets {
  private readonly bits: Int32Array[] = [new Int32Array(0), new Int32Array(0)];
  private readonly numbers = new Map<string, AccessSet>([["", NO_ACCESS]]);
  private readonly unions = new PairCache();
  private readonly conflicts = new PairCache();
  private readonly resources = new Map<Key, [read: AccessSet, write: AccessSet]>();
  private readonly words = new Map<number, number>();
  private readonly effects = new WeakMap<Effect, AccessSet>();
  private positions = 0;
  private bytes = 0;

  ofFootprint(footprint: Footprint): AccessSet {
    const { reads, writes, effects } = footprint;
    let set = this.ofWrites(writes);
    for (const key of reads) set = this.union(set, this.ofResource(key)[0]);
    if (effects.length > FEW_EFFECTS) return this.union(set, this.ofWords(footprint.words ?? []));
    for (const effect of effects) set = this.union(set, this.ofEffect(effect));
    return set;
  }

  /** It conflicts even with a read: taking or returning a share of a lock is one, and moves a gate. */
  ofGates(keys: readonly Key[]): AccessSet {
    return this.ofWrites(keys);
  }

  ofEffect(effect: Effect): AccessSet {
    let set = this.effects.get(effect);
    if (set === undefined) {
      const { touched, memory } = effect;
      set = this.ofWords([...touched].map(([key, writes]) => [wordKey(memory, key), writes]));
      this.effects.set(effect, set);
    }
    return set;
  }

  union(a: AccessSet, b: AccessSet): AccessSet {
    if (a === b || b === NO_ACCESS || a === EVERY_ACCESS) return a;
    if (a === NO_ACCESS || b === EVERY_ACCESS) return b;
    const { unions } = this;
    if (!unions.has(a, b)) {
      const [first, second] = [this.bits[a], this.bits[b]] as [Int32Array, Int32Array];
      const [shorter, longer] = first.length < second.length ? [first, second] : [second, first];
      const bits = longer.slice();
      for (let at = 0; at < shorter.length; at++) (bits[at] as number) |= shorter[at] as number;
      unions.results[unions.slot] = this.numberOf(bits);
    }
    return unions.results[unions.slot] as AccessSet;
  }

  /** Whether one writes what the other touches. */
  conflict(a: AccessSet, b: AccessSet): boolean {
    if (a === EVERY_ACCESS || b === EVERY_ACCESS) return true;
    if (a === NO_ACCESS || b === NO_ACCESS) return false;
    const { conflicts } = this;
    if (!conflicts.has(a, b)) conflicts.results[conflicts.slot] = Number(this.overlap(a, b));
    return conflicts.results[conflicts.slot] === 1;
  }

  private overlap(a: AccessSet, b: AccessSet): boolean {
    const first = this.bits[a] as Int32Array;
    const second = this.bits[b] as Int32Array;
    for (let at = Math.min(first.length, second.length) - 2; at >= 0; at -= 2) {
      if ((first[at] as number) & (second[at + 1] as number)) return true;
      if ((first[at + 1] as number) & (second[at] as number)) return true;
    }
    return false;
  }

  private ofWords(words: Iterable<readonly [word: number, isWritten: boolean]>): AccessSet {
    const [written, read]: [number[], number[]] = [[], []];
    for (const [word, writes] of words) {
      if (!this.words.has(word)) this.words.set(word, this.positions++);
      (writes ? written : read).push(this.words.get(word) as number);
    }
    return this.ofPositions(written.concat(read), written.length);
  }

  private ofWrites(keys: readonly Key[]): AccessSet {
    let set = NO_ACCESS;
    for (const key of keys) set = this.union(set, this.ofResource(key)[1]);
    return set;
  }

  private ofResource(key: Key): [read: AccessSet, write: AccessSet] {
    let sets = this.resources.get(key);
    if (!sets) {
      const position = this.positions++;
      sets = [this.ofPositions([position], 0), this.ofPositions([position], 1)];
      this.resources.set(key, sets);
    }
    return sets;
  }

  /** The first so many are written. */
  private ofPositions(positions: readonly number[], written: number): AccessSet {
    const last = positions.reduce((a, b) => Math.max(a, b), -1);
    const bits = new Int32Array(2 * ((last >> 5) + 1));
    positions.forEach((position, nth) => {
      const at = 2 * (position >> 5);
      (bits[at] as number) |= 1 << position;
      if (nth < written) (bits[at + 1] as number) |= 1 << position;
    });
    return this.numberOf(bits);
  }

  private numberOf(bits: Int32Array): AccessSet {
    const content = Buffer.from(bits.buffer, bits.byteOffset, bits.byteLength).toString("latin1");
    const known = this.numbers.get(content);
    if (known !== undefined) return known;
    if (this.bits.length >= MAX_SETS || this.bytes >= MAX_BYTES) return EVERY_ACCESS;
    this.bytes += 2 * bits.byteLength;
    this.numbers.set(content, this.bits.length);
    return this.bits.push(bits) - 1;
  }
}
