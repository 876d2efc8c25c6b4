// PnP notifications: of interfaces that come and go, and of what happens to a device that is open.

import * as nt from "../../../../gen/wdm/layouts.js";
import { output64 } from "../arguments.js";
import { defineShared, type WdmThread } from "../context.js";
import { allocationFails, callDriver, switchPoint } from "../enter.js";
import { atPassive, type Family, upToDispatch } from "../family.js";
import { get, set, setAll, succeeded } from "../fields.js";
import { dereferenceDevice } from "../io/devices.js";
import { guidText, interfacesOfClass } from "../io/names.js";
import { waitForManager, wakeManager } from "../io/pnp-lock.js";
import { allocatePool } from "../io/pool.js";
import { allocatePrivate, freePrivate, setUnicode, withScratch } from "../records.js";
import { waitUntil, wakeWaiters } from "../sync/conditions.js";
import { defineRecord } from "../views.js";
import { PENDING, type Pending, PnpEvent, REGISTRATIONS, type Registration } from "./listeners.js";
import { nodeOf, requireNode } from "./nodes.js";
import { PNP_TAG, queryRelations } from "./queries.js";

const {
  DEVICE_INTERFACE_CHANGE_NOTIFICATION: INTERFACE_CHANGE,
  TARGET_DEVICE_REMOVAL_NOTIFICATION: REMOVAL,
  TARGET_DEVICE_CUSTOM_NOTIFICATION: CUSTOM,
} = nt;

/** All of the GUID of a PnpEvent but its first byte. */
const EVENT_GUID_REST = Buffer.from("403acbf046d011b08f00609713053f", "hex");

/** The event of a notification structure. Undefined for a driver's own. */
export function eventOf(t: WdmThread, notification: number): PnpEvent | undefined {
  const guid = t.bytes(notification + REMOVAL.Event.offset, nt.GUID.bytes);
  return EVENT_GUID_REST.equals(guid.subarray(1)) ? guid[0] : undefined;
}

const ENTRY = "PnP notification";

/** The callback that the manager is in. It calls one at a time. */
const DELIVERY = defineRecord("entry", "task", "waiters");
const deliveryAddress = defineShared(DELIVERY.bytes);

async function deliver(t: WdmThread, { entry }: Registration, structure: number): Promise<number> {
  const current = REGISTRATIONS.rows(t).find((row) => row.entry === entry);
  if (!current) return nt.STATUS_SUCCESS;
  const delivery = Object.assign(DELIVERY.at(t, deliveryAddress(t)), { entry, task: t.task });
  await switchPoint(t, "call a notification callback");
  const status = await callDriver(t, current.callback, structure, current.context);
  Object.assign(delivery, { entry: 0, task: 0 });
  await wakeWaiters(t, delivery);
  return status;
}

/** A structure for as long as `use` runs. Each kind begins with a version, a size and an event. */
function withNotification<T>(
  t: WdmThread,
  bytes: number,
  event: PnpEvent,
  use: (structure: number) => Promise<T>,
): Promise<T> {
  const fill = (structure: number): Promise<T> => {
    setAll(t, structure, REMOVAL, { Version: 1, Size: bytes });
    t.setBytes(structure + REMOVAL.Event.offset, Uint8Array.of(event, ...EVENT_GUID_REST));
    return use(structure);
  };
  return withScratch(t, bytes, fill, "notification structure");
}

function withInterfaceChange(
  t: WdmThread,
  { guid = "" }: Registration,
  { link, event }: { link: string; event: PnpEvent },
  use: (structure: number) => Promise<number>,
): Promise<number> {
  return withNotification(t, INTERFACE_CHANGE.bytes, event, (structure) =>
    withScratch(t, nt.UNICODE_STRING.bytes, async (name) => {
      const fields = guid.split("-").map((hex) => Buffer.from(hex, "hex"));
      const bytes = Buffer.concat(fields.map((field, i) => (i < 3 ? field.reverse() : field)));
      t.setBytes(structure + INTERFACE_CHANGE.InterfaceClassGuid.offset, bytes);
      setUnicode(t, name, link);
      const buffer = get(t, name, nt.UNICODE_STRING.Buffer);
      set(t, structure, INTERFACE_CHANGE.SymbolicLinkName, name);
      const status = await use(structure);
      freePrivate(t, buffer);
      return status;
    }),
  );
}

/** Tells those who have registered for a device. False if one of them refuses a query. */
export async function notifyTarget(t: WdmThread, pdo: number, event: PnpEvent): Promise<boolean> {
  for (const row of REGISTRATIONS.rows(t).filter((row) => row.pdo === pdo)) {
    const status = await withNotification(t, REMOVAL.bytes, event, (structure) => {
      set(t, structure, REMOVAL.FileObject, row.file ?? 0);
      return deliver(t, row, structure);
    });
    if (event === PnpEvent.QUERY_REMOVE && !succeeded(status)) return false;
  }
  return true;
}

export function hasNotifications(t: WdmThread): boolean {
  return PENDING.rows(t).length > 0;
}

/** The oldest that is pending. */
export async function deliverNotification(t: WdmThread): Promise<void> {
  const pending = PENDING.rows(t)[0] as Pending;
  let index = 0;
  PENDING.remove(t, () => index++ === 0);
  if ("link" in pending) {
    const row = REGISTRATIONS.rows(t).find(({ entry }) => entry === pending.entry);
    if (row) await withInterfaceChange(t, row, pending, (structure) => deliver(t, row, structure));
    return;
  }
  for (const row of REGISTRATIONS.rows(t).filter(({ pdo }) => pdo === pending.pdo)) {
    set(t, pending.copy, CUSTOM.FileObject, row.file ?? 0);
    await deliver(t, row, pending.copy);
  }
  freePrivate(t, pending.copy);
  if (pending.done) await callDriver(t, pending.done, pending.context);
}

