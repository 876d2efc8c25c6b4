// What this folder remembers of the driver's memory, kept in that memory.
//
// A block that a device may come to reach has a backing: a buffer of the machine with the same size
// and offset in its page. Each MDL over the block has a view, which holds the machine's MDL for it.
import { SHARED_STATE, type WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import { privateLayout } from "../records.js";

/** The kind of allocation that is an application's memory. */
export const USER_BUFFER = "user buffer";

/**
 * `address` and `size` are the block's. `handle` is the buffer's own MDL, and 0 until the buffer
 * exists. `handleTaken` says that a view uses it. A `resident` block, such as a common buffer, is
 * the machine's from its start to its end.
 */
export const BACKING = privateLayout(
  "address",
  "size",
  "handle",
  "handleTaken",
  "machineAddress",
  "resident",
  "views",
);

/**
 * `mdl` is the driver's MDL, or 0 for a view that only exposes physical addresses. `successor` is
 * what follows `handle` in the machine's chain. `shared` says that the machine holds the bytes. It
 * stays set while `calls` that may map them are under way, and once the driver knows their physical
 * addresses, which is `exposed`. `locked` is MmProbeAndLockPages' doing. `mapped` says that the MDL has
 * a system address, and is kept only for an application's memory.
 */
export const VIEW = privateLayout(
  "next",
  "mdl",
  "address",
  "end",
  "handle",
  "successor",
  "shared",
  "calls",
  "exposed",
  "locked",
  "mapped",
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

/** The bytes of a block that the machine holds, in order. No two of the ranges touch. */
export function sharedRanges(t: WdmThread, backing: number, except: number[] = []): Range[] {
  if (backing === 0) return [];
  if (get(t, backing, BACKING.resident)) {
    const address = get(t, backing, BACKING.address);
    return [{ address, end: address + get(t, backing, BACKING.size) }];
  }
  const shared = (view: number): boolean => !except.includes(view) && !!get(t, view, VIEW.shared);
  return union(viewsOf(t, backing).flatMap((view) => (shared(view) ? [rangeOf(t, view)] : [])));
}

export function overlaps(a: Range, b: Range): boolean {
  return a.address < b.end && b.address < a.end;
}

export function union(ranges: readonly Range[]): Range[] {
  const joined: { address: number; end: number }[] = [];
  for (const { address, end } of ranges.toSorted((a, b) => a.address - b.address)) {
    const last = joined.at(-1);
    if (last && address <= last.end) last.end = Math.max(last.end, end);
    else joined.push({ address, end });
  }
  return joined;
}

/** What is left of `range` without `others`, which are in order. */
export function subtract(range: Range, others: readonly Range[]): Range[] {
  const left: Range[] = [];
  let { address } = range;
  for (const other of others) {
    if (!overlaps(range, other)) continue;
    if (address < other.address) left.push({ address, end: other.address });
    address = other.end;
  }
  return address < range.end ? [...left, { address, end: range.end }] : left;
}

/** The most that one call carries. It is half of the daemon's default limit. */
export const CHUNK_BYTES = 1 << 20;

export function chunksOf({ address, end }: Range): Range[] {
  return Array.from({ length: Math.ceil((end - address) / CHUNK_BYTES) }, (_, index) => ({
    address: address + index * CHUNK_BYTES,
    end: Math.min(end, address + (index + 1) * CHUNK_BYTES),
  }));
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}
