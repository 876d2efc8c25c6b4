// Creating and reusing a request, and preparing one to be sent.

import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { isTrue } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { get, set } from "../../wdm/fields.js";
import { currentLocation, isSent, nextLocation, ownedStateOf } from "../../wdm/io/irp.js";
import { freeIrp } from "../../wdm/io/own-irps.js";
import { callKernel, freePrivate } from "../../wdm/records.js";
import { warnInSurpriseRemoval } from "../guidelines.js";
import { createObject } from "../objects.js";
import { IrpSource, irpOf, REQUEST, type Request } from "../types.js";
import { calledFunction, required, Violation, violate } from "../violations.js";
import { fitToTarget, freeFormatBuffer, releaseFormat } from "./format.js";
import { IS_SENT, requireNotSent, sendingOf, TARGET } from "./records.js";
import { allocateTimer, cancelIfQueued, cancelSent } from "./sending.js";

const { IRP, IO_STACK_LOCATION: LOCATION } = nt;
const { WDF_REQUEST_REUSE_PARAMS: REUSE, WDF_REQUEST_COMPLETION_PARAMS: PARAMS } = wdf;

REQUEST.behaves({
  cancelled: cancelIfQueued,
  async dispose(t, request) {
    if (request.sentTo) {
      const message =
        "A request is deleted, by itself or with its parent, while an I/O target has it.";
      violate(t, IS_SENT, message, { about: [request.address] });
    }
    await releaseFormat(t, request);
  },
  async destroy(t, request) {
    if (request.sending) {
      const sending = sendingOf(t, request);
      freeFormatBuffer(t, sending);
      for (const address of [sending.params, sending.address]) freePrivate(t, address);
    }
    if (request.irp && request.irpSource === IrpSource.FRAMEWORK) await freeIrp(t, request.irp);
  },
});

function create(t: WdmThread, attributes: number, to: number, result: number): Promise<number> {
  const target = to ? TARGET.of(t, to) : undefined;
  return createObject(
    t,
    REQUEST,
    { attributes, result: required(t, result, "Request") },
    (request) => {
      request.irpSource = IrpSource.FRAMEWORK;
      return target && fitToTarget(t, request, target);
    },
  );
}

function createFromIrp(
  t: WdmThread,
  ...[attributes, irp, frees, result]: [number, number, number, number]
): Promise<number> {
  ownedStateOf(t, required(t, irp, "Irp"));
  return createObject(
    t,
    REQUEST,
    { attributes, result: required(t, result, "Request") },
    (request) => {
      Object.assign(request, {
        irp,
        irpSource: isTrue(frees) ? IrpSource.FRAMEWORK : IrpSource.DRIVER,
      });
    },
  );
}

async function reuse(t: WdmThread, handle: number, from: number): Promise<number> {
  const request = await REQUEST.enter(t, handle, "reuse the request");
  const flags = get(t, required(t, from, "ReuseParams"), REUSE.Flags);
  if (get(t, from, REUSE.Size) !== REUSE.bytes || flags & ~wdf.WDF_REQUEST_REUSE_SET_NEW_IRP)
    return nt.STATUS_INVALID_PARAMETER;
  requireNotSent(t, request);
  const { irp, irpSource } = request;
  const status = get(t, from, REUSE.Status);
  Object.assign(sendingOf(t, request), { routine: 0, context: 0, cancelled: 0 });
  await releaseFormat(t, request);
  if (irpSource === IrpSource.CALLER) {
    if (flags) return wdf.STATUS_WDF_REQUEST_INVALID_STATE;
    set(t, irpOf(t, request), IRP.IoStatus.Status, status);
    return nt.STATUS_SUCCESS;
  }
  if (flags)
    Object.assign(request, { irp: get(t, from, REUSE.NewIrp), irpSource: IrpSource.DRIVER });
  if (!irp || irpSource === IrpSource.DRIVER) return nt.STATUS_SUCCESS;
  sendingOf(t, request).formatted = 0;
  await (flags ? freeIrp(t, irp) : callKernel(t, "IoReuseIrp", irp, status));
  return nt.STATUS_SUCCESS;
}

/** Copies a stack location, or with 0 the request's own, to the next. */
function formatAs(t: WdmThread, request: Request, from: number): void {
  requireNotSent(t, request);
  const irp = irpOf(t, request);
  if (get(t, irp, IRP.CurrentLocation) < 2 || !(from || isSent(t, irp))) {
    const message = `${calledFunction(t)} was given a request that has no ${from || isSent(t, irp) ? "next" : "current"} stack location.`;
    violate(t, "no-irp-stack-location", message, { parameter: Violation.REQUEST });
  }
  const next = nextLocation(t, irp);
  t.setBytes(next, t.bytes(from || currentLocation(t, irp), LOCATION.CompletionRoutine.offset));
  set(t, next, LOCATION.Control, 0);
  sendingOf(t, request).formatted = 1;
}

function giveCompletionParams(t: WdmThread, request: Request, to: number): void {
  t.check(required(t, to, "Params"), PARAMS.bytes, "write");
  if (get(t, to, PARAMS.Size) !== PARAMS.bytes)
    t.fail(
      "invalid-parameter",
      "The structure's Size is wrong. Use WDF_REQUEST_COMPLETION_PARAMS_INIT.",
    );
  t.setBytes(to, t.bytes(sendingOf(t, request).params, PARAMS.bytes));
}

export const OWN_REQUEST_FUNCTIONS: Family["functions"] = {
  WdfRequestCreate: upToDispatch(create),
  WdfRequestCreateFromIrp: upToDispatch(createFromIrp),
  WdfRequestReuse: upToDispatch(reuse),
  WdfRequestChangeTarget: upToDispatch(
    REQUEST.method((t, request, to: number) => fitToTarget(t, request, TARGET.of(t, to))),
  ),
  WdfRequestAllocateTimer: upToDispatch(REQUEST.method(allocateTimer)),
  WdfRequestFormatRequestUsingCurrentType: upToDispatch(
    REQUEST.method((t, request) => formatAs(t, request, 0)),
  ),
  WdfRequestWdmFormatUsingStackLocation: upToDispatch(
    REQUEST.method((t, request, from: number) => formatAs(t, request, required(t, from, "Stack"))),
  ),
  WdfRequestSetCompletionRoutine: upToDispatch(
    REQUEST.method((t, request, routine: number, context: number) => {
      Object.assign(sendingOf(t, request), { routine, context });
    }),
  ),
  WdfRequestGetCompletionParams: upToDispatch(REQUEST.method(giveCompletionParams)),
  WdfRequestCancelSentRequest: upToDispatch(async (t, handle: number) => {
    await warnInSurpriseRemoval(t, REQUEST.of(t, handle).device);
    return cancelSent(t, await REQUEST.enter(t, handle, "cancel the sent request"));
  }),
};
