// WdfRequestSend, and the functions that format a request for a target or send one and wait.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { optionalOutput64 } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import { atPassive, type Family, upToDispatch, type WdmFunction } from "../../wdm/family.js";
import { get, get64, set, succeeded } from "../../wdm/fields.js";
import { sendIrp } from "../../wdm/io/dispatch.js";
import { moveTo } from "../../wdm/io/irp.js";
import { withScratch } from "../../wdm/records.js";
import { waitUntil } from "../../wdm/sync/conditions.js";
import { requireIrqlAtMost } from "../../wdm/sync/irql.js";
import { endRequest } from "../dispatch.js";
import { deleteObject, dereference, newObject, reference } from "../objects.js";
import { requireOwned, requireUnmarked } from "../request-functions.js";
import { fileOf, IrpSource, irpOf, majorOf, parameterOf, REQUEST, type Request } from "../types.js";
import { Violation, violate } from "../violations.js";
import { type Format, format, partOfDescriptor, partOfMemory, releaseFormat } from "./format.js";
import { RESULT, requireNotSent, sendingOf, TARGET, type Target } from "./records.js";
import { type SendOptions, stopListening, submit } from "./sending.js";

const { IRP } = nt;
const { WDF_REQUEST_SEND_OPTIONS: OPTIONS, WDF_REQUEST_SEND_OPTION_SEND_AND_FORGET: FORGET } = wdf;
const ALL_FLAGS = 0xf;
export const BAD_SEND = "request-send-invalid";

/** A number is a failure. The pointer may be NULL. */
function readOptions(t: WdmThread, from: number): SendOptions | number {
  if (!from) return { flags: 0, timeout: 0n };
  if (get(t, from, OPTIONS.Size) !== OPTIONS.bytes) return nt.STATUS_INFO_LENGTH_MISMATCH;
  const flags = get(t, from, OPTIONS.Flags);
  if (flags & ~ALL_FLAGS || (flags & FORGET && flags !== FORGET))
    return nt.STATUS_INVALID_PARAMETER;
  const timed = flags & wdf.WDF_REQUEST_SEND_OPTION_TIMEOUT;
  return { flags, timeout: timed ? get64(t, from, OPTIONS.Timeout) : 0n };
}

/** A request that the driver may send: its own, or one from a queue that it owns and has not marked. */
function sendable(t: WdmThread, handle: number): Request {
  const request = REQUEST.of(t, handle);
  requireNotSent(t, request, Violation.REQUEST);
  if (request.irpSource !== IrpSource.CALLER) return request;
  requireOwned(t, request);
  requireUnmarked(t, request);
  return request;
}

/** Gives the request's status, and whether the target took it. */
function sendAndWait(
  t: WdmThread,
  request: Request,
  target: Target,
  options: SendOptions,
): Promise<{ sent: boolean; status: number }> {
  return withScratch(t, RESULT.bytes, async (address) => {
    if (!(await submit(t, request, target, options, address)))
      return { sent: false, status: get(t, request.irp, IRP.IoStatus.Status) };
    const result = RESULT.at(t, address);
    await waitUntil(t, result, "the I/O target completes the request", () => result.done !== 0);
    return { sent: true, status: result.status };
  });
}

function refuseSend(t: WdmThread, request: Request, why: string): never {
  return violate(t, BAD_SEND, `WdfRequestSend was given ${why}.`, { about: [request.address] });
}

/** The request ends here, and its IRP goes on without it. */
async function sendAndForget(t: WdmThread, request: Request, target: Target): Promise<boolean> {
  if (request.irpSource !== IrpSource.CALLER) {
    set(t, irpOf(t, request), IRP.IoStatus.Status, nt.STATUS_INVALID_DEVICE_STATE);
    return false;
  }
  const { hasFormat, routine, formatted } = sendingOf(t, request);
  const forgets = "WDF_REQUEST_SEND_OPTION_SEND_AND_FORGET for a request that";
  if (hasFormat) refuseSend(t, request, `${forgets} a target has formatted`);
  if (routine) refuseSend(t, request, `${forgets} has a completion routine`);
  const fileObject = parameterOf(t, request, nt.IO_STACK_LOCATION.FileObject);
  if (majorOf(t, request) === nt.IRP_MJ_CREATE && fileOf(t, request.device, fileObject))
    refuseSend(t, request, `${forgets} creates a WDFFILEOBJECT, which could then never be undone`);
  const { deviceObject } = target;
  if (!deviceObject) refuseSend(t, request, `${forgets} has no open target to go to`);
  await stopListening(t, request);
  await endRequest(t, sendable(t, request.address), async (irp) => {
    if (!formatted) moveTo(t, irp, get(t, irp, IRP.CurrentLocation) + 1);
    await sendIrp(t, deviceObject, irp);
  });
  return true;
}

