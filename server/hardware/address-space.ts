import { edit } from "../../client/protocol/edits.js";
import type { Base } from "../base/base.js";
import type { Key } from "../base/footprint.js";
import type { TaskId } from "../base/task-id.js";
import type { Window } from "./pages.js";

interface Range<T> {
  readonly first: number;
  readonly pages: number;
  readonly owner: T;
}

// Above 4 GiB where possible, then above 16 MiB: high addresses expose drivers that truncate
// them, and leave low memory to the devices that need it. Page 0 is never given out.
const PREFERRED_FLOORS = [2 ** 20, 2 ** 12, 1];
const REMEMBERED_RANGES = 256;
// Under the explorer each task allocates from a tile of its own, so that its addresses do not depend
// on what other tasks did first. What does not fit there is placed as the set-up's ranges are.
const TILE_PAGES = 1024;
const TILES = 255;

/** Hands out runs of pages: physical, virtual, or logical in an IOMMU domain. */
export class AddressSpace<T> {
  /** Sorted. An unused guard page follows each. */
  private readonly ranges: Range<T>[] = [];
  private readonly retired: Range<T>[] = [];
  /** Allocation moves on and wraps, so that a stale address stays invalid for a long time. */
  private readonly cursors: number[] = [];

  private readonly tileCursors = new Map<number, number>();

  constructor(
    private readonly m: Base,
    /** Its key in footprints. Each tile has one too, and writing this key stands for writing them all. */
    private readonly name: string,
    /** Where to start looking, best first. */
    private readonly floors: readonly number[] = PREFERRED_FLOORS,
  ) {}

  /** Where `pages` would fit. `claim` takes the place. */
  place(pages: number, window: Window, alignment = 1, task = this.m.task): number | undefined {
    const inTile = task.number === 0 ? undefined : this.placeInTile(pages, window, alignment, task);
    if (inTile !== undefined) return inTile;
    this.m.footprint?.write(this.name);
    for (const [zone, floor] of this.floors.entries()) {
      const low = Math.max(window.low, floor);
      const cursor = Math.max(low, this.cursors[zone] ?? 0);
      const first =
        this.firstGap(pages, cursor, window.high, alignment) ??
        this.firstGap(pages, low, window.high, alignment);
      if (first === undefined) continue;
      if (window.low <= floor) edit(this.cursors)[zone] = first + pages + 1;
      return first;
    }
    return undefined;
  }

  claim(first: number, pages: number, owner: T): Range<T> {
    const range = { first, pages, owner };
    edit(this.ranges).splice(this.countUpTo(first), 0, range);
    return range;
  }

  release(first: number): void {
    const [range] = edit(this.ranges).splice(this.countUpTo(first) - 1, 1) as [Range<T>];
    const inOneTile = tileOf(first) === tileOf(first + range.pages - 1);
    this.m.footprint?.write(inOneTile ? this.noteTile(first) : this.name);
    edit(this.retired).push(range);
    if (this.retired.length > REMEMBERED_RANGES) edit(this.retired).shift();
  }

  find(page: number): Range<T> | undefined {
    this.m.footprint?.read(this.noteTile(page));
    const range = this.ranges[this.countUpTo(page) - 1];
    return range && page < range.first + range.pages ? range : undefined;
  }

  /** The latest owner of a page that is now free, if that was recent. */
  formerOwner(page: number): T | undefined {
    return this.retired.findLast(({ first, pages }) => page >= first && page < first + pages)
      ?.owner;
  }

  private placeInTile(
    pages: number,
    window: Window,
    alignment: number,
    task: TaskId,
  ): number | undefined {
    const floor = this.floors.find((candidate) => candidate <= window.high) ?? 0;
    const tile = tileOf(floor) + 1 + (task.number % TILES);
    const start = tile * TILE_PAGES;
    this.m.footprint?.write(this.noteTile(start));
    // The pages at its edges stay empty, so that no guard page lies in another tile.
    const low = Math.max(window.low, this.tileCursors.get(tile) ?? start + 1);
    const first = this.firstGap(
      pages,
      low,
      Math.min(window.high, start + TILE_PAGES - 2),
      alignment,
    );
    if (first !== undefined) edit(this.tileCursors).set(tile, first + pages + 1);
    return first;
  }

  /** The key of a page's tile. Whoever uses a tile also reads the key of the whole space. */
  private noteTile(page: number): Key {
    this.m.footprint?.read(this.name);
    return `${this.name} ${tileOf(page)}`;
  }

  private firstGap(pages: number, low: number, high: number, align: number): number | undefined {
    let candidate = low;
    for (let index = Math.max(0, this.countUpTo(low) - 1); ; index++) {
      candidate = Math.ceil(candidate / align) * align;
      if (candidate + pages - 1 > high) return undefined;
      const range = this.ranges[index];
      if (!range || candidate + pages < range.first) return candidate;
      candidate = Math.max(candidate, range.first + range.pages + 1);
    }
  }

  /** How many ranges start at or before this page. */
  private countUpTo(page: number): number {
    let low = 0;
    let high = this.ranges.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.ranges[middle] as Range<T>).first <= page) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

function tileOf(page: number): number {
  return Math.floor(page / TILE_PAGES);
}
