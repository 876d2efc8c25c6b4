// What a driver owes its control devices, which no PnP IRP ever finishes or removes for it.
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { warn } from "../wdm/enter.js";
import { get } from "../wdm/fields.js";
import { childrenOfType, framework } from "./objects.js";
import { DEVICE, type Device, DRIVER } from "./types.js";
import { violate } from "./violations.js";

const NOT_FINISHED = "control-device-not-finished";

export function isInitializing(t: WdmThread, { deviceObject }: Device): boolean {
  return (get(t, deviceObject, nt.DEVICE_OBJECT.Flags) & nt.DO_DEVICE_INITIALIZING) !== 0;
}

function controlDevices(t: WdmThread): Device[] {
  const devices = childrenOfType(t, DRIVER.at(t, framework(t).driver), DEVICE);
  return devices.filter(({ physicalDevice, miniport }) => !physicalDevice && !miniport);
}

/** When a PnP driver's DriverEntry has returned. The I/O manager then finishes its devices itself. */
export async function warnOfUnfinishedControlDevices(t: WdmThread): Promise<void> {
  if (!controlDevices(t).some((device) => isInitializing(t, device))) return;
  const message =
    "DriverEntry has created a control device, and not called WdfControlFinishInitializing.";
  await warn(t, NOT_FINISHED, message);
}

/** When the PnP device has started, and applications will look for its control device. */
export function requireControlDevicesFinished(t: WdmThread): void {
  const unfinished = controlDevices(t).find((device) => isInitializing(t, device));
  if (!unfinished) return;
  const message =
    "The device has started, and nobody can open its control device. Call WdfControlFinishInitializing.";
  violate(t, NOT_FINISHED, message, { about: [unfinished.address] });
}

/** Before a PnP driver's EvtDriverUnload, which Windows never calls while a device object is left. */
export function requireControlDevicesDeleted(t: WdmThread): void {
  const [left] = controlDevices(t);
  if (!left) return;
  const message =
    "The last PnP device has gone, and a control device keeps the driver from unloading. Delete it in that device's cleanup.";
  violate(t, "control-device-not-deleted", message, { about: [left.address] });
}

export const CONTROL_DEVICE_RULES = {
  [NOT_FINISHED]:
    "A PnP driver does not call WdfControlFinishInitializing. For DriverEntry, a warning.",
  "control-device-not-deleted": "A PnP driver's control device outlasts its last PnP device.",
};
