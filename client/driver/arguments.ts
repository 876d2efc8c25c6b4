// Checks of what a scenario passes to a driver's methods.
import { METHOD_NEITHER } from "../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../protocol/constants.js";
import { Code, DmadError } from "../protocol/error.js";

/** The longest buffer of a request. The runtime can allocate four times as much. */
const MAX_REQUEST_BYTES = 64 << 20;

export function misuse(message: string): DmadError {
  return new DmadError(Code.INVALID_ARGUMENT, message);
}

export function sizeOf(name: string, size: number): number {
  if (Number.isInteger(size) && size >= 0 && size <= MAX_REQUEST_BYTES) return size;
  throw misuse(
    `${name} must be a whole number from 0 to ${MAX_REQUEST_BYTES}, not ${String(size)}.`,
  );
}

export function requirePageOffset(offset: number | undefined): void {
  if (offset === undefined || (Number.isInteger(offset) && offset >= 0 && offset < PAGE_SIZE))
    return;
  throw misuse(
    `pageOffset must be a whole number from 0 to ${PAGE_SIZE - 1}, not ${String(offset)}.`,
  );
}

export function requireBadPointer(which: string | undefined, code: number): void {
  if (which === undefined) return;
  if (which !== "input" && which !== "output")
    throw misuse(`badPointer must be "input" or "output", not ${String(which)}.`);
  if ((code & 3) !== METHOD_NEITHER)
    throw misuse("badPointer needs a code of METHOD_NEITHER. Windows refuses any other itself.");
}

export function bytesOf(name: string, bytes: Uint8Array): Uint8Array {
  if (!(bytes instanceof Uint8Array)) throw misuse(`${name} must be a Uint8Array.`);
  sizeOf(`The length of ${name}`, bytes.length);
  return bytes;
}
