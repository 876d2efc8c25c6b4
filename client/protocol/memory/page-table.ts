// The lower half of a memory: which page stands where, the hash of them all, and the way back to
// earlier contents. pages.ts adds the accesses.
import { edit, SelfSaving } from "../edits.js";
import type { Hash } from "../hash.js";
import type { Slot } from "./access-log.js";
import type { Effect } from "./effect.js";
import { addTerm, type Halves, PAGE_WORDS, Page } from "./page.js";

const CACHED = 64;
const WHOLE_PAGE = -1;

export interface HashedSlot extends Slot {
  /** The hash of the page that the memory's hash has counted here. */
  low: number;
  high: number;
  isStale: boolean;
}

/** Its image is a position in its journal. */
export class PageTable extends SelfSaving<number> {
  /** How many pages have been written to. */
  size = 0;
  /** It stands wherever nothing has been written. */
  protected readonly blank: Page;
  private readonly slots = new Map<number, HashedSlot>();
  private cache: (HashedSlot | undefined)[] | undefined;
  private readonly sum: Halves = { low: 0, high: 0 };
  /** The slots that have changed since the sum was brought up to date. */
  private readonly stale: HashedSlot[] = [];
  /** It has announced a change since its latest image. */
  private isEdited = true;
  /** Kept from the first image on. Four values for each change: its slot, and what was there. */
  private journal: (HashedSlot | Page | number)[] | undefined;

  /** `fill` is what each byte holds at first. Without one they are zeros, and count as written. */
  constructor(fill?: number) {
    super();
    this.blank = Page.filledWith(fill ?? 0, fill !== undefined);
  }

  /** Of how its contents differ from blank ones. The next call overwrites it. */
  get hash(): Readonly<Halves> {
    const { sum, stale } = this;
    for (let slot = stale.pop(); slot; slot = stale.pop()) {
      const { low, high } = slot.page.hashed();
      const place = (slot.number | 0) ^ Math.imul(slot.number / 2 ** 32, 0x2545f491);
      addTerm(sum, -1, place, slot.low, slot.high);
      addTerm(sum, 1, place, low, high);
      slot.low = low;
      slot.high = high;
      slot.isStale = false;
    }
    return sum;
  }

  addTo(hash: Hash): void {
    const { low, high } = this.hash;
    hash.add(low);
    hash.add(high);
  }

  get image(): number {
    this.journal ??= [];
    this.isEdited = false;
    return this.journal.length;
  }

  /** Goes back. Images that were taken since are no longer valid. */
  restore(image: number): void {
    this.isEdited = true;
    const journal = this.journal ?? [];
    while (journal.length > image) {
      const [high, low, marked] = [journal.pop(), journal.pop(), journal.pop() as number];
      const slot = journal.pop() as HashedSlot;
      const index = marked & (PAGE_WORDS - 1);
      if (marked === WHOLE_PAGE) this.place(slot, low as Page);
      else this.writable(slot).setWord(index, low as number, high as number, marked >>> 9);
    }
    this.isEdited = false;
  }

  /** Whether the memory has all the values that an effect depends on. */
  holds(effect: Effect): boolean {
    const { reads, unwrittenInReads, pageReads } = effect;
    if (reads.length > 0 && !this.hasWord(reads, unwrittenInReads, effect.lastMismatch))
      return false;
    for (let at = reads.length - 3; at >= 0; at -= 3) {
      if (this.hasWord(reads, unwrittenInReads, at)) continue;
      effect.lastMismatch = at;
      return false;
    }
    for (let at = 0; at < pageReads.length; at += 3) {
      const { low, high } = this.pageAt(pageReads[at] as number).hashed();
      if (low !== pageReads[at + 1] || high !== pageReads[at + 2]) return false;
    }
    return true;
  }

  /** Makes the writes of an effect. They are not logged. */
  apply({ writes, unwrittenInWrites, pageWrites }: Effect): void {
    for (let at = 0; at < writes.length; at += 3) {
      if (this.hasWord(writes, unwrittenInWrites, at)) continue;
      const word = writes[at] as number;
      const [low, high] = [writes[at + 1] as number, writes[at + 2] as number];
      const unwritten = unwrittenInWrites[at / 3] as number;
      this.setWord(this.slotAt(word >>> 9), word & (PAGE_WORDS - 1), low, high, unwritten, true);
    }
    for (const { number, page } of pageWrites) this.replace(this.slotAt(number), page);
  }

  /** Nothing is logged, and the page must not be changed. */
  pageAt(number: number): Page {
    return this.slots.get(number)?.page ?? this.blank;
  }

  isWritten(number: number): boolean {
    return this.pageAt(number) !== this.blank;
  }

  protected slotAt(number: number): HashedSlot {
    this.cache ??= new Array(CACHED).fill(undefined);
    const at = (number ^ (number >>> 6) ^ (number >>> 12)) & (CACHED - 1);
    const cached = this.cache[at];
    if (cached !== undefined && cached.number === number) return cached;
    let slot = this.slots.get(number);
    if (!slot) {
      const page = this.blank.hashed();
      slot = { number, page, log: undefined, low: page.low, high: page.high, isStale: false };
      this.slots.set(number, slot);
    }
    this.cache[at] = slot;
    return slot;
  }

  /** Of the writes to a word between two images, only the first needs to be journalled. */
  protected setWord(
    slot: HashedSlot,
    index: number,
    low: number,
    high: number,
    unwritten: number,
    isFirst: boolean,
  ): void {
    const page = this.writable(slot);
    const { halves } = page;
    if (isFirst)
      this.journal?.push(
        slot,
        page.markedIndex(index),
        halves[2 * index] as number,
        halves[2 * index + 1] as number,
      );
    page.setWord(index, low, high, unwritten);
  }

  /** The page must be shared, or else be nowhere else. */
  protected replace(slot: HashedSlot, page: Page): void {
    if (page === slot.page) return;
    this.journal?.push(slot, WHOLE_PAGE, slot.page, 0);
    this.place(slot, page);
  }

  /** A page for the caller to change as it likes. */
  protected rewrite(slot: HashedSlot): Page {
    if (this.journal) this.replace(slot, slot.page.copy());
    const page = this.writable(slot);
    page.isHashed = false;
    return page;
  }

  private hasWord(triples: readonly number[], marks: readonly number[], at: number): boolean {
    const word = triples[at] as number;
    const { halves, unwritten } = this.slotAt(word >>> 9).page;
    const index = word & (PAGE_WORDS - 1);
    return (
      halves[2 * index] === triples[at + 1] &&
      halves[2 * index + 1] === triples[at + 2] &&
      unwritten[index] === marks[(at / 3) | 0]
    );
  }

  private writable(slot: HashedSlot): Page {
    this.place(slot, slot.page.isShared ? slot.page.copy() : slot.page);
    return slot.page;
  }

  private place(slot: HashedSlot, page: Page): void {
    if (page !== slot.page) {
      this.size += Number(slot.page === this.blank) - Number(page === this.blank);
      slot.page = page;
    }
    if (!this.isEdited) edit(this).isEdited = true;
    if (slot.isStale) return;
    slot.isStale = true;
    this.stale.push(slot);
  }
}
