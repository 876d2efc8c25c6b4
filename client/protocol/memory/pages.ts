// A sparse memory. A hosted driver, its kernel and its devices all use the same one, and the
// machine's own buffers are others of this class.
//
//   page.ts        one page, and its hash          effect.ts    what some code did to a memory
//   page-table.ts  the hash of all, and undoing    replica.ts   keeps a copy in another process equal
//   access-log.ts  collects an effect           unwritten.ts which bytes nobody has written
//
// Pages are copied on write, so a large fill or copy costs one pointer for each page, and so does
// keeping its effect. Nothing is hashed or journalled until somebody asks for a hash or an image.
import { PAGE_SIZE } from "../constants.js";
import { type AccessLog, MOST_WORDS } from "./access-log.js";
import { ALL_UNWRITTEN, eachPage, type Halves, PAGE_WORDS, Page, type Word } from "./page.js";
import { PageTable } from "./page-table.js";
import type { Changes } from "./replica.js";
import { copyMarks, findMark, type Marks, marksAt, newMarks } from "./unwritten.js";

const scratch = new Int32Array(2);
const scratchBytes = new Uint8Array(scratch.buffer);

export class Pages extends PageTable {
  /** Set while somebody wants to know what is read and written. */
  log: AccessLog | undefined;
  /** Set while another process has a copy. */
  changes: Changes | undefined;

  /** Reads 1, 2, 4 or 8 bytes below 2 GiB, extended with zeros. */
  load(address: number, size: number, into: Word): void {
    const offset = address & 7;
    if ((offset & (size - 1)) !== 0) {
      scratch.fill(0);
      this.read(address, scratchBytes.subarray(0, size));
      into.low = scratch[0] as number;
      into.high = scratch[1] as number;
      into.unwritten = marksAt(this.marksOf(address, size), 0, size);
      return;
    }
    const marks = this.loadWord(address >>> 3, into).unwritten[(address >>> 3) & (PAGE_WORDS - 1)];
    into.unwritten = ((marks as number) >>> offset) & ((1 << size) - 1);
    if (size === 8) return;
    const half = offset < 4 ? into.low : into.high;
    into.low = size === 4 ? half : (half >>> (8 * (offset & 3))) & ((1 << (8 * size)) - 1);
    into.high = 0;
  }

  store(address: number, size: number, low: number, high: number, unwritten = 0): void {
    const offset = address & 7;
    if ((offset & (size - 1)) !== 0) {
      this.write(
        address,
        new Uint8Array(Int32Array.of(low, high).buffer, 0, size),
        Uint8Array.of(unwritten),
      );
      return;
    }
    if (size === 8) {
      this.storeWord(address >>> 3, low, high, unwritten);
      return;
    }
    const slot = this.slotAt(address >>> 12);
    const index = (address >>> 3) & (PAGE_WORDS - 1);
    let first = slot.page.halves[2 * index] as number;
    let second = slot.page.halves[2 * index + 1] as number;
    const shift = 8 * (offset & 3);
    const mask = size === 4 ? -1 : ((1 << (8 * size)) - 1) << shift;
    if (offset < 4) first = (first & ~mask) | ((low << shift) & mask);
    else second = (second & ~mask) | ((low << shift) & mask);
    const bits = ((1 << size) - 1) << offset;
    const marks = ((slot.page.unwritten[index] as number) & ~bits) | ((unwritten << offset) & bits);
    this.setWord(slot, index, first, second, marks, this.log?.write(slot, index, true) ?? true);
    this.changes?.add(address, size);
  }

  /** Reads the word with that number, and gives its page. */
  loadWord(word: number, into: Halves): Page {
    const slot = this.slotAt(word >>> 9);
    const index = word & (PAGE_WORDS - 1);
    this.log?.read(slot, index);
    const { halves } = slot.page;
    into.low = halves[2 * index] as number;
    into.high = halves[2 * index + 1] as number;
    return slot.page;
  }

  /** A table's words stay marked, so that one whose entry has been taken out again is blank. */
  storeWord(word: number, low: number, high: number, unwritten = ALL_UNWRITTEN): void {
    const slot = this.slotAt(word >>> 9);
    const index = word & (PAGE_WORDS - 1);
    this.setWord(slot, index, low, high, unwritten, this.log?.write(slot, index, false) ?? true);
    this.changes?.add(8 * word, 8);
  }

  /** The halves of the page that holds a word. Nothing is logged. */
  peek(word: number): Int32Array {
    return this.slotAt(word >>> 9).page.halves;
  }

