// The PnP and power IRPs of a device, and the functions by which a driver steers them.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { switchPoint } from "../wdm/enter.js";
import { type Family, upToDispatch, withoutEffect } from "../wdm/family.js";
import { get, set, succeeded } from "../wdm/fields.js";
import { completeWith, forwardAndWait, sendIrp } from "../wdm/io/dispatch.js";
import { currentLocation, moveTo } from "../wdm/io/irp.js";
import { requireIrqlAtMost } from "../wdm/sync/irql.js";
import { setInterfaces } from "./device.js";
import { deleteObject, dereference, onWorkItem, reference, waitForWorkItems } from "./objects.js";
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
import { purgeQueues } from "./queue-power.js";
import { DEVICE, type Device } from "./types.js";
import { required } from "./violations.js";
import { waitUntil } from "./waiting.js";

const { IRP, IO_STACK_LOCATION: LOCATION } = nt;

export async function finish(t: WdmThread, irp: number, status: number): Promise<number> {
  await completeWith(t, irp, status);
  return status;
}

/** Leaves the IRP to the driver below, with `status` if one is given. */
export function passDown(
  t: WdmThread,
  { lowerDevice }: Device,
  irp: number,
  status?: number,
): Promise<number> {
  if (!lowerDevice) return finish(t, irp, nt.STATUS_INVALID_DEVICE_REQUEST);
  if (status !== undefined) set(t, irp, IRP.IoStatus.Status, status);
  moveTo(t, irp, get(t, irp, IRP.CurrentLocation) + 1);
  return sendIrp(t, lowerDevice, irp);
}

/** Has the driver below act first. The IRP is then the framework's again. */
async function askBelow(t: WdmThread, device: Device, irp: number): Promise<number> {
  await forwardAndWait(t, device.lowerDevice, irp);
  return get(t, irp, IRP.IoStatus.Status);
}

