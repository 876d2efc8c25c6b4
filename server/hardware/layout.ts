import { Random } from "../base/random.js";

/** Where a region's pages lie among the frames reserved for it. Computed, so size costs nothing. */
export interface Layout {
  readonly contiguous: boolean;
  readonly frames: number;
  frameOf(index: number): number;
  /** -1 for a frame between the region's pages. */
  indexOf(frame: number): number;
}

export function contiguousLayout(pages: number): Layout {
  return { contiguous: true, frames: pages, frameOf: (index) => index, indexOf: (frame) => frame };
}

/** Every second frame, so that no two pages touch, in the order of a seeded affine permutation. */
export function scatteredLayout(pages: number, seed: number): Layout {
  if (pages === 1) return contiguousLayout(1);
  const random = new Random(seed);
  const shift = random.below(pages);
  let factor: number;
  let inverse: number | undefined;
  do {
    factor = 1 + random.below(pages - 1);
    inverse = modularInverse(factor, pages);
  } while (inverse === undefined);
  const undo = inverse;
  // The % operator is slow once a product leaves 32 bits.
  const wrap = (value: number): number => value - Math.floor(value / pages) * pages;
  return {
    contiguous: false,
    frames: 2 * pages - 1,
    frameOf: (index) => 2 * wrap(index * factor + shift),
    indexOf: (frame) => (frame & 1 ? -1 : wrap((frame / 2 - shift + pages) * undo)),
  };
}

function modularInverse(value: number, modulus: number): number | undefined {
  let [remainder, nextRemainder, weight, nextWeight] = [modulus, value, 0, 1];
  while (nextRemainder !== 0) {
    const quotient = Math.floor(remainder / nextRemainder);
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [weight, nextWeight] = [nextWeight, weight - quotient * nextWeight];
  }
  return remainder === 1 ? (weight + modulus) % modulus : undefined;
}
