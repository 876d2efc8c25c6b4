// The kernel's own accesses to the structures of gen/wdm/layouts.ts. They pass guards and watches
// by, and are never races: `get(t, irp, IRP.IoStatus.Status)`.
import { STATUS_NAMES, UNICODE_STRING } from "../../../gen/wdm/layouts.js";
import type { KernelMemory, Value } from "../runtime/index.js";

export type Field =
  | { readonly offset: number; readonly bytes: number }
  | { readonly offset: number; readonly bit: number; readonly bits: number };

/** An unsigned integer. A field of 8 bytes is read as a pointer; `get64` gives all its bits. */
export function get(t: KernelMemory, base: number, field: Field): number {
  const address = base + field.offset;
  if ("bit" in field) {
    const bytes = t.bytes(address, Math.ceil((field.bit + field.bits) / 8));
    const whole = bytes.reduceRight((sum, byte) => sum * 256 + byte, 0);
    return Math.floor(whole / 2 ** field.bit) % 2 ** field.bits;
  }
  if (field.bytes === 8) return t.pointer(address);
  if (field.bytes === 4) return t.u32(address);
  if (field.bytes === 2) return t.u16(address);
  if (field.bytes === 1) return t.u8(address);
  throw new RangeError(`A field of ${field.bytes} bytes is not a number.`);
}

export function get64(t: KernelMemory, base: number, field: Field): bigint {
  return t.u64(base + field.offset);
}

export function set(t: KernelMemory, base: number, field: Field, value: Value): void {
  const address = base + field.offset;
  if ("bit" in field) {
    for (let i = 0; i < field.bits; i++) {
      const at = address + ((field.bit + i) >> 3);
      const mask = 1 << ((field.bit + i) & 7);
      t.setU8(at, (Number(value) >>> i) & 1 ? t.u8(at) | mask : t.u8(at) & ~mask);
    }
  } else if (field.bytes === 8) t.setU64(address, value);
  else if (field.bytes === 4) t.setU32(address, value);
  else if (field.bytes === 2) t.setU16(address, value);
  else if (field.bytes === 1) t.setU8(address, value);
  else throw new RangeError(`A field of ${field.bytes} bytes is not a number.`);
}

/** Sets several fields of one structure: `setAll(t, irp, IRP, { Type: 6, Flags: 0 })`. */
export function setAll<Layout>(
  t: KernelMemory,
  base: number,
  layout: Layout,
  values: { readonly [Name in keyof Layout as Layout[Name] extends Field ? Name : never]?: Value },
): void {
  for (const [name, value] of Object.entries(values))
    set(t, base, layout[name as keyof Layout] as Field, value as Value);
}

/** The text of a UNICODE_STRING. */
export function unicodeText(t: KernelMemory, string: number): string {
  const length = get(t, string, UNICODE_STRING.Length) & ~1;
  if (length === 0) return "";
  return Buffer.from(t.bytes(get(t, string, UNICODE_STRING.Buffer), length)).toString("utf16le");
}

/** NT_SUCCESS. */
export function succeeded(status: number): boolean {
  return (status | 0) >= 0;
}

export function statusName(status: number): string {
  const code = status >>> 0;
  return STATUS_NAMES.get(code) ?? `0x${code.toString(16).toUpperCase().padStart(8, "0")}`;
}

/** A GUID's 16 bytes, as in 496b8280-6f25-11d0-beaf-08002be2092f. */
export function formatGuid(bytes: Uint8Array): string {
  const part = (from: number, to: number): Buffer => Buffer.from(bytes.subarray(from, to));
  const swapped = [part(0, 4), part(4, 6), part(6, 8)].map((field) => field.reverse());
  return [...swapped, part(8, 10), part(10, 16)].map((field) => field.toString("hex")).join("-");
}
