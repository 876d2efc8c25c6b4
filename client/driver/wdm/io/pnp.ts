// The life of a driver and its device, as the I/O and PnP managers lead it.

import { FaultKind } from "../../../../gen/dma/v1/profile_pb.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Guard } from "../../runtime/index.js";
import { actAsSystem, type Context, defineShared, type WdmThread } from "../context.js";
import { createResourceLists, freeResourceLists } from "../dma/for-io.js";
import { filterRequirements } from "../dma/requirements.js";
import { callDriver } from "../enter.js";
import type { Family } from "../family.js";
import { get, set, setAll, statusName, succeeded } from "../fields.js";
import { waitForArrival } from "../pnp/arrival.js";
import { restartChildren } from "../pnp/enumeration.js";
import { reportsFailure, sendPnpTo, withCapabilities } from "../pnp/irps.js";
import { PnpEvent } from "../pnp/listeners.js";
import { askManager, createNode, NodeState, nodesBelow, rootNode } from "../pnp/nodes.js";
import { notifyTarget } from "../pnp/notifications.js";
import {
  dropChildren,
  queryRemove,
  removeNodes,
  stopChildren,
  surpriseRemoveNodes,
} from "../pnp/removal.js";
import { privateLayout, setUnicode } from "../records.js";
import { waitForIoWorkItems } from "../sync/work-items.js";
import { createBus, physicalDevice } from "./bus.js";
import {
  createDriverObject,
  devicesOf,
  holdStack,
  leastExtensionSize,
  topOfStack,
} from "./devices.js";
import { closeAllFiles, FILE, type Handle, openFile } from "./files.js";
import { allNames, resolveName } from "./names.js";
import { manager, withPnpLock } from "./pnp-lock.js";
import { PNP_IRP_RULES } from "./pnp-rules.js";

const { DRIVER_OBJECT, DEVICE_OBJECT, IO_STACK_LOCATION: LOCATION } = nt;

export const SERVICE_KEY = "\\Registry\\Machine\\System\\CurrentControlSet\\Services\\Driver";

const LIFE = privateLayout("driver", "entered", "failure", "unplugged", "unloaded", "mayFail");
const life = defineShared(LIFE.bytes);

export interface LoadRequest {
  readonly deviceExtensionSize: number;
  readonly busPends: boolean;
  readonly start: "fails" | "never" | undefined;
  readonly mayFail: boolean;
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
  if (!get(t, life(t), LIFE.mayFail))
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
  const pdo = createBus(t, { pends: request.busPends, failsStart: request.start === "fails" });
  set(t, life(t), LIFE.mayFail, request.mayFail);
  createNode(t, pdo);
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
    for (const family of t.context.driver.families) await family.entryFailed?.(t);
    return giveUp(t, "DriverEntry", status);
  }
  for (const family of t.context.driver.families) await family.entered?.(t);
  for (const device of devicesOf(t, driver)) {
    const flags = get(t, device, DEVICE_OBJECT.Flags);
    set(t, device, DEVICE_OBJECT.Flags, flags & ~nt.DO_DEVICE_INITIALIZING);
  }
  const addDevice = addDeviceOf(t);
  if (!addDevice) return status;
  return withPnpLock(t, async () => {
    const added = await callDriver(t, addDevice, driver, pdo);
    if (!succeeded(added)) return giveUp(t, "AddDevice", added);
    return request.start === "never"
      ? removeUnstarted(t)
      : startFirst(t, request.start === "fails");
  });
}

/** As when no resources can be found for the device, or a filter above fails its AddDevice. */
async function removeUnstarted(t: WdmThread): Promise<number> {
  set(t, life(t), LIFE.failure, nt.STATUS_DEVICE_NOT_READY);
  await remove(t);
  return nt.STATUS_DEVICE_NOT_READY;
}

async function startFirst(t: WdmThread, busFails: boolean): Promise<number> {
  if (busFails) set(t, life(t), LIFE.mayFail, true);
  await filterRequirements(t, physicalDevice(t));
  const started = await start(t);
  if (!succeeded(started)) {
    await giveUp(t, "IRP_MN_START_DEVICE", started);
    await remove(t);
    return started;
  }
  await withCapabilities(t, physicalDevice(t));
  await askManager(t, rootNode(t), "relationsInvalid");
  if (!(await reportsFailure(t, physicalDevice(t)))) return started;
  await failUnlessExcused(t, "load-failed", "The driver reports that its device has failed.");
  await announceRemoval(t);
  return started;
}

async function sendPnp(
  t: WdmThread,
  minor: number,
  parameters?: (location: number) => void,
): Promise<number> {
  return (await sendPnpTo(t, physicalDevice(t), minor, parameters)).status;
}

/** Sends a query, and if the driver refuses, the IRP that cancels it. */
async function agrees(t: WdmThread, query: number, cancel: number): Promise<boolean> {
  const agreed = succeeded(await sendPnp(t, query));
  if (!agreed) await sendPnp(t, cancel);
  return agreed;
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
  if (succeeded(status)) rootNode(t).state = NodeState.STARTED;
  return status;
}

