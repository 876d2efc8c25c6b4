// The WdfRequest functions, other than those on buffers.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { andThen, type Value } from "../runtime/index.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { switchPoint, warn } from "../wdm/enter.js";
import { type Family, upToDispatch, type WdmFunction } from "../wdm/family.js";
import { get, get64, set, setAll, statusName, succeeded } from "../wdm/fields.js";
import { currentLocation } from "../wdm/io/irp.js";
import { enqueue } from "./arrival.js";
import { completeRequest, dispatch, isTransfer } from "./dispatch.js";
import { GUIDELINE_RULES, warnInStopOrResume, warnInSurpriseRemoval } from "./guidelines.js";
import { destroyedType } from "./handles.js";
import { Cancel, Place, QUEUE, type Queue, Stop } from "./queue.js";
import { breakIn } from "./refusals.js";
import { requireNotSent } from "./targets/records.js";
import { fileOf, IrpSource, irpOf, majorOf, parameterOf, REQUEST, type Request } from "./types.js";
import { calledFunction, required, Violation, violate } from "./violations.js";

const { IRP, IO_STACK_LOCATION: LOCATION } = nt;
const { WDF_REQUEST_PARAMETERS: PARAMETERS } = wdf;

/**
 * A function that needs the request's IRP. It also reads the record's second byte as the driver
 * would. Completing writes that, so a use that nothing orders before the completion is a race.
 */
export function onRequest<Args extends unknown[]>(
  run: (t: WdmThread, request: Request, ...args: Args) => Value | undefined | Promise<Value>,
): WdmFunction {
  return upToDispatch((t, handle: number, ...args) =>
    andThen(REQUEST.use(t, handle, 2), (request) => {
      irpOf(t, request);
      return run(t, request, ...(args as unknown[] as Args));
    }),
  );
}

function misuse(t: WdmThread, request: Request, rule: string, what: string): never {
  return violate(t, rule, `${calledFunction(t)} was given a request that ${what}.`, {
    about: [request.address],
  });
}

export function requireOwned(t: WdmThread, request: Request): void {
  requireNotSent(t, request);
  if (request.irpSource !== IrpSource.CALLER)
    misuse(t, request, "request-not-owned", "the driver has created, and can only send or delete");
  irpOf(t, request);
  if (request.completed) misuse(t, request, "request-used-after-completion", "has been completed");
  if (request.place !== Place.DRIVER || request.cancelState === Cancel.DUE_ON_QUEUE)
    misuse(t, request, "request-not-owned", "is in a queue, and so is not the driver's");
}

export function requireNotQueued(t: WdmThread, request: Request): void {
  if (request.place === Place.QUEUED || request.cancelState === Cancel.DUE_ON_QUEUE)
    misuse(t, request, "request-not-owned", "is in a queue, and so is not the driver's");
}

function isMarked({ cancelState }: Request): boolean {
  return cancelState >= Cancel.MARKED && cancelState <= Cancel.CALLED;
}

export function requireUnmarked(t: WdmThread, request: Request): void {
  if (!isMarked(request)) return;
  misuse(t, request, "request-is-cancelable", "is marked cancelable. Unmark it first");
}

/** A request that the driver owns, after other threads have had a turn. */
export async function enterOwned(t: WdmThread, handle: number, what: string): Promise<Request> {
  const request = await REQUEST.enter(t, handle, what);
  requireOwned(t, request);
  return request;
}

async function complete(
  t: WdmThread,
  handle: number,
  status: number,
  information?: bigint,
): Promise<void> {
  const uncompleted = (): Request => {
    if (destroyedType(t, handle) !== REQUEST.name && !REQUEST.of(t, handle).completed)
      return REQUEST.at(t, handle);
    const message = "The request has been completed already.";
    return violate(t, "request-completed-twice", message, { about: [handle] });
  };
  await warnInSurpriseRemoval(t, uncompleted().device);
  await switchPoint(t, "complete the request");
  const request = uncompleted();
  requireOwned(t, request);
  if (request.cancelState === Cancel.MARKED)
    misuse(
      t,
      request,
      "request-completed-while-cancelable",
      "is marked cancelable. Unmark it first",
    );
  if (request.cancelState === Cancel.DUE || request.cancelState === Cancel.TAKEN) {
    misuse(
      t,
      request,
      "request-completed-before-cancel-callback",
      "has been cancelled while it was marked, so that its EvtRequestCancel is about to be called. When WdfRequestUnmarkCancelable gives STATUS_CANCELLED, leave the request to that",
    );
  }
  if (status === nt.STATUS_PENDING || status === 0xffffffff)
    t.fail("request-completed-with-invalid-status", `${statusName(status)} is no final status.`);
  if (information !== undefined) set(t, request.irp, IRP.IoStatus.Information, information);
  if (succeeded(status)) checkInformation(t, request);
  request.completed = 1;
  t.remember(handle, "completed");
  // With a reference the handle stays good, so the byte that every use of it reads is left alone.
  const kept = request.driverReferences > 0 ? 1 : 0;
  await t.write(handle + kept, new Uint8Array(2 - kept));
  await completeRequest(t, request, status);
}

