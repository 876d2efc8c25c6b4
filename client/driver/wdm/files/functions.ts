// The files and devices that a driver opens itself. Each call is an IRP, to the disk or to a device.

import * as nt from "../../../../gen/wdm/layouts.js";
import { output64 } from "../arguments.js";
import type { WdmThread } from "../context.js";
import { allocationFails } from "../enter.js";
import { atPassive, type Family, upToDispatch, type WdmFunction } from "../family.js";
import { get, get64, set, setAll, succeeded, unicodeText } from "../fields.js";
import { describeControl, describeTransfer, useSystemBuffer } from "../io/buffers.js";
import { topOfStack } from "../io/devices.js";
import { ALWAYS, sendIrp, setCompletionRoutine } from "../io/dispatch.js";
import {
  changeFileReferences,
  FILE,
  type KernelOpen,
  openFile,
  releaseFile,
  setKernelHandle,
} from "../io/files.js";
import { nextLocation, Origin } from "../io/irp.js";
import { resolveName } from "../io/names.js";
import { allocateIrp } from "../io/own-irps.js";
import { callKernel, withScratch } from "../records.js";
import { initializeEvent, waitForObjects } from "../sync/dispatcher.js";
import { createHandle, kindOf, objectName, objectOf } from "../sync/objects.js";
import { diskPathOf, volumeDevice } from "./disk.js";

const { IRP, FILE_OBJECT, IO_STACK_LOCATION: LOCATION, IO_STATUS_BLOCK: STATUS } = nt;
const END_REQUEST = "Io.EndFileRequest";
const NOTHING = { address: 0, length: 0 };

export interface Opened {
  readonly status: number;
  readonly information: number;
  /** Both are 0 after a failure. */
  readonly handle: number;
  readonly file: number;
}

/** ZwCreateFile, for a name in the object manager. */
export async function openByName(t: WdmThread, name: string, open: KernelOpen): Promise<Opened> {
  const failure = (status: number): Opened => ({ status, information: 0, handle: 0, file: 0 });
  if (!name.startsWith("\\")) return failure(nt.STATUS_OBJECT_PATH_SYNTAX_BAD);
  if (await allocationFails(t, "a file object")) return failure(nt.STATUS_INSUFFICIENT_RESOURCES);
  const path = diskPathOf(name);
  const found = path ? { device: volumeDevice(t), rest: path } : resolveName(t, name);
  if (!found) return failure(nt.STATUS_OBJECT_NAME_NOT_FOUND);
  const { status, kernel } = await openFile(t, found.device, found.rest, open);
  if (!kernel) return failure(status);
  const handle = createHandle(t, kernel.file);
  setKernelHandle(t, kernel.file, handle);
  return { status, handle, ...kernel };
}

/** 0 unless it is the handle of a file. */
function fileOf(t: WdmThread, handle: number): number {
  const object = objectOf(t, handle);
  return object && kindOf(t, object) === FILE ? object : 0;
}

/** The name in an OBJECT_ATTRIBUTES, which may be relative to a folder that the driver has opened. */
function pathOf(t: WdmThread, attributes: number): string {
  const root = fileOf(t, get(t, attributes, nt.OBJECT_ATTRIBUTES.RootDirectory));
  const folder = root && unicodeText(t, root + FILE_OBJECT.FileName.offset).replace(/\\$/, "");
  return (folder ? `\\??\\${folder}\\` : "") + objectName(t, attributes);
}

async function createFile(
  t: WdmThread,
  [handleTo = 0, access = 0, attributes = 0, statusTo = 0]: number[],
  rest: Omit<KernelOpen, "access">,
): Promise<number> {
  t.check(statusTo, STATUS.bytes, "write");
  const { status, information, handle } = await openByName(t, pathOf(t, attributes), {
    access,
    ...rest,
  });
  setAll(t, statusTo, STATUS, { Status: status, Information: information });
  if (handle) output64(t, handleTo, handle);
  return status;
}

interface Call {
  readonly handle: number;
  readonly statusTo: number;
  /** The handle of an event, for a call that need not wait. Undefined for one that always does. */
  readonly event?: number;
}

/** `describe` fills in the IRP, which the I/O manager then completes and frees. */
async function request(
  t: WdmThread,
  { handle, statusTo, event }: Call,
  describe: (irp: number, device: number, file: number) => unknown,
): Promise<number> {
  const file = fileOf(t, handle);
  const signal = event && objectOf(t, event);
  if (!file || (event && !signal)) return nt.STATUS_INVALID_HANDLE;
  t.check(statusTo, STATUS.bytes, "write");
  changeFileReferences(t, file, 1);
  const device = topOfStack(t, get(t, file, FILE_OBJECT.DeviceObject));
  const irp = await allocateIrp(t, get(t, device, nt.DEVICE_OBJECT.StackSize), Origin.BUILT);
  if (!irp) {
    await releaseFile(t, file);
    return nt.STATUS_INSUFFICIENT_RESOURCES;
  }
  await describe(irp, device, file);
  set(t, nextLocation(t, irp), LOCATION.FileObject, file);
  setAll(t, irp, IRP, { UserIosb: statusTo, UserEvent: signal ?? 0 });
  setCompletionRoutine(t, irp, t.instance.pointerTo(END_REQUEST) as number, file, ALWAYS);
  if (signal) await callKernel(t, "KeClearEvent", signal);
  if (event !== undefined && !isSynchronous(t, file)) return sendIrp(t, device, irp);
  await withScratch(t, nt.KEVENT.bytes, async (done) => {
    await initializeEvent(t, done, nt.NotificationEvent, false);
    set(t, irp, IRP.UserEvent, done);
    await sendIrp(t, device, irp);
    await waitForObjects(t, [done]);
  });
  if (signal) await callKernel(t, "KeSetEvent", signal, 0, 0);
  return get(t, statusTo, STATUS.Status);
}

