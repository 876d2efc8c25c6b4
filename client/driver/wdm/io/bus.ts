// The bus driver below the driver, and its one physical device object.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { Thread } from "../../../thread.js";
import { defineShared, type WdmThread } from "../context.js";
import {
  fillBusInterface,
  fillMsiXInterface,
  GUID_MSIX_TABLE_CONFIG_INTERFACE,
  lowerPowerFor,
  raisePowerFor,
} from "../dma/for-io.js";
import { callDriver, enterRoutine } from "../enter.js";
import { type Family, upToDispatch } from "../family.js";
import { get, set, setAll, succeeded } from "../fields.js";
import { evaluateAcpi } from "../pnp/acpi.js";
import { allocatePrivate, freePrivate, privateLayout } from "../records.js";
import { createDevice, createDriverObject, referenceDevice } from "./devices.js";
import { completeWith } from "./dispatch.js";
import { currentLocation, forbid, markPending, PASSED_DOWN } from "./irp.js";
import { guidText } from "./names.js";
import { POOL_BLOCK } from "./pool.js";

const { IRP, IO_STACK_LOCATION: LOCATION, BUS_INTERFACE_STANDARD, DEVICE_CAPABILITIES } = nt;
const { Parameters } = LOCATION;

export const PDO_NAME = "\\Device\\NTPNP_PCI0000";
/** Device 0, function 0. */
export const PCI_ADDRESS = 0;
const GUID_BUS_INTERFACE_STANDARD = "496b8280-6f25-11d0-beaf-08002be2092f";

const BUS = privateLayout("pdo", "pends", "failsStart");
const bus = defineShared(BUS.bytes);

/** The PnP IRPs that change a device's state, which every driver of the stack must see. */
const STATE_CHANGES: readonly number[] = [
  nt.IRP_MN_START_DEVICE,
  nt.IRP_MN_QUERY_STOP_DEVICE,
  nt.IRP_MN_STOP_DEVICE,
  nt.IRP_MN_CANCEL_STOP_DEVICE,
  nt.IRP_MN_QUERY_REMOVE_DEVICE,
  nt.IRP_MN_REMOVE_DEVICE,
  nt.IRP_MN_CANCEL_REMOVE_DEVICE,
  nt.IRP_MN_SURPRISE_REMOVAL,
];

/** With `pends`, start, power and control IRPs are completed later, from a DPC. */
export function createBus(t: WdmThread, manner: { pends: boolean; failsStart: boolean }): number {
  const driver = createDriverObject(t, "pci", t.instance.pointerTo("Io.BusDispatch") as number);
  const { device: pdo } = createDevice(t, {
    driver,
    extensionSize: 0,
    name: PDO_NAME,
    type: nt.FILE_DEVICE_UNKNOWN,
    flags: nt.DO_BUS_ENUMERATED_DEVICE | nt.DO_POWER_PAGABLE,
    foreign: true,
  });
  setAll(t, bus(t), BUS, { pdo, ...manner });
  return pdo;
}

export function physicalDevice(t: WdmThread): number {
  return get(t, bus(t), BUS.pdo);
}

function isControl(major: number): boolean {
  return major === nt.IRP_MJ_DEVICE_CONTROL || major === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL;
}

async function dispatch(t: WdmThread, pdo: number, irp: number): Promise<number> {
  const location = currentLocation(t, irp);
  const major = get(t, location, LOCATION.MajorFunction);
  const minor = get(t, location, LOCATION.MinorFunction);
  const { driver } = t.context;
  await lowerPowerFor(t, location);
  // What a bus driver does not handle keeps the status that it came with.
  const status = (await handle(t, pdo, irp, major, minor)) ?? get(t, irp, IRP.IoStatus.Status);
  const slow =
    major === nt.IRP_MJ_PNP
      ? minor === nt.IRP_MN_START_DEVICE
      : major === nt.IRP_MJ_POWER || isControl(major);
  if (!slow || !get(t, bus(t), BUS.pends)) {
    await complete(t, irp, status);
    return status;
  }
  markPending(t, irp);
  forbid(t, irp, PASSED_DOWN);
  const entry = { routine: "DPC", irql: nt.DISPATCH_LEVEL };
  const deferredRoutine = (k: Thread): Promise<void> =>
    enterRoutine(driver, k, entry, (t) => {
      t.unguard(irp, PASSED_DOWN.rule);
      return complete(t, irp, status);
    });
  await t.k.queueDpc({ deferredRoutine });
  return nt.STATUS_PENDING;
}

async function complete(t: WdmThread, irp: number, status: number): Promise<void> {
  if (succeeded(status)) await raisePowerFor(t, currentLocation(t, irp));
  await completeWith(t, irp, status);
}

