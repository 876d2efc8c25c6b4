// What a driver asks about its device and its own image, and what it tells the system's logs.

import * as nt from "../../../../gen/wdm/layouts.js";
import { sourceOf } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atAnyIrql, atPassive, type Family, upToDispatch, withoutEffect } from "../family.js";
import { get, statusName, unicodeText } from "../fields.js";
import { requireNode } from "../pnp/nodes.js";
import { PCI_ADDRESS } from "./bus.js";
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

/** A DEVICE_REGISTRY_PROPERTY that the hardware or its bus decides. Undefined if it has none. */
export async function hardwareProperty(
  t: WdmThread,
  property: number,
): Promise<Uint8Array | undefined> {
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

const succeeds = (): number => nt.STATUS_SUCCESS;

export const SERVICES: Family = {
  title: "Logs, the system and the driver's image",
  leaks: [ERROR_LOG_ENTRY],
  functions: {
    IoGetDeviceNumaNode: atPassive(async (t, pdo: number, node: number) => {
      requireNode(t, pdo);
      await t.write(node, new Uint8Array(2));
      return nt.STATUS_SUCCESS;
    }),

    IoAllocateErrorLogEntry: upToDispatch(async (t, _object: number, size: number) => {
      const bytes = size & 0xff;
      if (bytes > nt.ERROR_LOG_MAXIMUM_SIZE || (await allocationFails(t, ERROR_LOG_ENTRY)))
        return 0;
      return t.allocate(bytes, { kind: ERROR_LOG_ENTRY, zero: true });
    }),
    IoWriteErrorLogEntry: upToDispatch((t, entry: number) => {
      const code = statusName(get(t, entry, { offset: ERROR_CODE_OFFSET, bytes: 4 }));
      t.output.push({ text: `Error log: ${code}`, source: sourceOf(t) });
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
