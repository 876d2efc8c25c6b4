// Memory objects and lookaside lists, and the functions that give the driver a request's buffers.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { RaisedStatus } from "../runtime/errors.js";
import type { WdmThread } from "../wdm/context.js";
import { createMdl, flagsOf } from "../wdm/dma/mdl.js";
import {
  ioFreeMdl,
  mmProbeAndLockPages,
  mmUnlockPages,
  systemAddressOf,
} from "../wdm/dma/mdl-functions.js";
import {
  atAnyIrql,
  atPassive,
  type Family,
  upToDispatch,
  type WdmFunction,
} from "../wdm/family.js";
import { get, succeeded } from "../wdm/fields.js";
import { allocatePool, freePool } from "../wdm/io/pool.js";
import { readAttributes } from "./attributes.js";
import { isTransfer } from "./dispatch.js";
import { type ObjectOf, ObjectType } from "./handles.js";
import { createObject, creatorOf, newObject } from "./objects.js";
import { giveOptional, keepCopy } from "./records.js";
import { bufferOf, type Direction, mdlOf, type RequestBuffer } from "./request-buffers.js";
import { onRequest } from "./request-functions.js";
import { majorOf, parameterOf, type Request } from "./types.js";
import { required } from "./violations.js";

const { DeviceIoControl } = nt.IO_STACK_LOCATION.Parameters;
/** 'FxDr', which a driver gets that names no tag. */
const DEFAULT_TAG = 0x72447846;

/** `pool` says that it owns the buffer. `mdl` is one that it has locked. */
export const MEMORY = new ObjectType("WDFMEMORY", [
  "buffer",
  "size",
  "pool",
  "preallocated",
  "mdl",
]).behaves({
  async dispose(t, { mdl }) {
    if (mdl && flagsOf(t, mdl) & nt.MDL_PAGES_LOCKED) await mmUnlockPages(t, mdl);
    if (mdl) await ioFreeMdl(t, mdl);
  },
  destroy: (t, memory) => memory.pool && freePool(t, memory.buffer),
});
type Memory = ObjectOf<typeof MEMORY>;

const LOOKASIDE = new ObjectType("WDFLOOKASIDE", ["size", "type", "tag", "attributes"]);

export async function createMemory(
  t: WdmThread,
  attributes: number,
  type: number,
  tag: number,
  bytes: bigint | number,
  result: number,
  bufferTo = 0,
): Promise<number> {
  required(t, result, "Memory");
  const [size, paged] = [Number(bytes), (type & nt.PagedPool) !== 0];
  if (size === 0) return nt.STATUS_INVALID_PARAMETER;
  return createObject(t, MEMORY, { attributes, result }, async (memory) => {
    const buffer = await allocatePool(t, { size, paged, tag: tag || DEFAULT_TAG });
    if (!buffer) return nt.STATUS_INSUFFICIENT_RESOURCES;
    // Paged pool cannot be freed at DISPATCH_LEVEL.
    Object.assign(memory, { buffer, size, pool: 1, passive: Number(paged) });
    giveOptional(t, bufferTo, buffer);
    return nt.STATUS_SUCCESS;
  });
}

function copying(toMemory: boolean): WdmFunction {
  return atAnyIrql(
    MEMORY.method(async (t, memory, offset: bigint, buffer: number, count: bigint) => {
      required(t, buffer, "Buffer");
      if (count === 0n) return nt.STATUS_INVALID_PARAMETER;
      if (offset >= memory.size)
        return toMemory ? nt.STATUS_INVALID_BUFFER_SIZE : nt.STATUS_BUFFER_TOO_SMALL;
      if (offset + count > memory.size) return nt.STATUS_BUFFER_TOO_SMALL;
      const inside = memory.buffer + Number(offset);
      const [from, to] = toMemory ? [buffer, inside] : [inside, buffer];
      await t.write(to, await t.read(from, Number(count)));
      return nt.STATUS_SUCCESS;
    }),
  );
}

function assignBuffer(t: WdmThread, memory: Memory, buffer: number, size: bigint): number {
  required(t, buffer, "Buffer");
  if (size === 0n) return nt.STATUS_INVALID_PARAMETER;
  Object.assign(memory, { buffer, size: Number(size), preallocated: 1 });
  return nt.STATUS_SUCCESS;
}

/** The buffer with a system address, which a direct one may fail to get. */
async function mapped(t: WdmThread, request: Request, which: Direction): Promise<RequestBuffer> {
  const buffer = bufferOf(t, request, which);
  if (!buffer.mdl) return buffer;
  const address = await systemAddressOf(t, buffer.mdl);
  return { ...buffer, address, status: address ? buffer.status : nt.STATUS_INSUFFICIENT_RESOURCES };
}

