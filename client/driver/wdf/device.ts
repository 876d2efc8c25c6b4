// Creating a device, and its names, interfaces and properties.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { atPassive, type Family, upToDispatch, type WdmFunction } from "../wdm/family.js";
import { type Field, get, set, setAll, succeeded, unicodeText } from "../wdm/fields.js";
import { PDO_NAME } from "../wdm/io/bus.js";
import {
  attachDevice,
  createDevice,
  deleteDevice,
  detachDevice,
  requireDevice,
  topOfStack,
} from "../wdm/io/devices.js";
import { addName, guidText, registerInterface, setInterfaceState } from "../wdm/io/names.js";
import { driverObject } from "../wdm/io/pnp.js";
import { sendAndWait } from "../wdm/io/requests.js";
import { allocatePrivate, callKernel, freePrivate } from "../wdm/records.js";
import { type Attributes, readAttributes } from "./attributes.js";
import { createCallbackLock } from "./callback-locks.js";
import { onInit, openSettings, type Settings, settingsOf } from "./device-init.js";
import { ObjectType } from "./handles.js";
import { createMemory, MEMORY } from "./memory.js";
import { childrenOfType, createObject, framework, newObject } from "./objects.js";
import { assignString, freeUnicode, newUnicode } from "./strings.js";
import { DEVICE, type Device, DRIVER, fileOf, RESOURCE_LIST } from "./types.js";
import { required } from "./violations.js";

const { DEVICE_OBJECT, IO_STACK_LOCATION: LOCATION } = nt;

const INTERFACE = new ObjectType("WDF device interface", ["link", "automatic"]).behaves({
  destroy: (t, { link }) => freeUnicode(t, link),
});
const SYMBOLIC_LINK = new ObjectType("WDF symbolic link", ["link"]).behaves({
  async dispose(t, { link }) {
    await callKernel(t, "IoDeleteSymbolicLink", link);
    freeUnicode(t, link);
  },
});

DEVICE.behaves({
  passive: true,
  dispose: (t, { lowerDevice }) => lowerDevice && detachDevice(t, lowerDevice),
  destroy: (t, { deviceObject }) => deleteDevice(t, deviceObject),
});

/** The device whose DEVICE_OBJECT that is. Its extension holds the handle. */
export function deviceFor(t: WdmThread, deviceObject: number): Device {
  requireDevice(t, deviceObject);
  const extension = get(t, deviceObject, DEVICE_OBJECT.DeviceExtension);
  return DEVICE.of(t, extension && t.pointer(extension));
}

async function create(t: WdmThread, init: number, from: number, result: number): Promise<number> {
  const settings = openSettings(t, t.pointer(required(t, init, "DeviceInit")));
  const allowed = { parentObject: "forbidden", executionLevel: true } as const;
  const [file, request] = [
    readAttributes(t, settings.fileAttributes, { ...allowed, synchronizationScope: true }),
    readAttributes(t, settings.requestAttributes, allowed),
  ];
  for (const checked of [file, request]) if (typeof checked === "number") return checked;
  const creation = { ...allowed, synchronizationScope: true, attributes: from };
  const status = await createObject(
    t,
    DEVICE,
    { ...creation, result: required(t, result, "Device") },
    (device, attributes) => initialize(t, device, settings, attributes),
  );
  if (succeeded(status)) t.setPointer(init, 0);
  return status;
}

