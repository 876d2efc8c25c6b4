// A registry in which every key exists and is empty. A value is there once the driver or its INF has
// written it under that key, or if a test supplies it, and then it is found under any key.
import * as wdm from "../../../../gen/wdm/layouts.js";
import type { Inf, InfValue, RegistryValue } from "../../types.js";
import type { WdmThread } from "../context.js";
import { defineDictionary } from "../dictionary.js";
import { store } from "../driver-memory.js";
import { callDriver, switchPoint } from "../enter.js";
import { atPassive, type Family, withoutEffect } from "../family.js";
import { get, succeeded, unicodeText } from "../fields.js";
import {
  createHandle,
  createObject,
  KEY_OBJECT,
  kindOf,
  objectName,
  objectOf,
} from "../sync/objects.js";
import { encode } from "./format.js";
import { fillString } from "./strings.js";

const { STATUS_SUCCESS, STATUS_OBJECT_NAME_NOT_FOUND, RTL_QUERY_REGISTRY_TABLE: ENTRY } = wdm;

interface Value {
  readonly type: number;
  readonly data: Uint8Array;
}

const MACHINE = "\\Registry\\Machine";
const CONTROL_SET = `${MACHINE}\\System\\CurrentControlSet`;
export const DEVICE_MAP = `${MACHINE}\\Hardware\\DeviceMap`;
/** By RTL_REGISTRY_ constant. */
const ROOTS = [
  "",
  `${CONTROL_SET}\\Services`,
  `${CONTROL_SET}\\Control`,
  `${MACHINE}\\Software\\Microsoft\\Windows NT\\CurrentVersion`,
  DEVICE_MAP,
  "\\Registry\\User\\CurrentUser",
];
const SERVICE = `${CONTROL_SET}\\Services\\Driver`;
/** `type` has PLUGPLAY_REGKEY_DEVICE or PLUGPLAY_REGKEY_DRIVER. */
const deviceKey = (type: number): string => `${CONTROL_SET}\\Enum\\Device\\${type}`;
const ANY_KEY = "*";
const QUERIED = "registry value";
const values = defineDictionary();

function dwords(...numbers: number[]): Uint8Array {
  return new Uint8Array(Uint32Array.from(numbers).buffer);
}

function write(t: WdmThread, key: string, name: string, value: Value | undefined): void {
  values.set(t, `${key}\0${name}`, value && Buffer.concat([dwords(value.type), value.data]));
}

function read(t: WdmThread, key: string, name: string): Value | undefined {
  const bytes = values.get(t, `${key}\0${name}`) ?? values.get(t, `${ANY_KEY}\0${name}`);
  return bytes && { type: Buffer.from(bytes).readUInt32LE(), data: bytes.subarray(4) };
}

function typed(value: RegistryValue): Value {
  if (value instanceof Uint8Array) return { type: wdm.REG_BINARY, data: value };
  if (typeof value === "number") return { type: wdm.REG_DWORD, data: dwords(value) };
  if (typeof value === "string") return { type: wdm.REG_SZ, data: encode(`${value}\0`, 2) };
  if (typeof value === "bigint")
    return { type: wdm.REG_QWORD, data: new Uint8Array(BigUint64Array.of(value).buffer) };
  return { type: wdm.REG_MULTI_SZ, data: encode([...value, "", ""].join("\0"), 2) };
}

/** The keys that an INF's value is under. A driver may also spell out its service's own name. */
function keysOf({ root, key }: InfValue, service: string | undefined): string[] {
  const roots = {
    hardware: [deviceKey(wdm.PLUGPLAY_REGKEY_DEVICE)],
    software: [deviceKey(wdm.PLUGPLAY_REGKEY_DRIVER)],
    service: [SERVICE, ...(service ? [`${CONTROL_SET}\\Services\\${service}`] : [])],
    machine: [MACHINE],
  };
  if (root === "interface") return [ANY_KEY];
  const own = `${CONTROL_SET}\\Services\\${service}\\`.toLowerCase();
  return roots[root].flatMap((top) => {
    const path = join(top, key);
    const isOwn = root === "machine" && `${path}\\`.toLowerCase().startsWith(own);
    return isOwn ? [path, join(SERVICE, path.slice(own.length))] : path;
  });
}

