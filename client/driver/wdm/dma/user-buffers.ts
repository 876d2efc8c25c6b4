// An application's buffers, and the rules on touching them. A system address equals the application's
// here, so while no MDL maps some bytes, the driver is taken to use the application's address.
import { APC_LEVEL } from "../../../../gen/wdm/layouts.js";
import type { Guard } from "../../runtime/index.js";
import { type Context, isApplication, type WdmThread } from "../context.js";
import { get } from "../fields.js";
import { endViews, isLocked, isMapped, viewsAt } from "./backing.js";
import { USER_BUFFER, VIEW, viewsOf } from "./records.js";

export const BAD_BUFFER = "kernel buffer";

/** An application's memory is pageable, and is in the address space of its own threads only. */
export function lacksUserAddresses(t: WdmThread): boolean {
  return t.context.irql > APC_LEVEL || !isApplication(t);
}

/** The I/O manager catches the exceptions of its own accesses. */
function isOutsideTry(t: WdmThread): boolean {
  return t.location !== undefined && !t.mayBeInTry();
}

const NOT_LOCKED: Guard<Context> = {
  rule: "user-buffer-not-locked",
  message:
    "It is an application's memory. Unless an MDL has it locked, only the thread that made the request may touch it, up to APC_LEVEL.",
  when: (t, { address }) => lacksUserAddresses(t) && !isLocked(t, address),
};

const NOT_MAPPED: Guard<Context> = {
  rule: "user-address-out-of-context",
  message:
    "Its pages are locked, but no MDL maps them. The application's address is good only in its own thread, up to APC_LEVEL. Use MmGetSystemAddressForMdlSafe, and keep that mapping.",
  when: (t, { address }) => lacksUserAddresses(t) && !isMapped(t, address),
};

const NOT_PROBED: Guard<Context> = {
  rule: "user-buffer-not-probed",
  message:
    "With METHOD_NEITHER an application can pass any address, also one of the kernel's. Call ProbeForRead or ProbeForWrite first, or MmProbeAndLockPages for UserMode.",
};

const NOT_IN_TRY: Guard<Context> = {
  rule: "user-buffer-outside-try",
  message:
    "No MDL maps it, or none does any longer, and an application can free its memory at any moment. Use its address only inside __try with an __except.",
  when: (t, { address }) => isOutsideTry(t) && !isMapped(t, address),
};

const READ_ONLY: Guard<Context> = {
  rule: "user-pages-read-only",
  message:
    "Its pages are locked only for reading, as those of a write and of METHOD_IN_DIRECT are, or mapped with MdlMappingNoWrite.",
  when(t, { address, kind }) {
    // Inside a __try, it may be the application's own address.
    if (kind === "read" || (!lacksUserAddresses(t) && !isOutsideTry(t))) return false;
    const mapsWritable = (view: number): boolean =>
      get(t, view, VIEW.mapped) !== 0 && !get(t, view, VIEW.noWrite);
    return !isLockedForWriting(t, address) || !viewsAt(t, address).some(mapsWritable);
  },
};

const RETURNED: Guard<Context> = {
  rule: "irp-used-after-completion",
  message: "It is the buffer of a request that has been completed, and no MDL has it locked.",
  when: (t, { address }) => !isLocked(t, address),
};

export const USER_BUFFER_RULES = {
  [NOT_PROBED.rule]: "A buffer of a METHOD_NEITHER request is used before it is probed.",
  [NOT_IN_TRY.rule]:
    "An application's address is probed, locked or used with no `__except` around.",
  [READ_ONLY.rule]:
    "The driver or its device writes to an application's pages that are locked or mapped for reading.",
};

function isLockedForWriting(t: WdmThread, address: number): boolean {
  return viewsAt(t, address).some(
    (view) => get(t, view, VIEW.locked) && get(t, view, VIEW.writable),
  );
}

/** A device is about to be given these locked bytes to write. */
export function requireWritablePages(t: WdmThread, address: number): void {
  if (t.blockAt(address)?.kind !== USER_BUFFER || isLockedForWriting(t, address)) return;
  t.fail(
    READ_ONLY.rule,
    "This transfer is from the device, and the application's pages are locked only for reading, as those of a write and of METHOD_IN_DIRECT are.",
  );
}

/** An application's address has been found to be one. */
export function noteProbe(t: WdmThread, address: number): void {
  const block = t.blockAt(address);
  if (block?.kind === USER_BUFFER) t.unguard(block.address, NOT_PROBED.rule);
}

/** For ProbeForRead and ProbeForWrite, which raise an exception for a bad address. */
export function requireTry(t: WdmThread, address: number): void {
  if (t.blockAt(address)?.kind === USER_BUFFER && isOutsideTry(t)) {
    t.fail(
      NOT_IN_TRY.rule,
      "A probe raises an exception if the application has passed a bad address, and no __except would take it.",
    );
  }
}

/** Memory of the kernel's, whose address an application passes as if it were its own. */
export function createBadBuffer(t: WdmThread, length: number): number {
  const address = t.allocate(length, { kind: BAD_BUFFER });
  t.guard(address, length, NOT_PROBED);
  return address;
}

export interface UserBufferOptions {
  /** Where in a page it starts. */
  readonly pageOffset?: number | undefined;
  /** The I/O manager has checked its address. */
  readonly probed: boolean;
}

/** An application's buffer that holds `data`, which is not empty. Returns its address. */
export function createUserBuffer(
  t: WdmThread,
  data: Uint8Array,
  { pageOffset, probed }: UserBufferOptions,
): number {
  const placement = pageOffset === undefined ? {} : { pageOffset };
  const address = t.allocate(data.length, { kind: USER_BUFFER, ...placement });
  t.setBytes(address, data);
  for (const guard of [
    NOT_LOCKED,
    NOT_MAPPED,
    ...(probed ? [] : [NOT_PROBED]),
    NOT_IN_TRY,
    READ_ONLY,
  ])
    t.guard(address, data.length, guard);
  return address;
}

/** Its request has been completed. That says more about a later access than the other rules do. */
export function returnUserBuffer(t: WdmThread, address: number, length: number): void {
  for (const { rule } of [NOT_IN_TRY, READ_ONLY]) t.unguard(address, rule);
  for (const guard of [RETURNED, NOT_IN_TRY, READ_ONLY]) t.guard(address, length, guard);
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
    returnUserBuffer(t, address, length);
  else t.free(address, USER_BUFFER);
  return data;
}
