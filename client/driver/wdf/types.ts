// The types of object that several files work on.
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { type Field, get } from "../wdm/fields.js";
import { currentLocation } from "../wdm/io/irp.js";
import { type ObjectOf, ObjectType } from "./handles.js";
import { childrenOfType } from "./objects.js";
import { calledFunction, violate } from "./violations.js";

/** `scope` is what its devices inherit. */
export const DRIVER = new ObjectType("WDFDRIVER", ["scope", "path", "deviceAdd", "unload"]);
DRIVER.behaves({ undeletable: true, passive: true });

export const DEVICE = new ObjectType("WDFDEVICE", [
  /** Its DEVICE_OBJECT, which holds its alignment requirement. */
  "deviceObject",
  /** The bus driver's DEVICE_OBJECT, and the one that it is attached to. 0 for a control device. */
  "physicalDevice",
  "lowerDevice",
  /** What the driver put in its WDFDEVICE_INIT. See device-init.ts. */
  "settings",
  /** It is from WdfDeviceMiniportCreate, so its device objects are not the framework's. */
  "miniport",
  "scope",
  /** WDFCMRESLIST handles. */
  "rawResources",
  "translatedResources",
  /** Whether interrupts may be created now, which is before the hardware has been prepared. */
  "preparing",
  /** The WDF_POWER_DEVICE_STATE that it is in, or the one that it is entering or has just left. */
  "powerState",
  /** A PnP or power change is under way, and the next must wait. */
  "changing",
  /** The steps of a start that have been taken and not undone. See power.ts. */
  "steps",
  "hasHardware",
  "queuesOn",
  /** EvtDeviceSelfManagedIoInit has had its turn. */
  "selfManaged",
  /** It has been stopped for good, by a failure or a removal. */
  "tornDown",
  /** IRP_MN_START_DEVICE has come, so its queues' routes are fixed. */
  "started",
  /** It tells the PnP manager that it has failed. */
  "failed",
  /** A DevicePower. */
  "power",
  "idleReferences",
  /** What WdfDeviceSetPowerCapabilities has said. PowerDeviceMaximum leaves it to the bus driver. */
  "deepestWake",
  "wakeEnabled",
  "armed",
  "powerAction",
  /** How many more times the driver has forbidden a stop or removal than allowed it. */
  "stopVetoes",
  "defaultQueue",
  /** By major function, the queue that WdfDeviceConfigureRequestDispatching has named. */
  "routes",
  /** For dma/: the transaction that has the one channel of a version 2 packet profile. */
  "packetTransaction",
]);
export type Device = ObjectOf<typeof DEVICE>;

/** How WdfDeviceStopIdle finds a device. */
export enum DevicePower {
  STOPPED,
  /** It is asleep, or on its way up. */
  AWAY,
  IN_D0,
}

/** `list` is the CM_RESOURCE_LIST while the device has its hardware, and otherwise 0. */
export const RESOURCE_LIST = new ObjectType("WDFCMRESLIST", ["list", "writable"]).behaves({
  undeletable: true,
});

export const FILE = new ObjectType("WDFFILEOBJECT", ["fileObject"]).behaves({ undeletable: true });

/** 0 if the driver has asked for no file objects. */
export function fileOf(t: WdmThread, device: number, fileObject: number): number {
  const files = childrenOfType(t, DEVICE.at(t, device), FILE);
  return files.find((file) => file.fileObject === fileObject)?.address ?? 0;
}

export const REQUEST_FIELDS = [
  /** 0 once it has been completed. */
  "irp",
  /** Its buffers are in use by so many transactions and references, and it must not be completed. */
  "bufferReferences",
  /** Its completion has begun. */
  "completed",
  "queue",
  /** The next in that queue's list. */
  "next",
  "place",
  "cancelState",
  "cancelCallback",
  "cancelled",
  "stopState",
  /** The driver has had it. */
  "presented",
  /** EvtIoInCallerContext has been given it, and has not enqueued it. */
  "inCallerContext",
  "inputMemory",
  "outputMemory",
  /** The one MDL that KMDF makes for its system buffer, whichever direction asks first. */
  "mdl",
  /** An IrpSource. */
  "irpSource",
  /** The WDFIOTARGET that has it, or 0. */
  "sentTo",
  /** Its record in targets/records.ts, or 0. */
  "sending",
  /** The queue for which it was meant when EvtIoInCallerContext was given it, or 0. */
  "meantFor",
  /** The reserve of special/reserve.ts that it belongs to, or 0. */
  "reserve",
] as const;
export const REQUEST = new ObjectType("WDFREQUEST", REQUEST_FIELDS);

/** Whose IRP a request has. Any but the first is a request that the driver has created. */
export enum IrpSource {
  CALLER,
  /** The framework has allocated it, or at least frees it. */
  FRAMEWORK,
  DRIVER,
}

export type Request = ObjectOf<typeof REQUEST>;

/** Fails if the request has been completed. */
export function irpOf(t: WdmThread, request: Request): number {
  if (request.irp) return request.irp;
  if (request.irpSource !== IrpSource.CALLER) {
    const message = `${calledFunction(t)} was given a WDFREQUEST that has no IRP. Create it for a target, or format it first.`;
    violate(t, "request-not-formatted", message, { about: [request.address] });
  }
  return violate(
    t,
    "request-used-after-completion",
    `${calledFunction(t)} was given a WDFREQUEST that has been completed. A reference keeps only its context.`,
    { about: [request.address] },
  );
}

/** A field of the request's stack location. */
export function parameterOf(t: WdmThread, request: Request, field: Field): number {
  return get(t, currentLocation(t, irpOf(t, request)), field);
}

export function majorOf(t: WdmThread, request: Request): number {
  return parameterOf(t, request, nt.IO_STACK_LOCATION.MajorFunction);
}
