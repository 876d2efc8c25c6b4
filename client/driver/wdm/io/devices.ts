// Driver objects, device objects and their stacks.
import * as nt from "../../../../gen/wdm/layouts.js";
import { type Awaitable, andThen } from "../../runtime/index.js";
import { defineShared, SHARED_STATE, type WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atPassive, type Family, upToApc, upToDispatch, withoutEffect } from "../family.js";
import { get, set, setAll, succeeded, unicodeText } from "../fields.js";
import {
  allocatePrivate,
  defineTable,
  freePrivate,
  privateLayout,
  setUnicode,
} from "../records.js";
import { initializeDeviceQueue } from "./device-queues.js";
import { addName, removeNamesOf } from "./names.js";

const { DEVICE_OBJECT, DEVOBJ_EXTENSION, DRIVER_OBJECT } = nt;

const DEVICE = "device object";
const EXTENSION = "device extension";

/** It follows the DEVOBJ_EXTENSION. A device is freed when it is deleted and has no reference. */
const PRIVATE = privateLayout("references", "deleted", "extension", "held");
const DRIVER_EXTENSIONS = defineTable<{ client: number; address: number }>();

/** What a scenario has asked every device extension to hold at least. */
export const leastExtensionSize = defineShared(4);

export function createDriverObject(t: WdmThread, name: string, dispatch: number): number {
  const driver = allocatePrivate(t, DRIVER_OBJECT.bytes);
  const extension = allocatePrivate(t, nt.DRIVER_EXTENSION.bytes);
  setAll(t, driver, DRIVER_OBJECT, {
    Type: nt.IO_TYPE_DRIVER,
    Size: DRIVER_OBJECT.bytes,
    DriverExtension: extension,
  });
  set(t, extension, nt.DRIVER_EXTENSION.DriverObject, driver);
  setUnicode(t, driver + DRIVER_OBJECT.DriverName.offset, `\\Driver\\${name}`);
  setUnicode(t, extension + nt.DRIVER_EXTENSION.ServiceKeyName.offset, name);
  for (let major = 0; major <= nt.IRP_MJ_MAXIMUM_FUNCTION; major++)
    t.setPointer(driver + DRIVER_OBJECT.MajorFunction.offset + 8 * major, dispatch);
  return driver;
}

export interface DeviceRequest {
  readonly driver: number;
  readonly extensionSize: number;
  readonly name?: string | undefined;
  readonly type: number;
  readonly characteristics?: number;
  readonly flags?: number;
  /** The bus driver's devices are not the driver's to free. */
  readonly foreign?: boolean;
}

export function createDevice(
  t: WdmThread,
  { driver, extensionSize, name, type, characteristics = 0, flags = 0, foreign }: DeviceRequest,
): { status: number; device: number } {
  const extension = extensionSize && t.allocate(extensionSize, { kind: EXTENSION, zero: true });
  if (extensionSize && !extension) return { status: nt.STATUS_INSUFFICIENT_RESOURCES, device: 0 };
  const kind = foreign ? SHARED_STATE : DEVICE;
  const device = t.allocate(DEVICE_OBJECT.bytes, { kind, zero: true });
  const status = name ? addName(t, { name, device }) : nt.STATUS_SUCCESS;
  if (!succeeded(status)) {
    if (extension) t.free(extension, EXTENSION);
    t.free(device, kind);
    return { status, device: 0 };
  }
  const more = allocatePrivate(t, DEVOBJ_EXTENSION.bytes + PRIVATE.bytes);
  setAll(t, more, DEVOBJ_EXTENSION, {
    Type: nt.IO_TYPE_DEVICE_OBJECT_EXTENSION,
    DeviceObject: device,
  });
  setAll(t, more + DEVOBJ_EXTENSION.bytes, PRIVATE, { references: 1, extension });
  setAll(t, device, DEVICE_OBJECT, {
    Type: nt.IO_TYPE_DEVICE,
    Size: DEVICE_OBJECT.bytes + extensionSize,
    DriverObject: driver,
    NextDevice: get(t, driver, DRIVER_OBJECT.DeviceObject),
    Flags: flags | (name ? nt.DO_DEVICE_HAS_NAME : 0),
    Characteristics: characteristics,
    DeviceExtension: extension,
    DeviceType: type,
    StackSize: 1,
    DeviceObjectExtension: more,
  });
  initializeDeviceQueue(t, device + DEVICE_OBJECT.DeviceQueue.offset);
  set(t, driver, DRIVER_OBJECT.DeviceObject, device);
  return { status, device };
}

export function isDevice(t: WdmThread, object: number): boolean {
  const block = t.blockAt(object);
  if (block?.address !== object || block.size !== DEVICE_OBJECT.bytes) return false;
  return get(t, object, DEVICE_OBJECT.Type) === nt.IO_TYPE_DEVICE;
}

