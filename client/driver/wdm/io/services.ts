// What a driver asks about its device and its own image, and what it tells the system's logs.

import * as nt from "../../../../gen/wdm/layouts.js";
import { sourceOf } from "../../segments.js";
import type { WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atAnyIrql, atPassive, type Family, upToDispatch, withoutEffect } from "../family.js";
import { get, statusName, unicodeText } from "../fields.js";
import { PCI_ADDRESS, PDO_NAME, physicalDevice } from "./bus.js";
import { requireDevice } from "./devices.js";
import { invalidateDeviceState } from "./pnp.js";
import { CACHE_LINE } from "./pool.js";

const ERROR_LOG_ENTRY = "error log entry";
/** Of an IO_ERROR_LOG_PACKET. */
const ERROR_CODE_OFFSET = 12;
const GUID_BUS_TYPE_PCI = Buffer.from("b0dfebc810b5d01180e500a0c92542e3", "hex");

function ulong(value: number): Uint8Array {
  return new Uint8Array(Uint32Array.of(value).buffer);
}

function text(value: string): Uint8Array {
  return Buffer.from(`${value}\0`, "utf16le");
}

/** Undefined for a property that the device does not have. */
async function propertyOf(t: WdmThread, property: number): Promise<Uint8Array | undefined> {
  if (property === nt.DevicePropertyPhysicalDeviceObjectName) return text(PDO_NAME);
  if (property === nt.DevicePropertyBusNumber) return ulong(0);
  if (property === nt.DevicePropertyAddress) return ulong(PCI_ADDRESS);
  const { pci } = await t.k.getDeviceResources({ device: t.context.driver.device });
  if (property === nt.DevicePropertyLegacyBusType) return ulong(pci ? nt.PCIBus : nt.Internal);
  if (property === nt.DevicePropertyEnumeratorName) return text(pci ? "PCI" : "ACPI");
  if (!pci) return undefined;
  const hex = (id: number): string => id.toString(16).toUpperCase().padStart(4, "0");
  if (property === nt.DevicePropertyBusTypeGuid) return GUID_BUS_TYPE_PCI;
  if (property === nt.DevicePropertyLocationInformation)
    return text("PCI bus 0, device 0, function 0");
  if (property === nt.DevicePropertyHardwareID)
    return text(`PCI\\VEN_${hex(pci.vendorId)}&DEV_${hex(pci.deviceId)}\0`);
  return undefined;
}

function requirePdo(t: WdmThread, device: number): void {
  requireDevice(t, device);
  if (device !== physicalDevice(t))
    t.fail(
      "invalid-parameter",
      "This needs the physical device object, as AddDevice was given it.",
    );
}

async function getDeviceProperty(
  t: WdmThread,
  pdo: number,
  property: number,
  length: number,
  buffer: number,
  resultLength: number,
): Promise<number> {
  requireDevice(t, pdo);
  await t.write(resultLength, ulong(0));
  if (pdo !== physicalDevice(t)) return nt.STATUS_INVALID_DEVICE_REQUEST;
  if (property > nt.DevicePropertyContainerID) return nt.STATUS_INVALID_PARAMETER_2;
  const value = await propertyOf(t, property);
  if (!value) return nt.STATUS_OBJECT_NAME_NOT_FOUND;
  await t.write(resultLength, ulong(value.length));
  if (length < value.length) return nt.STATUS_BUFFER_TOO_SMALL;
  await t.write(buffer, value);
  return nt.STATUS_SUCCESS;
}

const succeeds = (): number => nt.STATUS_SUCCESS;

export const SERVICES: Family = {
  title: "Properties, logs and the driver's image",
  leaks: [ERROR_LOG_ENTRY],
  functions: {
    IoGetDeviceProperty: atPassive(getDeviceProperty),
    IoGetDeviceNumaNode: atPassive(async (t, pdo: number, node: number) => {
      requirePdo(t, pdo);
      await t.write(node, new Uint8Array(2));
      return nt.STATUS_SUCCESS;
    }),
    IoInvalidateDeviceState: upToDispatch((t, pdo: number) => {
      requirePdo(t, pdo);
      return invalidateDeviceState(t);
    }),

    IoAllocateErrorLogEntry: upToDispatch(async (t, _object: number, size: number) => {
      const bytes = size & 0xff;
      if (bytes > nt.ERROR_LOG_MAXIMUM_SIZE || (await allocationFails(t, ERROR_LOG_ENTRY)))
        return 0;
      return t.allocate(bytes, { kind: ERROR_LOG_ENTRY, zero: true });
    }),
    IoWriteErrorLogEntry: upToDispatch((t, entry: number) => {
      const code = statusName(get(t, entry, { offset: ERROR_CODE_OFFSET, bytes: 4 }));
      t.context.output.push({ text: `Error log: ${code}`, source: sourceOf(t) });
      t.free(entry, ERROR_LOG_ENTRY);
    }),
    IoFreeErrorLogEntry: upToDispatch((t, entry: number) => t.free(entry, ERROR_LOG_ENTRY)),
    // Nobody here sends WMI requests, or listens to events.
    IoWMIRegistrationControl: withoutEffect(atPassive(succeeds)),
    EtwRegister: withoutEffect(
      atPassive((t, _provider: number, _callback: number, _context: number, handle: number) => {
        t.setU64(handle, 1);
        return nt.STATUS_SUCCESS;
      }),
    ),
    EtwUnregister: withoutEffect(atPassive(succeeds)),
    EtwWrite: withoutEffect(atAnyIrql(succeeds)),

    MmGetSystemRoutineAddress: atPassive((t, name: number) => {
      const wanted = unicodeText(t, name);
      return (!wanted.includes(".") && t.instance.pointerTo(wanted)) || 0;
    }),
    MmQuerySystemSize: atAnyIrql(() => nt.MmLargeSystem),
    KeGetRecommendedSharedDataAlignment: atAnyIrql(() => CACHE_LINE),
  },
};
