// Asking a bus for its children, and bringing up each new one.
//
// A child that is not raw would wait for a function driver. Here it is started all the same, as if
// it had one that passed every IRP down, so that its bus driver's code runs.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { warn } from "../enter.js";
import { get, setAll, statusName, succeeded } from "../fields.js";
import { dereferenceDevice, isDeleted } from "../io/devices.js";
import { assignResources } from "./child-resources.js";
import { sendPnpTo, withCapabilities } from "./irps.js";
import {
  childNodes,
  createNode,
  type DeviceNode,
  failPnp,
  NodeState,
  nodeOf,
  nodesBelow,
  PnpError,
  rootNode,
} from "./nodes.js";
import { instancePathOf, KEYS, setProperty, text, texts, ulong } from "./properties.js";
import { query, queryIds, queryRelations, queryText } from "./queries.js";
import { removeNodes, surpriseRemoveSubtree } from "./removal.js";

const { DEVICE_CAPABILITIES: CAPABILITIES, PNP_BUS_INFORMATION: BUS } = nt;

export const NOT_STARTED = "child-not-started";

export async function enumerate(t: WdmThread, bus: DeviceNode): Promise<void> {
  bus.relationsInvalid = 0;
  const reported = await queryRelations(t, bus.pdo, nt.BusRelations);
  // With no answer, the children stay as they are.
  if (!reported) return;
  bus.isBus = 1;
  const added: DeviceNode[] = [];
  for (const pdo of reported) {
    if (isDeleted(t, pdo))
      failPnp(t, PnpError.DELETED_PDO_REPORTED, "A child is reported after IoDeleteDevice.");
    const known = nodeOf(t, pdo);
    if (known) dereferenceDevice(t, pdo);
    else added.push(createNode(t, pdo, bus));
  }
  for (const child of childNodes(t, bus)) {
    if (child.missing || reported.includes(child.pdo)) continue;
    child.missing = 1;
    await surpriseRemoveSubtree(t, child);
  }
  for (const child of added) {
    if (!(await identify(t, bus, child))) continue;
    child.resources = await assignResources(t, child.pdo);
    if (await startChild(t, child)) await queryAfterStart(t, child);
    else await removeNodes(t, [child]);
  }
}

/** Records what the child says of itself. False if it has no device ID, and so cannot be installed. */
async function identify(t: WdmThread, bus: DeviceNode, child: DeviceNode): Promise<boolean> {
  const { pdo } = child;
  const [deviceId] = (await queryIds(t, pdo, nt.BusQueryDeviceID)) ?? [];
  if (!deviceId) {
    await warn(t, NOT_STARTED, "A child has given no device ID, so it cannot be started.");
    return false;
  }
  await withCapabilities(t, pdo, (answer) => {
    child.raw = get(t, answer, CAPABILITIES.RawDeviceOK);
    setProperty(t, pdo, KEYS.Address, ulong(get(t, answer, CAPABILITIES.Address)));
    setProperty(t, pdo, KEYS.UINumber, ulong(get(t, answer, CAPABILITIES.UINumber)));
  });
  const description = await queryText(t, pdo, nt.DeviceTextDescription);
  for (const key of description ? [KEYS.DeviceDesc, KEYS.BusReportedDeviceDesc] : [])
    setProperty(t, pdo, key, text(description ?? ""));
  const location = await queryText(t, pdo, nt.DeviceTextLocationInformation);
  if (location) setProperty(t, pdo, KEYS.LocationInfo, text(location));

  const [instanceId = "0"] = (await queryIds(t, pdo, nt.BusQueryInstanceID)) ?? [];
  const path = `${deviceId}\\${instanceId}`.toUpperCase();
  if (childNodes(t, bus).some((other) => !other.missing && instancePathOf(t, other.pdo) === path)) {
    const message = `Two children have the device and instance IDs ${JSON.stringify(path)}.`;
    failPnp(t, PnpError.DUPLICATE_PDO, message);
  }
  setProperty(t, pdo, KEYS.InstanceId, text(path));
  setProperty(t, pdo, KEYS.Parent, text(instancePathOf(t, bus.pdo) ?? ""));
  setProperty(t, pdo, KEYS.EnumeratorName, text(deviceId.replace(/\\.*/, "")));
  for (const [key, type] of [
    [KEYS.HardwareIds, nt.BusQueryHardwareIDs],
    [KEYS.CompatibleIds, nt.BusQueryCompatibleIDs],
  ] as const) {
    const ids = await queryIds(t, pdo, type);
    if (ids?.length) setProperty(t, pdo, key, texts(ids));
  }
  await queryIds(t, pdo, nt.BusQueryContainerID);
  await query(t, pdo, nt.IRP_MN_QUERY_BUS_INFORMATION, (answer) => {
    const data = t.bytes(answer + BUS.BusTypeGuid.offset, nt.GUID.bytes);
    setProperty(t, pdo, KEYS.BusTypeGuid, { type: nt.DEVPROP_TYPE_GUID, data });
    setProperty(t, pdo, KEYS.LegacyBusType, ulong(get(t, answer, BUS.LegacyBusType)));
    setProperty(t, pdo, KEYS.BusNumber, ulong(get(t, answer, BUS.BusNumber)));
  });
  return true;
}

/** Tells whether it has started. */
async function startChild(t: WdmThread, child: DeviceNode): Promise<boolean> {
  const { status } = await sendPnpTo(t, child.pdo, nt.IRP_MN_START_DEVICE, (location) =>
    setAll(t, location, nt.IO_STACK_LOCATION.Parameters.StartDevice, {
      AllocatedResources: child.resources,
      AllocatedResourcesTranslated: child.resources,
    }),
  );
  if (succeeded(status)) {
    child.state = NodeState.STARTED;
    return true;
  }
  const name = JSON.stringify(instancePathOf(t, child.pdo));
  await warn(t, NOT_STARTED, `The start of the child ${name} failed with ${statusName(status)}.`);
  return false;
}

async function queryAfterStart(t: WdmThread, child: DeviceNode): Promise<void> {
  await withCapabilities(t, child.pdo);
  Object.assign(child, { stateInvalid: 1, relationsInvalid: 1 });
}

/** After a rebalance. */
export async function restartChildren(t: WdmThread): Promise<void> {
  for (const node of nodesBelow(t, rootNode(t)).reverse())
    if (node.state === NodeState.STOPPED && !(await startChild(t, node)))
      await surpriseRemoveSubtree(t, node);
}
