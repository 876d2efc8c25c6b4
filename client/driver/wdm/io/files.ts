// What an application does: open, read, write, control, cancel and close.
//
// A file has a reference for its handle and one for each request. Closing the handle sends
// IRP_MJ_CLEANUP, and whoever drops the last reference sends IRP_MJ_CLOSE.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { Awaitable } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { BAD_BUFFER, createBadBuffer, createUserBuffer, takeUserBuffer } from "../dma/for-io.js";
import { get, get64, set, setAll, succeeded } from "../fields.js";
import { refusesOpens } from "../pnp/nodes.js";
import {
  allocatePrivate,
  defineTable,
  freePrivate,
  privateLayout,
  setUnicode,
} from "../records.js";
import { describeControl, describeTransfer, type Range } from "./buffers.js";
import { dereferenceDevice, referenceDevice, topOfStack } from "./devices.js";
import { wakeManager } from "./pnp-lock.js";
import { type Completion, sendAndWait } from "./requests.js";
import { runOnWorkItem } from "./system-work.js";
import { expectOutput } from "./unreported-output.js";

const { FILE_OBJECT, DEVICE_OBJECT, IO_STACK_LOCATION: LOCATION, IRP } = nt;
export const FILE = "file object";

/**
 * It outlives the file object, so that a late use of the handle can be refused. `held` counts the
 * driver's own references, and `kernel` is the HANDLE of a file that it has opened itself.
 * FILE_OBJECT.FileObjectExtension points to it.
 */
const HANDLE = privateLayout("file", "references", "held", "closed", "ended", "waiter", "kernel");
const HANDLES = defineTable<number>();

export interface Handle {
  readonly address: number;
  /** The machine's event that stands for the file. */
  readonly event: bigint;
}

/** How the driver opens a file or a device itself. */
export interface KernelOpen {
  readonly access: number;
  readonly share: number;
  readonly disposition: number;
  readonly options: number;
}

const APPLICATION_OPEN: KernelOpen = {
  access: nt.FILE_ALL_ACCESS,
  share: nt.FILE_SHARE_READ | nt.FILE_SHARE_WRITE,
  disposition: nt.FILE_OPEN,
  options: nt.FILE_NON_DIRECTORY_FILE,
};

export interface Result {
  readonly status: number;
  readonly information: bigint;
  /** The caller's whole output buffer. */
  readonly output: Uint8Array;
}

function send(
  t: WdmThread,
  file: number,
  event: bigint,
  describe: (irp: number, location: number, device: number) => Awaitable<void>,
): Promise<Completion> {
  const device = topOfStack(t, get(t, file, FILE_OBJECT.DeviceObject));
  return sendAndWait(t, {
    device,
    file: event,
    describe(irp, location) {
      const kernel = get(t, get(t, file, FILE_OBJECT.FileObjectExtension), HANDLE.kernel);
      set(t, irp, IRP.RequestorMode, kernel ? nt.KernelMode : nt.UserMode);
      set(t, irp, IRP.Tail.Overlay.OriginalFileObject, file);
      set(t, location, LOCATION.FileObject, file);
      return describe(irp, location, device);
    },
  });
}

function sendPlain(t: WdmThread, file: number, major: number): Promise<Completion> {
  return send(t, file, 0n, (_, location) => set(t, location, LOCATION.MajorFunction, major));
}

function countOpen(t: WdmThread, device: number, change: number): void {
  const field = DEVICE_OBJECT.ReferenceCount;
  set(t, device, field, get(t, device, field) + change);
}

async function destroy(t: WdmThread, file: number): Promise<void> {
  const device = get(t, file, FILE_OBJECT.DeviceObject);
  const delaysRemoval = refusesOpens(t, device);
  t.free(file, FILE);
  countOpen(t, device, -1);
  dereferenceDevice(t, device);
  if (delaysRemoval) await wakeManager(t);
}

