import { PAGE_SIZE } from "../constants.js";

/** A word has 8 bytes. */
export const PAGE_WORDS = PAGE_SIZE / 8;

/** Two halves of a 64-bit value, which callers reuse so that an access allocates nothing. */
export interface Halves {
  low: number;
  high: number;
}

/** Up to 8 bytes, with a bit for each of them that nobody has written. */
export interface Word extends Halves {
  unwritten: number;
}

/** The marks of a word of which no byte has been written. */
export const ALL_UNWRITTEN = 0xff;

/**
 * Adds the hash of a 64-bit value at a place to a sum, or takes it out again if `sign` is -1. At one
 * place different values have different hashes, since each round can be undone.
 */
export function addTerm(sum: Halves, sign: number, place: number, low: number, high: number): void {
  const salt = Math.imul(place + 1, 0x9e3779b1);
  let a = Math.imul(low ^ salt, 0x85ebca6b);
  a ^= a >>> 15;
  let b = Math.imul((high + a + (salt >>> 7)) | 0, 0xc2b2ae35);
  b ^= b >>> 13;
  a = Math.imul((a + b) | 0, 0x27d4eb2f);
  a ^= a >>> 16;
  b = Math.imul(b ^ a, 0x165667b1);
  b ^= b >>> 16;
  sum.low = (sum.low + Math.imul(sign, a)) | 0;
  sum.high = (sum.high + Math.imul(sign, b)) | 0;
}

const filled: Page[] = [];

/**
 * 4 KiB, and which of those bytes nobody has written. Its hash covers both. That does not depend on
 * where it lies, so one page can stand in many places.
 */
export class Page implements Halves {
  readonly bytes = new Uint8Array(new ArrayBuffer(PAGE_SIZE + PAGE_WORDS), 0, PAGE_SIZE);
  /** For each word, its marks: `Word.unwritten`. They are copied wherever the bytes are. */
  readonly unwritten = new Uint8Array(this.bytes.buffer, PAGE_SIZE);
  /** Two for each word. */
  readonly halves = new Int32Array(this.bytes.buffer, 0, 2 * PAGE_WORDS);
  /** It never changes again, so whoever would write to it makes a copy first. */
  isShared = false;
  /** Whether `low` and `high` are its hash. That is computed when first needed, and then kept up. */
  isHashed = false;
  low = 0;
  high = 0;

  static filledWith(byte: number, isUnwritten = false): Page {
    const key = 2 * byte + Number(isUnwritten);
    let page = filled[key];
    if (!page) {
      page = new Page().share();
      page.bytes.fill(byte);
      if (isUnwritten) page.unwritten.fill(ALL_UNWRITTEN);
      filled[key] = page;
    }
    return page;
  }

  share(): this {
    this.isShared = true;
    return this;
  }

  copy(): Page {
    const page = new Page();
    page.bytes.set(this.bytes);
    page.unwritten.set(this.unwritten);
    page.isHashed = this.isHashed;
    page.low = this.low;
    page.high = this.high;
    return page;
  }

  /** The same bytes, all unwritten. Most buffers are filled with one byte, and share that page. */
  asUnwritten(): Page {
    const uniform = Page.filledWith(this.bytes[0] as number, true);
    if (Buffer.compare(this.bytes, uniform.bytes) === 0) return uniform;
    const page = new Page();
    page.bytes.set(this.bytes);
    page.unwritten.fill(ALL_UNWRITTEN);
    return page;
  }

  hashed(): this {
    if (this.isHashed) return this;
    this.isHashed = true;
    this.low = this.high = 0;
    for (let index = 0; index < PAGE_WORDS; index++) this.addWordTo(this, 1, index);
    return this;
  }

  setWord(index: number, low: number, high: number, unwritten: number): void {
    const { halves } = this;
    if (this.isHashed) {
      this.addWordTo(this, -1, index);
      addTerm(this, 1, index + PAGE_WORDS * unwritten, low, high);
    }
    halves[2 * index] = low;
    halves[2 * index + 1] = high;
    this.unwritten[index] = unwritten;
  }

  /** A word's index and its marks as one number. That is its place in the hash. */
  markedIndex(index: number): number {
    return index + PAGE_WORDS * (this.unwritten[index] as number);
  }

  addWordTo(sum: Halves, sign: number, index: number): void {
    const { halves } = this;
    const place = this.markedIndex(index);
    addTerm(sum, sign, place, halves[2 * index] as number, halves[2 * index + 1] as number);
  }
}

/** Calls `visit` for each page that a range touches, with the part of it and the bytes before that. */
export function eachPage(
  address: number,
  length: number,
  visit: (page: number, from: number, to: number, done: number) => void,
): void {
  for (let done = 0; done < length; ) {
    const from = (address + done) % PAGE_SIZE;
    const count = Math.min(length - done, PAGE_SIZE - from);
    visit(Math.floor((address + done) / PAGE_SIZE), from, from + count, done);
    done += count;
  }
}
