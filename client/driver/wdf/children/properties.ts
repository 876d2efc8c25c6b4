// The properties of a device, of the one that a WDFDEVICE_INIT is for, and of an I/O target's.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { output64 } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import { atPassive, type Family, upToApc } from "../../wdm/family.js";
import { get, succeeded } from "../../wdm/fields.js";
import { nodeOf } from "../../wdm/pnp/nodes.js";
import { callKernel, withScratch } from "../../wdm/records.js";
import { onInit } from "../device-init.js";
import { createMemory, MEMORY } from "../memory.js";
import { deleteObject } from "../objects.js";
import { checkStructure, refuse } from "../refusals.js";
import { TARGET } from "../targets/records.js";
import { DEVICE } from "../types.js";
import { required } from "../violations.js";

const { WDF_DEVICE_PROPERTY_DATA: DATA } = wdf;

type Owner = { readonly physicalDevice: number };
/** The property is a number, or for the Ex functions a PWDF_DEVICE_PROPERTY_DATA. */
type Query = [property: number, length: number, buffer: number, lengthTo: number, typeTo?: number];

async function askKernel(
  t: WdmThread,
  { physicalDevice }: Owner,
  name: string,
  ...args: number[]
): Promise<number> {
  if (physicalDevice && nodeOf(t, physicalDevice))
    return (await callKernel(t, name, physicalDevice, ...args)) >>> 0;
  return refuse(t, nt.STATUS_INVALID_DEVICE_REQUEST, "the PnP manager does not know the device");
}

function byNumber(
  t: WdmThread,
  owner: Owner,
  ...[property, length, buffer, lengthTo]: Query
): Promise<number> {
  required(t, lengthTo, "ResultLength");
  if (length > 0) required(t, buffer, "PropertyBuffer");
  return askKernel(t, owner, "IoGetDeviceProperty", property, length, buffer, lengthTo);
}

function keyArguments(t: WdmThread, data: number): number[] {
  return [DATA.PropertyKey, DATA.Lcid, DATA.Flags].map((field) => get(t, data, field));
}

async function byKey(
  t: WdmThread,
  owner: Owner,
  ...[data, length, buffer, lengthTo, typeTo = 0]: Query
): Promise<number> {
  const invalid = checkStructure(t, data, DATA);
  if (invalid) return invalid;
  const results = [required(t, lengthTo, "RequiredSize"), required(t, typeTo, "Type")];
  if (!length !== !buffer)
    return refuse(t, nt.STATUS_INVALID_PARAMETER, "a buffer and its length go together");
  return askKernel(
    t,
    owner,
    "IoGetDevicePropertyData",
    ...keyArguments(t, data),
    length,
    buffer,
    ...results,
  );
}

/** The form of a query that puts its answer in a new WDFMEMORY. */
function allocating(query: typeof byNumber) {
  return (
    t: WdmThread,
    owner: Owner,
    ...[property = 0, pool = 0, attributes = 0, result = 0, typeTo = 0]: number[]
  ): Promise<number> =>
    withScratch(t, 4, async (length) => {
      output64(t, required(t, result, "PropertyMemory"), 0);
      const asked = await query(t, owner, property, 0, 0, length, typeTo);
      if (asked !== nt.STATUS_BUFFER_TOO_SMALL) return asked;
      const created = await createMemory(t, attributes, pool, 0, t.u32(length), result);
      if (!succeeded(created)) return created;
      const memory = MEMORY.at(t, t.pointer(result));
      const status = await query(t, owner, property, memory.size, memory.buffer, length, typeTo);
      if (succeeded(status)) return status;
      output64(t, result, 0);
      await deleteObject(t, memory);
      return status;
    });
}

async function assign(
  t: WdmThread,
  owner: Owner,
  ...[data, type, size, from]: [number, number, number, number]
): Promise<number> {
  const invalid = checkStructure(t, data, DATA);
  if (invalid) return invalid;
  if (!size && from) return refuse(t, nt.STATUS_INVALID_PARAMETER, "the data has no size");
  return askKernel(t, owner, "IoSetDevicePropertyData", ...keyArguments(t, data), type, size, from);
}

export const WDF_PROPERTIES: Family = {
  title: "KMDF properties",
  functions: {
    WdfDeviceQueryProperty: atPassive(DEVICE.method(byNumber)),
    WdfFdoInitQueryProperty: atPassive(onInit(byNumber)),
    WdfIoTargetQueryTargetProperty: atPassive(TARGET.method(byNumber)),
    WdfDeviceAllocAndQueryProperty: atPassive(DEVICE.method(allocating(byNumber))),
    WdfFdoInitAllocAndQueryProperty: atPassive(onInit(allocating(byNumber))),
    WdfIoTargetAllocAndQueryTargetProperty: atPassive(TARGET.method(allocating(byNumber))),
    WdfDeviceQueryPropertyEx: upToApc(DEVICE.method(byKey)),
    WdfFdoInitQueryPropertyEx: atPassive(onInit(byKey)),
    WdfDeviceAllocAndQueryPropertyEx: upToApc(DEVICE.method(allocating(byKey))),
    WdfFdoInitAllocAndQueryPropertyEx: atPassive(onInit(allocating(byKey))),
    WdfDeviceAssignProperty: upToApc(DEVICE.method(assign)),
  },
};