/** `reason` says why the I/O manager refused, if the driver was never asked. */
export async function openFile(
  t: WdmThread,
  device: number,
  name: string,
  byDriver?: KernelOpen,
): Promise<{
  status: number;
  handle?: Handle;
  kernel?: { file: number; information: number };
  reason?: string;
}> {
  if (refusesOpens(t, device))
    return { status: nt.STATUS_NO_SUCH_DEVICE, reason: "the child is not started" };
  const { access, share, disposition, options } = byDriver ?? APPLICATION_OPEN;
  const waits = options & (nt.FILE_SYNCHRONOUS_IO_ALERT | nt.FILE_SYNCHRONOUS_IO_NONALERT);
  const flags = get(t, device, DEVICE_OBJECT.Flags);
  if ((flags | get(t, topOfStack(t, device), DEVICE_OBJECT.Flags)) & nt.DO_DEVICE_INITIALIZING)
    return { status: nt.STATUS_NO_SUCH_DEVICE, reason: "DO_DEVICE_INITIALIZING is still set" };
  if (flags & nt.DO_EXCLUSIVE && get(t, device, DEVICE_OBJECT.ReferenceCount) > 0)
    return { status: nt.STATUS_ACCESS_DENIED, reason: "the device is exclusive, and is open" };
  countOpen(t, device, 1);
  referenceDevice(t, device);
  const file = t.allocate(FILE_OBJECT.bytes, { kind: FILE, zero: true });
  setAll(t, file, FILE_OBJECT, {
    Type: nt.IO_TYPE_FILE,
    Size: FILE_OBJECT.bytes,
    DeviceObject: device,
    Flags: waits ? nt.FO_SYNCHRONOUS_IO : 0,
  });
  const address = allocatePrivate(t, HANDLE.bytes);
  setAll(t, address, HANDLE, { file, references: 1, kernel: byDriver !== undefined });
  set(t, file, FILE_OBJECT.FileObjectExtension, address);
  if (name) setUnicode(t, file + FILE_OBJECT.FileName.offset, name);
  const security = allocatePrivate(t, nt.IO_SECURITY_CONTEXT.bytes);
  set(t, security, nt.IO_SECURITY_CONTEXT.DesiredAccess, access);
  const { status, information } = await send(t, file, 0n, (_, location) => {
    setAll(t, location, LOCATION.Parameters.Create, {
      SecurityContext: security,
      Options: (disposition << 24) | options,
      ShareAccess: share,
    });
  });
  freePrivate(t, security);
  if (!succeeded(status)) {
    await destroy(t, file);
    return { status };
  }
  if (byDriver) return { status, kernel: { file, information: Number(information) } };
  HANDLES.add(t, address);
  const { event } = await t.k.createEvent({ name: "a request on the file" });
  return { status, handle: { address, event } };
}

async function dereference(t: WdmThread, handle: number): Promise<void> {
  const references = get(t, handle, HANDLE.references) - 1;
  set(t, handle, HANDLE.references, references);
  if (references > 0) return;
  await sendClose(t, handle);
  set(t, handle, HANDLE.ended, 1);
  const event = get64(t, handle, HANDLE.waiter);
  if (event !== 0n) await t.k.setEvent({ event });
}

/** Unless it has been sent, or the driver holds the file. */
async function sendClose(t: WdmThread, handle: number): Promise<void> {
  const file = get(t, handle, HANDLE.file);
  if (!file || get(t, handle, HANDLE.held) > 0) return;
  await sendPlain(t, file, nt.IRP_MJ_CLOSE);
  set(t, handle, HANDLE.file, 0);
  await destroy(t, file);
}

/** For ObReferenceObject and ObDereferenceObject. Gives the new count. */
export function changeFileReferences(t: WdmThread, file: number, amount: 1 | -1): number {
  const handle = get(t, file, FILE_OBJECT.FileObjectExtension);
  const held = get(t, handle, HANDLE.held) + amount;
  if (held < 0)
    t.fail("invalid-parameter", "A file object was dereferenced more often than referenced.");
  set(t, handle, HANDLE.held, held);
  return held + get(t, handle, HANDLE.references);
}

/** Drops a reference. The last to a file that the driver has opened and closed sends IRP_MJ_CLOSE. */
export async function releaseFile(t: WdmThread, file: number): Promise<number> {
  const handle = get(t, file, FILE_OBJECT.FileObjectExtension);
  const left = changeFileReferences(t, file, -1);
  if (left > 0 || !get(t, handle, HANDLE.kernel)) return left;
  if (t.context.irql === nt.PASSIVE_LEVEL) await sendClose(t, handle);
  else await runOnWorkItem(t, "close of a file", (t) => sendClose(t, handle));
  return 0;
}

