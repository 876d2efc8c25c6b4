// A value in MSBuild is text, in which `;` separates the entries of a list and `%3B` does not.
//
// A project is full of expressions that do not affect the compile. So one that cannot be evaluated
// is not an error yet: its description stays in the value, between NULs, and is an error only if
// that value is used.
import { requireDecoded } from "../decode.js";
import { refuse } from "../disk.js";

/** Stands for the folders of Visual Studio and the WDK, which need not be on this host. */
export const KIT = "/<kit>";

export const unknown = (what: string): string => `\0${what.replace(/[\0;]/g, " ")}\0`;
export const unknownIn = (value: string): string | undefined => value.split("\0")[1];

/** Marks every entry of a list with `doubt`: the unknown condition that it stands under, or "". */
export const doubted = (value: string, doubt: string): string =>
  (doubt && doubt + value.replaceAll(";", `;${doubt}`)) || value;

export const unescaped = (value: string): string =>
  value.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );

/** The entries of a list, with what is unknown still in them. */
export function entriesOf(value: string): string[] {
  return value.split(";").flatMap((entry) => unescaped(entry.trim()) || []);
}

/** Why a value cannot be used, if it cannot. `where` names the value. */
export function whyUnknown(where: string, value: string): string | undefined {
  const what = unknownIn(value);
  if (!what) return undefined;
  const property = /\$\((\w+)\)$/.exec(what)?.[1];
  const advice = property ? ` Give it with --property ${property}=VALUE.` : "";
  return `${where} depends on ${what}, which dmad cannot evaluate.${advice}`;
}

/** The entries of a list that must be known. */
export function splitList(where: string, value: string): string[] {
  const why = whyUnknown(where, value);
  if (why) throw refuse(why);
  requireDecoded(where, value);
  return entriesOf(value);
}