/** The caller's own address, which only a request of neither buffering has. */
function unsafe(t: WdmThread, request: Request, which: Direction): RequestBuffer {
  const major = majorOf(t, request);
  const refused = { status: nt.STATUS_INVALID_DEVICE_REQUEST, length: 0, address: 0, mdl: 0 };
  if (request.queue || bufferOf(t, request, which).status !== refused.status) return refused;
  const control = major === nt.IRP_MJ_DEVICE_CONTROL;
  if (!control && !(isTransfer(major) && (major === nt.IRP_MJ_READ) === (which === "output")))
    return refused;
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

function retrieving(find: typeof mapped | typeof unsafe, which: Direction): WdmFunction {
  return onRequest(async (t, request, least: bigint, bufferTo: number, lengthTo: number) => {
    required(t, bufferTo, "Buffer");
    const { status, address, length } = await find(t, request, which);
    const fits = length >= least;
    giveOptional(t, bufferTo, fits ? address : 0);
    giveOptional(t, lengthTo, fits ? length : 0);
    return fits || !succeeded(status) ? status : nt.STATUS_BUFFER_TOO_SMALL;
  });
}

function locking(access: number): WdmFunction {
  const { run } = onRequest(async (t, request, address: number, size: bigint, result: number) => {
    giveOptional(t, required(t, result, "MemoryObject"), 0);
    if (size === 0n) return nt.STATUS_INVALID_USER_BUFFER;
    if (request.creator !== creatorOf(t)) return nt.STATUS_ACCESS_VIOLATION;
    const memory = newObject(t, MEMORY, request.address);
    const mdl = createMdl(t, { address, end: address + Number(size) });
    Object.assign(memory, { mdl, size: Number(size), undeletable: 1 });
    try {
      mmProbeAndLockPages(t, mdl, nt.UserMode, access);
    } catch (error) {
      if (error instanceof RaisedStatus) return error.status;
      throw error;
    }
    memory.buffer = await systemAddressOf(t, mdl);
    if (!memory.buffer) return nt.STATUS_INSUFFICIENT_RESOURCES;
    giveOptional(t, result, memory.address);
    return nt.STATUS_SUCCESS;
  });
  return atPassive(run);
}

function requestFunctions(name: "Input" | "Output", which: Direction): Family["functions"] {
  return {
    [`WdfRequestRetrieve${name}Buffer`]: retrieving(mapped, which),
    [`WdfRequestRetrieveUnsafeUser${name}Buffer`]: atPassive(retrieving(unsafe, which).run),
    [`WdfRequestRetrieve${name}WdmMdl`]: onRequest((t, request, result: number) => {
      const { status, mdl } = mdlOf(t, request, which);
      giveOptional(t, required(t, result, "Mdl"), mdl);
      return status;
    }),
    [`WdfRequestRetrieve${name}Memory`]: onRequest(async (t, request, result: number) => {
      const { status, address, length } = await mapped(t, request, which);
      const field = `${which}Memory` as const;
      if (succeeded(status) && !request[field]) {
        const memory = newObject(t, MEMORY, request.address);
        Object.assign(memory, { buffer: address, size: length, undeletable: 1 });
        request[field] = memory.address;
      }
      giveOptional(t, required(t, result, "Memory"), succeeded(status) ? request[field] : 0);
      return status;
    }),
  };
}

function createLookaside(
  t: WdmThread,
  attributes: number,
  size: bigint,
  ...[type, memoryAttributes, tag, result]: [number, number, number, number]
): number | Promise<number> {
  required(t, result, "Lookaside");
  if (size === 0n) return nt.STATUS_INVALID_PARAMETER;
  const checked = readAttributes(t, memoryAttributes, {});
  if (typeof checked === "number") return checked;
  return createObject(t, LOOKASIDE, { attributes, result }, (list) => {
    Object.assign(list, { size: Number(size), type, tag });
    list.attributes = keepCopy(t, memoryAttributes, wdf.WDF_OBJECT_ATTRIBUTES.bytes);
  });
}

export const WDF_MEMORY: Family = {
  title: "KMDF memory and buffers",
  functions: {
    WdfMemoryCreate: upToDispatch(createMemory),
    WdfMemoryCreatePreallocated: upToDispatch(
      (t, attributes: number, buffer: number, size: bigint, result: number) =>
        createObject(t, MEMORY, { attributes, result: required(t, result, "Memory") }, (memory) =>
          assignBuffer(t, memory, buffer, size),
        ),
    ),
    WdfMemoryAssignBuffer: atAnyIrql(
      MEMORY.method((t, memory, buffer: number, size: bigint) =>
        memory.preallocated
          ? assignBuffer(t, memory, buffer, size)
          : t.fail("wdf-wrong-handle", "The WDFMEMORY is not from WdfMemoryCreatePreallocated."),
      ),
    ),
    WdfMemoryGetBuffer: atAnyIrql(
      MEMORY.method((t, memory, sizeTo: number) => {
        giveOptional(t, sizeTo, memory.size);
        return memory.buffer;
      }),
    ),
    WdfMemoryCopyToBuffer: copying(false),
    WdfMemoryCopyFromBuffer: copying(true),
    WdfLookasideListCreate: upToDispatch(createLookaside),
    WdfMemoryCreateFromLookaside: upToDispatch(
      LOOKASIDE.method((t, { attributes, type, tag, size }, result: number) =>
        createMemory(t, attributes, type, tag, size, result),
      ),
    ),
    ...requestFunctions("Input", "input"),
    ...requestFunctions("Output", "output"),
    WdfRequestProbeAndLockUserBufferForRead: locking(nt.IoReadAccess),
    WdfRequestProbeAndLockUserBufferForWrite: locking(nt.IoWriteAccess),
  },
};