async function initialize(
  t: WdmThread,
  device: Device,
  settings: Settings,
  { level, scope }: Attributes,
): Promise<number> {
  const { physicalDevice, ioType } = settings;
  const { status, device: deviceObject } = createDevice(t, {
    driver: driverObject(t),
    extensionSize: 8,
    name: settings.name ? unicodeText(t, settings.name) : undefined,
    type: settings.deviceType,
    characteristics: settings.characteristics,
    flags:
      nt.DO_DEVICE_INITIALIZING |
      (ioType === wdf.WdfDeviceIoBuffered ? nt.DO_BUFFERED_IO : 0) |
      (ioType === wdf.WdfDeviceIoDirect ? nt.DO_DIRECT_IO : 0) |
      (physicalDevice && !settings.notPageable ? nt.DO_POWER_PAGABLE : 0),
  });
  if (!succeeded(status)) return status;
  t.setPointer(get(t, deviceObject, DEVICE_OBJECT.DeviceExtension), device.address);
  const driver = DRIVER.of(t, framework(t).driver);
  if (level === wdf.WdfExecutionLevelInheritFromParent) device.passive = driver.passive;
  Object.assign(device, {
    device: device.address,
    deviceObject,
    physicalDevice,
    lowerDevice: physicalDevice && attachDevice(t, deviceObject, physicalDevice),
    settings: settings.address,
    scope: scope === wdf.WdfSynchronizationScopeInheritFromParent ? driver.scope : scope,
    undeletable: Number(physicalDevice !== 0),
    preparing: 1,
    powerState: wdf.WdfPowerDeviceD3Final,
    routes: allocatePrivate(t, 8 * (nt.IRP_MJ_MAXIMUM_FUNCTION + 1)),
    rawResources: newObject(t, RESOURCE_LIST, device.address).address,
    translatedResources: newObject(t, RESOURCE_LIST, device.address).address,
  });
  // A callback that sees an IRP first may give it a completion routine, which takes a location.
  const stackSize = get(t, deviceObject, DEVICE_OBJECT.StackSize);
  if (settings.preprocessors) set(t, deviceObject, DEVICE_OBJECT.StackSize, stackSize + 1);
  device.scoped = Number(device.scope !== wdf.WdfSynchronizationScopeNone);
  device.callbackLock = await createCallbackLock(t, "WDFDEVICE's lock", device.passive !== 0);
  Object.assign(settings, { closed: 1, device: device.address });
  return nt.STATUS_SUCCESS;
}

export function finishInitializing(t: WdmThread, { deviceObject }: Device): void {
  const flags = get(t, deviceObject, DEVICE_OBJECT.Flags);
  set(t, deviceObject, DEVICE_OBJECT.Flags, flags & ~nt.DO_DEVICE_INITIALIZING);
}

function nameOf(t: WdmThread, device: Device): string | undefined {
  const { name } = settingsOf(t, device);
  return name ? unicodeText(t, name) : undefined;
}

function createLink(t: WdmThread, device: Device, from: number): number {
  const name = unicodeText(t, required(t, from, "SymbolicLinkName"));
  const target = nameOf(t, device) ?? (device.physicalDevice ? PDO_NAME : undefined);
  if (!target || childrenOfType(t, device, SYMBOLIC_LINK).length > 0)
    return nt.STATUS_INVALID_DEVICE_REQUEST;
  const status = addName(t, { name, target });
  if (succeeded(status)) newObject(t, SYMBOLIC_LINK, device.address).link = newUnicode(t, name);
  return status;
}

/** The name that an interface has or would have. */
function linkOf(t: WdmThread, device: Device, guid: number, reference: number): string {
  const text = guidText(t, required(t, guid, "InterfaceClassGUID"));
  return registerInterface(
    t,
    device.physicalDevice,
    text,
    reference ? unicodeText(t, reference) : "",
  );
}

function interfacesNamed(t: WdmThread, device: Device, name: string) {
  return childrenOfType(t, device, INTERFACE).filter(({ link }) => unicodeText(t, link) === name);
}

/** A start enables the interfaces that the driver has not taken over, and a removal disables all. */
export function setInterfaces(t: WdmThread, device: Device, enable: boolean): void {
  for (const { link, automatic } of childrenOfType(t, device, INTERFACE))
    if (automatic || !enable) setInterfaceState(t, unicodeText(t, link), enable);
}

function settingInterface(takesOver: boolean): WdmFunction {
  return atPassive(
    DEVICE.method((t, device, guid: number, reference: number, enable: number) => {
      const name = linkOf(t, device, guid, reference);
      for (const found of interfacesNamed(t, device, name)) {
        if (takesOver) found.automatic = 0;
        setInterfaceState(t, name, isTrue(enable));
      }
    }),
  );
}

async function queryInterface(
  t: WdmThread,
  device: Device,
  ...[InterfaceType, Interface, Size, Version, InterfaceSpecificData]: number[]
): Promise<number> {
  const { status } = await sendAndWait(t, {
    device: topOfStack(t, device.deviceObject),
    describe(irp, location) {
      set(t, irp, nt.IRP.IoStatus.Status, nt.STATUS_NOT_SUPPORTED);
      const functions = { MajorFunction: nt.IRP_MJ_PNP, MinorFunction: nt.IRP_MN_QUERY_INTERFACE };
      setAll(t, location, LOCATION, functions);
      const values = { InterfaceType, Interface, Size, Version, InterfaceSpecificData };
      for (const [name, value = 0] of Object.entries(values))
        set(t, location, LOCATION.Parameters.QueryInterface[name as keyof typeof values], value);
    },
  });
  return status;
}

