// The life of a driver and its device, as the I/O and PnP managers lead it.
import { FaultKind } from "../../../../gen/dma/v1/profile_pb.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Guard } from "../../runtime/index.js";
import { actAsSystem, type Context, defineShared, type WdmThread } from "../context.js";
import { createResourceLists, freeResourceLists } from "../dma/for-io.js";
import { callDriver } from "../enter.js";
import type { Family } from "../family.js";
import { get, set, setAll, statusName, succeeded } from "../fields.js";
import { privateLayout, setUnicode, withScratch } from "../records.js";
import { waitForIoWorkItems } from "../sync/work-items.js";
import { createBus, physicalDevice } from "./bus.js";
import {
  createDriverObject,
  dereferenceDevice,
  devicesOf,
  holdStack,
  leastExtensionSize,
  referenceDevice,
  topOfStack,
} from "./devices.js";
import { closeAllFiles, FILE, type Handle, openFile } from "./files.js";
import { nameOfLocation } from "./irp.js";
import { allNames, resolveName } from "./names.js";
import { withPnpLock } from "./pnp-lock.js";
import { checkPnpIrp, PNP_IRP_RULES } from "./pnp-rules.js";
import { type Completion, sendAndWait } from "./requests.js";
import { runOnWorkItem } from "./system-work.js";

const { DRIVER_OBJECT, DEVICE_OBJECT, IO_STACK_LOCATION: LOCATION, DEVICE_CAPABILITIES } = nt;

export const SERVICE_KEY = "\\Registry\\Machine\\System\\CurrentControlSet\\Services\\Driver";

enum DeviceState {
  /** The driver is a legacy one, or has not been given the device. */
  ABSENT,
  STARTED,
  SURPRISE_REMOVED,
  REMOVED,
}

const LIFE = privateLayout(
  "driver",
  "entered",
  "failure",
  "device",
  "unplugged",
  "invalidated",
  "unloaded",
);
const life = defineShared(LIFE.bytes);

export interface LoadRequest {
  readonly deviceExtensionSize: number;
  readonly busPends: boolean;
}

export function driverObject(t: WdmThread): number {
  return get(t, life(t), LIFE.driver);
}

export function addDeviceOf(t: WdmThread): number {
  const extension = get(t, driverObject(t), DRIVER_OBJECT.DriverExtension);
  return get(t, extension, nt.DRIVER_EXTENSION.AddDevice);
}

/** Whether DriverEntry has returned, and with it the section INIT has gone. */
export function hasEntered(t: WdmThread): boolean {
  return get(t, life(t), LIFE.entered) !== 0;
}

const DISCARDED: Guard<Context> = {
  rule: "discarded-data-used",
  message: "It is in the section INIT, which is gone once DriverEntry has returned.",
};

/** A failure that only an injected fault excuses. It returns if there was one. */
export async function failUnlessExcused(
  t: WdmThread,
  rule: string,
  message: string,
): Promise<void> {
  await t.k.reportFinding({ rule, message, unlessAllocationFailed: true });
}

async function giveUp(t: WdmThread, what: string, status: number): Promise<number> {
  await failUnlessExcused(t, "load-failed", `${what} failed with ${statusName(status)}.`);
  set(t, life(t), LIFE.failure, status);
  return status;
}

