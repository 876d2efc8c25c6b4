// The synchronization scope of a device's file callbacks. They run at PASSIVE_LEVEL, so the only lock
// that they can take is that of a passive device.
import * as wdf from "../../../gen/wdf/layouts.js";
import { STATUS_INVALID_DEVICE_REQUEST } from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { type Attributes, readAttributes } from "./attributes.js";
import { settingsOf } from "./device-init.js";
import { refuse } from "./refusals.js";
import type { Device } from "./types.js";

/** They were valid when the driver gave them. */
export function fileAttributes(t: WdmThread, device: Device): Attributes {
  const allowed = { executionLevel: true, synchronizationScope: true };
  return readAttributes(t, settingsOf(t, device).fileAttributes, allowed) as Attributes;
}

/** Attributes inherit the device's scope unless they name one. With no attributes there is none. */
function fileScope(t: WdmThread, device: Device): number {
  if (!settingsOf(t, device).fileAttributes) return wdf.WdfSynchronizationScopeNone;
  const { scope } = fileAttributes(t, device);
  return scope === wdf.WdfSynchronizationScopeInheritFromParent ? device.scope : scope;
}

/** Gives the failure of WdfDeviceCreate, or 0. */
export function checkFileScope(t: WdmThread, device: Device): number {
  const scope = fileScope(t, device);
  if (scope === wdf.WdfSynchronizationScopeNone) return 0;
  if (scope === wdf.WdfSynchronizationScopeDevice && device.passive) return 0;
  const why =
    "the file objects' attributes have or inherit a scope, which only the scope of a passive device may be. Give them WdfSynchronizationScopeNone";
  return refuse(t, STATUS_INVALID_DEVICE_REQUEST, why);
}

/** 0 if they take none. */
export function fileLock(t: WdmThread, device: Device): number {
  return fileScope(t, device) === wdf.WdfSynchronizationScopeDevice ? device.callbackLock : 0;
}
