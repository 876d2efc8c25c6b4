// Chooses the addresses of allocations. Its state is in the driver's memory. Each task claims regions
// at places that depend on the task alone, and fills them in order. So addresses do not depend on the
// order of threads, and allocating makes no two threads conflict, unless two hashes collide.

import { PAGE_SIZE } from "../../protocol/constants.js";
import { LimitError } from "../../protocol/error.js";
import { alignUp, RED_ZONE } from "../compiler/program.js";
import type { AllocateOptions } from "./api.js";
import {
  ARENA_COUNT,
  ARENAS,
  BLANK,
  CURSORS,
  type Heap,
  LARGE_HEAP,
  SMALL_HEAP,
  scramble,
} from "./layout.js";
import type { LoggedMemory } from "./logged-memory.js";

/** A task's claims double in size so many times. */
const MOST_DOUBLINGS = 7;
/** A claim ends at a multiple of a region, which leaves these bits to count the task's claims. */
const CLAIM_COUNT = 0xfff;

const FULL =
  "The driver has used up the 1.2 GiB of addresses that dmad has for one schedule's allocations.";

/** The address for a new block, and that of the one which the task allocated before it. */
export function allocateAddress<C>(
  memory: LoggedMemory<C>,
  task: number,
  size: number,
  options: AllocateOptions,
): { address: number; previous: number } {
  const { arena, previous } = arenaOf(memory, task);
  let next = previous === 0 ? 0 : memory.loadWord(CURSORS + arena);
  let end = previous === 0 ? 0 : memory.high;
  if (place(next, size, options) + size + RED_ZONE > (end & ~CLAIM_COUNT)) {
    const claims = end & CLAIM_COUNT;
    const least = SMALL_HEAP.regionSize << Math.min(claims, MOST_DOUBLINGS);
    const bytes = Math.max(size + 3 * PAGE_SIZE, least);
    const seed = scramble(scramble(task) + claims);
    const heaps =
      bytes < LARGE_HEAP.regionSize ? [SMALL_HEAP, LARGE_HEAP] : [LARGE_HEAP, SMALL_HEAP];
    const heap = heaps.find((heap) => {
      next = claim(memory, heap, Math.ceil(bytes / heap.regionSize), seed);
      return next !== 0;
    });
    if (!heap) throw new LimitError(FULL);
    end = next + alignUp(bytes, heap.regionSize) + Math.min(claims + 1, CLAIM_COUNT);
  }
  const address = place(next, size, options);
  memory.storeWord(ARENAS + arena, task, address);
  memory.storeWord(CURSORS + arena, address + size, end);
  return { address, previous };
}

/** The latest allocation of each task. */
export function latestAllocations<C>(memory: LoggedMemory<C>): number[] {
  const halves = new Int32Array(memory.loadBytes(8 * ARENAS, 8 * ARENA_COUNT).buffer);
  const addresses: number[] = [];
  for (let at = 1; at < halves.length; at += 2)
    if (halves[at] !== BLANK) addresses.push(halves[at] as number);
  return addresses;
}

function arenaOf<C>(memory: LoggedMemory<C>, task: number): { arena: number; previous: number } {
  for (let probe = 0; probe < ARENA_COUNT; probe++) {
    const arena = (scramble(task) + probe) % ARENA_COUNT;
    const owner = memory.loadWord(ARENAS + arena);
    if (memory.high === BLANK) return { arena, previous: 0 };
    if (owner === (task | 0)) return { arena, previous: memory.high };
  }
  throw new LimitError(FULL);
}

/** The start of so many free regions in a row, or 0. */
function claim<C>(memory: LoggedMemory<C>, heap: Heap, count: number, seed: number): number {
  // Large claims begin near the start, so that the rest stays in one piece for a larger one.
  const wanted = seed % (heap === LARGE_HEAP ? heap.regions >> 3 : heap.regions);
  for (let probe = 0, free = 0; probe < heap.regions + count; probe++) {
    const region = (wanted + probe) % heap.regions;
    free = memory.loadWord(heap.claims + region) !== BLANK ? 0 : region === 0 ? 1 : free + 1;
    if (free < count) continue;
    const first = region - count + 1;
    for (let at = first; at <= region; at++) memory.storeWord(heap.claims + at, 1, 0);
    return heap.start + first * heap.regionSize;
  }
  return 0;
}

export function place(
  after: number,
  size: number,
  { pageOffset, alignment = 16 }: Pick<AllocateOptions, "pageOffset" | "alignment">,
): number {
  const least = after + RED_ZONE;
  if (pageOffset !== undefined) return alignUp(least - pageOffset, PAGE_SIZE) + pageOffset;
  const address = alignUp(least, alignment);
  return (address % PAGE_SIZE) + size > PAGE_SIZE ? alignUp(address, PAGE_SIZE) : address;
}
