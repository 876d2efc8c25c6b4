// A disk in the driver's memory, with the file system's driver. Every drive and every folder exists.
// A file is there once the driver has created it, or if a test supplies it.
import * as nt from "../../../../gen/wdm/layouts.js";
import { Code, DmadError } from "../../../protocol/error.js";
import { defineShared, type WdmThread } from "../context.js";
import { type Family, upToApc } from "../family.js";
import { get, get64, set, setAll, unicodeText } from "../fields.js";
import { createDevice, createDriverObject } from "../io/devices.js";
import { completeWith } from "../io/dispatch.js";
import { currentLocation } from "../io/irp.js";
import { print } from "../library/debugging.js";
import { allocatePrivate, defineTable, freePrivate } from "../records.js";
import { defineRecord } from "../views.js";

const { IRP, FILE_OBJECT, IO_STACK_LOCATION: LOCATION } = nt;
const { Create, Read, QueryFile } = LOCATION.Parameters;

const MAX_FILE_BYTES = 64 << 20;
const DISPATCH = "Io.FileSystemDispatch";

/** FILE_OBJECT.FsContext points to it. */
const CONTENTS = defineRecord("data", "size", "capacity", "deletePending");
type Contents = ReturnType<typeof CONTENTS.at>;

/** Paths are in upper case. One without a backslash is found in any folder. */
const FILES = defineTable<{ path: string; contents: number }>();
/** `uses` and `shares` are FILE_SHARE_ bits. */
const OPENS = defineTable<{ file: number; contents: number; uses: number; shares: number }>();
const volume = defineShared(8);

/** The path on the disk, as in `C:\WINDOWS\X.BIN`, of a name in the object manager, if it has one. */
export function diskPathOf(name: string): string | undefined {
  const path = name
    .toUpperCase()
    .replace(/^\\(DOSDEVICES|GLOBAL\?\?|\?\?)\\(GLOBAL\\)?(?=[A-Z]:\\)/, "")
    .replace(/^\\SYSTEMROOT\\/, "C:\\WINDOWS\\")
    .replace(/^\\DEVICE\\HARDDISKVOLUME\d+\\/, "C:\\");
  return name.startsWith("\\") && /^[A-Z]:\\/.test(path) ? path : undefined;
}

/** The file system's device object, which is made when it is first needed. */
export function volumeDevice(t: WdmThread): number {
  if (t.pointer(volume(t))) return t.pointer(volume(t));
  const driver = createDriverObject(t, "disk", t.instance.pointerTo(DISPATCH) as number);
  const type = nt.FILE_DEVICE_DISK_FILE_SYSTEM;
  const { device } = createDevice(t, { driver, extensionSize: 0, type, foreign: true });
  t.setPointer(volume(t), device);
  return device;
}

function addFile(t: WdmThread, path: string): Contents {
  const contents = CONTENTS.allocate(t);
  FILES.add(t, { path, contents: contents.address });
  return contents;
}

/** What it gains is zero. */
function resize(t: WdmThread, contents: Contents, size: number): number {
  if (size > MAX_FILE_BYTES) return nt.STATUS_DISK_FULL;
  const { data, size: before } = contents;
  if (size < before) t.setBytes(data + size, new Uint8Array(before - size));
  if (size > contents.capacity) {
    contents.capacity = Math.max(size, Math.min(2 * before, MAX_FILE_BYTES));
    contents.data = allocatePrivate(t, contents.capacity);
    if (before > 0) t.setBytes(contents.data, t.bytes(data, before));
    if (data) freePrivate(t, data);
  }
  contents.size = size;
  return nt.STATUS_SUCCESS;
}

/** A status, and IoStatus.Information. */
type Outcome = readonly [status: number, information?: number];

function usesOf(access: number): number {
  const all = nt.GENERIC_ALL;
  const reads = nt.FILE_READ_DATA | nt.FILE_EXECUTE | nt.GENERIC_READ | nt.GENERIC_EXECUTE | all;
  const writes = nt.FILE_WRITE_DATA | nt.FILE_APPEND_DATA | nt.GENERIC_WRITE | all;
  return (
    (access & reads ? nt.FILE_SHARE_READ : 0) |
    (access & writes ? nt.FILE_SHARE_WRITE : 0) |
    (access & (nt.DELETE | all) ? nt.FILE_SHARE_DELETE : 0)
  );
}

