// The object manager's namespace: named devices, symbolic links and device interfaces.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { atPassive, type Family } from "../family.js";
import { formatGuid, unicodeText } from "../fields.js";
import { defineTable, setUnicode } from "../records.js";
import { POOL_BLOCK } from "./pool.js";

/** A name leads to a device, or to another name. */
interface Name {
  readonly name: string;
  readonly device?: number;
  readonly target?: string;
}

const NAMES = defineTable<Name>();
/** Those that are registered. One that is enabled is in NAMES too. */
const INTERFACES = defineTable<{ name: string; device: number }>();
const MAX_LINKS = 32;

/** One spelling for the several that Win32 and the kernel have for a name. */
function canonical(name: string): string {
  return name.replace(/^(\\\\[.?]|\\DosDevices|\\GLOBAL\?\?|\\\?\?)\\(Global\\)?/i, "\\??\\");
}

const same = (a: string, b: string): boolean => a.toUpperCase() === b.toUpperCase();

export function addName(t: WdmThread, entry: Name): number {
  const name = canonical(entry.name);
  if (!name.startsWith("\\")) return nt.STATUS_OBJECT_PATH_SYNTAX_BAD;
  if (NAMES.rows(t).some((row) => same(row.name, name))) return nt.STATUS_OBJECT_NAME_COLLISION;
  NAMES.add(t, { ...entry, name });
  return nt.STATUS_SUCCESS;
}

export function removeNamesOf(t: WdmThread, device: number): void {
  NAMES.remove(t, (row) => row.device === device);
}

export function allNames(t: WdmThread): string[] {
  return NAMES.rows(t).map(({ name }) => name);
}

/**
 * The device that a path leads to, and the rest of the path, which becomes the file's name. A path
 * with no backslash at its start is a DOS name, a device's name or an interface's GUID.
 */
export function resolveName(
  t: WdmThread,
  given: string,
): { device: number; rest: string } | undefined {
  const rows = NAMES.rows(t);
  const follow = (path: string, links: number): ReturnType<typeof resolveName> => {
    const row = rows.find(({ name }) => same(`${name}\\`, `${path}\\`.slice(0, name.length + 1)));
    if (!row || links > MAX_LINKS) return undefined;
    const rest = path.slice(row.name.length);
    if (row.device) return { device: row.device, rest };
    return follow(canonical(row.target ?? "") + rest, links + 1);
  };
  if (given.startsWith("\\")) return follow(canonical(given), 0);
  const [, guid = "", file = ""] = /^\{?([^\\}]*)\}?(.*)$/s.exec(given) ?? [];
  const paths = [`\\??\\${given}`, `\\Device\\${given}`, interfaceName(guid) + file];
  return paths.map((path) => follow(path, 0)).find((found) => found);
}

function interfaceName(guid: string): string {
  return `\\??\\DMAD#DEVICE#0#{${guid}}`;
}

/** As in 496b8280-6f25-11d0-beaf-08002be2092f. */
export function guidText(t: WdmThread, guid: number): string {
  return formatGuid(t.bytes(guid, nt.GUID.bytes));
}

export function registerInterface(
  t: WdmThread,
  device: number,
  guid: string,
  reference: string,
): string {
  const name = interfaceName(guid);
  if (!INTERFACES.rows(t).some((row) => row.name === name)) INTERFACES.add(t, { name, device });
  return reference ? `${name}\\${reference}` : name;
}

export function setInterfaceState(t: WdmThread, link: string, enable: boolean): number {
  const found = INTERFACES.rows(t).find(({ name }) => same(name, link.slice(0, name.length)));
  if (!found) return nt.STATUS_OBJECT_NAME_NOT_FOUND;
  if (enable) return addName(t, found) ? nt.STATUS_OBJECT_NAME_EXISTS : nt.STATUS_SUCCESS;
  const removed = NAMES.remove(t, ({ name }) => name === found.name);
  return removed ? nt.STATUS_SUCCESS : nt.STATUS_OBJECT_NAME_NOT_FOUND;
}

const createLink = atPassive((t, link: number, target: number) =>
  addName(t, { name: unicodeText(t, link), target: unicodeText(t, target) }),
);

export const NAMING: Family = {
  title: "Names",
  rules: { "symbolic-link-leak": "The driver unloads and leaves a symbolic link." },
  functions: {
    IoCreateSymbolicLink: createLink,
    IoCreateUnprotectedSymbolicLink: createLink,
    IoDeleteSymbolicLink: atPassive((t, link: number) => {
      const wanted = canonical(unicodeText(t, link));
      const found = NAMES.remove(t, ({ name, device }) => !device && same(name, wanted));
      return found ? nt.STATUS_SUCCESS : nt.STATUS_OBJECT_NAME_NOT_FOUND;
    }),
    IoRegisterDeviceInterface: atPassive(
      (t, pdo: number, guid: number, reference: number, link: number) => {
        const flags = t.u32(pdo + nt.DEVICE_OBJECT.Flags.offset);
        if (!(flags & nt.DO_BUS_ENUMERATED_DEVICE)) return nt.STATUS_INVALID_DEVICE_REQUEST;
        const suffix = reference ? unicodeText(t, reference) : "";
        setUnicode(t, link, registerInterface(t, pdo, guidText(t, guid), suffix), POOL_BLOCK);
        return nt.STATUS_SUCCESS;
      },
    ),
    IoSetDeviceInterfaceState: atPassive((t, link: number, enable: number) =>
      setInterfaceState(t, unicodeText(t, link), (enable & 0xff) !== 0),
    ),
  },
  unload(t) {
    const link = NAMES.rows(t).find(({ device }) => !device);
    if (!link) return;
    t.fail(
      "symbolic-link-leak",
      `The driver never deleted the symbolic link ${link.name}, so it could not create it when it is next loaded.`,
    );
  },
};
