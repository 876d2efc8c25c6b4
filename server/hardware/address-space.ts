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

/** Hands out runs of pages: physical, virtual, or logical in an IOMMU domain. */
export class AddressSpace<T> {
  /** Sorted. An unused guard page follows each. */
  private readonly ranges: Range<T>[] = [];
  private readonly retired: Range<T>[] = [];
  /** Allocation moves on and wraps, so that a stale address stays invalid for a long time. */
  private readonly cursors: number[] = [];

  /** Lists where to start looking, best first. */
  constructor(private readonly floors: readonly number[] = PREFERRED_FLOORS) {}

  /** Where `pages` would fit. `claim` takes the place. */
  place(pages: number, window: Window, alignment = 1): number | undefined {
    for (const [zone, floor] of this.floors.entries()) {
      const low = Math.max(window.low, floor);
      const cursor = Math.max(low, this.cursors[zone] ?? 0);
      const first =
        this.firstGap(pages, cursor, window.high, alignment) ??
        this.firstGap(pages, low, window.high, alignment);
      if (first === undefined) continue;
      if (window.low <= floor) this.cursors[zone] = first + pages + 1;
      return first;
    }
    return undefined;
  }

  claim(first: number, pages: number, owner: T): Range<T> {
    const range = { first, pages, owner };
    this.ranges.splice(this.countUpTo(first), 0, range);
    return range;
  }

  release(first: number): void {
    this.retired.push(...this.ranges.splice(this.countUpTo(first) - 1, 1));
    if (this.retired.length > REMEMBERED_RANGES) this.retired.shift();
  }

  find(page: number): Range<T> | undefined {
    const range = this.ranges[this.countUpTo(page) - 1];
    return range && page < range.first + range.pages ? range : undefined;
  }

  /** The latest owner of a page that is now free, if that was recent. */
  formerOwner(page: number): T | undefined {
    return this.retired.findLast(({ first, pages }) => page >= first && page < first + pages)
      ?.owner;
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