function checkInformation(t: WdmThread, request: Request): void {
  const major = majorOf(t, request);
  const fromUser = get(t, request.irp, IRP.RequestorMode) === nt.UserMode;
  if (!isTransfer(major) && !(major === nt.IRP_MJ_DEVICE_CONTROL && fromUser)) return;
  // A control request's OutputBufferLength is in the same place.
  const length = parameterOf(t, request, LOCATION.Parameters.Read.Length);
  const information = get64(t, request.irp, IRP.IoStatus.Information);
  if (information <= length || (length === 0 && !isTransfer(major))) return;
  violate(
    t,
    "information-exceeds-buffer",
    `The request's information is ${information}, and its buffer has ${length} bytes.`,
    { parameter: Violation.REQUEST },
  );
}

async function mark(
  t: WdmThread,
  handle: number,
  callback: number,
  failsIfCancelled: boolean,
): Promise<number> {
  required(t, callback, "EvtRequestCancel");
  const request = await enterOwned(t, handle, "mark the request cancelable");
  requireUnmarked(t, request);
  if (!request.queue && majorOf(t, request) !== nt.IRP_MJ_CREATE)
    misuse(t, request, "request-not-owned", "has not come from a queue");
  const queue = request.queue ? QUEUE.at(t, request.queue) : undefined;
  const cancelled = queue && (request.cancelled || queue.cancelsAll);
  if (cancelled && failsIfCancelled) return nt.STATUS_CANCELLED;
  t.remember(handle, "marked cancelable");
  Object.assign(request, { cancelCallback: callback, cancelState: Cancel.MARKED });
  if (!cancelled) return nt.STATUS_SUCCESS;
  Object.assign(request, { cancelled: 1, cancelState: Cancel.DUE });
  await dispatch(t, queue, true);
  return nt.STATUS_SUCCESS;
}

async function unmark(t: WdmThread, handle: number): Promise<number> {
  const request = await enterOwned(t, handle, "unmark the request");
  if (!isMarked(request)) misuse(t, request, "request-not-cancelable", "is not marked cancelable");
  const taken = request.cancelState !== Cancel.MARKED;
  t.remember(handle, taken ? "found cancelled" : "unmarked");
  if (taken) return nt.STATUS_CANCELLED;
  Object.assign(request, { cancelCallback: 0, cancelState: Cancel.UNMARKED });
  return nt.STATUS_SUCCESS;
}

async function forward(t: WdmThread, handle: number, to: number): Promise<number> {
  const request = await enterOwned(t, handle, "forward the request");
  const destination = QUEUE.of(t, to);
  requireUnmarked(t, request);
  if (to === request.queue) breakIn(t, "was given the queue that the request has come from");
  if (destination.device !== request.device) breakIn(t, "was given another device's queue");
  if (request.inCallerContext)
    breakIn(t, "was given a request that needs WdfDeviceEnqueueRequest first");
  if (!destination.accepts) return wdf.STATUS_WDF_BUSY;
  return moveToQueue(t, request, destination);
}

export async function moveToQueue(
  t: WdmThread,
  request: Request,
  destination: Queue,
): Promise<number> {
  t.remember(request.address, "forwarded");
  const source: Queue | undefined = request.queue ? QUEUE.at(t, request.queue) : undefined;
  if (source) source.forwarding++;
  await enqueue(t, destination, request);
  if (!source) return nt.STATUS_SUCCESS;
  source.forwarding--;
  await dispatch(t, source, true);
  return nt.STATUS_SUCCESS;
}

async function requeue(t: WdmThread, handle: number): Promise<number> {
  const request = await enterOwned(t, handle, "requeue the request");
  requireUnmarked(t, request);
  const queue = QUEUE.at(t, request.queue);
  if (!request.queue || queue.dispatchType !== wdf.WdfIoQueueDispatchManual)
    breakIn(t, "needs a request from a manual queue");
  t.remember(handle, "requeued");
  await enqueue(t, queue, request, true);
  return nt.STATUS_SUCCESS;
}

async function acknowledge(t: WdmThread, handle: number, requeues: number): Promise<void> {
  const request = await REQUEST.enter(t, handle, "acknowledge the stop");
  // Another thread may complete a request while EvtIoStop has it.
  if (request.completed) return;
  // KMDF only sets a flag, which it looks at when EvtIoStop has returned. A later one wakes nobody.
  if (request.stopState < Stop.NOTIFIED || QUEUE.at(t, request.queue).notifying !== handle)
    misuse(t, request, "request-not-stopping", "EvtIoStop is not running for");
  if (isTrue(requeues)) requireUnmarked(t, request);
  t.remember(handle, "acknowledged");
  request.stopState = isTrue(requeues) ? Stop.TO_REQUEUE : Stop.ACKNOWLEDGED;
  const queue = QUEUE.at(t, request.queue);
  if (isTrue(requeues) || queue.EvtIoResume || queue.shutDown) return;
  const message =
    "The driver keeps a request through a power-down, and has no EvtIoResume to go on with it.";
  await warn(t, "request-kept-without-resume", message);
}

