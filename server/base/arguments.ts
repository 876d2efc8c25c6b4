import { Code, DmadError } from "../../client/protocol/error.js";

/** For a request that Windows has no answer to. */
export function malformed(message: string): DmadError {
  return new DmadError(Code.INVALID_ARGUMENT, message);
}

export function inRange(field: string, value: number | bigint, low: number, high: number): number {
  if (!(value >= low && value <= high)) {
    throw malformed(`${field} is ${value}; it must be from ${low} to ${high}.`);
  }
  return Number(value);
}

export function requireKnown(field: string, value: number, names: Record<number, string>): void {
  if (names[value] === undefined) throw malformed(`${field} has the unknown value ${value}.`);
}

/** The longest delay that a Node timer takes. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

export function requireRuleName(field: string, name: string): void {
  if (/^[a-z][a-z0-9-]{0,63}$/.test(name)) return;
  throw malformed(`${field} must be lower-case words joined by hyphens, of 64 characters at most.`);
}
