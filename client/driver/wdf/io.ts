// The framework's dispatch routine: it sends each IRP to a queue, a file object, PnP or power.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { type Family, upToDispatch } from "../wdm/family.js";
import { get, set } from "../wdm/fields.js";
import { currentLocation, moveTo } from "../wdm/io/irp.js";
import { enterRegion, leaveRegion } from "../wdm/sync/irql.js";
import { admit, createRequest, enqueue, queueFor } from "./arrival.js";
import { deviceFor } from "./device.js";
import { PREPROCESSOR, settingsOf } from "./device-init.js";
import { cleanUpFile, closeFile, openFile } from "./files.js";
import { finish, passDown } from "./passing.js";
import { dispatchPnp, dispatchPower } from "./pnp.js";
import { Place } from "./queue.js";
import { listFrom } from "./records.js";
import { breakIn } from "./refusals.js";
import { enterOwned } from "./request-functions.js";
import { DEVICE, type Device, majorOf } from "./types.js";
import { callEvent } from "./violations.js";

const { IO_STACK_LOCATION: LOCATION } = nt;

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
    case nt.IRP_MJ_READ:
    case nt.IRP_MJ_WRITE:
    case nt.IRP_MJ_DEVICE_CONTROL:
    case nt.IRP_MJ_INTERNAL_DEVICE_CONTROL:
      return receive(t, device, irp, major);
    case nt.IRP_MJ_SYSTEM_CONTROL:
      return passDown(t, device, irp);
    default:
      return refuse(t, device, irp);
  }
}

function refuse(t: WdmThread, device: Device, irp: number): Promise<number> {
  if (settingsOf(t, device).filter) return passDown(t, device, irp);
  return finish(t, irp, nt.STATUS_INVALID_DEVICE_REQUEST);
}

async function receive(t: WdmThread, device: Device, irp: number, major: number): Promise<number> {
  const queue = queueFor(t, device, major);
  const { inCallerContext } = settingsOf(t, device);
  if (!queue && !inCallerContext) return refuse(t, device, irp);
  const request = await createRequest(t, device, irp);
  if (!request) return finish(t, irp, nt.STATUS_INSUFFICIENT_RESOURCES);
  enterRegion(t, "critical");
  if (queue && !inCallerContext) {
    await admit(t, queue, request);
  } else {
    Object.assign(request, { place: Place.DRIVER, presented: 1, inCallerContext: 1 });
    await callEvent(t, inCallerContext, device.address, request.address);
  }
  leaveRegion(t, "critical");
  return nt.STATUS_PENDING;
}

async function enqueueForDriver(t: WdmThread, device: Device, handle: number): Promise<number> {
  const request = await enterOwned(t, handle, "enqueue the request");
  const queue = queueFor(t, device, majorOf(t, request));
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
    // The driver has skipped or copied its stack location, as it would for a lower driver.
    WdfDeviceWdmDispatchPreprocessedIrp: upToDispatch(
      DEVICE.method((t, device, irp: number) => {
        t.check(irp, 2);
        moveTo(t, irp, get(t, irp, nt.IRP.CurrentLocation) - 1);
        set(t, currentLocation(t, irp), LOCATION.DeviceObject, device.deviceObject);
        return route(t, device, irp);
      }),
    ),
  },
};
