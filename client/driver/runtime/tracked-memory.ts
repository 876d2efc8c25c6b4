// The lowest of a thread's four layers: where it is in C, and memory as the kernel sees it. Each
// access is checked against the blocks, logged for the footprint, and hashed.
import { IN_HEADER, type Location, type Site } from "../compiler/program.js";
import { AccessLog } from "./access-log.js";
import type { Access, Accesses, KernelMemory, Value } from "./api.js";
import { type Block, diagnose } from "./blocks.js";
import { DriverError, type Related } from "./errors.js";
import { SequenceHash } from "./hash.js";
import type { Shared } from "./shared.js";
import { type Frame, framesAt, locationOf, NO_SITE, type Position } from "./stack.js";
import { type Halves, join64, split, toPointer } from "./values.js";

export abstract class TrackedMemory<C> implements KernelMemory, Halves {
  /** The value that was last loaded. */
  low = 0;
  high = 0;
  frame: Frame<C> | undefined = undefined;
  /** The site in `frame` that the thread is at. */
  site = NO_SITE;
  protected readonly valuesRead = new SequenceHash();
  protected readonly log = new AccessLog();

  constructor(readonly shared: Shared<C>) {}

  /** Tells the block's watches of a write that has gone to memory. */
  protected abstract announceWrite(block: Block<C>, address: number, length: number): void;

  /** `site`, or within dmad's headers the user's site that called them. */
  get userSite(): number {
    if (this.frame === undefined) return NO_SITE;
    const { location } = this.shared.program.sites[this.site] as Site;
    return location === IN_HEADER ? this.frame.userSite : this.site;
  }

  get location(): Location | undefined {
    return locationOf(this.shared.program, this.userSite);
  }

  get section(): string | undefined {
    let { frame } = this;
    while (frame && (frame.code.location === IN_HEADER || frame.code.outlined))
      frame = frame.parent;
    return frame?.code.section;
  }

  get position(): Position | undefined {
    return this.frame && { frame: this.frame, site: this.site };
  }

  stack(): Location[] {
    return framesAt(this.shared.program, this.position);
  }

  fail(rule: string, message: string, related: readonly Related[] = []): never {
    throw new DriverError(rule, message, this.stack(), related);
  }

  /** Leaves out what did not happen in the user's code. */
  protected related(events: Record<string, Position | undefined>): Related[] {
    return Object.entries(events)
      .map(([what, position]) => ({ what, frames: framesAt(this.shared.program, position) }))
      .filter(({ frames }) => frames.length > 0);
  }

  protected historyOf(block: Block<C> | undefined): Related[] {
    const ended = block?.storage === "stack" ? "returned" : "freed";
    return this.related({ allocated: block?.allocatedAt, [ended]: block?.freedAt });
  }

  get readHash(): bigint {
    return this.valuesRead.value;
  }

  takeAccesses(): Accesses {
    return this.log.take();
  }

  /** The live block that holds the whole range. Fails if there is none. */
  protected locate(address: number, size: number, kind: Access["kind"]): Block<C> {
    const block = this.shared.blocks.near(address);
    // A failure depends on the block's state as much as a success does.
    if (block && block.storage !== "constant") this.log.read(block.stateAddress, 1);
    if (block?.live && address >= block.address && address + size <= block.end) {
      if (block.storage !== "constant" || kind === "read") return block;
    }
    const fault = diagnose({ address, size, kind }, block);
    return this.fail(fault.rule, fault.message, this.historyOf(fault.block));
  }

  protected loadFrom(block: Block<C>, address: number, size: number): void {
    this.shared.pages.load(address, size, this);
    if (block.storage === "constant") return;
    this.log.read(address, size);
    this.valuesRead.add(this.low, this.high);
  }

  protected storeAt(address: number, size: number, low: number, high: number): void {
    this.log.write(address, size);
    this.shared.pages.store(address, size, low, high);
  }

  private get(address: number, size: number): number {
    this.loadFrom(this.locate(address, size, "read"), address, size);
    return this.low;
  }

  private set(address: number, size: number, value: Value): void {
    const block = this.locate(address, size, "write");
    split(value, this);
    this.storeAt(address, size, this.low, this.high);
    if (block.watches !== undefined) this.announceWrite(block, address, size);
  }

  u8(address: number): number {
    return this.get(address, 1);
  }

  u16(address: number): number {
    return this.get(address, 2);
  }

  u32(address: number): number {
    return this.get(address, 4) >>> 0;
  }

  i32(address: number): number {
    return this.get(address, 4);
  }

  u64(address: number): bigint {
    return join64(this.get(address, 8), this.high);
  }

  pointer(address: number): number {
    return toPointer(this.get(address, 8), this.high);
  }

  bytes(address: number, length: number): Uint8Array {
    if (length === 0) return new Uint8Array();
    const block = this.locate(address, length, "read");
    const bytes = this.shared.pages.read(address, length);
    if (block.storage === "constant") return bytes;
    this.log.read(address, length);
    this.valuesRead.addBytes(bytes);
    return bytes;
  }

  string(address: number, width: 1 | 2 = 1, limit: number = Number.POSITIVE_INFINITY): string {
    let text = "";
    while (text.length < limit) {
      const code = this.get(address + text.length * width, width);
      if (code === 0) break;
      text += String.fromCharCode(code);
    }
    return text;
  }

  setU8(address: number, value: Value): void {
    this.set(address, 1, value);
  }

  setU16(address: number, value: Value): void {
    this.set(address, 2, value);
  }

  setU32(address: number, value: Value): void {
    this.set(address, 4, value);
  }

  setU64(address: number, value: Value): void {
    this.set(address, 8, value);
  }

  setPointer(address: number, value: Value): void {
    this.set(address, 8, value);
  }

  setBytes(address: number, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    const block = this.locate(address, bytes.length, "write");
    this.log.write(address, bytes.length);
    this.shared.pages.write(address, bytes);
    if (block.watches !== undefined) this.announceWrite(block, address, bytes.length);
  }
}
