// Registry keys, on the kernel's Zw functions.

import { WDFMEMORY_OFFSET } from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { Awaitable } from "../runtime/index.js";
import { optionalOutput32, output32 } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { atPassive, type Family, type WdmFunction } from "../wdm/family.js";
import { get, set, setAll, succeeded, unicodeText } from "../wdm/fields.js";
import { SERVICE_KEY } from "../wdm/io/pnp.js";
import { DEVICE_MAP, openKey } from "../wdm/library/registry.js";
import { callKernel, withScratch } from "../wdm/records.js";
import { closeHandle } from "../wdm/sync/objects.js";
import { readAttributes } from "./attributes.js";
import { addItem, COLLECTION, itemsOf } from "./collections.js";
import { onInit } from "./device-init.js";
import { type ObjectOf, ObjectType } from "./handles.js";
import { createMemory, MEMORY } from "./memory.js";
import { createObject, deleteObject } from "./objects.js";
import { checkString } from "./refusals.js";
import { assignString, createString, STRING } from "./strings.js";
import { DEVICE, DRIVER } from "./types.js";
import { required } from "./violations.js";

const { KEY_VALUE_PARTIAL_INFORMATION: PARTIAL, UNICODE_STRING, STATUS_SUCCESS } = nt;
const MISMATCH = nt.STATUS_OBJECT_TYPE_MISMATCH;

const KEY = new ObjectType("WDFKEY", ["handle"]).behaves({
  passive: true,
  dispose: (t, { handle }) => closeHandle(t, handle),
});
type Key = ObjectOf<typeof KEY>;

/** `open` writes the kernel's handle where it is told to. */
function createKey(
  t: WdmThread,
  attributes: number,
  result: number,
  open: (to: number) => Promise<number>,
): Promise<number> {
  return createObject(t, KEY, { attributes, result: required(t, result, "Key") }, (key) =>
    withScratch(t, 8, async (to) => {
      const status = await open(to);
      key.handle = t.pointer(to);
      return status;
    }),
  );
}

function openDriverKey(below: string): WdmFunction {
  return atPassive(
    DRIVER.method((t, _, _access: number, attributes: number, result: number) =>
      createKey(t, attributes, result, (to) => openKey(t, `${SERVICE_KEY}\\${below}`, to)),
    ),
  );
}

function openDeviceKey(
  t: WdmThread,
  { physicalDevice }: { physicalDevice: number },
  ...[type, access, attributes, result]: [number, number, number, number]
): Promise<number> {
  return createKey(t, attributes, result, (to) =>
    callKernel(t, "IoOpenDeviceRegistryKey", physicalDevice, type, access, to),
  );
}

function openBelow(
  t: WdmThread,
  ...[parent, name, access, attributes, result]: [number, number, number, number, number]
): Awaitable<number> {
  return (
    checkString(t, name) ||
    createKey(t, attributes, result, (to) =>
      withScratch(t, nt.OBJECT_ATTRIBUTES.bytes, (named) => {
        setAll(t, named, nt.OBJECT_ATTRIBUTES, {
          RootDirectory: parent && KEY.of(t, parent).handle,
          ObjectName: required(t, name, "KeyName"),
        });
        return callKernel(t, "ZwOpenKey", to, access, named);
      }),
    )
  );
}

interface Found {
  readonly type: number;
  readonly data: Buffer;
}

