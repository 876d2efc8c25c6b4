// Arguments of kernel functions that are more than a number: BOOLEANs, and pointers to results.
import type { Value } from "../runtime/index.js";
import type { WdmThread } from "./context.js";

/** A BOOLEAN is one byte, whatever the rest of its register holds. */
export function isTrue(boolean: number | boolean): boolean {
  return (Number(boolean) & 0xff) !== 0;
}

export function output32(t: WdmThread, address: number, value: Value): void {
  t.check(address, 4, "write");
  t.setU32(address, value);
}

export function output64(t: WdmThread, address: number, value: Value): void {
  t.check(address, 8, "write");
  t.setU64(address, value);
}

/** For a pointer that the driver may have left NULL. */
export function optionalOutput32(t: WdmThread, address: number, value: Value): void {
  if (address !== 0) output32(t, address, value);
}

/** For a pointer that the driver may have left NULL. */
export function optionalOutput64(t: WdmThread, address: number, value: Value): void {
  if (address !== 0) output64(t, address, value);
}
