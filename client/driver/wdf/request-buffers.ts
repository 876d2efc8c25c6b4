// Where a request's input and output are, for each way of buffering, and the functions that give
// them to the driver.

import * as nt from "../../../gen/wdm/layouts.js";
import { RaisedStatus } from "../runtime/errors.js";
import { optionalOutput64, output64 } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { createMdl } from "../wdm/dma/mdl.js";
import { mmBuildMdlForNonPagedPool, mmProbeAndLockPages } from "../wdm/dma/mdl-functions.js";
import { systemAddressOf } from "../wdm/dma/mdl-mappings.js";
import { warn } from "../wdm/enter.js";
import { atPassive, type Family, type WdmFunction } from "../wdm/family.js";
import { get, succeeded } from "../wdm/fields.js";
import { currentLocation } from "../wdm/io/irp.js";
import { isTransfer } from "./dispatch.js";
import { MEMORY } from "./memory.js";
import { creatorOf, newObject } from "./objects.js";
import { QUEUE } from "./queue.js";
import { breakIn } from "./refusals.js";
import { onRequest, requireNotQueued } from "./request-functions.js";
import { irpOf, majorOf, parameterOf, type Request } from "./types.js";
import { calledFunction, required } from "./violations.js";

const { IRP } = nt;
const { Read, DeviceIoControl } = nt.IO_STACK_LOCATION.Parameters;

type Direction = "input" | "output";

/** After a success it has either `address`, for a system buffer, or `mdl`. */
interface RequestBuffer {
  readonly status: number;
  readonly length: number;
  readonly address: number;
  readonly mdl: number;
  /** It has failed because the request has only its caller's own address. */
  readonly neither?: true;
}

const NEITHER = "was given a read or a write of a device with WdfDeviceIoNeither";
const NONE = { length: 0, address: 0, mdl: 0 };

function bufferOf(t: WdmThread, request: Request, direction: Direction): RequestBuffer {
  const irp = irpOf(t, request);
  const location = currentLocation(t, irp);
  const major = majorOf(t, request);
  const output = direction === "output";
  const invalid = { ...NONE, status: nt.STATUS_INVALID_DEVICE_REQUEST };
  // The addresses of a request from kernel mode need no probing, so even these are handed out.
  const trusted =
    major === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL || get(t, irp, IRP.RequestorMode) === nt.KernelMode;
  let address = get(t, irp, IRP.AssociatedIrp.SystemBuffer);
  let length: number;
  let direct: boolean;
  if (major === nt.IRP_MJ_DEVICE_CONTROL || major === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL) {
    const { IoControlCode, OutputBufferLength, InputBufferLength } = DeviceIoControl;
    const method = get(t, location, IoControlCode) & 3;
    if (method === nt.METHOD_NEITHER && !trusted) return { ...invalid, neither: true };
    if (method === nt.METHOD_NEITHER)
      address = output
        ? get(t, irp, IRP.UserBuffer)
        : get(t, location, DeviceIoControl.Type3InputBuffer);
    length = get(t, location, output ? OutputBufferLength : InputBufferLength);
    direct = output && method !== nt.METHOD_BUFFERED && method !== nt.METHOD_NEITHER;
  } else if (major === (output ? nt.IRP_MJ_READ : nt.IRP_MJ_WRITE)) {
    const deviceObject = get(t, location, nt.IO_STACK_LOCATION.DeviceObject);
    const flags = get(t, deviceObject, nt.DEVICE_OBJECT.Flags);
    const neither = !(flags & (nt.DO_BUFFERED_IO | nt.DO_DIRECT_IO));
    if (neither && !trusted) return { ...invalid, neither: true };
    if (neither) address = get(t, irp, IRP.UserBuffer);
    length = get(t, location, Read.Length);
    direct = !neither && !(flags & nt.DO_BUFFERED_IO);
  } else return invalid;
  if (length === 0) return { ...NONE, status: nt.STATUS_BUFFER_TOO_SMALL };
  const found = { ...NONE, status: nt.STATUS_SUCCESS, length };
  if (direct) return { ...found, mdl: get(t, irp, IRP.MdlAddress) };
  return { ...found, address };
}

/** WdfRequestRetrieveInputWdmMdl and its twin. An MDL that is made here ends with the request. */
export function mdlOf(t: WdmThread, request: Request, direction: Direction): RequestBuffer {
  const buffer = bufferOf(t, request, direction);
  const { address, length } = buffer;
  if (buffer.neither && isTransfer(majorOf(t, request))) breakIn(t, NEITHER);
  if (address === 0) return buffer;
  if (request.mdl === 0) {
    request.mdl = createMdl(t, { address, end: address + length });
    mmBuildMdlForNonPagedPool(t, request.mdl);
  }
  return { ...buffer, mdl: request.mdl };
}

/** The buffer with a system address, which a direct one may fail to get. */
async function mapped(t: WdmThread, request: Request, which: Direction): Promise<RequestBuffer> {
  const buffer = bufferOf(t, request, which);
  if (buffer.neither) {
    const internal = majorOf(t, request) === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL;
    // Another driver's address needs no probe.
    if (internal || get(t, request.irp, IRP.RequestorMode) === nt.KernelMode) {
      const own = callersBuffer(t, request, which);
      return own.length > 0 ? own : { ...NONE, status: nt.STATUS_BUFFER_TOO_SMALL };
    }
    if (isTransfer(majorOf(t, request))) breakIn(t, NEITHER);
  }
  if (!buffer.mdl) return buffer;
  const address = await systemAddressOf(t, buffer.mdl);
  return { ...buffer, address, status: address ? buffer.status : nt.STATUS_INSUFFICIENT_RESOURCES };
}

