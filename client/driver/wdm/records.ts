// Memory that the kernel keeps for itself, inside the driver's, so that the search sees it.
import { UNICODE_STRING } from "../../../gen/wdm/layouts.js";
import type { Awaitable } from "../runtime/index.js";
import { defineShared, SHARED_STATE, type WdmThread } from "./context.js";
import { setAll } from "./fields.js";

/** A structure whose fields all have 8 bytes, in the form of gen/wdm/layouts.ts. */
export function privateLayout<const Name extends string>(
  ...names: Name[]
): Record<Name, { offset: number; bytes: 8 }> & { bytes: number } {
  const fields = names.map((name, i) => [name, { offset: 8 * i, bytes: 8 }]);
  return { ...Object.fromEntries(fields), bytes: 8 * names.length };
}

export function allocatePrivate(t: WdmThread, bytes: number): number {
  return t.allocate(bytes, { kind: SHARED_STATE, zero: true });
}

export function freePrivate(t: WdmThread, address: number): void {
  t.free(address, SHARED_STATE);
}

/** Zeroed memory for as long as `use` runs, for what Windows would keep on its stack. */
export async function withScratch<T>(
  t: WdmThread,
  bytes: number,
  use: (address: number) => Awaitable<T>,
  kind: string = SHARED_STATE,
): Promise<T> {
  const address = t.allocate(bytes, { kind, zero: true });
  const result = await use(address);
  t.free(address, kind);
  return result;
}

export interface Table<Row> {
  rows(t: WdmThread): Row[];
  add(t: WdmThread, row: Row): void;
  /** Tells whether there was such a row. */
  remove(t: WdmThread, matches: (row: Row) => boolean): boolean;
}

/** A list that seldom changes, such as the names of devices. It is kept as JSON. */
export function defineTable<Row>(): Table<Row> {
  const head = defineShared(16);
  const rows = (t: WdmThread): Row[] => {
    const text = t.pointer(head(t));
    return text ? JSON.parse(Buffer.from(t.bytes(text, t.u32(head(t) + 8))).toString()) : [];
  };
  const store = (t: WdmThread, all: Row[]): void => {
    const old = t.pointer(head(t));
    const bytes = Buffer.from(JSON.stringify(all));
    const text = allocatePrivate(t, bytes.length);
    t.setBytes(text, bytes);
    t.setPointer(head(t), text);
    t.setU32(head(t) + 8, bytes.length);
    if (old) freePrivate(t, old);
  };
  return {
    rows,
    add: (t, row) => store(t, [...rows(t), row]),
    remove(t, matches) {
      const all = rows(t);
      const rest = all.filter((row) => !matches(row));
      if (rest.length < all.length) store(t, rest);
      return rest.length < all.length;
    },
  };
}

/** Makes a UNICODE_STRING describe a new copy of `text`, which ends in a NUL. */
export function setUnicode(
  t: WdmThread,
  string: number,
  text: string,
  kind: string = SHARED_STATE,
): void {
  const bytes = Buffer.from(`${text}\0`, "utf16le");
  const buffer = t.allocate(bytes.length, { kind });
  t.setBytes(buffer, bytes);
  setAll(t, string, UNICODE_STRING, {
    Length: bytes.length - 2,
    MaximumLength: bytes.length,
    Buffer: buffer,
  });
}

/** Calls another family's function by its C name. */
export function callKernel(t: WdmThread, name: string, ...args: number[]): Promise<number> {
  const pointer = t.instance.pointerTo(name);
  return pointer ? t.call(pointer, ...args) : t.fail("missing-function", `dmad lacks ${name}.`);
}
