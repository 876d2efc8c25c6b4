// The resources that a child says it has or needs, and the lists in which its driver gives them.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocationFails } from "../../wdm/enter.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { succeeded } from "../../wdm/fields.js";
import { FIRST_RESOURCE, newResourceList } from "../../wdm/pnp/child-resources.js";
import { answerWith } from "../../wdm/pnp/queries.js";
import { freePrivate } from "../../wdm/records.js";
import type { ObjectOf } from "../handles.js";
import { descriptorsOf } from "../hardware/resources.js";
import { deleteObject, newObject } from "../objects.js";
import { breakIn } from "../refusals.js";
import { type Device, RESOURCE_LIST } from "../types.js";
import { callEvent, required } from "../violations.js";
import { pdoCallback } from "./life.js";
import { newRequirements, requirementBytes } from "./requirements.js";

const { bytes: DESCRIPTOR_BYTES } = nt.CM_PARTIAL_RESOURCE_DESCRIPTOR;
type ResourceList = ObjectOf<typeof RESOURCE_LIST>;

function contentsOf(t: WdmThread, { address }: ResourceList): Uint8Array[] {
  return descriptorsOf(t, address).map((descriptor) => t.bytes(descriptor, DESCRIPTOR_BYTES));
}

function setContents(t: WdmThread, resources: ResourceList, descriptors: Uint8Array[]): void {
  if (resources.list) freePrivate(t, resources.list);
  resources.list = descriptors.length && newResourceList(t, descriptors.length);
  if (resources.list) t.setBytes(resources.list + FIRST_RESOURCE, Buffer.concat(descriptors));
}

export async function answerResources(
  t: WdmThread,
  child: Device,
  irp: number,
): Promise<number | undefined> {
  const callback = pdoCallback(t, child, "EvtDeviceResourcesQuery");
  if (!callback) return undefined;
  const resources = Object.assign(newObject(t, RESOURCE_LIST, child.address), { writable: 1 });
  const status = await callEvent(t, callback, child.address, resources.address);
  const size = FIRST_RESOURCE + contentsOf(t, resources).length * DESCRIPTOR_BYTES;
  const bytes = resources.list ? t.bytes(resources.list, size) : undefined;
  setContents(t, resources, []);
  await deleteObject(t, resources);
  return succeeded(status) ? bytes && answerWith(t, irp, bytes) : status;
}

export async function answerRequirements(
  t: WdmThread,
  child: Device,
  irp: number,
): Promise<number | undefined> {
  const callback = pdoCallback(t, child, "EvtDeviceResourceRequirementsQuery");
  if (!callback) return nt.STATUS_SUCCESS;
  const requirements = newRequirements(t, child.address, 0);
  const status = await callEvent(t, callback, child.address, requirements.address);
  const bytes = requirements.count > 0 ? requirementBytes(t, requirements) : undefined;
  await deleteObject(t, requirements);
  return succeeded(status) ? bytes && answerWith(t, irp, bytes) : status;
}

async function insert(
  t: WdmThread,
  resources: ResourceList,
  from: number,
  index: number = wdf.WDF_INSERT_AT_END,
): Promise<number> {
  const descriptor = await t.read(required(t, from, "Descriptor"), DESCRIPTOR_BYTES);
  if (!resources.writable) return nt.STATUS_ACCESS_DENIED;
  const all = contentsOf(t, resources);
  const at = index === wdf.WDF_INSERT_AT_END ? all.length : index;
  if (at > all.length) return nt.STATUS_ARRAY_BOUNDS_EXCEEDED;
  if (await allocationFails(t, "a resource descriptor")) return nt.STATUS_INSUFFICIENT_RESOURCES;
  setContents(t, resources, all.toSpliced(at, 0, descriptor));
  return nt.STATUS_SUCCESS;
}

function remove(
  t: WdmThread,
  resources: ResourceList,
  keeps: (descriptor: Uint8Array, index: number) => boolean,
): void {
  if (!resources.writable) breakIn(t, "was given a list that cannot be changed");
  setContents(t, resources, contentsOf(t, resources).filter(keeps));
}

export const RESOURCE_CHANGES: Family["functions"] = {
  WdfCmResourceListAppendDescriptor: upToDispatch(RESOURCE_LIST.method(insert)),
  WdfCmResourceListInsertDescriptor: upToDispatch(RESOURCE_LIST.method(insert)),
  WdfCmResourceListRemove: upToDispatch(
    RESOURCE_LIST.method((t, resources, index: number) => {
      if (index >= contentsOf(t, resources).length)
        breakIn(t, "was given an index beyond the list");
      remove(t, resources, (_, at) => at !== index);
    }),
  ),
  WdfCmResourceListRemoveByDescriptor: upToDispatch(
    RESOURCE_LIST.method((t, resources, from: number) => {
      const unwanted = t.bytes(required(t, from, "Descriptor"), DESCRIPTOR_BYTES);
      remove(t, resources, (descriptor) => Buffer.compare(descriptor, unwanted) !== 0);
    }),
  ),
};