async function start(t: WdmThread, device: Device, irp: number): Promise<number> {
  const { AllocatedResources, AllocatedResourcesTranslated } = LOCATION.Parameters.StartDevice;
  const raw = get(t, currentLocation(t, irp), AllocatedResources);
  const translated = get(t, currentLocation(t, irp), AllocatedResourcesTranslated);
  let status = await askBelow(t, device, irp);
  await changing(t, device, async () => {
    // It has gone while it was stopped, and the removal is under way.
    if (device.tornDown) return;
    if (succeeded(status)) status = await prepareHardware(t, device, raw, translated);
    if (succeeded(status)) status = await powerUp(t, device);
    if (succeeded(status)) setInterfaces(t, device, true);
    else await tearDown(t, device);
  });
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

async function remove(t: WdmThread, device: Device, irp: number): Promise<number> {
  await changing(t, device, async () => {
    await tearDown(t, device);
    await purgeQueues(t, device, false);
    if (device.selfManaged) await callPnp(t, device, "EvtDeviceSelfManagedIoCleanup");
  });
  await waitForWorkItems(t);
  const status = await passDown(t, device, irp, nt.STATUS_SUCCESS);
  await deleteObject(t, device);
  await waitForWorkItems(t);
  return status;
}

export async function dispatchPnp(t: WdmThread, device: Device, irp: number): Promise<number> {
  switch (get(t, currentLocation(t, irp), LOCATION.MinorFunction)) {
    case nt.IRP_MN_START_DEVICE:
      return start(t, device, irp);
    case nt.IRP_MN_QUERY_STOP_DEVICE:
      return query(t, device, irp, "EvtDeviceQueryStop");
    case nt.IRP_MN_QUERY_REMOVE_DEVICE:
      return query(t, device, irp, "EvtDeviceQueryRemove");
    case nt.IRP_MN_STOP_DEVICE:
      await changing(t, device, () => stopDevice(t, device));
      return passDown(t, device, irp, nt.STATUS_SUCCESS);
    case nt.IRP_MN_SURPRISE_REMOVAL:
      // This one callback does not wait for a change that is under way.
      await callPnp(t, device, "EvtDeviceSurpriseRemoval");
      await changing(t, device, () => tearDown(t, device));
      return passDown(t, device, irp, nt.STATUS_SUCCESS);
    case nt.IRP_MN_REMOVE_DEVICE:
      return remove(t, device, irp);
    default:
      return passDown(t, device, irp);
  }
}

/** The device follows the system at once. No IRP is sent for the device's own power state. */
export async function dispatchPower(t: WdmThread, device: Device, irp: number): Promise<number> {
  const location = currentLocation(t, irp);
  const { Type, State, ShutdownType } = LOCATION.Parameters.Power;
  const sets = get(t, location, LOCATION.MinorFunction) === nt.IRP_MN_SET_POWER;
  if (!sets || get(t, location, Type) !== nt.SystemPowerState) return passDown(t, device, irp);
  const wakes = get(t, location, State) === nt.PowerSystemWorking;
  const action = get(t, location, ShutdownType);
  const status = wakes ? await askBelow(t, device, irp) : nt.STATUS_SUCCESS;
  await changing(t, device, async () => {
    if (!device.hasHardware || wakes === isInD0(device)) return;
    if (!wakes) device.powerAction = action;
    const result = await (wakes ? powerUp(t, device) : powerDown(t, device, wdf.WdfPowerDeviceD3));
    if (wakes) device.powerAction = nt.PowerActionNone;
    if (!succeeded(result)) await tearDown(t, device);
  });
  return wakes ? finish(t, irp, status) : passDown(t, device, irp, status);
}

function setFailed(t: WdmThread, device: Device): Promise<void> {
  const { address } = device;
  reference(device);
  return onWorkItem(t, "failed WDFDEVICE", address, async (t) => {
    const device = DEVICE.at(t, address);
    await changing(t, device, () => tearDown(t, device));
    await dereference(t, device);
  });
}

/** A device here never idles, so it is out of D0 only while the system is, or it is stopped. */
async function stopIdle(t: WdmThread, device: Device, waits: number): Promise<number> {
  if (isTrue(waits)) requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "WdfDeviceStopIdle with WaitForD0");
  await switchPoint(t, "read the device's power state");
  const settled = (): boolean => device.queuesOn !== 0 || device.tornDown !== 0;
  if (isTrue(waits)) await waitUntil(t, device, "the device is in D0", settled);
  if (!settled()) return nt.STATUS_PENDING;
  return device.queuesOn ? nt.STATUS_SUCCESS : nt.STATUS_POWER_STATE_INVALID;
}

const ignored = withoutEffect(upToDispatch(DEVICE.method(() => nt.STATUS_SUCCESS)));

export const WDF_PNP: Family = {
  title: "KMDF PnP and power",
  functions: {
    WdfDeviceSetFailed: upToDispatch(DEVICE.method(setFailed)),
    WdfDeviceSetStaticStopRemove: upToDispatch(
      DEVICE.method((_, device, stoppable: number) => {
        device.stopVetoes += isTrue(stoppable) ? -1 : 1;
      }),
    ),
    WdfDeviceGetSystemPowerAction: upToDispatch(DEVICE.method((_, device) => device.powerAction)),
    WdfDeviceAssignSxWakeSettings: upToDispatch(
      DEVICE.method((t, device, settings: number) => {
        const { Size, Enabled, bytes } = wdf.WDF_DEVICE_POWER_POLICY_WAKE_SETTINGS;
        if (get(t, required(t, settings, "Settings"), Size) !== bytes)
          return nt.STATUS_INFO_LENGTH_MISMATCH;
        device.wakeEnabled = Number(get(t, settings, Enabled) !== wdf.WdfFalse);
        return nt.STATUS_SUCCESS;
      }),
    ),
    WdfDeviceStopIdleActual: upToDispatch(DEVICE.method(stopIdle)),
    WdfDeviceResumeIdleActual: ignored,
    WdfDeviceAssignS0IdleSettings: ignored,
    WdfDeviceSetPnpCapabilities: ignored,
    WdfDeviceSetPowerCapabilities: ignored,
    WdfDeviceSetSpecialFileSupport: ignored,
  },
};
