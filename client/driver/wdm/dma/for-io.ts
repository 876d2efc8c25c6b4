// What the I/O and PnP managers need of memory and hardware.

import {
  IoReadAccess,
  IoWriteAccess,
  KernelMode,
  MDL_PAGES_LOCKED,
} from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { get64 } from "../fields.js";
import { endViews } from "./backing.js";
import { chainOf, createMdl, flagsOf } from "./mdl.js";
import { ioFreeMdl, mmProbeAndLockPages, mmUnlockPages } from "./mdl-functions.js";
import { BACKING, USER_BUFFER } from "./records.js";
import { returnUserBuffer } from "./user-buffers.js";

export { fillBusInterface } from "./bus-interface.js";
export { lowerPowerFor, raisePowerFor } from "./device-power.js";
export { fillMsiXInterface, GUID_MSIX_TABLE_CONFIG_INTERFACE } from "./msi-x-table.js";
export { createResourceLists, freeResourceLists } from "./resource-lists.js";

export { BAD_BUFFER, createBadBuffer, createUserBuffer, takeUserBuffer } from "./user-buffers.js";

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
  mmProbeAndLockPages(t, mdl, KernelMode, writable ? IoWriteAccess : IoReadAccess, true);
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
    if (block?.kind === USER_BUFFER) returnUserBuffer(t, block.address, block.size);
  }
  await releaseIrpMdls(t, head);
  if (systemBuffer !== 0) await endViews(t, systemBuffer, () => true, true);
}

/** Whether a transfer has brought bytes to the block that holds `address`. Undefined if none could have. */
export async function isWrittenByDevice(
  t: WdmThread,
  address: number,
): Promise<boolean | undefined> {
  const backing = t.attached(address);
  const virtualAddress = backing === 0 ? 0n : get64(t, backing, BACKING.machineAddress);
  if (virtualAddress === 0n) return undefined;
  return (await t.k.getMemoryUse({ virtualAddress })).writtenByDevice;
}
