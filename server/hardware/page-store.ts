import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit, SelfSaving } from "../../client/protocol/edits.js";
import type { Hash } from "../../client/protocol/hash.js";
import { pagesSpanned } from "./pages.js";

export interface Meter {
  touchedBytes: number;
}

type PageImage = readonly (readonly [index: number, bytes: Uint8Array])[];

/** Sparse bytes: a page exists once it is written. */
export class PageStore extends SelfSaving<PageImage> {
  /** Pages made together share an array, and each sees it from its own start on, for long copies. */
  private readonly pages = new Map<number, Uint8Array>();
  private copy: PageImage | undefined;

  constructor(
    private readonly meter: Meter,
    /** What an unwritten byte reads as. */
    readonly fill = 0,
  ) {
    super();
  }

  /** A copy of its pages, in order. It is the same object until the store is written to. */
  get image(): PageImage {
    this.copy ??= [...this.pages]
      .map(([index, run]) => [index, run.slice(0, PAGE_SIZE)] as const)
      .sort(([a], [b]) => a - b);
    return this.copy;
  }

  /** It leaves the meter alone. */
  restore(image: PageImage): void {
    if (image === this.copy) return;
    this.pages.clear();
    for (const [index, bytes] of image) this.pages.set(index, bytes.slice());
    this.copy = image;
  }

  addTo(hash: Hash): void {
    hash.add(this.fill);
    for (const [index, bytes] of this.image) {
      // A page that holds only what unwritten bytes read as might as well not exist.
      if (bytes.every((byte) => byte === this.fill)) continue;
      hash.add(index);
      hash.addBytes(bytes);
    }
  }

  /** The caller may write to the page. */
  peek(index: number): Uint8Array | undefined {
    edit(this).copy = undefined;
    return this.pages.get(index);
  }

  /** Makes the page if it is missing, along with the missing ones that follow, up to `pages`. */
  touch(index: number, pages = 1): Uint8Array {
    const known = this.peek(index);
    if (known) return known;
    let count = 1;
    while (count < pages && !this.pages.has(index + count)) count++;
    const run = new Uint8Array(count * PAGE_SIZE);
    if (this.fill !== 0) run.fill(this.fill);
    for (let at = 0; at < count; at++) this.pages.set(index + at, run.subarray(at * PAGE_SIZE));
    edit(this.meter).touchedBytes += run.length;
    return run;
  }

  /** How much writing this range would add to the meter. */
  untouchedBytes(offset: number, length: number): number {
    if (length === 0) return 0;
    const first = Math.floor(offset / PAGE_SIZE);
    let missing = 0;
    for (let index = first; index < first + pagesSpanned(offset, length); index++) {
      if (!this.pages.has(index)) missing++;
    }
    return missing * PAGE_SIZE;
  }

  read(offset: number, into: Uint8Array): Uint8Array {
    eachPage(offset, into.length, (index, from, to, done) => {
      const page = this.pages.get(index);
      if (page) into.set(page.subarray(from, to), done);
      else into.fill(this.fill, done, done + to - from);
    });
    return into;
  }

  write(offset: number, data: Uint8Array): void {
    eachPage(offset, data.length, (index, from, to, done) => {
      this.touch(index, pagesSpanned(from, data.length - done)).set(
        data.subarray(done, done + to - from),
        from,
      );
    });
  }

  copyFrom(source: PageStore, sourceOffset: number, offset: number, length: number): void {
    for (let done = 0; done < length; ) {
      const sourceIndex = Math.floor((sourceOffset + done) / PAGE_SIZE);
      const index = Math.floor((offset + done) / PAGE_SIZE);
      const from = sourceOffset + done - sourceIndex * PAGE_SIZE;
      const to = offset + done - index * PAGE_SIZE;
      const run = source.pages.get(sourceIndex);
      let count = Math.min(length - done, run ? run.length - from : PAGE_SIZE - Math.max(from, to));
      if (run) {
        const target = this.touch(index, pagesSpanned(to, count));
        count = Math.min(count, target.length - to);
        target.set(run.subarray(from, from + count), to);
      } else if (source.fill !== this.fill || this.pages.has(index)) {
        this.touch(index).fill(source.fill, to, to + count);
      }
      done += count;
    }
  }

  release(): void {
    edit(this.meter).touchedBytes -= this.pages.size * PAGE_SIZE;
    this.pages.clear();
    edit(this).copy = undefined;
  }
}

export function eachPage(
  offset: number,
  length: number,
  visit: (index: number, from: number, to: number, done: number) => void,
): void {
  for (let done = 0; done < length; ) {
    const from = (offset + done) % PAGE_SIZE;
    const count = Math.min(length - done, PAGE_SIZE - from);
    visit(Math.floor((offset + done) / PAGE_SIZE), from, from + count, done);
    done += count;
  }
}