function isState(t: WdmThread, state: NodeState): boolean {
  return rootNode(t).state === state;
}

export function isStarted(t: WdmThread): boolean {
  return isState(t, NodeState.STARTED);
}

/** Whether the hardware has been pulled out, or the driver has been told so. */
export function hasGone(t: WdmThread): boolean {
  return get(t, life(t), LIFE.unplugged) !== 0 || isState(t, NodeState.SURPRISE_REMOVED);
}

/** A legacy driver has no device that PnP or power could change. */
function isLegacy(t: WdmThread): boolean {
  return isState(t, NodeState.ENUMERATED) && get(t, life(t), LIFE.failure) === 0;
}

/** Stops the device and starts it again, as a rebalance does. False if the driver refused to stop. */
export async function restart(t: WdmThread): Promise<boolean> {
  const ask = () => agrees(t, nt.IRP_MN_QUERY_STOP_DEVICE, nt.IRP_MN_CANCEL_STOP_DEVICE);
  if (!(await stopChildren(t, ask))) return false;
  await sendPnp(t, nt.IRP_MN_STOP_DEVICE);
  const status = await start(t);
  if (succeeded(status)) {
    await restartChildren(t);
    return true;
  }
  // A driver may fail the start of a device that has gone, or that it has reported as failed.
  if (!get(t, life(t), LIFE.unplugged) && !rootNode(t).stateInvalid)
    await giveUp(t, "IRP_MN_START_DEVICE", status);
  await announceRemoval(t);
  return true;
}

/** The driver's answer does not matter: a driver above it refuses, or a handle stays open. */
export async function queryAndCancel(t: WdmThread, change: "stop" | "remove"): Promise<void> {
  const ask = (query: number, cancel: number) => async (): Promise<boolean> => {
    await sendPnp(t, query);
    await sendPnp(t, cancel);
    return false;
  };
  if (change === "stop")
    await stopChildren(t, ask(nt.IRP_MN_QUERY_STOP_DEVICE, nt.IRP_MN_CANCEL_STOP_DEVICE));
  else {
    const root = ask(nt.IRP_MN_QUERY_REMOVE_DEVICE, nt.IRP_MN_CANCEL_REMOVE_DEVICE);
    await queryRemove(t, nodesBelow(t, rootNode(t)), root);
  }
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

export async function announceRemoval(t: WdmThread): Promise<void> {
  if (!isStarted(t)) return;
  rootNode(t).state = NodeState.SURPRISE_REMOVED;
  holdStack(t, physicalDevice(t), true);
  await surpriseRemoveNodes(t, nodesBelow(t, rootNode(t)));
  await sendPnp(t, nt.IRP_MN_SURPRISE_REMOVAL);
  await notifyTarget(t, physicalDevice(t), PnpEvent.REMOVE_COMPLETE);
}

async function remove(t: WdmThread): Promise<void> {
  const orderly = isStarted(t);
  rootNode(t).state = NodeState.REMOVED;
  const pdo = physicalDevice(t);
  await removeNodes(t, nodesBelow(t, rootNode(t)));
  if (orderly) await notifyTarget(t, pdo, PnpEvent.REMOVE_COMPLETE);
  holdStack(t, pdo, false);
  const { pended } = await sendPnpTo(t, pdo, nt.IRP_MN_REMOVE_DEVICE);
  dropChildren(t, rootNode(t));
  // A driver that has pended the IRP may detach its device after the completion.
  if (!pended && topOfStack(t, pdo) !== pdo)
    t.fail(
      "device-not-removed",
      "The driver has handled IRP_MN_REMOVE_DEVICE, and its device is still attached. Call IoDetachDevice and IoDeleteDevice.",
    );
}

async function removeInOrder(t: WdmThread): Promise<void> {
  const ask = () => agrees(t, nt.IRP_MN_QUERY_REMOVE_DEVICE, nt.IRP_MN_CANCEL_REMOVE_DEVICE);
  if (isStarted(t) && !(await queryRemove(t, nodesBelow(t, rootNode(t)), ask))) {
    // A driver may refuse. Its device can still be pulled out.
    await unplug(t);
    await announceRemoval(t);
  }
  if (isStarted(t) || isState(t, NodeState.SURPRISE_REMOVED)) await remove(t);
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
  if (name !== undefined && isStarted(t)) await waitForArrival(t, name);
  const { device, rest = "" } =
    name === undefined ? { device: defaultDevice(t) } : (resolveName(t, name) ?? {});
  const opened = device
    ? await openFile(t, device, rest)
    : {
        status: nt.STATUS_OBJECT_NAME_NOT_FOUND,
        reason: `the names are ${allNames(t).join(", ")}`,
      };
  if (succeeded(opened.status) || mayFail || hasGone(t)) return opened;
  if (device !== physicalDevice(t) && manager(t).childHasGone) return opened;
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
    "resource-requirements-lost":
      "A warning: `IRP_MN_FILTER_RESOURCE_REQUIREMENTS` succeeds, and its list has been set to 0.",
    ...PNP_IRP_RULES,
  },
};
