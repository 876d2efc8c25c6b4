// Checks of what a scenario passes to a driver's methods.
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

export function bytesOf(name: string, bytes: Uint8Array): Uint8Array {
  if (!(bytes instanceof Uint8Array)) throw misuse(`${name} must be a Uint8Array.`);
  sizeOf(`The length of ${name}`, bytes.length);
  return bytes;
}
