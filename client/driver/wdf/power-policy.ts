// What the owner of a device's power policy may ask for. A device here never idles or signals a wake.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { switchPoint } from "../wdm/enter.js";
import type { Family } from "../wdm/family.js";
import { get, succeeded } from "../wdm/fields.js";
import { sendAndWait } from "../wdm/io/requests.js";
import { describeCapabilities } from "../wdm/pnp/irps.js";
import { withScratch } from "../wdm/records.js";
import { waitUntil } from "../wdm/sync/conditions.js";
import { requireIrqlAtMost } from "../wdm/sync/irql.js";
import { keepSettings } from "./children/capabilities.js";
import { onPnpDevice } from "./children/kinds.js";
import { settingsOf } from "./device-init.js";
import {
  breakIn,
  checkStructure,
  type Range,
  refuse,
  requireInRange,
  requireValid,
  TRI_STATE,
} from "./refusals.js";
import { type Device, DevicePower } from "./types.js";

const IDLE = wdf.WDF_DEVICE_POWER_POLICY_IDLE_SETTINGS;
const WAKE = wdf.WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS;
const POWER_CAPABILITIES = wdf.WDF_DEVICE_POWER_CAPABILITIES;
const NEVER_IN_D0 = "wait-for-d0-never-ends";
const NOT_OWNER = "the driver does not own the device's power policy";
/** PowerDeviceMaximum asks for the default. */
const LOW_POWER: Range = [nt.PowerDeviceD1, nt.PowerDeviceMaximum];

/** Unless the driver has said otherwise, a function driver and a raw child do. */
export function ownsPolicy(t: WdmThread, device: Device): boolean {
  const { ownsPolicy, filter, parentDevice, raw } = settingsOf(t, device);
  const byDefault = parentDevice ? raw !== 0 : !filter;
  return ownsPolicy === wdf.WdfUseDefault ? byDefault : ownsPolicy === wdf.WdfTrue;
}

/** The lowest state from which the device can signal a wake, or 0 if it cannot. */
async function deepestWake(t: WdmThread, device: Device): Promise<number> {
  if (device.deepestWake !== nt.PowerDeviceMaximum) return device.deepestWake;
  // The bus driver cannot be asked, so the driver gets the benefit of the doubt.
  if (t.context.irql > nt.PASSIVE_LEVEL) return nt.PowerDeviceD3;
  return withScratch(t, nt.DEVICE_CAPABILITIES.bytes, async (capabilities) => {
    const { status } = await sendAndWait(t, {
      device: device.lowerDevice || device.deviceObject,
      describe: (irp, location) => describeCapabilities(t, irp, location, capabilities),
    });
    return succeeded(status) ? get(t, capabilities, nt.DEVICE_CAPABILITIES.DeviceWake) : 0;
  });
}

/** Gives a failure unless the device can signal a wake from the state `asked`. */
async function checkWake(t: WdmThread, device: Device, asked: number): Promise<number> {
  const deepest = await deepestWake(t, device);
  if (deepest >= (asked === nt.PowerDeviceMaximum ? nt.PowerDeviceD1 : asked)) return 0;
  const why =
    "the device cannot signal a wake from that state. A model says that it can with the PME bits of its power capability";
  return refuse(t, nt.STATUS_POWER_STATE_INVALID, why);
}

async function assignIdle(t: WdmThread, device: Device, settings: number): Promise<number> {
  if (!ownsPolicy(t, device)) return refuse(t, nt.STATUS_INVALID_DEVICE_REQUEST, NOT_OWNER);
  const invalid = checkStructure(t, settings, IDLE, {
    DxState: LOW_POWER,
    IdleCaps: [wdf.IdleCannotWakeFromS0, wdf.IdleUsbSelectiveSuspend],
    UserControlOfIdleSettings: [wdf.IdleDoNotAllowUserControl, wdf.IdleAllowUserControl],
    Enabled: TRI_STATE,
    PowerUpIdleDeviceOnSystemWake: TRI_STATE,
    IdleTimeoutType: [0, wdf.SystemManagedIdleTimeoutWithHint],
  });
  if (invalid || get(t, settings, IDLE.IdleCaps) === wdf.IdleCannotWakeFromS0) return invalid;
  if (get(t, settings, IDLE.PowerUpIdleDeviceOnSystemWake) !== wdf.WdfUseDefault) {
    const why = "PowerUpIdleDeviceOnSystemWake is only for IdleCannotWakeFromS0";
    return refuse(t, nt.STATUS_INVALID_PARAMETER, why);
  }
  return checkWake(t, device, get(t, settings, IDLE.DxState));
}

