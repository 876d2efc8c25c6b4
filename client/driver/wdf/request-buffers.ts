// Where a request's input and output are, for each way of buffering.
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { createMdl } from "../wdm/dma/mdl.js";
import { mmBuildMdlForNonPagedPool } from "../wdm/dma/mdl-functions.js";
import { get } from "../wdm/fields.js";
import { currentLocation } from "../wdm/io/irp.js";
import { irpOf, majorOf, type Request } from "./types.js";

const { IRP } = nt;
const { Read, DeviceIoControl } = nt.IO_STACK_LOCATION.Parameters;

export type Direction = "input" | "output";

/** After a success it has either `address`, for a system buffer, or `mdl`. */
export interface RequestBuffer {
  readonly status: number;
  readonly length: number;
  readonly address: number;
  readonly mdl: number;
}

const NONE = { length: 0, address: 0, mdl: 0 };

export function bufferOf(t: WdmThread, request: Request, direction: Direction): RequestBuffer {
  const irp = irpOf(t, request);
  const location = currentLocation(t, irp);
  const major = majorOf(t, request);
  const output = direction === "output";
  const invalid = { ...NONE, status: nt.STATUS_INVALID_DEVICE_REQUEST };
  let length: number;
  let direct: boolean;
  if (major === nt.IRP_MJ_DEVICE_CONTROL || major === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL) {
    const { IoControlCode, OutputBufferLength, InputBufferLength } = DeviceIoControl;
    const method = get(t, location, IoControlCode) & 3;
    if (method === nt.METHOD_NEITHER) return invalid;
    length = get(t, location, output ? OutputBufferLength : InputBufferLength);
    direct = output && method !== nt.METHOD_BUFFERED;
  } else if (major === (output ? nt.IRP_MJ_READ : nt.IRP_MJ_WRITE)) {
    const flags = get(
      t,
      get(t, location, nt.IO_STACK_LOCATION.DeviceObject),
      nt.DEVICE_OBJECT.Flags,
    );
    if (!(flags & (nt.DO_BUFFERED_IO | nt.DO_DIRECT_IO))) return invalid;
    length = get(t, location, Read.Length);
    direct = !(flags & nt.DO_BUFFERED_IO);
  } else return invalid;
  if (length === 0) return { ...NONE, status: nt.STATUS_BUFFER_TOO_SMALL };
  const found = { ...NONE, status: nt.STATUS_SUCCESS, length };
  if (direct) return { ...found, mdl: get(t, irp, IRP.MdlAddress) };
  return { ...found, address: get(t, irp, IRP.AssociatedIrp.SystemBuffer) };
}

/** WdfRequestRetrieveInputWdmMdl and its twin. An MDL that is made here ends with the request. */
export function mdlOf(t: WdmThread, request: Request, direction: Direction): RequestBuffer {
  const buffer = bufferOf(t, request, direction);
  const { address, length } = buffer;
  if (address === 0) return buffer;
  const field = direction === "input" ? "inputMdl" : "outputMdl";
  if (request[field] === 0) {
    request[field] = createMdl(t, { address, end: address + length });
    mmBuildMdlForNonPagedPool(t, request[field]);
  }
  return { ...buffer, mdl: request[field] };
}
