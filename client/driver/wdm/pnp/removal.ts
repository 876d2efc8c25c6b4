// Stopping, removing and ejecting children. Each change goes to a child before its parent.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { succeeded } from "../fields.js";
import { dereferenceDevice } from "../io/devices.js";
import { manager } from "../io/pnp-lock.js";
import { sendPnpTo } from "./irps.js";
import { PnpEvent } from "./listeners.js";
import {
  childNodes,
  type DeviceNode,
  dropNode,
  hasHandles,
  isRunning,
  NodeState,
  nodeOf,
  nodesBelow,
  parentNode,
  rootNode,
  subtree,
} from "./nodes.js";
import { notifyTarget } from "./notifications.js";
import { queryRelations } from "./queries.js";

async function send(t: WdmThread, { pdo }: DeviceNode, minor: number): Promise<boolean> {
  return succeeded((await sendPnpTo(t, pdo, minor)).status);
}

function started(nodes: DeviceNode[]): DeviceNode[] {
  return nodes.filter(isRunning);
}

/** Sends `cancel` to each, parents first. */
async function cancelAll(t: WdmThread, nodes: DeviceNode[], cancel: number): Promise<void> {
  for (const node of nodes.toReversed()) await send(t, node, cancel);
}

/** Asks each in turn. If one refuses, those that were asked are told to go on. */
async function allAgree(
  t: WdmThread,
  nodes: DeviceNode[],
  [ask, cancel]: [number, number],
): Promise<boolean> {
  for (const [index, node] of nodes.entries()) {
    if (await send(t, node, ask)) continue;
    await cancelAll(t, nodes.slice(0, index + 1), cancel);
    return false;
  }
  return true;
}

/** The children's part of a rebalance. `parentAgrees` asks the root. False if anyone refuses. */
export async function stopChildren(
  t: WdmThread,
  parentAgrees: () => Promise<boolean>,
): Promise<boolean> {
  const nodes = started(nodesBelow(t, rootNode(t)));
  if (!(await allAgree(t, nodes, [nt.IRP_MN_QUERY_STOP_DEVICE, nt.IRP_MN_CANCEL_STOP_DEVICE])))
    return false;
  if (!(await parentAgrees())) {
    await cancelAll(t, nodes, nt.IRP_MN_CANCEL_STOP_DEVICE);
    return false;
  }
  for (const node of nodes) {
    node.state = NodeState.STOPPED;
    await send(t, node, nt.IRP_MN_STOP_DEVICE);
  }
  return true;
}

/**
 * Whether `nodes` may be removed. Those who have registered for a device are asked first, so that
 * they can close their handles, and a handle to a child that is still open afterwards is a veto.
 * With `rootAgrees` the root goes too, and is asked last.
 */
export async function queryRemove(
  t: WdmThread,
  nodes: DeviceNode[],
  rootAgrees?: () => Promise<boolean>,
): Promise<boolean> {
  const children = started(nodes);
  const all = rootAgrees ? [...children, rootNode(t)] : children;
  const minors: [number, number] = [nt.IRP_MN_QUERY_REMOVE_DEVICE, nt.IRP_MN_CANCEL_REMOVE_DEVICE];
  const told: DeviceNode[] = [];
  let agreed = true;
  for (const node of all) {
    if (agreed) told.push(node);
    agreed &&= await notifyTarget(t, node.pdo, PnpEvent.QUERY_REMOVE);
  }
  if (agreed && (await allAgree(t, children, minors))) {
    const inUse = (): boolean => children.some((child) => hasHandles(t, child));
    if (!inUse() && (await (rootAgrees?.() ?? true)) && !inUse()) return true;
    await cancelAll(t, children, nt.IRP_MN_CANCEL_REMOVE_DEVICE);
  }
  for (const { pdo } of told) await notifyTarget(t, pdo, PnpEvent.REMOVE_CANCELLED);
  return false;
}

/** The nodes stay in the tree, as their PDOs must, until their bus stops reporting them or goes. */
export async function removeNodes(t: WdmThread, nodes: DeviceNode[]): Promise<void> {
  const going = nodes.filter(({ state }) => state !== NodeState.REMOVED);
  const announced = started(going);
  for (const node of going) node.state = NodeState.REMOVED;
  for (const node of going) {
    manager(t).childHasGone = 1;
    if (announced.includes(node)) await notifyTarget(t, node.pdo, PnpEvent.REMOVE_COMPLETE);
    await send(t, node, nt.IRP_MN_REMOVE_DEVICE);
    dropChildren(t, node);
  }
}

/** For a bus that has been removed. Its driver has deleted its children. */
export function dropChildren(t: WdmThread, bus: DeviceNode): void {
  for (const child of childNodes(t, bus)) dropNode(t, child);
}

export async function surpriseRemoveNodes(t: WdmThread, nodes: DeviceNode[]): Promise<void> {
  for (const node of nodes) {
    if (node.state !== NodeState.STARTED && node.state !== NodeState.STOPPED) continue;
    manager(t).childHasGone = 1;
    node.state = NodeState.SURPRISE_REMOVED;
    await send(t, node, nt.IRP_MN_SURPRISE_REMOVAL);
    await notifyTarget(t, node.pdo, PnpEvent.REMOVE_COMPLETE);
  }
}

export function surpriseRemoveSubtree(t: WdmThread, child: DeviceNode): Promise<void> {
  return surpriseRemoveNodes(t, subtree(t, child));
}

/** Whether a child that has failed or gone waits only for `finishRemoval`. */
export function awaitsRemoval(t: WdmThread, child: DeviceNode): boolean {
  const gone = child.missing !== 0 || child.state === NodeState.SURPRISE_REMOVED;
  return gone && !subtree(t, child).some((node) => hasHandles(t, node));
}

export async function finishRemoval(t: WdmThread, child: DeviceNode): Promise<void> {
  // One that was removed while it was present gets the IRP again, and can now be deleted.
  if (child.state === NodeState.REMOVED) await send(t, child, nt.IRP_MN_REMOVE_DEVICE);
  else await removeNodes(t, subtree(t, child));
  if (child.missing) dropNode(t, child);
}

/** The child, with the children that its driver says must go when it does. */
async function goingWith(t: WdmThread, child: DeviceNode): Promise<DeviceNode[]> {
  const tops: DeviceNode[] = [];
  for (const type of [nt.RemovalRelations, nt.EjectionRelations]) {
    for (const pdo of (await queryRelations(t, child.pdo, type)) ?? []) {
      const node = nodeOf(t, pdo);
      if (node?.parent) tops.push(node);
      dereferenceDevice(t, pdo);
    }
  }
  const all = [...tops, child].flatMap((top) => subtree(t, top));
  return all.filter((node, at) => all.findIndex(({ pdo }) => pdo === node.pdo) === at);
}

export async function eject(t: WdmThread, child: DeviceNode): Promise<void> {
  child.ejectRequested = 0;
  if (child.missing || child.state === NodeState.SURPRISE_REMOVED) return;
  const nodes = await goingWith(t, child);
  if (!(await queryRemove(t, nodes))) return;
  const bus = parentNode(t, child);
  await removeNodes(t, nodes);
  await send(t, child, nt.IRP_MN_EJECT);
  bus.relationsInvalid = 1;
}
