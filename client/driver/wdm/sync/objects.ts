// The object manager: references, and handles. A handle is an allocation that points to its object,
// so one that is closed twice or never is found as any other allocation is.

import {
  DRIVER_OBJECT,
  IO_TYPE_DRIVER,
  KEVENT,
  NotificationEvent,
  OBJECT_ATTRIBUTES,
  STATUS_INVALID_HANDLE,
  STATUS_OBJECT_NAME_COLLISION,
  STATUS_OBJECT_TYPE_MISMATCH,
  STATUS_SUCCESS,
  SynchronizationEvent,
} from "../../../../gen/wdm/layouts.js";
import type { Awaitable } from "../../runtime/index.js";
import { defineLocal } from "../../runtime/index.js";
import { isApplication, SHARED_STATE, type WdmThread } from "../context.js";
import { defineDictionary } from "../dictionary.js";
import { store } from "../driver-memory.js";
import { switchPoint } from "../enter.js";
import { atPassive, type Family, upToApc, upToDispatch, type WdmFunction } from "../family.js";
import { get, unicodeText } from "../fields.js";
import { dereferenceDevice, isDevice, referenceDevice } from "../io/devices.js";
import { changeFileReferences, closeKernelFile, FILE, releaseFile } from "../io/files.js";
import { initializeEvent, setEvent, timeoutAt, waitForObjects } from "./dispatcher.js";
import { add, placeOf } from "./stamps.js";

// Kinds of allocation. The objects begin with a count of references.
const HANDLE = "handle";
export const THREAD_OBJECT = "thread object";
export const KEY_OBJECT = "registry key";
const EVENT_OBJECT = "event object";
export const WMI_BLOCK = "WMI data block";
const COUNTED = [WMI_BLOCK, THREAD_OBJECT, KEY_OBJECT, EVENT_OBJECT];
const HEADER = 16;

// What the driver never frees and cannot look into has an address but no memory, in the upper half
// of the address space: object types, processes, and the threads that the driver did not start.
const TYPES = -(2 ** 47);
export const PROCESSES = TYPES + 2 ** 20;
export const APPLICATION = PROCESSES + 256;
export const THREADS = TYPES + 2 ** 21;
const OPAQUE_END = THREADS + 2 ** 40;
const PROCESS_OBJECT = "process";
const TYPE_VARIABLES: Readonly<Record<string, string>> = {
  PsThreadType: THREAD_OBJECT,
  PsProcessType: PROCESS_OBJECT,
  ExEventObjectType: EVENT_OBJECT,
  ExSemaphoreObjectType: "semaphore object",
  IoFileObjectType: FILE,
};
const CURRENT_PROCESS = -1;
const CURRENT_THREAD = -2;

/** Set on a thread that the driver has started. */
export const ownThread = defineLocal<number | undefined>(undefined);

export function currentThread(t: WdmThread): number {
  return ownThread.get(t) ?? THREADS + 256 * (t.task >>> 0);
}

/** The system's process, or the one application's. */
export function currentProcess(t: WdmThread): number {
  return isApplication(t) ? APPLICATION : PROCESSES;
}

function typeOf(kind: string): number {
  return TYPES + 256 * Object.values(TYPE_VARIABLES).indexOf(kind);
}

export function kindOf(t: WdmThread, object: number): string {
  if (object >= PROCESSES && object < OPAQUE_END)
    return object < THREADS ? PROCESS_OBJECT : THREAD_OBJECT;
  t.check(object, 1);
  return t.blockAt(object)?.kind ?? "";
}

/** A zeroed object with one reference. */
export function createObject(t: WdmThread, kind: string, bytes: number): number {
  const header = t.allocate(HEADER + bytes, { kind, zero: true });
  t.setU32(header, 1);
  return header + HEADER;
}

