// A device's relations: its children, and the devices that must go when it is removed or ejected.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocationFails } from "../../wdm/enter.js";
import { type Family, withoutEffect } from "../../wdm/family.js";
import { get, succeeded } from "../../wdm/fields.js";
import { dereferenceDevice, referenceDevice, requireDevice } from "../../wdm/io/devices.js";
import { currentLocation } from "../../wdm/io/irp.js";
import { freePool } from "../../wdm/io/pool.js";
import { answerWith, relatedDevices } from "../../wdm/pnp/queries.js";
import { ObjectType } from "../handles.js";
import { childrenOfType, deleteObject, newObject } from "../objects.js";
import { callPnp } from "../power.js";
import type { Device } from "../types.js";
import { required } from "../violations.js";
import { isChild, onPnpDevice } from "./kinds.js";
import { enumerateChildren } from "./life.js";

const RELATION = new ObjectType("WDF device relation", ["type", "pdo"]).behaves({
  destroy: (t, { pdo }) => dereferenceDevice(t, pdo),
});

function relationsOf(t: WdmThread, device: Device, wanted: number) {
  return childrenOfType(t, device, RELATION).filter(({ type }) => type === wanted);
}

async function devicesRelated(
  t: WdmThread,
  device: Device,
  type: number,
): Promise<number[] | undefined> {
  if (type === nt.TargetDeviceRelation) return isChild(device) ? [device.deviceObject] : undefined;
  if (type !== nt.BusRelations && relationsOf(t, device, type).length === 0) return undefined;
  await callPnp(t, device, "EvtDeviceRelationsQuery", type);
  if (type === nt.BusRelations) return enumerateChildren(t, device);
  return relationsOf(t, device, type).map(({ pdo }) => pdo);
}

/** They are added to those that a driver above has given. */
export async function answerRelations(
  t: WdmThread,
  device: Device,
  irp: number,
): Promise<number | undefined> {
  const { Type } = nt.IO_STACK_LOCATION.Parameters.QueryDeviceRelations;
  const own = await devicesRelated(t, device, get(t, currentLocation(t, irp), Type));
  if (!own) return undefined;
  const earlier = get(t, irp, nt.IRP.IoStatus.Information);
  const all = [...(earlier ? relatedDevices(t, earlier) : []), ...own];
  // Count is padded to the size of a pointer.
  const words = BigUint64Array.from([all.length, ...all], BigInt);
  const status = await answerWith(t, irp, new Uint8Array(words.buffer));
  if (!succeeded(status)) return status;
  for (const pdo of own) referenceDevice(t, pdo);
  if (earlier) freePool(t, earlier);
  return status;
}

function relationFunctions(
  type: number,
  [add, remove, clear]: [string, string, string],
): Family["functions"] {
  const drop = async (t: WdmThread, device: Device, pdo?: number): Promise<void> => {
    for (const relation of relationsOf(t, device, type))
      if (pdo === undefined || relation.pdo === pdo) await deleteObject(t, relation);
  };
  return {
    [add]: onPnpDevice(async (t, device, pdo: number) => {
      requireDevice(t, required(t, pdo, "PhysicalDevice"));
      if (type === nt.EjectionRelations && !isChild(device)) return nt.STATUS_INVALID_PARAMETER;
      if (await allocationFails(t, `a ${RELATION.name}`)) return nt.STATUS_INSUFFICIENT_RESOURCES;
      referenceDevice(t, pdo);
      Object.assign(newObject(t, RELATION, device.address), { type, pdo });
      return nt.STATUS_SUCCESS;
    }),
    [remove]: onPnpDevice((t, device, pdo: number) =>
      drop(t, device, required(t, pdo, "PhysicalDevice")),
    ),
    [clear]: onPnpDevice((t, device) => drop(t, device)),
  };
}

/** No device here is ever in the path of a paging, hibernation or dump file. */
const usage = withoutEffect(
  onPnpDevice((t, _, dependent: number) => {
    requireDevice(t, required(t, dependent, "DependentDevice"));
    return nt.STATUS_SUCCESS;
  }),
);

export const RELATION_FUNCTIONS: Family["functions"] = {
  ...relationFunctions(nt.RemovalRelations, [
    "WdfDeviceAddRemovalRelationsPhysicalDevice",
    "WdfDeviceRemoveRemovalRelationsPhysicalDevice",
    "WdfDeviceClearRemovalRelationsDevices",
  ]),
  ...relationFunctions(nt.EjectionRelations, [
    "WdfPdoAddEjectionRelationsPhysicalDevice",
    "WdfPdoRemoveEjectionRelationsPhysicalDevice",
    "WdfPdoClearEjectionRelationsDevices",
  ]),
  WdfDeviceAddDependentUsageDeviceObject: usage,
  WdfDeviceRemoveDependentUsageDeviceObject: usage,
};