/** Says which HANDLE the driver has got by opening a file. */
export function setKernelHandle(t: WdmThread, file: number, opened: number): void {
  set(t, get(t, file, FILE_OBJECT.FileObjectExtension), HANDLE.kernel, opened);
}

/** Closes a file if `closed` was the HANDLE that the driver got by opening it. Tells whether it was. */
export async function closeKernelFile(
  t: WdmThread,
  file: number,
  closed: number,
): Promise<boolean> {
  const handle = get(t, file, FILE_OBJECT.FileObjectExtension);
  if (get(t, handle, HANDLE.kernel) !== closed) return false;
  await closeFile(t, handle);
  return true;
}

/** A handle that is closed already stays so. */
export async function closeFile(t: WdmThread, handle: number): Promise<void> {
  if (get(t, handle, HANDLE.closed)) return;
  set(t, handle, HANDLE.closed, 1);
  await sendPlain(t, get(t, handle, HANDLE.file), nt.IRP_MJ_CLEANUP);
  await dereference(t, handle);
}

/** Closes every handle, and waits until the driver has had each IRP_MJ_CLOSE. */
export async function closeAllFiles(t: WdmThread): Promise<void> {
  for (const handle of HANDLES.rows(t)) {
    await closeFile(t, handle);
    if (!get(t, handle, HANDLE.ended)) {
      const { event } = await t.k.createEvent({ name: "the file's last request has ended" });
      set(t, handle, HANDLE.waiter, event);
      if (!get(t, handle, HANDLE.ended)) await t.k.waitForEvent({ event });
    }
    await sendClose(t, handle);
  }
}

type Direction = "input" | "output";

export type Operation =
  | { readonly major: typeof nt.IRP_MJ_READ | typeof nt.IRP_MJ_WRITE; readonly offset: bigint }
  | {
      readonly major: typeof nt.IRP_MJ_DEVICE_CONTROL;
      readonly code: number;
      readonly badPointer: Direction | undefined;
    };

/** `output` is what the output buffer holds at first. */
export async function perform(
  t: WdmThread,
  { address: handle, event }: Handle,
  operation: Operation,
  data: { input: Uint8Array; output: Uint8Array; pageOffset?: number | undefined },
): Promise<Result> {
  if (get(t, handle, HANDLE.closed))
    return { status: nt.STATUS_INVALID_HANDLE, information: 0n, output: data.output };
  set(t, handle, HANDLE.references, get(t, handle, HANDLE.references) + 1);
  const probed = !("code" in operation) || (operation.code & 3) !== nt.METHOD_NEITHER;
  const options = { pageOffset: data.pageOffset, probed };
  const bad = "code" in operation ? operation.badPointer : undefined;
  const place = (which: Direction): Range => {
    const { length } = data[which];
    if (length === 0) return { address: 0, length };
    if (which === bad) return { address: createBadBuffer(t, length), length };
    return { address: createUserBuffer(t, data[which], options), length };
  };
  const take = async (which: Direction, { address, length }: Range): Promise<Uint8Array> => {
    if (length > 0 && which !== bad) return takeUserBuffer(t, address, length);
    if (length > 0) t.free(address, BAD_BUFFER);
    return new Uint8Array();
  };
  const [input, output] = [place("input"), place("output")];
  // A read is to replace what its buffer holds, so that is not the application's own data.
  if (operation.major === nt.IRP_MJ_READ) t.markUnwritten(output.address, output.length);
  const file = get(t, handle, HANDLE.file);
  const { status, information, returned } = await send(t, file, event, (irp, _, device) => {
    const blankOutput =
      bad !== "output" && Buffer.compare(data.output, new Uint8Array(data.output.length)) === 0;
    expectOutput(t, irp, {
      input,
      output,
      blankOutput,
      isRead: operation.major === nt.IRP_MJ_READ,
    });
    if (operation.major === nt.IRP_MJ_DEVICE_CONTROL)
      return describeControl(t, irp, { ...operation, input, output });
    const buffer = operation.major === nt.IRP_MJ_READ ? output : input;
    return describeTransfer(t, irp, device, { ...operation, buffer });
  });
  await take("input", input);
  const bytes = await take("output", output);
  bytes.set(returned);
  await dereference(t, handle);
  return { status, information, output: bytes };
}