/** DriverEntry, and for a PnP driver AddDevice and the start. */
export async function loadDriver(
  t: WdmThread,
  entry: number,
  request: LoadRequest,
): Promise<number> {
  actAsSystem(t);
  t.setU32(leastExtensionSize(t), request.deviceExtensionSize);
  const pdo = createBus(t, request.busPends);
  const refuse = t.instance.pointerTo("Io.InvalidDeviceRequest") as number;
  const driver = createDriverObject(t, "Driver", refuse);
  set(t, driver, DRIVER_OBJECT.DriverInit, entry);
  set(t, life(t), LIFE.driver, driver);
  const path = t.allocate(nt.UNICODE_STRING.bytes, { kind: "registry path" });
  setUnicode(t, path, SERVICE_KEY, "registry path");
  const text = get(t, path, nt.UNICODE_STRING.Buffer);
  const status = await callDriver(t, entry, driver, path);
  // A driver that wants the path later must have copied it.
  for (const block of [text, path]) t.free(block, "registry path");
  set(t, life(t), LIFE.entered, 1);
  for (const { address, size, section } of t.instance.sectionVariables)
    if (section === "INIT") t.guard(address, size, DISCARDED);
  if (!succeeded(status)) {
    set(t, driver, DRIVER_OBJECT.DriverUnload, 0);
    return giveUp(t, "DriverEntry", status);
  }
  for (const family of t.context.driver.families) await family.entered?.(t);
  for (const device of devicesOf(t, driver)) {
    const flags = get(t, device, DEVICE_OBJECT.Flags);
    set(t, device, DEVICE_OBJECT.Flags, flags & ~nt.DO_DEVICE_INITIALIZING);
  }
  const addDevice = addDeviceOf(t);
  if (!addDevice) return status;
  const added = await callDriver(t, addDevice, driver, pdo);
  if (!succeeded(added)) return giveUp(t, "AddDevice", added);
  return withPnpLock(t, () => startFirst(t));
}

async function startFirst(t: WdmThread): Promise<number> {
  const started = await start(t);
  if (!succeeded(started)) {
    await giveUp(t, "IRP_MN_START_DEVICE", started);
    await remove(t);
    return started;
  }
  await queryCapabilities(t);
  if (!(await reportsFailure(t))) return started;
  await failUnlessExcused(t, "load-failed", "The driver reports that its device has failed.");
  await announceRemoval(t);
  return started;
}

async function reportsFailure(t: WdmThread): Promise<boolean> {
  const { status, information } = await askPnp(t, nt.IRP_MN_QUERY_PNP_DEVICE_STATE);
  const bits = BigInt(nt.PNP_DEVICE_FAILED | nt.PNP_DEVICE_REMOVED);
  return succeeded(status) && (information & bits) !== 0n;
}

/** IoInvalidateDeviceState. Another thread asks for the state, and removes a device that has failed. */
export async function invalidateDeviceState(t: WdmThread): Promise<void> {
  if (get(t, life(t), LIFE.invalidated)) return;
  set(t, life(t), LIFE.invalidated, 1);
  await runOnWorkItem(t, "query of the device's state", life(t), queryStateAgain);
}

function queryStateAgain(t: WdmThread): Promise<void> {
  return withPnpLock(t, async () => {
    set(t, life(t), LIFE.invalidated, 0);
    if (isStarted(t) && (await reportsFailure(t))) await announceRemoval(t);
  });
}

export function describePnp(t: WdmThread, irp: number, location: number, minor: number): void {
  set(t, irp, nt.IRP.IoStatus.Status, nt.STATUS_NOT_SUPPORTED);
  setAll(t, location, LOCATION, { MajorFunction: nt.IRP_MJ_PNP, MinorFunction: minor });
}

async function sendPnp(...args: Parameters<typeof askPnp>): Promise<number> {
  return (await askPnp(...args)).status;
}

async function askPnp(
  t: WdmThread,
  minor: number,
  parameters?: (location: number, irp: number) => void,
): Promise<Completion> {
  const device = topOfStack(t, physicalDevice(t));
  // So a routine can still read its extension after IoDeleteDevice, as on Windows.
  referenceDevice(t, device);
  let name = "";
  const completion = await sendAndWait(t, {
    device,
    describe(irp, location) {
      describePnp(t, irp, location, minor);
      parameters?.(location, irp);
      name = nameOfLocation(t, location);
    },
  });
  dereferenceDevice(t, device);
  checkPnpIrp(t, name, minor, completion);
  return completion;
}

