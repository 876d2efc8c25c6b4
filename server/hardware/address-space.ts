import { edit } from "../../client/protocol/edits.js";
import { type Base, Scheduling } from "../base/base.js";
import type { Key } from "../base/footprint.js";
import { Queue } from "../base/queue.js";
import { SortedMap } from "../base/sorted-map.js";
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
  /** By first page. An unused guard page follows each. */
  private readonly ranges = new SortedMap<Range<T>>();
  private readonly retired = new Queue<Range<T>>();
  /** Allocation moves on and wraps, so that a stale address stays invalid for a long time. */
  private readonly cursors: number[] = [];
  /** Likewise for the latest window that began above a floor. */
  private raisedCursor: { readonly low: number; readonly next: number } | undefined;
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
      const isRaised = low > floor;
      const raised = this.raisedCursor?.low === low ? this.raisedCursor.next : 0;
      const cursor = Math.max(low, this.cursors[zone] ?? 0, raised);
      const first =
        this.gapBesideTiles(pages, cursor, window.high, alignment, floor) ??
        this.firstGap(pages, low, window.high, alignment);
      if (first === undefined) continue;
      if (isRaised) edit(this).raisedCursor = { low, next: first + pages + 1 };
      else edit(this.cursors)[zone] = first + pages + 1;
      return first;
    }
    return undefined;
  }

  claim(first: number, pages: number, owner: T): Range<T> {
    const range = { first, pages, owner };
    this.ranges.set(first, range);
    return range;
  }

  release(first: number): void {
    const range = this.ranges.get(first) as Range<T>;
    this.ranges.delete(first);
    const inOneTile = tileOf(first) === tileOf(first + range.pages - 1);
    this.m.footprint?.write(inOneTile ? this.noteTile(first) : this.name);
    this.retired.push(range);
    if (this.retired.size > REMEMBERED_RANGES) this.retired.shift();
  }

  find(page: number): Range<T> | undefined {
    this.m.footprint?.read(this.noteTile(page));
    const range = this.ranges.floor(page);
    return range && page < range.first + range.pages ? range : undefined;
  }

  /** Lowest first. It notes no access. */
  *owners(): Generator<T> {
    for (const [, { owner }] of this.ranges.entries()) yield owner;
  }

  /** The latest owner of a page that is now free, if that was recent. */
  formerOwner(page: number): T | undefined {
    return [...this.retired].findLast(({ first, pages }) => page >= first && page < first + pages)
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

  /** A set-up that filled the tiles would leave the tasks to share one cursor, and so to conflict. */
  private gapBesideTiles(
    pages: number,
    low: number,
    high: number,
    align: number,
    floor: number,
  ): number | undefined {
    const first = this.firstGap(pages, low, high, align);
    if (first === undefined || this.m.scheduling === Scheduling.EAGER) return first;
    const start = (tileOf(floor) + 1) * TILE_PAGES;
    const end = start + TILES * TILE_PAGES;
    if (first + pages < start || first >= end) return first;
    return this.firstGap(pages, end, high, align) ?? first;
  }

  private firstGap(pages: number, low: number, high: number, align: number): number | undefined {
    const { ranges } = this;
    let candidate = low;
    for (let range = ranges.floor(low) ?? ranges.after(low); ; range = ranges.after(range.first)) {
      candidate = Math.ceil(candidate / align) * align;
      if (candidate + pages - 1 > high) return undefined;
      if (!range || candidate + pages < range.first) return candidate;
      candidate = Math.max(candidate, range.first + range.pages + 1);
    }
  }
}

function tileOf(page: number): number {
  return Math.floor(page / TILE_PAGES);
}
