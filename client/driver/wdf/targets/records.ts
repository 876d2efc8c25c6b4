// An I/O target's data, and what a request has once the driver formats or sends it.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { get, setAll } from "../../wdm/fields.js";
import { allocatePrivate } from "../../wdm/records.js";
import { defineRecord, listFrom } from "../../wdm/views.js";
import { type ObjectOf, ObjectType } from "../handles.js";
import type { Request } from "../types.js";
import { calledFunction, type Violation, violate } from "../violations.js";

const { WDF_REQUEST_COMPLETION_PARAMS: PARAMS } = wdf;

/** What a change of a target's state waits for. */
export enum Awaited {
  NOTHING,
  /** The requests that were sent without WDF_REQUEST_SEND_OPTION_IGNORE_TARGET_STATE. */
  SENT,
  ALL,
}

export const TARGET = new ObjectType("WDFIOTARGET", [
  /** A WDF_IO_TARGET_STATE. */
  "ioState",
  /** It is from WdfIoTargetCreate. The other kind is the device below the driver's own. */
  "remote",
  // These are 0 while it is closed.
  "deviceObject",
  "physicalDevice",
  "fileObject",
  "fileHandle",
  "stackSize",
  /** Its device's DO_BUFFERED_IO and DO_DIRECT_IO. */
  "ioFlags",
  /** A list of SENDING, in the order of sending. */
  "sent",
  "awaited",
  /** How often what was awaited has come back, and its completion routine has returned. */
  "drains",
  /** The requests whose completion routines have yet to return. */
  "outstanding",
  // For remote.ts.
  "opening",
  "isOpen",
  /** A copy of its WDF_IO_TARGET_OPEN_PARAMS, and of the name in them. */
  "openParams",
  "name",
  "notification",
]);
export type Target = ObjectOf<typeof TARGET>;

/** Makes a target lead to that device object, or with 0 to nothing. */
export function aim(t: WdmThread, target: Target, deviceObject: number): void {
  const flags = deviceObject && get(t, deviceObject, nt.DEVICE_OBJECT.Flags);
  Object.assign(target, {
    deviceObject,
    stackSize: deviceObject && get(t, deviceObject, nt.DEVICE_OBJECT.StackSize),
    ioFlags: flags & (nt.DO_BUFFERED_IO | nt.DO_DIRECT_IO),
  });
}

const SENDING = defineRecord(
  "request",
  "next",
  "routine",
  "context",
  /** Its WDF_REQUEST_COMPLETION_PARAMS. */
  "params",
  "formatted",

  // For format.ts.
  /** A target has formatted it, and the IRP's own buffers are saved in the next three. */
  "hasFormat",
  "savedSystemBuffer",
  "savedUserBuffer",
  "savedMdl",
  // The WDFMEMORY objects that it references.
  "memory1",
  "memory2",
  "memory3",
  /** The system buffer is kept from one format to the next, so that only the first can fail. */
  "buffer",
  "bufferLength",
  /** How much of that may be copied back to Irp->UserBuffer. */
  "outputLength",
  "mdl",

  // For sending.ts.
  /**
   * Its completion routine is called when this reaches 0. The target has one, a timer that is set
   * has one, and so has each thread that is cancelling it, which keeps the IRP valid for that thread.
   */
  "holds",
  /** It waits in a stopped target. */
  "queued",
  /** It has been given to IoCallDriver. */
  "transmitted",
  /** The target has given up its hold. */
  "returned",
  "ignoresState",
  "cancelled",
  "timedOut",
  "timerSet",
  "timer",
  "dpc",
  /** The RESULT of a synchronous send, or 0. */
  "result",
);
export type Sending = ReturnType<typeof SENDING.at>;

export const RESULT = defineRecord("done", "status", "waiters");

export function sendingOf(t: WdmThread, request: Request): Sending {
  if (request.sending) return SENDING.at(t, request.sending);
  const sending = SENDING.allocate(t);
  Object.assign(sending, { request: request.address, params: allocatePrivate(t, PARAMS.bytes) });
  clearParams(t, sending);
  request.sending = sending.address;
  return sending;
}

export function clearParams(t: WdmThread, { params }: Sending): void {
  t.setBytes(params, new Uint8Array(PARAMS.bytes));
  setAll(t, params, PARAMS, { Size: PARAMS.bytes, Type: wdf.WdfRequestTypeNoFormat });
}

export function sentTo(t: WdmThread, target: Target): Sending[] {
  return listFrom(t, SENDING, target.sent);
}

export const IS_SENT = "request-is-sent";

export function requireNotSent(t: WdmThread, request: Request, parameter?: Violation): void {
  if (!request.sentTo) return;
  const message = `${calledFunction(t)} was given a request that has been sent to an I/O target, and has not come back.`;
  violate(t, IS_SENT, message, { about: [request.address], ...(parameter && { parameter }) });
}
