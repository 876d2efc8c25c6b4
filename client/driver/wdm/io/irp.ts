// An IRP, and what the kernel knows of it besides. Irp->ThreadListEntry, which is no driver's to
// touch, points to that private state.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Guard } from "../../runtime/index.js";
import type { Context, WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import { allocatePrivate, privateLayout } from "../records.js";

const { IRP, IO_STACK_LOCATION } = nt;

/** Who made an IRP, which decides what happens when its completion reaches the top. */
export enum Origin {
  /** An application or a manager, whose thread waits for it. */
  SYSTEM,
  /** IoAllocateIrp and the like. Its completion routine must take it back. */
  ALLOCATED,
  /** IoBuildSynchronousFsdRequest and the like. The kernel sets its event and frees it. */
  BUILT,
  /** PoRequestPowerIrp. */
  POWER,
}

/** After these comes a pointer for each stack location, to the calls that dispatch.ts follows. */
export const STATE = privateLayout(
  "irp",
  "origin",
  /** The machine's I/O request. A driver's own IRP gets one for each trip. */
  "request",
  /** IoCallDriver has been given it since it got that request. */
  "sent",
  "completed",
  "cancelRoutine",
  /** The buffer that the kernel allocated, whatever the driver does to the IRP's pointer. */
  "systemBuffer",
  /** How much of that may be copied back to the caller. */
  "outputLength",
  /** How many bytes the request may say that it has moved. 0 if it has no buffer. */
  "callersLength",
  /** Of an application's request: its two buffers, and whether the output held only zeros. */
  "userInput",
  "userOutput",
  "blankOutput",
  "isRead",
  /** IoSetCompletionRoutineEx has succeeded, and IoCallDriver has yet to follow. */
  "unsentRoutine",
  "reachedBus",
  /** KMDF has made a request of it, and keeps the rules on locks and cancel routines itself. */
  "byFramework",
  /** For Origin.POWER: a record that begins with the routine to call with the IRP and itself. */
  "callback",
);

export const SYSTEM_BUFFER = "system buffer";

export const COMPLETED: Guard<Context> = {
  rule: "irp-used-after-completion",
  message: "The IRP has been completed, and is no longer the driver's.",
};
export const PASSED_DOWN: Guard<Context> = {
  rule: "irp-used-after-passing-down",
  message: "The IRP has been passed to a lower driver, and is no longer this one's.",
};

export function sizeOfIrp(stackSize: number): number {
  return IRP.bytes + stackSize * IO_STACK_LOCATION.bytes;
}

export function initializeIrp(t: WdmThread, irp: number, stackSize: number, origin: Origin): void {
  const size = sizeOfIrp(stackSize);
  const state = allocatePrivate(t, STATE.bytes + 8 * stackSize);
  setAll(t, state, STATE, { irp, origin });
  t.setBytes(irp, new Uint8Array(size));
  setAll(t, irp, IRP, {
    Type: nt.IO_TYPE_IRP,
    Size: size,
    StackCount: stackSize,
    CurrentLocation: stackSize + 1,
  });
  set(t, irp, IRP.ThreadListEntry.Flink, state);
  set(t, irp, IRP.Tail.Overlay.CurrentStackLocation, irp + size);
  t.watch(irp + IRP.Cancel.offset, 1, CANCEL_FLAG);
  t.watch(irp + IRP.CancelRoutine.offset, 8, CANCEL_ROUTINE);
}

/** Irp->Cancel is the machine's, so that a canceller in another process can set it. */
const CANCEL_FLAG = {
  async read(t: WdmThread, address: number): Promise<Uint8Array> {
    const cancelled = await isCancelled(t, address - IRP.Cancel.offset);
    // Other threads may have run, and one of them may have completed the IRP.
    t.check(address, 1);
    return Uint8Array.of(Number(cancelled));
  },
};

/** The machine would never hear of a routine that is stored, so it would never be called. */
const CANCEL_ROUTINE = {
  write(t: WdmThread, address: number, bytes: Uint8Array): void {
    if (Buffer.compare(t.bytes(address, bytes.length), bytes) === 0) return;
    t.fail("cancel-routine-stored", "Irp->CancelRoutine must be changed with IoSetCancelRoutine.");
  },
};

export async function isCancelled(t: WdmThread, irp: number): Promise<boolean> {
  if (get(t, irp, IRP.Cancel)) return true;
  const ioRequest = requestOf(t, irp);
  return ioRequest !== 0n && (await t.k.getIoRequest({ ioRequest })).cancelRequested;
}

export function stateOf(t: WdmThread, irp: number): number {
  const state = get(t, irp, IRP.ThreadListEntry.Flink);
  const valid = get(t, irp, IRP.Type) === nt.IO_TYPE_IRP && t.blockAt(state)?.address === state;
  if (valid && get(t, state, STATE.irp) === irp) return state;
  return t.fail("invalid-parameter", "The argument is not an IRP, or the IRP was overwritten.");
}

/** The same, for a call that needs the IRP to be the driver's. */
export function ownedStateOf(t: WdmThread, irp: number): number {
  t.check(irp, 2);
  return stateOf(t, irp);
}

/** IoSetCompletionRoutineEx keeps memory, and the driver loaded, until the routine has run. */
export function requireNoUnsentRoutine(t: WdmThread, state: number): void {
  if (!get(t, state, STATE.unsentRoutine)) return;
  t.fail(
    "completion-routine-not-sent",
    "IoSetCompletionRoutineEx has succeeded for the IRP, and no IoCallDriver has followed. That leaks, and the driver can no longer unload.",
  );
}

export function requestOf(t: WdmThread, irp: number): bigint {
  return get64(t, stateOf(t, irp), STATE.request);
}

/** Whether it is the driver's own, and has either not left its maker or come back. */
export function lacksRequest(t: WdmThread, state: number): boolean {
  if (get64(t, state, STATE.request) === 0n) return true;
  return get(t, state, STATE.completed) !== 0 && get(t, state, STATE.origin) !== Origin.SYSTEM;
}

/** Gives such an IRP an I/O request for its next trip. */
export async function beginRequest(
  t: WdmThread,
  state: number,
  name = "an unsent IRP",
): Promise<void> {
  const { ioRequest } = await t.k.createIoRequest({ name });
  setAll(t, state, STATE, { request: ioRequest, sent: 0, completed: 0 });
}

/** A machine that outlives the schedule must not fill up with finished requests. */
export async function freeRequest(t: WdmThread, handle: bigint): Promise<void> {
  if (handle !== 0n && !t.host.exploring) await t.k.freeKernelObject({ handle });
}

export function currentLocation(t: WdmThread, irp: number): number {
  return get(t, irp, IRP.Tail.Overlay.CurrentStackLocation);
}

export function nextLocation(t: WdmThread, irp: number): number {
  return currentLocation(t, irp) - IO_STACK_LOCATION.bytes;
}

/** Makes the location with that number, from 1 at the bottom, the current one. */
export function moveTo(t: WdmThread, irp: number, number: number): void {
  set(t, irp, IRP.CurrentLocation, number);
  set(t, irp, IRP.Tail.Overlay.CurrentStackLocation, irp + sizeOfIrp(number - 1));
}

/** Whether some driver has the IRP, so that it has a current location. */
export function isSent(t: WdmThread, irp: number): boolean {
  return get(t, irp, IRP.CurrentLocation) <= get(t, irp, IRP.StackCount);
}

/** Where the list begins of the dispatch calls that have been given a stack location. */
export function callsAt(state: number, number: number): number {
  return state + STATE.bytes + 8 * (number - 1);
}

/** Whether a dispatch routine has had it since it was last with its maker, who may keep a location. */
export function isWithLowerDriver(t: WdmThread, irp: number, state: number): boolean {
  const count = get(t, irp, IRP.StackCount);
  for (let number = 1; number <= count; number++)
    if (t.pointer(callsAt(state, number))) return true;
  return false;
}

export function forbid(t: WdmThread, irp: number, guard: Guard<Context>): void {
  t.guard(irp, sizeOfIrp(get(t, irp, IRP.StackCount)), guard);
}

export function markPending(t: WdmThread, irp: number): void {
  const location = currentLocation(t, irp);
  const control = get(t, location, IO_STACK_LOCATION.Control);
  set(t, location, IO_STACK_LOCATION.Control, control | nt.SL_PENDING_RETURNED);
}

const namesOf = (pattern: RegExp): Map<unknown, string> =>
  new Map(
    Object.entries(nt).flatMap(([name, value]) => (pattern.test(name) ? [[value, name]] : [])),
  );
const MAJOR_NAMES = namesOf(/^IRP_MJ_(?!SCSI|PNP_POWER|MAXIMUM)/);
const PNP_NAMES = namesOf(/^IRP_MN_(.*(DEVICE|RESOURCE|CONFIG|REMOVAL).*|QUERY_(INTERF|CAPAB).*)$/);
const POWER_NAMES = namesOf(/^IRP_MN_(.*POWER.*|WAIT_WAKE)$/);

/** Such as IRP_MJ_READ or IRP_MN_START_DEVICE. */
export function nameOfLocation(t: WdmThread, location: number): string {
  const major = get(t, location, IO_STACK_LOCATION.MajorFunction);
  const minors = { [nt.IRP_MJ_PNP]: PNP_NAMES, [nt.IRP_MJ_POWER]: POWER_NAMES }[major];
  const minor = minors?.get(get(t, location, IO_STACK_LOCATION.MinorFunction));
  return minor ?? MAJOR_NAMES.get(major) ?? `major function ${major}`;
}