/** A family that writes the user's values and the INF's before DriverEntry. */
export function registryValues(
  supplied: Readonly<Record<string, RegistryValue>>,
  inf?: Inf,
): Family {
  return {
    title: "Registry values",
    functions: {},
    load(t) {
      for (const [name, value] of Object.entries(supplied)) write(t, ANY_KEY, name, typed(value));
      for (const entry of inf?.registry ?? []) {
        const { type, data } = typed(entry.value);
        for (const key of keysOf(entry, inf?.service))
          write(t, key, entry.name, { type: entry.type ?? type, data });
      }
    },
  };
}

function join(key: string, below: string): string {
  return `${key}\\${below}`.replace(/\\+/g, "\\").replace(/\\$/, "");
}

export async function openKey(t: WdmThread, path: string, handle: number): Promise<number> {
  const key = createObject(t, KEY_OBJECT, 2 * path.length + 2);
  t.setBytes(key, encode(path, 2));
  await store(t, handle, 8, createHandle(t, key));
  return STATUS_SUCCESS;
}

/** Lets other threads run, and then calls `use` with the path of the handle's key. */
async function withKey(
  t: WdmThread,
  handle: number,
  use: (key: string) => number | Promise<number>,
): Promise<number> {
  await switchPoint(t, "use the registry");
  const key = objectOf(t, handle);
  if (!key) return wdm.STATUS_INVALID_HANDLE;
  return kindOf(t, key) === KEY_OBJECT ? use(t.string(key, 2)) : wdm.STATUS_OBJECT_TYPE_MISMATCH;
}

/** The same, for the way in which the Rtl functions name a key. */
async function withPath(
  t: WdmThread,
  relativeTo: number,
  path: number,
  use: (key: string) => number | Promise<number>,
): Promise<number> {
  if (relativeTo & wdm.RTL_REGISTRY_HANDLE) return withKey(t, path, use);
  await switchPoint(t, "use the registry");
  const root = ROOTS[relativeTo & ~wdm.RTL_REGISTRY_OPTIONAL];
  if (root === undefined) return wdm.STATUS_INVALID_PARAMETER;
  return use(join(root, path ? t.string(path, 2) : ""));
}

function openByAttributes(
  t: WdmThread,
  handle: number,
  _access: number,
  attributes: number,
): Promise<number> {
  const root = get(t, attributes, wdm.OBJECT_ATTRIBUTES.RootDirectory);
  const open = (key: string): Promise<number> =>
    openKey(t, join(key, objectName(t, attributes)), handle);
  return root ? withKey(t, root, open) : open("");
}

function remove(t: WdmThread, key: string, name: string): number {
  if (!read(t, key, name)) return STATUS_OBJECT_NAME_NOT_FOUND;
  for (const under of [key, ANY_KEY]) write(t, under, name, undefined);
  return STATUS_SUCCESS;
}

/** Every key exists, so one is gone when it has no values, and has subkeys if they have any. */
function deleteKey(t: WdmThread, key: string): number {
  const below = (next: string): string[] =>
    values.names(t).filter((name) => name.startsWith(key.toLowerCase() + next));
  if (below("\\").length > 0) return wdm.STATUS_CANNOT_DELETE;
  for (const name of below("\0")) values.set(t, name, undefined);
  return STATUS_SUCCESS;
}

async function setValue(
  t: WdmThread,
  key: string,
  name: string,
  ...[type, data, length]: [number, number, number]
): Promise<number> {
  write(t, key, name, { type, data: await t.read(data, length) });
  return STATUS_SUCCESS;
}

/** The fixed part and the rest of a KEY_VALUE_ structure. */
function describe(kind: number, name: string, { type, data }: Value): Uint8Array[] | undefined {
  const text = encode(name, 2);
  if (kind === wdm.KeyValueBasicInformation) return [dwords(0, type, text.length), text];
  if (kind === wdm.KeyValuePartialInformation) return [dwords(0, type, data.length), data];
  if (kind !== wdm.KeyValueFullInformation) return undefined;
  const end = wdm.KEY_VALUE_FULL_INFORMATION.Name.offset + text.length;
  const padding = new Uint8Array(-end & 7);
  return [dwords(0, type, end + padding.length, data.length, text.length), text, padding, data];
}

