// Filling in a request's next stack location for a target, and undoing that. A format keeps a
// reference to each of its WDFMEMORY objects until the request is reused, formatted again or deleted.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { lockForDirectIo, releaseIrpMdls } from "../../wdm/dma/for-io.js";
import { createMdl, describedBy } from "../../wdm/dma/mdl.js";
import { systemAddressOf } from "../../wdm/dma/mdl-mappings.js";
import { get, get64, set, setAll, succeeded } from "../../wdm/fields.js";
import { currentLocation, nextLocation, Origin } from "../../wdm/io/irp.js";
import { allocateIrp, freeIrp } from "../../wdm/io/own-irps.js";
import { allocatePool, freePool } from "../../wdm/io/pool.js";
import { callKernel } from "../../wdm/records.js";
import { typeOf } from "../handles.js";
import { MEMORY } from "../memory.js";
import { dereference, reference } from "../objects.js";
import { IrpSource, REQUEST, type Request } from "../types.js";
import { violate } from "../violations.js";
import { clearParams, requireNotSent, type Sending, sendingOf, type Target } from "./records.js";

const { IRP, IO_STACK_LOCATION: LOCATION } = nt;
const { Read, DeviceIoControl, Others } = LOCATION.Parameters;
const { WDF_REQUEST_COMPLETION_PARAMS: PARAMS, WDF_MEMORY_DESCRIPTOR: DESCRIPTOR } = wdf;
const MEMORIES = ["memory1", "memory2", "memory3"] as const;
/** 'FxIo' */
const TAG = 0x6f497846;

/** One of a request's buffers. It has an `address` or an `mdl`, unless it is absent. */
export interface Part {
  readonly address: number;
  readonly length: number;
  readonly mdl: number;
  readonly memory: number;
  readonly offset: number;
}
const ABSENT: Part = { address: 0, length: 0, mdl: 0, memory: 0, offset: 0 };

/** A WDFMEMORY and a PWDFMEMORY_OFFSET, either of which may be NULL. A number is a failure. */
export function partOfMemory(t: WdmThread, memory: number, offsets: number): Part | number {
  if (!memory) return ABSENT;
  const { buffer, size } = MEMORY.of(t, memory);
  const { BufferOffset, BufferLength } = wdf.WDFMEMORY_OFFSET;
  const offset = offsets && Number(get64(t, offsets, BufferOffset));
  const length = offsets && Number(get64(t, offsets, BufferLength));
  if (offset + length > size) return nt.STATUS_INTEGER_OVERFLOW;
  return { address: buffer + offset, length: length || size - offset, mdl: 0, memory, offset };
}

export function partOfDescriptor(t: WdmThread, descriptor: number): Part | number {
  if (!descriptor) return ABSENT;
  const { BufferType, HandleType } = DESCRIPTOR.u;
  const type = get(t, descriptor, DESCRIPTOR.Type);
  // Each kind begins with a pointer, and an MDL's length is where a buffer's is.
  const pointer = get(t, descriptor, BufferType.Buffer);
  if (!pointer) return nt.STATUS_INVALID_PARAMETER;
  if (type === wdf.WdfMemoryDescriptorTypeHandle)
    return partOfMemory(t, pointer, get(t, descriptor, HandleType.Offsets));
  const length = get(t, descriptor, BufferType.Length);
  if (type === wdf.WdfMemoryDescriptorTypeBuffer) return { ...ABSENT, address: pointer, length };
  if (type === wdf.WdfMemoryDescriptorTypeMdl) return { ...ABSENT, mdl: pointer, length };
  return nt.STATUS_INVALID_PARAMETER;
}

/** The request whose own buffer a WDFMEMORY is, if any. */
function lenderOf(t: WdmThread, memory: number): Request | undefined {
  const { parent } = MEMORY.at(t, memory);
  const request = typeOf(t, parent)?.name === REQUEST.name ? REQUEST.at(t, parent) : undefined;
  return request && [request.inputMemory, request.outputMemory].includes(memory)
    ? request
    : undefined;
}

/** Gives the IRP its own buffers back, and drops the references. */
export async function releaseFormat(t: WdmThread, request: Request): Promise<void> {
  if (!request.sending) return;
  const sending = sendingOf(t, request);
  clearParams(t, sending);
  if (!sending.hasFormat) return;
  const { mdl, savedUserBuffer: UserBuffer, savedMdl: MdlAddress } = sending;
  setAll(t, request.irp, IRP, { UserBuffer, MdlAddress });
  set(t, request.irp, IRP.AssociatedIrp.SystemBuffer, sending.savedSystemBuffer);
  const memories = MEMORIES.map((field) => sending[field]).filter((memory) => memory !== 0);
  for (const field of [...MEMORIES, "hasFormat", "mdl", "outputLength"] as const)
    sending[field] = 0;
  await releaseIrpMdls(t, mdl);
  for (const memory of memories) {
    const lender = lenderOf(t, memory);
    if (lender) lender.bufferReferences--;
    await dereference(t, MEMORY.at(t, memory));
  }
}

