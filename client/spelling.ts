import distance from "damerau-levenshtein";
import { Code, DmadError } from "./protocol/error.js";

// A misspelt key would be ignored, and a test would pass for the wrong reason.

/** The name that `key` is probably a slip for. */
export function nearest(key: string, names: readonly string[]): string | undefined {
  const plain = (name: string): string => name.replace(/[_-]/g, "").toLowerCase();
  const tolerance = key.length > 5 ? 2 : 1;
  const within = (edits: number): string | undefined =>
    names.find((name) => isWithin(plain(key), plain(name), edits));
  // "AllocateAdapterChannelEx" is also near "allocateAdapterChannel".
  return within(0) ?? within(1) ?? within(tolerance);
}

/** Whether so many insertions, deletions, changes or swaps of letters turn `a` into `b`. */
function isWithin(a: string, b: string, edits: number): boolean {
  // The lengths come first, since the distance takes time in their product.
  return Math.abs(a.length - b.length) <= edits && distance(a, b).steps <= edits;
}

export function unknownKey(what: string, key: string, names: readonly string[]): DmadError {
  const meant = nearest(key, names);
  const advice = meant ? `Did you mean "${meant}"?` : `It takes: ${names.join(", ")}.`;
  return new DmadError(Code.INVALID_ARGUMENT, `${what} has no ${JSON.stringify(key)}. ${advice}`);
}

/** Every key of a type, which the compiler keeps complete. */
export type Keys<Options> = Record<keyof Options, true>;

export function requireKnownKeys(what: string, given: object, known: object): void {
  for (const key in given) if (!(key in known)) throw unknownKey(what, key, Object.keys(known));
}
