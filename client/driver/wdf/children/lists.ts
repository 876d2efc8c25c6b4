// The functions by which a bus driver adds, finds and removes its children, static and dynamic.

import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Awaitable, Value } from "../../runtime/index.js";
import { isTrue, output64 } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import { atPassive, type Family, upToDispatch, type WdmFunction } from "../../wdm/family.js";
import { get, set } from "../../wdm/fields.js";
import { askManager, nodeOf } from "../../wdm/pnp/nodes.js";
import { withScratch } from "../../wdm/records.js";
import { keepCopy } from "../../wdm/views.js";
import { createCallbackLock } from "../callback-locks.js";
import {
  copyAttributes,
  onInit,
  requireFdo as requireFdoInit,
  type Settings,
  settingsOf,
} from "../device-init.js";
import { createObject } from "../objects.js";
import { DEVICE, type Device } from "../types.js";
import { callEvent, required } from "../violations.js";
import {
  addEntry,
  CHILD_LIST,
  type ChildList,
  copyDescription,
  type Entry,
  entriesOf,
  findEntry,
  isPresent,
  type Kind,
  markMissing,
  Presence,
  sizeOf,
  withList,
} from "./entries.js";
import { markAsBus, misuse, requireFdo } from "./kinds.js";

const { WDF_CHILD_LIST_CONFIG: CONFIG, WDF_CHILD_LIST_ITERATOR: ITERATOR } = wdf;
const { WDF_CHILD_RETRIEVE_INFO: INFO } = wdf;
const INVALID = nt.STATUS_INVALID_DEVICE_REQUEST;

function checkConfig(t: WdmThread, config: number): number {
  if (get(t, required(t, config, "Config"), CONFIG.Size) !== CONFIG.bytes)
    return nt.STATUS_INFO_LENGTH_MISMATCH;
  const needed = [CONFIG.IdentificationDescriptionSize, CONFIG.EvtChildListCreateDevice];
  return needed.every((field) => get(t, config, field))
    ? nt.STATUS_SUCCESS
    : nt.STATUS_INVALID_PARAMETER;
}

async function createList(
  t: WdmThread,
  device: Device,
  ...[config, attributes, result]: [number, number, number]
): Promise<number> {
  const invalid = checkConfig(t, config) || (device.physicalDevice ? 0 : INVALID);
  if (invalid) return invalid;
  const creation = {
    attributes,
    result,
    parent: device.address,
    parentObject: "forbidden",
  } as const;
  return createObject(t, CHILD_LIST, creation, async (list) => {
    list.config = keepCopy(t, config, CONFIG.bytes);
    list.lock = await createCallbackLock(t, "WDFCHILDLIST's lock", false);
    markAsBus(t, device);
  });
}

/** The last step of WdfDeviceCreate. */
export function createDefaultList(t: WdmThread, device: Device): Awaitable<number> {
  const settings = settingsOf(t, device);
  const { defaultListConfig, defaultListAttributes } = settings;
  if (!defaultListConfig) return nt.STATUS_SUCCESS;
  return withScratch(t, 8, async (result) => {
    const status = await createList(t, device, defaultListConfig, defaultListAttributes, result);
    settings.defaultList = t.pointer(result);
    return status;
  });
}

function setDefaultConfig(
  t: WdmThread,
  settings: Settings,
  config: number,
  attributes: number,
): void {
  requireFdoInit(t, settings);
  if (checkConfig(t, config)) misuse(t, "a configuration from WDF_CHILD_LIST_CONFIG_INIT");
  settings.defaultListConfig = keepCopy(t, config, CONFIG.bytes);
  settings.defaultListAttributes = copyAttributes(t, attributes, {});
}

/** Each description begins with its size, which must be the list's. NULL fits a kind that it lacks. */
export function fits(t: WdmThread, list: ChildList, kind: Kind, description: number): boolean {
  const size = sizeOf(t, list, kind);
  return description ? size > 0 && t.u32(description) === size : size === 0;
}

function idFits(t: WdmThread, list: ChildList, id: number): boolean {
  return fits(t, list, "Identification", required(t, id, "IdentificationDescription"));
}

