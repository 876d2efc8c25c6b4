// A queue's dispatch loop, and the completion of requests, which leads back into it.
//
// Whichever thread changes a queue then calls the callbacks that are due, as in KMDF. A completion
// or a cancel leaves them to a thread that is in the loop already. A thread that may not call them,
// because of its IRQL or because it holds their lock, leaves them to a work item or a DPC.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { irqlName } from "../../protocol/notation.js";
import type { Value } from "../runtime/index.js";
import type { WdmThread } from "../wdm/context.js";
import { ioFreeMdl } from "../wdm/dma/mdl-functions.js";
import { switchPoint } from "../wdm/enter.js";
import { set, succeeded } from "../wdm/fields.js";
import { completeWith } from "../wdm/io/dispatch.js";
import { defer, wakeWaiters } from "../wdm/sync/conditions.js";
import { holds } from "../wdm/sync/irql.js";
import { acquireCallbackLock, releaseCallbackLock } from "./callback-locks.js";
import { OBJECT, typeOf } from "./handles.js";
import {
  deleteObject,
  dereference,
  descendantsOf,
  forgetCallbacks,
  needsPassiveLevel,
  reference,
} from "./objects.js";
import {
  Cancel,
  driverCount,
  leaveQueue,
  Place,
  Power,
  QUEUE,
  type Queue,
  requestsOf,
} from "./queue.js";
import { releaseFormat } from "./targets/format.js";
import { fileOf, majorOf, parameterOf, type Request } from "./types.js";
import { callEvent, Violation, violate } from "./violations.js";

const { IO_STACK_LOCATION: LOCATION } = nt;
const { Read, DeviceIoControl } = LOCATION.Parameters;

/** Any other routine may be running inside a call, under locks that it cannot know of. */
const OWN_THREADS = ["thread", "system thread", "work item", "DPC", "cancel routine"];

/** Calls what is due. With `unlessBusy`, it leaves that to a thread that is in the loop, if any is. */
export async function dispatch(t: WdmThread, queue: Queue, unlessBusy = false): Promise<void> {
  // The caller may have made a machine call since it last had a claim on the queue.
  if (!typeOf(t, queue.address)) return;
  const idle = queue.dispatchers === 0;
  if ((idle || !unlessBusy) && nextEvent(t, queue, idle)) {
    if (mustDefer(t, queue)) return deferDispatch(t, queue);
    queue.dispatchers++;
    const next = (): Event | undefined => nextEvent(t, queue, queue.dispatchers === 1);
    for (let event = next(); event; event = next()) {
      await event();
      // Releasing the lock has let other threads run, but only ahead of the release.
      if (queue.scoped && next()) await switchPoint(t, "look at the queue again");
    }
    queue.dispatchers--;
  }
  await wakeWaiters(t, queue);
}

function mustDefer(t: WdmThread, queue: Queue): boolean {
  const { irql, routine } = t.context;
  if (queue.passive && irql > nt.PASSIVE_LEVEL) return true;
  return holds(t, queue.callbackLock) || (queue.scoped !== 0 && !OWN_THREADS.includes(routine));
}

async function deferDispatch(t: WdmThread, queue: Queue): Promise<void> {
  if (queue.deferred) return;
  queue.deferred = 1;
  const { address, passive } = queue;
  await defer(t, { passive: passive !== 0, name: "WDFQUEUE dispatch" }, (t) => {
    QUEUE.at(t, address).deferred = 0;
    return dispatch(t, QUEUE.at(t, address));
  });
}

type Event = () => Promise<void>;

/** What is due first. It changes nothing until it is called. `alone` says that no other dispatches. */
function nextEvent(t: WdmThread, queue: Queue, alone: boolean): Event | undefined {
  const requests = requestsOf(t, queue);
  if (queue.power !== Power.NOTIFYING) {
    const due = requests.find(({ cancelState }) => cancelState === Cancel.DUE);
    if (due) return () => callCancel(t, queue, due);
    const inQueue = requests.find(({ cancelState }) => cancelState === Cancel.DUE_ON_QUEUE);
    if (inQueue) return () => callCanceledOnQueue(t, queue, inQueue);
  }
  const owned = driverCount(t, queue);
  if (alone && queue.stopCallback && owned === 0) return () => callOnce(t, queue, "stop");
  if (alone && queue.purgeCallback && owned + requests.length === 0)
    return () => callOnce(t, queue, "purge");
  if (queue.power !== Power.ON || !queue.dispatches) return undefined;
  if (queue.readyCallback && queue.becameReady) {
    return () => {
      queue.becameReady = 0;
      return callQueue(t, queue, queue.readyCallback, [queue.address, queue.readyContext]);
    };
  }
  const first = owned < queue.limit && requests.find(({ place }) => place === Place.QUEUED);
  return first ? () => present(t, queue, first) : undefined;
}

