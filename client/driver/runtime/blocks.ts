// Which addresses are in use. Every variable and allocation is a block, with a red zone on each
// side, and an access is valid only if it lies within one live block.

import { PAGE_SIZE } from "../../protocol/constants.js";
import {
  ADDRESS_LIMIT,
  alignUp,
  DATA_BASE,
  type Program,
  RED_ZONE,
  UNINITIALIZED,
} from "../compiler/program.js";
import type { Access, AllocateOptions, BlockInfo, CThread, Guard, Watch } from "./api.js";
import { byteCount, hex, type RuntimeRule } from "./errors.js";
import { hashText, SetHash, scramble } from "./hash.js";
import type { PastAccess } from "./races.js";
import type { Position } from "./stack.js";

const REGION_BITS = 18;
/** A task claims address space in regions of this size. */
export const REGION_SIZE = 1 << REGION_BITS;
const REGION_COUNT = ADDRESS_LIMIT / REGION_SIZE;
const MAX_ALLOCATION = 256 << 20;

/** Added to an address, these keep the facts in the memory's hash apart from its words. */
export const Fact = {
  LIVE: 1,
  FREED: 2,
  DISPLACED: 3,
  GUARD: 4,
  WATCH: 5,
  REGISTERED: 6,
  ATTACHED: 7,
} as const;

export interface Range {
  readonly address: number;
  readonly end: number;
}

export class Block<C> implements BlockInfo, Range {
  readonly end: number;
  live = true;
  tag: number | undefined = undefined;
  zeroed = false;
  attached = 0;
  allocatedAt: Position | undefined = undefined;
  freedAt: Position | undefined = undefined;
  /** The latest place of each event that the kernel layer has asked to remember, oldest first. */
  remembered: Map<string, Position | undefined> | undefined = undefined;
  guards: (Range & { guard: Guard<C>; placedAt: Position | undefined })[] | undefined = undefined;
  /** In order of address. */
  watches: (Range & { watch: Watch<C> })[] | undefined = undefined;
  registered: Map<number, (thread: CThread<C>, block: BlockInfo) => void> | undefined = undefined;
  /** For the race detector: the last accesses to each word. */
  history: (PastAccess | undefined)[] | undefined = undefined;

  constructor(
    readonly address: number,
    readonly size: number,
    readonly storage: BlockInfo["storage"],
    readonly kind: string,
  ) {
    this.end = address + size;
  }

  /**
   * A word of the red zone that stands for the block's own state in footprints. Every access reads
   * it, and freeing or guarding the block writes it, so those conflict whatever the block's size.
   */
  get stateAddress(): number {
    return this.address - 8;
  }

  /** What its state word stands for, as two 32-bit hashes. */
  hashState(): [number, number] {
    const hash = new SetHash();
    hash.change(
      1,
      Number(this.live) + 2 * Number(this.zeroed),
      this.size,
      hashText(this.kind) ^ (this.tag ?? 0),
    );
    for (const { address, end, guard } of this.guards ?? [])
      hash.change(1, address, end, hashText(guard.rule));
    for (const { address, end } of this.watches ?? []) hash.change(1, address, end, 0);
    if (this.attached !== 0) hash.change(1, 2, this.attached, 0);
    const { value } = hash;
    return [Number(value & 0xffff_ffffn), Number(value >> 32n)];
  }

  describe(): string {
    if (this.storage === "heap") {
      const tag = this.tag === undefined ? "" : ` with tag '${tagText(this.tag)}'`;
      return `the ${this.kind} of ${byteCount(this.size)}${tag}`;
    }
    const noun = { stack: "local variable", global: "variable", constant: "constant" };
    const name = this.kind === "" ? "" : ` \`${this.kind}\``;
    return `the ${noun[this.storage]}${name} of ${byteCount(this.size)}`;
  }
}

export function tagText(tag: number): string {
  const codes = [0, 8, 16, 24].map((shift) => (tag >>> shift) & 0xff);
  return String.fromCharCode(...codes.map((code) => (code >= 0x20 && code < 0x7f ? code : 0x2e)));
}

/** Where a task allocates next. */
export class Arena {
  next = 0;
  end = 0;
  claims = 0;

  constructor(readonly task: number) {}
}

export class Blocks<C> {
  /** The blocks that touch each claimed region, in order of address. */
  private readonly regions = new Map<number, Block<C>[]>();
  private readonly firstFree: number;
  readonly allocations: Block<C>[] = [];

  constructor(
    program: Program,
    private readonly hash: SetHash,
  ) {
    this.firstFree = Math.ceil((DATA_BASE + program.image.length + RED_ZONE) / REGION_SIZE);
    for (const { address, size, constant, name } of program.globals)
      this.add(new Block(address, size, constant ? "constant" : "global", name));
  }

