// What the I/O and PnP managers need of memory and hardware.
import {
  APC_LEVEL,
  IoReadAccess,
  IoWriteAccess,
  KernelMode,
  MDL_PAGES_LOCKED,
} from "../../../../gen/wdm/layouts.js";
import type { Guard } from "../../runtime/index.js";
import { type Context, isApplication, type WdmThread } from "../context.js";
import { get } from "../fields.js";
import { endViews, isLocked, isMapped } from "./backing.js";
import { chainOf, createMdl, flagsOf } from "./mdl.js";
import { ioFreeMdl, mmProbeAndLockPages, mmUnlockPages } from "./mdl-functions.js";
import { USER_BUFFER, VIEW, viewsOf } from "./records.js";

export { fillBusInterface } from "./bus-interface.js";
export { lowerPowerFor, raisePowerFor } from "./device-power.js";
export { fillMsiXInterface, GUID_MSIX_TABLE_CONFIG_INTERFACE } from "./msi-x-table.js";
export { createResourceLists, freeResourceLists } from "./resource-lists.js";

/** An application's memory is pageable, and is in the address space of its own threads only. */
function lacksUserAddresses(t: WdmThread): boolean {
  return t.context.irql > APC_LEVEL || !isApplication(t);
}

const NOT_LOCKED: Guard<Context> = {
  rule: "user-buffer-not-locked",
  message:
    "It is an application's memory. Unless an MDL has it locked, only the thread that made the request may touch it, up to APC_LEVEL.",
  when: (t, { address }) => lacksUserAddresses(t) && !isLocked(t, address),
};

/** A system address equals the application's here. While there is none, the driver has the other. */
const NOT_MAPPED: Guard<Context> = {
  rule: "user-address-out-of-context",
  message:
    "Its pages are locked, but no MDL maps them. The application's address is good only in its own thread, up to APC_LEVEL. Use MmGetSystemAddressForMdlSafe, and keep that mapping.",
  when: (t, { address }) => lacksUserAddresses(t) && !isMapped(t, address),
};

const RETURNED: Guard<Context> = {
  rule: "irp-used-after-completion",
  message: "It is the buffer of a request that has been completed, and no MDL has it locked.",
  when: (t, { address }) => !isLocked(t, address),
};

/** An application's buffer that holds `data`, which is not empty. Returns its address. */
export function createUserBuffer(t: WdmThread, data: Uint8Array): number {
  const address = t.allocate(data.length, { kind: USER_BUFFER });
  t.setBytes(address, data);
  t.guard(address, data.length, NOT_LOCKED);
  t.guard(address, data.length, NOT_MAPPED);
  return address;
}

/**
 * What the application finds in its buffer, with all that the device has written. Frees the buffer,
 * unless the driver keeps it locked, as it may to share a ring with the application.
 */
export async function takeUserBuffer(
  t: WdmThread,
  address: number,
  length: number,
): Promise<Uint8Array> {
  await endViews(t, address, (view) => !get(t, view, VIEW.locked) && !get(t, view, VIEW.mapped));
  const data = t.bytes(address, length);
  if (viewsOf(t, t.attached(address)).some((view) => get(t, view, VIEW.locked)))
    t.guard(address, length, RETURNED);
  else t.free(address, USER_BUFFER);
  return data;
}

/**
 * Describes and locks a buffer for direct I/O, and gives its MDL. The machine hears of it only if a
 * device does. `releaseIrpMdls` finds a mapping that outlives the request.
 */
export function lockForDirectIo(
  t: WdmThread,
  address: number,
  length: number,
  writable: boolean,
): number {
  const mdl = createMdl(t, { address, end: address + length });
  // The buffer of an IRP that the driver builds is the kernel's memory, which UserMode would refuse.
  mmProbeAndLockPages(t, mdl, KernelMode, writable ? IoWriteAccess : IoReadAccess);
  return mdl;
}

/** Unlocks and frees the chain of MDLs of an IRP that has been completed. */
export async function releaseIrpMdls(t: WdmThread, head: number): Promise<void> {
  for (const { mdl } of head === 0 ? [] : chainOf(t, head)) {
    if (flagsOf(t, mdl) & MDL_PAGES_LOCKED) await mmUnlockPages(t, mdl, true);
    await ioFreeMdl(t, mdl);
  }
}

/** Takes an application's request's memory from the driver: its chain of MDLs and its system buffer. */
export async function returnBuffers(
  t: WdmThread,
  head: number,
  systemBuffer: number,
): Promise<void> {
  // The system address of an MDL ends with its lock, though here it is the buffer's own address.
  for (const { address } of head === 0 ? [] : chainOf(t, head)) {
    const block = t.blockAt(address);
    if (block?.kind === USER_BUFFER) t.guard(block.address, block.size, RETURNED);
  }
  await releaseIrpMdls(t, head);
  if (systemBuffer !== 0) await endViews(t, systemBuffer, () => true, true);
}