/** Calls one of a queue's callbacks, in its scope. Other threads get a turn when it has returned. */
export async function callQueue(
  t: WdmThread,
  queue: Queue,
  callback: number,
  args: Value[],
  { locked = true, begin }: { locked?: boolean; begin?: () => void } = {},
): Promise<void> {
  const lock = locked && queue.scoped && queue.callbackLock;
  if (lock) await acquireCallbackLock(t, lock);
  begin?.();
  await callEvent(t, callback, ...args);
  if (lock) await releaseCallbackLock(t, lock);
  else await switchPoint(t, `return from ${t.instance.functionName(callback)?.slice(0, 48)}`);
}

async function callCancel(t: WdmThread, queue: Queue, request: Request): Promise<void> {
  request.cancelState = Cancel.TAKEN;
  reference(request);
  await callQueue(t, queue, request.cancelCallback, [request.address], {
    begin() {
      request.cancelState = Cancel.CALLED;
    },
  });
  await dereference(t, request);
}

function callCanceledOnQueue(t: WdmThread, queue: Queue, request: Request): Promise<void> {
  request.cancelState = Cancel.CALLED_ON_QUEUE;
  return callQueue(t, queue, queue.EvtIoCanceledOnQueue, [queue.address, request.address]);
}

/** KMDF takes the scope's lock for the callback of a purge or a drain, and not for that of a stop. */
function callOnce(t: WdmThread, queue: Queue, which: "stop" | "purge"): Promise<void> {
  const [callback, context] = [queue[`${which}Callback`], queue[`${which}Context`]];
  queue[`${which}Callback`] = queue[`${which}Context`] = queue.cancelsAll = 0;
  return callQueue(t, queue, callback, [queue.address, context], { locked: which === "purge" });
}

/** The queue's handler for that major function, other than EvtIoDefault, or 0. */
function handlerFor(queue: Queue, major: number): number {
  if (major === nt.IRP_MJ_READ) return queue.EvtIoRead;
  if (major === nt.IRP_MJ_WRITE) return queue.EvtIoWrite;
  if (major === nt.IRP_MJ_DEVICE_CONTROL) return queue.EvtIoDeviceControl;
  return major === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL ? queue.EvtIoInternalDeviceControl : 0;
}

export function canHandle(queue: Queue, major: number): boolean {
  return (
    queue.dispatchType === wdf.WdfIoQueueDispatchManual ||
    queue.EvtIoDefault !== 0 ||
    handlerFor(queue, major) !== 0
  );
}

export function isTransfer(major: number): boolean {
  return major === nt.IRP_MJ_READ || major === nt.IRP_MJ_WRITE;
}

/** Gives a queued request to the driver. False if it is empty, and the caller must complete it. */
export function handOver(t: WdmThread, queue: Queue, request: Request): boolean {
  const empty = isTransfer(majorOf(t, request)) && parameterOf(t, request, Read.Length) === 0;
  const given = !empty || queue.allowsZeroLength !== 0;
  request.place = given ? Place.DRIVER : Place.FRAMEWORK;
  if (given) request.presented = 1;
  return given;
}

function present(t: WdmThread, queue: Queue, request: Request): Promise<void> {
  const major = majorOf(t, request);
  const handler = handlerFor(queue, major);
  if (!handler && !queue.EvtIoDefault) {
    request.place = Place.FRAMEWORK;
    return completeRequest(t, request, nt.STATUS_INVALID_DEVICE_REQUEST);
  }
  if (!handOver(t, queue, request)) return completeRequest(t, request, nt.STATUS_SUCCESS);
  const { OutputBufferLength, InputBufferLength, IoControlCode } = DeviceIoControl;
  const fields = isTransfer(major)
    ? [Read.Length]
    : [OutputBufferLength, InputBufferLength, IoControlCode];
  const more = handler ? fields.map((field) => parameterOf(t, request, field)) : [];
  const args = [queue.address, request.address, ...more];
  return callQueue(t, queue, handler || queue.EvtIoDefault, args);
}

