// The life of an object. Deleting it cleans up its subtree, children first, and then drops the
// reference that each was created with. An object is destroyed when its last reference has gone.

import { WdfExecutionLevelPassive } from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { Awaitable } from "../runtime/index.js";
import { optionalOutput64 } from "../wdm/arguments.js";
import { defineShared, type WdmThread } from "../wdm/context.js";
import { allocationFails } from "../wdm/enter.js";
import { succeeded } from "../wdm/fields.js";
import { freePrivate } from "../wdm/records.js";
import { defer, waitUntil, wakeWaiters } from "../wdm/sync/conditions.js";
import { defineRecord } from "../wdm/views.js";
import {
  type Allowed,
  type Attributes,
  addContext,
  CONTEXT_MEMORY,
  contextsOf,
  NO_ATTRIBUTES,
  readAttributes,
} from "./attributes.js";
import { type Behaviour, OBJECT, type ObjectType, typeOf, type WdfObject } from "./handles.js";
import { callEvent, calledFunction } from "./violations.js";

export enum ObjectState {
  LIVE,
  /** It or an ancestor has been deleted, and its cleanup has yet to end. */
  DELETING,
  CLEANED_UP,
  DESTROYING,
}

const FRAMEWORK = defineRecord("driver", "workItems", "waiters");
const frameworkAddress = defineShared(FRAMEWORK.bytes);

/** `driver` is the WDFDRIVER, or 0 before WdfDriverCreate. */
export function framework(t: WdmThread): ReturnType<typeof FRAMEWORK.at> {
  return FRAMEWORK.at(t, frameworkAddress(t));
}

interface Creation extends Allowed {
  /** The driver's PWDF_OBJECT_ATTRIBUTES, which may be NULL. */
  readonly attributes: number;
  /** The parent, unless the attributes name one. The default is the driver. */
  readonly parent?: number;
  /** Where the handle goes, if anywhere. It is NULL after a failure. */
  readonly result: number;
}

/**
 * A WdfXxxCreate. Gives its status. `initialize` gets the zeroed object, with its `parent` and
 * `device`. If that gives a failure, the object is freed and none of its callbacks or hooks runs.
 */
export async function createObject<Field extends string>(
  t: WdmThread,
  type: ObjectType<Field>,
  creation: Creation,
  // biome-ignore lint/suspicious/noConfusingVoidType: most cannot fail.
  initialize?: (object: WdfObject<Field>, attributes: Attributes) => Awaitable<number | void>,
): Promise<number> {
  optionalOutput64(t, creation.result, 0);
  const attributes = readAttributes(t, creation.attributes, creation);
  if (typeof attributes === "number") return attributes;
  if (!framework(t).driver && type.name !== "WDFDRIVER")
    t.fail("wdf-driver-not-created", `${calledFunction(t)} comes before WdfDriverCreate.`);
  if (await allocationFails(t, `a ${type.name}`)) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const parent = attributes.parent || (creation.parent ?? framework(t).driver);
  const isGoing = (): boolean => parent !== 0 && OBJECT.of(t, parent).state !== ObjectState.LIVE;
  if (isGoing()) return nt.STATUS_DELETE_PENDING;
  const object = allocateObject(t, type, parent, attributes);
  const status = object && ((await initialize?.(object, attributes)) ?? nt.STATUS_SUCCESS);
  if (!object || !succeeded(status ?? 0)) {
    if (object) freeObject(t, object);
    return status ?? nt.STATUS_INSUFFICIENT_RESOURCES;
  }
  if (isGoing()) {
    forgetCallbacks(t, object);
    await deleteObject(t, object);
    return nt.STATUS_DELETE_PENDING;
  }
  link(t, object);
  optionalOutput64(t, creation.result, object.address);
  return nt.STATUS_SUCCESS;
}

/** For an object that the driver has never seen. */
export function forgetCallbacks(t: WdmThread, object: WdfObject): void {
  for (const context of contextsOf(t, object)) Object.assign(context, { cleanup: 0, destroy: 0 });
}

