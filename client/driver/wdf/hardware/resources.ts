// The resource lists of EvtDevicePrepareHardware. They are the bus driver's, and cannot be changed.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { get } from "../../wdm/fields.js";
import { RESOURCE_LIST } from "../types.js";

const { Count, PartialDescriptors } = nt.CM_FULL_RESOURCE_DESCRIPTOR.PartialResourceList;

/** The addresses of the descriptors in a WDFCMRESLIST, which may be 0. */
export function descriptorsOf(t: WdmThread, handle: number): number[] {
  const list = handle && RESOURCE_LIST.at(t, handle).list;
  if (list === 0) return [];
  const full = list + nt.CM_RESOURCE_LIST.List.offset;
  return Array.from(
    { length: get(t, full, Count) },
    (_, index) =>
      full + PartialDescriptors.offset + index * nt.CM_PARTIAL_RESOURCE_DESCRIPTOR.bytes,
  );
}

const readOnly = upToDispatch(RESOURCE_LIST.method(() => nt.STATUS_ACCESS_DENIED));

export const RESOURCE_FUNCTIONS: Family["functions"] = {
  WdfCmResourceListGetCount: upToDispatch(
    RESOURCE_LIST.method((t, { address }) => descriptorsOf(t, address).length),
  ),
  WdfCmResourceListGetDescriptor: upToDispatch(
    RESOURCE_LIST.method((t, { address }, index: number) => descriptorsOf(t, address)[index] ?? 0),
  ),
  WdfCmResourceListAppendDescriptor: readOnly,
  WdfCmResourceListInsertDescriptor: readOnly,
};
