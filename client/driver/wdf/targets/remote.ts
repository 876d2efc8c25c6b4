// A target that the driver opens itself: a device or a file by name, or a device object that it has.

import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { atPassive, type Family, upToDispatch } from "../../wdm/family.js";
import { get, set, succeeded, unicodeText } from "../../wdm/fields.js";
import { openByName } from "../../wdm/files/functions.js";
import { dereferenceDevice, requireDevice, topOfStack } from "../../wdm/io/devices.js";
import { changeFileReferences, releaseFile } from "../../wdm/io/files.js";
import { driverObject } from "../../wdm/io/pnp.js";
import { PnpEvent } from "../../wdm/pnp/listeners.js";
import { eventOf, targetRelationOf } from "../../wdm/pnp/notifications.js";
import { callKernel, freePrivate, withScratch } from "../../wdm/records.js";
import { waitUntil, wakeWaiters } from "../../wdm/sync/conditions.js";
import { keepCopy } from "../../wdm/views.js";
import { createObject, dereference, reference } from "../objects.js";
import { freeUnicode, newUnicode } from "../strings.js";
import { DEVICE, type Device } from "../types.js";
import { callEvent, calledFunction, required, Violation, violate } from "../violations.js";
import { aim, TARGET, type Target } from "./records.js";
import { changingTarget, shutTarget, startTarget } from "./states.js";

const { WDF_IO_TARGET_OPEN_PARAMS: OPEN } = wdf;
const NOTIFICATION_ROUTINE = "Wdf.TargetNotification";
const CALLBACKS = [
  OPEN.EvtIoTargetQueryRemove,
  OPEN.EvtIoTargetRemoveCanceled,
  OPEN.EvtIoTargetRemoveComplete,
] as const;

TARGET.behaves({
  passive: true,
  // So the driver can wait for its requests there, which KMDF would cancel.
  cleansUpFirst: true,
  dispose: (t, target) => (target.remote ? close : shutTarget)(t, target, wdf.WdfIoTargetDeleted),
  destroy: forgetParams,
});

function forgetParams(t: WdmThread, target: Target): void {
  if (target.openParams) freePrivate(t, target.openParams);
  if (target.name) freeUnicode(t, target.name);
  target.openParams = target.name = 0;
}

function requireRemote(t: WdmThread, target: Target): Target {
  if (target.remote) return target;
  const message = `${calledFunction(t)} was given a device's own WDFIOTARGET, and needs one from WdfIoTargetCreate.`;
  return violate(t, "wdf-wrong-handle", message, { parameter: Violation.WRONG_HANDLE });
}

function create(t: WdmThread, device: Device, attributes: number, result: number): Promise<number> {
  const creation = { attributes, result: required(t, result, "IoTarget"), parent: device.address };
  return createObject(t, TARGET, creation, (target) => {
    Object.assign(target, { remote: 1, ioState: wdf.WdfIoTargetStarted });
    return target.device === device.address ? nt.STATUS_SUCCESS : nt.STATUS_INVALID_DEVICE_REQUEST;
  });
}

function areValid(t: WdmThread, params: number): boolean {
  const type = get(t, params, OPEN.Type);
  if (type === wdf.WdfIoTargetOpenByName)
    return unicodeText(t, params + OPEN.TargetDeviceName.offset) !== "";
  if (type !== wdf.WdfIoTargetOpenUseExistingDevice) return false;
  // Only a file object can be registered for notifications.
  const listens = CALLBACKS.some((field) => get(t, params, field));
  return (
    !!get(t, params, OPEN.TargetDeviceObject) &&
    (!listens || !!get(t, params, OPEN.TargetFileObject))
  );
}

async function openWith(t: WdmThread, target: Target, params: number): Promise<number> {
  if (get(t, required(t, params, "OpenParams"), OPEN.Size) !== OPEN.bytes)
    return nt.STATUS_INFO_LENGTH_MISMATCH;
  if (get(t, params, OPEN.Type) === wdf.WdfIoTargetOpenReopen) return open(t, target, 0);
  return areValid(t, params) ? open(t, target, params) : nt.STATUS_INVALID_PARAMETER;
}

/** With no `params` it opens the name that it had before. */
async function open(t: WdmThread, target: Target, params: number): Promise<number> {
  if (!params && !target.name) return nt.STATUS_INVALID_DEVICE_REQUEST;
  if (target.ioState === wdf.WdfIoTargetDeleted || target.isOpen || target.opening)
    return nt.STATUS_INVALID_DEVICE_STATE;
  target.opening = 1;
  await unregister(t, target);
  if (params) {
    forgetParams(t, target);
    target.openParams = keepCopy(t, params, OPEN.bytes);
    if (get(t, params, OPEN.Type) === wdf.WdfIoTargetOpenByName)
      target.name = newUnicode(t, unicodeText(t, params + OPEN.TargetDeviceName.offset));
  }
  const status = await connect(t, target, params);
  Object.assign(target, { opening: 0, isOpen: Number(succeeded(status)) });
  if (succeeded(status)) await startTarget(t, target);
  else target.ioState = wdf.WdfIoTargetClosed;
  await wakeWaiters(t, target);
  return status;
}

