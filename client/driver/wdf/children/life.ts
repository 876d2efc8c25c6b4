// The life of a child: its creation when the PnP manager asks for a bus's children, and its end.
//
// IRP_MN_REMOVE_DEVICE only stops a child that is still present. It is deleted once it has been
// reported missing, or with its bus.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { get, succeeded } from "../../wdm/fields.js";
import { waitUntil } from "../../wdm/sync/conditions.js";
import { settingsOf } from "../device-init.js";
import { childrenOfType, deleteObject } from "../objects.js";
import { DEVICE, type Device } from "../types.js";
import { callEvent } from "../violations.js";
import {
  CHILD_LIST,
  Change,
  type ChildList,
  ENTRY,
  type Entry,
  entriesOf,
  invalidateRelations,
  isPresent,
  markMissing,
  Presence,
  withList,
} from "./entries.js";
import { newChildSettings } from "./pdo-functions.js";

const { WDF_CHILD_LIST_CONFIG: CONFIG, WDF_PDO_EVENT_CALLBACKS: CALLBACKS } = wdf;
export const NOT_CREATED = "child-not-created";

CHILD_LIST.behaves({
  undeletable: true,
  passive: true,
  scanForChildren: async (t, { config, address }) =>
    void (await callEvent(
      t,
      config && get(t, config, CONFIG.EvtChildListScanForChildren),
      address,
    )),
});

export function pdoCallback(
  t: WdmThread,
  child: Device,
  name: Extract<keyof typeof CALLBACKS, `Evt${string}`>,
): number {
  const { pdoCallbacks } = settingsOf(t, child);
  return pdoCallbacks && get(t, pdoCallbacks, CALLBACKS[name]);
}

export function listsOf(t: WdmThread, bus: Device): ChildList[] {
  return childrenOfType(t, bus, CHILD_LIST);
}

/** Gives the status of EvtChildListCreateDevice. */
async function createChild(t: WdmThread, list: ChildList, entry: Entry): Promise<number> {
  const settings = newChildSettings(t, list.device);
  Object.assign(settings, { childList: list.address, childEntry: entry.address });
  const callback = get(t, list.config, CONFIG.EvtChildListCreateDevice);
  const status = await callEvent(t, callback, list.address, entry.Identification, settings.address);
  settings.closed = 1;
  if (succeeded(status) && !settings.device)
    t.fail(
      NOT_CREATED,
      `${t.instance.functionName(callback)} succeeded without calling WdfDeviceCreate.`,
    );
  if (succeeded(status)) entry.device = settings.device;
  else if (settings.device) await deleteObject(t, DEVICE.at(t, settings.device));
  return status >>> 0;
}

/** The device objects of a list's children, or undefined if it has nothing to say. */
async function enumerateList(t: WdmThread, list: ChildList): Promise<number[] | undefined> {
  if (!list.entries) return undefined;
  const entries = await withList(t, list, () => {
    list.enumerating++;
    return entriesOf(t, list);
  });
  const absent = entries.filter(({ presence }) => presence === Presence.ABSENT);
  const present = entries.filter(isPresent);
  for (const entry of absent) entry.presence = Presence.REPORTED_MISSING;
  let retries = false;
  for (const entry of present) {
    const status = entry.device ? nt.STATUS_SUCCESS : await createChild(t, list, entry);
    if (succeeded(status)) entry.presence = Presence.PRESENT;
    else if (status === nt.STATUS_RETRY) retries = true;
    else markMissing(entry);
  }
  const devices = present.flatMap(({ device }) =>
    device ? DEVICE.at(t, device).deviceObject : [],
  );
  for (const { device } of absent)
    await callEvent(t, pdoCallback(t, DEVICE.at(t, device), "EvtDeviceReportedMissing"), device);
  await withList(t, list, () => list.enumerating--);
  if (retries) await invalidateRelations(t, list);
  return present.length + absent.length > 0 ? devices : undefined;
}

/** For BusRelations. Undefined if the bus has no children, and none has gone since it was last asked. */
export async function enumerateChildren(t: WdmThread, bus: Device): Promise<number[] | undefined> {
  let all: number[] | undefined;
  for (const list of listsOf(t, bus)) {
    const devices = await enumerateList(t, list);
    if (devices) all = [...(all ?? []), ...devices];
  }
  return all;
}

/** When a bus has gone, so have its children, and nobody will ask for them again. */
export async function loseChildren(t: WdmThread, bus: Device): Promise<void> {
  for (const list of listsOf(t, bus).filter(({ entries }) => entries)) {
    await withList(t, list, () => {
      for (const entry of entriesOf(t, list)) {
        if (entry.presence < Presence.PRESENT) entry.presence = Presence.ENDED;
        else if (entry.presence < Presence.REPORTED_MISSING)
          entry.presence = Presence.REPORTED_MISSING;
      }
    });
  }
}

export function staysAfterRemoval(t: WdmThread, device: Device): boolean {
  const { childEntry } = settingsOf(t, device);
  return childEntry !== 0 && ENTRY.at(t, childEntry).presence !== Presence.REPORTED_MISSING;
}

/** Runs `remove`, which deletes the device. A child's descriptions last until that is done. */
export async function leaveList<T>(
  t: WdmThread,
  device: Device,
  remove: () => Promise<T>,
): Promise<T> {
  const settings = settingsOf(t, device);
  if (!settings.childEntry) return remove();
  const list = CHILD_LIST.at(t, settings.childList);
  const entry = ENTRY.at(t, settings.childEntry);
  await withList(t, list, () => {
    list.enumerating++;
    Object.assign(entry, { presence: Presence.ENDED, device: 0 });
    settings.childEntry = 0;
  });
  const result = await remove();
  await withList(t, list, () => list.enumerating--);
  return result;
}

/** IRP_MN_EJECT. A child that has been ejected is missing. */
export async function ejectChild(t: WdmThread, child: Device): Promise<number> {
  const status = await callEvent(t, pdoCallback(t, child, "EvtDeviceEject"), child.address);
  if (status >>> 0 === nt.STATUS_NOT_SUPPORTED)
    t.fail("pnp-status-not-supported", "EvtDeviceEject must not return STATUS_NOT_SUPPORTED.");
  const { childList, childEntry } = settingsOf(t, child);
  if (!succeeded(status)) return status;
  const list = CHILD_LIST.at(t, childList);
  await withList(t, list, () => markMissing(ENTRY.at(t, childEntry)));
  await waitUntil(t, list, "the child list's scans and iterations end", () => list.scans === 0);
  return status;
}

/** Has a dynamic child removed, and created anew. */
export async function reenumerateChild(t: WdmThread, child: Device): Promise<void> {
  const settings = settingsOf(t, child);
  const list = CHILD_LIST.at(t, settings.childList);
  if (!settings.childEntry || !list.config) return;
  await withList(t, list, () => {
    const entry = settings.childEntry ? ENTRY.at(t, settings.childEntry) : undefined;
    if (entry?.presence === Presence.PRESENT && !entry.change) entry.change = Change.REENUMERATE;
  });
}
