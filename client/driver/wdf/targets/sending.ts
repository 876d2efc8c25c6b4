// A request's trip to a target and back: submitting, waiting in a stopped target, timing out,
// cancelling, and the call of its completion routine. `holds` in records.ts decides who makes that call.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocationFails, switchPoint, warn } from "../../wdm/enter.js";
import { atDispatch, type Family, upToDispatch } from "../../wdm/family.js";
import { get, set, setAll } from "../../wdm/fields.js";
import { cancelIrp } from "../../wdm/io/cancel.js";
import { ALWAYS, sendIrp, setCompletionRoutine } from "../../wdm/io/dispatch.js";
import { isSent, markPending, nextLocation, requestOf, STATE, stateOf } from "../../wdm/io/irp.js";
import { wakeWaiters } from "../../wdm/sync/conditions.js";
import { initializeDpc } from "../../wdm/sync/dpcs.js";
import { cancelTimer, initializeTimer, setTimer } from "../../wdm/sync/timers.js";
import { listenForCancel } from "../arrival.js";
import { dereference, reference } from "../objects.js";
import { IrpSource, REQUEST, type Request } from "../types.js";
import { callEvent, Violation, violate } from "../violations.js";
import { collectResults, hasRoomFor } from "./format.js";
import {
  Awaited,
  RESULT,
  requireNotSent,
  type Sending,
  sendingOf,
  sentTo,
  TARGET,
  type Target,
} from "./records.js";

const { IRP } = nt;
const COMPLETION_ROUTINE = "Wdf.TargetCompletion";
const TIMEOUT_ROUTINE = "Wdf.RequestTimeout";
export const NOT_FORMATTED = "request-not-formatted";

export interface SendOptions {
  readonly flags: number;
  /** As for KeSetTimer. 0 is none. */
  readonly timeout: bigint;
}

/** WdfRequestAllocateTimer. The kernel's objects are never freed, as in deferred.ts. */
export async function allocateTimer(t: WdmThread, request: Request): Promise<number> {
  const sending = sendingOf(t, request);
  if (sending.timer) return nt.STATUS_SUCCESS;
  if (await allocationFails(t, "a request's timer")) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const timer = t.allocate(nt.KTIMER.bytes, { kind: "KTIMER", zero: true });
  const dpc = t.allocate(nt.KDPC.bytes, { kind: "KDPC", zero: true });
  await initializeTimer(t, timer);
  await initializeDpc(t, dpc, t.instance.pointerTo(TIMEOUT_ROUTINE) as number, request.address);
  Object.assign(sending, { timer, dpc });
  return nt.STATUS_SUCCESS;
}

/** A driver may have filled in the next location itself, which only KMDF's verifier refuses. */
async function requireFormatted(t: WdmThread, request: Request): Promise<void> {
  if (sendingOf(t, request).formatted) return;
  const message = "The request is sent without having been formatted since it last came back.";
  const location = request.irp && nextLocation(t, request.irp);
  if (!location || get(t, location, nt.IO_STACK_LOCATION.MajorFunction) === 0)
    violate(t, NOT_FORMATTED, message, { about: [request.address] });
  await warn(t, NOT_FORMATTED, `${message} KMDF's verifier would refuse it.`);
}

function refusalOf(t: WdmThread, request: Request, target: Target, ignores: boolean): number {
  const { ioState } = target;
  if (!hasRoomFor(t, request.irp, target)) return nt.STATUS_REQUEST_NOT_ACCEPTED;
  const open = ioState === wdf.WdfIoTargetStarted || ioState === wdf.WdfIoTargetStopped;
  if (!target.deviceObject || !(open || ignores)) return nt.STATUS_INVALID_DEVICE_STATE;
  return sendingOf(t, request).cancelled ? nt.STATUS_CANCELLED : nt.STATUS_SUCCESS;
}

/**
 * False if the target has refused it. Its IRP then has the status, and its routine is not called.
 * `result` is where a synchronous send waits.
 */
