// Allocating, building and locking MDLs.

import {
  APC_LEVEL,
  DISPATCH_LEVEL,
  IoReadAccess,
  IRP,
  MDL,
  MDL_MAPPED_TO_SYSTEM_VA,
  MDL_PAGES_LOCKED,
  MDL_PARTIAL,
  MDL_PARTIAL_HAS_BEEN_MAPPED,
  MDL_SOURCE_IS_NONPAGED_POOL,
  MDL_WRITE_OPERATION,
  STATUS_ACCESS_VIOLATION,
  STATUS_DATATYPE_MISALIGNMENT,
  STATUS_INVALID_PARAMETER_2,
  STATUS_SUCCESS,
} from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import { irqlName } from "../../../protocol/notation.js";
import type { WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atAnyIrql, type Family, upToApc, upToDispatch } from "../family.js";
import { get, get64, set, setAll } from "../fields.js";
import { documentedUpTo } from "../sync/irql.js";
import { endViews, isLocked, viewOf } from "./backing.js";
import { isPageable } from "./kinds.js";
import {
  changeFlags,
  createMdl,
  describe,
  describedBy,
  fillPageArray,
  flagsOf,
  forgetPages,
  HAS_PAGES,
  initializeMdl,
  MDL_BLOCK,
  mdlBytes,
} from "./mdl.js";
import {
  endSystemMapping,
  HAS_ADDRESS,
  mapLockedPages,
  mmUnmapLockedPages,
  requirePages,
  systemAddressOf,
  UNMAPPED,
} from "./mdl-mappings.js";
import {
  BACKING,
  machineAddressOf,
  overlaps,
  type Range,
  rangeOf,
  USER_BUFFER,
  VIEW,
} from "./records.js";
import { lacksUserAddresses, noteProbe, requireTry, USER_BUFFER_RULES } from "./user-buffers.js";

/** MM_USER_PROBE_ADDRESS. */
const USER_LIMIT = 0x7fff_ffff_0000;
const LONGEST_MDL = 2 ** 32 - PAGE_SIZE;

async function ioAllocateMdl(
  t: WdmThread,
  address: number,
  length: number,
  secondary = 0,
  _chargeQuota = 0,
  irp = 0,
): Promise<number> {
  if (length > LONGEST_MDL || (await allocationFails(t, "MDL"))) return 0;
  const mdl = createMdl(t, { address, end: address + length });
  if (mdl === 0 || irp === 0) return mdl;
  let link = irp + IRP.MdlAddress.offset;
  t.check(link, 8, "write");
  if (secondary & 0xff) {
    do link = t.pointer(link) + MDL.Next.offset;
    while (t.pointer(link) !== 0);
  }
  t.setPointer(link, mdl);
  return mdl;
}

export async function ioFreeMdl(t: WdmThread, mdl: number): Promise<void> {
  if (t.blockAt(mdl)?.kind === MDL_BLOCK) {
    if (flagsOf(t, mdl) & MDL_PAGES_LOCKED)
      t.fail(
        "mdl-freed-while-locked",
        "This MDL's pages are still locked. Call MmUnlockPages first.",
      );
    await forgetPages(t, mdl);
  }
  t.free(mdl, MDL_BLOCK);
}

async function ioBuildPartialMdl(
  t: WdmThread,
  source: number,
  target: number,
  address: number,
  length: number,
): Promise<void> {
  const whole = describedBy(t, source);
  const part = { address, end: length === 0 ? whole.end : address + length };
  const flags = requirePages(t, source);
  if (part.address < whole.address || part.end > whole.end || part.address > part.end) {
    t.fail(
      "bad-mdl",
      `${part.end - address} bytes from offset ${address - whole.address} do not lie within the ${whole.end - whole.address} bytes of the source MDL.`,
    );
  }
  t.check(target, mdlBytes(part), "write");
  if (flagsOf(t, target) & MDL_PAGES_LOCKED)
    t.fail("bad-mdl", "The target MDL has locked pages of its own. Call MmUnlockPages first.");
  if (flagsOf(t, target) & MDL_PARTIAL_HAS_BEEN_MAPPED)
    t.fail("bad-mdl", "The target MDL's mapping would leak. Call MmPrepareMdlForReuse first.");
  await forgetPages(t, target);
  describe(t, target, part);
  setAll(t, target, MDL, {
    MdlFlags: (flags & HAS_ADDRESS) | MDL_PARTIAL,
    MappedSystemVa: flags & HAS_ADDRESS ? address : 0,
  });
  fillPageArray(t, target);
}

