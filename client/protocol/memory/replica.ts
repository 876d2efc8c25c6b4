// A driver that runs in another process than its machine has a copy of the memory. Each end sends
// the other the bytes that it has written, ahead of its next frame, so both see every write before
// they act. Only those bytes travel, since a driver and its device may write parts of one word at once.
import type { MemoryPiece, Segment } from "../../../gen/dma/v1/common_pb.js";
import { PAGE_SIZE } from "../constants.js";
import type { Effect } from "./effect.js";
import { FIRST_PAGE_KEY } from "./effect.js";
import { PAGE_WORDS } from "./page.js";
import type { Pages } from "./pages.js";

/** The most bytes, and the most pieces or keys, that one frame carries. */
const FRAME_BYTES = 2 ** 19;
const FRAME_ITEMS = 2 ** 12;
const LEAST_LIMIT = 2 ** 16;
const NO_MARKS = new Uint8Array();

/** The ranges that one end has written and not yet sent. */
export class Changes {
  private ranges: { address: number; end: number }[] = [];
  private limit = LEAST_LIMIT;

  get isEmpty(): boolean {
    return this.ranges.length === 0;
  }

  add(address: number, length: number): void {
    const last = this.ranges.at(-1);
    const end = address + length;
    if (last && address <= last.end && end >= last.address) {
      last.address = Math.min(last.address, address);
      last.end = Math.max(last.end, end);
    } else if (this.ranges.push({ address, end }) > this.limit) {
      this.merge();
      this.limit = Math.max(LEAST_LIMIT, 2 * this.ranges.length);
    }
  }

  /** The pieces for each frame. */
  take(pages: Pages): MemoryPiece[][] {
    const { log } = pages;
    pages.log = undefined;
    this.merge();
    const frames: MemoryPiece[][] = [];
    let room = 0;
    for (const range of this.ranges.splice(0)) {
      for (let { address } = range; address < range.end; ) {
        if (room === 0 || frames.at(-1)?.length === FRAME_ITEMS) {
          frames.push([]);
          room = FRAME_BYTES;
        }
        const data = pages.read(address, new Uint8Array(Math.min(room, range.end - address)));
        const unwritten = pages.marksOf(address, data.length) ?? NO_MARKS;
        frames.at(-1)?.push({ $typeName: "dma.v1.MemoryPiece", address, data, unwritten });
        address += data.length;
        room -= data.length;
      }
    }
    pages.log = log;
    return frames;
  }

  private merge(): void {
    const sorted = this.ranges.sort((a, b) => a.address - b.address);
    const merged: typeof sorted = [];
    for (const range of sorted) {
      const last = merged.at(-1);
      if (last && range.address <= last.end) last.end = Math.max(last.end, range.end);
      else merged.push(range);
    }
    this.ranges = merged;
  }
}

export function emptySegment(memory: bigint): Segment {
  return {
    $typeName: "dma.v1.Segment",
    memory,
    reads: [],
    stores: [],
    plain: [],
    bufferAccesses: [],
    stateHash: 0n,
    place: 0,
    tested: 0,
    inside: "",
    stack: [],
    output: [],
  };
}

/** Adds what one end has done to a segment, and splits that so that each part fits a frame. */
export function splitSegment(whole: Segment, pages: Pages, effect: Effect | undefined): Segment[] {
  const keysOf = (triples: readonly number[] = [], first = 0): number[] =>
    triples.filter((_, at) => at % 3 === 0).map((number) => first + number);
  const reads = slices([...keysOf(effect?.reads), ...keysOf(effect?.pageReads, FIRST_PAGE_KEY)]);
  const stores = pages.changes?.take(pages) ?? [];
  const plain = slices(effect?.plain ?? []);
  const bufferAccesses = slices(whole.bufferAccesses);
  const part = (lists: Partial<Segment>): Segment => ({ ...emptySegment(whole.memory), ...lists });
  // The other end goes through the lists in this order, within a part and from one to the next.
  const lists = Object.entries({ reads, stores, plain, bufferAccesses });
  if (lists.every(([, list]) => list.length <= 1))
    return [{ ...whole, ...Object.fromEntries(lists.map(([name, [only = []]]) => [name, only])) }];
  const parts = lists.flatMap(([name, list]) => list.map((items) => part({ [name]: items })));
  return [...parts, { ...whole, bufferAccesses: [] }];
}

function slices<T>(list: readonly T[]): T[][] {
  return Array.from({ length: Math.ceil(list.length / FRAME_ITEMS) }, (_, nth) =>
    list.slice(nth * FRAME_ITEMS, (nth + 1) * FRAME_ITEMS),
  );
}

/** Does to this end's copy what the other end has done to its own. None of it is sent back. */
export function receive(pages: Pages, { reads, stores, plain }: Segment): void {
  const { changes, log } = pages;
  for (const key of log ? reads : []) {
    const from = 8 * (key % PAGE_WORDS);
    if (key >= FIRST_PAGE_KEY) pages.readPage(key - FIRST_PAGE_KEY, 0, PAGE_SIZE);
    else pages.readPage(Math.floor(key / PAGE_WORDS), from, from + 8);
  }
  pages.changes = undefined;
  for (const { address, data, unwritten } of stores)
    pages.write(address, data, unwritten.length > 0 ? unwritten : undefined);
  pages.changes = changes;
  for (let at = 0; at + 1 < plain.length; at += 2)
    log?.addPlain(plain[at] as number, plain[at + 1] as number);
}

/** For the machine's writes, which are no part of what the agent's threads do. */
export function receiveUnlogged(pages: Pages, segment: Segment): void {
  const { log } = pages;
  pages.log = undefined;
  receive(pages, segment);
  pages.log = log;
}