function create(t: WdmThread, location: number, file: number): Outcome {
  const path = unicodeText(t, file + FILE_OBJECT.FileName.offset);
  const options = get(t, location, Create.Options);
  const disposition = options >>> 24;
  if (disposition > nt.FILE_OVERWRITE_IF) return [nt.STATUS_INVALID_PARAMETER];
  const named = (name: string) => FILES.rows(t).find((row) => row.path === name);
  const row = named(path) ?? named(path.replace(/.*\\/, ""));
  if (row && disposition === nt.FILE_CREATE) return [nt.STATUS_OBJECT_NAME_COLLISION];
  const mustExist = disposition === nt.FILE_OPEN || disposition === nt.FILE_OVERWRITE;
  if (!row && mustExist && !(options & nt.FILE_DIRECTORY_FILE)) {
    const text = `There is no file ${path}. Supply it with --file NAME=PATH.`;
    print(t, `${text}\n`);
    return [nt.STATUS_OBJECT_NAME_NOT_FOUND];
  }
  const contents = row ? CONTENTS.at(t, row.contents) : addFile(t, path);
  if (contents.deletePending) return [nt.STATUS_DELETE_PENDING];
  const security = get(t, location, Create.SecurityContext);
  const uses = usesOf(get(t, security, nt.IO_SECURITY_CONTEXT.DesiredAccess));
  const shares = get(t, location, Create.ShareAccess);
  const others = OPENS.rows(t).filter((open) => open.contents === contents.address && open.uses);
  if (uses && others.some((open) => uses & ~open.shares || open.uses & ~shares))
    return [nt.STATUS_SHARING_VIOLATION];
  OPENS.add(t, { file, contents: contents.address, uses, shares });
  const DeletePending = (options & nt.FILE_DELETE_ON_CLOSE) !== 0;
  setAll(t, file, FILE_OBJECT, { FsContext: contents.address, DeletePending });
  if (!row) return [nt.STATUS_SUCCESS, nt.FILE_CREATED];
  if (disposition === nt.FILE_OPEN || disposition === nt.FILE_OPEN_IF)
    return [nt.STATUS_SUCCESS, nt.FILE_OPENED];
  resize(t, contents, 0);
  return [
    nt.STATUS_SUCCESS,
    disposition === nt.FILE_SUPERSEDE ? nt.FILE_SUPERSEDED : nt.FILE_OVERWRITTEN,
  ];
}

function cleanUp(t: WdmThread, file: number, contents: Contents): Outcome {
  OPENS.remove(t, (open) => open.file === file);
  if (get(t, file, FILE_OBJECT.DeletePending)) contents.deletePending = 1;
  if (contents.deletePending && !OPENS.rows(t).some((open) => open.contents === contents.address))
    FILES.remove(t, (row) => row.contents === contents.address);
  return [nt.STATUS_SUCCESS];
}

async function transfer(
  t: WdmThread,
  irp: number,
  file: number,
  contents: Contents,
): Promise<Outcome> {
  const location = currentLocation(t, irp);
  const [buffer, length] = [get(t, irp, IRP.UserBuffer), get(t, location, Read.Length)];
  const given = Number(BigInt.asIntN(64, get64(t, location, Read.ByteOffset)));
  const writes = get(t, location, LOCATION.MajorFunction) === nt.IRP_MJ_WRITE;
  if (length === 0) return [nt.STATUS_SUCCESS];
  t.check(buffer, length, writes ? "read" : "write");
  const written = writes ? await t.read(buffer, length) : undefined;
  // FILE_WRITE_TO_END_OF_FILE
  const offset = writes && given === -1 ? contents.size : given;
  if (offset < 0) return [nt.STATUS_INVALID_PARAMETER];
  if (written && resize(t, contents, Math.max(contents.size, offset + length)))
    return [nt.STATUS_DISK_FULL];
  const count = Math.min(length, contents.size - offset);
  if (count <= 0) return [nt.STATUS_END_OF_FILE];
  if (get(t, file, FILE_OBJECT.Flags) & nt.FO_SYNCHRONOUS_IO)
    set(t, file, FILE_OBJECT.CurrentByteOffset, offset + count);
  if (written) t.setBytes(contents.data + offset, written);
  else await t.write(buffer, t.bytes(contents.data + offset, count));
  return [nt.STATUS_SUCCESS, count];
}

