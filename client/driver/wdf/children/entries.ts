// A child list and its entries. The driver's changes take effect only when no scan, iteration or
// enumeration is under way, so that each of those sees a list that stays as it is.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Awaitable } from "../../runtime/index.js";
import { isTrue } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocationFails, switchPoint } from "../../wdm/enter.js";
import { get, succeeded } from "../../wdm/fields.js";
import { askManager, nodeOf } from "../../wdm/pnp/nodes.js";
import { freePrivate } from "../../wdm/records.js";
import { wakeWaiters } from "../../wdm/sync/conditions.js";
import { defineRecord, listFrom } from "../../wdm/views.js";
import { acquireCallbackLock, releaseCallbackLock } from "../callback-locks.js";
import { type ObjectOf, ObjectType } from "../handles.js";
import { deleteObject, dereference, reference } from "../objects.js";
import { DEVICE } from "../types.js";
import { callEvent } from "../violations.js";

const { WDF_CHILD_LIST_CONFIG: CONFIG } = wdf;

export const CHILD_LIST = new ObjectType("WDFCHILDLIST", [
  /** A copy of its WDF_CHILD_LIST_CONFIG. The list of static children has none, and no lock. */
  "config",
  /** The spin lock under which descriptions are compared, copied and duplicated. */
  "lock",
  "entries",
  /** How many scans and iterations are under way. */
  "scans",
  /** How many of the framework's own steps need the entries to stay where they are. */
  "enumerating",
]);
export type ChildList = ObjectOf<typeof CHILD_LIST>;

export enum Presence {
  /** The driver has added it, and that has yet to take effect. */
  ADDED,
  /** The next enumeration will create its device. */
  PENDING,
  PRESENT,
  /** The next enumeration will leave it out. */
  ABSENT,
  REPORTED_MISSING,
  /** It leaves the list as soon as it can. */
  ENDED,
}

export enum Change {
  NONE,
  REMOVE,
  REENUMERATE,
}

export const ENTRY = defineRecord(
  "next",
  "presence",
  /** What is to be done to it. */
  "change",
  /** The scan that is under way has found it. */
  "found",
  /** Its WDFDEVICE. A static child has it from the beginning. */
  "device",
  // Its two descriptions.
  "Identification",
  "Address",
);
export type Entry = ReturnType<typeof ENTRY.at>;

export type Kind = "Identification" | "Address";
const KINDS: readonly Kind[] = ["Identification", "Address"];
const DESCRIPTION = "child description";

export function entriesOf(t: WdmThread, list: ChildList): Entry[] {
  return listFrom(t, ENTRY, list.entries);
}

export function isPresent({ presence }: Entry): boolean {
  return presence === Presence.PENDING || presence === Presence.PRESENT;
}

export function sizeOf(t: WdmThread, list: ChildList, kind: Kind): number {
  return list.config && get(t, list.config, CONFIG[`${kind}DescriptionSize`]);
}

type Operation = "Copy" | "Duplicate" | "Cleanup";

function callbackOf(t: WdmThread, list: ChildList, kind: Kind, operation: Operation): number {
  return get(t, list.config, CONFIG[`EvtChildList${kind}Description${operation}`]);
}

export async function copyDescription(
  t: WdmThread,
  list: ChildList,
  kind: Kind,
  { from, to }: { from: number; to: number },
  operation: "Copy" | "Duplicate" = "Copy",
): Promise<number> {
  const callback = callbackOf(t, list, kind, operation);
  if (!callback) await t.write(to, await t.read(from, sizeOf(t, list, kind)));
  const status = await callEvent(t, callback, list.address, from, to);
  return operation === "Duplicate" ? status : nt.STATUS_SUCCESS;
}

/** The newest entry with that identification. Those with a change to come are looked at first. */
export async function findEntry(
  t: WdmThread,
  list: ChildList,
  id: number,
): Promise<Entry | undefined> {
  const compare = get(t, list.config, CONFIG.EvtChildListIdentificationDescriptionCompare);
  const size = sizeOf(t, list, "Identification");
  const all = entriesOf(t, list).filter(({ presence }) => presence !== Presence.ENDED);
  const changes = (entry: Entry): boolean =>
    entry.presence === Presence.ADDED || entry.change !== 0;
  for (const entry of [...all.filter((each) => !changes(each)), ...all.filter(changes)].reverse()) {
    const same = compare
      ? isTrue(await callEvent(t, compare, list.address, entry.Identification, id))
      : Buffer.compare(t.bytes(entry.Identification, size), await t.read(id, size)) === 0;
    if (same) return entry;
  }
  return undefined;
}