type Owner = { readonly physicalDevice: number };

async function queryProperty(t: WdmThread, owner: Owner, ...args: number[]): Promise<number> {
  if (!owner.physicalDevice) return nt.STATUS_INVALID_DEVICE_REQUEST;
  return (await callKernel(t, "IoGetDeviceProperty", owner.physicalDevice, ...args)) >>> 0;
}

async function allocateProperty(
  t: WdmThread,
  owner: Owner,
  ...[property, type, attributes, result]: [number, number, number, number]
): Promise<number> {
  const length = allocatePrivate(t, 4);
  let status = await queryProperty(t, owner, property, 0, 0, length);
  if (status === nt.STATUS_BUFFER_TOO_SMALL) {
    status = await createMemory(t, attributes, type, 0, t.u32(length), result);
    const memory = succeeded(status) && MEMORY.at(t, t.pointer(result));
    if (memory)
      status = await queryProperty(t, owner, property, memory.size, memory.buffer, length);
  }
  freePrivate(t, length);
  return status;
}

function accessors(name: string, field: Field): Family["functions"] {
  return {
    [`WdfDeviceGet${name}`]: getter((t, { deviceObject }) => get(t, deviceObject, field)),
    [`WdfDeviceSet${name}`]: upToDispatch(
      DEVICE.method((t, { deviceObject }, value: number) => set(t, deviceObject, field, value)),
    ),
  };
}

function getter(read: (t: WdmThread, device: Device, argument: number) => number): WdmFunction {
  return upToDispatch(DEVICE.method(read));
}

export const WDF_DEVICES: Family = {
  title: "KMDF devices",
  functions: {
    WdfDeviceCreate: atPassive(create),
    WdfControlFinishInitializing: upToDispatch(DEVICE.method(finishInitializing)),
    WdfDeviceGetDriver: getter((t) => framework(t).driver),
    WdfDeviceGetFileObject: getter((t, device, file) => fileOf(t, device.address, file)),
    WdfDeviceWdmGetDeviceObject: getter((_, device) => device.deviceObject),
    WdfDeviceWdmGetAttachedDevice: getter((_, device) => device.lowerDevice),
    WdfDeviceWdmGetPhysicalDevice: getter((_, device) => device.physicalDevice),
    WdfWdmDeviceGetWdfDeviceHandle: upToDispatch((t, from: number) => deviceFor(t, from).address),
    ...accessors("AlignmentRequirement", DEVICE_OBJECT.AlignmentRequirement),
    ...accessors("Characteristics", DEVICE_OBJECT.Characteristics),
    WdfDeviceCreateSymbolicLink: atPassive(DEVICE.method(createLink)),
    WdfDeviceRetrieveDeviceName: atPassive(
      DEVICE.method((t, device, string: number) => {
        const name = nameOf(t, device);
        return name ? assignString(t, string, name) : nt.STATUS_INVALID_PARAMETER;
      }),
    ),
    WdfDeviceCreateDeviceInterface: atPassive(
      DEVICE.method((t, device, guid: number, reference: number) => {
        if (!device.physicalDevice) return nt.STATUS_INVALID_DEVICE_REQUEST;
        const link = newUnicode(t, linkOf(t, device, guid, reference));
        Object.assign(newObject(t, INTERFACE, device.address), { link, automatic: 1 });
        return nt.STATUS_SUCCESS;
      }),
    ),
    WdfDeviceSetDeviceInterfaceState: settingInterface(false),
    WdfDeviceSetDeviceInterfaceStateEx: settingInterface(true),
    WdfDeviceRetrieveDeviceInterfaceString: atPassive(
      DEVICE.method((t, device, guid: number, reference: number, string: number) => {
        const name = linkOf(t, device, guid, reference);
        if (interfacesNamed(t, device, name).length === 0) return nt.STATUS_OBJECT_NAME_NOT_FOUND;
        return assignString(t, string, name);
      }),
    ),
    WdfFdoQueryForInterface: atPassive(DEVICE.method(queryInterface)),
    WdfDeviceQueryProperty: atPassive(DEVICE.method(queryProperty)),
    WdfFdoInitQueryProperty: atPassive(onInit(queryProperty)),
    WdfDeviceAllocAndQueryProperty: atPassive(DEVICE.method(allocateProperty)),
    WdfFdoInitAllocAndQueryProperty: atPassive(onInit(allocateProperty)),
  },
};