export async function submit(
  t: WdmThread,
  request: Request,
  target: Target,
  { flags, timeout }: SendOptions,
  result = 0,
): Promise<boolean> {
  requireNotSent(t, request, Violation.REQUEST);
  const ignores = (flags & wdf.WDF_REQUEST_SEND_OPTION_IGNORE_TARGET_STATE) !== 0;
  if (!request.irp || hasRoomFor(t, request.irp, target)) await requireFormatted(t, request);
  const noTimer = timeout !== 0n ? await allocateTimer(t, request) : nt.STATUS_SUCCESS;
  await switchPoint(t, "send the request");
  requireNotSent(t, REQUEST.of(t, request.address), Violation.REQUEST);
  const queued = !ignores && TARGET.of(t, target.address).ioState === wdf.WdfIoTargetStopped;
  const cancelled = queued && request.cancelled ? nt.STATUS_CANCELLED : nt.STATUS_SUCCESS;
  const refusal = noTimer || refusalOf(t, request, target, ignores) || cancelled;
  if (refusal) {
    set(t, request.irp, IRP.IoStatus.Status, refusal);
    return false;
  }
  t.remember(request.address, "sent");
  const sending = Object.assign(sendingOf(t, request), {
    next: 0,
    holds: 1,
    queued: Number(queued),
    ignoresState: Number(ignores),
    result,
  });
  sending.transmitted = sending.returned = sending.timedOut = 0;
  const last = sentTo(t, target).at(-1);
  if (last) last.next = sending.address;
  else target.sent = sending.address;
  request.sentTo = target.address;
  target.outstanding++;
  reference(request);
  reference(target);
  if (timeout !== 0n) await startTimer(t, request, timeout);
  if (!queued) await transmit(t, request);
  return true;
}

async function startTimer(t: WdmThread, request: Request, due: bigint): Promise<void> {
  const sending = sendingOf(t, request);
  // The second hold is this thread's: a queued request can be failed while the timer is being set.
  sending.holds += 2;
  await setTimer(t, sending.timer, due, 0, sending.dpc);
  sending.timerSet = 1;
  if (sending.returned) await stopTimer(t, sending);
  await dropHold(t, request);
}

/** The caller has a hold. A timer that has fired drops its own. */
async function stopTimer(t: WdmThread, sending: Sending): Promise<void> {
  if (!sending.timerSet) return;
  sending.timerSet = 0;
  if (await cancelTimer(t, sending.timer)) sending.holds--;
}

/** The cancel routine of a request from a queue must not go down with its IRP. */
export async function stopListening(t: WdmThread, request: Request): Promise<void> {
  if (request.irpSource !== IrpSource.CALLER) return;
  await t.k.setCancelRoutine({ ioRequest: requestOf(t, request.irp), exchangeOnly: true });
}

async function transmit(t: WdmThread, request: Request): Promise<void> {
  const { irp, address } = request;
  const { deviceObject } = TARGET.at(t, request.sentTo);
  sendingOf(t, request).transmitted = 1;
  set(t, stateOf(t, irp), STATE.byFramework, 1);
  setCompletionRoutine(t, irp, t.instance.pointerTo(COMPLETION_ROUTINE) as number, address, ALWAYS);
  await stopListening(t, request);
  await sendIrp(t, deviceObject, irp);
}

/** Takes a target's queued requests out of its queue. The caller must `resume` or `fail` each. */
export function takeQueued(t: WdmThread, target: Target): Request[] {
  const queued = sentTo(t, target).filter(({ queued }) => queued);
  for (const sending of queued) sending.queued = 0;
  return queued.map(({ request }) => REQUEST.at(t, request));
}

/** As in KMDF, an asynchronous request that has waited in the queue loses its timeout. */
export async function resume(t: WdmThread, request: Request): Promise<void> {
  const sending = sendingOf(t, request);
  if (!sending.result) await stopTimer(t, sending);
  await (sending.cancelled ? fail(t, request, nt.STATUS_CANCELLED) : transmit(t, request));
}