/** A function of a key, a value's name and more. It runs only if the value exists. */
function querying(
  run: (t: WdmThread, value: Found, ...args: number[]) => Awaitable<number>,
): WdmFunction {
  const read = (t: WdmThread, key: Key, name: number, room: number): Promise<Found | number> =>
    withScratch(t, room + 4, async (to) => {
      const args = [key.handle, name, nt.KeyValuePartialInformation, to, room, to + room];
      const status = (await callKernel(t, "ZwQueryValueKey", ...args)) >>> 0;
      if (status === nt.STATUS_BUFFER_OVERFLOW) return read(t, key, name, t.u32(to + room));
      if (!succeeded(status)) return status;
      const data = t.bytes(to + PARTIAL.Data.offset, get(t, to, PARTIAL.DataLength));
      return { type: get(t, to, PARTIAL.Type), data: Buffer.from(data) };
    });
  return atPassive(
    KEY.method(async (t, key, name: number, ...args: number[]) => {
      const value =
        checkString(t, required(t, name, "ValueName")) || (await read(t, key, name, PARTIAL.bytes));
      return typeof value === "number" ? value : run(t, value, ...args);
    }),
  );
}

function textOf({ type, data }: Found): string | undefined {
  if (type !== nt.REG_SZ && type !== nt.REG_EXPAND_SZ) return undefined;
  return data.toString("utf16le").replace(/\0$/, "");
}

function assigning(value: (t: WdmThread, ...args: number[]) => Awaitable<Found>): WdmFunction {
  return atPassive(
    KEY.method(async (t, { handle }, name: number, ...args: number[]) => {
      const invalid = checkString(t, required(t, name, "ValueName"));
      if (invalid) return invalid;
      const { type, data } = await value(t, ...args);
      return withScratch(t, data.length, (from) => {
        t.setBytes(from, data);
        return callKernel(t, "ZwSetValueKey", handle, name, 0, type, from, data.length);
      });
    }),
  );
}

function text(type: number, strings: string[]): Found {
  return { type, data: Buffer.from(strings.map((each) => `${each}\0`).join(""), "utf16le") };
}

function stringText(t: WdmThread, handle = 0): string {
  return unicodeText(t, STRING.of(t, handle).unicode);
}