/** The address of an application's buffer, which only EvtIoInCallerContext may ask for. */
function unsafe(t: WdmThread, request: Request, which: Direction): RequestBuffer {
  if (!request.inCallerContext) breakIn(t, "needs a request that EvtIoInCallerContext has");
  const major = majorOf(t, request);
  const refused = { ...NONE, status: nt.STATUS_INVALID_DEVICE_REQUEST };
  if (major === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL) return refused;
  if (bufferOf(t, request, which).neither) return callersBuffer(t, request, which);
  // KMDF's verifier breaks for the input only.
  if (which === "input" && major !== nt.IRP_MJ_READ)
    breakIn(t, "needs a request of neither buffering");
  return refused;
}

function callersBuffer(t: WdmThread, request: Request, which: Direction): RequestBuffer {
  const control = !isTransfer(majorOf(t, request));
  const { InputBufferLength, OutputBufferLength, Type3InputBuffer } = DeviceIoControl;
  const type3 = control && which === "input";
  return {
    status: nt.STATUS_SUCCESS,
    // A read's or a write's length is where OutputBufferLength is.
    length: parameterOf(t, request, type3 ? InputBufferLength : OutputBufferLength),
    address: type3
      ? parameterOf(t, request, Type3InputBuffer)
      : get(t, request.irp, nt.IRP.UserBuffer),
    mdl: 0,
  };
}

/** A handler that takes every type may try both. One for reads or for writes has made a mistake. */
async function warnOfDirection(t: WdmThread, request: Request, which: Direction): Promise<void> {
  const [major, handler] =
    which === "input"
      ? [nt.IRP_MJ_READ, "EvtIoRead" as const]
      : [nt.IRP_MJ_WRITE, "EvtIoWrite" as const];
  if (majorOf(t, request) !== major || !request.queue || !QUEUE.at(t, request.queue)[handler])
    return;
  await warn(
    t,
    "request-lacks-that-buffer",
    `${calledFunction(t)} always fails: a request of ${handler} has no ${which} buffer.`,
  );
}

function retrieving(find: typeof mapped | typeof unsafe, which: Direction): WdmFunction {
  return onRequest(async (t, request, least: bigint, bufferTo: number, lengthTo: number) => {
    required(t, bufferTo, "Buffer");
    await warnOfDirection(t, request, which);
    const { status, address, length } = await find(t, request, which);
    const fits = length >= least;
    optionalOutput64(t, bufferTo, fits ? address : 0);
    optionalOutput64(t, lengthTo, fits ? length : 0);
    return fits || !succeeded(status) ? status : nt.STATUS_BUFFER_TOO_SMALL;
  });
}

function locking(access: number): WdmFunction {
  const { run } = onRequest(async (t, request, address: number, size: bigint, result: number) => {
    output64(t, required(t, result, "MemoryObject"), 0);
    requireNotQueued(t, request);
    if (size === 0n) return nt.STATUS_INVALID_USER_BUFFER;
    if (request.creator !== creatorOf(t)) return nt.STATUS_ACCESS_VIOLATION;
    const memory = newObject(t, MEMORY, request.address);
    const mdl = createMdl(t, { address, end: address + Number(size) });
    Object.assign(memory, { mdl, size: Number(size), undeletable: 1 });
    try {
      mmProbeAndLockPages(t, mdl, nt.UserMode, access, true);
    } catch (error) {
      if (error instanceof RaisedStatus) return error.status;
      throw error;
    }
    memory.buffer = await systemAddressOf(t, mdl);
    if (!memory.buffer) return nt.STATUS_INSUFFICIENT_RESOURCES;
    optionalOutput64(t, result, memory.address);
    return nt.STATUS_SUCCESS;
  });
  return atPassive(run);
}

function requestFunctions(name: "Input" | "Output", which: Direction): Family["functions"] {
  return {
    [`WdfRequestRetrieve${name}Buffer`]: retrieving(mapped, which),
    [`WdfRequestRetrieveUnsafeUser${name}Buffer`]: atPassive(retrieving(unsafe, which).run),
    [`WdfRequestRetrieve${name}WdmMdl`]: onRequest(async (t, request, result: number) => {
      await warnOfDirection(t, request, which);
      const { status, mdl } = mdlOf(t, request, which);
      output64(t, required(t, result, "Mdl"), mdl);
      return status;
    }),
    [`WdfRequestRetrieve${name}Memory`]: onRequest(async (t, request, result: number) => {
      await warnOfDirection(t, request, which);
      const { status, address, length } = await mapped(t, request, which);
      const field = `${which}Memory` as const;
      if (succeeded(status) && !request[field]) {
        const memory = newObject(t, MEMORY, request.address);
        Object.assign(memory, { buffer: address, size: length, undeletable: 1 });
        request[field] = memory.address;
      }
      output64(t, required(t, result, "Memory"), succeeded(status) ? request[field] : 0);
      return status;
    }),
  };
}

export const WDF_REQUEST_BUFFERS: Family = {
  title: "KMDF request buffers",
  functions: {
    ...requestFunctions("Input", "input"),
    ...requestFunctions("Output", "output"),
    WdfRequestProbeAndLockUserBufferForRead: locking(nt.IoReadAccess),
    WdfRequestProbeAndLockUserBufferForWrite: locking(nt.IoWriteAccess),
  },
  rules: {
    "request-lacks-that-buffer":
      "A warning: a read is asked for its input, or a write for its output.",
  },
};