function isSynchronous(t: WdmThread, file: number): boolean {
  return (get(t, file, FILE_OBJECT.Flags) & nt.FO_SYNCHRONOUS_IO) !== 0;
}

/** FILE_USE_FILE_POINTER_POSITION, as a LARGE_INTEGER. */
const CURRENT_POSITION = BigInt.asUintN(64, -2n);

function transferring(major: number): WdmFunction {
  return atPassive((t, ...args: number[]) => {
    const [handle = 0, event = 0, , , statusTo = 0, address = 0, length = 0, at = 0] = args;
    const given = at ? t.u64(at) : CURRENT_POSITION;
    const opened = fileOf(t, handle);
    if (opened && given === CURRENT_POSITION && !isSynchronous(t, opened))
      return nt.STATUS_INVALID_PARAMETER;
    return request(t, { handle, statusTo, event }, (irp, device, file) => {
      const offset =
        given === CURRENT_POSITION ? get64(t, file, FILE_OBJECT.CurrentByteOffset) : given;
      return describeTransfer(t, irp, device, { major, buffer: { address, length }, offset });
    });
  });
}

function informing(major: number): WdmFunction {
  return atPassive(
    (t, ...[handle = 0, statusTo = 0, address = 0, length = 0, kind = 0]: number[]) =>
      request(t, { handle, statusTo }, (irp) => {
        const location = nextLocation(t, irp);
        set(t, location, LOCATION.MajorFunction, major);
        setAll(t, location, LOCATION.Parameters.QueryFile, {
          Length: length,
          FileInformationClass: kind,
        });
        set(t, irp, IRP.UserBuffer, address);
        const buffer = { address, length };
        const sets = major === nt.IRP_MJ_SET_INFORMATION;
        return useSystemBuffer(t, irp, sets ? buffer : NOTHING, sets ? NOTHING : buffer);
      }),
  );
}

function controlFile(t: WdmThread, ...args: number[]): Promise<number> {
  const [handle = 0, event = 0, , , statusTo = 0, code = 0] = args;
  const [from = 0, fromLength = 0, to = 0, toLength = 0] = args.slice(6);
  const input = from ? { address: from, length: fromLength } : NOTHING;
  const output = to ? { address: to, length: toLength } : NOTHING;
  return request(t, { handle, statusTo, event }, (irp) =>
    describeControl(t, irp, { major: nt.IRP_MJ_DEVICE_CONTROL, code, input, output }),
  );
}

async function getDeviceObjectPointer(
  t: WdmThread,
  ...[name, access, fileTo, deviceTo]: [number, number, number, number]
): Promise<number> {
  const open = { access, share: 0, disposition: nt.FILE_OPEN, options: nt.FILE_NON_DIRECTORY_FILE };
  const { status, handle, file } = await openByName(t, unicodeText(t, name), open);
  if (!succeeded(status)) return status;
  changeFileReferences(t, file, 1);
  output64(t, fileTo, file);
  output64(t, deviceTo, topOfStack(t, get(t, file, FILE_OBJECT.DeviceObject)));
  await callKernel(t, "ZwClose", handle);
  return status;
}

async function deleteFile(t: WdmThread, attributes: number): Promise<number> {
  const { status, handle } = await openByName(t, pathOf(t, attributes), {
    access: nt.DELETE,
    share: nt.FILE_SHARE_READ | nt.FILE_SHARE_WRITE | nt.FILE_SHARE_DELETE,
    disposition: nt.FILE_OPEN,
    options: nt.FILE_DELETE_ON_CLOSE,
  });
  if (handle) await callKernel(t, "ZwClose", handle);
  return status;
}

export const FILE_FUNCTIONS: Family = {
  title: "Files",
  functions: {
    ZwCreateFile: atPassive((t, ...args: number[]) => {
      const [share = 0, disposition = 0, options = 0] = args.slice(6);
      return createFile(t, args, { share, disposition, options });
    }),
    ZwOpenFile: atPassive((t, ...args: number[]) => {
      const [share = 0, options = 0] = args.slice(4);
      return createFile(t, args, { share, disposition: nt.FILE_OPEN, options });
    }),
    ZwReadFile: transferring(nt.IRP_MJ_READ),
    ZwWriteFile: transferring(nt.IRP_MJ_WRITE),
    ZwDeviceIoControlFile: atPassive(controlFile),
    ZwQueryInformationFile: informing(nt.IRP_MJ_QUERY_INFORMATION),
    ZwSetInformationFile: informing(nt.IRP_MJ_SET_INFORMATION),
    ZwFlushBuffersFile: atPassive((t, handle: number, statusTo: number) =>
      request(t, { handle, statusTo }, (irp) =>
        set(t, nextLocation(t, irp), LOCATION.MajorFunction, nt.IRP_MJ_FLUSH_BUFFERS),
      ),
    ),
    ZwDeleteFile: atPassive(deleteFile),
    IoGetDeviceObjectPointer: atPassive(getDeviceObjectPointer),
    [END_REQUEST]: upToDispatch(async (t, _device: number, _irp: number, file: number) => {
      await releaseFile(t, file);
      return nt.STATUS_SUCCESS;
    }),
  },
};
