// A queue's data, and the changes to it that take no machine call. A request is in its queue's list
// from its arrival until it is forwarded or its completion has ended, whoever has it meanwhile.
import type { WdmThread } from "../wdm/context.js";
import { listFrom } from "../wdm/views.js";
import { type ObjectOf, ObjectType } from "./handles.js";
import { activeDescendantsOf, childrenOfType } from "./objects.js";
import { type Device, REQUEST, type Request } from "./types.js";

/** The callbacks of WDF_IO_QUEUE_CONFIG, which a queue keeps under the same names. */
export const HANDLERS = [
  "EvtIoDefault",
  "EvtIoRead",
  "EvtIoWrite",
  "EvtIoDeviceControl",
  "EvtIoInternalDeviceControl",
] as const;
export const NOTIFICATIONS = ["EvtIoStop", "EvtIoResume", "EvtIoCanceledOnQueue"] as const;

export const QUEUE = new ObjectType("WDFQUEUE", [
  ...HANDLERS,
  ...NOTIFICATIONS,
  "dispatchType",
  /** How many requests it presents at once. 0 for a manual queue. */
  "limit",
  "powerManaged",
  "allowsZeroLength",
  "requests",
  "accepts",
  "dispatches",
  /** The device is going, so nothing makes it accept requests again. */
  "shutDown",
  /** It is being purged, so a request that is marked cancelable or requeued is cancelled at once. */
  "cancelsAll",
  "power",
  /** The request that EvtIoStop or EvtIoResume is being called for, or 0. */
  "notifying",
  /** How many threads are in its dispatch loop. */
  "dispatchers",
  /** A DPC or work item is on its way to that loop. */
  "deferred",
  /** Requests on their way to another queue. They still count as the driver's. */
  "forwarding",
  "stopCallback",
  "stopContext",
  "purgeCallback",
  "purgeContext",
  "readyCallback",
  "readyContext",
  /** It has got a request while it had none, and the ready callback has not been told. */
  "becameReady",
]);
export type Queue = ObjectOf<typeof QUEUE>;

export enum Power {
  ON,
  /** It presents nothing more, but the driver can still retrieve requests. */
  STOPPING,
  /** Each request that the driver had is completed or acknowledged. */
  OFF,
  /** EvtIoStop or EvtIoResume is being called, and cancel callbacks wait for that. */
  NOTIFYING,
}

/** Who has a request. */
export enum Place {
  /** It has not been in a queue yet. */
  ARRIVING,
  QUEUED,
  DRIVER,
  /** The framework has taken it out of its queue, to complete it. */
  FRAMEWORK,
}

/** How far a request's cancel has got. The order matters: MARKED to CALLED count as marked. */
export enum Cancel {
  UNMARKED,
  MARKED,
  /** EvtRequestCancel will be called. */
  DUE,
  /** A thread is about to call it. */
  TAKEN,
  CALLED,
  /** EvtIoCanceledOnQueue will be called, or has been. */
  DUE_ON_QUEUE,
  CALLED_ON_QUEUE,
}

/** How far a request is through EvtIoStop, in order. */
export enum Stop {
  NONE,
  TO_NOTIFY,
  /** Power-down waits until it is completed or acknowledged. */
  NOTIFIED,
  ACKNOWLEDGED,
  TO_REQUEUE,
}

export function queuesOf(t: WdmThread, device: Device): Queue[] {
  return childrenOfType(t, device, QUEUE, activeDescendantsOf);
}

export function requestsOf(t: WdmThread, queue: Queue, place?: Place): Request[] {
  const all = listFrom(t, REQUEST, queue.requests);
  return place === undefined ? all : all.filter((request) => request.place === place);
}

export function driverCount(t: WdmThread, queue: Queue): number {
  return requestsOf(t, queue, Place.DRIVER).length + queue.forwarding;
}

/** A manual queue that starts or resumes with requests in it calls its ready callback again. */
export function renewReady(t: WdmThread, queue: Queue): void {
  if (!queue.limit && requestsOf(t, queue, Place.QUEUED).length > 0) queue.becameReady = 1;
}

export function leaveQueue(t: WdmThread, request: Request): void {
  if (request.queue === 0) return;
  const queue = QUEUE.at(t, request.queue);
  const before = requestsOf(t, queue).find(({ next }) => next === request.address);
  if (before) before.next = request.next;
  else queue.requests = request.next;
  Object.assign(request, { next: 0, queue: 0, stopState: Stop.NONE });
}

/**
 * Puts a request in a queue, at the end or at its `head`. If it has been cancelled, the result may
 * hold it, and the caller must then complete it.
 */
export function joinQueue(t: WdmThread, queue: Queue, request: Request, head = false): Request[] {
  leaveQueue(t, request);
  if (requestsOf(t, queue, Place.QUEUED).length === 0) queue.becameReady = queue.limit ? 0 : 1;
  const last = head ? undefined : requestsOf(t, queue).at(-1);
  request.next = last ? 0 : queue.requests;
  if (last) last.next = request.address;
  else queue.requests = request.address;
  Object.assign(request, { queue: queue.address, place: Place.QUEUED });
  request.cancelState = Cancel.UNMARKED;
  return request.cancelled || (head && queue.cancelsAll) ? cancel(queue, request) : [];
}

/** Cancels a request where it is. Gives it back if the caller must complete it. */
export function cancel(queue: Queue, request: Request): Request[] {
  if (request.place === Place.DRIVER && request.cancelState === Cancel.MARKED)
    Object.assign(request, { cancelled: 1, cancelState: Cancel.DUE });
  if (request.place !== Place.QUEUED) return [];
  request.cancelled = 1;
  if (!request.presented || !queue.EvtIoCanceledOnQueue) {
    request.place = Place.FRAMEWORK;
    return [request];
  }
  Object.assign(request, { place: Place.DRIVER, cancelState: Cancel.DUE_ON_QUEUE });
  return [];
}
