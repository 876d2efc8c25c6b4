// What this folder remembers of the driver's memory, kept in that memory.
//
// A block that a device may come to reach has a backing: a buffer of the machine with the same size
// and offset in its page. Each MDL over the block has a view, which holds the machine's MDL for it.
import { SHARED_STATE, type WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import { privateLayout } from "../records.js";

/** The kind of allocation that is an application's memory. */
export const USER_BUFFER = "user buffer";
/** What MmAllocatePagesForMdl gives. It has no address but those of its mappings. */
export const PAGES = "set of pages";

/**
 * `address` and `size` are the block's. `handle` is the buffer's own MDL, and 0 until the buffer
 * exists. `handleTaken` says that a view uses it. A block that is `ownedByMachine`, such as a
 * common buffer, was made for a buffer which the machine frees by itself. The processor does not
 * cache a block that is `uncached`.
 */
export const BACKING = privateLayout(
  "address",
  "size",
  "handle",
  "handleTaken",
  "machineAddress",
  "ownedByMachine",
  "views",
  "uncached",
  /** `unread` of the latest ReclaimMemory. */
  "unread",
);

/**
 * `mdl` is the driver's MDL. `successor` is what follows `handle` in the machine's chain. `reachable`
 * says that it was given to a call that maps. `locked` is MmProbeAndLockPages' doing, and so is
 * `writable`. `mapped` says
 * that the MDL has a system address, and `noWrite` that it is read-only. These two are kept only
 * for an application's memory and for sets of pages.
 */
export const VIEW = privateLayout(
  "next",
  "mdl",
  "address",
  "end",
  "handle",
  "successor",
  "reachable",
  "locked",
  "writable",
  "mapped",
  "noWrite",
);

export interface Range {
  readonly address: number;
  readonly end: number;
}

export function viewsOf(t: WdmThread, backing: number): number[] {
  const views: number[] = [];
  let view = backing === 0 ? 0 : get(t, backing, BACKING.views);
  for (; view !== 0; view = get(t, view, VIEW.next)) views.push(view);
  return views;
}

export function rangeOf(t: WdmThread, view: number): Range {
  return { address: get(t, view, VIEW.address), end: get(t, view, VIEW.end) };
}

/** 0 if there is none. */
export function findView(t: WdmThread, mdl: number, { address, end }: Range): number {
  const matches = (view: number): boolean =>
    get(t, view, VIEW.mdl) === mdl &&
    get(t, view, VIEW.address) === address &&
    get(t, view, VIEW.end) === end;
  return viewsOf(t, t.attached(address)).find(matches) ?? 0;
}

export function addView(t: WdmThread, backing: number, mdl: number, range: Range): number {
  const view = t.allocate(VIEW.bytes, { kind: SHARED_STATE, zero: true });
  const { address, end } = range;
  setAll(t, view, VIEW, { next: get(t, backing, BACKING.views), mdl, address, end });
  set(t, backing, BACKING.views, view);
  return view;
}

export function removeView(t: WdmThread, backing: number, view: number): void {
  const views = viewsOf(t, backing);
  const previous = views[views.indexOf(view) - 1];
  const next = get(t, view, VIEW.next);
  if (previous) set(t, previous, VIEW.next, next);
  else set(t, backing, BACKING.views, next);
  t.free(view, SHARED_STATE);
}

/** The machine's address for one of the driver's, which need not lie within the block. */
export function machineAddressOf(t: WdmThread, backing: number, address: number): bigint {
  const offset = BigInt(address - get(t, backing, BACKING.address));
  return BigInt.asUintN(64, get64(t, backing, BACKING.machineAddress) + offset);
}

export function overlaps(a: Range, b: Range): boolean {
  return a.address < b.end && b.address < a.end;
}
