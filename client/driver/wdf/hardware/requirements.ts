// IRP_MN_FILTER_RESOURCE_REQUIREMENTS: the driver removes on the way down, and adds on the way up.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { get, succeeded } from "../../wdm/fields.js";
import { freePool } from "../../wdm/io/pool.js";
import { answerWith } from "../../wdm/pnp/queries.js";
import { newRequirements, requirementBytes } from "../children/requirements.js";
import { settingsOf } from "../device-init.js";
import { deleteObject } from "../objects.js";
import { askBelow, finish, passDown } from "../passing.js";
import type { Device } from "../types.js";
import { callEvent } from "../violations.js";

const { WDF_FDO_EVENT_CALLBACKS: CALLBACKS } = wdf;

/** Lets the callback edit the IRP's list, which is replaced if that changes it. */
async function offer(t: WdmThread, device: Device, irp: number, callback: number): Promise<number> {
  const list = get(t, irp, nt.IRP.IoStatus.Information);
  const requirements = newRequirements(t, device.address, list);
  const before = requirementBytes(t, requirements);
  const status = await callEvent(t, callback, device.address, requirements.address);
  const after = requirementBytes(t, requirements);
  await deleteObject(t, requirements);
  if (!succeeded(status) || Buffer.compare(before, after) === 0) return status;
  const replaced = await answerWith(t, irp, after);
  if (succeeded(replaced) && list) freePool(t, list);
  return replaced;
}

export async function filterRequirements(
  t: WdmThread,
  device: Device,
  irp: number,
): Promise<number> {
  const { fdoCallbacks } = settingsOf(t, device);
  if (!fdoCallbacks) return passDown(t, device, irp);
  const removes = get(t, fdoCallbacks, CALLBACKS.EvtDeviceFilterRemoveResourceRequirements);
  const adds = get(t, fdoCallbacks, CALLBACKS.EvtDeviceFilterAddResourceRequirements);
  let status = removes ? await offer(t, device, irp, removes) : nt.STATUS_SUCCESS;
  if (succeeded(status)) status = await askBelow(t, device, irp);
  if (adds && (succeeded(status) || status === nt.STATUS_NOT_SUPPORTED))
    status = await offer(t, device, irp, adds);
  return finish(t, irp, status);
}
