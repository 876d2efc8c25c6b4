// The properties of devices and interfaces. Each is named by a DEVPROPKEY, and the numbers of
// IoGetDeviceProperty are other names for some of them.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { Inf } from "../../types.js";
import { output32 } from "../arguments.js";
import type { WdmThread } from "../context.js";
import { defineDictionary } from "../dictionary.js";
import { switchPoint } from "../enter.js";
import { atPassive, type Family, upToApc } from "../family.js";
import { get, unicodeText } from "../fields.js";
import { requireDevice } from "../io/devices.js";
import { findInterface, guidText, nameOfDevice } from "../io/names.js";
import { hardwareProperty } from "../io/services.js";
import { nodeOf, requireNode } from "./nodes.js";

export interface Property {
  /** A DEVPROPTYPE. */
  readonly type: number;
  readonly data: Uint8Array;
}

const device = (id: number): string => `a45c254e-df1c-4efd-8020-67d146a850e0 ${id}`;

/** By the end of their names in devpkey.h. */
export const KEYS = {
  DeviceDesc: device(2),
  HardwareIds: device(3),
  CompatibleIds: device(4),
  Service: device(6),
  Class: device(9),
  ClassGuid: device(10),
  Driver: device(11),
  Manufacturer: device(13),
  FriendlyName: device(14),
  LocationInfo: device(15),
  PDOName: device(16),
  UINumber: device(18),
  BusTypeGuid: device(21),
  LegacyBusType: device(22),
  BusNumber: device(23),
  EnumeratorName: device(24),
  Address: device(30),
  RemovalPolicy: device(33),
  InstallState: device(36),
  InstanceId: "78c34fc8-104a-4aca-9ea4-524d52996e57 256",
  Parent: "4340a6c5-93fa-4706-972c-7b648008a5a7 8",
  NumaNode: "540b947e-8b40-45bc-a8a2-6a0b894cbda2 3",
  BusReportedDeviceDesc: "540b947e-8b40-45bc-a8a2-6a0b894cbda2 4",
  DmaRemappingPolicy: "83da6326-97a6-4088-9453-a1923f573b29 18",
  InterfaceEnabled: "026e516e-b814-414b-83cd-856d6fef4822 3",
} as const;

const { DEVPROP_TYPE_STRING: STRING, DEVPROP_TYPE_UINT32: UINT32 } = nt;

/** By DEVICE_REGISTRY_PROPERTY, the key and the type. */
const NUMBERED: ReadonlyMap<number, readonly [string, number]> = new Map([
  [nt.DevicePropertyDeviceDescription, [KEYS.DeviceDesc, STRING]],
  [nt.DevicePropertyHardwareID, [KEYS.HardwareIds, nt.DEVPROP_TYPE_STRING_LIST]],
  [nt.DevicePropertyCompatibleIDs, [KEYS.CompatibleIds, nt.DEVPROP_TYPE_STRING_LIST]],
  [nt.DevicePropertyClassName, [KEYS.Class, STRING]],
  [nt.DevicePropertyDriverKeyName, [KEYS.Driver, STRING]],
  [nt.DevicePropertyManufacturer, [KEYS.Manufacturer, STRING]],
  [nt.DevicePropertyFriendlyName, [KEYS.FriendlyName, STRING]],
  [nt.DevicePropertyLocationInformation, [KEYS.LocationInfo, STRING]],
  [nt.DevicePropertyPhysicalDeviceObjectName, [KEYS.PDOName, STRING]],
  [nt.DevicePropertyBusTypeGuid, [KEYS.BusTypeGuid, nt.DEVPROP_TYPE_GUID]],
  [nt.DevicePropertyLegacyBusType, [KEYS.LegacyBusType, nt.DEVPROP_TYPE_INT32]],
  [nt.DevicePropertyBusNumber, [KEYS.BusNumber, UINT32]],
  [nt.DevicePropertyEnumeratorName, [KEYS.EnumeratorName, STRING]],
  [nt.DevicePropertyAddress, [KEYS.Address, UINT32]],
  [nt.DevicePropertyUINumber, [KEYS.UINumber, UINT32]],
  [nt.DevicePropertyInstallState, [KEYS.InstallState, UINT32]],
  [nt.DevicePropertyRemovalPolicy, [KEYS.RemovalPolicy, UINT32]],
]);

