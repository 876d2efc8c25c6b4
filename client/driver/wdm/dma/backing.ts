// Moves bytes between the driver's own memory and the machine.
//
// Memory starts as the driver's own, and costs no calls. Just before a device can reach a range, its
// bytes move to the machine and the range is watched: it is shared. It is reclaimed when its
// transfer has been flushed to the end, or else when its MDL is given up.
//
// Other threads run during each call. So every function here looks at the records again after one.
import { PageLayout } from "../../../../gen/dma/v1/machines_pb.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import type { BlockInfo } from "../../runtime/index.js";
import { SHARED_STATE, type WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import {
  addView,
  BACKING,
  chunksOf,
  findView,
  machineAddressOf,
  overlaps,
  type Range,
  rangeOf,
  removeView,
  sameBytes,
  sharedRanges,
  subtract,
  USER_BUFFER,
  union,
  VIEW,
  viewsOf,
} from "./records.js";
import { discardStores, piecesOf, postpone, SHARED_BYTES, sendPieces } from "./shared-access.js";

/** A buffer of the machine. */
export interface MachineBuffer {
  readonly mdl: bigint;
  readonly virtualAddress: bigint;
}

/** The backing of the block that holds `address`. Its buffer may not exist yet. */
function backingOf(t: WdmThread, address: number): number {
  const known = t.attached(address);
  if (known !== 0) return known;
  t.check(address, 1);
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
function endBacking(t: WdmThread, { address, size }: BlockInfo): void {
  const backing = t.attached(address);
  const own = get64(t, backing, BACKING.handle);
  const resident = get(t, backing, BACKING.resident);
  discardStores(t, { address, end: address + size });
  for (const view of viewsOf(t, backing)) {
    if (get(t, view, VIEW.locked))
      t.fail(
        "freed-while-locked",
        "This memory ends while an MDL has it locked. Call MmUnlockPages first.",
      );
    const mdl = get64(t, view, VIEW.handle);
    if (mdl !== 0n && mdl !== own) postpone(t, (k) => k.freeMdl({ mdl }));
    t.free(view, SHARED_STATE);
  }
  if (own !== 0n && !resident) postpone(t, (k) => k.freeBuffer({ mdl: own }));
  t.free(backing, SHARED_STATE);
}

function adopt(t: WdmThread, backing: number, { mdl, virtualAddress }: MachineBuffer): void {
  setAll(t, backing, BACKING, { handle: mdl, machineAddress: virtualAddress });
}

/** A block for memory that the machine has made and will free, such as a common buffer. */
export function allocateResident(
  t: WdmThread,
  buffer: MachineBuffer,
  size: number,
  kind: string,
): number {
  const pageOffset = Number(buffer.virtualAddress % BigInt(PAGE_SIZE));
  const address = t.allocate(size, { kind, pageOffset });
  if (address === 0)
    t.fail("missing-function", `dmad cannot give a driver a ${kind} of over 256 MiB.`);
  const backing = backingOf(t, address);
  adopt(t, backing, buffer);
  set(t, backing, BACKING.resident, true);
  t.watch(address, size, SHARED_BYTES);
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
  else adopt(t, backingOf(t, address), buffer);
  return address;
}

export function viewOf(t: WdmThread, mdl: number, range: Range): number {
  return findView(t, mdl, range) || addView(t, backingOf(t, range.address), mdl, range);
}

/** As `t.check`, but a device needs no address of an application's pages once they are locked. */
function requireMemory(t: WdmThread, address: number, length: number): void {
  const block = t.blockAt(address);
  const within = block?.kind === USER_BUFFER && address + length <= block.address + block.size;
  if (!within || !isLocked(t, address)) t.check(address, length);
}

/** The backing of a range, with its buffer. */
async function backedBy(t: WdmThread, { address, end }: Range): Promise<number> {
  requireMemory(t, address, end - address);
  const backing = backingOf(t, address);
  if (get64(t, backing, BACKING.handle) !== 0n) return backing;
  const buffer = await t.k.allocateBuffer({
    length: get(t, backing, BACKING.size),
    pageOffset: get(t, backing, BACKING.address) % PAGE_SIZE,
  });
  requireMemory(t, address, 1);
  if (get64(t, backing, BACKING.handle) === 0n) adopt(t, backing, buffer);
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

/** Gives the machine the bytes of a view, and returns that view. */
export async function share(t: WdmThread, mdl: number, range: Range): Promise<number> {
  const backing = await backedBy(t, range);
  const missing = (): Range[] => subtract(range, sharedRanges(t, backing));
  let sent: ReturnType<typeof piecesOf> = [];
  for (;;) {
    // Whatever another thread has stored during the last call has to go too.
    const pieces = piecesOf(t, missing()).filter(
      (now) => !sent.some((was) => was.address === now.address && sameBytes(was.data, now.data)),
    );
    if (pieces.length === 0) break;
    await sendPieces(t, pieces, true);
    requireMemory(t, range.address, 1);
    sent = [...sent.filter((was) => !pieces.some((now) => overlaps(was, now))), ...pieces];
  }
  const view = viewOf(t, mdl, range);
  if (!get(t, view, VIEW.shared)) changeSharing(t, backing, [view], true);
  return view;
}

function changeSharing(t: WdmThread, backing: number, views: number[], shared: boolean): void {
  const resident = get(t, backing, BACKING.resident);
  if (!resident) for (const { address } of sharedRanges(t, backing)) t.unwatch(address);
  for (const view of views) set(t, view, VIEW.shared, shared);
  if (resident) return;
  for (const { address, end } of sharedRanges(t, backing))
    t.watch(address, end - address, SHARED_BYTES);
}

/**
 * Takes back the bytes that only the chosen views share. If they are in use they stay shared, and
 * that is an error if they are `required`.
 */
async function reclaim(
  t: WdmThread,
  address: number,
  chosen: (view: number) => boolean,
  why: { required: boolean; completesRequest?: boolean },
): Promise<void> {
  const backing = t.attached(address);
  const sharing = (): number[] =>
    viewsOf(t, t.attached(address)).filter((view) => get(t, view, VIEW.shared) && chosen(view));
  const theirs = (views: number[]): Range[] => {
    const others = sharedRanges(t, backing, views);
    return union(views.map((view) => rangeOf(t, view))).flatMap((r) => subtract(r, others));
  };
  const views = sharing();
  if (views.length === 0) return;
  const wanted = theirs(views).flatMap(chunksOf);
  const requests = wanted.map((chunk) => ({
    virtualAddress: machineAddressOf(t, backing, chunk.address),
    length: chunk.end - chunk.address,
    ...why,
  }));
  const pieces: Uint8Array[] = [];
  for (const request of requests) {
    const { data } = await t.k.reclaimMemory(request);
    if (data.length === 0) return;
    pieces.push(data);
  }
  const now = sharing();
  if (now.length === 0) return;
  if (JSON.stringify(theirs(now).flatMap(chunksOf)) !== JSON.stringify(wanted))
    return reclaim(t, address, chosen, why);
  changeSharing(t, backing, now, false);
  wanted.forEach((chunk, index) => {
    const data = pieces[index] as Uint8Array;
    if (!sameBytes(data, t.bytes(chunk.address, data.length))) t.setBytes(chunk.address, data);
  });
}

/** Takes a view's bytes back unless a device can still reach them. */
export function reclaimIfIdle(t: WdmThread, mdl: number, range: Range): Promise<void> {
  const isIdle = (view: number): boolean =>
    view === findView(t, mdl, range) && !get(t, view, VIEW.calls) && !get(t, view, VIEW.exposed);
  return reclaim(t, range.address, isIdle, { required: false });
}

/** Ends the chosen views of the block that holds `address`. Their pages must be out of use. */
export async function endViews(
  t: WdmThread,
  address: number,
  chosen: (view: number) => boolean,
  completesRequest = false,
): Promise<void> {
  const all = (): number[] => viewsOf(t, t.attached(address));
  // Another MDL over the same block may be what the machine finds in use.
  const alone = all().every((view) => chosen(view) || !get(t, view, VIEW.shared));
  await reclaim(t, address, chosen, { required: alone, completesRequest });

  const backing = t.attached(address);
  const partial: bigint[] = [];
  for (const view of all().filter(chosen)) {
    const handle = get64(t, view, VIEW.handle);
    // The buffer's own MDL can serve again, unless the machine has it in a chain.
    if (handle === get64(t, backing, BACKING.handle)) {
      if (handle !== 0n && !get(t, view, VIEW.successor))
        set(t, backing, BACKING.handleTaken, false);
    } else if (handle !== 0n) partial.push(handle);
    if (!get(t, view, VIEW.shared) || get(t, backing, BACKING.resident))
      removeView(t, backing, view);
    // Bytes that could not be reclaimed stay shared, under a view that belongs to no MDL.
    else setAll(t, view, VIEW, { mdl: 0, handle: 0, successor: 0, locked: 0, mapped: 0, calls: 0 });
  }
  for (const mdl of partial) await t.k.freeMdl({ mdl });
}

/** Whether MmProbeAndLockPages has locked this byte, through another MDL than `except`. */
export function isLocked(t: WdmThread, address: number, except = 0): boolean {
  const byte = { address, end: address + 1 };
  return viewsOf(t, t.attached(address)).some(
    (view) =>
      get(t, view, VIEW.locked) &&
      get(t, view, VIEW.mdl) !== except &&
      overlaps(rangeOf(t, view), byte),
  );
}

/** Notes that an MDL has gained or lost its system address. */
export function noteMapping(t: WdmThread, mdl: number, range: Range, mapped: boolean): void {
  if (t.blockAt(range.address)?.kind !== USER_BUFFER) return;
  // After MmAdvanceMdl one MDL can have several views.
  const views = mapped ? [viewOf(t, mdl, range)] : viewsOf(t, t.attached(range.address));
  for (const view of views) if (get(t, view, VIEW.mdl) === mdl) set(t, view, VIEW.mapped, mapped);
}

/** Whether some MDL gives this byte of an application's a system address. */
export function isMapped(t: WdmThread, address: number): boolean {
  const byte = { address, end: address + 1 };
  return viewsOf(t, t.attached(address)).some(
    (view) => get(t, view, VIEW.mapped) && overlaps(rangeOf(t, view), byte),
  );
}
