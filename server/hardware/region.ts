import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import { eachPage } from "../../client/protocol/memory/page.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import type { Key } from "../base/footprint.js";
import type { HostedMemory } from "./hosted-memory.js";
import type { Layout } from "./layout.js";
import type { Mapping } from "./mapping.js";
import { type Meter, PageStore } from "./page-store.js";

const REMEMBERED_MAPPINGS = 256;

export interface RegionShape {
  readonly kind: "buffer" | "common buffer" | "bounce buffer";
  /** Where the usable bytes start, counted from the first page. */
  readonly start: number;
  readonly length: number;
  /** The CPU sees it through a cache that devices do not snoop. */
  readonly cached?: boolean;
  readonly fill?: number;
}

/** Bytes of one region. The offset counts from its first page. */
export interface Span {
  readonly region: Region;
  readonly offset: number;
  readonly length: number;
  /** The MDL that the driver named them by. */
  readonly mdl?: bigint | undefined;
}

export function overlaps(a: Span, b: Span): boolean {
  return a.region === b.region && a.offset < b.offset + b.length && b.offset < a.offset + a.length;
}

/** One allocation of physical memory. */
export class Region {
  /** What devices see. */
  readonly ram: PageStore;
  /** What the CPU sees. A non-coherent cache never evicts here: the worst case, every time. */
  readonly cpu: PageStore;
  private readonly dirty: PageStore | undefined;
  readonly mappings = new Set<Mapping>();
  /** Requests that wait to map it. */
  waiters = 0;
  locked = true;
  /** Through the mapping of a transfer. */
  writtenByDevice = false;
  /** How many bytes transfers to a device have mapped and read. Each counts up to the length. */
  mappedToDevice = 0;
  readByDevice = 0;
  virtualPage: number | undefined;
  /** Its latest mappings that have ended, oldest first: a late access is traced to one of them. */
  readonly unmapped: Mapping[] = [];
  freed: CallReference | undefined;

  constructor(
    meter: Meter,
    readonly shape: RegionShape,
    readonly layout: Layout,
    readonly firstFrame: number,
    readonly made: CallReference,
    /** Tells it from a freed region that had the same frames. */
    readonly serial: number,
  ) {
    this.ram = new PageStore(meter, shape.fill);
    this.cpu = shape.cached ? new PageStore(meter) : this.ram;
    this.dirty = shape.cached ? new PageStore(meter) : undefined;
  }

  /** Stands in footprints for its bytes, its mappings and whether it is locked or freed. */
  get key(): Key {
    return `region ${this.firstFrame}`;
  }

  frameAt(offset: number): number {
    return this.firstFrame + this.layout.frameOf(Math.floor(offset / PAGE_SIZE));
  }

  /** As in `ReclaimMemoryResponse`. */
  get unread(): number {
    return this.readByDevice && Math.max(0, this.mappedToDevice - this.readByDevice);
  }

  count(what: "mappedToDevice" | "readByDevice", bytes: number): void {
    edit(this)[what] = Math.min(this[what] + bytes, this.shape.length);
  }

  noteUnmapped(mapping: Mapping): void {
    if (edit(this.unmapped).push(mapping) > REMEMBERED_MAPPINGS) edit(this.unmapped).shift();
  }

  /** Makes what the CPU sees a window on a driver's memory, in which its bytes start at `address`. */
  openOn(memory: HostedMemory, address: number, keepsContents: boolean): void {
    const { start, length, kind } = this.shape;
    if (keepsContents) memory.pages.write(address, this.cpu.read(start, new Uint8Array(length)));
    this.cpu.openOn(memory, address - start);
    this.markDirty(start, length);
    // No cache holds back the first contents of a common buffer.
    if (kind === "common buffer") this.writeBack(start, length);
  }

  /** The CPU has written these bytes. */
  markDirty(offset: number, length: number): void {
    this.dirty?.setAll(offset, length, 1);
  }

  /** Makes the CPU's writes visible to devices. */
  writeBack(offset: number, length: number): void {
    const { dirty, cpu, ram } = this;
    if (!dirty) return;
    eachPage(offset, length, (_, from, to, done) => {
      const start = offset + done;
      const marks = dirty.read(start, new Uint8Array(to - from));
      for (let first = marks.indexOf(1), end = 0; first >= 0; first = marks.indexOf(1, end)) {
        end = marks.indexOf(0, first) >>> 0;
        ram.copyFrom(cpu, start + first, start + first, Math.min(end, marks.length) - first);
      }
    });
    dirty.setAll(offset, length, 0);
  }

  /** Makes devices' writes visible to the CPU, and discards its own. */
  invalidate(offset: number, length: number): void {
    if (!this.dirty) return;
    this.cpu.copyFrom(this.ram, offset, offset, length);
    this.dirty.setAll(offset, length, 0);
  }

  release(by: CallReference): void {
    edit(this).freed = by;
    edit(this.unmapped).length = 0;
    this.ram.release();
    this.cpu.release();
    this.dirty?.release();
  }
}