async function start(t: WdmThread): Promise<number> {
  const { raw, translated } = createResourceLists(t);
  const status = await sendPnp(t, nt.IRP_MN_START_DEVICE, (location) =>
    setAll(t, location, LOCATION.Parameters.StartDevice, {
      AllocatedResources: raw,
      AllocatedResourcesTranslated: translated,
    }),
  );
  freeResourceLists(t, { raw, translated });
  if (succeeded(status)) set(t, life(t), LIFE.device, DeviceState.STARTED);
  return status;
}

/** Makes the IRP an IRP_MN_QUERY_CAPABILITIES. `capabilities` is a zeroed DEVICE_CAPABILITIES. */
export function describeCapabilities(
  t: WdmThread,
  irp: number,
  location: number,
  capabilities: number,
): void {
  describePnp(t, irp, location, nt.IRP_MN_QUERY_CAPABILITIES);
  const header = { Size: DEVICE_CAPABILITIES.bytes, Version: 1, Address: -1, UINumber: -1 };
  setAll(t, capabilities, DEVICE_CAPABILITIES, header);
  set(t, location, LOCATION.Parameters.DeviceCapabilities.Capabilities, capabilities);
}

function queryCapabilities(t: WdmThread): Promise<number> {
  return withScratch(t, DEVICE_CAPABILITIES.bytes, (capabilities) =>
    sendPnp(t, nt.IRP_MN_QUERY_CAPABILITIES, (location, irp) =>
      describeCapabilities(t, irp, location, capabilities),
    ),
  );
}

function isState(t: WdmThread, state: DeviceState): boolean {
  return get(t, life(t), LIFE.device) === state;
}

export function isStarted(t: WdmThread): boolean {
  return isState(t, DeviceState.STARTED);
}

/** Whether the hardware has been pulled out, or the driver has been told so. */
export function hasGone(t: WdmThread): boolean {
  return get(t, life(t), LIFE.unplugged) !== 0 || isState(t, DeviceState.SURPRISE_REMOVED);
}

/** A legacy driver has no device that PnP or power could change. */
function isLegacy(t: WdmThread): boolean {
  return isState(t, DeviceState.ABSENT) && get(t, life(t), LIFE.failure) === 0;
}

/** Stops the device and starts it again, as a rebalance does. False if the driver refused to stop. */
export async function restart(t: WdmThread): Promise<boolean> {
  if (!succeeded(await sendPnp(t, nt.IRP_MN_QUERY_STOP_DEVICE))) {
    await sendPnp(t, nt.IRP_MN_CANCEL_STOP_DEVICE);
    return false;
  }
  await sendPnp(t, nt.IRP_MN_STOP_DEVICE);
  const status = await start(t);
  if (succeeded(status)) return true;
  // A driver may fail the start of a device that has gone, or that it has reported as failed.
  if (!get(t, life(t), LIFE.unplugged) && !get(t, life(t), LIFE.invalidated))
    await giveUp(t, "IRP_MN_START_DEVICE", status);
  await announceRemoval(t);
  return true;
}

/** The hardware goes first, and the driver hears of it afterwards. */
export async function surpriseRemove(t: WdmThread): Promise<void> {
  await unplug(t);
  await withPnpLock(t, () => announceRemoval(t));
}

async function unplug(t: WdmThread): Promise<void> {
  await t.k.injectFault({
    fault: { kind: FaultKind.SURPRISE_REMOVAL, device: t.context.driver.device },
  });
  set(t, life(t), LIFE.unplugged, 1);
}

async function announceRemoval(t: WdmThread): Promise<void> {
  if (!isStarted(t)) return;
  set(t, life(t), LIFE.device, DeviceState.SURPRISE_REMOVED);
  holdStack(t, physicalDevice(t), true);
  await sendPnp(t, nt.IRP_MN_SURPRISE_REMOVAL);
}

