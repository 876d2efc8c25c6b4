// Mapping an MDL's pages, in system space or for UserMode. The driver's memory is one address space,
// so a mapping has the address of the memory that the MDL describes.

import {
  APC_LEVEL,
  KernelMode,
  MDL,
  MDL_MAPPED_TO_SYSTEM_VA,
  MDL_PARTIAL,
  MDL_PARTIAL_HAS_BEEN_MAPPED,
  MDL_SOURCE_IS_NONPAGED_POOL,
  MdlMappingNoWrite,
  STATUS_INSUFFICIENT_RESOURCES,
} from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import type { Guard } from "../../runtime/index.js";
import { type Context, isApplication, type WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { get, set } from "../fields.js";
import { defineTable } from "../records.js";
import { requireIrqlAtMost } from "../sync/irql.js";
import { isMapped, noteMapping } from "./backing.js";
import { changeFlags, describedBy, flagsOf, hasPages } from "./mdl.js";
import { RAM_MAPPINGS } from "./ram-mappings.js";
import { PAGES } from "./records.js";

export const HAS_ADDRESS = MDL_MAPPED_TO_SYSTEM_VA | MDL_SOURCE_IS_NONPAGED_POOL;

/**
 * The mappings for UserMode, which no field of an MDL shows. `unknown` is what remains of an MDL
 * that had both kinds, after an MmUnmapLockedPages that may have meant either.
 */
const USER_MAPPINGS = defineTable<{
  mdl: number;
  address: number;
  owner: "application" | "system" | "unknown";
}>();

export const UNMAPPED: Guard<Context> = {
  rule: "mapping-used-after-unmap",
  message: "MmUnmapLockedPages has ended its mapping, so this is a page fault.",
  when(t, { address }) {
    if (isMapped(t, address)) return false;
    const others = [...USER_MAPPINGS.rows(t), ...RAM_MAPPINGS.rows(t)];
    return !others.some((row) => t.attached(row.address) === t.attached(address));
  },
};

export function requirePages(t: WdmThread, mdl: number): number {
  t.check(mdl, MDL.bytes);
  const flags = flagsOf(t, mdl);
  if (hasPages(t, mdl)) return flags;
  return t.fail(
    "mdl-without-pages",
    flags & MDL_PARTIAL
      ? "This partial MDL has lost its pages, because its source has been unlocked."
      : "This MDL has no pages. Call MmProbeAndLockPages or MmBuildMdlForNonPagedPool first.",
  );
}

export async function mapLockedPages(
  t: WdmThread,
  mdl: number,
  mode: number,
  mayFail: boolean,
  priority = 0,
): Promise<number> {
  const flags = requirePages(t, mdl);
  const forUser = (mode & 0xff) !== 0;
  if (forUser) requireIrqlAtMost(t, APC_LEVEL, "A mapping for UserMode");
  if (!forUser && flags & HAS_ADDRESS)
    t.fail("bad-mdl", "This MDL has a system address already. Use MmGetSystemAddressForMdlSafe.");
  if ((mayFail || forUser) && (await allocationFails(t, "mapping")))
    return forUser ? t.raise(STATUS_INSUFFICIENT_RESOURCES) : 0;
  const range = describedBy(t, mdl);
  const { address } = range;
  if (forUser) {
    USER_MAPPINGS.add(t, { mdl, address, owner: isApplication(t) ? "application" : "system" });
    return address;
  }
  noteMapping(t, mdl, range, { mapped: true, noWrite: (priority & MdlMappingNoWrite) !== 0 });
  set(t, mdl, MDL.MappedSystemVa, address);
  changeFlags(
    t,
    mdl,
    MDL_MAPPED_TO_SYSTEM_VA | (flags & MDL_PARTIAL ? MDL_PARTIAL_HAS_BEEN_MAPPED : 0),
  );
  return address;
}

export function systemAddressOf(
  t: WdmThread,
  mdl: number,
  mayFail = true,
  priority = 0,
): number | Promise<number> {
  if (requirePages(t, mdl) & HAS_ADDRESS) return get(t, mdl, MDL.MappedSystemVa);
  return mapLockedPages(t, mdl, KernelMode, mayFail, priority);
}

export function mmUnmapLockedPages(t: WdmThread, address: number, mdl: number): void {
  const pageOf = (at: number): number => Math.floor(at / PAGE_SIZE);
  if (pageOf(address) !== pageOf(describedBy(t, mdl).address))
    t.fail("bad-mdl", "This address is no mapping of this MDL.");
  if (!(flagsOf(t, mdl) & MDL_PARTIAL)) requirePages(t, mdl);
  const inSystem = (flagsOf(t, mdl) & MDL_MAPPED_TO_SYSTEM_VA) !== 0;
  const user = USER_MAPPINGS.rows(t).find((row) => row.mdl === mdl);
  if (!user && !inSystem)
    t.fail("bad-mdl", "This MDL has no mapping to end: none was made, or it has ended already.");
  const inProcess = user?.owner !== "application" || isApplication(t);
  if (!user || (inSystem && (!inProcess || t.context.irql > APC_LEVEL))) {
    endSystemMapping(t, mdl);
    return;
  }
  if (user.owner !== "unknown") requireIrqlAtMost(t, APC_LEVEL, "Ending a mapping for UserMode");
  if (!inProcess) {
    t.fail(
      "user-address-out-of-context",
      "This mapping is in the application's process, and MmUnmapLockedPages acts on the current one. Call it from the application's thread, as in IRP_MJ_CLEANUP.",
    );
  }
  let found = 0;
  USER_MAPPINGS.remove(t, (row) => row.mdl === mdl && found++ === 0);
  if (inSystem) {
    USER_MAPPINGS.add(t, { ...user, owner: "unknown" });
    changeFlags(t, mdl, 0, MDL_MAPPED_TO_SYSTEM_VA | MDL_PARTIAL_HAS_BEEN_MAPPED);
  }
}

export function endSystemMapping(t: WdmThread, mdl: number): void {
  changeFlags(t, mdl, 0, MDL_MAPPED_TO_SYSTEM_VA | MDL_PARTIAL_HAS_BEEN_MAPPED);
  const range = describedBy(t, mdl);
  noteMapping(t, mdl, range, { mapped: false, noWrite: false });
  const block = t.blockAt(range.address);
  if (block?.kind === PAGES) t.guard(block.address, block.size, UNMAPPED);
}
