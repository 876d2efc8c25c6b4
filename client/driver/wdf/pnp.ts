// The PnP and power IRPs of a device, and the functions by which a driver steers them.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { type Family, withoutEffect } from "../wdm/family.js";
import { get, succeeded } from "../wdm/fields.js";
import { currentLocation } from "../wdm/io/irp.js";
import { failUnlessExcused, hasGone } from "../wdm/io/pnp.js";
import { sendPower } from "../wdm/io/power.js";
import { invalidateState } from "./children/capabilities.js";
import { isChild, onPnpDevice } from "./children/kinds.js";
import { loseChildren, staysAfterRemoval } from "./children/life.js";
import { answerQuery } from "./children/queries.js";
import { requireControlDevicesFinished } from "./control-devices.js";
import { deleteLink, setInterfaces } from "./device.js";
import { filterRequirements } from "./hardware/requirements.js";
import { askBelow, finish, passDown } from "./passing.js";
import {
  callPnp,
  changing,
  isInD0,
  powerDown,
  powerUp,
  prepareHardware,
  stopDevice,
  tearDown,
} from "./power.js";
import { breakIn, requireInRange, wdfStatusName } from "./refusals.js";
import { remove } from "./removal.js";
import type { Device } from "./types.js";

const { IO_STACK_LOCATION: LOCATION } = nt;

async function start(t: WdmThread, device: Device, irp: number): Promise<number> {
  const { AllocatedResources, AllocatedResourcesTranslated } = LOCATION.Parameters.StartDevice;
  const raw = get(t, currentLocation(t, irp), AllocatedResources);
  const translated = get(t, currentLocation(t, irp), AllocatedResourcesTranslated);
  device.started = 1;
  let status = await askBelow(t, device, irp);
  await changing(t, device, async () => {
    if (device.tornDown) status = nt.STATUS_INVALID_DEVICE_STATE;
    if (succeeded(status)) status = await prepareHardware(t, device, raw, translated);
    if (succeeded(status)) status = await powerUp(t, device);
    if (succeeded(status)) await setInterfaces(t, device, true);
    else await tearDown(t, device);
  });
  if (succeeded(status)) requireControlDevicesFinished(t);
  return finish(t, irp, status);
}

async function query(
  t: WdmThread,
  device: Device,
  irp: number,
  callback: "EvtDeviceQueryStop" | "EvtDeviceQueryRemove",
): Promise<number> {
  const status = await changing(t, device, async () => {
    if (device.tornDown) return nt.STATUS_SUCCESS;
    return device.stopVetoes > 0 ? nt.STATUS_INVALID_DEVICE_STATE : callPnp(t, device, callback);
  });
  return succeeded(status) ? passDown(t, device, irp, status) : finish(t, irp, status);
}

export async function dispatchPnp(t: WdmThread, device: Device, irp: number): Promise<number> {
  switch (get(t, currentLocation(t, irp), LOCATION.MinorFunction)) {
    case nt.IRP_MN_START_DEVICE:
      return start(t, device, irp);
    case nt.IRP_MN_FILTER_RESOURCE_REQUIREMENTS:
      return filterRequirements(t, device, irp);
    case nt.IRP_MN_QUERY_STOP_DEVICE:
      return query(t, device, irp, "EvtDeviceQueryStop");
    case nt.IRP_MN_QUERY_REMOVE_DEVICE:
      return query(t, device, irp, "EvtDeviceQueryRemove");
    case nt.IRP_MN_STOP_DEVICE:
      await changing(t, device, async () =>
        failUnlessSucceeded(t, device, "the stop", await stopDevice(t, device)),
      );
      return passDown(t, device, irp, nt.STATUS_SUCCESS);
    case nt.IRP_MN_SURPRISE_REMOVAL:
      // This one callback does not wait for a change that is under way.
      await callPnp(t, device, "EvtDeviceSurpriseRemoval");
      await loseChildren(t, device);
      await changing(t, device, () => tearDown(t, device));
      // The same child may come back, and want the same link, while this one still has handles.
      if (isChild(device) && !staysAfterRemoval(t, device)) await deleteLink(t, device);
      return passDown(t, device, irp, nt.STATUS_SUCCESS);
    case nt.IRP_MN_REMOVE_DEVICE:
      return remove(t, device, irp);
    default:
      return answerQuery(t, device, irp);
  }
}