  read(address: number, into: Uint8Array): Uint8Array {
    eachPage(address, into.length, (number, from, to, done) => {
      const { bytes } = this.readPage(number, from, to);
      if (to - from > 32) into.set(bytes.subarray(from, to), done);
      else for (let at = from; at < to; at++) into[done + at - from] = bytes[at] as number;
    });
    return into;
  }

  /** Which bytes of a range nobody has written. It counts as a read of them. */
  marksOf(address: number, length: number): Marks {
    let marks: Marks;
    eachPage(address, length, (number, from, to, done) => {
      const { unwritten } = this.readPage(number, from, to);
      if (findMark(unwritten, from, to) === to) return;
      marks ??= newMarks(length);
      copyMarks(unwritten, from, marks, done, to - from);
    });
    return marks;
  }

  /** Logs a read of a part of a page, and gives that page. */
  readPage(number: number, from: number, to: number): Page {
    const { log } = this;
    if (!log) return this.pageAt(number);
    const slot = this.slotAt(number);
    if (to - from > 8 * MOST_WORDS) log.touchPage(slot, "read");
    else for (let index = from >> 3; index < (to + 7) >> 3; index++) log.read(slot, index);
    return slot.page;
  }

  write(address: number, data: Uint8Array, marks?: Marks): void {
    eachPage(address, data.length, (number, from, to, done) =>
      this.writePart(number, from, to, data, marks, done),
    );
    this.changes?.add(address, data.length);
  }

  setAll(address: number, length: number, byte: number): void {
    this.repeat(Page.filledWith(byte), address, length);
  }

  /** Makes a range as it was at first. */
  erase(address: number, length: number): void {
    this.repeat(this.blank, address, length);
  }

  /** The bytes keep their values. */
  markUnwritten(address: number, length: number): void {
    eachPage(address, length, (number, from, to) => {
      const page = this.readPage(number, from, to);
      this.copyPart(number, from, to, page.asUnwritten(), from);
    });
    this.changes?.add(address, length);
  }

  private repeat(source: Page, address: number, length: number): void {
    eachPage(address, length, (number, from, to) => this.copyPart(number, from, to, source, from));
    this.changes?.add(address, length);
  }

  /** The two ranges must not overlap. */
  copyFrom(source: Pages, sourceAddress: number, address: number, length: number): void {
    for (let done = 0; done < length; ) {
      const start = (sourceAddress + done) % PAGE_SIZE;
      const from = (address + done) % PAGE_SIZE;
      const count = Math.min(length - done, PAGE_SIZE - Math.max(start, from));
      const page = source.readPage(
        (sourceAddress + done - start) / PAGE_SIZE,
        start,
        start + count,
      );
      this.copyPart((address + done - from) / PAGE_SIZE, from, from + count, page, start);
      done += count;
    }
    this.changes?.add(address, length);
  }

  private copyPart(number: number, from: number, to: number, source: Page, start: number): void {
    const { log } = this;
    // Blank bytes over blank ones need no page.
    if (!log && source === this.blank && !this.isWritten(number)) return;
    if (to - from < PAGE_SIZE) {
      this.writePart(number, from, to, source.bytes, source.unwritten, start);
      return;
    }
    const slot = this.slotAt(number);
    log?.touchPage(slot, "replaced");
    this.replace(slot, source.share());
  }

  private writePart(
    number: number,
    from: number,
    to: number,
    data: Uint8Array,
    marks: Marks,
    start: number,
  ): void {
    const { log } = this;
    const slot = this.slotAt(number);
    if (!log || to - from > 8 * MOST_WORDS) {
      log?.touchPage(slot, to - from === PAGE_SIZE ? "replaced" : "changed");
      const { bytes, unwritten } = this.rewrite(slot);
      bytes.set(data.subarray(start, start + to - from), from);
      if (!marks && to - from === PAGE_SIZE) unwritten.fill(0);
      else copyMarks(marks, start, unwritten, from, to - from);
      return;
    }
    for (let at = from; at < to; ) {
      const index = at >> 3;
      const end = Math.min(to, 8 * index + 8);
      const isFirst = log.write(slot, index, end - at < 8);
      scratch[0] = slot.page.halves[2 * index] as number;
      scratch[1] = slot.page.halves[2 * index + 1] as number;
      const kept = (slot.page.unwritten[index] as number) & ~(((1 << (end - at)) - 1) << (at & 7));
      const unwritten = kept | (marksAt(marks, start + at - from, end - at) << (at & 7));
      for (; at < end; at++) scratchBytes[at & 7] = data[start + at - from] as number;
      this.setWord(slot, index, scratch[0], scratch[1], unwritten, isFirst);
    }
  }
}