export function mmBuildMdlForNonPagedPool(t: WdmThread, mdl: number): void {
  const { address, end } = describedBy(t, mdl);
  if (end > address && !t.blockAt(address)) t.check(address, 1);
  const block = t.blockAt(address);
  if (block && (block.storage === "stack" || isPageable(t, block)) && !isLocked(t, address)) {
    t.fail(
      "mdl-of-pageable-memory",
      `This MDL describes ${block.storage === "stack" ? "a kernel stack" : "pageable memory"}, which is not nonpaged pool. Use MmProbeAndLockPages.`,
    );
  }
  set(t, mdl, MDL.MappedSystemVa, address);
  changeFlags(t, mdl, MDL_SOURCE_IS_NONPAGED_POOL);
  fillPageArray(t, mdl);
}

/** Whether every page of a range exists. Like the hardware, it cannot see where a block ends in one. */
function isPresent(t: WdmThread, { address, end }: Range): boolean {
  const block = t.blockAt(address);
  return !!block && end <= Math.ceil((block.address + block.size) / PAGE_SIZE) * PAGE_SIZE;
}

function isUserRange(t: WdmThread, { address, end }: Range): boolean {
  return (
    address >= 0 && end <= USER_LIMIT && (t.blockAt(address)?.kind ?? USER_BUFFER) === USER_BUFFER
  );
}

/** `caught` says that the caller is the kernel, with an `__except` of its own. */
export function mmProbeAndLockPages(
  t: WdmThread,
  mdl: number,
  mode: number,
  operation: number,
  caught: boolean,
): void {
  const range = describedBy(t, mdl);
  if (flagsOf(t, mdl) & HAS_PAGES)
    t.fail("bad-mdl", "This MDL is locked already, is partial, or was built for nonpaged pool.");
  const block = t.blockAt(range.address);
  const { irql } = t.context;
  if (irql > APC_LEVEL && block && isPageable(t, block) && !isLocked(t, range.address)) {
    t.fail(
      "kernel-call-at-high-irql",
      `MmProbeAndLockPages was called at ${irqlName(irql)}. Pageable memory needs at most APC_LEVEL.`,
    );
  }
  const writes = operation !== IoReadAccess;
  const allowed =
    (!(mode & 0xff) || isUserRange(t, range)) && !(writes && block?.storage === "constant");
  if (!allowed || !isPresent(t, range)) t.raise(STATUS_ACCESS_VIOLATION);
  if (mode & 0xff) noteProbe(t, range.address);
  // Locking goes through the address, which must be good in this thread.
  if (block?.kind === USER_BUFFER && (!caught || lacksUserAddresses(t))) t.check(range.address, 1);
  setAll(t, viewOf(t, mdl, range), VIEW, { locked: true, writable: writes });
  changeFlags(t, mdl, MDL_PAGES_LOCKED | (writes ? MDL_WRITE_OPERATION : 0));
  fillPageArray(t, mdl);
}

export async function mmUnlockPages(
  t: WdmThread,
  mdl: number,
  completesRequest = false,
): Promise<void> {
  const range = describedBy(t, mdl);
  if ((flagsOf(t, mdl) & HAS_PAGES) !== MDL_PAGES_LOCKED)
    t.fail("bad-mdl", "MmProbeAndLockPages has not locked this MDL, or it was unlocked already.");
  changeFlags(t, mdl, 0, MDL_PAGES_LOCKED | MDL_WRITE_OPERATION | MDL_MAPPED_TO_SYSTEM_VA);
  t.unwatch(mdl + MDL.bytes);
  // Its partial MDLs lose their pages too, unless something else holds those.
  const block = t.blockAt(range.address);
  const last = !!block && isPageable(t, block) && !isLocked(t, range.address, mdl);
  const loses = (view: number): boolean =>
    get(t, view, VIEW.mdl) === mdl ||
    (last && !get(t, view, VIEW.locked) && overlaps(rangeOf(t, view), range));
  await endViews(t, range.address, loses, completesRequest);
}

function mmAdvanceMdl(t: WdmThread, mdl: number, bytes: number): number {
  const { address, end } = describedBy(t, mdl);
  if (bytes >= end - address) return STATUS_INVALID_PARAMETER_2;
  describe(t, mdl, { address: address + bytes, end });
  const flags = flagsOf(t, mdl);
  if (flags & HAS_ADDRESS) set(t, mdl, MDL.MappedSystemVa, address + bytes);
  if (flags & HAS_PAGES) fillPageArray(t, mdl);
  return STATUS_SUCCESS;
}

