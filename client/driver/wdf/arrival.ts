// How an IRP becomes a request, which queue that goes to, and how it hears of a cancel.
//
// KMDF sets and clears an IRP's cancel routine at each move. Here one routine stays for the whole
// life of the request, and acts on where it finds it. The driver can tell no difference, and a move
// costs one scheduling point rather than three.

import * as nt from "../../../gen/wdm/layouts.js";
import type { Routine } from "../../thread.js";
import type { Driver, WdmThread } from "../wdm/context.js";
import { allocationFails, enterRoutine, switchPoint } from "../wdm/enter.js";
import { get, set } from "../wdm/fields.js";
import { releaseCancelLock } from "../wdm/io/cancel.js";
import { markPending, requestOf, STATE, stateOf } from "../wdm/io/irp.js";
import { type Attributes, readAttributes } from "./attributes.js";
import { settingsOf } from "./device-init.js";
import { canHandle, completeCancelled, completeRequest, dispatch } from "./dispatch.js";
import { typeOf } from "./handles.js";
import { newObject } from "./objects.js";
import { cancel, joinQueue, QUEUE, type Queue } from "./queue.js";
import { type Device, majorOf, REQUEST, type Request } from "./types.js";

/** Marks the IRP pending. Undefined if there is no memory for a request. */
export async function createRequest(
  t: WdmThread,
  device: Device,
  irp: number,
): Promise<Request | undefined> {
  if (await allocationFails(t, "a WDFREQUEST")) return undefined;
  const request = newRequest(t, device);
  await attach(t, request, irp);
  return request;
}

export function newRequest(t: WdmThread, device: Device): Request {
  // They were valid when the driver gave them.
  const attributes = readAttributes(t, settingsOf(t, device).requestAttributes, {}) as Attributes;
  const request = newObject(t, REQUEST, 0, attributes);
  return Object.assign(request, { device: device.address, undeletable: 1 });
}

/** Gives a request its IRP, and marks that pending. */
export function attach(t: WdmThread, request: Request, irp: number): Promise<void> {
  request.irp = irp;
  set(t, stateOf(t, irp), STATE.byFramework, 1);
  markPending(t, irp);
  return listenForCancel(t, request);
}

/** Gives the IRP the request's cancel routine, when it arrives and when it comes back from a target. */
export async function listenForCancel(t: WdmThread, request: Request): Promise<void> {
  const { irp } = request;
  if (majorOf(t, request) === nt.IRP_MJ_CREATE) {
    // Nobody has a handle yet with which to cancel it.
    await switchPoint(t, "open the device");
    return;
  }
  const { cancelRequested } = await t.k.setCancelRoutine({
    ioRequest: requestOf(t, irp),
    cancelRoutine: cancelRoutineOf(t.context.driver, request.address, irp),
    releasesCancelLock: true,
    byFramework: true,
  });
  if (cancelRequested || get(t, irp, nt.IRP.Cancel)) request.cancelled = 1;
}

function cancelRoutineOf(
  driver: Driver,
  handle: number,
  irp: number,
): Routine<{ cancelIrql: number }> {
  const entry = { routine: "cancel routine", irql: nt.DISPATCH_LEVEL };
  return (k, { cancelIrql }) =>
    enterRoutine(driver, k, entry, async (t) => {
      const request = REQUEST.at(t, handle);
      // A reserved request may have another IRP by now.
      const live = typeOf(t, handle) !== undefined && !request.completed && request.irp === irp;
      if (live) request.cancelled = 1;
      const queue = live && request.queue ? QUEUE.at(t, request.queue) : undefined;
      const taken = queue ? cancel(queue, request) : [];
      // Others run here, so they can find the request cancelled and its callback not yet called.
      await releaseCancelLock(t, cancelIrql);
      await completeCancelled(t, taken);
      if (typeOf(t, handle)) await REQUEST.behaviour.cancelled?.(t, request);
      if (queue) await dispatch(t, queue, true);
    });
}

/** The default queue takes no IRP_MJ_CREATE. */
export function queueFor(t: WdmThread, device: Device, major: number): Queue | undefined {
  const fallback = major === nt.IRP_MJ_CREATE ? 0 : device.defaultQueue;
  const handle = t.pointer(device.routes + 8 * major) || fallback;
  return handle && canHandle(QUEUE.at(t, handle), major) ? QUEUE.at(t, handle) : undefined;
}

/** Puts a request in a queue that accepts it, and dispatches. */
export async function enqueue(
  t: WdmThread,
  queue: Queue,
  request: Request,
  head = false,
): Promise<void> {
  await completeCancelled(t, joinQueue(t, queue, request, head));
  await dispatch(t, queue);
}

/** The same for a new request, which fails if the queue accepts none. */
export function admit(t: WdmThread, queue: Queue, request: Request): Promise<void> {
  if (queue.accepts) return enqueue(t, queue, request);
  return completeRequest(t, request, nt.STATUS_INVALID_DEVICE_STATE);
}