function queryValueKey(
  t: WdmThread,
  ...[handle, name, kind, to, length, needed]: [number, number, number, number, number, number]
): Promise<number> {
  return withKey(t, handle, async (key) => {
    const value = read(t, key, unicodeText(t, name));
    if (!value) return STATUS_OBJECT_NAME_NOT_FOUND;
    const parts = describe(kind, unicodeText(t, name), value);
    if (!parts?.[0]) return wdm.STATUS_INVALID_PARAMETER;
    const bytes = Buffer.concat(parts);
    await store(t, needed, 4, bytes.length);
    if (length < parts[0].length) return wdm.STATUS_BUFFER_TOO_SMALL;
    await t.write(to, bytes.subarray(0, length));
    return length < bytes.length ? wdm.STATUS_BUFFER_OVERFLOW : STATUS_SUCCESS;
  });
}

function isText(type: number): boolean {
  return type === wdm.REG_SZ || type === wdm.REG_EXPAND_SZ || type === wdm.REG_MULTI_SZ;
}

function defaultOf(t: WdmThread, entry: number): Value | undefined {
  const type = get(t, entry, ENTRY.DefaultType) & 0xffffff;
  if (type === wdm.REG_NONE) return undefined;
  const data = get(t, entry, ENTRY.DefaultData);
  let length = get(t, entry, ENTRY.DefaultLength);
  if (length === 0 && isText(type)) {
    let last: string;
    do {
      last = t.string(data + length, 2);
      length += 2 * last.length + 2;
    } while (type === wdm.REG_MULTI_SZ && last !== "");
  }
  return { type, data: t.bytes(data, length) };
}

/** RTL_QUERY_REGISTRY_DIRECT. Beyond four bytes, the buffer begins with its size. */
async function storeDirect(t: WdmThread, to: number, { type, data }: Value): Promise<number> {
  if (isText(type)) {
    const text = Buffer.from(data).toString("utf16le").replace(/\0$/, "");
    const allocate = get(t, to, wdm.UNICODE_STRING.Buffer) === 0;
    const status = await fillString(t, to, text, { allocate });
    return status === wdm.STATUS_BUFFER_OVERFLOW ? wdm.STATUS_BUFFER_TOO_SMALL : status;
  }
  const size = data.length <= 4 ? -4 : t.i32(to);
  const bytes = size < 0 ? data : Buffer.concat([dwords(data.length, type), data]);
  if (bytes.length > Math.abs(size)) return wdm.STATUS_BUFFER_TOO_SMALL;
  await t.write(to, bytes);
  return STATUS_SUCCESS;
}

async function callRoutine(
  t: WdmThread,
  entry: number,
  context: number,
  { type, data }: Value,
): Promise<number> {
  const copy = data.length && t.allocate(data.length, { kind: QUERIED });
  t.setBytes(copy, data);
  const args = [get(t, entry, ENTRY.Name), type, copy, data.length, context];
  const routine = get(t, entry, ENTRY.QueryRoutine);
  const status = await callDriver(t, routine, ...args, get(t, entry, ENTRY.EntryContext));
  if (copy) t.free(copy, QUERIED);
  return status;
}

async function queryEntry(
  t: WdmThread,
  key: string,
  entry: number,
  context: number,
): Promise<number> {
  const flags = get(t, entry, ENTRY.Flags);
  const name = get(t, entry, ENTRY.Name);
  if (flags & wdm.RTL_QUERY_REGISTRY_NOVALUE)
    return callRoutine(t, entry, context, { type: wdm.REG_NONE, data: new Uint8Array() });
  if (!name) t.fail("missing-function", "dmad lacks the listing of all of a key's values.");
  const found = read(t, key, t.string(name, 2));
  const value = found ?? defaultOf(t, entry);
  if (!value)
    return flags & wdm.RTL_QUERY_REGISTRY_REQUIRED ? STATUS_OBJECT_NAME_NOT_FOUND : STATUS_SUCCESS;
  const expected = get(t, entry, ENTRY.DefaultType) >>> wdm.RTL_QUERY_REGISTRY_TYPECHECK_SHIFT;
  if (found && flags & wdm.RTL_QUERY_REGISTRY_TYPECHECK && found.type !== expected)
    return wdm.STATUS_OBJECT_TYPE_MISMATCH;
  if (flags & wdm.RTL_QUERY_REGISTRY_DELETE) remove(t, key, t.string(name, 2));
  if (flags & wdm.RTL_QUERY_REGISTRY_DIRECT)
    return storeDirect(t, get(t, entry, ENTRY.EntryContext), value);
  if (value.type !== wdm.REG_MULTI_SZ || flags & wdm.RTL_QUERY_REGISTRY_NOEXPAND)
    return callRoutine(t, entry, context, value);
  for (const text of Buffer.from(value.data).toString("utf16le").split("\0")) {
    const status = text ? await callRoutine(t, entry, context, typed(text)) : STATUS_SUCCESS;
    if (!succeeded(status)) return status;
  }
  return STATUS_SUCCESS;
}

