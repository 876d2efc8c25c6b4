// 64-bit hashes, kept as two 32-bit halves so that updating one allocates nothing.
import { join64 } from "./values.js";

/** A bijection on 32 bits in which each input bit affects every output bit. */
export function scramble(value: number): number {
  let x = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return x ^ (x >>> 16);
}

export function hashText(text: string): number {
  let hash = text.length;
  for (let i = 0; i < text.length; i++) hash = scramble(hash + text.charCodeAt(i));
  return hash;
}

/** The hash of a set of triples. It is a sum, so the order of changes does not matter. */
export class SetHash {
  private low = 0;
  private high = 0;
  private takenLow = 0;
  private takenHigh = 0;

  takeChange(): bigint {
    const change = join64((this.low - this.takenLow) | 0, (this.high - this.takenHigh) | 0);
    this.takenLow = this.low;
    this.takenHigh = this.high;
    return change;
  }

  /** `sign` is 1 to add a triple and -1 to remove it. */
  change(sign: number, a: number, b: number, c: number): void {
    // The halves take the inputs in different orders, so that they do not collide together.
    const low = scramble(scramble(scramble(a ^ 0x243f6a88) ^ b) ^ c);
    const high = scramble((scramble((scramble(c ^ 0x13198a2e) + a) | 0) + b) | 0);
    this.low = (this.low + Math.imul(sign, low)) | 0;
    this.high = (this.high + Math.imul(sign, high)) | 0;
  }

  get value(): bigint {
    return join64(this.low, this.high);
  }
}

/** The hash of a sequence of 64-bit values. */
export class SequenceHash {
  private low = 0;
  private high = 0;

  add(low: number, high: number): void {
    // Feistel rounds, so that different states, or different values, give different states.
    let a = this.low ^ low;
    let b = this.high ^ high;
    a ^= scramble(b ^ 0x243f6a88);
    b ^= scramble(a ^ 0x13198a2e);
    this.low = a ^ scramble(b ^ 0x03707344);
    this.high = b;
  }

  addBytes(bytes: Uint8Array): void {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    for (; at + 8 <= bytes.length; at += 8)
      this.add(view.getInt32(at, true), view.getInt32(at + 4, true));
    for (; at < bytes.length; at++) this.add(view.getUint8(at), 0);
  }

  get value(): bigint {
    return join64(this.low, this.high);
  }
}
