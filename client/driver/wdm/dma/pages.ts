// Physical pages that a driver allocates for itself, and physical addresses.
import {
  MDL,
  MDL_MAPPED_TO_SYSTEM_VA,
  MDL_PAGES_LOCKED,
  MM_ALLOCATE_REQUIRE_CONTIGUOUS_CHUNKS,
  MM_DONT_ZERO_ALLOCATION,
  MmNonCached,
  PAGE_NOCACHE,
} from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import type { WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atAnyIrql, type Family, upToApc, upToDispatch, type WdmFunction } from "../family.js";
import { setAll } from "../fields.js";
import { POOL_BLOCK } from "../io/pool.js";
import { withCaching } from "./alignment.js";
import { allocatePlaced, backedBy, endViews } from "./backing.js";
import { changeFlags, describedBy, fillPageArray, initializeMdl, mdlBytes } from "./mdl.js";
import { machineAddressOf, PAGES } from "./records.js";
import { physicalAddressOfRegister } from "./register-mappings.js";

const CONTIGUOUS = "contiguous memory";
const NONCACHED = "noncached memory";

function wholePages(bytes: bigint): number {
  return Math.ceil(Number(bytes) / PAGE_SIZE) * PAGE_SIZE;
}

async function allocatePages(
  t: WdmThread,
  minimumAddress: bigint,
  maximumAddress: bigint,
  _skip: bigint,
  bytes: bigint,
  _cache = 0,
  flags = 0,
): Promise<number> {
  if (await allocationFails(t, "pages")) return 0;
  const length = wholePages(bytes);
  const address = await allocatePlaced(t, length, PAGES, {
    minimumAddress,
    maximumAddress,
    contiguous: (flags & MM_ALLOCATE_REQUIRE_CONTIGUOUS_CHUNKS) !== 0,
    zero: !(flags & MM_DONT_ZERO_ALLOCATION),
  });
  if (address === 0) return 0;
  const range = { address, end: address + Number(bytes) };
  // The driver frees this MDL with ExFreePool.
  const mdl = t.allocate(mdlBytes(range), { kind: POOL_BLOCK });
  initializeMdl(t, mdl, range);
  setAll(t, mdl, MDL, { MdlFlags: MDL_PAGES_LOCKED, Process: 0, MappedSystemVa: 0 });
  fillPageArray(t, mdl);
  return mdl;
}

/** Frees a block at once with its buffer, which the machine refuses while it is mapped. */
async function freePlaced(t: WdmThread, address: number, kind: string): Promise<void> {
  if (t.blockAt(address)?.kind === kind) await endViews(t, address, () => true);
  t.free(address, kind);
}

async function mmFreePagesFromMdl(t: WdmThread, mdl: number): Promise<void> {
  const { address } = describedBy(t, mdl);
  t.unwatch(mdl + MDL.bytes);
  changeFlags(t, mdl, 0, MDL_PAGES_LOCKED | MDL_MAPPED_TO_SYSTEM_VA);
  await freePlaced(t, t.blockAt(address)?.address ?? address, PAGES);
}

async function allocateContiguous(
  t: WdmThread,
  bytes: bigint,
  minimumAddress: bigint,
  maximumAddress: bigint,
  boundary: bigint,
): Promise<number> {
  if (await allocationFails(t, CONTIGUOUS)) return 0;
  const placement = { minimumAddress, maximumAddress, boundary, contiguous: true };
  return allocatePlaced(t, Number(bytes), CONTIGUOUS, placement);
}

/** 0 where there is no memory. */
async function mmGetPhysicalAddress(t: WdmThread, address: number): Promise<bigint> {
  const block = t.blockAt(address);
  if (!block) return 0n;
  const register = physicalAddressOfRegister(block, address);
  if (register !== undefined) return register;
  const backing = await backedBy(t, { address, end: address + 1 });
  const virtualAddress = machineAddressOf(t, backing, address);
  return (await t.k.getPhysicalAddress({ virtualAddress })).physicalAddress;
}

/** The fifth parameter is a MEMORY_CACHING_TYPE or a page protection, as `isUncached` knows. */
const contiguousWithin = (isUncached: (caching: number) => boolean): WdmFunction =>
  upToDispatch(
    async (t, bytes: bigint, low: bigint, high: bigint, boundary: bigint, caching: number) =>
      withCaching(t, await allocateContiguous(t, bytes, low, high, boundary), isUncached(caching)),
  );
const contiguousOfType = contiguousWithin((type) => type === MmNonCached);
const freeContiguous = upToDispatch((t, address: number) => freePlaced(t, address, CONTIGUOUS));

export const PHYSICAL_PAGES: Family = {
  title: "Physical pages",
  functions: {
    MmAllocatePagesForMdl: upToDispatch(allocatePages),
    MmAllocatePagesForMdlEx: upToDispatch(allocatePages),
    MmAllocateNodePagesForMdlEx: upToDispatch(
      (
        t,
        low: bigint,
        high: bigint,
        skip: bigint,
        bytes: bigint,
        cache: number,
        _node: number,
        flags: number,
      ) => allocatePages(t, low, high, skip, bytes, cache, flags),
    ),
    MmFreePagesFromMdl: upToDispatch(mmFreePagesFromMdl),
    MmAllocateContiguousMemory: upToDispatch((t, bytes: bigint, highest: bigint) =>
      allocateContiguous(t, bytes, 0n, highest, 0n),
    ),
    MmAllocateContiguousMemorySpecifyCache: contiguousOfType,
    MmAllocateContiguousMemorySpecifyCacheNode: contiguousOfType,
    MmAllocateContiguousNodeMemory: contiguousWithin((protect) => (protect & PAGE_NOCACHE) !== 0),
    MmFreeContiguousMemory: freeContiguous,
    MmFreeContiguousMemorySpecifyCache: freeContiguous,
    MmAllocateNonCachedMemory: upToApc(async (t, bytes: bigint) =>
      (await allocationFails(t, NONCACHED))
        ? 0
        : withCaching(t, t.allocate(Number(bytes), { kind: NONCACHED, pageOffset: 0 }), true),
    ),
    MmFreeNonCachedMemory: upToApc((t, address: number) => t.free(address, NONCACHED)),
    MmGetPhysicalAddress: atAnyIrql(mmGetPhysicalAddress),
    MmIsAddressValid: upToDispatch((t, address: number) => t.blockAt(address) !== undefined),
  },
  leaks: [PAGES, CONTIGUOUS, NONCACHED],
};
