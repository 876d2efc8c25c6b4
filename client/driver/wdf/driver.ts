// The driver object, which hooks the framework into the kernel's DRIVER_OBJECT.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { warn } from "../wdm/enter.js";
import { atAnyIrql, atPassive, type Family, upToDispatch } from "../wdm/family.js";
import { get, set, succeeded, unicodeText } from "../wdm/fields.js";
import { addDeviceOf, driverObject } from "../wdm/io/pnp.js";
import { bugCheck } from "../wdm/library/debugging.js";
import {
  CONTROL_DEVICE_RULES,
  requireControlDevicesDeleted,
  warnOfUnfinishedControlDevices,
} from "./control-devices.js";
import { finishInitializing } from "./device.js";
import { newSettings } from "./device-init.js";
import { DISPATCH_ROUTINE } from "./io.js";
import { warnOfKeptMemory } from "./memory.js";
import { createObject, deleteObject, framework, waitForWorkItems } from "./objects.js";
import { checkString, checkStructure, refuse } from "./refusals.js";
import { assignString, newUnicode } from "./strings.js";
import { DEVICE, DRIVER } from "./types.js";
import { callEvent, required } from "./violations.js";

const { DRIVER_OBJECT } = nt;
const { WDF_DRIVER_CONFIG: CONFIG, WDF_DRIVER_VERSION_AVAILABLE_PARAMS: VERSION } = wdf;
const [MAJOR_VERSION, MINOR_VERSION] = [1, 33];
const INIT_FLAGS =
  wdf.WdfDriverInitNonPnpDriver | wdf.WdfDriverInitNoDispatchOverride | wdf.WdfDriverInitCompanion;
const ADD_DEVICE = "Wdf.FrameworkAddDevice";
const UNLOAD = "Wdf.FrameworkUnload";

async function createDriver(
  t: WdmThread,
  ...[object, path, attributes, config, result]: [number, number, number, number, number]
): Promise<number> {
  required(t, object, "DriverObject");
  required(t, path, "RegistryPath");
  const invalid = checkStructure(t, config, CONFIG) || checkString(t, path);
  if (invalid) return invalid;
  const flags = get(t, config, CONFIG.DriverInitFlags);
  if (flags & ~INIT_FLAGS)
    return refuse(t, nt.STATUS_INVALID_PARAMETER, "DriverInitFlags has an unknown bit");
  if (framework(t).driver)
    return refuse(t, nt.STATUS_DRIVER_INTERNAL_ERROR, "it has been called already");
  const overrides = !(flags & wdf.WdfDriverInitNoDispatchOverride);
  const isPnp = !(flags & wdf.WdfDriverInitNonPnpDriver);
  const deviceAdd = get(t, config, CONFIG.EvtDriverDeviceAdd);
  if (deviceAdd && !isPnp && overrides)
    return refuse(
      t,
      nt.STATUS_INVALID_PARAMETER,
      "a driver that is not PnP has no EvtDriverDeviceAdd",
    );
  const allowed = { executionLevel: true, synchronizationScope: true };
  const creation = { attributes, result, parentObject: "forbidden", ...allowed } as const;
  return createObject(t, DRIVER, creation, (driver, { scope }) => {
    const inherits = scope === wdf.WdfSynchronizationScopeInheritFromParent;
    Object.assign(driver, {
      scope: inherits ? wdf.WdfSynchronizationScopeNone : scope,
      path: newUnicode(t, unicodeText(t, path)),
      deviceAdd,
      unload: get(t, config, CONFIG.EvtDriverUnload),
    });
    framework(t).driver = driver.address;
    // Only a driver that is compiled against a WDK has these. The handle is their first field.
    const globals = t.instance.symbol("DmadWdfDriverGlobals");
    if (globals) t.setPointer(globals, driver.address);
    if (overrides) hook(t, object, isPnp, driver.unload !== 0);
  });
}

function hook(t: WdmThread, object: number, isPnp: boolean, hasUnload: boolean): void {
  const pointer = (name: string): number => t.instance.pointerTo(name) as number;
  for (let major = 0; major <= nt.IRP_MJ_MAXIMUM_FUNCTION; major++)
    t.setPointer(
      object + DRIVER_OBJECT.MajorFunction.offset + 8 * major,
      pointer(DISPATCH_ROUTINE),
    );
  const extension = get(t, object, DRIVER_OBJECT.DriverExtension);
  if (isPnp) set(t, extension, nt.DRIVER_EXTENSION.AddDevice, pointer(ADD_DEVICE));
  if (isPnp || hasUnload) set(t, object, DRIVER_OBJECT.DriverUnload, pointer(UNLOAD));
}