async function remove(t: WdmThread): Promise<void> {
  set(t, life(t), LIFE.device, DeviceState.REMOVED);
  const pdo = physicalDevice(t);
  holdStack(t, pdo, false);
  const { pended } = await askPnp(t, nt.IRP_MN_REMOVE_DEVICE);
  // A driver that has pended the IRP may detach its device after the completion.
  if (!pended && topOfStack(t, pdo) !== pdo)
    t.fail(
      "device-not-removed",
      "The driver has handled IRP_MN_REMOVE_DEVICE, and its device is still attached. Call IoDetachDevice and IoDeleteDevice.",
    );
}

async function removeInOrder(t: WdmThread): Promise<void> {
  if (isStarted(t) && !succeeded(await sendPnp(t, nt.IRP_MN_QUERY_REMOVE_DEVICE))) {
    // A driver may refuse. Its device can still be pulled out.
    await sendPnp(t, nt.IRP_MN_CANCEL_REMOVE_DEVICE);
    await unplug(t);
    await announceRemoval(t);
  }
  if (isStarted(t) || isState(t, DeviceState.SURPRISE_REMOVED)) await remove(t);
}

/** Closes the files, removes the device and calls DriverUnload. Tells whether the driver has gone. */
export async function unloadDriver(t: WdmThread): Promise<boolean> {
  if (get(t, life(t), LIFE.unloaded)) return false;
  set(t, life(t), LIFE.unloaded, 1);
  await closeAllFiles(t);
  await withPnpLock(t, () => removeInOrder(t));
  await waitForIoWorkItems(t);
  const routine = get(t, driverObject(t), DRIVER_OBJECT.DriverUnload);
  if (routine) await callDriver(t, routine, driverObject(t));
  // Without that routine a driver stays in memory, and so may all that it has.
  return routine !== 0 || get(t, life(t), LIFE.failure) !== 0;
}

/** The PnP device, or else the first that the driver created. */
function defaultDevice(t: WdmThread): number | undefined {
  return isStarted(t)
    ? physicalDevice(t)
    : isLegacy(t)
      ? devicesOf(t, driverObject(t))[0]
      : undefined;
}

/** CreateFile. Unless it `mayFail`, a failure is a finding, since a test would go on with nothing. */
export async function open(
  t: WdmThread,
  name: string | undefined,
  mayFail: boolean,
): Promise<{ status: number; handle?: Handle }> {
  if (get(t, life(t), LIFE.unloaded) || !(isStarted(t) || isLegacy(t)))
    return { status: nt.STATUS_NO_SUCH_DEVICE };
  const { device, rest = "" } =
    name === undefined ? { device: defaultDevice(t) } : (resolveName(t, name) ?? {});
  const opened = device
    ? await openFile(t, device, rest)
    : {
        status: nt.STATUS_OBJECT_NAME_NOT_FOUND,
        reason: `the names are ${allNames(t).join(", ")}`,
      };
  if (succeeded(opened.status) || mayFail || hasGone(t)) return opened;
  const why = opened.reason ?? "the driver failed IRP_MJ_CREATE";
  const message = `Opening ${name ?? "the device"} failed with ${statusName(opened.status)}: ${why}.`;
  await failUnlessExcused(t, "open-failed", message);
  return opened;
}

export const PNP: Family = {
  title: "Loading and PnP",
  functions: {},
  leaks: [FILE],
  rules: {
    "load-failed": "DriverEntry, AddDevice or the start fails, and no fault was injected.",
    "open-failed": "The device cannot be opened, and no fault was injected.",
    "discarded-code-called": "Code in the section `INIT` runs after DriverEntry has returned.",
    [DISCARDED.rule]: "A variable in the section `INIT` is touched after DriverEntry has returned.",
    "device-not-removed": "The device is still attached when `IRP_MN_REMOVE_DEVICE` has returned.",
    ...PNP_IRP_RULES,
  },
};