/** What an application sees in place of the framework's own codes. */
const PUBLIC_STATUS: Readonly<Record<number, number>> = {
  [wdf.STATUS_WDF_PAUSED]: nt.STATUS_DEVICE_BUSY,
  [wdf.STATUS_WDF_BUSY]: nt.STATUS_DEVICE_BUSY,
  [wdf.STATUS_WDF_INTERNAL_ERROR]: nt.STATUS_INTERNAL_ERROR,
  [wdf.STATUS_WDF_NOT_ENOUGH_MAP_REGISTERS]: nt.STATUS_INSUFFICIENT_RESOURCES,
};

function publicStatus(status: number): number {
  if (((status >>> 16) & 0xfff) !== wdf.FACILITY_DRIVER_FRAMEWORK) return status;
  return PUBLIC_STATUS[status] ?? nt.STATUS_INVALID_DEVICE_REQUEST;
}

/** Its cleanup would be put off until after its IRP has gone. */
function requireNoPassiveChild(t: WdmThread, request: Request): void {
  const child = descendantsOf(t, request).find((each) => needsPassiveLevel(t, each));
  if (!child) return;
  violate(
    t,
    "request-completed-with-passive-child",
    `The request is completed at ${irqlName(t.context.irql)}, and its child, a ${typeOf(t, child.address)?.name}, can be cleaned up only at PASSIVE_LEVEL. KMDF's verifier breaks there.`,
    { about: [child.address] },
  );
}

/** The request is cleaned up first, then its IRP is completed, and then its queue goes on. */
export function completeRequest(t: WdmThread, request: Request, status: number): Promise<void> {
  const failedOpen = majorOf(t, request) === nt.IRP_MJ_CREATE && !succeeded(status);
  const fileObject = parameterOf(t, request, LOCATION.FileObject);
  return endRequest(t, request, async (irp) => {
    const file = failedOpen && fileOf(t, request.device, fileObject);
    if (file) await deleteObject(t, OBJECT.at(t, file));
    await completeWith(t, irp, publicStatus(status));
  });
}

/** `giveUp` completes the IRP, or leaves it to another driver. */
export async function endRequest(
  t: WdmThread,
  request: Request,
  giveUp: (irp: number) => Promise<void>,
): Promise<void> {
  const { irp, address } = request;
  request.completed = 1;
  t.remember(address, "completed");
  if (t.context.irql > nt.PASSIVE_LEVEL) requireNoPassiveChild(t, request);
  if (!request.presented && !request.reserve) forgetCallbacks(t, request);
  const memories = [request.inputMemory, request.outputMemory].filter((handle) => handle !== 0);
  for (const memory of memories) reference(OBJECT.at(t, memory));
  reference(request);
  await releaseFormat(t, request);
  for (const each of request.reserve ? memories : [address])
    await deleteObject(t, OBJECT.at(t, each));
  if (request.bufferReferences || memories.some((at) => OBJECT.at(t, at).driverReferences)) {
    violate(
      t,
      "request-completed-with-buffers-in-use",
      "The request is completed while a DMA transaction that has not ended, or a reference to one of its WDFMEMORY objects, still uses its buffers. Another request that was formatted with one has such a reference until WdfRequestReuse.",
      { parameter: Violation.BUFFERS_REFERENCED, about: [...memories, address] },
    );
  }
  for (const memory of memories) await dereference(t, OBJECT.at(t, memory));
  request.irp = 0;
  if (request.mdl) await ioFreeMdl(t, request.mdl);
  await giveUp(irp);
  const { queue } = request;
  leaveQueue(t, request);
  if (queue) await dispatch(t, QUEUE.at(t, queue), true);
  await dereference(t, request);
}

/** For what `cancel` and `joinQueue` have given back. */
export async function completeCancelled(t: WdmThread, requests: Request[]): Promise<void> {
  for (const request of requests) {
    set(t, request.irp, nt.IRP.IoStatus.Information, 0);
    await completeRequest(t, request, nt.STATUS_CANCELLED);
  }
}