/** The system's IRP goes to the bus driver first, and then leads to an IRP for the device's own state. */
async function setSystemPower(t: WdmThread, device: Device, irp: number): Promise<number> {
  const { State, ShutdownType } = LOCATION.Parameters.Power;
  const wakes = get(t, currentLocation(t, irp), State) === nt.PowerSystemWorking;
  if (!wakes) device.powerAction = get(t, currentLocation(t, irp), ShutdownType);
  const status = await askBelow(t, device, irp);
  if (device.hasHardware && wakes !== isInD0(device)) {
    const state = wakes ? nt.PowerDeviceD0 : nt.PowerDeviceD3;
    const request = { minor: nt.IRP_MN_SET_POWER, type: nt.DevicePowerState, state };
    await sendPower(t, device.deviceObject, request);
  }
  if (wakes) device.powerAction = nt.PowerActionNone;
  return finish(t, irp, status);
}

/** The bus driver has the device powered for as long as any of the driver's callbacks runs. */
async function setDevicePower(t: WdmThread, device: Device, irp: number): Promise<number> {
  const state = get(t, currentLocation(t, irp), LOCATION.Parameters.Power.State);
  const wakes = state === nt.PowerDeviceD0;
  const status = wakes ? await askBelow(t, device, irp) : nt.STATUS_SUCCESS;
  await changing(t, device, async () => {
    if (!device.hasHardware || wakes === isInD0(device)) return;
    // WDF_POWER_DEVICE_STATE numbers D0 to D3 as DEVICE_POWER_STATE does.
    const result = await (wakes ? powerUp(t, device) : powerDown(t, device, state));
    await failUnlessSucceeded(t, device, wakes ? "the wake" : "the sleep", result);
  });
  return wakes ? finish(t, irp, status) : passDown(t, device, irp, status);
}

export function dispatchPower(t: WdmThread, device: Device, irp: number): Promise<number> {
  const location = currentLocation(t, irp);
  const minor = get(t, location, LOCATION.MinorFunction);
  if (minor === nt.IRP_MN_QUERY_POWER && isChild(device)) return finish(t, irp, nt.STATUS_SUCCESS);
  if (minor !== nt.IRP_MN_SET_POWER || !device.physicalDevice) return passDown(t, device, irp);
  const system = get(t, location, LOCATION.Parameters.Power.Type) === nt.SystemPowerState;
  return (system ? setSystemPower : setDevicePower)(t, device, irp);
}

/** The PnP manager asks for the state, and answers with a surprise removal. */
function reportFailed(t: WdmThread, device: Device): Promise<void> {
  device.failed = 1;
  return invalidateState(t, device);
}

/** A callback that fails after the start ends the device, whose IRP succeeds all the same. */
async function failUnlessSucceeded(
  t: WdmThread,
  device: Device,
  change: string,
  status: number,
): Promise<void> {
  if (succeeded(status)) return;
  const message = `A callback returned ${wdfStatusName(status)} during ${change}, so KMDF removes the device.`;
  if (!hasGone(t) && !device.failed) await failUnlessExcused(t, "device-failed", message);
  await tearDown(t, device);
  await reportFailed(t, device);
}

export const WDF_PNP: Family = {
  title: "KMDF PnP and power",
  functions: {
    WdfDeviceSetFailed: onPnpDevice((t, device, action: number) => {
      const actions = [wdf.WdfDeviceFailedAttemptRestart, wdf.WdfDeviceFailedNoRestart] as const;
      requireInRange(t, "FailedAction", action, actions);
      return reportFailed(t, device);
    }),
    WdfDeviceSetStaticStopRemove: onPnpDevice((_, device, stoppable: number) => {
      device.stopVetoes += isTrue(stoppable) ? -1 : 1;
    }),
    WdfDeviceGetSystemPowerAction: onPnpDevice((_, device) => device.powerAction),
    WdfDeviceSetSpecialFileSupport: withoutEffect(
      onPnpDevice((t, _, type: number) => {
        requireInRange(t, "FileType", type, [wdf.WdfSpecialFilePaging, wdf.WdfSpecialFileMax - 1]);
        if (type === wdf.WdfSpecialFilePostDisplay) breakIn(t, "does not take that FileType");
      }),
    ),
  },
  rules: {
    "device-failed": "A callback fails in a stop, a sleep or a wake, and no fault was injected.",
    "pnp-status-not-supported": "A PnP callback returns STATUS_NOT_SUPPORTED.",
  },
};