export const WDF_REGISTRY: Family = {
  title: "KMDF registry keys",
  functions: {
    WdfDriverOpenParametersRegistryKey: openDriverKey("Parameters"),
    WdfDriverOpenPersistentStateRegistryKey: openDriverKey("State"),
    WdfDeviceOpenRegistryKey: atPassive(
      DEVICE.method((t, device, ...args: [number, number, number, number]) => {
        const checked = readAttributes(t, args[2], { parentObject: "forbidden" });
        return typeof checked === "number" ? checked : openDeviceKey(t, device, ...args);
      }),
    ),
    WdfFdoInitOpenRegistryKey: atPassive(onInit(openDeviceKey)),
    WdfDeviceOpenDevicemapKey: atPassive(
      DEVICE.method((t, _, name: number, _access: number, attributes: number, result: number) => {
        const invalid = checkString(t, required(t, name, "KeyName"));
        const below = invalid ? "" : unicodeText(t, name);
        if (!below) return nt.STATUS_INVALID_PARAMETER;
        return createKey(t, attributes, result, (to) => openKey(t, `${DEVICE_MAP}\\${below}`, to));
      }),
    ),
    WdfRegistryOpenKey: atPassive(openBelow),
    WdfRegistryCreateKey: atPassive((t, parent: number, name: number, ...more: number[]) => {
      const [access = 0, , disposition = 0, attributes = 0, result = 0] = more;
      optionalOutput32(t, disposition, nt.REG_OPENED_EXISTING_KEY);
      return openBelow(t, parent, name, access, attributes, result);
    }),
    WdfRegistryClose: atPassive(KEY.method(deleteObject)),
    WdfRegistryWdmGetHandle: atPassive(KEY.method((_, key) => key.handle)),
    WdfRegistryRemoveKey: atPassive(
      KEY.method(async (t, key) => {
        const status = await callKernel(t, "ZwDeleteKey", key.handle);
        if (succeeded(status)) await deleteObject(t, key);
        return status;
      }),
    ),
    WdfRegistryRemoveValue: atPassive(
      KEY.method((t, key, name: number) => callKernel(t, "ZwDeleteValueKey", key.handle, name)),
    ),

    WdfRegistryQueryValue: querying(async (t, { type, data }, room, to, lengthTo, typeTo) => {
      optionalOutput32(t, lengthTo, data.length);
      optionalOutput32(t, typeTo, type);
      if (!to || room < data.length) return nt.STATUS_BUFFER_OVERFLOW;
      await t.write(to, data);
      return STATUS_SUCCESS;
    }),
    WdfRegistryQueryULong: querying((t, { type, data }, to) => {
      if (type !== nt.REG_DWORD || data.length !== 4) return MISMATCH;
      output32(t, required(t, to, "Value"), data.readUInt32LE());
      return STATUS_SUCCESS;
    }),
    WdfRegistryQueryMemory: querying(async (t, { type, data }, pool, attributes, to, typeTo) => {
      if (data.length === 0) return nt.STATUS_RESOURCE_DATA_NOT_FOUND;
      const status = await createMemory(t, attributes, pool, 0, data.length, to);
      if (succeeded(status)) t.setBytes(MEMORY.at(t, t.pointer(to)).buffer, data);
      optionalOutput32(t, typeTo, type);
      return status;
    }),
    WdfRegistryQueryString: querying((t, value, string) => {
      const found = textOf(value);
      return found === undefined ? MISMATCH : assignString(t, string, found);
    }),
    WdfRegistryQueryUnicodeString: querying(async (t, value, lengthTo, to) => {
      const found = textOf(value);
      if (found === undefined) return MISMATCH;
      if (lengthTo) t.setU16(lengthTo, value.data.length);
      if (!to) return STATUS_SUCCESS;
      const invalid = checkString(t, to);
      if (invalid) return invalid;
      if (value.data.length > get(t, to, UNICODE_STRING.MaximumLength))
        return nt.STATUS_BUFFER_OVERFLOW;
      await t.write(get(t, to, UNICODE_STRING.Buffer), value.data);
      set(t, to, UNICODE_STRING.Length, 2 * found.length);
      return STATUS_SUCCESS;
    }),
    WdfRegistryQueryMultiString: querying(async (t, { type, data }, attributes, collection) => {
      if (type !== nt.REG_MULTI_SZ) return MISMATCH;
      const strings = data.toString("utf16le").split("\0").filter(Boolean);
      if (strings.length === 0) return nt.STATUS_RESOURCE_DATA_NOT_FOUND;
      return withScratch(t, 8, async (result) => {
        for (const string of strings) {
          const status = await createString(t, string, { attributes, result });
          if (!succeeded(status)) return status;
          addItem(t, COLLECTION.of(t, collection), t.pointer(result));
        }
        return STATUS_SUCCESS;
      });
    }),

    WdfRegistryAssignValue: assigning(async (t, type, length, from) => ({
      type,
      data: Buffer.from(await t.read(from, length)),
    })),
    WdfRegistryAssignULong: assigning((_, value) => ({
      type: nt.REG_DWORD,
      data: Buffer.from(Uint32Array.of(value).buffer),
    })),
    WdfRegistryAssignMemory: assigning(async (t, type, handle, part) => {
      const { buffer, size } = MEMORY.of(t, handle);
      const offset = part && get(t, part, WDFMEMORY_OFFSET.BufferOffset);
      const length = (part && get(t, part, WDFMEMORY_OFFSET.BufferLength)) || size - offset;
      return { type, data: Buffer.from(await t.read(buffer + offset, length)) };
    }),
    WdfRegistryAssignString: assigning((t, string) => text(nt.REG_SZ, [stringText(t, string)])),
    WdfRegistryAssignUnicodeString: assigning((t, from) => text(nt.REG_SZ, [unicodeText(t, from)])),
    WdfRegistryAssignMultiString: assigning((t, collection) => {
      const strings = itemsOf(t, COLLECTION.of(t, collection)).map((item) => stringText(t, item));
      return text(nt.REG_MULTI_SZ, [...strings, ""]);
    }),
  },
};