async function addDevice(t: WdmThread, _object: number, physicalDevice: number): Promise<number> {
  const driver = DRIVER.at(t, framework(t).driver);
  const settings = newSettings(t, physicalDevice);
  const status = await callEvent(t, driver.deviceAdd, driver.address, settings.address);
  settings.closed = 1;
  // A filter may decline a device, and the stack then starts without it.
  if (!settings.device && succeeded(status) && !settings.filter)
    t.fail(
      "wdf-device-not-created",
      "EvtDriverDeviceAdd has succeeded, and has created no device.",
    );
  if (!settings.device) return status;
  const device = DEVICE.at(t, settings.device);
  if (succeeded(status)) finishInitializing(t, device);
  else await deleteObject(t, device);
  return status;
}

async function deleteDriver(t: WdmThread): Promise<void> {
  const { driver } = framework(t);
  if (!driver) return;
  await waitForWorkItems(t);
  await deleteObject(t, DRIVER.at(t, driver));
  await waitForWorkItems(t);
  framework(t).driver = 0;
}

export async function unload(t: WdmThread): Promise<void> {
  const driver = DRIVER.at(t, framework(t).driver);
  if (addDeviceOf(t)) requireControlDevicesDeleted(t);
  await callEvent(t, driver.unload, driver.address);
  await warnOfKeptMemory(t);
  await deleteDriver(t);
}

function isVersionAvailable(t: WdmThread, _driver: unknown, asked: number): boolean {
  if (get(t, required(t, asked, "the version"), VERSION.Size) !== VERSION.bytes) return false;
  const [major, minor] = [get(t, asked, VERSION.MajorVersion), get(t, asked, VERSION.MinorVersion)];
  return major === MAJOR_VERSION && minor <= MINOR_VERSION;
}

export const WDF_DRIVER: Family = {
  title: "KMDF drivers",
  functions: {
    WdfDriverCreate: atPassive(createDriver),
    [ADD_DEVICE]: atPassive(addDevice),
    [UNLOAD]: atPassive(unload),
    WdfGetDriver: atAnyIrql((t) => framework(t).driver),
    WdfWdmDriverGetWdfDriverHandle: atAnyIrql((t) => framework(t).driver),
    WdfDriverWdmGetDriverObject: upToDispatch(DRIVER.method(driverObject)),
    WdfDriverGetRegistryPath: atPassive(
      DRIVER.method((t, { path }) => get(t, path, nt.UNICODE_STRING.Buffer)),
    ),
    WdfDriverIsVersionAvailable: atPassive(DRIVER.method(isVersionAvailable)),
    WdfDriverRetrieveVersionString: atPassive(
      DRIVER.method((t, _, string: number) =>
        assignString(t, string, `KMDF ${MAJOR_VERSION}.${MINOR_VERSION}, as dmad emulates it`),
      ),
    ),
    WdfVerifierDbgBreakPoint: atAnyIrql((t) =>
      warn(t, "verifier-breakpoint", "The driver stops in the debugger if KMDF's verifier is on."),
    ),
    WdfVerifierKeBugCheck: atAnyIrql(bugCheck),
  },
  rules: {
    "verifier-breakpoint": "A warning: the driver has called WdfVerifierDbgBreakPoint.",
    "wdf-driver-not-created": "A KMDF driver goes on without WdfDriverCreate.",
    "wdf-device-not-created":
      "The EvtDriverDeviceAdd of a function driver succeeds without a device.",
    ...CONTROL_DEVICE_RULES,
  },
  // A DriverEntry that fails gets no EvtDriverUnload, but its objects are cleaned up.
  entryFailed: deleteDriver,
  // A driver that keeps its own DriverUnload leaves its objects behind too.
  unload: deleteDriver,
};

/** For a driver that calls any Wdf function. */
export const WDF_ENTRY: Family = {
  title: "KMDF's DriverEntry",
  functions: {},
  async entered(t) {
    if (!framework(t).driver)
      t.fail("wdf-driver-not-created", "DriverEntry has succeeded without WdfDriverCreate.");
    if (addDeviceOf(t)) await warnOfUnfinishedControlDevices(t);
  },
};