export function ulong(value: number): Property {
  return { type: UINT32, data: new Uint8Array(Uint32Array.of(value).buffer) };
}

export function text(value: string): Property {
  return { type: STRING, data: Buffer.from(`${value}\0`, "utf16le") };
}

export function texts(values: readonly string[]): Property {
  return { ...text(`${values.join("\0")}\0`), type: nt.DEVPROP_TYPE_STRING_LIST };
}

const SYSTEM_CLASS = "{4d36e97d-e325-11ce-bfc1-08002be10318}";
const ROOT_INSTANCE = "DMAD\\DEVICE\\0";
const EXPECT_NO_REMOVAL = 1;

/** What installing a device would have given it. */
const INSTALLED: Readonly<Record<string, Property>> = {
  [KEYS.DeviceDesc]: text("dmad device"),
  [KEYS.Manufacturer]: text("dmad"),
  [KEYS.Service]: text("Driver"),
  [KEYS.Class]: text("System"),
  [KEYS.Driver]: text(`${SYSTEM_CLASS}\\0000`),
  [KEYS.UINumber]: ulong(-1),
  [KEYS.InstallState]: ulong(0),
  [KEYS.RemovalPolicy]: ulong(EXPECT_NO_REMOVAL),
  [KEYS.NumaNode]: ulong(0),
};

const stored = defineDictionary();

/** `owner` is a PDO, or the name of an interface. `undefined` removes the property. */
export function setProperty(
  t: WdmThread,
  owner: number | string,
  key: string,
  value: Property | undefined,
): void {
  stored.set(t, `${owner} ${key}`, value && Buffer.concat([ulong(value.type).data, value.data]));
}

function storedProperty(t: WdmThread, owner: number | string, key: string): Property | undefined {
  const bytes = stored.get(t, `${owner} ${key}`);
  return bytes && { type: Buffer.from(bytes).readUInt32LE(), data: bytes.subarray(4) };
}

const FROM_INF = "INF";
/** Values of DEVPKEY_Device_DmaRemappingPolicy. A device whose INF says nothing has none. */
const [OPTS_OUT, OPTS_IN] = [1, 2];

/** A family that gives the device what its INF says, before DriverEntry. */
export function infProperties(inf: Inf | undefined): Family {
  const { hardwareIds = [], service, dmaRemapping, registry = [] } = inf ?? {};
  const decided = registry.some(({ name }) =>
    /^(DmaRemappingCompatible|RemappingSupported)$/i.test(name),
  );
  return {
    title: "The INF's properties",
    functions: {},
    load(t) {
      if (service) setProperty(t, FROM_INF, KEYS.Service, text(service));
      if (hardwareIds.length > 0) setProperty(t, FROM_INF, KEYS.HardwareIds, texts(hardwareIds));
      if (decided || dmaRemapping)
        setProperty(t, FROM_INF, KEYS.DmaRemappingPolicy, ulong(dmaRemapping ? OPTS_IN : OPTS_OUT));
    },
  };
}

/** Undefined for a child that has yet to give its IDs. */
export function instancePathOf(t: WdmThread, pdo: number): string | undefined {
  if (!nodeOf(t, pdo)?.parent) return ROOT_INSTANCE;
  const found = storedProperty(t, pdo, KEYS.InstanceId);
  return found && Buffer.from(found.data.subarray(0, -2)).toString("utf16le");
}

async function deviceProperty(
  t: WdmThread,
  pdo: number,
  key: string,
): Promise<Property | undefined> {
  const own = storedProperty(t, pdo, key);
  if (own) return own;
  if (key === KEYS.PDOName) return text(nameOfDevice(t, pdo) ?? "");
  if (nodeOf(t, pdo)?.parent) return INSTALLED[key];
  if (key === KEYS.InstanceId) return text(ROOT_INSTANCE);
  const [number, [, type = 0] = []] = [...NUMBERED].find(([, [name]]) => name === key) ?? [];
  const data = number === undefined ? undefined : await hardwareProperty(t, number);
  return data ? { type, data } : (storedProperty(t, FROM_INF, key) ?? INSTALLED[key]);
}