export function freeFormatBuffer(t: WdmThread, sending: Sending): void {
  if (sending.buffer) freePool(t, sending.buffer);
  sending.buffer = sending.bufferLength = 0;
}

export function hasRoomFor(t: WdmThread, irp: number, target: Target): boolean {
  return get(t, irp, IRP.CurrentLocation) > target.stackSize;
}

/** WdfRequestChangeTarget: sees that the request has an IRP with enough stack locations. */
export async function fitToTarget(t: WdmThread, request: Request, target: Target): Promise<number> {
  requireNotSent(t, request);
  await releaseFormat(t, request);
  if (!target.stackSize) return nt.STATUS_INVALID_DEVICE_STATE;
  const { irp: old } = request;
  if (old && hasRoomFor(t, old, target)) return nt.STATUS_SUCCESS;
  if (old && request.irpSource !== IrpSource.FRAMEWORK) return nt.STATUS_REQUEST_NOT_ACCEPTED;
  const irp = await allocateIrp(t, target.stackSize, Origin.ALLOCATED);
  if (!irp) return nt.STATUS_INSUFFICIENT_RESOURCES;
  Object.assign(request, { irp, irpSource: IrpSource.FRAMEWORK });
  if (old) await freeIrp(t, old);
  return nt.STATUS_SUCCESS;
}

/** What a request is to ask of its target. A read or a write has one part, and a control request two. */
export interface Format {
  readonly major: number;
  readonly parts: readonly (Part | number)[];
  readonly code?: number;
  /** A PLONGLONG, which may be NULL. */
  readonly deviceOffset?: number;
}

export async function format(
  t: WdmThread,
  target: Target,
  request: Request,
  { major, parts: given, code, deviceOffset }: Format,
): Promise<number> {
  const invalid = given.find((part) => typeof part === "number");
  const fitted = invalid ?? (await fitToTarget(t, request, target));
  if (!succeeded(fitted)) return fitted;
  const parts = given as readonly Part[];
  const sending = begin(t, target, request, major, parts);
  const [first = ABSENT, second = ABSENT, third] = parts;
  const location = nextLocation(t, request.irp);
  let status: number = nt.STATUS_SUCCESS;
  if (code === undefined) {
    const ByteOffset = deviceOffset ? t.u64(deviceOffset) : 0n;
    setAll(t, location, Read, { Length: first.length, ByteOffset });
    setAll(t, sending.params, PARAMS.Parameters.Read, {
      Buffer: first.memory,
      Offset: first.offset,
    });
    status = await describeTransfer(t, request, target.ioFlags, first, major === nt.IRP_MJ_READ);
  } else if (third) {
    set(t, sending.params, PARAMS.Type, wdf.WdfRequestTypeOther);
    set(t, location, DeviceIoControl.IoControlCode, code);
    for (const [index, name] of (["Argument1", "Argument2", "Argument4"] as const).entries()) {
      const part = parts[index] as Part;
      set(t, location, Others[name], await addressOf(t, part));
      set(t, sending.params, PARAMS.Parameters.Others[name].Ptr, part.memory);
    }
  } else {
    status = await describeControl(t, request, code, first, second);
  }
  if (succeeded(status)) sending.formatted = 1;
  else await releaseFormat(t, request);
  return status;
}

function begin(
  t: WdmThread,
  target: Target,
  request: Request,
  major: number,
  parts: readonly Part[],
): Sending {
  const { irp } = request;
  const sending = Object.assign(sendingOf(t, request), {
    hasFormat: 1,
    savedSystemBuffer: get(t, irp, IRP.AssociatedIrp.SystemBuffer),
    savedUserBuffer: get(t, irp, IRP.UserBuffer),
    savedMdl: get(t, irp, IRP.MdlAddress),
  });
  for (const [index, field] of MEMORIES.entries()) {
    const memory = parts[index]?.memory;
    if (!memory) continue;
    sending[field] = memory;
    reference(MEMORY.at(t, memory));
    const lender = lenderOf(t, memory);
    if (lender) lender.bufferReferences++;
  }
  const location = nextLocation(t, irp);
  t.setBytes(location, new Uint8Array(LOCATION.CompletionRoutine.offset));
  set(t, location, LOCATION.MajorFunction, major);
  set(t, sending.params, PARAMS.Type, major);
  for (const field of request.irpSource === IrpSource.CALLER
    ? [LOCATION.Flags, LOCATION.FileObject]
    : [])
    set(t, location, field, get(t, currentLocation(t, irp), field));
  if (target.remote) set(t, location, LOCATION.FileObject, target.fileObject);
  return sending;
}

async function addressOf(t: WdmThread, part: Part): Promise<number> {
  return part.mdl ? systemAddressOf(t, part.mdl) : part.address;
}

