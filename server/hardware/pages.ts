import { PAGE_SIZE } from "../../client/protocol/constants.js";

// Inside the machine an address is a page number and an offset. Page numbers of a 64-bit space
// fit a double exactly, so nothing wraps and little needs BigInt.
export const LAST_PAGE = 2 ** 52 - 1;

// Going through one shared word is several times quicker than Number() and BigInt(), and a
// transfer converts every page's address three times.
const word = new BigUint64Array([1n]);
const halves = new Uint32Array(word.buffer);
const [LOW, HIGH] = halves[0] === 1 ? [0, 1] : [1, 0];
const PAGES_PER_HALF = 2 ** 20;

/** A sum that has passed 2^64 gives a page beyond the last. */
export function pageOf(address: bigint): number {
  if (address > 0xffff_ffff_ffff_ffffn) return Number(address >> 12n);
  word[0] = address;
  return (halves[HIGH] as number) * PAGES_PER_HALF + ((halves[LOW] as number) >>> 12);
}

export function offsetInPage(address: bigint): number {
  word[0] = address;
  return (halves[LOW] as number) & (PAGE_SIZE - 1);
}

export function addressOf(page: number, offset: number): bigint {
  if (page > LAST_PAGE) return (BigInt(page) << 12n) + BigInt(offset);
  halves[HIGH] = page / PAGES_PER_HALF;
  halves[LOW] = (page << 12) | offset;
  return word[0] as bigint;
}

export function pagesSpanned(offset: number, length: number): number {
  return Math.ceil(((offset % PAGE_SIZE) + length) / PAGE_SIZE);
}

/** Page numbers, both inclusive. */
export interface Window {
  readonly low: number;
  readonly high: number;
}

export function windowOfWidth(addressBits: number): Window {
  return { low: 0, high: 2 ** (addressBits - 12) - 1 };
}

/** The whole pages of `window` that lie between two inclusive byte addresses. */
export function narrow(window: Window, minimum?: bigint, maximum?: bigint): Window {
  return {
    low: Math.max(window.low, minimum === undefined ? 0 : pageOf(minimum + 0xfffn)),
    high: Math.min(window.high, maximum === undefined ? LAST_PAGE : pageOf(maximum + 1n) - 1),
  };
}
