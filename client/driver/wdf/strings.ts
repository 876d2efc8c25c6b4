// WDFSTRING objects, and the framework's own UNICODE_STRINGs.

import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { atPassive, type Family } from "../wdm/family.js";
import { get, unicodeText } from "../wdm/fields.js";
import { allocatePrivate, freePrivate, setUnicode } from "../wdm/records.js";
import { ObjectType } from "./handles.js";
import { createObject } from "./objects.js";
import { checkString } from "./refusals.js";
import { required } from "./violations.js";

const { UNICODE_STRING } = nt;

/** A UNICODE_STRING of the framework's own. */
export function newUnicode(t: WdmThread, text: string): number {
  const string = allocatePrivate(t, UNICODE_STRING.bytes);
  setUnicode(t, string, text);
  return string;
}

export function freeUnicode(t: WdmThread, string: number): void {
  const buffer = get(t, string, UNICODE_STRING.Buffer);
  if (buffer) freePrivate(t, buffer);
  freePrivate(t, string);
}

export const STRING = new ObjectType("WDFSTRING", ["unicode"]).behaves({
  passive: true,
  destroy: (t, { unicode }) => freeUnicode(t, unicode),
});

/** Gives a WDFSTRING of the driver's new text. */
export function assignString(t: WdmThread, handle: number, text: string): number {
  const string = STRING.of(t, handle);
  freeUnicode(t, string.unicode);
  string.unicode = newUnicode(t, text);
  return nt.STATUS_SUCCESS;
}

export function createString(
  t: WdmThread,
  text: string | undefined,
  creation: { attributes: number; result: number },
): Promise<number> {
  return createObject(t, STRING, creation, (string) => {
    string.unicode =
      text === undefined ? allocatePrivate(t, UNICODE_STRING.bytes) : newUnicode(t, text);
  });
}

export const WDF_STRINGS: Family = {
  title: "KMDF strings",
  functions: {
    WdfStringCreate: atPassive(
      (t, from: number, attributes: number, result: number) =>
        checkString(t, from) ||
        createString(t, from ? unicodeText(t, from) : undefined, {
          attributes,
          result: required(t, result, "String"),
        }),
    ),
    WdfStringGetUnicodeString: atPassive(
      STRING.method((t, { unicode }, to: number) =>
        t.write(required(t, to, "UnicodeString"), t.bytes(unicode, UNICODE_STRING.bytes)),
      ),
    ),
  },
};
