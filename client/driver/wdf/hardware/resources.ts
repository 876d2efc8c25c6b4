import type { WdmThread } from "../../wdm/context.js";
import {
  copyResourceLists,
  descriptorsIn,
  freeResourceLists,
  type ResourceLists,
} from "../../wdm/dma/resource-lists.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { type Device, RESOURCE_LIST } from "../types.js";

/** The addresses of the descriptors in a WDFCMRESLIST, which may be 0. */
export function descriptorsOf(t: WdmThread, handle: number): number[] {
  return descriptorsIn(t, handle && RESOURCE_LIST.at(t, handle).list);
}

/** Gives the device copies of a start's lists, which last until `dropResources`. */
export function keepResources(t: WdmThread, device: Device, lists: ResourceLists): void {
  const { raw, translated } = copyResourceLists(t, lists);
  RESOURCE_LIST.at(t, device.rawResources).list = raw;
  RESOURCE_LIST.at(t, device.translatedResources).list = translated;
}

export function dropResources(t: WdmThread, device: Device): void {
  const raw = RESOURCE_LIST.at(t, device.rawResources);
  const translated = RESOURCE_LIST.at(t, device.translatedResources);
  freeResourceLists(t, { raw: raw.list, translated: translated.list });
  raw.list = translated.list = 0;
}

export const RESOURCE_FUNCTIONS: Family["functions"] = {
  WdfCmResourceListGetCount: upToDispatch(
    RESOURCE_LIST.method((t, { address }) => descriptorsOf(t, address).length),
  ),
  WdfCmResourceListGetDescriptor: upToDispatch(
    RESOURCE_LIST.method((t, { address }, index: number) => descriptorsOf(t, address)[index] ?? 0),
  ),
};