/** Bytes that only the processors see have nothing to flush. */
async function keFlushIoBuffers(t: WdmThread, mdl: number, read: number): Promise<void> {
  const { address, end } = describedBy(t, mdl);
  const backing = t.attached(address);
  if (backing === 0 || get64(t, backing, BACKING.machineAddress) === 0n) return;
  await t.k.flushMemory({
    virtualAddress: machineAddressOf(t, backing, address),
    length: end - address,
    readOperation: (read & 0xff) !== 0,
  });
}

/** ProbeForRead looks only at the addresses. ProbeForWrite also touches each page. */
function probe(touches: boolean) {
  return (t: WdmThread, address: number, length: bigint, alignment: number): void => {
    if (length === 0n) return;
    if (address % alignment) t.raise(STATUS_DATATYPE_MISALIGNMENT);
    const range = { address, end: address + Number(length) };
    if (!isUserRange(t, range) || (touches && !isPresent(t, range)))
      t.raise(STATUS_ACCESS_VIOLATION);
    requireTry(t, address);
    noteProbe(t, address);
  };
}

export const MDLS: Family = {
  title: "MDLs",
  functions: {
    IoAllocateMdl: upToDispatch(ioAllocateMdl),
    IoFreeMdl: upToDispatch(ioFreeMdl),
    IoBuildPartialMdl: upToDispatch(ioBuildPartialMdl),
    MmInitializeMdl: documentedUpTo(
      DISPATCH_LEVEL,
      atAnyIrql((t, mdl: number, address: number, length: bigint) =>
        initializeMdl(t, mdl, { address, end: address + Number(length) }),
      ),
    ),
    MmPrepareMdlForReuse: upToDispatch((t, mdl: number) => {
      t.check(mdl, MDL.bytes);
      if (flagsOf(t, mdl) & MDL_PARTIAL_HAS_BEEN_MAPPED) endSystemMapping(t, mdl);
    }),
    MmBuildMdlForNonPagedPool: upToDispatch(mmBuildMdlForNonPagedPool),
    MmProbeAndLockPages: upToDispatch((t, mdl: number, mode: number, operation: number) =>
      mmProbeAndLockPages(t, mdl, mode, operation, false),
    ),
    MmUnlockPages: upToDispatch((t, mdl: number) => mmUnlockPages(t, mdl)),
    MmAdvanceMdl: upToDispatch(mmAdvanceMdl),
    MmMapLockedPages: upToDispatch((t, mdl: number, mode: number) =>
      mapLockedPages(t, mdl, mode, false),
    ),
    MmMapLockedPagesSpecifyCache: upToDispatch(
      (
        t,
        mdl: number,
        mode: number,
        _cache: number,
        _at: number,
        bugCheck: number,
        priority: number,
      ) => mapLockedPages(t, mdl, mode, bugCheck === 0, priority),
    ),
    MmUnmapLockedPages: upToDispatch(mmUnmapLockedPages),
    MmGetSystemAddressForMdl: upToDispatch((t, mdl: number) => systemAddressOf(t, mdl, false)),
    MmGetSystemAddressForMdlSafe: upToDispatch((t, mdl: number, priority: number) =>
      systemAddressOf(t, mdl, true, priority),
    ),
    KeFlushIoBuffers: upToDispatch(keFlushIoBuffers),
    ProbeForRead: upToApc(probe(false)),
    ProbeForWrite: upToApc(probe(true)),
  },
  rules: {
    ...USER_BUFFER_RULES,
    [UNMAPPED.rule]: "Pages from MmAllocatePagesForMdl are touched after their mapping has ended.",
    "bad-mdl":
      "An MDL is in the wrong state for a call, such as a second lock, unlock or unmapping.",
    "mdl-without-pages":
      "An MDL that is neither locked nor built, or whose source is unlocked, is mapped or divided.",
    "user-address-out-of-context":
      "An application's address of locked pages is used above APC_LEVEL, or outside its threads.",
    "mdl-of-pageable-memory": "MmBuildMdlForNonPagedPool is given pageable memory or a stack.",
    "mdl-freed-while-locked": "IoFreeMdl comes before MmUnlockPages.",
    "freed-while-locked": "Memory is freed, or its function returns, before MmUnlockPages.",
  },
  leaks: [MDL_BLOCK],
};
