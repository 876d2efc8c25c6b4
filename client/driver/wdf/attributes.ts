// WDF_OBJECT_ATTRIBUTES, and the contexts and callbacks that they give an object.

import * as wdf from "../../../gen/wdf/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { get } from "../wdm/fields.js";
import { defineRecord, listFrom, type View } from "../wdm/views.js";
import type { WdfObject } from "./handles.js";
import { checkStructure, outOfRange, refuse } from "./refusals.js";

const { WDF_OBJECT_ATTRIBUTES: ATTRIBUTES, WDF_OBJECT_CONTEXT_TYPE_INFO: TYPE_INFO } = wdf;

export interface Attributes {
  readonly cleanup: number;
  readonly destroy: number;
  readonly level: number;
  readonly scope: number;
  readonly parent: number;
  readonly typeInfo: number;
  readonly size: number;
}

/** What a type of object lets its attributes say. */
export interface Allowed {
  /** The default is that ParentObject may be given. */
  readonly parentObject?: "forbidden" | "required";
  readonly executionLevel?: boolean;
  readonly synchronizationScope?: boolean;
}

export const NO_ATTRIBUTES: Attributes = {
  cleanup: 0,
  destroy: 0,
  level: wdf.WdfExecutionLevelInheritFromParent,
  scope: wdf.WdfSynchronizationScopeInheritFromParent,
  parent: 0,
  typeInfo: 0,
  size: 0,
};

function noParent(t: WdmThread): number {
  return refuse(t, wdf.STATUS_WDF_PARENT_NOT_SPECIFIED, "it needs attributes with a ParentObject");
}

/** Gives a failure status if they are not valid. The pointer may be NULL. */
export function readAttributes(t: WdmThread, from: number, allowed: Allowed): Attributes | number {
  const needsParent = allowed.parentObject === "required";
  if (from === 0) return needsParent ? noParent(t) : NO_ATTRIBUTES;
  const wrongSize = checkStructure(t, from, ATTRIBUTES);
  if (wrongSize) return wrongSize;
  const typeInfo = get(t, from, ATTRIBUTES.ContextTypeInfo);
  const declared = typeInfo && get(t, typeInfo, TYPE_INFO.ContextSize);
  const override = get(t, from, ATTRIBUTES.ContextSizeOverride);
  const level = get(t, from, ATTRIBUTES.ExecutionLevel);
  const scope = get(t, from, ATTRIBUTES.SynchronizationScope);
  const parent = get(t, from, ATTRIBUTES.ParentObject);
  const invalid = (why: string): number => refuse(t, wdf.STATUS_WDF_OBJECT_ATTRIBUTES_INVALID, why);
  if (declared && !get(t, typeInfo, TYPE_INFO.ContextName))
    return invalid("the context has no name");
  if (override && (!typeInfo || override < declared))
    return invalid("ContextSizeOverride needs a context type, and must be at least its size");
  if (parent && allowed.parentObject === "forbidden")
    return refuse(t, wdf.STATUS_WDF_PARENT_ASSIGNMENT_NOT_ALLOWED, "it takes no ParentObject");
  if (!parent && needsParent) return noParent(t);
  const wrong = outOfRange(t, from, ATTRIBUTES, {
    ExecutionLevel: [wdf.WdfExecutionLevelInheritFromParent, wdf.WdfExecutionLevelDispatch],
    SynchronizationScope: [
      wdf.WdfSynchronizationScopeInheritFromParent,
      wdf.WdfSynchronizationScopeNone,
    ],
  });
  if (wrong) return invalid(wrong);
  const scoped = scope !== NO_ATTRIBUTES.scope && scope !== wdf.WdfSynchronizationScopeNone;
  if (scoped && !allowed.synchronizationScope)
    return refuse(
      t,
      wdf.STATUS_WDF_SYNCHRONIZATION_SCOPE_INVALID,
      "it takes no SynchronizationScope",
    );
  if (level !== NO_ATTRIBUTES.level && !allowed.executionLevel)
    return refuse(t, wdf.STATUS_WDF_EXECUTION_LEVEL_INVALID, "it takes no ExecutionLevel");
  const cleanup = get(t, from, ATTRIBUTES.EvtCleanupCallback);
  const destroy = get(t, from, ATTRIBUTES.EvtDestroyCallback);
  return { cleanup, destroy, level, scope, parent, typeInfo, size: override || declared };
}

/** The driver's part is an allocation of its own, so that overruns and late uses are found. */
const CONTEXT = defineRecord("next", "typeInfo", "memory", "cleanup", "destroy");
export const CONTEXT_MEMORY = "object context";

export function contextsOf(t: WdmThread, object: WdfObject): ReturnType<typeof CONTEXT.at>[] {
  return listFrom(t, CONTEXT, object.contexts);
}

/** Each source file may have a copy of a type's description, and all point to one of them. */
function uniqueType(t: WdmThread, typeInfo: number): number {
  return typeInfo && (get(t, typeInfo, TYPE_INFO.UniqueType) || typeInfo);
}

/** 0 if the object has none of that type. */
export function findContext(t: WdmThread, object: WdfObject, typeInfo: number): number {
  const wanted = uniqueType(t, typeInfo);
  return contextsOf(t, object).find((context) => context.typeInfo === wanted)?.memory ?? 0;
}

/** False if there is no memory for it. */
export function addContext(t: WdmThread, object: WdfObject, attributes: Attributes): boolean {
  const { typeInfo, size, cleanup, destroy } = attributes;
  if (!typeInfo && !cleanup && !destroy) return true;
  const memory = typeInfo && t.allocate(size, { kind: CONTEXT_MEMORY, zero: true });
  if (typeInfo && !memory) return false;
  if (memory && size) t.attach(memory, object.address);
  const context = CONTEXT.allocate(t);
  Object.assign(context, { typeInfo: uniqueType(t, typeInfo), memory, cleanup, destroy });
  const last: View<"next"> | undefined = contextsOf(t, object).at(-1);
  if (last) last.next = context.address;
  else object.contexts = context.address;
  return true;
}
