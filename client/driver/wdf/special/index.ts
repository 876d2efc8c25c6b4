// The parts of KMDF that few drivers use.
//
//   irp-dispatch.ts   a driver that chooses the queue for each IRP
//   reserve.ts        requests that a queue keeps for when memory is short
//   miniports.ts      a WDFDEVICE for a device object that is not the framework's
//   power.ts          the state machines' callbacks, wake signals and the power management framework

import * as nt from "../../../../gen/wdm/layouts.js";
import { atAnyIrql, atPassive, type Family, upToDispatch } from "../../wdm/family.js";
import { bugCheck } from "../../wdm/library/debugging.js";
import { callKernel } from "../../wdm/records.js";
import { OBJECT, ObjectType } from "../handles.js";
import { DEVICE, DRIVER, FILE, irpOf, REQUEST } from "../types.js";
import { IRP_DISPATCH_FUNCTIONS } from "./irp-dispatch.js";
import { MINIPORT_FUNCTIONS } from "./miniports.js";
import { POWER_FUNCTIONS } from "./power.js";
import { RESERVE_FUNCTIONS } from "./reserve.js";

const [WDF_VIOLATION, WDF_API_UNAVAILABLE] = [0x10d, 0x10];

/** No device has a companion in user mode, so every handle of this type is a wrong one. */
const COMPANION = new ObjectType("WDFCOMPANIONTARGET");

export const WDF_SPECIAL: Family = {
  title: "KMDF's less common functions",
  functions: {
    ...IRP_DISPATCH_FUNCTIONS,
    ...RESERVE_FUNCTIONS,
    ...MINIPORT_FUNCTIONS,
    ...POWER_FUNCTIONS,
    WdfRequestGetRequestorProcessId: upToDispatch(
      REQUEST.method((t, request) => callKernel(t, "IoGetRequestorProcessId", irpOf(t, request))),
    ),
    // A file has an initiator only if a system service has opened it for an application.
    WdfFileObjectGetInitiatorProcessId: upToDispatch(FILE.method(() => 0)),
    WdfDeviceRetrieveCompanionTarget: upToDispatch(
      DEVICE.method((_, { physicalDevice }) =>
        physicalDevice ? nt.STATUS_NOT_FOUND : nt.STATUS_INVALID_DEVICE_REQUEST,
      ),
    ),
    WdfCompanionTargetSendTaskSynchronously: atPassive(COMPANION.method(() => 0)),
    WdfCompanionTargetWdmGetCompanionProcess: upToDispatch(COMPANION.method(() => 0)),
    WdfDriverErrorReportApiMissing: upToDispatch(
      DRIVER.method((t, _, extension: number, index: number) =>
        bugCheck(t, WDF_VIOLATION, WDF_API_UNAVAILABLE, 0, extension, index),
      ),
    ),
    // KMDF's own give these answers to everyone.
    WdfObjectQuery: upToDispatch(OBJECT.method(() => nt.STATUS_NOT_FOUND)),
    WdfDriverRegisterTraceInfo: atPassive(() => nt.STATUS_NOT_SUPPORTED),
    // It describes KMDF's structures to a debugger, and they are not here.
    WdfGetTriageInfo: atAnyIrql(() => 0),
  },
};
