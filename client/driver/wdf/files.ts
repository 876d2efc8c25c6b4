// File objects: what opening, cleaning up and closing a handle to the device do.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { switchPoint } from "../wdm/enter.js";
import { atPassive, type Family, upToDispatch } from "../wdm/family.js";
import { get } from "../wdm/fields.js";
import { admit, createRequest, queueFor } from "./arrival.js";
import { callSerialized } from "./callback-locks.js";
import { settingsOf } from "./device-init.js";
import { completeCancelled, dispatch } from "./dispatch.js";
import { fileAttributes, fileLock } from "./file-scope.js";
import { typeOf } from "./handles.js";
import { deleteObject, newObject } from "./objects.js";
import { finish } from "./passing.js";
import { cancel, Place, queuesOf, requestsOf } from "./queue.js";
import { type Device, FILE, fileOf, parameterOf } from "./types.js";

const { IO_STACK_LOCATION: LOCATION, FILE_OBJECT } = nt;
const { WDF_FILEOBJECT_CONFIG: FILE_CONFIG } = wdf;

type FileCallback = "EvtDeviceFileCreate" | "EvtFileCleanup" | "EvtFileClose";

function fileCallback(t: WdmThread, device: Device, name: FileCallback): number {
  const { fileConfig } = settingsOf(t, device);
  return fileConfig && get(t, fileConfig, FILE_CONFIG[name]);
}

function callFile(t: WdmThread, device: Device, name: FileCallback, ...args: number[]) {
  return callSerialized(t, fileLock(t, device), fileCallback(t, device, name), ...args);
}

export async function openFile(
  t: WdmThread,
  device: Device,
  irp: number,
  fileObject: number,
): Promise<number> {
  const { fileConfig, exclusive } = settingsOf(t, device);
  // The I/O manager has counted this open already.
  const opened = get(t, fileObject, FILE_OBJECT.DeviceObject);
  if (isTrue(exclusive) && get(t, opened, nt.DEVICE_OBJECT.ReferenceCount) > 1)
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
export async function cleanUpFile(t: WdmThread, device: Device, fileObject: number): Promise<void> {
  await callFile(t, device, "EvtFileCleanup", fileOf(t, device.address, fileObject));
  for (const queue of queuesOf(t, device)) {
    await switchPoint(t, "cancel the file's queued requests");
    if (!typeOf(t, queue.address)) continue;
    const taken = requestsOf(t, queue, Place.QUEUED)
      .filter((request) => parameterOf(t, request, LOCATION.FileObject) === fileObject)
      .flatMap((request) => cancel(queue, request));
    await completeCancelled(t, taken);
    await dispatch(t, queue);
  }
}

export async function closeFile(t: WdmThread, device: Device, fileObject: number): Promise<void> {
  const file = fileOf(t, device.address, fileObject);
  await callFile(t, device, "EvtFileClose", file);
  if (file) await deleteObject(t, FILE.at(t, file));
}

export const WDF_FILES: Family = {
  title: "KMDF file objects",
  functions: {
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
