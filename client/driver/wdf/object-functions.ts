// The functions that take an object of any type.
import * as nt from "../../../gen/wdm/layouts.js";
import { DriverError } from "../runtime/index.js";
import { optionalOutput64 } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { allocationFails } from "../wdm/enter.js";
import { atAnyIrql, type Family, upToDispatch } from "../wdm/family.js";
import { addContext, CONTEXT_MEMORY, findContext, readAttributes } from "./attributes.js";
import { acquireCallbackLock, releaseCallbackLock } from "./callback-locks.js";
import { OBJECT, ObjectType, typeNames, typeOf, type WdfObject } from "./handles.js";
import {
  behaviourOf,
  createObject,
  deleteObject,
  dereference,
  ObjectState,
  reference,
} from "./objects.js";
import { calledFunction, required, Violation, violate } from "./violations.js";

const GENERAL = new ObjectType("general WDFOBJECT");
/** One of these that leaks keeps other objects alive, so it is the one to blame. */
const HOLDERS = ["WDFCOLLECTION", "WDFDMATRANSACTION"];

async function allocateContext(
  t: WdmThread,
  object: WdfObject,
  from: number,
  result: number,
): Promise<number> {
  const given = readAttributes(t, required(t, from, "the attributes"), {
    parentObject: "forbidden",
  });
  if (typeof given === "number") return given;
  if (!given.typeInfo) return nt.STATUS_OBJECT_NAME_INVALID;
  const fails = await allocationFails(t, "an object context");
  if (OBJECT.of(t, object.address).state !== ObjectState.LIVE) return nt.STATUS_DELETE_PENDING;
  const existed = findContext(t, object, given.typeInfo) !== 0;
  if (!existed && (fails || !addContext(t, object, given))) return nt.STATUS_INSUFFICIENT_RESOURCES;
  optionalOutput64(t, result, findContext(t, object, given.typeInfo));
  return existed ? nt.STATUS_OBJECT_NAME_EXISTS : nt.STATUS_SUCCESS;
}

async function dropReference(t: WdmThread, object: WdfObject): Promise<void> {
  if (object.driverReferences === 0) {
    violate(
      t,
      "wdf-object-over-dereferenced",
      `The driver holds no reference to this ${typeOf(t, object.address)?.name}.`,
      { parameter: Violation.OBJECT, about: [object.address] },
    );
  }
  t.remember(object.address, "dereferenced");
  object.driverReferences--;
  await dereference(t, object);
}

async function deleteForDriver(t: WdmThread, handle: number): Promise<void> {
  const object = await OBJECT.enter(t, handle, "delete the object");
  if (object.undeletable || behaviourOf(t, object).undeletable) {
    const message = `This ${typeOf(t, handle)?.name} is the framework's to delete, not the driver's.`;
    violate(t, "wdf-object-not-deletable", message, { about: [handle] });
  }
  await deleteObject(t, object);
}

function lockOf(t: WdmThread, object: WdfObject): number {
  if (object.callbackLock) return object.callbackLock;
  const name = typeOf(t, object.address)?.name;
  return violate(t, "wdf-wrong-handle", `${calledFunction(t)} was given a ${name} with no lock.`, {
    parameter: Violation.BAD_LOCK_USE,
  });
}

export const WDF_OBJECTS: Family = {
  title: "KMDF objects",
  functions: {
    WdfObjectCreate: upToDispatch((t, attributes: number, result: number) =>
      createObject(t, GENERAL, {
        attributes,
        result: required(t, result, "Object"),
        executionLevel: true,
      }),
    ),
    WdfObjectDelete: upToDispatch(deleteForDriver),
    WdfObjectAllocateContext: upToDispatch(OBJECT.method(allocateContext)),
    WdfObjectGetTypedContextWorker: atAnyIrql(OBJECT.method(findContext)),
    WdfObjectContextGetObject: atAnyIrql((t, context: number) => {
      t.check(required(t, context, "ContextPointer"), 1);
      const block = t.blockAt(context);
      if (block?.kind === CONTEXT_MEMORY && block.address === context) return t.attached(context);
      return t.fail("invalid-parameter", "The pointer is not the start of an object's context.");
    }),
    WdfObjectReferenceActual: upToDispatch(
      OBJECT.method((t, object) => {
        t.remember(object.address, "referenced");
        object.driverReferences++;
        reference(object);
      }),
    ),
    WdfObjectDereferenceActual: upToDispatch(OBJECT.method(dropReference)),
    WdfObjectAcquireLock: upToDispatch(
      OBJECT.method((t, object) => acquireCallbackLock(t, lockOf(t, object))),
    ),
    WdfObjectReleaseLock: upToDispatch(
      OBJECT.method((t, object) => releaseCallbackLock(t, lockOf(t, object))),
    ),
  },
  rules: {
    "wdf-null-argument": "A Wdf function is given NULL for what it needs.",
    "wdf-call-refused": "KMDF ignores or fails a call for its arguments, and its verifier breaks.",
    "wdf-wrong-handle": "A handle is of another type than the function needs, or is none at all.",
    "wdf-deleted-handle": "A handle is used after its object was deleted and destroyed.",
    "wdf-object-not-deletable": "The driver deletes an object that the framework owns.",
    "wdf-object-over-dereferenced": "The driver drops a reference that it does not hold.",
    "wdf-reference-leak": "The driver unloads while it holds a reference to an object.",
  },
  unload(t) {
    for (const name of new Set([...HOLDERS, ...typeNames()])) {
      try {
        t.checkLeaks(name);
      } catch (error) {
        if (!(error instanceof DriverError)) throw error;
        const message = `The driver has unloaded, and a ${name} still has a reference. Each WdfObjectReference needs a WdfObjectDereference.`;
        throw new DriverError("wdf-reference-leak", message, error.frames);
      }
    }
  },
};
