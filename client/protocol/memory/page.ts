import { PAGE_SIZE } from "../constants.js";

/** A word has 8 bytes. */
export const PAGE_WORDS = PAGE_SIZE / 8;

/** Two halves of a 64-bit value, which callers reuse so that an access allocates nothing. */
export interface Halves {
  low: number;
  high: number;
}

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

/** 4 KiB. Its hash does not depend on where it lies, so one page can stand in many places. */
export class Page implements Halves {
  readonly bytes = new Uint8Array(PAGE_SIZE);
  /** Two for each word. */
  readonly halves = new Int32Array(this.bytes.buffer);
  /** It never changes again, so whoever would write to it makes a copy first. */
  isShared = false;
  /** Whether `low` and `high` are its hash. That is computed when first needed, and then kept up. */
  isHashed = false;
  low = 0;
  high = 0;

  static filledWith(byte: number): Page {
    let page = filled[byte];
    if (!page) {
      page = new Page().share();
      page.bytes.fill(byte);
      filled[byte] = page;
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
    page.isHashed = this.isHashed;
    page.low = this.low;
    page.high = this.high;
    return page;
  }

  hashed(): this {
    if (this.isHashed) return this;
    const { halves } = this;
    this.isHashed = true;
    this.low = this.high = 0;
    for (let index = 0; index < PAGE_WORDS; index++)
      addTerm(this, 1, index, halves[2 * index] as number, halves[2 * index + 1] as number);
    return this;
  }

  setWord(index: number, low: number, high: number): void {
    const { halves } = this;
    if (this.isHashed) {
      addTerm(this, -1, index, halves[2 * index] as number, halves[2 * index + 1] as number);
      addTerm(this, 1, index, low, high);
    }
    halves[2 * index] = low;
    halves[2 * index + 1] = high;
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
