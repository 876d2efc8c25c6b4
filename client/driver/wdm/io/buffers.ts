// The four ways in which a read, a write or a control request carries its caller's buffers.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { lockForDirectIo } from "../dma/for-io.js";
import { get, get64, set, setAll, succeeded } from "../fields.js";
import { nextLocation, STATE, SYSTEM_BUFFER, stateOf } from "./irp.js";

const { IRP } = nt;
const { Read, DeviceIoControl } = nt.IO_STACK_LOCATION.Parameters;

/** Memory of the caller's. One of length 0 is absent. */
export interface Range {
  readonly address: number;
  readonly length: number;
}

const NONE: Range = { address: 0, length: 0 };

export async function useSystemBuffer(
  t: WdmThread,
  irp: number,
  input: Range,
  output: Range,
): Promise<void> {
  const size = Math.max(input.length, output.length);
  if (size === 0) return;
  const systemBuffer = t.allocate(size, { kind: SYSTEM_BUFFER });
  if (input.length > 0) await t.copy(systemBuffer, input.address, input.length);
  setAll(t, stateOf(t, irp), STATE, { systemBuffer, outputLength: output.length });
  set(t, irp, IRP.AssociatedIrp.SystemBuffer, systemBuffer);
  const flags = nt.IRP_BUFFERED_IO | nt.IRP_DEALLOCATE_BUFFER;
  set(t, irp, IRP.Flags, flags | (output.length > 0 ? nt.IRP_INPUT_OPERATION : 0));
}

function useMdl(t: WdmThread, irp: number, { address, length }: Range, writable: boolean): void {
  if (length > 0) set(t, irp, IRP.MdlAddress, lockForDirectIo(t, address, length, writable));
}

/** Fills in the next location for a read or a write. */
export async function describeTransfer(
  t: WdmThread,
  irp: number,
  device: number,
  { major, buffer, offset }: { major: number; buffer: Range; offset: bigint },
): Promise<void> {
  const location = nextLocation(t, irp);
  const reads = major === nt.IRP_MJ_READ;
  set(t, location, nt.IO_STACK_LOCATION.MajorFunction, major);
  setAll(t, location, Read, { Length: buffer.length, ByteOffset: offset });
  set(t, irp, IRP.UserBuffer, buffer.address);
  const flags = get(t, device, nt.DEVICE_OBJECT.Flags);
  if (flags & nt.DO_BUFFERED_IO)
    await useSystemBuffer(t, irp, reads ? NONE : buffer, reads ? buffer : NONE);
  else if (flags & nt.DO_DIRECT_IO) useMdl(t, irp, buffer, reads);
  set(t, stateOf(t, irp), STATE.callersLength, buffer.length);
}

/** The same for a control request, whose code names its method. */
export async function describeControl(
  t: WdmThread,
  irp: number,
  { major, code, input, output }: { major: number; code: number; input: Range; output: Range },
): Promise<void> {
  const location = nextLocation(t, irp);
  const method = code & 3;
  set(t, location, nt.IO_STACK_LOCATION.MajorFunction, major);
  setAll(t, location, DeviceIoControl, {
    IoControlCode: code,
    InputBufferLength: input.length,
    OutputBufferLength: output.length,
  });
  if (method === nt.METHOD_NEITHER)
    set(t, location, DeviceIoControl.Type3InputBuffer, input.address);
  else await useSystemBuffer(t, irp, input, method === nt.METHOD_BUFFERED ? output : NONE);
  if (method === nt.METHOD_IN_DIRECT || method === nt.METHOD_OUT_DIRECT)
    useMdl(t, irp, output, method === nt.METHOD_OUT_DIRECT);
  else set(t, irp, IRP.UserBuffer, output.address);
  // An internal request's Information means what its two drivers agree on.
  if (major === nt.IRP_MJ_DEVICE_CONTROL)
    set(t, stateOf(t, irp), STATE.callersLength, output.length);
}

/** How many bytes of the system buffer go back to the caller. Warnings return data too. */
export function bytesReturned(t: WdmThread, irp: number, state: number): bigint {
  const isError = get(t, irp, IRP.IoStatus.Status) >>> 30 === nt.STATUS_SEVERITY_ERROR;
  if (isError || get(t, state, STATE.outputLength) === 0) return 0n;
  return get64(t, irp, IRP.IoStatus.Information);
}

export function checkOutput(t: WdmThread, irp: number, state: number): void {
  const [returned, length] = [bytesReturned(t, irp, state), get(t, state, STATE.outputLength)];
  if (returned > length) {
    t.fail(
      "information-exceeds-buffer",
      `IoStatus.Information is ${returned}, and the I/O manager would copy that much into a buffer of ${length} bytes.`,
    );
  }
  // With a warning status, such as STATUS_BUFFER_OVERFLOW, it may be the size that is needed.
  const information = get64(t, irp, IRP.IoStatus.Information);
  const room = get(t, state, STATE.callersLength);
  if (room === 0 || information <= room || !succeeded(get(t, irp, IRP.IoStatus.Status))) return;
  t.fail(
    "information-exceeds-buffer",
    `IoStatus.Information is ${information}, and the caller's buffer has ${room} bytes.`,
  );
}
