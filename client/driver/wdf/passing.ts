// Completing an IRP that the framework has not made a request of, or leaving it to the driver below.
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { get, set } from "../wdm/fields.js";
import { completeWith, forwardAndWait, sendIrp } from "../wdm/io/dispatch.js";
import { moveTo } from "../wdm/io/irp.js";
import { isChild } from "./children/kinds.js";
import type { Device } from "./types.js";

const { IRP } = nt;

export async function finish(t: WdmThread, irp: number, status: number): Promise<number> {
  await completeWith(t, irp, status);
  return status;
}

/** Leaves the IRP to the driver below, with `status` if one is given. A child is the last driver. */
export function passDown(
  t: WdmThread,
  device: Device,
  irp: number,
  status?: number,
): Promise<number> {
  const { lowerDevice } = device;
  if (isChild(device)) return finish(t, irp, status ?? get(t, irp, IRP.IoStatus.Status));
  if (!lowerDevice) return finish(t, irp, nt.STATUS_INVALID_DEVICE_REQUEST);
  if (status !== undefined) set(t, irp, IRP.IoStatus.Status, status);
  moveTo(t, irp, get(t, irp, IRP.CurrentLocation) + 1);
  return sendIrp(t, lowerDevice, irp);
}

/** Has the driver below act first. The IRP is then the framework's again. */
export async function askBelow(t: WdmThread, device: Device, irp: number): Promise<number> {
  if (isChild(device)) return nt.STATUS_SUCCESS;
  await forwardAndWait(t, device.lowerDevice, irp);
  return get(t, irp, IRP.IoStatus.Status);
}
