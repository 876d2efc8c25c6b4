// Gives the machine a buffer for each block that a device may come to reach. The buffer has no bytes
// of its own: it is a window on the block, with physical addresses.
//
// Other threads run during each call. So every function here looks at the records again after one.

import { PageLayout } from "../../../../gen/dma/v1/machines_pb.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import { LimitError } from "../../../protocol/error.js";
import type { BlockInfo } from "../../runtime/index.js";
import { SHARED_STATE, type WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import { definePostponed } from "../postponed.js";
import {
  addView,
  BACKING,
  findView,
  machineAddressOf,
  overlaps,
  PAGES,
  type Range,
  rangeOf,
  removeView,
  USER_BUFFER,
  VIEW,
  viewsOf,
} from "./records.js";
import { MAPPING } from "./register-mappings.js";

const freeMdlLater = definePostponed((t, mdl: bigint) => t.k.freeMdl({ mdl }));
const freeBufferLater = definePostponed((t, mdl: bigint) => t.k.freeBuffer({ mdl }));

/** A buffer of the machine. */
export interface MachineBuffer {
  readonly mdl: bigint;
  readonly virtualAddress: bigint;
}

/** The backing of the block that holds `address`. Its buffer may not exist yet. */
export function backingOf(t: WdmThread, address: number): number {
  const known = t.attached(address);
  if (known !== 0) return known;
  // Its callers know how they may reach an application's memory.
  if (t.blockAt(address)?.kind !== USER_BUFFER) t.check(address, 1);
  const block = t.blockAt(address) as BlockInfo;
  const backing = t.allocate(BACKING.bytes, { kind: SHARED_STATE, zero: true });
  setAll(t, backing, BACKING, { address: block.address, size: block.size });
  t.attach(address, backing);
  // Objects register their first byte, so the last one is free.
  if (block.storage === "heap" || block.storage === "stack")
    t.register(block.address + block.size - 1, endBacking);
  return backing;
}

/** The machine refuses to free a buffer that is still mapped, which is the driver's error. */
function endBacking(t: WdmThread, { address }: BlockInfo): void {
  const backing = t.attached(address);
  const own = get64(t, backing, BACKING.handle);
  const ownedByMachine = get(t, backing, BACKING.ownedByMachine);
  for (const view of viewsOf(t, backing)) {
    if (get(t, view, VIEW.locked))
      t.fail(
        "freed-while-locked",
        "This memory ends while an MDL has it locked. Call MmUnlockPages first.",
      );
    const mdl = get64(t, view, VIEW.handle);
    if (mdl !== 0n && mdl !== own) freeMdlLater(t, mdl);
    t.free(view, SHARED_STATE);
  }
  if (own !== 0n && !ownedByMachine) freeBufferLater(t, own);
  t.free(backing, SHARED_STATE);
}

function adopt(t: WdmThread, address: number, buffer: MachineBuffer, judged: boolean): void {
  const { mdl: handle, virtualAddress: machineAddress } = buffer;
  setAll(t, backingOf(t, address), BACKING, { handle, machineAddress });
  if (judged) t.reportAccesses(address, machineAddress);
}

async function shareBlock(
  t: WdmThread,
  address: number,
  buffer: MachineBuffer,
  keepsContents: boolean,
): Promise<void> {
  const { virtualAddress } = buffer;
  const request = { virtualAddress, memory: t.instance.memory, address, keepsContents };
  adopt(t, address, buffer, (await t.k.shareMemory(request)).judged);
}

/**
 * A block for memory that the machine has made and will free, such as a common buffer. Windows does
 * not promise zeros, so it is uninitialised unless it `keepsContents`.
 */
export async function blockForBuffer(
  t: WdmThread,
  buffer: MachineBuffer,
  { size, kind, keepsContents = false }: { size: number; kind: string; keepsContents?: boolean },
): Promise<number> {
  const pageOffset = Number(buffer.virtualAddress % BigInt(PAGE_SIZE));
  const address = t.allocate(size, { kind, pageOffset });
  if (address === 0) throw new LimitError(`dmad cannot give a driver a ${kind} of over 256 MiB.`);
  await shareBlock(t, address, buffer, keepsContents);
  set(t, backingOf(t, address), BACKING.ownedByMachine, true);
  return address;
}

export interface Placement {
  readonly minimumAddress: bigint;
  readonly maximumAddress: bigint;
  readonly contiguous: boolean;
  /** A multiple that contiguous memory may not cross, or 0. */
  readonly boundary?: bigint;
  readonly zero?: boolean;
}

/** A block whose physical pages lie where the driver asks. 0 if there are none. */
export async function allocatePlaced(
  t: WdmThread,
  length: number,
  kind: string,
  { minimumAddress, maximumAddress, contiguous, boundary = 0n, zero = false }: Placement,
): Promise<number> {
  if (length === 0 || length >= 2 ** 32 || (boundary > 0n && length > boundary)) return 0;
  const layout = contiguous ? PageLayout.CONTIGUOUS : PageLayout.SCATTERED;
  const buffer = await t.k.allocateBuffer({ length, layout, minimumAddress, maximumAddress });
  if (buffer.mdl === 0n) return 0;
  if (boundary > 0n) {
    const { physicalAddress: first } = await t.k.getPhysicalAddress(buffer);
    const next = first - (first % boundary) + boundary;
    if (first + BigInt(length) > next) {
      await t.k.freeBuffer(buffer);
      const beyond = { minimumAddress: next, maximumAddress, contiguous, boundary, zero };
      return allocatePlaced(t, length, kind, beyond);
    }
  }
  const address = t.allocate(length, { kind, pageOffset: 0, zero });
  if (address === 0) await t.k.freeBuffer(buffer);
  else await shareBlock(t, address, buffer, false);
  return address;
}

export function viewOf(t: WdmThread, mdl: number, range: Range): number {
  return findView(t, mdl, range) || addView(t, backingOf(t, range.address), mdl, range);
}

/** As `t.check`, but a device needs no address of a set of pages, or of an application's locked ones. */
function requireMemory(t: WdmThread, address: number, length: number): void {
  const block = t.blockAt(address);
  const held = block?.kind === PAGES || (block?.kind === USER_BUFFER && isLocked(t, address));
  if (!held || address + length > block.address + block.size) t.check(address, length);
}

/** The backing of a range, with its buffer. */
export async function backedBy(t: WdmThread, { address, end }: Range): Promise<number> {
  requireMemory(t, address, end - address);
  if (t.blockAt(address)?.kind === MAPPING)
    throw new LimitError("dmad does not model DMA to or from a device's registers.");
  const backing = backingOf(t, address);
  if (get64(t, backing, BACKING.machineAddress) !== 0n) return backing;
  const start = get(t, backing, BACKING.address);
  const buffer = await t.k.allocateBuffer({
    length: get(t, backing, BACKING.size),
    pageOffset: start % PAGE_SIZE,
    memory: t.instance.memory,
    address: start,
  });
  requireMemory(t, address, 1);
  if (get64(t, backing, BACKING.handle) === 0n) adopt(t, start, buffer, true);
  else await t.k.freeBuffer(buffer);
  return backing;
}

/** The machine's MDL for the driver's. */
export async function handleOf(t: WdmThread, mdl: number, range: Range): Promise<bigint> {
  const backing = await backedBy(t, range);
  const view = viewOf(t, mdl, range);
  const known = get64(t, view, VIEW.handle);
  if (known !== 0n) return known;
  let handle = get64(t, backing, BACKING.handle);
  const length = range.end - range.address;
  if (length === get(t, backing, BACKING.size) && !get(t, backing, BACKING.handleTaken)) {
    set(t, backing, BACKING.handleTaken, true);
  } else {
    const offset = range.address - get(t, backing, BACKING.address);
    ({ mdl: handle } = await t.k.buildPartialMdl({ mdl: handle, offset, length }));
    if (get64(t, viewOf(t, mdl, range), VIEW.handle) !== 0n) {
      await t.k.freeMdl({ mdl: handle });
      return handleOf(t, mdl, range);
    }
  }
  set(t, viewOf(t, mdl, range), VIEW.handle, handle);
  return handle;
}

/** Ends the chosen views of the block that holds `address`. Their pages must be out of use. */
export async function endViews(
  t: WdmThread,
  address: number,
  chosen: (view: number) => boolean,
  completesRequest = false,
): Promise<void> {
  const all = (): number[] => viewsOf(t, t.attached(address));
  const reachable = all().filter((view) => get(t, view, VIEW.reachable));
  // Another MDL over the same block may be what the machine finds in use.
  const alone = reachable.every(chosen);
  const requests = reachable.filter(chosen).map((view) => {
    const { address: start, end } = rangeOf(t, view);
    return {
      virtualAddress: machineAddressOf(t, t.attached(address), start),
      length: end - start,
      onlyMdl: alone ? undefined : get64(t, view, VIEW.handle),
      completesRequest,
    };
  });
  for (const request of requests) {
    const { unread } = await t.k.reclaimMemory(request);
    if (completesRequest) set(t, t.attached(address), BACKING.unread, unread);
  }

  const backing = t.attached(address);
  const partial: bigint[] = [];
  for (const view of all().filter(chosen)) {
    const handle = get64(t, view, VIEW.handle);
    // The buffer's own MDL can serve again, unless the machine has it in a chain.
    if (handle === get64(t, backing, BACKING.handle)) {
      if (handle !== 0n && !get(t, view, VIEW.successor))
        set(t, backing, BACKING.handleTaken, false);
    } else if (handle !== 0n) partial.push(handle);
    removeView(t, backing, view);
  }
  for (const mdl of partial) await t.k.freeMdl({ mdl });
}

/** The views that hold a byte. */
export function viewsAt(t: WdmThread, address: number): number[] {
  const byte = { address, end: address + 1 };
  return viewsOf(t, t.attached(address)).filter((view) => overlaps(rangeOf(t, view), byte));
}

/** Whether MmProbeAndLockPages has locked this byte, through another MDL than `except`. */
export function isLocked(t: WdmThread, address: number, except = 0): boolean {
  return viewsAt(t, address).some(
    (view) => get(t, view, VIEW.locked) && get(t, view, VIEW.mdl) !== except,
  );
}

/** Notes that an MDL has gained or lost its system address. */
export function noteMapping(
  t: WdmThread,
  mdl: number,
  range: Range,
  state: { readonly mapped: boolean; readonly noWrite: boolean },
): void {
  const kind = t.blockAt(range.address)?.kind;
  if (kind !== USER_BUFFER && kind !== PAGES) return;
  // After MmAdvanceMdl one MDL can have several views.
  const views = state.mapped ? [viewOf(t, mdl, range)] : viewsOf(t, t.attached(range.address));
  for (const view of views) if (get(t, view, VIEW.mdl) === mdl) setAll(t, view, VIEW, state);
}

/** Whether some MDL gives this byte of an application's, or of a set of pages, a system address. */
export function isMapped(t: WdmThread, address: number): boolean {
  return viewsAt(t, address).some((view) => get(t, view, VIEW.mapped));
}
