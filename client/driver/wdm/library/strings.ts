// The functions on counted strings that allocate or convert. The ANSI code page is Latin-1.
import {
  GUID,
  STATUS_BUFFER_OVERFLOW,
  STATUS_INVALID_PARAMETER,
  STATUS_NO_MEMORY,
  STATUS_SUCCESS,
  UNICODE_STRING,
} from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { store } from "../driver-memory.js";
import { allocationFails } from "../enter.js";
import { atPassive, type Family, upToApc, type WdmFunction } from "../family.js";
import { get, set, setAll, unicodeText } from "../fields.js";
import { POOL_BLOCK } from "../io/pool.js";
import { bracedGuid, countedText, encode } from "./format.js";

/** 'Strg'. */
const TAG = 0x67727453;
const { Buffer: BUFFER, Length, MaximumLength } = UNICODE_STRING;
const MAX_BYTES = 0xffff;
const PREFIXES: Readonly<Record<string, number>> = { "0x": 16, "0o": 8, "0b": 2 };
const BASES = [0, 2, 8, 10, 16];

/** Gives a STRING or UNICODE_STRING that text, in its own buffer or in new pool. */
export async function fillString(
  t: WdmThread,
  string: number,
  text: string,
  { width = 2, allocate = false, terminate = true }: FillOptions = {},
): Promise<number> {
  const bytes = encode(terminate ? `${text}\0` : text, width);
  if (bytes.length > MAX_BYTES) return STATUS_INVALID_PARAMETER;
  t.check(string, UNICODE_STRING.bytes, "write");
  if (allocate) {
    if (await allocationFails(t, "string")) return STATUS_NO_MEMORY;
    const buffer = t.allocate(bytes.length, { kind: POOL_BLOCK, tag: TAG });
    setAll(t, string, UNICODE_STRING, { Buffer: buffer, MaximumLength: bytes.length });
  } else if (bytes.length > get(t, string, MaximumLength)) {
    return STATUS_BUFFER_OVERFLOW;
  }
  await t.write(get(t, string, BUFFER), bytes);
  set(t, string, Length, text.length * width);
  return STATUS_SUCCESS;
}

interface FillOptions {
  readonly width?: 1 | 2;
  readonly allocate?: boolean;
  readonly terminate?: boolean;
}

function freeString(t: WdmThread, string: number): void {
  const buffer = get(t, string, BUFFER);
  if (buffer === 0) return;
  t.free(buffer, POOL_BLOCK);
  t.setBytes(string, new Uint8Array(UNICODE_STRING.bytes));
}

function toInteger(read: (t: WdmThread, address: number) => string): WdmFunction {
  return atPassive(async (t, string: number, base: number, to: number) => {
    if (!BASES.includes(base)) return STATUS_INVALID_PARAMETER;
    const [, sign, rest = ""] = /^[\0- ]*([-+]?)(.*)/s.exec(read(t, string)) ?? [];
    const prefixed = base === 0 ? PREFIXES[rest.slice(0, 2)] : undefined;
    const radix = prefixed ?? (base || 10);
    let value = 0;
    for (const character of rest.slice(prefixed ? 2 : 0)) {
      const digit = Number.parseInt(character, radix);
      if (Number.isNaN(digit)) break;
      value = (value * radix + digit) >>> 0;
    }
    await store(t, to, 4, sign === "-" ? -value : value);
    return STATUS_SUCCESS;
  });
}

async function guidFromString(t: WdmThread, string: number, guid: number): Promise<number> {
  const text = unicodeText(t, string);
  if (!/^\{[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\}$/i.test(text)) return STATUS_INVALID_PARAMETER;
  const parts = text.slice(1, -1).split("-");
  const bytes = parts.map((part) => Buffer.from(part, "hex"));
  await t.write(guid, Buffer.concat(bytes.map((part, i) => (i < 3 ? part.reverse() : part))));
  return STATUS_SUCCESS;
}

/** Each character stays one character. */
function upcase(text: string): string {
  return text.replace(/./gs, (c) => (c.toUpperCase().length === 1 ? c.toUpperCase() : c));
}

export const STRINGS: Family = {
  title: "Counted strings",
  functions: {
    RtlAnsiStringToUnicodeString: atPassive((t, to: number, from: number, allocate: number) =>
      fillString(t, to, countedText(t, from, 1) ?? "", { allocate: allocate !== 0 }),
    ),
    RtlUnicodeStringToAnsiString: atPassive((t, to: number, from: number, allocate: number) =>
      fillString(t, to, unicodeText(t, from), { width: 1, allocate: allocate !== 0 }),
    ),
    RtlUpcaseUnicodeString: upToApc((t, to: number, from: number, allocate: number) =>
      fillString(t, to, upcase(unicodeText(t, from)), {
        allocate: allocate !== 0,
        terminate: false,
      }),
    ),
    RtlFreeUnicodeString: upToApc(freeString),
    RtlFreeAnsiString: upToApc(freeString),
    RtlIntegerToUnicodeString: atPassive((t, value: number, base: number, to: number) =>
      BASES.includes(base)
        ? fillString(t, to, value.toString(base || 10).toUpperCase())
        : STATUS_INVALID_PARAMETER,
    ),
    RtlUnicodeStringToInteger: toInteger(unicodeText),
    RtlCharToInteger: toInteger((t, text) => t.string(text)),
    RtlStringFromGUID: atPassive((t, guid: number, to: number) =>
      fillString(t, to, bracedGuid(t.bytes(guid, GUID.bytes)).toLowerCase(), { allocate: true }),
    ),
    RtlGUIDFromString: atPassive(guidFromString),
  },
};
