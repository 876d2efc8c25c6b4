// Where things lie in a driver's memory. The driver can address the first 2 GiB. The runtime's own
// tables lie above that, and are addressed by the numbers of their 8-byte words.
import { ADDRESS_LIMIT, UNINITIALIZED } from "../compiler/program.js";

/** Each half of a word that nobody has written. In a table it means that there is no entry. */
export const BLANK = UNINITIALIZED;
export const BLANK_BYTE = UNINITIALIZED & 0xff;

/** A thread has a seat while it is in the driver: a stack, and a record of its own values. */
export const SEATS = 1024;
export const STACKS = 0x1100_0000;
export const STACK_SIZE = 1 << 18;
export const RECORD_WORDS = 32;

/** A part of the address space that tasks claim in regions, to allocate from. */
export interface Heap {
  readonly start: number;
  readonly regionSize: number;
  readonly regions: number;
  /** A word for each region, which is blank until that is claimed. */
  readonly claims: number;
}

/** For the allocations that `Instance.reserve` places. */
export const RESERVED_START = 0x7000_0000;

/** No two blocks start within this many bytes of each other. */
export const GRANULE = 64;
const SHADOW = ADDRESS_LIMIT / 8;

/**
 * The word that says which block starts in an address's granule. The next word has that block's
 * registrations.
 */
export function shadowOf(address: number): number {
  if (address < ADDRESS_LIMIT) return SHADOW + 2 * (address >> 6);
  return FAR.shadow + 2 * Math.floor((address - FAR.start) / FAR.placeSize);
}

export const RECORDS = SHADOW + (2 * ADDRESS_LIMIT) / GRANULE;
/** A hash table of the tasks that have allocated: the task, and its latest block. */
export const ARENAS = RECORDS + SEATS * RECORD_WORDS;
export const ARENA_COUNT = 1 << 14;
/** For each of those, where it allocates next, and the end of its claim. */
export const CURSORS = ARENAS + ARENA_COUNT;

const SMALL_START = STACKS + SEATS * STACK_SIZE;
const LARGE_START = 0x4000_0000;

export const SMALL_HEAP: Heap = {
  start: SMALL_START,
  regionSize: 1 << 15,
  regions: (LARGE_START - SMALL_START) >> 15,
  claims: CURSORS + ARENA_COUNT,
};

export const LARGE_HEAP: Heap = {
  start: LARGE_START,
  regionSize: 1 << 20,
  regions: (RESERVED_START - LARGE_START) >> 20,
  claims: SMALL_HEAP.claims + SMALL_HEAP.regions,
};

/** The addresses of far-blocks.ts. A whole place has one granule's shadow. */
export const FAR = {
  start: 2 ** 47,
  placeSize: 2 ** 41,
  places: 256,
  shadow: LARGE_HEAP.claims + LARGE_HEAP.regions,
} as const;

export function isFar(address: number): boolean {
  return address >= FAR.start && address < FAR.start + FAR.places * FAR.placeSize;
}

/** A bijection on 32 bits in which each input bit affects every output bit. */
export function scramble(value: number): number {
  let x = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return (x ^ (x >>> 16)) >>> 0;
}