async function reportChange(
  t: WdmThread,
  ...[pdo, structure, done, context]: [number, number, number, number]
): Promise<number> {
  requireNode(t, pdo);
  if (eventOf(t, structure) !== undefined) return nt.STATUS_INVALID_DEVICE_REQUEST;
  const size = get(t, structure, CUSTOM.Size);
  if (size < CUSTOM.CustomDataBuffer.offset) return nt.STATUS_INVALID_DEVICE_REQUEST;
  const bytes = await t.read(structure, size);
  if (await allocationFails(t, "a PnP event")) return nt.STATUS_INSUFFICIENT_RESOURCES;
  if (!done && !REGISTRATIONS.rows(t).some((row) => row.pdo === pdo)) return nt.STATUS_SUCCESS;
  const copy = allocatePrivate(t, size);
  t.setBytes(copy, bytes);
  PENDING.add(t, { pdo, copy, done, context });
  await wakeManager(t);
  return nt.STATUS_SUCCESS;
}

/** The PDO at the bottom of a device's stack, with a reference. 0 if it is no PnP device. */
export async function targetRelationOf(t: WdmThread, device: number): Promise<number> {
  const [pdo = 0] = (await queryRelations(t, device, nt.TargetDeviceRelation)) ?? [];
  return pdo;
}

async function register(
  t: WdmThread,
  ...[category, flags, data, , callback, context, result]: [
    number,
    number,
    number,
    0,
    number,
    number,
    number,
  ]
): Promise<number> {
  output64(t, result, 0);
  let subject = {};
  if (category === nt.EventCategoryDeviceInterfaceChange) {
    subject = { guid: guidText(t, data) };
  } else if (category === nt.EventCategoryTargetDeviceChange) {
    const pdo = await targetRelationOf(t, get(t, data, nt.FILE_OBJECT.DeviceObject));
    if (!pdo) return nt.STATUS_NO_SUCH_DEVICE;
    const known = nodeOf(t, pdo) !== undefined;
    dereferenceDevice(t, pdo);
    if (!known) return nt.STATUS_NO_SUCH_DEVICE;
    subject = { pdo, file: data };
  } else if (category !== nt.EventCategoryHardwareProfileChange) {
    return nt.STATUS_INVALID_PARAMETER_1;
  }
  if (await allocationFails(t, `a ${ENTRY}`)) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const row: Registration = {
    entry: t.allocate(8, { kind: ENTRY }),
    callback,
    context,
    ...subject,
  };
  REGISTRATIONS.add(t, row);
  output64(t, result, row.entry);
  if (!row.guid || !(flags & nt.PNPNOTIFY_DEVICE_INTERFACE_INCLUDE_EXISTING_INTERFACES))
    return nt.STATUS_SUCCESS;
  for (const { link } of interfacesOfClass(t, row.guid).filter(({ enabled }) => enabled)) {
    const change = { link, event: PnpEvent.INTERFACE_ARRIVAL };
    await withInterfaceChange(t, row, change, (at) => callDriver(t, callback, at, context));
  }
  return nt.STATUS_SUCCESS;
}

/** Only the Ex form `waits` for a callback that is under way on another thread. */
async function unregister(t: WdmThread, entry: number, waits: boolean): Promise<number> {
  await switchPoint(t, "unregister a notification");
  t.free(entry, ENTRY);
  REGISTRATIONS.remove(t, (row) => row.entry === entry);
  const delivery = DELIVERY.at(t, deliveryAddress(t));
  const ended = (): boolean => delivery.entry !== entry || delivery.task === t.task;
  if (waits) await waitUntil(t, delivery, "the notification callback returns", ended);
  return nt.STATUS_SUCCESS;
}

async function getInterfaces(
  t: WdmThread,
  ...[guid, pdo, flags, result]: [number, number, number, number]
): Promise<number> {
  output64(t, result, 0);
  if (pdo && !nodeOf(t, pdo)) return nt.STATUS_INVALID_DEVICE_REQUEST;
  await switchPoint(t, "list the interfaces");
  const links = interfacesOfClass(t, guidText(t, guid))
    .filter(({ device }) => !pdo || device === pdo)
    .filter(({ enabled }) => enabled || flags & nt.DEVICE_INTERFACE_INCLUDE_NONACTIVE);
  const bytes = Buffer.from(`${links.map(({ link }) => `${link}\0`).join("")}\0`, "utf16le");
  const list = await allocatePool(t, { size: bytes.length, paged: true, tag: PNP_TAG });
  if (!list) return nt.STATUS_INSUFFICIENT_RESOURCES;
  t.setBytes(list, bytes);
  output64(t, result, list);
  return nt.STATUS_SUCCESS;
}

export const NOTIFICATIONS: Family = {
  title: "PnP notifications",
  leaks: [ENTRY],
  functions: {
    IoRegisterPlugPlayNotification: atPassive(register),
    IoUnregisterPlugPlayNotification: atPassive((t, entry: number) => unregister(t, entry, false)),
    IoUnregisterPlugPlayNotificationEx: atPassive((t, entry: number) => unregister(t, entry, true)),
    IoReportTargetDeviceChangeAsynchronous: upToDispatch(reportChange),
    IoReportTargetDeviceChange: atPassive(async (t, pdo: number, structure: number) => {
      const status = await reportChange(t, pdo, structure, 0, 0);
      if (succeeded(status)) await waitForManager(t);
      return status;
    }),
    IoGetDeviceInterfaces: atPassive(getInterfaces),
  },
};
