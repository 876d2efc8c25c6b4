// What the PnP manager asks of a device. Most answers come in pool, which the manager then frees.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { get, set, setAll, succeeded } from "../fields.js";
import { isDeleted, isDevice, referencesTo } from "../io/devices.js";
import { allocatePool, freePool } from "../io/pool.js";
import { sendPnpTo } from "./irps.js";
import { failPnp, nodeOf, PnpError } from "./nodes.js";

const { Parameters } = nt.IO_STACK_LOCATION;
const { DEVICE_RELATIONS: RELATIONS } = nt;
const LOCALE_US_ENGLISH = 0x409;
/** 'Pnp ' */
export const PNP_TAG = 0x20706e50;

/** What `read` makes of the answer. Undefined if the query fails or gives NULL. */
export async function query<T>(
  t: WdmThread,
  pdo: number,
  minor: number,
  read: (answer: number) => T,
  parameters?: (location: number) => void,
): Promise<T | undefined> {
  const { status, information } = await sendPnpTo(t, pdo, minor, parameters);
  if (!succeeded(status) || information === 0n) return undefined;
  const result = read(Number(information));
  freePool(t, Number(information));
  return result;
}

/** Answers such a query with a copy of `bytes`. Gives the status to complete the IRP with. */
export async function answerWith(t: WdmThread, irp: number, bytes: Uint8Array): Promise<number> {
  const answer = await allocatePool(t, { size: bytes.length, paged: true, tag: PNP_TAG });
  if (!answer) return nt.STATUS_INSUFFICIENT_RESOURCES;
  t.setBytes(answer, bytes);
  set(t, irp, nt.IRP.IoStatus.Information, answer);
  return nt.STATUS_SUCCESS;
}

/** One ID, or for hardware and compatible IDs any number. */
export function queryIds(t: WdmThread, pdo: number, type: number): Promise<string[] | undefined> {
  const many = type === nt.BusQueryHardwareIDs || type === nt.BusQueryCompatibleIDs;
  const read = (at: number): string[] => {
    const id = t.string(at, 2);
    if (/[^ -\x7f]|,/.test(id)) {
      const message = `A child's ID ${JSON.stringify(id)} has a comma, or a character that is not printable ASCII.`;
      failPnp(t, PnpError.INVALID_ID, message);
    }
    if (!many) return [id];
    return id ? [id, ...read(at + 2 * id.length + 2)] : [];
  };
  return query(t, pdo, nt.IRP_MN_QUERY_ID, read, (location) =>
    set(t, location, Parameters.QueryId.IdType, type),
  );
}

export function queryText(t: WdmThread, pdo: number, type: number): Promise<string | undefined> {
  const parameters = { DeviceTextType: type, LocaleId: LOCALE_US_ENGLISH };
  return query(
    t,
    pdo,
    nt.IRP_MN_QUERY_DEVICE_TEXT,
    (at) => t.string(at, 2),
    (location) => setAll(t, location, Parameters.QueryDeviceText, parameters),
  );
}

/** The device objects in a DEVICE_RELATIONS. */
export function relatedDevices(t: WdmThread, relations: number): number[] {
  const count = get(t, relations, RELATIONS.Count);
  t.check(relations, RELATIONS.Objects.offset + 8 * count);
  return Array.from({ length: count }, (_, i) =>
    t.pointer(relations + RELATIONS.Objects.offset + 8 * i),
  );
}

/** The caller gets the reference that the driver has taken to each. */
export async function queryRelations(
  t: WdmThread,
  device: number,
  type: number,
): Promise<number[] | undefined> {
  const related = await query(
    t,
    device,
    nt.IRP_MN_QUERY_DEVICE_RELATIONS,
    (at) => relatedDevices(t, at),
    (location) => set(t, location, Parameters.QueryDeviceRelations.Type, type),
  );
  for (const pdo of related ?? []) {
    if (pdo === 0) failPnp(t, PnpError.NULL_RELATION, "A device's relations have a NULL in them.");
    if (!isDevice(t, pdo))
      failPnp(t, PnpError.INVALID_PDO, "A device's relations have what is no device object.");
    // Its creation and its node account for one reference each.
    if (referencesTo(t, pdo) <= Number(!isDeleted(t, pdo)) + Number(!!nodeOf(t, pdo)?.parent)) {
      const message = "A device is reported without ObReferenceObject, and would be freed in use.";
      failPnp(t, PnpError.PDO_FREED_IN_TREE, message);
    }
  }
  return related;
}