function changeReferences(t: WdmThread, object: number, amount: 1 | -1): number {
  const kind = kindOf(t, object);
  if (object < 0) return 1;
  if (isDevice(t, object)) return (amount > 0 ? referenceDevice : dereferenceDevice)(t, object);
  if (kind === FILE) return changeFileReferences(t, object, amount);
  // A driver object is never freed.
  if (kind === SHARED_STATE && get(t, object, DRIVER_OBJECT.Type) === IO_TYPE_DRIVER) return 1;
  if (!COUNTED.includes(kind) || t.blockAt(object)?.address !== object - HEADER)
    t.fail("not-an-object", `There is no object with references at ${placeOf(t, object)}.`);
  const count = add(t, object - HEADER, amount);
  if (count > 0) return count;
  t.free(object - HEADER, kind);
  return 0;
}

export function referenceObject(t: WdmThread, object: number): number {
  return changeReferences(t, object, 1);
}

export function dereferenceObject(t: WdmThread, object: number): number {
  return changeReferences(t, object, -1);
}

/** The handle takes over one of the caller's references. */
export function createHandle(t: WdmThread, object: number): number {
  const handle = t.allocate(8, { kind: HANDLE });
  t.setPointer(handle, object);
  return handle;
}

/** 0 if it is no open handle. */
export function objectOf(t: WdmThread, handle: number): number {
  if (handle === CURRENT_PROCESS) return currentProcess(t);
  if (handle === CURRENT_THREAD) return currentThread(t);
  const block = handle > 0 ? t.blockAt(handle) : undefined;
  return block?.kind === HANDLE && block.address === handle ? t.pointer(handle) : 0;
}

export function closeHandle(t: WdmThread, handle: number): number {
  if (handle <= 0) return STATUS_INVALID_HANDLE;
  const object = objectOf(t, handle);
  t.free(handle, HANDLE);
  dereferenceObject(t, object);
  return STATUS_SUCCESS;
}

/** A file's last reference sends it an IRP, which takes time. */
function dereferenceAny(t: WdmThread, object: number): Awaitable<number> {
  return kindOf(t, object) === FILE ? releaseFile(t, object) : dereferenceObject(t, object);
}

async function closeAny(t: WdmThread, handle: number): Promise<number> {
  const object = objectOf(t, handle);
  if (!object || kindOf(t, object) !== FILE) return closeHandle(t, handle);
  t.free(handle, HANDLE);
  if (!(await closeKernelFile(t, object, handle))) await releaseFile(t, object);
  return STATUS_SUCCESS;
}

/** Another thread may drop the last reference first, so this one lets it. */
async function referenceAs(t: WdmThread, find: () => number, type: number): Promise<number> {
  await switchPoint(t, "take a reference");
  const object = find();
  if (!object) return STATUS_INVALID_HANDLE;
  if (type && type !== typeOf(kindOf(t, object))) return STATUS_OBJECT_TYPE_MISMATCH;
  referenceObject(t, object);
  return STATUS_SUCCESS;
}

async function referenceByHandle(
  t: WdmThread,
  ...[handle, access, type, , to, information]: [number, number, number, number, number, number]
): Promise<number> {
  const status = await referenceAs(t, () => objectOf(t, handle), type);
  const found = status === STATUS_SUCCESS;
  await store(t, to, 8, found ? objectOf(t, handle) : 0);
  if (found && information) await store(t, information, 8, BigInt(access) << 32n);
  return status;
}

const namedEvents = defineDictionary();

function findEvent(t: WdmThread, name: string): number {
  const entry = name ? namedEvents.get(t, name) : undefined;
  const event = entry ? Buffer.from(entry).readUInt32LE() : 0;
  return event && t.blockAt(event) ? event : 0;
}

/** Opens the event of that name, or else creates it. The caller gets a reference. */
async function openEvent(
  t: WdmThread,
  name: string,
  type: number,
  state: number,
): Promise<{ event: number; existed: boolean }> {
  const event = createObject(t, EVENT_OBJECT, KEVENT.bytes);
  await initializeEvent(t, event, type, state);
  const existing = findEvent(t, name);
  if (existing) {
    dereferenceObject(t, event);
    referenceObject(t, existing);
  } else if (name) {
    const entry = Buffer.alloc(4);
    entry.writeUInt32LE(event);
    namedEvents.set(t, name, entry);
  }
  return { event: existing || event, existed: existing !== 0 };
}