async function addOrUpdate(
  t: WdmThread,
  list: ChildList,
  id: number,
  address: number,
): Promise<number> {
  if (!idFits(t, list, id) || !fits(t, list, "Address", address)) return INVALID;
  const known = await findEntry(t, list, id);
  if (!known || known.change || !(isPresent(known) || known.presence === Presence.ADDED)) {
    const entry = await addEntry(t, list, { Identification: id, Address: address });
    return typeof entry === "number" ? entry : nt.STATUS_SUCCESS;
  }
  if (address) await copyDescription(t, list, "Address", { from: address, to: known.Address });
  known.found = 1;
  return nt.STATUS_OBJECT_NAME_EXISTS;
}

async function updateAsMissing(t: WdmThread, list: ChildList, id: number): Promise<number> {
  if (!idFits(t, list, id)) return INVALID;
  const entry = await findEntry(t, list, id);
  if (entry) markMissing(entry);
  return entry ? nt.STATUS_SUCCESS : nt.STATUS_NO_SUCH_DEVICE;
}

/** When the last scan or iteration ends, the children that a scan has not found are missing. */
export function endScan(t: WdmThread, list: ChildList): void {
  if (list.scans === 0) misuse(t, "a list whose scan or iteration has begun");
  if (--list.scans > 0) return;
  for (const entry of entriesOf(t, list)) if (!entry.found) markMissing(entry);
}

const RETRIEVED_BY: Readonly<Record<Presence, number>> = {
  [Presence.ADDED]: wdf.WdfRetrievePendingChildren,
  [Presence.PENDING]: wdf.WdfRetrievePendingChildren,
  [Presence.PRESENT]: wdf.WdfRetrievePresentChildren,
  [Presence.ABSENT]: wdf.WdfRetrieveMissingChildren,
  [Presence.REPORTED_MISSING]: wdf.WdfRetrieveMissingChildren,
  [Presence.ENDED]: 0,
};

export function matchesFlags({ presence }: Entry, flags: number): boolean {
  return (RETRIEVED_BY[presence as Presence] & flags) !== 0;
}

function checkIterator(t: WdmThread, iterator: number): number {
  if (get(t, required(t, iterator, "Iterator"), ITERATOR.Size) !== ITERATOR.bytes)
    return nt.STATUS_INFO_LENGTH_MISMATCH;
  const unknown = get(t, iterator, ITERATOR.Flags) & ~wdf.WdfRetrieveAllChildren;
  return unknown ? nt.STATUS_INVALID_PARAMETER : nt.STATUS_SUCCESS;
}

/** Its first reserved word counts the entries that it has passed. */
function rewind(t: WdmThread, iterator: number): void {
  if (checkIterator(t, iterator)) misuse(t, "an iterator from WDF_CHILD_LIST_ITERATOR_INIT");
  set(t, iterator, ITERATOR.Reserved, 0);
}

function checkInfo(t: WdmThread, list: ChildList, info: number): number {
  if (get(t, info, INFO.Size) !== INFO.bytes) return nt.STATUS_INFO_LENGTH_MISMATCH;
  const wrong = (kind: Kind): boolean => {
    const description = get(t, info, INFO[`${kind}Description`]);
    return description !== 0 && !fits(t, list, kind, description);
  };
  if (wrong("Address") && !sizeOf(t, list, "Address")) return INVALID;
  return wrong("Identification") || wrong("Address")
    ? nt.STATUS_INVALID_PARAMETER
    : nt.STATUS_SUCCESS;
}

async function fillInfo(
  t: WdmThread,
  list: ChildList,
  entry: Entry,
  info: number,
  kinds: Kind[],
): Promise<void> {
  for (const kind of kinds) {
    const to = get(t, info, INFO[`${kind}Description`]);
    if (to) await copyDescription(t, list, kind, { from: entry[kind], to });
  }
  const {
    WdfChildListRetrieveDeviceSuccess: made,
    WdfChildListRetrieveDeviceNotYetCreated: toCome,
  } = wdf;
  set(t, info, INFO.Status, entry.device ? made : toCome);
}