  /** The block, live or not, whose bytes or red zones are nearest to an address. */
  near(address: number): Block<C> | undefined {
    if (!(address > 0 && address < ADDRESS_LIMIT)) return undefined;
    const blocks = this.regions.get(address >>> REGION_BITS);
    if (blocks === undefined) return undefined;
    let low = 0;
    let high = blocks.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((blocks[middle] as Block<C>).address - RED_ZONE / 2 <= address) low = middle;
      else high = middle - 1;
    }
    return blocks[low];
  }

  /** The block must lie above every live one of its regions. It displaces dead local variables. */
  add(block: Block<C>): void {
    for (
      let region = block.address >>> REGION_BITS;
      region <= block.end >>> REGION_BITS;
      region++
    ) {
      const blocks = this.regions.get(region) ?? [];
      if (blocks.length === 0) this.regions.set(region, blocks);
      while ((blocks.at(-1)?.end ?? 0) + RED_ZONE > block.address) blocks.pop();
      blocks.push(block);
    }
  }

  /** Claims regions at an address that depends on the task alone, unless another has it already. */
  claim(arena: Arena, count: number): number | undefined {
    const choices = REGION_COUNT - this.firstFree - count;
    const wanted = scramble(scramble(arena.task) + arena.claims++) >>> 0;
    for (let probe = 0; probe < choices; probe++) {
      const first = this.firstFree + ((wanted + probe) % choices);
      let free = 0;
      while (free < count && !this.regions.has(first + free)) free++;
      if (free < count) continue;
      for (let i = 0; i < count; i++) this.regions.set(first + i, []);
      if (probe > 0) this.hash.change(1, first * REGION_SIZE + Fact.DISPLACED, arena.task, 0);
      return first * REGION_SIZE;
    }
    return undefined;
  }

  allocate(arena: Arena, size: number, options: AllocateOptions): Block<C> | undefined {
    if (size > MAX_ALLOCATION) return undefined;
    if (place(arena.next, size, options) + size + RED_ZONE > arena.end) {
      const count = Math.ceil((size + 3 * PAGE_SIZE) / REGION_SIZE);
      const start = this.claim(arena, count);
      if (start === undefined) return undefined;
      arena.next = start;
      arena.end = start + count * REGION_SIZE;
    }
    const block = new Block<C>(place(arena.next, size, options), size, "heap", options.kind);
    block.tag = options.tag;
    block.zeroed = options.zero ?? false;
    arena.next = block.end;
    this.add(block);
    this.allocations.push(block);
    return block;
  }
}

function place(after: number, size: number, options: AllocateOptions): number {
  const { pageOffset, alignment = 16 } = options;
  const least = after + RED_ZONE;
  if (pageOffset !== undefined) return alignUp(least - pageOffset, PAGE_SIZE) + pageOffset;
  const address = alignUp(least, alignment);
  return (address % PAGE_SIZE) + size > PAGE_SIZE ? alignUp(address, PAGE_SIZE) : address;
}

export function describeAccess({ kind, size }: Access): string {
  return `${kind === "update" ? "An update" : `A ${kind}`} of ${byteCount(size)}`;
}

/** The rule that using an address in no block breaks, and the address in words. */
export function describePointer(address: number): [RuntimeRule, string] {
  if (address === 0) return ["null-pointer", "NULL"];
  if (Math.abs(address) < 0x1_0000)
    return ["null-pointer", `NULL ${address < 0 ? "-" : "+"} ${Math.abs(address)}`];
  if (Math.floor(address / 2 ** 32) === UNINITIALIZED)
    return ["wild-pointer", "a pointer that was never initialised"];
  return ["wild-pointer", `the wild pointer ${hex(address)}`];
}

/** Why an access is invalid. `block` is the one near it, and is returned if it is to the point. */
export function diagnose<C>(
  access: Access,
  block: Block<C> | undefined,
): { rule: RuntimeRule; message: string; block?: Block<C> } {
  const { address, size } = access;
  if (!block || address < block.address - PAGE_SIZE || address > block.end + PAGE_SIZE) {
    const [rule, pointer] = describePointer(address);
    return { rule, message: `${describeAccess(access)} through ${pointer}.` };
  }
  const what = `${describeAccess(access)} at offset ${address - block.address} of ${block.describe()}`;
  if (!block.live && block.storage === "stack")
    return { rule: "use-after-return", message: `${what}, whose function has returned.`, block };
  if (!block.live) return { rule: "use-after-free", message: `${what}, which was freed.`, block };
  if (address >= block.address && address + size <= block.end)
    return { rule: "write-to-constant", message: `${what}, which is read-only.`, block };
  const { storage } = block;
  const rule =
    storage === "heap" ? "pool-overrun" : storage === "stack" ? "stack-overrun" : "global-overrun";
  return { rule, message: `${what} goes outside it.`, block };
}
