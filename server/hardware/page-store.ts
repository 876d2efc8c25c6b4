import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import { Pages } from "../../client/protocol/memory/pages.js";
import type { HostedMemory } from "./hosted-memory.js";
import { pagesSpanned } from "./pages.js";

export interface Meter {
  touchedBytes: number;
}

/** What a store reads from until it is first written to, by its fill. */
const unwritten: Pages[] = [];

/** Sparse bytes: a memory of its own, or a window on that of a hosted driver. */
export class PageStore {
  private own: Pages | undefined;
  private hosted: HostedMemory | undefined;
  /** Where offset 0 lies in the hosted memory. */
  private base = 0;

  constructor(
    private readonly meter: Meter,
    /** As for `Pages`. */
    readonly fill?: number,
  ) {}

  /** From now on its bytes are those of that memory, from `base` on. What it held is gone. */
  openOn(memory: HostedMemory, base: number): void {
    this.release();
    edit(this).hosted = memory;
    edit(this).base = base;
  }

  /** Where its offset 0 lies in that memory, if it is a window on it. */
  baseIn(memory: HostedMemory): number | undefined {
    return this.hosted === memory ? this.base : undefined;
  }

  /** How much writing this range would add to the meter. */
  untouchedBytes(offset: number, length: number): number {
    if (length === 0 || this.hosted) return 0;
    const first = Math.floor(offset / PAGE_SIZE);
    let missing = 0;
    for (let index = first; index < first + pagesSpanned(offset, length); index++) {
      if (!this.own?.isWritten(index)) missing++;
    }
    return missing * PAGE_SIZE;
  }

  read(offset: number, into: Uint8Array): Uint8Array {
    return this.pages.read(this.base + offset, into);
  }

  write(offset: number, data: Uint8Array): void {
    this.change((pages) => pages.write(this.base + offset, data));
  }

  setAll(offset: number, length: number, byte: number): void {
    this.change((pages) => pages.setAll(this.base + offset, length, byte));
  }

  copyFrom(source: PageStore, sourceOffset: number, offset: number, length: number): void {
    const { pages: from, base } = source;
    this.change((pages) => pages.copyFrom(from, base + sourceOffset, this.base + offset, length));
  }

  release(): void {
    edit(this.meter).touchedBytes -= (this.own?.size ?? 0) * PAGE_SIZE;
    edit(this).own = undefined;
    edit(this).hosted = undefined;
    edit(this).base = 0;
  }

  private get pages(): Pages {
    const key = (this.fill ?? -1) + 1;
    edit(unwritten)[key] ??= new Pages(this.fill);
    return this.hosted?.pages ?? this.own ?? (unwritten[key] as Pages);
  }

  private change(write: (pages: Pages) => void): void {
    if (this.hosted) {
      write(this.hosted.pages);
      return;
    }
    if (!this.own) edit(this).own = new Pages(this.fill);
    const own = this.own as Pages;
    const before = own.size;
    write(own);
    if (own.size !== before) edit(this.meter).touchedBytes += (own.size - before) * PAGE_SIZE;
  }
}