/** The buffer of a query, and where its results go. Only the queries by key have a `typeTo`. */
type Answer = [length: number, buffer: number, lengthTo: number, typeTo?: number];

async function give(
  t: WdmThread,
  value: Property | undefined,
  ...[length, buffer, lengthTo, typeTo]: Answer
): Promise<number> {
  output32(t, lengthTo, value?.data.length ?? 0);
  if (typeTo !== undefined) output32(t, typeTo, value?.type ?? nt.DEVPROP_TYPE_EMPTY);
  if (!value) return nt.STATUS_OBJECT_NAME_NOT_FOUND;
  if (length < value.data.length) return nt.STATUS_BUFFER_TOO_SMALL;
  if (value.data.length > 0) await t.write(buffer, value.data);
  return nt.STATUS_SUCCESS;
}

async function getNumbered(
  t: WdmThread,
  pdo: number,
  ...[property, length, buffer, lengthTo]: [number, number, number, number]
): Promise<number> {
  requireDevice(t, pdo);
  output32(t, lengthTo, 0);
  if (!nodeOf(t, pdo)) return nt.STATUS_INVALID_DEVICE_REQUEST;
  if (property > nt.DevicePropertyContainerID) return nt.STATUS_INVALID_PARAMETER_2;
  const [key] = NUMBERED.get(property) ?? [];
  const value = key === undefined ? undefined : await deviceProperty(t, pdo, key);
  const isClass = property === nt.DevicePropertyClassGuid;
  return give(t, isClass ? text(SYSTEM_CLASS) : value, length, buffer, lengthTo);
}

function keyAt(t: WdmThread, key: number): string {
  t.check(key, nt.DEVPROPKEY.bytes);
  return `${guidText(t, key)} ${get(t, key, nt.DEVPROPKEY.pid)}`;
}

/** The arguments after the owner. Every property here is in the neutral locale. */
type Query = [key: number, locale: number, flags: number, ...Answer];
type Change = [
  key: number,
  locale: number,
  flags: number,
  type: number,
  size: number,
  data: number,
];

async function change(
  t: WdmThread,
  owner: number | string,
  ...[key, , , type, size, from]: Change
): Promise<number> {
  const name = keyAt(t, key);
  const data = from && size ? await t.read(from, size) : new Uint8Array();
  await switchPoint(t, "set a property");
  setProperty(t, owner, name, from && type !== nt.DEVPROP_TYPE_EMPTY ? { type, data } : undefined);
  return nt.STATUS_SUCCESS;
}

export const PROPERTIES: Family = {
  title: "Properties",
  functions: {
    IoGetDeviceProperty: atPassive(getNumbered),
    IoGetDevicePropertyData: upToApc(async (t, pdo: number, ...[key, , , ...answer]: Query) => {
      requireNode(t, pdo);
      return give(t, await deviceProperty(t, pdo, keyAt(t, key)), ...answer);
    }),
    IoSetDevicePropertyData: upToApc((t, pdo: number, ...rest: Change) =>
      change(t, requireNode(t, pdo).pdo, ...rest),
    ),
    IoGetDeviceInterfacePropertyData: upToApc((t, name: number, ...[key, , , ...answer]: Query) => {
      const found = findInterface(t, unicodeText(t, name));
      if (!found) return give(t, undefined, ...answer);
      const state = { type: nt.DEVPROP_TYPE_BOOLEAN, data: Uint8Array.of(found.enabled ? 255 : 0) };
      const isState = keyAt(t, key) === KEYS.InterfaceEnabled;
      return give(t, isState ? state : storedProperty(t, found.link, keyAt(t, key)), ...answer);
    }),
    IoSetDeviceInterfacePropertyData: upToApc((t, name: number, ...rest: Change) => {
      const found = findInterface(t, unicodeText(t, name));
      return found ? change(t, found.link, ...rest) : nt.STATUS_OBJECT_NAME_NOT_FOUND;
    }),
  },
};