/** An object that the framework makes for itself. With a parent of 0 it is in no tree. */
export function newObject<Field extends string>(
  t: WdmThread,
  type: ObjectType<Field>,
  parent: number,
  attributes: Attributes = NO_ATTRIBUTES,
): WdfObject<Field> {
  const object =
    allocateObject(t, type, parent, attributes) ??
    t.fail("invalid-parameter", `A context of ${attributes.size} bytes is too large.`);
  link(t, object);
  return object;
}

/** What an object that this thread creates has for its `creator`. The loader's come first. */
export function creatorOf(t: WdmThread): number {
  return t.task === t.context.driver.loader ? -1 : t.task >>> 0;
}

function allocateObject<Field extends string>(
  t: WdmThread,
  type: ObjectType<Field>,
  parent: number,
  attributes: Attributes,
): WdfObject<Field> | undefined {
  const object = type.layout.allocate(t, type.name);
  t.remember(object.address, "created");
  Object.assign(object, {
    parent,
    creator: creatorOf(t),
    references: 1,
    passive: Number(attributes.level === WdfExecutionLevelPassive),
    device: parent && OBJECT.at(t, parent).device,
  });
  if (addContext(t, object, attributes)) return object;
  t.free(object.address, type.name);
  return undefined;
}

export function childrenOf(t: WdmThread, object: WdfObject): WdfObject[] {
  const children: WdfObject[] = [];
  for (let at = object.firstChild; at !== 0; at = OBJECT.at(t, at).nextSibling)
    children.push(OBJECT.at(t, at));
  return children;
}

/** Parents come before their children. */
export function descendantsOf(t: WdmThread, object: WdfObject): WdfObject[] {
  return childrenOf(t, object).flatMap((child) => [child, ...descendantsOf(t, child)]);
}

/** The same, but it may leave out buffers, of which a driver can have many thousands. */
export function activeDescendantsOf(t: WdmThread, object: WdfObject): WdfObject[] {
  const children = object.hasActiveDescendant ? childrenOf(t, object) : [];
  return children.flatMap((child) => [child, ...activeDescendantsOf(t, child)]);
}

export function childrenOfType<Field extends string>(
  t: WdmThread,
  object: WdfObject,
  type: ObjectType<Field>,
  find = childrenOf,
): WdfObject<Field>[] {
  const found = find(t, object).filter(({ address }) => typeOf(t, address)?.name === type.name);
  return found.map(({ address }) => type.at(t, address));
}

const BUFFERS: readonly unknown[] = ["WDFCOMMONBUFFER", "WDFMEMORY"];

/** Each thread's children are in the order of creation, and the order of threads leaves no trace. */
function link(t: WdmThread, object: WdfObject): void {
  if (object.parent === 0) return;
  const parent = OBJECT.at(t, object.parent);
  if (!BUFFERS.includes(typeOf(t, object.address)?.name)) {
    for (
      let at = object.parent;
      at && !OBJECT.at(t, at).hasActiveDescendant;
      at = OBJECT.at(t, at).parent
    )
      OBJECT.at(t, at).hasActiveDescendant = 1;
  }
  let before = parent.lastChild;
  while (before !== 0 && OBJECT.at(t, before).creator > object.creator)
    before = OBJECT.at(t, before).previousSibling;
  const after = before ? OBJECT.at(t, before).nextSibling : parent.firstChild;
  join(t, parent, before, object.address);
  join(t, parent, object.address, after);
}

function unlink(t: WdmThread, object: WdfObject): void {
  if (object.parent === 0) return;
  const parent = OBJECT.at(t, object.parent);
  const { previousSibling, nextSibling } = object;
  const first = previousSibling ? OBJECT.at(t, previousSibling).nextSibling : parent.firstChild;
  if (first === object.address) join(t, parent, previousSibling, nextSibling);
  object.previousSibling = object.nextSibling = 0;
}