async function handle(
  t: WdmThread,
  pdo: number,
  irp: number,
  major: number,
  minor: number,
): Promise<number | undefined> {
  if (major === nt.IRP_MJ_SYSTEM_CONTROL) return undefined;
  if (major === nt.IRP_MJ_POWER) {
    const handled = minor === nt.IRP_MN_SET_POWER || minor === nt.IRP_MN_QUERY_POWER;
    return handled ? nt.STATUS_SUCCESS : nt.STATUS_NOT_SUPPORTED;
  }
  if (isControl(major)) return evaluateAcpi(t, irp) ?? nt.STATUS_INVALID_DEVICE_REQUEST;
  if (major !== nt.IRP_MJ_PNP) return nt.STATUS_INVALID_DEVICE_REQUEST;
  if (minor === nt.IRP_MN_START_DEVICE && get(t, bus(t), BUS.failsStart))
    return nt.STATUS_DEVICE_POWER_FAILURE;
  if (STATE_CHANGES.includes(minor)) return nt.STATUS_SUCCESS;
  const location = currentLocation(t, irp);
  switch (minor) {
    case nt.IRP_MN_QUERY_CAPABILITIES:
      fillCapabilities(t, get(t, location, Parameters.DeviceCapabilities.Capabilities));
      return nt.STATUS_SUCCESS;
    case nt.IRP_MN_QUERY_INTERFACE: {
      const { InterfaceType, Size, Interface } = Parameters.QueryInterface;
      const guid = guidText(t, get(t, location, InterfaceType));
      if (guid === GUID_MSIX_TABLE_CONFIG_INTERFACE)
        return fillMsiXInterface(t, get(t, location, Interface), get(t, location, Size), pdo);
      if (guid !== GUID_BUS_INTERFACE_STANDARD) break;
      if (get(t, location, Size) < BUS_INTERFACE_STANDARD.bytes) return nt.STATUS_INVALID_PARAMETER;
      fillBusInterface(t, get(t, location, Interface), pdo);
      return nt.STATUS_SUCCESS;
    }
    case nt.IRP_MN_READ_CONFIG:
    case nt.IRP_MN_WRITE_CONFIG:
      set(t, irp, IRP.IoStatus.Information, await accessConfig(t, pdo, location, minor));
      return nt.STATUS_SUCCESS;
    case nt.IRP_MN_QUERY_DEVICE_RELATIONS: {
      if (get(t, location, Parameters.QueryDeviceRelations.Type) !== nt.TargetDeviceRelation) break;
      const relations = t.allocate(nt.DEVICE_RELATIONS.bytes, { kind: POOL_BLOCK });
      setAll(t, relations, nt.DEVICE_RELATIONS, { Count: 1, Objects: pdo });
      referenceDevice(t, pdo);
      set(t, irp, IRP.IoStatus.Information, relations);
      return nt.STATUS_SUCCESS;
    }
  }
  return undefined;
}

function fillCapabilities(t: WdmThread, capabilities: number): void {
  setAll(t, capabilities, DEVICE_CAPABILITIES, {
    Address: PCI_ADDRESS,
    Removable: 1,
    DeviceWake: nt.PowerDeviceD3,
    SystemWake: nt.PowerSystemSleeping3,
  });
  for (let state = nt.PowerSystemWorking; state < nt.PowerSystemMaximum; state++) {
    const device = state === nt.PowerSystemWorking ? nt.PowerDeviceD0 : nt.PowerDeviceD3;
    t.setU32(capabilities + DEVICE_CAPABILITIES.DeviceState.offset + 4 * state, device);
  }
}

/** The two IRPs do what the bus interface's routines do. Gives the number of bytes. */
async function accessConfig(
  t: WdmThread,
  pdo: number,
  location: number,
  minor: number,
): Promise<number> {
  const { Context, GetBusData, SetBusData, InterfaceDereference } = BUS_INTERFACE_STANDARD;
  const { WhichSpace, Buffer, Offset, Length } = Parameters.ReadWriteConfig;
  const table = allocatePrivate(t, BUS_INTERFACE_STANDARD.bytes);
  fillBusInterface(t, table, pdo);
  const routine = get(t, table, minor === nt.IRP_MN_READ_CONFIG ? GetBusData : SetBusData);
  const args = [WhichSpace, Buffer, Offset, Length].map((field) => get(t, location, field));
  const count = await callDriver(t, routine, get(t, table, Context), ...args);
  await callDriver(t, get(t, table, InterfaceDereference), get(t, table, Context));
  freePrivate(t, table);
  return count;
}

export const BUS_DRIVER: Family = {
  title: "The bus driver",
  functions: { "Io.BusDispatch": upToDispatch(dispatch) },
};
