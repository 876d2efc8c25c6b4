import { Effect, FIRST_PAGE_KEY, plainAccess } from "./effect.js";
import { addTerm, PAGE_WORDS, type Page } from "./page.js";

/** Once so many of a page's words are touched, the page is logged as a whole. */
export const MOST_WORDS = PAGE_WORDS / 2;
export const NO_SITE = -1;

const READ = 1;
const WRITTEN = 2;
const MOST_SPARE_LOGS = 16_384;
const RECENT = 256;

/** A place in a memory, and the page that stands there now. */
export interface Slot {
  readonly number: number;
  page: Page;
  log: PageLog | undefined;
}

export class PageLog {
  /** For each word, `READ` if its earlier value has mattered, and `WRITTEN`. */
  readonly marks = new Uint8Array(PAGE_WORDS);
  /** Triples for each word that is touched, as it was before: its `markedIndex`, and its halves. */
  readonly words: number[] = [];
  /** From now on the page counts as a whole, and `words` only has what came before. */
  isWhole = false;
  isWritten = false;
}

/** Collects the `Effect` of whatever is done to a memory, until that is taken. */
export class AccessLog {
  /** The site that the accesses of this moment are the driver's plain ones of, or `NO_SITE`. */
  site = NO_SITE;
  private effect: Effect;
  private readonly slots: Slot[] = [];
  private readonly spare: PageLog[] = [];
  private readonly plain = new Map<number, Set<number>>();
  /** The latest plain access to some keys, by their low bits. It keeps a loop's repeats out of `plain`. */
  private readonly recent = new Int32Array(2 * RECENT).fill(-1);

  /** `memory` tells its effects from those on other memories. */
  constructor(readonly memory: number) {
    this.effect = new Effect(memory);
  }

  read(slot: Slot, index: number): void {
    const log = slot.log ?? this.open(slot);
    if (log.marks[index] === 0 && !log.isWhole) this.mark(slot, log, index, READ);
    if (this.site !== NO_SITE) this.notePlain(slot, index, false);
  }

  /** Call this before the word changes. It says whether this is its first write. */
  write(slot: Slot, index: number, isPartial: boolean): boolean {
    const log = slot.log ?? this.open(slot);
    const mark = log.marks[index] as number;
    // The effect holds whole words, so the bytes that stay as they are count as read.
    if (mark === 0 && !log.isWhole) this.mark(slot, log, index, isPartial ? READ : 0);
    (log.marks[index] as number) |= WRITTEN;
    log.isWritten = true;
    if (this.site !== NO_SITE) this.notePlain(slot, index, true);
    return (mark & WRITTEN) === 0;
  }

  /** Call this before the page changes. Unless all of it is `replaced`, what it held matters. */
  touchPage(slot: Slot, how: "read" | "changed" | "replaced"): void {
    const log = slot.log ?? this.open(slot);
    if (!log.isWhole && how !== "replaced") this.dependOnPage(slot, log);
    log.isWhole = true;
    log.isWritten ||= how !== "read";
    if (this.site !== NO_SITE) this.notePlain(slot, 0, true);
  }

  /** As in `Effect.plain`. */
  addPlain(key: number, access: number): void {
    const { recent, plain } = this;
    const at = 2 * ((key + 31 * access) & (RECENT - 1));
    if (recent[at] === key && recent[at + 1] === access) return;
    recent[at] = key;
    recent[at + 1] = access;
    const keys = plain.get(access);
    if (keys) keys.add(key);
    else plain.set(access, new Set([key]));
  }

  /** Undefined if nothing was touched. */
  take(): Effect | undefined {
    const { effect, slots, plain } = this;
    if (slots.length === 0 && plain.size === 0) return undefined;
    for (const slot of slots) this.close(slot, slot.log as PageLog);
    while (slots.pop());
    for (const [access, keys] of plain) for (const key of keys) effect.plain.push(key, access);
    if (plain.size > 0) {
      plain.clear();
      this.recent.fill(-1);
    }
    this.effect = new Effect(this.memory);
    return effect;
  }

  private open(slot: Slot): PageLog {
    slot.log = this.spare.pop() ?? new PageLog();
    this.slots.push(slot);
    return slot.log;
  }

  private mark(slot: Slot, log: PageLog, index: number, mark: number): void {
    const { halves } = slot.page;
    log.marks[index] = mark;
    log.words.push(
      slot.page.markedIndex(index),
      halves[2 * index] as number,
      halves[2 * index + 1] as number,
    );
    if (log.words.length <= 3 * MOST_WORDS) return;
    this.dependOnPage(slot, log);
    log.isWhole = true;
  }

  /** Notes the hash that the page had before any of the logged writes. */
  private dependOnPage({ number, page }: Slot, { words }: PageLog): void {
    const { low, high } = page.hashed();
    const before = { low, high };
    for (let at = 0; at < words.length; at += 3) {
      const marked = words[at] as number;
      page.addWordTo(before, -1, marked & (PAGE_WORDS - 1));
      addTerm(before, 1, marked, words[at + 1] as number, words[at + 2] as number);
    }
    words.length = 0;
    this.effect.pageReads.push(number, before.low, before.high);
  }

  private notePlain({ number, log }: Slot, index: number, isWrite: boolean): void {
    const { isWhole } = log as PageLog;
    const key = isWhole ? FIRST_PAGE_KEY + number : number * PAGE_WORDS + index;
    this.addPlain(key, plainAccess(this.site, isWrite || isWhole));
  }

  private close(slot: Slot, log: PageLog): void {
    const { reads, writes, unwrittenInReads, unwrittenInWrites, pageWrites } = this.effect;
    const { number, page } = slot;
    const { words, marks, isWhole } = log;
    for (let at = 0; at < words.length; at += 3) {
      const index = (words[at] as number) & (PAGE_WORDS - 1);
      const word = number * PAGE_WORDS + index;
      const mark = marks[index] as number;
      if (mark & READ) {
        reads.push(word, words[at + 1] as number, words[at + 2] as number);
        unwrittenInReads.push((words[at] as number) >>> 9);
      }
      if (mark & WRITTEN && !isWhole) {
        writes.push(word, page.halves[2 * index] as number, page.halves[2 * index + 1] as number);
        unwrittenInWrites.push(page.unwritten[index] as number);
      }
      marks[index] = 0;
    }
    if (isWhole) marks.fill(0);
    if (isWhole && log.isWritten) pageWrites.push({ number, page: page.share() });
    words.length = 0;
    log.isWhole = log.isWritten = false;
    slot.log = undefined;
    if (this.spare.length < MOST_SPARE_LOGS) this.spare.push(log);
  }
}