async function connect(t: WdmThread, target: Target, params: number): Promise<number> {
  const { openParams: kept, name } = target;
  let device = get(t, kept, OPEN.TargetDeviceObject);
  let file = get(t, kept, OPEN.TargetFileObject);
  if (name) {
    const opened = await openByName(t, unicodeText(t, name), {
      access: get(t, kept, OPEN.DesiredAccess),
      share: get(t, kept, OPEN.ShareAccess),
      disposition: get(t, kept, OPEN.CreateDisposition),
      options: get(t, kept, OPEN.CreateOptions),
    });
    if (params) set(t, params, OPEN.FileInformation, opened.information);
    if (!succeeded(opened.status)) return opened.status;
    target.fileHandle = opened.handle;
    file = opened.file;
    device = topOfStack(t, get(t, file, nt.FILE_OBJECT.DeviceObject));
  }
  requireDevice(t, device);
  if (file) changeFileReferences(t, file, 1);
  target.fileObject = file;
  target.physicalDevice = await targetRelationOf(t, device);
  if (file && target.physicalDevice) {
    // KMDF goes on without notifications if this fails.
    await withScratch(t, 8, async (entry) => {
      const routine = t.instance.pointerTo(NOTIFICATION_ROUTINE) as number;
      const args = [nt.EventCategoryTargetDeviceChange, 0, file, driverObject(t), routine];
      await callKernel(t, "IoRegisterPlugPlayNotification", ...args, target.address, entry);
      target.notification = t.pointer(entry);
    });
  }
  aim(t, target, device);
  return nt.STATUS_SUCCESS;
}

async function unregister(t: WdmThread, target: Target): Promise<void> {
  const { notification } = target;
  target.notification = 0;
  if (notification) await callKernel(t, "IoUnregisterPlugPlayNotificationEx", notification);
}

/** A target that is closed for a query stays registered, so that it hears how that has ended. */
async function close(t: WdmThread, target: Target, asked: number): Promise<void> {
  await waitUntil(t, target, "the I/O target has been opened", () => !target.opening);
  const forQuery = asked === wdf.WdfIoTargetClosedForQueryRemove;
  const { physicalDevice, fileObject, fileHandle, isOpen } = target;
  target.isOpen = 0;
  if (!forQuery) await unregister(t, target);
  const deleted = target.ioState === wdf.WdfIoTargetDeleted;
  if (!deleted) await shutTarget(t, target, forQuery && !isOpen ? wdf.WdfIoTargetClosed : asked);
  if (!isOpen) return;
  target.physicalDevice = target.fileObject = target.fileHandle = 0;
  if (physicalDevice) dereferenceDevice(t, physicalDevice);
  if (fileObject) await releaseFile(t, fileObject);
  if (fileHandle) await callKernel(t, "ZwClose", fileHandle);
}

/** Each event has a default, for a driver that has no callback for it. */
async function notify(t: WdmThread, notification: number, handle: number): Promise<number> {
  const target = TARGET.at(t, handle);
  const event = eventOf(t, notification);
  const field = event === undefined ? undefined : CALLBACKS[event - PnpEvent.QUERY_REMOVE];
  if (!field) return nt.STATUS_SUCCESS;
  const callback = get(t, target.openParams, field);
  reference(target);
  const status = await callEvent(t, callback, handle);
  if (!callback && event === PnpEvent.REMOVE_CANCELLED) await open(t, target, 0);
  else if (!callback) {
    const query = event === PnpEvent.QUERY_REMOVE;
    await close(t, target, query ? wdf.WdfIoTargetClosedForQueryRemove : wdf.WdfIoTargetClosed);
  }
  await dereference(t, target);
  return event === PnpEvent.QUERY_REMOVE ? status : nt.STATUS_SUCCESS;
}

export const REMOTE_FUNCTIONS: Family["functions"] = {
  [NOTIFICATION_ROUTINE]: atPassive(notify),
  WdfIoTargetCreate: atPassive(DEVICE.method(create)),
  WdfIoTargetOpen: atPassive(
    changingTarget((t, target, params) => openWith(t, requireRemote(t, target), params)),
  ),
  WdfIoTargetClose: atPassive(
    changingTarget((t, target) => close(t, requireRemote(t, target), wdf.WdfIoTargetClosed)),
  ),
  WdfIoTargetCloseForQueryRemove: atPassive(
    changingTarget((t, target) =>
      close(t, requireRemote(t, target), wdf.WdfIoTargetClosedForQueryRemove),
    ),
  ),
  WdfIoTargetWdmGetTargetFileHandle: upToDispatch(TARGET.method((_, target) => target.fileHandle)),
};
