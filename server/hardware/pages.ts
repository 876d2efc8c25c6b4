import { PAGE_SIZE } from "../../client/constants.js";

// Inside the machine an address is a page number and an offset. Page numbers of a 64-bit space
// fit a double exactly, so nothing wraps and little needs BigInt.
export const LAST_PAGE = 2 ** 52 - 1;

export function pageOf(address: bigint): number {
  const near = Number(address);
  return near <= Number.MAX_SAFE_INTEGER ? Math.floor(near / PAGE_SIZE) : Number(address >> 12n);
}

export function offsetInPage(address: bigint): number {
  const near = Number(address);
  if (near > Number.MAX_SAFE_INTEGER) return Number(address & 0xfffn);
  return near - Math.floor(near / PAGE_SIZE) * PAGE_SIZE;
}

export function addressOf(page: number, offset: number): bigint {
  const near = page * PAGE_SIZE + offset;
  return near <= Number.MAX_SAFE_INTEGER ? BigInt(near) : (BigInt(page) << 12n) + BigInt(offset);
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
