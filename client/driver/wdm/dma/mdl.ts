// An MDL as the rest of this folder sees it. Drivers embed MDLs, chain them and adjust their fields,
// so the fields are the truth, and the machine's MDL is found from them at each use.

import {
  MDL,
  MDL_PAGES_LOCKED,
  MDL_PARTIAL,
  MDL_SOURCE_IS_NONPAGED_POOL,
} from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import type { Watch } from "../../runtime/index.js";
import type { Context, WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import { backedBy, endViews, handleOf, isLocked, viewOf } from "./backing.js";
import { isPageable } from "./kinds.js";
import { machineAddressOf, type Range, VIEW } from "./records.js";
import { physicalAddressOfRegister } from "./register-mappings.js";
import { requireWritablePages } from "./user-buffers.js";

/** The kind of allocation that IoAllocateMdl makes. */
export const MDL_BLOCK = "MDL";
/** One of these flags says that the page array is filled in. */
export const HAS_PAGES = MDL_PAGES_LOCKED | MDL_SOURCE_IS_NONPAGED_POOL | MDL_PARTIAL;
const PFN_BYTES = 8;
/** The machine's own default limit. */
const LONGEST_CHAIN = 1024;

export function pagesSpanned({ address, end }: Range): number {
  return Math.ceil(((address % PAGE_SIZE) + end - address) / PAGE_SIZE);
}

export function mdlBytes(range: Range): number {
  return MDL.bytes + PFN_BYTES * pagesSpanned(range);
}

export function describedBy(t: WdmThread, mdl: number): Range {
  t.check(mdl, MDL.bytes);
  const address = get(t, mdl, MDL.StartVa) + get(t, mdl, MDL.ByteOffset);
  return { address, end: address + get(t, mdl, MDL.ByteCount) };
}

export function flagsOf(t: WdmThread, mdl: number): number {
  return get(t, mdl, MDL.MdlFlags);
}

/** A partial MDL locks nothing itself, so its pages are good only while another MDL locks them. */
export function hasPages(t: WdmThread, mdl: number): boolean {
  const flags = flagsOf(t, mdl);
  if (!(flags & MDL_PARTIAL)) return (flags & HAS_PAGES) !== 0;
  const { address } = describedBy(t, mdl);
  const block = t.blockAt(address);
  return !block || !isPageable(t, block) || isLocked(t, address);
}

export function changeFlags(t: WdmThread, mdl: number, add: number, remove = 0): void {
  set(t, mdl, MDL.MdlFlags, (flagsOf(t, mdl) & ~remove) | add);
}

export function describe(t: WdmThread, mdl: number, { address, end }: Range): void {
  const ByteOffset = ((address % PAGE_SIZE) + PAGE_SIZE) % PAGE_SIZE;
  setAll(t, mdl, MDL, { StartVa: address - ByteOffset, ByteOffset, ByteCount: end - address });
}

/** MmInitializeMdl. */
export function initializeMdl(t: WdmThread, mdl: number, range: Range): void {
  t.check(mdl, MDL.bytes, "write");
  t.unwatch(mdl + MDL.bytes);
  setAll(t, mdl, MDL, { Next: 0, Size: mdlBytes(range), MdlFlags: 0 });
  describe(t, mdl, range);
}

/** 0 if it is too large. */
export function createMdl(t: WdmThread, range: Range): number {
  const mdl = t.allocate(mdlBytes(range), { kind: MDL_BLOCK });
  if (mdl === 0) return 0;
  setAll(t, mdl, MDL, { Process: 0, MappedSystemVa: 0 });
  initializeMdl(t, mdl, range);
  return mdl;
}

/** Most drivers never read the page array, so the machine is asked for it only when one does. */
const UNFILLED: Watch<Context> = {
  async read(t, address, length, array) {
    const frames = await framesOf(t, describedBy(t, array - MDL.bytes));
    t.unwatch(array);
    t.setBytes(array, new Uint8Array(BigUint64Array.from(frames).buffer));
    return t.bytes(address, length);
  },
  written: (t, array) => t.unwatch(array),
};

export function fillPageArray(t: WdmThread, mdl: number): void {
  const array = mdl + MDL.bytes;
  const bytes = PFN_BYTES * pagesSpanned(describedBy(t, mdl));
  t.check(array, bytes, "write");
  t.watch(array, bytes, UNFILLED);
}

/** The numbers of a range's physical pages. */
export async function framesOf(t: WdmThread, range: Range): Promise<bigint[]> {
  const register = physicalAddressOfRegister(t.blockAt(range.address), range.address);
  if (register !== undefined) {
    const first = register / BigInt(PAGE_SIZE);
    return Array.from({ length: pagesSpanned(range) }, (_, page) => first + BigInt(page));
  }
  const virtualAddress = machineAddressOf(t, await backedBy(t, range), range.address);
  return (await t.k.getPageFrames({ virtualAddress, length: range.end - range.address })).frames;
}

/** Ends what the MDL has to do with its pages. */
export function forgetPages(t: WdmThread, mdl: number): Promise<void> {
  t.unwatch(mdl + MDL.bytes);
  return endViews(t, describedBy(t, mdl).address, (view) => get(t, view, VIEW.mdl) === mdl);
}

interface Link extends Range {
  readonly mdl: number;
}

export function chainOf(t: WdmThread, head: number): Link[] {
  const chain: Link[] = [];
  let mdl = head;
  do {
    if (chain.push({ mdl, ...describedBy(t, mdl) }) > LONGEST_CHAIN)
      t.fail("bad-mdl", `This chain of MDLs is a cycle, or has more than ${LONGEST_CHAIN} links.`);
    mdl = get(t, mdl, MDL.Next);
  } while (mdl !== 0);
  return chain;
}

/** Bytes of a chain, as the Ex routines count them. */
export interface Transfer {
  readonly mdl: number;
  readonly offset: number;
  readonly length: number;
}

/** The legacy routines name the start by its address. */
export function transferAt(t: WdmThread, mdl: number, currentVa: number, length: number): Transfer {
  return { mdl, offset: currentVa - describedBy(t, mdl).address, length };
}

/** The links that a transfer touches. */
function linksOf(t: WdmThread, { mdl, offset, length }: Transfer): Link[] {
  let start = 0;
  return chainOf(t, mdl).filter((link) => {
    const [from, to] = [start, start + link.end - link.address];
    start = to;
    return from < to && from < offset + length && offset < to;
  });
}

/** A chain as the machine knows it. */
export interface MachineChain {
  readonly mdl: bigint;
  /** The machine's address for a CurrentVa. */
  addressOf(currentVa: number): bigint;
}

export async function machineChain(t: WdmThread, head: number): Promise<MachineChain> {
  const chain = chainOf(t, head).filter(({ address, end }) => end > address);
  if (chain.length === 0) t.fail("bad-mdl", "This MDL describes no bytes.");
  let next = 0n;
  let first = 0n;
  for (const link of chain.toReversed()) {
    const { mdl, address, end } = link;
    if (hasPages(t, mdl)) {
      const handle = await handleOf(t, mdl, link);
      first = machineAddressOf(t, t.attached(address), address);
      if (get64(t, viewOf(t, mdl, link), VIEW.successor) !== next) {
        await t.k.chainMdl({ mdl: handle, next });
        set(t, viewOf(t, mdl, link), VIEW.successor, next);
      }
      next = handle;
    } else {
      // An unlocked buffer stands in, so that the verifier says whether this call needs pages.
      const pageOffset = address % PAGE_SIZE;
      const made = await t.k.allocateBuffer({
        length: end - address,
        pageOffset,
        unlocked: true,
        next,
      });
      [next, first] = [made.mdl, made.virtualAddress];
    }
  }
  const start = describedBy(t, head).address;
  return {
    mdl: next,
    addressOf: (currentVa) => BigInt.asUintN(64, first + BigInt(currentVa - start)),
  };
}

/** Makes a call that may let a device reach the bytes of a transfer. */
export async function whileMapping<T>(
  t: WdmThread,
  transfer: Transfer,
  deviceWrites: boolean,
  call: (chain: MachineChain) => Promise<T>,
): Promise<T> {
  const chain = await machineChain(t, transfer.mdl);
  for (const link of linksOf(t, transfer).filter(({ mdl }) => hasPages(t, mdl))) {
    if (deviceWrites) requireWritablePages(t, link.address);
    set(t, viewOf(t, link.mdl, link), VIEW.reachable, true);
  }
  return call(chain);
}