/** For a request that never reached the target's device. */
export function fail(t: WdmThread, request: Request, Status: number): Promise<void> {
  setAll(t, request.irp, IRP.IoStatus, { Status, Information: 0 });
  return comeBack(t, request);
}

async function comeBack(t: WdmThread, request: Request): Promise<void> {
  const sending = sendingOf(t, request);
  sending.returned = 1;
  await stopTimer(t, sending);
  await dropHold(t, request);
}

/** Tells whether it was waiting in a stopped target. */
export async function cancelIfQueued(t: WdmThread, request: Request): Promise<boolean> {
  const sending = request.sentTo ? sendingOf(t, request) : undefined;
  if (!sending?.queued) return false;
  sending.queued = 0;
  await fail(t, request, nt.STATUS_CANCELLED);
  return true;
}

/** WdfRequestCancelSentRequest. Until the request is reused, sending it again fails. */
export async function cancelSent(t: WdmThread, request: Request): Promise<boolean> {
  const sending = sendingOf(t, request);
  sending.cancelled = 1;
  if (sending.holds === 0) return false;
  if (sending.queued) return cancelIfQueued(t, request);
  sending.holds++;
  const hadRoutine = await cancelIrp(t, request.irp);
  await dropHold(t, request);
  return hadRoutine;
}

/** The requests that a change of state would wait for. */
export function awaitedOf(t: WdmThread, target: Target, awaited: Awaited): Sending[] {
  return sentTo(t, target).filter(
    ({ queued, ignoresState }) => !queued && (awaited === Awaited.ALL || !ignoresState),
  );
}

async function dropHold(t: WdmThread, request: Request): Promise<void> {
  const sending = sendingOf(t, request);
  if (--sending.holds > 0) return;
  const { irp } = request;
  const target = TARGET.at(t, request.sentTo);
  if (sending.transmitted && request.irpSource === IrpSource.CALLER)
    await listenForCancel(t, request);
  if (sending.timedOut && get(t, irp, IRP.IoStatus.Status) === nt.STATUS_CANCELLED)
    set(t, irp, IRP.IoStatus.Status, nt.STATUS_IO_TIMEOUT);
  await collectResults(t, request);

  const before = sentTo(t, target).find(({ next }) => next === sending.address);
  if (before) before.next = sending.next;
  else target.sent = sending.next;
  const drained = target.awaited && awaitedOf(t, target, target.awaited).length === 0;
  if (drained) target.awaited = Awaited.NOTHING;
  const { routine, context, params, result } = sending;
  const status = get(t, irp, IRP.IoStatus.Status);
  sending.routine = sending.context = sending.result = sending.formatted = request.sentTo = 0;
  t.remember(request.address, "came back");
  await callEvent(t, routine, request.address, target.address, params, context);

  if (drained) target.drains++;
  target.outstanding--;
  await dereference(t, request);
  if (result) await wakeWaiters(t, Object.assign(RESULT.at(t, result), { done: 1, status }));
  await wakeWaiters(t, target);
  await dereference(t, target);
}

export const SENDING_ROUTINES: Family["functions"] = {
  [COMPLETION_ROUTINE]: upToDispatch(async (t, _device: number, irp: number, handle: number) => {
    const request = REQUEST.at(t, handle);
    const waits = sendingOf(t, request).result !== 0;
    if (!waits && get(t, irp, IRP.PendingReturned) && isSent(t, irp)) markPending(t, irp);
    await comeBack(t, request);
    return nt.STATUS_MORE_PROCESSING_REQUIRED;
  }),
  [TIMEOUT_ROUTINE]: atDispatch(async (t, _dpc: number, handle: number) => {
    const request = REQUEST.at(t, handle);
    const sending = sendingOf(t, request);
    if (!sending.returned) {
      sending.timedOut = 1;
      await cancelSent(t, request);
    }
    await dropHold(t, request);
  }),
};