function queryInformation(t: WdmThread, irp: number, file: number, contents: Contents): Outcome {
  const location = currentLocation(t, irp);
  const { FILE_STANDARD_INFORMATION: STANDARD, FILE_BASIC_INFORMATION: BASIC } = nt;
  const to = get(t, irp, IRP.AssociatedIrp.SystemBuffer);
  const answer = (bytes: number, fill: () => void): Outcome => {
    if (get(t, location, QueryFile.Length) < bytes) return [nt.STATUS_INFO_LENGTH_MISMATCH];
    t.setBytes(to, new Uint8Array(bytes));
    fill();
    return [nt.STATUS_SUCCESS, bytes];
  };
  const { size: EndOfFile, deletePending: DeletePending } = contents;
  const AllocationSize = Math.ceil(EndOfFile / 4096) * 4096;
  switch (get(t, location, QueryFile.FileInformationClass)) {
    case nt.FileStandardInformation:
      return answer(STANDARD.bytes, () =>
        setAll(t, to, STANDARD, { AllocationSize, EndOfFile, NumberOfLinks: 1, DeletePending }),
      );
    case nt.FileBasicInformation:
      return answer(BASIC.bytes, () => set(t, to, BASIC.FileAttributes, nt.FILE_ATTRIBUTE_NORMAL));
    case nt.FilePositionInformation:
      return answer(8, () => t.setU64(to, get64(t, file, FILE_OBJECT.CurrentByteOffset)));
    default:
      return [nt.STATUS_INVALID_INFO_CLASS];
  }
}

function setInformation(t: WdmThread, irp: number, file: number, contents: Contents): Outcome {
  const location = currentLocation(t, irp);
  const kind = get(t, location, QueryFile.FileInformationClass);
  const from = get(t, irp, IRP.AssociatedIrp.SystemBuffer);
  if (get(t, location, QueryFile.Length) < (kind === nt.FileDispositionInformation ? 1 : 8))
    return [nt.STATUS_INFO_LENGTH_MISMATCH];
  if (kind === nt.FileEndOfFileInformation) return [resize(t, contents, Number(t.u64(from)))];
  if (kind === nt.FileAllocationInformation)
    return [resize(t, contents, Math.min(contents.size, Number(t.u64(from))))];
  if (kind === nt.FileDispositionInformation) contents.deletePending = Number(t.u8(from) !== 0);
  else if (kind === nt.FilePositionInformation)
    set(t, file, FILE_OBJECT.CurrentByteOffset, t.u64(from));
  else return [nt.STATUS_INVALID_INFO_CLASS];
  return [nt.STATUS_SUCCESS];
}

function handle(t: WdmThread, irp: number): Outcome | Promise<Outcome> {
  const location = currentLocation(t, irp);
  const file = get(t, location, LOCATION.FileObject);
  if (!file) return [nt.STATUS_INVALID_DEVICE_REQUEST];
  const contents = CONTENTS.at(t, get(t, file, FILE_OBJECT.FsContext));
  switch (get(t, location, LOCATION.MajorFunction)) {
    case nt.IRP_MJ_CREATE:
      return create(t, location, file);
    case nt.IRP_MJ_READ:
    case nt.IRP_MJ_WRITE:
      return transfer(t, irp, file, contents);
    case nt.IRP_MJ_QUERY_INFORMATION:
      return queryInformation(t, irp, file, contents);
    case nt.IRP_MJ_SET_INFORMATION:
      return setInformation(t, irp, file, contents);
    case nt.IRP_MJ_CLEANUP:
      return cleanUp(t, file, contents);
    case nt.IRP_MJ_FLUSH_BUFFERS:
    case nt.IRP_MJ_CLOSE:
      return [nt.STATUS_SUCCESS];
    default:
      return [nt.STATUS_INVALID_DEVICE_REQUEST];
  }
}

export const DISK: Family = {
  title: "The disk",
  functions: {
    [DISPATCH]: upToApc(async (t, _device: number, irp: number) => {
      const [status, information = 0] = await handle(t, irp);
      await completeWith(t, irp, status, information);
      return status;
    }),
  },
};

/** A family that supplies files by name before DriverEntry. */
export function suppliedFiles(supplied: Readonly<Record<string, Uint8Array>>): Family {
  const refuse = (message: string): never => {
    throw new DmadError(Code.INVALID_ARGUMENT, message);
  };
  if (typeof supplied !== "object" || !supplied || Symbol.iterator in supplied)
    refuse("files must be a plain object of contents by name.");
  const files = Object.entries(supplied).map(([name, bytes]) => {
    if (!(bytes instanceof Uint8Array) || bytes.length > MAX_FILE_BYTES)
      refuse(`The file ${name} must be a Uint8Array of at most ${MAX_FILE_BYTES} bytes.`);
    const given = name.replaceAll("/", "\\");
    const path = /\\/.test(given) ? diskPathOf(given.replace(/^(?=\w:)/, "\\??\\")) : given;
    return {
      path:
        path?.toUpperCase() ||
        refuse(`The file "${name}" needs a whole path, such as C:\\x.bin, or no folder at all.`),
      bytes,
    };
  });
  return {
    title: "Files",
    functions: {},
    load(t) {
      for (const { path, bytes } of files) {
        const contents = addFile(t, path);
        resize(t, contents, bytes.length);
        if (bytes.length > 0) t.setBytes(contents.data, bytes);
      }
    },
  };
}
