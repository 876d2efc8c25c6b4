import { edit } from "../../client/protocol/edits.js";

/** Scrambles 32 bits. Stored seeds and replay tokens depend on these exact constants. */
export function mix(a: number, b: number): number {
  let bits = (Math.imul(a, 0x9e3779b1) + b) | 0;
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** A seeded counter-based generator. */
export class Random {
  private draws = 0;

  constructor(private readonly seed: number) {}

  fraction(): number {
    return mix(mix(this.seed, 1), ++edit(this).draws) / 2 ** 32;
  }

  below(bound: number): number {
    return Math.floor(this.fraction() * bound);
  }
}
