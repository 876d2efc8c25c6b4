// The bytes of the driver's address space, and their hash. Nothing here checks an access.

import { PAGE_SIZE } from "../../protocol/constants.js";
import { DATA_BASE, UNINITIALIZED } from "../compiler/program.js";
import { SetHash } from "./hash.js";
import { type Halves, toBytes } from "./values.js";

class Page {
  readonly bytes = new Uint8Array(PAGE_SIZE);
  readonly view = new DataView(this.bytes.buffer);
}

const straddling = new Page();

/** A page exists once it is touched, so a large allocation costs only what is used of it. */
export class Pages {
  /** Of how the contents differ from the first ones. Blocks add their own state to it. */
  readonly hash = new SetHash();
  private readonly pages = new Map<number, Page>();

  constructor(private readonly image: Uint8Array) {}

  /** Reads 1, 2, 4 or 8 bytes, extended with zeros. */
  load(address: number, size: number, into: Halves): void {
    let at = address & (PAGE_SIZE - 1);
    let { view } = this.pageAt(address);
    if (at + size > PAGE_SIZE) {
      straddling.bytes.set(this.read(address, size));
      view = straddling.view;
      at = 0;
    }
    if (size >= 4) into.low = view.getInt32(at, true);
    else into.low = size === 2 ? view.getUint16(at, true) : view.getUint8(at);
    into.high = size === 8 ? view.getInt32(at + 4, true) : 0;
  }

  store(address: number, size: number, low: number, high: number): void {
    const at = address & (PAGE_SIZE - 1);
    if (at + size > PAGE_SIZE) {
      this.write(address, toBytes(size, low, high));
      return;
    }
    const { view } = this.pageAt(address);
    this.hashWords(-1, view, address, size);
    if (size >= 4) view.setInt32(at, low, true);
    else if (size === 2) view.setUint16(at, low, true);
    else view.setUint8(at, low);
    if (size === 8) view.setInt32(at + 4, high, true);
    this.hashWords(1, view, address, size);
  }

  read(address: number, length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    for (let done = 0; done < length; ) {
      const at = (address + done) & (PAGE_SIZE - 1);
      const count = Math.min(length - done, PAGE_SIZE - at);
      const from = this.pageAt(address + done).bytes;
      if (count > 32) bytes.set(from.subarray(at, at + count), done);
      else for (let i = 0; i < count; i++) bytes[done + i] = from[at + i] as number;
      done += count;
    }
    return bytes;
  }

  write(address: number, bytes: Uint8Array): void {
    this.change(address, bytes.length, bytes);
  }

  fill(address: number, length: number, byte: number): void {
    this.change(address, length, byte);
  }

  /** Makes a range uninitialised again, so that what it held leaves the hash. */
  erase(address: number, length: number): void {
    for (let at = address; at < address + length; at = (at | (PAGE_SIZE - 1)) + 1) {
      const count = Math.min(address + length - at, PAGE_SIZE - (at & (PAGE_SIZE - 1)));
      if (this.pages.has(at >>> 12)) this.change(at, count, UNINITIALIZED & 0xff);
    }
  }

  private change(address: number, length: number, source: Uint8Array | number): void {
    for (let done = 0; done < length; ) {
      const at = (address + done) & (PAGE_SIZE - 1);
      const count = Math.min(length - done, PAGE_SIZE - at);
      const { bytes, view } = this.pageAt(address + done);
      this.hashWords(-1, view, address + done, count);
      if (typeof source === "number") bytes.fill(source, at, at + count);
      else bytes.set(count === length ? source : source.subarray(done, done + count), at);
      this.hashWords(1, view, address + done, count);
      done += count;
    }
  }

  private hashWords(sign: number, view: DataView, address: number, length: number): void {
    for (let word = address & ~7; word < address + length; word += 8) {
      const low = view.getInt32(word & (PAGE_SIZE - 1), true);
      const high = view.getInt32((word & (PAGE_SIZE - 1)) + 4, true);
      if (low !== UNINITIALIZED || high !== UNINITIALIZED) this.hash.change(sign, word, low, high);
    }
  }

  private pageAt(address: number): Page {
    return this.pages.get(address >>> 12) ?? this.createPage(address >>> 12);
  }

  private createPage(number: number): Page {
    const page = new Page();
    const offset = number * PAGE_SIZE - DATA_BASE;
    page.bytes.fill(UNINITIALIZED & 0xff);
    if (offset < this.image.length) page.bytes.set(this.image.subarray(offset, offset + PAGE_SIZE));
    this.pages.set(number, page);
    return page;
  }
}