/** Makes two children neighbours. 0 stands for an end of the list. */
function join(t: WdmThread, parent: WdfObject, before: number, after: number): void {
  if (before) OBJECT.at(t, before).nextSibling = after;
  else parent.firstChild = after;
  if (after) OBJECT.at(t, after).previousSibling = before;
  else parent.lastChild = before;
}

export function behaviourOf(t: WdmThread, object: WdfObject): Behaviour<never> {
  return typeOf(t, object.address)?.behaviour ?? {};
}

/** For its cleanup. */
export function needsPassiveLevel(t: WdmThread, object: WdfObject): boolean {
  return object.passive !== 0 || behaviourOf(t, object).passive === true;
}

/** WdfObjectDelete, less its checks. It does nothing to an object that is being deleted. */
export async function deleteObject(t: WdmThread, object: WdfObject): Promise<void> {
  if (object.state !== ObjectState.LIVE) return;
  unlink(t, object);
  const tree = [object, ...descendantsOf(t, object)];
  for (const each of tree) {
    each.state = ObjectState.DELETING;
    t.remember(each.address, "deleted");
  }
  const passive = tree.some((each) => needsPassiveLevel(t, each));
  await atPassiveIf(t, passive, object.address, async (t, object) => {
    await cleanUp(t, object);
    await releaseTree(t, object);
  });
}

async function atPassiveIf(
  t: WdmThread,
  passive: boolean,
  handle: number,
  work: (t: WdmThread, object: WdfObject) => Promise<void>,
): Promise<void> {
  if (!passive || t.context.irql === nt.PASSIVE_LEVEL) return work(t, OBJECT.at(t, handle));
  const name = `deletion of a ${typeOf(t, handle)?.name}`;
  await onWorkItem(t, name, (t) => work(t, OBJECT.at(t, handle)));
}

/** Leaves work on an object to another thread. Removing a device and unloading wait for it. */
export function onWorkItem(
  t: WdmThread,
  name: string,
  work: (t: WdmThread) => Promise<void>,
): Promise<void> {
  framework(t).workItems++;
  return defer(t, { passive: true, name }, async (t) => {
    await work(t);
    framework(t).workItems--;
    await wakeWaiters(t, framework(t));
  });
}

export function waitForWorkItems(t: WdmThread): Promise<void> {
  const all = framework(t);
  return waitUntil(t, all, "the framework's work items have ended", () => all.workItems === 0);
}

async function cleanUp(t: WdmThread, object: WdfObject): Promise<void> {
  for (const child of childrenOf(t, object)) await cleanUp(t, child);
  const { dispose, cleansUpFirst } = behaviourOf(t, object);
  if (!cleansUpFirst) await dispose?.(t, object);
  for (const { cleanup } of contextsOf(t, object)) await callEvent(t, cleanup, object.address);
  if (cleansUpFirst) await dispose?.(t, object);
  object.state = ObjectState.CLEANED_UP;
}

async function releaseTree(t: WdmThread, object: WdfObject): Promise<void> {
  const children = childrenOf(t, object);
  object.firstChild = object.lastChild = 0;
  for (const child of children) await releaseTree(t, child);
  await dereference(t, object);
}

/** A reference of the framework's own, which keeps the handle and its contexts valid. */
export function reference(object: WdfObject): void {
  object.references++;
}

export async function dereference(t: WdmThread, object: WdfObject): Promise<void> {
  if (--object.references === 1) return void (await behaviourOf(t, object).idle?.(t, object));
  if (object.references > 0 || object.state === ObjectState.DESTROYING) return;
  object.state = ObjectState.DESTROYING;
  await atPassiveIf(t, object.passive !== 0, object.address, async (t, object) => {
    for (const { destroy } of contextsOf(t, object)) await callEvent(t, destroy, object.address);
    await behaviourOf(t, object).destroy?.(t, object);
    freeObject(t, object);
  });
}

function freeObject(t: WdmThread, object: WdfObject): void {
  for (const { address, memory } of contextsOf(t, object)) {
    if (memory) t.free(memory, CONTEXT_MEMORY);
    freePrivate(t, address);
  }
  t.free(object.address, (typeOf(t, object.address) as ObjectType).name);
}