export function giveParameters(t: WdmThread, request: Request, to: number): void {
  t.check(required(t, to, "Parameters"), PARAMETERS.bytes, "write");
  const location = currentLocation(t, irpOf(t, request));
  const major = majorOf(t, request);
  const { Parameters: from } = LOCATION;
  const { Read, DeviceIoControl } = PARAMETERS.Parameters;
  const MinorFunction = get(t, location, LOCATION.MinorFunction);
  setAll(t, to, PARAMETERS, { Size: PARAMETERS.bytes, Type: major, MinorFunction });
  t.setBytes(to + PARAMETERS.Parameters.offset, t.bytes(location + from.offset, from.bytes));
  // The lengths are ULONGs in the IRP, and size_t here.
  if (isTransfer(major)) set(t, to, Read.Length, get(t, location, from.Read.Length));
  if (major !== nt.IRP_MJ_DEVICE_CONTROL && major !== nt.IRP_MJ_INTERNAL_DEVICE_CONTROL) return;
  for (const name of ["OutputBufferLength", "InputBufferLength"] as const)
    set(t, to, DeviceIoControl[name], get(t, location, from.DeviceIoControl[name]));
}

export const WDF_REQUESTS: Family = {
  title: "KMDF requests",
  functions: {
    WdfRequestComplete: upToDispatch((t, handle: number, status: number) =>
      complete(t, handle, status),
    ),
    WdfRequestCompleteWithPriorityBoost: upToDispatch((t, handle: number, status: number) =>
      complete(t, handle, status),
    ),
    WdfRequestCompleteWithInformation: upToDispatch(complete),
    WdfRequestSetInformation: onRequest(
      (t, { irp }, information: bigint) => void set(t, irp, IRP.IoStatus.Information, information),
    ),
    WdfRequestGetInformation: onRequest((t, { irp }) => get64(t, irp, IRP.IoStatus.Information)),
    WdfRequestGetStatus: onRequest((t, { irp }) => get(t, irp, IRP.IoStatus.Status)),
    WdfRequestGetParameters: onRequest(async (t, request, to: number) => {
      if (t.u16(required(t, to, "Parameters")) !== PARAMETERS.bytes)
        breakIn(t, "needs a structure from WDF_REQUEST_PARAMETERS_INIT");
      giveParameters(t, request, to);
      await warnInStopOrResume(t, request);
      return 0;
    }),
    WdfRequestGetFileObject: onRequest((t, request) => {
      requireNotQueued(t, request);
      return fileOf(t, request.device, parameterOf(t, request, LOCATION.FileObject));
    }),
    WdfRequestGetIoQueue: onRequest((t, request) => {
      if (!request.queue && request.presented && majorOf(t, request) === nt.IRP_MJ_CREATE)
        breakIn(
          t,
          "was given the request of EvtDeviceFileCreate, which is in no queue of the driver's",
        );
      return request.queue;
    }),
    WdfRequestGetRequestorMode: onRequest((t, { irp }) => get(t, irp, IRP.RequestorMode)),
    // Every application here is a 64-bit one, and no queue has reserved requests.
    WdfRequestIsFrom32BitProcess: onRequest(() => false),
    WdfRequestIsReserved: upToDispatch(REQUEST.method((_, request) => request.reserve !== 0)),
    WdfRequestWdmGetIrp: onRequest((_, request) => request.irp),
    WdfRequestMarkCancelable: upToDispatch((t, handle: number, callback: number) =>
      mark(t, handle, callback, false),
    ),
    WdfRequestMarkCancelableEx: upToDispatch((t, handle: number, callback: number) =>
      mark(t, handle, callback, true),
    ),
    WdfRequestUnmarkCancelable: upToDispatch(unmark),
    WdfRequestIsCanceled: upToDispatch(async (t, handle: number) => {
      const request = await enterOwned(t, handle, "read whether the request is cancelled");
      requireUnmarked(t, request);
      return request.cancelled;
    }),
    WdfRequestForwardToIoQueue: upToDispatch(forward),
    WdfRequestRequeue: upToDispatch(requeue),
    WdfRequestStopAcknowledge: upToDispatch(acknowledge),
  },
  rules: {
    ...GUIDELINE_RULES,
    "request-used-after-completion": "A request's handle is used after the request was completed.",
    "request-completed-while-cancelable": "A request is completed while it is marked cancelable.",
    "request-completed-before-cancel-callback":
      "A cancelled request is completed before its EvtRequestCancel has been called.",
    "request-completed-with-buffers-in-use":
      "A request is completed under its running DMA transaction, or with its memory referenced.",
    "request-completed-with-passive-child":
      "A request is completed above PASSIVE_LEVEL, and has a child that needs that level.",
    "request-not-owned":
      "A request that is in a queue is completed, marked, forwarded or asked for its file.",
    "request-kept-without-resume":
      "A warning: a stop is acknowledged without a requeue, and the queue has no EvtIoResume.",
    "request-is-cancelable":
      "A request that is marked cancelable is marked again, forwarded, requeued or polled.",
    "request-not-cancelable": "A request that is not marked cancelable is unmarked.",
    "request-not-stopping": "A stop is acknowledged outside the request's EvtIoStop.",
  },
};
