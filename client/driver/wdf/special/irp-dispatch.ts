// EvtDeviceWdmIrpDispatch, and the ways in which the driver gives such an IRP back.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { get } from "../../wdm/fields.js";
import { currentLocation } from "../../wdm/io/irp.js";
import { requireParentQueue, stepToParent } from "../children/forwarding.js";
import { settingsOf } from "../device-init.js";
import { canHandle } from "../dispatch.js";
import { DISPATCHER, deliver, dispatcherFor, QUEUED_MAJORS, receive, takeBack } from "../io.js";
import { QUEUE } from "../queue.js";
import { hasFixedRoutes } from "../queue-functions.js";
import { breakIn, refuse, requireInRange } from "../refusals.js";
import { DEVICE, type Device } from "../types.js";
import { required } from "../violations.js";

const IN_CALLER_CONTEXT = wdf.WDF_DISPATCH_IRP_TO_IO_QUEUE_INVOKE_INCALLERCTX_CALLBACK;
const PREPROCESSED = wdf.WDF_DISPATCH_IRP_TO_IO_QUEUE_PREPROCESSED_IRP;
const NOT_QUEUED = "only reads, writes and device controls go to queues";

function configure(
  t: WdmThread,
  device: Device,
  ...[, given, callback, context]: [number, number, number, number]
): number {
  const major = given & 0xff;
  if (!QUEUED_MAJORS.includes(major)) return refuse(t, nt.STATUS_INVALID_PARAMETER, NOT_QUEUED);
  required(t, callback, "EvtDeviceWdmIrpDispatch");
  if (hasFixedRoutes(t, device))
    return refuse(t, nt.STATUS_INVALID_DEVICE_STATE, "the device can get requests already");
  if (dispatcherFor(t, device, major))
    return refuse(t, nt.STATUS_INVALID_PARAMETER, "that major function has a callback already");
  const settings = settingsOf(t, device);
  const fields = { next: settings.dispatchers, major, callback, context };
  settings.dispatchers = Object.assign(DISPATCHER.allocate(t), fields).address;
  return nt.STATUS_SUCCESS;
}

function majorOfIrp(t: WdmThread, irp: number): number {
  return get(t, currentLocation(t, irp), nt.IO_STACK_LOCATION.MajorFunction);
}

function dispatchAsUsual(t: WdmThread, device: Device, irp: number, context: number) {
  const major = majorOfIrp(t, required(t, irp, "Irp"));
  if (required(t, context, "DispatchContext") !== dispatcherFor(t, device, major)?.address)
    breakIn(t, "needs the DispatchContext that EvtDeviceWdmIrpDispatch was given with that IRP");
  return receive(t, device, irp, major);
}

function dispatchToQueue(t: WdmThread, device: Device, irp: number, to: number, flags: number) {
  const queue = QUEUE.of(t, to);
  required(t, irp, "Irp");
  requireInRange(t, "Flags", flags, [0, IN_CALLER_CONTEXT | PREPROCESSED]);
  if (flags & PREPROCESSED) takeBack(t, device, irp);
  const major = majorOfIrp(t, irp);
  if (!QUEUED_MAJORS.includes(major)) breakIn(t, `was given another kind of IRP: ${NOT_QUEUED}`);
  if (!canHandle(queue, major)) breakIn(t, "was given a queue that has no handler for the IRP");
  if (queue.device !== device.address) {
    requireParentQueue(t, device, queue);
    stepToParent(t, irp, queue);
  }
  const owner = DEVICE.at(t, queue.device);
  const first = flags & IN_CALLER_CONTEXT && settingsOf(t, owner).inCallerContext;
  return deliver(t, owner, irp, queue, first);
}

export const IRP_DISPATCH_FUNCTIONS: Family["functions"] = {
  WdfDeviceConfigureWdmIrpDispatchCallback: upToDispatch(DEVICE.method(configure)),
  WdfDeviceWdmDispatchIrp: upToDispatch(DEVICE.method(dispatchAsUsual)),
  WdfDeviceWdmDispatchIrpToIoQueue: upToDispatch(DEVICE.method(dispatchToQueue)),
};
