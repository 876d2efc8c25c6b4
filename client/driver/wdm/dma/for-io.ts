// What the I/O and PnP managers need of memory and hardware.
import { IoReadAccess, IoWriteAccess, MDL_PAGES_LOCKED } from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { get } from "../fields.js";
import { endViews } from "./backing.js";
import { USER_BUFFER } from "./kinds.js";
import { chainOf, createMdl, flagsOf } from "./mdl.js";
import { ioFreeMdl, mmProbeAndLockPages, mmUnlockPages } from "./mdl-functions.js";
import { VIEW } from "./records.js";

export { USER_BUFFER } from "./kinds.js";
export { createResourceLists, fillBusInterface } from "./resources.js";

/** An application's buffer that holds `data`, which is not empty. Returns its address. */
export function createUserBuffer(t: WdmThread, data: Uint8Array): number {
  const address = t.allocate(data.length, { kind: USER_BUFFER });
  t.setBytes(address, data);
  return address;
}

/** What the application finds in its buffer, with all that the device has written. Frees the buffer. */
export async function takeUserBuffer(
  t: WdmThread,
  address: number,
  length: number,
): Promise<Uint8Array> {
  await endViews(t, address, (view) => !get(t, view, VIEW.locked));
  const data = t.bytes(address, length);
  t.free(address, USER_BUFFER);
  return data;
}

/**
 * Describes and locks a buffer for direct I/O. The machine hears of it only if a device does, so
 * there is no handle for it yet. `releaseIrpMdls` finds a mapping that outlives the request.
 */
export function lockForDirectIo(
  t: WdmThread,
  address: number,
  length: number,
  writable: boolean,
): { mdl: number; handle: bigint } {
  const mdl = createMdl(t, { address, end: address + length });
  mmProbeAndLockPages(t, mdl, 1, writable ? IoWriteAccess : IoReadAccess);
  return { mdl, handle: 0n };
}

/** Unlocks and frees the chain of MDLs of an IRP that has been completed. */
export async function releaseIrpMdls(t: WdmThread, head: number): Promise<void> {
  for (const { mdl } of head === 0 ? [] : chainOf(t, head)) {
    if (flagsOf(t, mdl) & MDL_PAGES_LOCKED) await mmUnlockPages(t, mdl);
    await ioFreeMdl(t, mdl);
  }
}
