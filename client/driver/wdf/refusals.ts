// What KMDF does with arguments that it does not accept: it returns a status, or its verifier breaks.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { type Field, get, statusName } from "../wdm/fields.js";
import { print } from "../wdm/library/debugging.js";
import { calledFunction, required } from "./violations.js";

/** KMDF's own codes have names too. */
export function wdfStatusName(status: number): string {
  return wdf.STATUS_NAMES.get(status >>> 0) ?? statusName(status);
}

/** Gives the status back. A driver may cope with it, so the reason is only a line of the schedule. */
export function refuse(t: WdmThread, status: number, why: string): number {
  print(t, `KMDF: ${calledFunction(t)} returns ${wdfStatusName(status)}: ${why}.\n`);
  return status;
}

/** For a call that KMDF ignores or fails, and at which its verifier stops in the debugger. */
export function breakIn(t: WdmThread, what: string, rule = "wdf-call-refused"): never {
  return t.fail(rule, `${calledFunction(t)} ${what}. KMDF's verifier breaks there.`);
}

/** The lowest and the highest value that is allowed. */
export type Range = readonly [number, number];
export const TRI_STATE: Range = [wdf.WdfFalse, wdf.WdfUseDefault];

export function requireInRange(
  t: WdmThread,
  name: string,
  value: number,
  [low, high]: Range,
): void {
  if (value < low || value > high)
    breakIn(t, `was given ${value} for ${name}, which must be from ${low} to ${high}`);
}

type Ranges<Layout> = { readonly [Name in keyof Layout]?: Range };

/** Says which field of a structure is out of its range, if any is. */
export function outOfRange<Layout>(
  t: WdmThread,
  structure: number,
  layout: Layout,
  ranges: Ranges<Layout>,
): string | undefined {
  for (const [name, [low, high]] of Object.entries(ranges) as [string, Range][]) {
    const value = get(t, structure, layout[name as keyof Layout] as Field);
    if (value < low || value > high)
      return `${name} is ${value}, and must be from ${low} to ${high}`;
  }
  return undefined;
}

/** For a structure that begins with its size, and a function that can return no failure. */
export function requireValid<Layout extends { bytes: number }>(
  t: WdmThread,
  structure: number,
  layout: Layout,
  ranges: Ranges<Layout> = {},
): void {
  const size = t.u32(required(t, structure, "its structure"));
  if (size !== layout.bytes)
    breakIn(
      t,
      `was given a structure whose Size is ${size}, not ${layout.bytes}. Use its _INIT function`,
    );
  const wrong = outOfRange(t, structure, layout, ranges);
  if (wrong) breakIn(t, `was given a structure whose ${wrong}`);
}

/** The same for a function that returns a status. Gives that, or 0. */
export function checkStructure<Layout extends { bytes: number }>(
  t: WdmThread,
  structure: number,
  layout: Layout,
  ranges: Ranges<Layout> = {},
): number {
  const size = t.u32(required(t, structure, "its structure"));
  if (size !== layout.bytes)
    return refuse(t, nt.STATUS_INFO_LENGTH_MISMATCH, `Size is ${size}, not ${layout.bytes}`);
  const wrong = outOfRange(t, structure, layout, ranges);
  return wrong ? refuse(t, nt.STATUS_INVALID_PARAMETER, wrong) : 0;
}

/** Gives a failure for a UNICODE_STRING that is not well formed, and otherwise 0. NULL passes. */
export function checkString(t: WdmThread, string: number): number {
  if (string === 0) return 0;
  const { Length, MaximumLength, Buffer } = nt.UNICODE_STRING;
  const [length, room] = [get(t, string, Length), get(t, string, MaximumLength)];
  if ((length | room) % 2 === 0 && length <= room && (room === 0 || get(t, string, Buffer)))
    return 0;
  const why = `a UNICODE_STRING has a Length of ${length} and a MaximumLength of ${room}, which must be even numbers of bytes, in order, with a Buffer`;
  return refuse(t, nt.STATUS_INVALID_PARAMETER, why);
}
