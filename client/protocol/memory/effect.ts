import { addTerm, type Halves, PAGE_WORDS, type Page } from "./page.js";

/** A key is the number of a word or, from here up, of a page that is touched as a whole. */
export const FIRST_PAGE_KEY = 2 ** 29;

export function pageKeyOf(key: number): number {
  return key >= FIRST_PAGE_KEY ? key : FIRST_PAGE_KEY + Math.floor(key / PAGE_WORDS);
}

/**
 * What one stretch of code did to a memory. Where the memory holds the values that it read, the
 * same code does the same again, so the search applies the effect and need not run the code.
 */
export class Effect {
  /** Triples: a word, and the halves that it held. */
  readonly reads: number[] = [];
  /** Triples: a word, and the halves that it is left with. */
  readonly writes: number[] = [];
  /** For each of those triples, the word's marks. */
  readonly unwrittenInReads: number[] = [];
  readonly unwrittenInWrites: number[] = [];
  /** Triples: a page, and the halves of the hash that it had. */
  readonly pageReads: number[] = [];
  readonly pageWrites: { readonly number: number; readonly page: Page }[] = [];
  /** Pairs, for the accesses that are neither volatile nor the kernel's: a key, and `plainAccess`. */
  readonly plain: number[] = [];
  /** Where in `reads` it last differed from a memory. That is the likeliest place the next time. */
  lastMismatch = 0;
  private keys: Map<number, boolean> | undefined;
  private hashOfPlain: number | undefined;

  /** The handle of the memory. */
  constructor(readonly memory: number) {}

  /**
   * Each key that it touches, and whether it conflicts with a read of that. Touching a word reads
   * its page's key, and touching a whole page writes that key, so the two conflict.
   */
  get touched(): ReadonlyMap<number, boolean> {
    this.keys ??= this.listKeys();
    return this.keys;
  }

  /** Whether it conflicts with a read or a write of that key by another. */
  conflictsAt(key: number, isWrite: boolean): boolean {
    const { touched } = this;
    const writes = touched.get(key);
    if (writes !== undefined && (writes || isWrite)) return true;
    return touched.get(pageKeyOf(key)) === true;
  }

  /** Whether it writes anything that the other touches. */
  writesInto(other: Effect): boolean {
    if (other.memory !== this.memory) return false;
    for (const [key, writes] of this.touched)
      if (writes && other.conflictsAt(key, true)) return true;
    return false;
  }

  /** A hash of `plain`, in whatever order that is. */
  get plainHash(): number {
    if (this.hashOfPlain === undefined) {
      const { plain } = this;
      const sum = { low: 0, high: 0 };
      for (let at = 0; at < plain.length; at += 2)
        addTerm(sum, 1, this.memory, plain[at] as number, plain[at + 1] as number);
      this.hashOfPlain = sum.low;
    }
    return this.hashOfPlain;
  }

  /** A hash of the values that it depends on. */
  addValuesTo(sum: Halves): void {
    for (const list of [this.reads, this.pageReads]) {
      for (let at = 0; at < list.length; at += 3)
        addTerm(sum, 1, list[at] as number, list[at + 1] as number, list[at + 2] as number);
    }
    this.unwrittenInReads.forEach((marks, nth) => {
      if (marks !== 0) addTerm(sum, 1, ~(this.reads[3 * nth] as number), marks, 0);
    });
  }

  /** Roughly what it costs to keep. */
  get bytes(): number {
    const numbers = this.reads.length + this.writes.length + this.pageReads.length;
    return 27 * numbers + 8 * this.plain.length + 64 * this.pageWrites.length;
  }

  private listKeys(): Map<number, boolean> {
    const { reads, writes, pageReads, pageWrites } = this;
    const keys = new Map<number, boolean>();
    for (const list of [reads, writes]) {
      for (let at = 0; at < list.length; at += 3) {
        const word = list[at] as number;
        keys.set(word, list === writes).set(pageKeyOf(word), false);
      }
    }
    for (let at = 0; at < pageReads.length; at += 3)
      keys.set(FIRST_PAGE_KEY + (pageReads[at] as number), true);
    for (const { number } of pageWrites) keys.set(FIRST_PAGE_KEY + number, true);
    return keys;
  }
}

/** A site is the agent's own number for an instruction of the driver. */
export function plainAccess(site: number, isWrite: boolean): number {
  return 2 * site + Number(isWrite);
}