function creatingEvent(type: number): WdmFunction {
  return atPassive(async (t, name: number, handle: number) => {
    const { event } = await openEvent(t, name ? unicodeText(t, name) : "", type, 1);
    await store(t, handle, 8, createHandle(t, event));
    return event;
  });
}

/** The name in an OBJECT_ATTRIBUTES, either of which may be missing. */
export function objectName(t: WdmThread, attributes: number): string {
  const name = attributes && get(t, attributes, OBJECT_ATTRIBUTES.ObjectName);
  return name ? unicodeText(t, name) : "";
}

/** Holds a reference to a handle's object while `use` runs. */
async function withObject(
  t: WdmThread,
  handle: number,
  kinds: readonly string[],
  use: (object: number) => Promise<number>,
): Promise<number> {
  const object = objectOf(t, handle);
  if (!object) return STATUS_INVALID_HANDLE;
  if (!kinds.includes(kindOf(t, object))) return STATUS_OBJECT_TYPE_MISMATCH;
  referenceObject(t, object);
  const status = await use(object);
  dereferenceObject(t, object);
  return status;
}

export const OBJECTS: Family = {
  title: "Handles and references",
  functions: {
    ObReferenceObjectByHandle: atPassive(referenceByHandle),
    ObReferenceObjectByPointer: upToDispatch((t, object: number, _access: number, type: number) =>
      referenceAs(t, () => object, type),
    ),
    ObReferenceObject: upToDispatch(async (t, object: number) => {
      await switchPoint(t, "take a reference");
      return referenceObject(t, object);
    }),
    ObDereferenceObject: upToDispatch(dereferenceAny),
    ObDereferenceObjectDeferDelete: upToDispatch(dereferenceAny),
    ObOpenObjectByPointer: upToApc(
      async (t, ...[object, , , , type, , handle]: [number, 0, 0, 0, number, 0, number]) => {
        const status = await referenceAs(t, () => object, type);
        if (status === STATUS_SUCCESS) await store(t, handle, 8, createHandle(t, object));
        return status;
      },
    ),
    ZwClose: atPassive(closeAny),
    IoCreateNotificationEvent: creatingEvent(NotificationEvent),
    IoCreateSynchronizationEvent: creatingEvent(SynchronizationEvent),
    ZwCreateEvent: atPassive(
      async (t, handle: number, _: number, attributes: number, type: number, state: number) => {
        const { event, existed } = await openEvent(t, objectName(t, attributes), type, state);
        if (existed) dereferenceObject(t, event);
        else await store(t, handle, 8, createHandle(t, event));
        return existed ? STATUS_OBJECT_NAME_COLLISION : STATUS_SUCCESS;
      },
    ),
    ZwSetEvent: atPassive((t, handle: number, previous: number) =>
      withObject(t, handle, [EVENT_OBJECT], async (event) => {
        const state = await setEvent(t, event);
        if (previous) await store(t, previous, 4, state);
        return STATUS_SUCCESS;
      }),
    ),
    ZwWaitForSingleObject: atPassive((t, handle: number, _alertable: number, timeout: number) =>
      withObject(t, handle, [EVENT_OBJECT, THREAD_OBJECT], (object) =>
        waitForObjects(t, [object], { timeout: timeoutAt(t, timeout) }),
      ),
    ),
  },
  variables: Object.fromEntries(
    Object.entries(TYPE_VARIABLES).map(([name, kind]) => [
      name,
      (t: WdmThread, address: number) => {
        const slot = t.allocate(8, { kind: SHARED_STATE });
        t.setPointer(slot, typeOf(kind));
        t.setPointer(address, slot);
      },
    ]),
  ),
  rules: {
    "not-an-object": "A reference is taken or dropped on what the object manager did not create.",
  },
  leaks: [HANDLE, ...COUNTED],
};
