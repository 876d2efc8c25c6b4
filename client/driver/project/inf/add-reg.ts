// The registry values that an INF's AddReg sections write.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { InfValue, RegistryValue } from "../../types.js";
import { requireDecoded } from "../decode.js";
import { refuse, sameName } from "../disk.js";
import type { InfLine } from "./syntax.js";

// The FLG_ADDREG_ flags. The high word is the value's type.
const BINARY = 0x1;
const NO_CLOBBER = 0x2;
const DELETE = 0x4;
const APPEND = 0x8;
const KEY_ONLY = 0x2010;
const OVERWRITE_ONLY = 0x20;

const TEXT_TYPES = [nt.REG_SZ, nt.REG_MULTI_SZ, nt.REG_EXPAND_SZ];
const BINARY_TYPES = [nt.REG_BINARY, nt.REG_DWORD, nt.REG_NONE];

export function numberAt(place: string, text: string): number {
  const [, minus, digits = ""] = /^(-?)(0x[\da-f]+|\d+|)$/i.exec(text) ?? [];
  if (minus !== undefined && Number(digits) < 2 ** 32) return (minus ? -digits : +digits) >>> 0;
  const cause = /^%.*%$/.test(text) ? "is not in [Strings]" : "is not a number of 32 bits";
  throw refuse(`${place}: ${text} ${cause}.`);
}

function bytesAt(place: string, fields: readonly string[]): Buffer {
  const bad = fields.find((field) => !/^(0x)?[\da-f]{0,2}$/i.test(field));
  if (bad) throw refuse(`${place}: ${bad} is not a byte in hexadecimal.`);
  return Buffer.from(fields.filter(Boolean).map((field) => Number.parseInt(field, 16)));
}

function valueAt(place: string, type: number, fields: readonly string[]): RegistryValue {
  const [first = ""] = fields;
  if (type === nt.REG_MULTI_SZ) return fields.filter(Boolean);
  if (TEXT_TYPES.includes(type)) return first;
  // Either is one number, or its bytes.
  if (type === nt.REG_DWORD)
    return fields.length === 4 ? bytesAt(place, fields).readUInt32LE() : numberAt(place, first);
  if (type === nt.REG_QWORD && fields.length === 1 && /^(0x[\da-f]+|\d+)$/i.test(first))
    return BigInt(first);
  return Uint8Array.from(bytesAt(place, fields));
}

/** What the reading of values depends on, beyond the INF. */
export interface Usage {
  /** The user's values. The INF's of those names need not be readable. */
  readonly overridden: Readonly<Record<string, RegistryValue>>;
  /** Whether the driver's sources have a value's name. */
  isNamed(name: string): boolean;
}

export const idOf = (root: InfValue["root"], key: string, name: string): string =>
  [root, key, name].join("\0").toLowerCase();

export const overrideOf = ({ overridden }: Usage, name: string): RegistryValue | undefined =>
  Object.entries(overridden).findLast(([other]) => sameName(other, name))?.[1];

/** Applies a line to `values`, whose keys are from `idOf`. `relative` is what `HKR` means there. */
export function addReg(
  values: Map<string, InfValue>,
  { place, fields }: InfLine,
  relative: InfValue["root"],
  usage: Usage,
): void {
  const [hive = "", subkey = "", name = "", flagsText = "", ...data] = fields;
  if (!/^HK(R|LM|CR|CU|U)$/i.test(hive))
    throw refuse(`${place}: a line of an AddReg section starts with HKR or HKLM, not ${hive}.`);
  const flags = numberAt(place, flagsText);
  if (flags & KEY_ONLY || fields.length < 3 || !/^HK(R|LM)$/i.test(hive)) return;
  const root = sameName(hive, "HKR") ? relative : "machine";
  const key = subkey.replace(/^\\+|\\+$/g, "");
  const id = idOf(root, key, name);
  const earlier = values.get(id)?.value;
  if (flags & (earlier === undefined ? OVERWRITE_ONLY : NO_CLOBBER)) return;
  values.delete(id);
  if (flags & DELETE) return;

  const type =
    flags & BINARY ? (BINARY_TYPES[flags >>> 16] ?? flags >>> 16) : TEXT_TYPES[flags >>> 16];
  if (type === undefined) throw refuse(`${place}: the flags ${flagsText} name no type of value.`);
  const given = overrideOf(usage, name);
  // Most text is for people, such as a device's name, and no code page of it can matter.
  if (given === undefined && /[^\0-\x7f]/.test(data.join()) && usage.isNamed(name))
    requireDecoded(place, data.join());
  const value = given === undefined ? valueAt(place, type, data) : asType(type, given);
  const appended = flags & APPEND && Array.isArray(earlier) && Array.isArray(value);
  values.set(id, {
    ...{ root, key, name },
    value: appended ? [...new Set([...earlier, ...value])] : value,
    ...(given === undefined || (typeof value === "string" && type === nt.REG_EXPAND_SZ)
      ? { type }
      : {}),
  });
}

/** The driver reads a value as the type that its INF gives it, so the user's takes that type if it can. */
function asType(type: number, value: RegistryValue): RegistryValue {
  if (typeof value === "object") return value;
  if (type === nt.REG_MULTI_SZ) return [String(value)];
  if (TEXT_TYPES.includes(type)) return String(value);
  return type === nt.REG_QWORD && Number.isInteger(value) ? BigInt(value) : value;
}