async function retrieveNext(
  t: WdmThread,
  list: ChildList,
  ...[iterator, deviceTo, info]: [number, number, number]
): Promise<number> {
  output64(t, required(t, deviceTo, "Device"), 0);
  const invalid = checkIterator(t, iterator) || (info && checkInfo(t, list, info));
  if (invalid) return invalid;
  if (!list.scans) return nt.STATUS_INVALID_DEVICE_STATE;
  const compare = info && get(t, info, INFO.EvtChildListIdentificationDescriptionCompare);
  for (const entry of entriesOf(t, list).slice(get(t, iterator, ITERATOR.Reserved))) {
    set(t, iterator, ITERATOR.Reserved, get(t, iterator, ITERATOR.Reserved) + 1);
    if (!matchesFlags(entry, get(t, iterator, ITERATOR.Flags))) continue;
    const wanted = compare && get(t, info, INFO.IdentificationDescription);
    if (compare && !isTrue(await callEvent(t, compare, list.address, wanted, entry.Identification)))
      continue;
    output64(t, deviceTo, entry.device);
    if (info) await fillInfo(t, list, entry, info, ["Identification", "Address"]);
    return nt.STATUS_SUCCESS;
  }
  return nt.STATUS_NO_MORE_ENTRIES;
}

async function retrievePdo(t: WdmThread, list: ChildList, info: number): Promise<number> {
  const id = get(t, required(t, info, "RetrieveInfo"), INFO.IdentificationDescription);
  if (checkInfo(t, list, info) || !id) return 0;
  const entry = await findEntry(t, list, id);
  if (entry) await fillInfo(t, list, entry, info, ["Address"]);
  else set(t, info, INFO.Status, wdf.WdfChildListRetrieveDeviceNoSuchDevice);
  return entry?.device ?? 0;
}

async function retrieveAddress(
  t: WdmThread,
  list: ChildList,
  id: number,
  to: number,
): Promise<number> {
  if (!idFits(t, list, id) || !fits(t, list, "Address", required(t, to, "AddressDescription")))
    return INVALID;
  const entry = await findEntry(t, list, id);
  if (!entry) return nt.STATUS_NO_SUCH_DEVICE;
  return copyDescription(t, list, "Address", { from: entry.Address, to });
}

/** False for a child that the PnP manager does not know. */
export async function requestEject(t: WdmThread, child: number): Promise<boolean> {
  const node = child ? nodeOf(t, DEVICE.at(t, child).deviceObject) : undefined;
  if (node) await askManager(t, node, "ejectRequested");
  return node !== undefined;
}

function locked<Args extends unknown[]>(
  // biome-ignore lint/suspicious/noConfusingVoidType: some of them return nothing.
  run: (t: WdmThread, list: ChildList, ...args: Args) => Awaitable<Value | void>,
): WdmFunction {
  return upToDispatch(
    CHILD_LIST.method((t, list, ...args: Args) => withList(t, list, () => run(t, list, ...args))),
  );
}

export const LIST_FUNCTIONS: Family["functions"] = {
  WdfFdoInitSetDefaultChildListConfig: atPassive(onInit(setDefaultConfig)),
  WdfFdoGetDefaultChildList: upToDispatch(
    DEVICE.method((t, device) => settingsOf(t, requireFdo(t, device)).defaultList),
  ),
  WdfChildListCreate: atPassive(
    DEVICE.method((t, device, config: number, attributes: number, result: number) =>
      createList(t, device, config, attributes, required(t, result, "ChildList")),
    ),
  ),
  WdfChildListGetDevice: upToDispatch(CHILD_LIST.method((_, list) => list.device)),
  WdfChildListBeginScan: locked((t, list) => {
    list.scans++;
    for (const entry of entriesOf(t, list)) entry.found = 0;
  }),
  WdfChildListEndScan: locked(endScan),
  WdfChildListAddOrUpdateChildDescriptionAsPresent: locked(addOrUpdate),
  WdfChildListUpdateChildDescriptionAsMissing: locked(updateAsMissing),
  WdfChildListUpdateAllChildDescriptionsAsPresent: locked((t, list) => {
    for (const entry of entriesOf(t, list)) entry.found = 1;
  }),
  WdfChildListBeginIteration: locked((t, list, iterator: number) => {
    rewind(t, iterator);
    list.scans++;
  }),
  WdfChildListRetrieveNextDevice: locked(retrieveNext),
  WdfChildListEndIteration: locked((t, list, iterator: number) => {
    rewind(t, iterator);
    endScan(t, list);
  }),
  WdfChildListRetrievePdo: locked(retrievePdo),
  WdfChildListRetrieveAddressDescription: locked(retrieveAddress),
  WdfChildListRequestChildEject: locked(async (t, list, id: number) =>
    requestEject(t, (idFits(t, list, id) && (await findEntry(t, list, id))?.device) || 0),
  ),
};