async function useSystemBuffer(
  t: WdmThread,
  request: Request,
  input: Part,
  output: Part,
): Promise<number> {
  const sending = sendingOf(t, request);
  const size = Math.max(input.length, output.length);
  if (size > sending.bufferLength) {
    const buffer = await allocatePool(t, { size, paged: false, tag: TAG });
    if (!buffer) return nt.STATUS_INSUFFICIENT_RESOURCES;
    t.setBytes(buffer, new Uint8Array(size));
    freeFormatBuffer(t, sending);
    Object.assign(sending, { buffer, bufferLength: size });
  }
  const [from, to] = [await addressOf(t, input), await addressOf(t, output)];
  if ((input.length && !from) || (output.length && !to)) return nt.STATUS_INSUFFICIENT_RESOURCES;
  if (input.length) t.setBytes(sending.buffer, await t.read(from, input.length));
  set(t, request.irp, IRP.AssociatedIrp.SystemBuffer, size && sending.buffer);
  set(t, request.irp, IRP.UserBuffer, to);
  sending.outputLength = output.length;
  return nt.STATUS_SUCCESS;
}

async function useMdl(
  t: WdmThread,
  request: Request,
  part: Part,
  writable: boolean,
): Promise<void> {
  const { address, length, memory } = part;
  const sending = sendingOf(t, request);
  const lender = memory ? lenderOf(t, memory) : undefined;
  const whole =
    lender &&
    (lender.sending && sendingOf(t, lender).hasFormat
      ? sendingOf(t, lender).savedMdl
      : get(t, lender.irp, IRP.MdlAddress));
  // The pages of a direct request are locked already, and may be another process's.
  if (whole && describedBy(t, whole).address === MEMORY.at(t, memory).buffer) {
    sending.mdl = createMdl(t, { address, end: address + length });
    await callKernel(t, "IoBuildPartialMdl", whole, sending.mdl, address, length);
  } else if (address && length) {
    sending.mdl = lockForDirectIo(t, address, length, writable);
  }
  set(t, request.irp, IRP.MdlAddress, part.mdl || sending.mdl);
}

async function describeTransfer(
  t: WdmThread,
  request: Request,
  ioFlags: number,
  part: Part,
  reads: boolean,
): Promise<number> {
  if (ioFlags & nt.DO_BUFFERED_IO)
    return useSystemBuffer(t, request, reads ? ABSENT : part, reads ? part : ABSENT);
  if (ioFlags & nt.DO_DIRECT_IO) await useMdl(t, request, part, reads);
  else set(t, request.irp, IRP.UserBuffer, await addressOf(t, part));
  return nt.STATUS_SUCCESS;
}

async function describeControl(
  t: WdmThread,
  request: Request,
  code: number,
  input: Part,
  output: Part,
): Promise<number> {
  const { irp } = request;
  const location = nextLocation(t, irp);
  setAll(t, location, DeviceIoControl, {
    IoControlCode: code,
    InputBufferLength: input.length,
    OutputBufferLength: output.length,
  });
  const { params } = sendingOf(t, request);
  const { Ioctl } = PARAMS.Parameters;
  set(t, params, Ioctl.IoControlCode, code);
  setAll(t, params, Ioctl.Input, { Buffer: input.memory, Offset: input.offset });
  setAll(t, params, Ioctl.Output, { Buffer: output.memory, Offset: output.offset });
  const method = code & 3;
  if (method === nt.METHOD_BUFFERED) return useSystemBuffer(t, request, input, output);
  if (method === nt.METHOD_NEITHER) {
    set(t, location, DeviceIoControl.Type3InputBuffer, await addressOf(t, input));
    set(t, irp, IRP.UserBuffer, await addressOf(t, output));
  } else {
    set(t, irp, IRP.AssociatedIrp.SystemBuffer, await addressOf(t, input));
    await useMdl(t, request, output, method === nt.METHOD_OUT_DIRECT);
  }
  return nt.STATUS_SUCCESS;
}

/** For a request that has come back: fills in its completion parameters, and copies its output. */
export async function collectResults(t: WdmThread, request: Request): Promise<void> {
  const { irp } = request;
  const sending = sendingOf(t, request);
  const { params, outputLength } = sending;
  t.setBytes(
    params + PARAMS.IoStatus.offset,
    t.bytes(irp + IRP.IoStatus.offset, IRP.IoStatus.bytes),
  );
  const information = get64(t, irp, IRP.IoStatus.Information);
  const type = get(t, params, PARAMS.Type);
  if (type === nt.IRP_MJ_READ || type === nt.IRP_MJ_WRITE)
    set(t, params, PARAMS.Parameters.Read.Length, information);
  if (type === nt.IRP_MJ_DEVICE_CONTROL || type === nt.IRP_MJ_INTERNAL_DEVICE_CONTROL)
    set(t, params, PARAMS.Parameters.Ioctl.Output.Length, information);
  if (outputLength === 0 || information === 0n) return;
  // KMDF copies this much whatever the status is.
  if (information > outputLength) {
    const message = `A sent request has come back with the information ${information}, and KMDF would copy that much into a buffer of ${outputLength} bytes.`;
    violate(t, "information-exceeds-buffer", message, { about: [request.address] });
  }
  sending.outputLength = 0;
  await t.write(get(t, irp, IRP.UserBuffer), t.bytes(sending.buffer, Number(information)));
}