async function send(t: WdmThread, handle: number, to: number, from: number): Promise<boolean> {
  const request = sendable(t, handle);
  const options = readOptions(t, from);
  if (typeof options === "number") refuseSend(t, request, "options with a wrong Size or Flags");
  const target = TARGET.of(t, to);
  if (options.flags & FORGET) return sendAndForget(t, request, target);
  if (options.flags & wdf.WDF_REQUEST_SEND_OPTION_SYNCHRONOUS) {
    requireIrqlAtMost(
      t,
      nt.PASSIVE_LEVEL,
      "WdfRequestSend with WDF_REQUEST_SEND_OPTION_SYNCHRONOUS",
    );
    return (await sendAndWait(t, request, target, options)).sent;
  }
  if (request.irpSource === IrpSource.CALLER && !sendingOf(t, request).routine)
    refuseSend(
      t,
      request,
      "a request from a queue with no completion routine, so nothing would complete it",
    );
  return submit(t, request, target, options);
}

/** The arguments that follow the target and the request. */
type Describe = (t: WdmThread, args: number[]) => Format;

function formatting(describe: Describe): WdmFunction {
  return upToDispatch(
    TARGET.method((t, target, handle: number, ...args: number[]) => {
      const request = REQUEST.of(t, handle);
      if (request.irpSource === IrpSource.CALLER) irpOf(t, request);
      return format(t, target, request, describe(t, args));
    }),
  );
}

/** The last two arguments are the options, and where the number of bytes goes. */
function sendingSynchronously(describe: Describe): WdmFunction {
  return atPassive(
    TARGET.method(async (t, target, handle: number, ...args: number[]) => {
      const [from = 0, bytesTo = 0] = args.slice(-2);
      const options = readOptions(t, from);
      if (typeof options === "number") return options;
      const request = handle
        ? sendable(t, handle)
        : Object.assign(newObject(t, REQUEST, 0), { irpSource: IrpSource.FRAMEWORK });
      reference(request);
      let status = await format(t, target, request, describe(t, args));
      if (succeeded(status)) {
        sendingOf(t, request).routine = 0;
        ({ status } = await sendAndWait(t, request, target, options));
        optionalOutput64(t, bytesTo, get64(t, irpOf(t, request), IRP.IoStatus.Information));
      }
      await (handle ? releaseFormat(t, request) : deleteObject(t, request));
      await dereference(t, request);
      return status;
    }),
  );
}

function transferFunctions(name: string, major: number): Family["functions"] {
  return {
    [`WdfIoTargetFormatRequestFor${name}`]: formatting(
      (t, [memory = 0, offsets = 0, deviceOffset = 0]) => ({
        major,
        parts: [partOfMemory(t, memory, offsets)],
        deviceOffset,
      }),
    ),
    [`WdfIoTargetSend${name}Synchronously`]: sendingSynchronously(
      (t, [descriptor = 0, deviceOffset = 0]) => ({
        major,
        parts: [partOfDescriptor(t, descriptor)],
        deviceOffset,
      }),
    ),
  };
}

/** After its code, such a function has that many buffers. */
function controlFunctions(name: string, major: number, length: number): Family["functions"] {
  return {
    [`WdfIoTargetFormatRequestFor${name}`]: formatting((t, [code = 0, ...args]) => ({
      major,
      code,
      parts: Array.from({ length }, (_, i) =>
        partOfMemory(t, args[2 * i] ?? 0, args[2 * i + 1] ?? 0),
      ),
    })),
    [`WdfIoTargetSend${name}Synchronously`]: sendingSynchronously((t, [code = 0, ...args]) => ({
      major,
      code,
      parts: args.slice(0, length).map((descriptor) => partOfDescriptor(t, descriptor)),
    })),
  };
}

export const SEND_FUNCTIONS: Family["functions"] = {
  WdfRequestSend: upToDispatch(send),
  ...transferFunctions("Read", nt.IRP_MJ_READ),
  ...transferFunctions("Write", nt.IRP_MJ_WRITE),
  ...controlFunctions("Ioctl", nt.IRP_MJ_DEVICE_CONTROL, 2),
  ...controlFunctions("InternalIoctl", nt.IRP_MJ_INTERNAL_DEVICE_CONTROL, 2),
  ...controlFunctions("InternalIoctlOthers", nt.IRP_MJ_INTERNAL_DEVICE_CONTROL, 3),
};