export function appendEntry(t: WdmThread, list: ChildList): Entry {
  const entry = Object.assign(ENTRY.allocate(t), { found: 1 });
  const last = entriesOf(t, list).at(-1);
  if (last) last.next = entry.address;
  else list.entries = entry.address;
  return entry;
}

/** A new entry with duplicates of those descriptions. A number is a failure. */
export async function addEntry(
  t: WdmThread,
  list: ChildList,
  given: Record<Kind, number>,
): Promise<Entry | number> {
  if (await allocationFails(t, `a ${DESCRIPTION}`)) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const entry = appendEntry(t, list);
  const kinds = KINDS.filter((kind) => sizeOf(t, list, kind) > 0);
  for (const kind of kinds) {
    entry[kind] = t.allocate(sizeOf(t, list, kind), { kind: DESCRIPTION, zero: true });
    t.setU32(entry[kind], sizeOf(t, list, kind));
  }
  for (const kind of kinds) {
    const ends = { from: given[kind], to: entry[kind] };
    const status = await copyDescription(t, list, kind, ends, "Duplicate");
    if (succeeded(status)) continue;
    entry.presence = Presence.ENDED;
    return status;
  }
  return entry;
}

export function markMissing(entry: Entry): void {
  if (entry.presence === Presence.ADDED) entry.presence = Presence.ENDED;
  else if (isPresent(entry)) entry.change = Change.REMOVE;
}

/** Tells whether the child is to be reported missing, with a new one in its place. */
async function reenumerate(t: WdmThread, list: ChildList, entry: Entry): Promise<boolean> {
  const clone = await addEntry(t, list, entry);
  if (typeof clone === "number") return false;
  const callback = get(t, list.config, CONFIG.EvtChildListDeviceReenumerated);
  const args = [list.address, entry.device, entry.Address, clone.Address];
  const agreed = !callback || isTrue(await callEvent(t, callback, ...args));
  clone.presence = agreed ? Presence.PENDING : Presence.ENDED;
  return agreed;
}

/** Tells whether the PnP manager must ask for the children again. */
async function applyChanges(t: WdmThread, list: ChildList): Promise<boolean> {
  let changed = false;
  for (const entry of entriesOf(t, list)) {
    const { presence, change } = entry;
    entry.change = Change.NONE;
    if (presence === Presence.ADDED) entry.presence = Presence.PENDING;
    else if (presence === Presence.PENDING && change) entry.presence = Presence.ENDED;
    else if (presence !== Presence.PRESENT || !change) continue;
    else if (change === Change.REMOVE || (await reenumerate(t, list, entry)))
      entry.presence = Presence.ABSENT;
    changed ||= entry.presence === Presence.PENDING || entry.presence === Presence.ABSENT;
  }
  return changed;
}

function takeEnded(t: WdmThread, list: ChildList): Entry[] {
  const all = entriesOf(t, list);
  const staying = all.filter(({ presence }) => presence !== Presence.ENDED);
  if (staying.length === all.length) return [];
  list.entries = staying[0]?.address ?? 0;
  for (const [index, entry] of staying.entries()) entry.next = staying[index + 1]?.address ?? 0;
  return all.filter((entry) => !staying.includes(entry));
}

async function freeEntry(t: WdmThread, list: ChildList, entry: Entry): Promise<void> {
  // Only a static child that was never reported still has its device.
  if (entry.device) await deleteObject(t, DEVICE.at(t, entry.device));
  for (const kind of KINDS.filter((kind) => entry[kind])) {
    await callEvent(t, callbackOf(t, list, kind, "Cleanup"), list.address, entry[kind]);
    t.free(entry[kind], DESCRIPTION);
  }
  freePrivate(t, entry.address);
}

export async function invalidateRelations(t: WdmThread, list: ChildList): Promise<void> {
  const node = nodeOf(t, DEVICE.at(t, list.device).physicalDevice);
  if (node) await askManager(t, node, "relationsInvalid");
}

/** Runs `body` under the list's lock, and then lets the changes so far take effect if they can. */
export async function withList<T>(
  t: WdmThread,
  list: ChildList,
  body: () => Awaitable<T>,
): Promise<T> {
  const { lock } = list;
  reference(list);
  await (lock ? acquireCallbackLock(t, lock) : switchPoint(t, "use the list of static children"));
  const result = await body();
  const free = !list.scans && !list.enumerating;
  const changed = free && (await applyChanges(t, list));
  const ended = free ? takeEnded(t, list) : [];
  if (lock) await releaseCallbackLock(t, lock);
  if (changed) await invalidateRelations(t, list);
  for (const entry of ended) await freeEntry(t, list, entry);
  await wakeWaiters(t, list);
  await dereference(t, list);
  return result;
}