async function queryTable(
  t: WdmThread,
  top: string,
  table: number,
  context: number,
): Promise<number> {
  let key = top;
  for (let entry = table; ; entry += ENTRY.bytes) {
    const flags = get(t, entry, ENTRY.Flags);
    const routine = get(t, entry, ENTRY.QueryRoutine);
    if (!routine && !(flags & (wdm.RTL_QUERY_REGISTRY_SUBKEY | wdm.RTL_QUERY_REGISTRY_DIRECT)))
      return STATUS_SUCCESS;
    if (flags & wdm.RTL_QUERY_REGISTRY_TOPKEY) key = top;
    if (flags & wdm.RTL_QUERY_REGISTRY_SUBKEY) {
      key = join(top, t.string(get(t, entry, ENTRY.Name), 2));
      continue;
    }
    const status = await queryEntry(t, key, entry, context);
    if (!succeeded(status) && status !== wdm.STATUS_BUFFER_TOO_SMALL) return status;
  }
}

type Data = [type: number, data: number, length: number];

export const REGISTRY: Family = {
  title: "Registry",
  functions: {
    IoOpenDeviceRegistryKey: atPassive((t, _: number, type: number, _access: number, to: number) =>
      openKey(t, deviceKey(type), to),
    ),
    IoOpenDeviceInterfaceRegistryKey: atPassive((t, link: number, _access: number, to: number) =>
      openKey(t, join(`${CONTROL_SET}\\Control\\DeviceClasses`, unicodeText(t, link)), to),
    ),
    IoOpenDriverRegistryKey: atPassive((t, ...[, type, , , to]: [0, number, 0, 0, number]) =>
      openKey(t, join(SERVICE, type === wdm.DriverRegKeyParameters ? "Parameters" : "State"), to),
    ),
    ZwOpenKey: atPassive(openByAttributes),
    ZwCreateKey: atPassive(
      async (t, ...[to, , attributes, , , , disposition]: [number, 0, number, 0, 0, 0, number]) => {
        if (disposition) await store(t, disposition, 4, wdm.REG_OPENED_EXISTING_KEY);
        return openByAttributes(t, to, 0, attributes);
      },
    ),
    ZwDeleteKey: atPassive((t, handle: number) => withKey(t, handle, (key) => deleteKey(t, key))),
    ZwFlushKey: withoutEffect(atPassive((t, key: number) => withKey(t, key, () => STATUS_SUCCESS))),
    ZwQueryValueKey: atPassive(queryValueKey),
    ZwSetValueKey: atPassive((t, handle: number, name: number, _index: number, ...data: Data) =>
      withKey(t, handle, (key) => setValue(t, key, unicodeText(t, name), ...data)),
    ),
    ZwDeleteValueKey: atPassive((t, handle: number, name: number) =>
      withKey(t, handle, (key) => remove(t, key, unicodeText(t, name))),
    ),
    RtlQueryRegistryValues: atPassive(
      (t, root: number, path: number, table: number, context: number) =>
        withPath(t, root, path, (key) => queryTable(t, key, table, context)),
    ),
    RtlWriteRegistryValue: atPassive((t, root: number, path: number, name: number, ...data: Data) =>
      withPath(t, root, path, (key) => setValue(t, key, name ? t.string(name, 2) : "", ...data)),
    ),
    RtlDeleteRegistryValue: atPassive((t, root: number, path: number, name: number) =>
      withPath(t, root, path, (key) => remove(t, key, t.string(name, 2))),
    ),
    RtlCheckRegistryKey: withoutEffect(atPassive(() => STATUS_SUCCESS)),
    RtlCreateRegistryKey: withoutEffect(atPassive(() => STATUS_SUCCESS)),
  },
};
