// The framework's dispatch routine: it sends each IRP to a queue, a file object, PnP or power.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { switchPoint } from "../wdm/enter.js";
import { atPassive, type Family, upToDispatch } from "../wdm/family.js";
import { get, set } from "../wdm/fields.js";
import { currentLocation, moveTo } from "../wdm/io/irp.js";
import { enterRegion, leaveRegion } from "../wdm/sync/irql.js";
import { admit, createRequest, enqueue } from "./arrival.js";
import { type Attributes, readAttributes } from "./attributes.js";
import { callSerialized } from "./callback-locks.js";
import { deviceFor } from "./device.js";
import { PREPROCESSOR, settingsOf } from "./device-init.js";
import { completeCancelled, dispatch } from "./dispatch.js";
import { typeOf } from "./handles.js";
import { deleteObject, newObject } from "./objects.js";
import { dispatchPnp, dispatchPower, finish, passDown } from "./pnp.js";
import { cancel, Place, QUEUE, type Queue, queuesOf, requestsOf, synchronize } from "./queue.js";
import { canHandle } from "./queue-functions.js";
import { listFrom } from "./records.js";
import { enterOwned } from "./request-functions.js";
import { DEVICE, type Device, FILE, fileOf, majorOf, parameterOf } from "./types.js";
import { callEvent } from "./violations.js";

const { IO_STACK_LOCATION: LOCATION, FILE_OBJECT } = nt;
const { WDF_FILEOBJECT_CONFIG: FILE_CONFIG } = wdf;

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
      return open(t, device, irp, fileObject);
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

/** The default queue takes no IRP_MJ_CREATE. */
function queueFor(t: WdmThread, device: Device, major: number): Queue | undefined {
  const fallback = major === nt.IRP_MJ_CREATE ? 0 : device.defaultQueue;
  const handle = t.pointer(device.routes + 8 * major) || fallback;
  return handle && canHandle(QUEUE.at(t, handle), major) ? QUEUE.at(t, handle) : undefined;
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
    Object.assign(request, { place: Place.DRIVER, presented: 1 });
    await callEvent(t, inCallerContext, device.address, request.address);
  }
  leaveRegion(t, "critical");
  return nt.STATUS_PENDING;
}

async function enqueueForDriver(t: WdmThread, device: Device, handle: number): Promise<number> {
  const request = await enterOwned(t, handle, "enqueue the request");
  const queue = queueFor(t, device, majorOf(t, request));
  if (!queue || request.queue) return nt.STATUS_INVALID_DEVICE_REQUEST;
  if (!queue.accepts) return wdf.STATUS_WDF_BUSY;
  t.remember(handle, "enqueued");
  await enqueue(t, queue, request);
  return nt.STATUS_SUCCESS;
}

/** They were valid when the device was created. */
function fileAttributes(t: WdmThread, device: Device): Attributes {
  const allowed = { executionLevel: true, synchronizationScope: true };
  return readAttributes(t, settingsOf(t, device).fileAttributes, allowed) as Attributes;
}

type FileCallback = "EvtDeviceFileCreate" | "EvtFileCleanup" | "EvtFileClose";

function fileCallback(t: WdmThread, device: Device, name: FileCallback): number {
  const { fileConfig } = settingsOf(t, device);
  return fileConfig && get(t, fileConfig, FILE_CONFIG[name]);
}

/** File callbacks run at PASSIVE_LEVEL, so they share the device's lock only if that is a mutex. */
function callFile(t: WdmThread, device: Device, name: FileCallback, ...args: number[]) {
  const { scope } = fileAttributes(t, device);
  const effective = scope === wdf.WdfSynchronizationScopeInheritFromParent ? device.scope : scope;
  const shares = effective === wdf.WdfSynchronizationScopeDevice && device.passive;
  return callSerialized(
    t,
    shares ? device.callbackLock : 0,
    fileCallback(t, device, name),
    ...args,
  );
}

async function open(
  t: WdmThread,
  device: Device,
  irp: number,
  fileObject: number,
): Promise<number> {
  const { fileConfig, exclusive } = settingsOf(t, device);
  // The I/O manager has counted this open already.
  const opened = get(t, fileObject, FILE_OBJECT.DeviceObject);
  if (exclusive & 0xff && get(t, opened, nt.DEVICE_OBJECT.ReferenceCount) > 1)
    return finish(t, irp, nt.STATUS_ACCESS_DENIED);
  const queue = queueFor(t, device, nt.IRP_MJ_CREATE);
  const asked = queue !== undefined || fileCallback(t, device, "EvtDeviceFileCreate") !== 0;
  const request = asked && (await createRequest(t, device, irp));
  if (request === undefined) return finish(t, irp, nt.STATUS_INSUFFICIENT_RESOURCES);
  const fileClass = fileConfig && get(t, fileConfig, FILE_CONFIG.FileObjectClass) & 0xff;
  const wanted = fileClass > wdf.WdfFileObjectNotRequired;
  const file = wanted ? newObject(t, FILE, device.address, fileAttributes(t, device)) : undefined;
  if (file) file.fileObject = fileObject;
  if (!request) return finish(t, irp, nt.STATUS_SUCCESS);
  if (queue) {
    await admit(t, queue, request);
  } else {
    Object.assign(request, { place: Place.DRIVER, presented: 1 });
    const args = [device.address, request.address, file?.address ?? 0];
    await callFile(t, device, "EvtDeviceFileCreate", ...args);
  }
  return nt.STATUS_PENDING;
}

/** The file's requests that are still in a queue are cancelled. Those that the driver has are not. */
async function cleanUpFile(t: WdmThread, device: Device, fileObject: number): Promise<void> {
  await callFile(t, device, "EvtFileCleanup", fileOf(t, device.address, fileObject));
  for (const queue of queuesOf(t, device)) {
    await switchPoint(t, "cancel the file's queued requests");
    if (!typeOf(t, queue.address)) continue;
    const taken = requestsOf(t, synchronize(t, queue), Place.QUEUED)
      .filter((request) => parameterOf(t, request, LOCATION.FileObject) === fileObject)
      .flatMap((request) => cancel(queue, request));
    await completeCancelled(t, taken);
    await dispatch(t, queue);
  }
}

async function closeFile(t: WdmThread, device: Device, fileObject: number): Promise<void> {
  const file = fileOf(t, device.address, fileObject);
  await callFile(t, device, "EvtFileClose", file);
  if (file) await deleteObject(t, FILE.at(t, file));
}

export const DISPATCH_ROUTINE = "Wdf.FrameworkDispatch";

export const WDF_IO: Family = {
  title: "KMDF file objects and IRPs",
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
    WdfFileObjectGetDevice: upToDispatch(FILE.method((_, file) => file.device)),
    WdfFileObjectWdmGetFileObject: upToDispatch(FILE.method((_, file) => file.fileObject)),
    WdfFileObjectGetFileName: atPassive(
      FILE.method((_, file) => file.fileObject + FILE_OBJECT.FileName.offset),
    ),
    WdfFileObjectGetFlags: upToDispatch(
      FILE.method((t, file) => get(t, file.fileObject, FILE_OBJECT.Flags)),
    ),
  },
};