async function assignWake(t: WdmThread, device: Device, settings: number): Promise<number> {
  if (!ownsPolicy(t, device)) return refuse(t, nt.STATUS_INVALID_DEVICE_REQUEST, NOT_OWNER);
  const status =
    checkStructure(t, settings, WAKE, {
      DxState: LOW_POWER,
      UserControlOfWakeSettings: [wdf.WakeDoNotAllowUserControl, wdf.WakeAllowUserControl],
      Enabled: TRI_STATE,
    }) || (await checkWake(t, device, get(t, settings, WAKE.DxState)));
  if (!status) device.wakeEnabled = Number(get(t, settings, WAKE.Enabled) !== wdf.WdfFalse);
  return status;
}

function triStates(...names: string[]): Record<string, Range> {
  return Object.fromEntries(names.map((name) => [name, TRI_STATE]));
}

function setPowerCapabilities(t: WdmThread, device: Device, given: number): void {
  const anyState: Range = [nt.PowerDeviceUnspecified, nt.PowerDeviceMaximum];
  requireValid(t, given, POWER_CAPABILITIES, {
    ...triStates("DeviceD1", "DeviceD2", "WakeFromD0", "WakeFromD1", "WakeFromD2", "WakeFromD3"),
    DeviceWake: anyState,
    SystemWake: [nt.PowerSystemUnspecified, nt.PowerSystemMaximum],
    IdealDxStateForSx: LOW_POWER,
  });
  const { DeviceState, IdealDxStateForSx, DeviceWake } = POWER_CAPABILITIES;
  for (let state = 0; state < DeviceState.count; state++)
    requireInRange(t, "DeviceState", t.u32(given + DeviceState.offset + 4 * state), anyState);
  if (get(t, given, IdealDxStateForSx) !== nt.PowerDeviceMaximum && !ownsPolicy(t, device))
    breakIn(t, `was given an IdealDxStateForSx, and ${NOT_OWNER}`);
  const wake = get(t, given, DeviceWake);
  if (wake !== nt.PowerDeviceMaximum) device.deepestWake = wake;
  keepSettings(t, device, "powerCapabilities", given);
}

const PNP_CAPABILITIES = triStates(
  ...["LockSupported", "EjectSupported", "Removable", "DockDevice", "UniqueID", "SilentInstall"],
  ...["SurpriseRemovalOK", "HardwareDisabled", "NoDisplayInUI"],
);

/** D0 is reached only when the last callback of a power-up has returned, so none of them may wait. */
async function stopIdle(t: WdmThread, device: Device, waits: number): Promise<number> {
  if (isTrue(waits)) requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "WdfDeviceStopIdle with WaitForD0");
  if (!ownsPolicy(t, device)) return refuse(t, nt.STATUS_INVALID_DEVICE_STATE, NOT_OWNER);
  await switchPoint(t, "read the device's power state");
  if (isTrue(waits)) {
    const name = "the device is in D0, which it is only when its power-up callbacks have returned";
    await waitUntil(t, device, name, () => device.power !== DevicePower.AWAY, NEVER_IN_D0);
  }
  if (device.power === DevicePower.STOPPED)
    return refuse(t, nt.STATUS_POWER_STATE_INVALID, "the device is not started");
  device.idleReferences++;
  return device.power === DevicePower.IN_D0 ? nt.STATUS_SUCCESS : nt.STATUS_PENDING;
}

async function resumeIdle(t: WdmThread, device: Device): Promise<void> {
  if (!ownsPolicy(t, device)) return;
  await switchPoint(t, "drop a power reference");
  if (device.idleReferences === 0)
    breakIn(t, "follows no WdfDeviceStopIdle that succeeded", "idle-resumed-too-often");
  device.idleReferences--;
}

export const WDF_POWER_POLICY: Family = {
  title: "KMDF power policy",
  functions: {
    WdfDeviceAssignS0IdleSettings: onPnpDevice(assignIdle),
    WdfDeviceAssignSxWakeSettings: onPnpDevice(assignWake),
    WdfDeviceStopIdleActual: onPnpDevice(stopIdle),
    WdfDeviceResumeIdleActual: onPnpDevice(resumeIdle),
    WdfDeviceStopIdleNoTrack: onPnpDevice(stopIdle),
    WdfDeviceResumeIdleNoTrack: onPnpDevice(resumeIdle),
    WdfDeviceSetPowerCapabilities: onPnpDevice(setPowerCapabilities),
    WdfDeviceSetPnpCapabilities: onPnpDevice((t, device, given: number) => {
      requireValid(t, given, wdf.WDF_DEVICE_PNP_CAPABILITIES, PNP_CAPABILITIES);
      keepSettings(t, device, "pnpCapabilities", given);
    }),
  },
  rules: {
    [NEVER_IN_D0]: "WdfDeviceStopIdle waits for D0 where the device cannot get there.",
    "idle-resumed-too-often": "WdfDeviceResumeIdle follows no WdfDeviceStopIdle that succeeded.",
  },
};
