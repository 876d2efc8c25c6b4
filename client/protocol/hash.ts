import type { Finding } from "../../gen/dma/v1/common_pb.js";

const REMEMBERED_TEXTS = 10_000;

/** A 64-bit hash of a sequence of 32-bit numbers, in two halves so that it allocates nothing. */
export class Hash {
  low = 0;
  high = 0;

  reset(): this {
    this.low = this.high = 0;
    return this;
  }

  /** For a given state each number leads to another, and each half is mixed into the other. */
  add(value: number): void {
    let low = Math.imul(this.low ^ value, 0x9e3779b1);
    low ^= low >>> 15;
    const high = Math.imul(this.high + low + 0x7f4a7c15, 0x85ebca6b);
    this.high = high ^ (high >>> 13);
    this.low = (low + this.high) | 0;
  }

  /** Call this before the halves are used, so that the last number has reached every bit. */
  finish(): this {
    this.add(0x243f6a88);
    this.add(0x13198a2e);
    return this;
  }

  /** Becomes the finished hash of two hashes. */
  mix(firstLow: number, firstHigh: number, secondLow: number, secondHigh: number): void {
    this.low = secondLow;
    this.high = secondHigh;
    this.add(firstLow);
    this.add(firstHigh);
    this.add(0x243f6a88);
  }

  /** 53 of its bits, as a key for a Map. */
  get key(): number {
    return (this.high >>> 11) * 2 ** 32 + (this.low >>> 0);
  }

  addBytes(bytes: Uint8Array): void {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    for (; at + 4 <= bytes.length; at += 4) this.add(view.getInt32(at, true));
    for (; at < bytes.length; at++) this.add(view.getUint8(at));
    this.add(bytes.length);
  }

  /** Anything but an object. */
  addScalar(value: unknown): void {
    if (typeof value === "number") {
      if ((value | 0) === value) this.add(value);
      else this.addDouble(value);
    } else if (typeof value === "bigint") {
      word[0] = value;
      this.add(halves[0] as number);
      this.add(halves[1] as number);
    } else if (typeof value === "string") {
      this.addDouble(keyOfText(value));
    } else if (typeof value === "function") {
      throw new Error("A state holds a closure, whose content cannot be compared.");
    } else {
      this.add(value === true ? 0x5bd1e995 : value === false ? 0x1b873593 : 0x2c1b3c6d);
    }
  }

  /** A message of the protocol, by its content. Of a finding only the rule counts: the rest cites the trace. */
  addMessage(value: unknown): void {
    if (typeof value === "function") {
      // A routine in a request, as its caller wrote that.
      this.add(0);
    } else if (typeof value !== "object" || value === null) {
      this.addScalar(value);
    } else if (value instanceof Uint8Array) {
      this.addBytes(value);
    } else if (Array.isArray(value)) {
      for (const item of value) this.addMessage(item);
      this.add(value.length);
    } else if ((value as Finding).$typeName === "dma.v1.Finding") {
      this.addScalar((value as Finding).rule);
    } else {
      for (const field in value) {
        // The name tells apart messages that leave out different optional fields.
        this.addScalar(field);
        this.addMessage((value as Record<string, unknown>)[field]);
      }
    }
  }

  private addDouble(value: number): void {
    double[0] = value;
    this.add(halves[0] as number);
    this.add(halves[1] as number);
  }
}

const double = new Float64Array(1);
const word = new BigUint64Array(double.buffer);
const halves = new Int32Array(double.buffer);
const texts = new Map<string, number>();

function keyOfText(text: string): number {
  let key = texts.get(text);
  if (key === undefined) {
    const hash = new Hash();
    for (let at = 0; at < text.length; at++) hash.add(text.charCodeAt(at));
    key = hash.finish().key;
    if (texts.size >= REMEMBERED_TEXTS) texts.clear();
    texts.set(text, key);
  }
  return key;
}