export function requireDevice(t: WdmThread, device: number): void {
  t.check(device, 2);
  if (!isDevice(t, device)) t.fail("invalid-parameter", "The argument is not a device object.");
}

/** The kernel's own DEVOBJ_EXTENSION, and not the driver's extension. */
export function extensionOf(t: WdmThread, device: number): number {
  return get(t, device, DEVICE_OBJECT.DeviceObjectExtension);
}

function privateOf(t: WdmThread, device: number): number {
  return extensionOf(t, device) + DEVOBJ_EXTENSION.bytes;
}

/** Gives the new count. */
export function referenceDevice(t: WdmThread, device: number): number {
  const own = privateOf(t, device);
  const references = get(t, own, PRIVATE.references) + 1;
  set(t, own, PRIVATE.references, references);
  return references;
}

export function dereferenceDevice(t: WdmThread, device: number): number {
  const own = privateOf(t, device);
  const references = get(t, own, PRIVATE.references) - 1;
  set(t, own, PRIVATE.references, references);
  t.release(own);
  if (references > 0) return references;
  if (!get(t, own, PRIVATE.deleted))
    t.fail("invalid-parameter", "A device object was dereferenced more often than referenced.");
  t.acquire(own);
  const extension = get(t, own, PRIVATE.extension);
  if (extension) t.free(extension, EXTENSION);
  t.free(device, DEVICE);
  freePrivate(t, own - DEVOBJ_EXTENSION.bytes);
  return 0;
}

/** Whether the driver has created it, and not the bus driver. */
export function isOwnDevice(t: WdmThread, device: number): boolean {
  return t.blockAt(device)?.kind === DEVICE;
}

export function deleteDevice(t: WdmThread, device: number): void {
  requireDevice(t, device);
  if (!isOwnDevice(t, device))
    t.fail("invalid-parameter", "That device object is the bus driver's.");
  const own = privateOf(t, device);
  if (get(t, own, PRIVATE.deleted)) t.fail("double-free", "The device object was deleted already.");
  if (lowerDevice(t, device))
    t.fail("device-deleted-while-attached", "The device is still attached. Call IoDetachDevice.");
  set(t, own, PRIVATE.deleted, 1);
  removeNamesOf(t, device);
  let link = get(t, device, DEVICE_OBJECT.DriverObject) + DRIVER_OBJECT.DeviceObject.offset;
  while (t.pointer(link) !== device) link = t.pointer(link) + DEVICE_OBJECT.NextDevice.offset;
  t.setPointer(link, get(t, device, DEVICE_OBJECT.NextDevice));
  dereferenceDevice(t, device);
}

/** A driver's devices, oldest first. */
export function devicesOf(t: WdmThread, driver: number): number[] {
  const devices: number[] = [];
  let device = get(t, driver, DRIVER_OBJECT.DeviceObject);
  for (; device; device = get(t, device, DEVICE_OBJECT.NextDevice)) devices.unshift(device);
  return devices;
}

export function topOfStack(t: WdmThread, device: number): number {
  const above = get(t, device, DEVICE_OBJECT.AttachedDevice);
  return above ? topOfStack(t, above) : device;
}

function lowerDevice(t: WdmThread, device: number): number {
  return get(t, extensionOf(t, device), DEVOBJ_EXTENSION.AttachedTo);
}

function bottomOfStack(t: WdmThread, device: number): number {
  const below = lowerDevice(t, device);
  return below ? bottomOfStack(t, below) : device;
}

/** Gives the device that was on top. */
export function attachDevice(t: WdmThread, source: number, target: number): number {
  requireDevice(t, source);
  requireDevice(t, target);
  const top = topOfStack(t, target);
  if (lowerDevice(t, source) || top === source)
    t.fail("invalid-parameter", "The device is in a stack already.");
  referenceDevice(t, top);
  set(t, top, DEVICE_OBJECT.AttachedDevice, source);
  set(t, extensionOf(t, source), DEVOBJ_EXTENSION.AttachedTo, top);
  setAll(t, source, DEVICE_OBJECT, {
    StackSize: get(t, top, DEVICE_OBJECT.StackSize) + 1,
    AlignmentRequirement: get(t, top, DEVICE_OBJECT.AlignmentRequirement),
  });
  return top;
}

/** From a surprise removal until the remove, no device may leave the stack of `pdo`. */
export function holdStack(t: WdmThread, pdo: number, held: boolean): void {
  set(t, privateOf(t, pdo), PRIVATE.held, held);
}

