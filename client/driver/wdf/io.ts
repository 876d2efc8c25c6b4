// The framework's dispatch routine: it sends each IRP to a queue, a file object, PnP or power.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { type Family, upToDispatch } from "../wdm/family.js";
import { get, set } from "../wdm/fields.js";
import { currentLocation, moveTo } from "../wdm/io/irp.js";
import { enterRegion, leaveRegion } from "../wdm/sync/irql.js";
import { defineRecord, listFrom } from "../wdm/views.js";
import { admit, createRequest, enqueue, queueFor } from "./arrival.js";
import { deviceFor } from "./device.js";
import { PREPROCESSOR, settingsOf } from "./device-init.js";
import { cleanUpFile, closeFile, openFile } from "./files.js";
import { finish, passDown } from "./passing.js";
import { dispatchPnp, dispatchPower } from "./pnp.js";
import { Place, QUEUE, type Queue } from "./queue.js";
import { breakIn } from "./refusals.js";
import { enterOwned } from "./request-functions.js";
import { deliverWithReserve, reserveOf } from "./special/reserve.js";
import type { Request } from "./types.js";
import { DEVICE, type Device, majorOf } from "./types.js";
import { callEvent } from "./violations.js";

const { IO_STACK_LOCATION: LOCATION } = nt;

export const QUEUED_MAJORS: readonly number[] = [
  nt.IRP_MJ_READ,
  nt.IRP_MJ_WRITE,
  nt.IRP_MJ_DEVICE_CONTROL,
  nt.IRP_MJ_INTERNAL_DEVICE_CONTROL,
];

/** An EvtDeviceWdmIrpDispatch. Its address is the DispatchContext. */
export const DISPATCHER = defineRecord("next", "major", "callback", "context");

export function dispatcherFor(t: WdmThread, device: Device, major: number) {
  const all = listFrom(t, DISPATCHER, settingsOf(t, device).dispatchers);
  return all.find((each) => each.major === major);
}

async function dispatchIrp(t: WdmThread, deviceObject: number, irp: number): Promise<number> {
  const device = deviceFor(t, deviceObject);
  const location = currentLocation(t, irp);
  const minor = get(t, location, LOCATION.MinorFunction);
  const first = listFrom(t, PREPROCESSOR, settingsOf(t, device).preprocessors).find(
    ({ major, minors, count }) =>
      major === get(t, location, LOCATION.MajorFunction) &&
      (count === 0 || t.bytes(minors, count).includes(minor)),
  );
  return first ? callEvent(t, first.callback, device.address, irp) : route(t, device, irp);
}

async function route(t: WdmThread, device: Device, irp: number): Promise<number> {
  const location = currentLocation(t, irp);
  const major = get(t, location, LOCATION.MajorFunction);
  const fileObject = get(t, location, LOCATION.FileObject);
  switch (major) {
    case nt.IRP_MJ_PNP:
      return dispatchPnp(t, device, irp);
    case nt.IRP_MJ_POWER:
      return dispatchPower(t, device, irp);
    case nt.IRP_MJ_CREATE:
      return openFile(t, device, irp, fileObject);
    case nt.IRP_MJ_CLEANUP:
      await cleanUpFile(t, device, fileObject);
      return finish(t, irp, nt.STATUS_SUCCESS);
    case nt.IRP_MJ_CLOSE:
      await closeFile(t, device, fileObject);
      return finish(t, irp, nt.STATUS_SUCCESS);
    case nt.IRP_MJ_SYSTEM_CONTROL:
      return passDown(t, device, irp);
  }
  if (!QUEUED_MAJORS.includes(major)) return refuse(t, device, irp);
  const own = dispatcherFor(t, device, major);
  if (!own) return receive(t, device, irp, major);
  const { MinorFunction, Parameters } = LOCATION;
  const codes = [MinorFunction, Parameters.DeviceIoControl.IoControlCode].map((field) =>
    get(t, location, field),
  );
  return callEvent(t, own.callback, device.address, major, ...codes, own.context, irp, own.address);
}

function refuse(t: WdmThread, device: Device, irp: number): Promise<number> {
  if (settingsOf(t, device).filter) return passDown(t, device, irp);
  return finish(t, irp, nt.STATUS_INVALID_DEVICE_REQUEST);
}

export function receive(t: WdmThread, device: Device, irp: number, major: number): Promise<number> {
  const queue = queueFor(t, device, major);
  const { inCallerContext } = settingsOf(t, device);
  if (!queue && !inCallerContext) return refuse(t, device, irp);
  return deliver(t, device, irp, queue, inCallerContext);
}

/** Makes a request of the IRP. That goes to the callback, or if that is 0 to the queue. */
export async function deliver(
  t: WdmThread,
  device: Device,
  irp: number,
  queue: Queue | undefined,
  inCallerContext: number,
): Promise<number> {
  const give = async (request: Request): Promise<number> => {
    enterRegion(t, "critical");
    if (queue && !inCallerContext) {
      await admit(t, queue, request);
    } else {
      const meantFor = queue?.address ?? 0;
      Object.assign(request, { place: Place.DRIVER, presented: 1, inCallerContext: 1, meantFor });
      await callEvent(t, inCallerContext, device.address, request.address);
    }
    leaveRegion(t, "critical");
    return nt.STATUS_PENDING;
  };
  const reserve = queue && reserveOf(t, queue);
  if (reserve) return deliverWithReserve(t, reserve, irp, give);
  const request = await createRequest(t, device, irp);
  return request ? give(request) : finish(t, irp, nt.STATUS_INSUFFICIENT_RESOURCES);
}

/** The driver has skipped or copied its stack location, as it would for a lower driver. */
export function takeBack(t: WdmThread, device: Device, irp: number): void {
  t.check(irp, 2);
  moveTo(t, irp, get(t, irp, nt.IRP.CurrentLocation) - 1);
  set(t, currentLocation(t, irp), LOCATION.DeviceObject, device.deviceObject);
}

async function enqueueForDriver(t: WdmThread, device: Device, handle: number): Promise<number> {
  const request = await enterOwned(t, handle, "enqueue the request");
  const queue = request.meantFor
    ? QUEUE.of(t, request.meantFor)
    : queueFor(t, device, majorOf(t, request));
  if (!request.inCallerContext) breakIn(t, "needs a request that EvtIoInCallerContext has");
  if (!queue && !settingsOf(t, device).filter && !device.defaultQueue)
    breakIn(t, "finds no queue for that type of request");
  if (!queue) return nt.STATUS_INVALID_DEVICE_REQUEST;
  if (!queue.accepts) return wdf.STATUS_WDF_BUSY;
  request.inCallerContext = 0;
  t.remember(handle, "enqueued");
  await enqueue(t, queue, request);
  return nt.STATUS_SUCCESS;
}

export const DISPATCH_ROUTINE = "Wdf.FrameworkDispatch";

export const WDF_IO: Family = {
  title: "KMDF IRPs",
  functions: {
    [DISPATCH_ROUTINE]: upToDispatch(dispatchIrp),
    WdfDeviceEnqueueRequest: upToDispatch(DEVICE.method(enqueueForDriver)),
    WdfDeviceWdmDispatchPreprocessedIrp: upToDispatch(
      DEVICE.method((t, device, irp: number) => {
        takeBack(t, device, irp);
        return route(t, device, irp);
      }),
    ),
  },
};
