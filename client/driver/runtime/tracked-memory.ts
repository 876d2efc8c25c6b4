// The second of a thread's layers: where it is in C, and memory as the kernel sees it. Each access is
// checked against the blocks.

import { PAGE_SIZE } from "../../protocol/constants.js";
import { LimitError } from "../../protocol/error.js";
import { findMark } from "../../protocol/memory/unwritten.js";
import {
  ADDRESS_LIMIT,
  IN_HEADER,
  type Location,
  RED_ZONE,
  type Site,
} from "../compiler/program.js";
import type { Access, KernelMemory, Value } from "./api.js";
import { type Block, diagnose, internBlock } from "./blocks.js";
import { DriverError, type Related } from "./errors.js";
import { SEATS, STACK_SIZE, STACKS } from "./layout.js";
import { LoggedMemory } from "./logged-memory.js";
import { type Frame, framesAt, locationOf, NO_SITE, type Position } from "./stack.js";
import { join64, split, toPointer } from "./values.js";

/** Under these words a block's history has its end, and each guard that was put on it. */
export const ENDED = "ended";
export const GUARDED = "guarded by";

export abstract class TrackedMemory<C> extends LoggedMemory<C> implements KernelMemory {
  frame: Frame<C> | undefined = undefined;
  /** The site in `frame` that the thread is at. */
  site = NO_SITE;

  /** Tells the machine, and the block's watches, of an access that has gone to memory. */
  protected abstract announce(
    block: Block<C>,
    address: number,
    length: number,
    writes: boolean,
  ): void;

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
    while (frame && (frame.code.location === IN_HEADER || frame.code.generated))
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

  protected noteInHistory({ address }: Block<C>, what: string): void {
    if (!this.fiber.host.keepsHistory) return;
    const { history } = this.shared;
    const events = history.get(address) ?? new Map();
    history.set(address, events);
    events.delete(what);
    events.set(what, this.position);
  }

  protected historyOf(block: Block<C> | undefined): Related[] {
    if (!block) return [];
    const endedAt = block.live ? undefined : this.shared.history.get(block.address)?.get(ENDED);
    const ended = block.storage === "stack" ? "returned" : "freed";
    return this.related({ allocated: block.allocatedAt, [ended]: endedAt });
  }

  /** The live block that holds the whole range. Fails if there is none. */
  protected locate(address: number, size: number, kind: Access["kind"]): Block<C> {
    const block = this.blockBefore(address);
    if (block?.live && address >= block.address && address + size <= block.end) {
      if (block.storage !== "constant" || kind === "read") return block;
    }
    const fault = diagnose({ address, size, kind }, this.nearestBlock(address));
    return this.fail(fault.rule, fault.message, this.historyOf(fault.block));
  }

  /** For a message: the block, live or not, whose bytes or red zones are nearest to an address. */
  protected nearestBlock(address: number): Block<C> | undefined {
    const beyond = address + RED_ZONE / 2;
    let block: Block<C> | undefined;
    for (const at of [beyond, beyond - RED_ZONE, (beyond & -PAGE_SIZE) - 1]) {
      const found = block ?? this.blockBefore(at);
      if (found && found.address <= beyond) block = found;
    }
    const seat = Math.floor((address - STACKS) / STACK_SIZE);
    if (!(seat >= 0 && seat < SEATS) || (block && address < block.end + RED_ZONE / 2)) return block;
    // A variable leaves nothing in memory when its function returns.
    const dead = this.shared.stackOf(seat).variableAt(address);
    return dead ? internBlock(this.shared.values, { ...dead, live: false }) : block;
  }

  protected storeScalar(block: Block<C>, address: number, size: number, unwritten = 0): void {
    if (!this.replays) this.pages.store(address, size, this.low, this.high, unwritten);
    this.wrote(block, address, size);
  }

  protected wrote(block: Block<C>, address: number, length: number): void {
    if (this.pages.log) this.pages.log.site = NO_SITE;
    if (block.watches !== undefined || block.judgedAt !== undefined)
      this.announce(block, address, length, true);
  }

  /** `locate` for the kernel's own accesses, which pass by watches. */
  private locateBytes(address: number, size: number, kind: Access["kind"]): Block<C> {
    const block = this.locate(address, size, kind);
    if (address < ADDRESS_LIMIT) return block;
    throw new LimitError(`dmad cannot keep a structure of the kernel's in ${block.describe()}.`);
  }

  private get(address: number, size: number): number {
    this.locateBytes(address, size, "read");
    return this.loadScalar(address, size);
  }

  private set(address: number, size: number, value: Value): void {
    const block = this.locateBytes(address, size, "write");
    split(value, this);
    this.storeScalar(block, address, size);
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
    this.locateBytes(address, length, "read");
    return this.loadBytes(address, length);
  }

  findUnwritten(address: number, length: number): { offset: number; length: number } | undefined {
    if (length === 0) return undefined;
    this.locateBytes(address, length, "read");
    const marks = this.loadMarks(address, length);
    if (!marks) return undefined;
    const offset = findMark(marks, 0, length);
    return { offset, length: findMark(marks, offset, length, false) - offset };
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
    const block = this.locateBytes(address, bytes.length, "write");
    if (!this.replays) this.pages.write(address, bytes);
    this.wrote(block, address, bytes.length);
  }

  fillBytes(address: number, length: number, byte: number): void {
    if (length === 0) return;
    const block = this.locateBytes(address, length, "write");
    if (!this.replays) this.pages.setAll(address, length, byte);
    this.wrote(block, address, length);
  }

  markUnwritten(address: number, length: number): void {
    if (length === 0) return;
    const block = this.locateBytes(address, length, "write");
    if (!this.replays) this.pages.markUnwritten(address, length);
    this.wrote(block, address, length);
  }

  copyBytes(to: number, from: number, length: number): void {
    if (length === 0) return;
    this.locateBytes(from, length, "read");
    const block = this.locateBytes(to, length, "write");
    this.copyUnchecked(to, from, length);
    this.wrote(block, to, length);
  }

  protected copyUnchecked(to: number, from: number, length: number): void {
    const { pages } = this;
    if (this.replays) return;
    if (length > PAGE_SIZE && Math.abs(to - from) >= length)
      pages.copyFrom(pages, from, to, length);
    else pages.write(to, pages.read(from, new Uint8Array(length)), pages.marksOf(from, length));
  }
}