export function detachDevice(t: WdmThread, lower: number): void {
  requireDevice(t, lower);
  const above = get(t, lower, DEVICE_OBJECT.AttachedDevice);
  if (!above)
    t.fail("invalid-parameter", "Nothing is attached to that device. Give the one below yours.");
  if (get(t, privateOf(t, bottomOfStack(t, lower)), PRIVATE.held))
    t.fail(
      "device-detached-in-surprise-removal",
      "After IRP_MN_SURPRISE_REMOVAL the device must stay in its stack until IRP_MN_REMOVE_DEVICE.",
    );
  set(t, lower, DEVICE_OBJECT.AttachedDevice, 0);
  set(t, extensionOf(t, above), DEVOBJ_EXTENSION.AttachedTo, 0);
  dereferenceDevice(t, lower);
}

function ioCreateDevice(
  t: WdmThread,
  driver: number,
  size: number,
  name: number,
  type: number,
  characteristics: number,
  exclusive: number,
  result: number,
): Awaitable<number> {
  return andThen(allocationFails(t, "a device object"), (fails) => {
    const { status, device } = fails
      ? { status: nt.STATUS_INSUFFICIENT_RESOURCES, device: 0 }
      : createDevice(t, {
          driver,
          extensionSize: Math.max(size, t.u32(leastExtensionSize(t))),
          name: name ? unicodeText(t, name) : undefined,
          type,
          characteristics,
          flags: nt.DO_DEVICE_INITIALIZING | (exclusive & 0xff ? nt.DO_EXCLUSIVE : 0),
        });
    t.setPointer(result, device);
    return status;
  });
}

function referenced(
  find: (t: WdmThread, device: number) => number,
): (t: WdmThread, device: number) => number {
  return (t, device) => {
    requireDevice(t, device);
    const found = find(t, device);
    if (found) referenceDevice(t, found);
    return found;
  };
}

export const DEVICES: Family = {
  title: "Devices",
  leaks: [DEVICE],
  rules: {
    "device-deleted-while-attached": "IoDeleteDevice comes before IoDetachDevice.",
    "device-detached-in-surprise-removal":
      "IoDetachDevice comes after a surprise removal, and before `IRP_MN_REMOVE_DEVICE`.",
  },
  functions: {
    IoCreateDevice: upToApc(ioCreateDevice),
    // Every caller here is an administrator, so the security descriptor decides nothing.
    IoCreateDeviceSecure: upToApc((t, ...args: number[]) => {
      const first = args.slice(0, 6) as [number, number, number, number, number, number];
      return ioCreateDevice(t, ...first, args[8] as number);
    }),
    IoDeleteDevice: upToApc(deleteDevice),
    IoAttachDeviceToDeviceStack: upToDispatch(attachDevice),
    IoAttachDeviceToDeviceStackSafe: upToDispatch(
      (t, source: number, target: number, lower: number) => {
        t.setPointer(lower, attachDevice(t, source, target));
        return nt.STATUS_SUCCESS;
      },
    ),
    IoDetachDevice: atPassive(detachDevice),
    IoGetAttachedDevice: upToDispatch(topOfStack),
    IoGetAttachedDeviceReference: upToDispatch(referenced(topOfStack)),
    IoGetLowerDeviceObject: upToDispatch(referenced(lowerDevice)),
    IoGetDeviceAttachmentBaseRef: upToDispatch(referenced(bottomOfStack)),
    IoGetRelatedDeviceObject: upToDispatch((t, file: number) =>
      topOfStack(t, get(t, file, nt.FILE_OBJECT.DeviceObject)),
    ),
    IoAllocateDriverObjectExtension: upToDispatch(
      async (t, _driver: number, client: number, size: number, result: number) => {
        t.setPointer(result, 0);
        if (await allocationFails(t, "a driver object extension"))
          return nt.STATUS_INSUFFICIENT_RESOURCES;
        if (DRIVER_EXTENSIONS.rows(t).some((row) => row.client === client))
          return nt.STATUS_OBJECT_NAME_COLLISION;
        const address = t.allocate(size, { kind: "driver object extension", zero: true });
        if (!address) return nt.STATUS_INSUFFICIENT_RESOURCES;
        DRIVER_EXTENSIONS.add(t, { client, address });
        t.setPointer(result, address);
        return nt.STATUS_SUCCESS;
      },
    ),
    IoGetDriverObjectExtension: upToDispatch(
      (t, _driver: number, client: number) =>
        DRIVER_EXTENSIONS.rows(t).find((row) => row.client === client)?.address ?? 0,
    ),
    IoRegisterShutdownNotification: withoutEffect(atPassive(() => nt.STATUS_SUCCESS)),
    IoUnregisterShutdownNotification: withoutEffect(atPassive(() => {})),
  },
};
