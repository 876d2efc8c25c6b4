// The PnP manager's tree. Its root is the hardware's physical device object, whose life io/pnp.ts
// leads. Below that is a node for each child that the driver has reported.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { defineShared } from "../context.js";
import { get, set } from "../fields.js";
import { dereferenceDevice, extensionOf, requireDevice } from "../io/devices.js";
import { wakeManager } from "../io/pnp-lock.js";
import { freePrivate } from "../records.js";
import { defineRecord, listFrom } from "../views.js";

export enum NodeState {
  /** It has not been started. The root of a legacy driver stays so. */
  ENUMERATED,
  STARTED,
  STOPPED,
  /** IRP_MN_REMOVE_DEVICE follows when its last handle has been closed. */
  SURPRISE_REMOVED,
  REMOVED,
}

const NODE = defineRecord(
  "next",
  "parent",
  "children",
  /** The node holds a reference to it. */
  "pdo",
  "state",
  /** Its bus no longer reports it. */
  "missing",
  /** It works without a function driver, so its bus driver owns its power policy. */
  "raw",
  /** The CM_RESOURCE_LIST that it is started with, or 0. */
  "resources",
  /** Its driver has shown that it can have children. */
  "isBus",
  // What its driver has asked the manager to do.
  "relationsInvalid",
  "stateInvalid",
  "ejectRequested",
);
export type DeviceNode = ReturnType<typeof NODE.at>;
const rootAddress = defineShared(NODE.bytes);

/** Parameter 1 of bug check 0xCA, PNP_DETECTED_FATAL_ERROR. */
export enum PnpError {
  DUPLICATE_PDO = 1,
  INVALID_PDO,
  INVALID_ID,
  DELETED_PDO_REPORTED,
  PDO_FREED_IN_TREE,
  NULL_RELATION = 8,
}

export const PNP_FATAL = "pnp-detected-fatal-error";

export function failPnp(t: WdmThread, error: PnpError, message: string): never {
  return t.fail(PNP_FATAL, `${message} That is bug check 0xCA, with parameter 1 = 0x${error}.`);
}

export function createNode(t: WdmThread, pdo: number, parent?: DeviceNode): DeviceNode {
  const node = Object.assign(parent ? NODE.allocate(t) : rootNode(t), {
    pdo,
    parent: parent?.address ?? 0,
  });
  set(t, extensionOf(t, pdo), nt.DEVOBJ_EXTENSION.DeviceNode, node.address);
  const flags = get(t, pdo, nt.DEVICE_OBJECT.Flags);
  set(t, pdo, nt.DEVICE_OBJECT.Flags, flags | nt.DO_BUS_ENUMERATED_DEVICE);
  if (!parent) return node;
  const last = childNodes(t, parent).at(-1);
  if (last) last.next = node.address;
  else parent.children = node.address;
  return node;
}

/** Takes a child out of the tree, with all that is below it. */
export function dropNode(t: WdmThread, node: DeviceNode): void {
  for (const child of childNodes(t, node)) dropNode(t, child);
  const parent = parentNode(t, node);
  const before = childNodes(t, parent).find(({ next }) => next === node.address);
  if (before) before.next = node.next;
  else parent.children = node.next;
  set(t, extensionOf(t, node.pdo), nt.DEVOBJ_EXTENSION.DeviceNode, 0);
  dereferenceDevice(t, node.pdo);
  if (node.resources) freePrivate(t, node.resources);
  freePrivate(t, node.address);
}

/** Undefined unless that device object is a PDO that the manager knows. */
export function nodeOf(t: WdmThread, device: number): DeviceNode | undefined {
  const address = get(t, extensionOf(t, device), nt.DEVOBJ_EXTENSION.DeviceNode);
  return address ? NODE.at(t, address) : undefined;
}

/** For a device object that the driver has given. */
export function requireNode(t: WdmThread, device: number): DeviceNode {
  requireDevice(t, device);
  return (
    nodeOf(t, device) ??
    failPnp(
      t,
      PnpError.INVALID_PDO,
      `${t.context.inside} needs a physical device object that has been reported to the PnP manager.`,
    )
  );
}

export function rootNode(t: WdmThread): DeviceNode {
  return NODE.at(t, rootAddress(t));
}

export function parentNode(t: WdmThread, child: DeviceNode): DeviceNode {
  return NODE.at(t, child.parent);
}

export function childNodes(t: WdmThread, node: DeviceNode): DeviceNode[] {
  return listFrom(t, NODE, node.children);
}

/** Each comes before its parent, which is the order of stopping, sleeping and removal. */
export function nodesBelow(t: WdmThread, node: DeviceNode): DeviceNode[] {
  return childNodes(t, node).flatMap((child) => subtree(t, child));
}

export function subtree(t: WdmThread, node: DeviceNode): DeviceNode[] {
  return [...nodesBelow(t, node), node];
}

export function isRunning({ state }: DeviceNode): boolean {
  return state === NodeState.STARTED;
}

type Request = "relationsInvalid" | "stateInvalid" | "ejectRequested";

export function askManager(t: WdmThread, node: DeviceNode, request: Request): Promise<void> {
  node[request] = 1;
  return wakeManager(t);
}

export function hasHandles(t: WdmThread, { pdo }: DeviceNode): boolean {
  return get(t, pdo, nt.DEVICE_OBJECT.ReferenceCount) > 0;
}

/** A child can be opened from the end of its start until its removal begins. */
export function refusesOpens(t: WdmThread, device: number): boolean {
  const node = nodeOf(t, device);
  return !!node?.parent && node.state !== NodeState.STARTED && node.state !== NodeState.STOPPED;
}
