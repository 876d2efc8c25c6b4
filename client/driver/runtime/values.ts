// Converts between C's 64 bits and JavaScript's numbers, bigints and bytes.
import type { Halves } from "../../protocol/memory/page.js";

/**
 * A PVOID can hold any 64 bits, such as a cookie passed as a context, and a number only 53. So each
 * pointer beyond that is given a nearby number of its own, which `split` turns back into its bits.
 */
const widePointers = new Map<number, Halves>();

/** A pointer as a signed number. */
export function toPointer(low: number, high: number): number {
  if (high === 0 && low >= 0) return low;
  let pointer = high * 2 ** 32 + (low >>> 0);
  if (Number.isSafeInteger(pointer)) return pointer;
  for (; ; pointer *= 1 + Number.EPSILON) {
    const known = widePointers.get(pointer) ?? { low, high };
    widePointers.set(pointer, known);
    if (known.low === low && known.high === high) return pointer;
  }
}

export function split(value: number | bigint | boolean, into: Halves): void {
  if (typeof value === "bigint") {
    into.low = Number(BigInt.asIntN(32, value));
    into.high = Number(BigInt.asIntN(32, value >> 32n));
    return;
  }
  const number = Number(value);
  const wide = Number.isSafeInteger(number) ? undefined : widePointers.get(number);
  into.low = wide?.low ?? number | 0;
  into.high = wide?.high ?? Math.floor(number / 2 ** 32) | 0;
}

export function join64(low: number, high: number): bigint {
  return high === 0 ? BigInt(low >>> 0) : (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
}

export function toBytes(size: number, low: number, high: number): Uint8Array {
  const bytes = new Uint8Array(size);
  for (let i = 0; i < size; i++) bytes[i] = (i < 4 ? low : high) >>> (8 * (i & 3));
  return bytes;
}

/** The low `size` bytes of a value, least significant first. */
export function bytesOf(value: number | bigint | boolean, size: number): Uint8Array {
  const halves = { low: 0, high: 0 };
  split(value, halves);
  return toBytes(size, halves.low, halves.high);
}

export function fromBytes(bytes: Uint8Array): bigint {
  return bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
}
