// Small pieces of WebAssembly text. Every C value is an i64 that is zero beyond the width of its
// type, and a floating-point number is its bits. Only conditions and site numbers are i32.
import { Slot } from "./program.js";

/** An expression or a statement. */
export type Wat = string;

export const i32 = (value: number): Wat => `(i32.const ${value})`;
export const i64 = (value: number | bigint): Wat =>
  `(i64.const ${BigInt.asIntN(64, BigInt(value))})`;
export const get = (local: string): Wat => `(local.get ${local})`;
export const set = (local: string, value: Wat): Wat => `(local.set ${local} ${value})`;
export const op = (name: string, ...operands: Wat[]): Wat => `(i64.${name} ${operands.join(" ")})`;
export const when = (condition: Wat, body: Wat): Wat => `(if ${condition} (then ${body}))`;
export const isTrue = (value: Wat): Wat => `(i32.wrap_i64 ${value})`;
export const fromCondition = (condition: Wat): Wat => op("extend_i32_u", condition);

export function truncate(value: Wat, bits: number): Wat {
  return bits >= 64 ? value : op("and", value, i64((1n << BigInt(bits)) - 1n));
}

export function signExtend(value: Wat, bits: number): Wat {
  if (bits >= 64) return value;
  if (bits === 8 || bits === 16 || bits === 32) return op(`extend${bits}_s`, value);
  return op("shr_s", op("shl", value, i64(64 - bits)), i64(64 - bits));
}

export function toFloat(value: Wat, bits: number): Wat {
  return bits === 64
    ? `(f64.reinterpret_i64 ${value})`
    : `(f32.reinterpret_i32 (i32.wrap_i64 ${value}))`;
}

export function fromFloat(value: Wat, bits: number): Wat {
  return bits === 64
    ? op("reinterpret_f64", value)
    : op("extend_i32_u", `(i32.reinterpret_f32 ${value})`);
}

export const getArgument = (index: number): Wat => op("load", i32(Slot.ARGUMENTS + 8 * index));
export const setArgument = (index: number, value: Wat): Wat =>
  op("store", i32(Slot.ARGUMENTS + 8 * index), value);
export const RESULT: Wat = op("load", i32(Slot.RESULT));
export const IS_UNWINDING: Wat = `(i32.load ${i32(Slot.UNWINDING)})`;
export const setUnwinding = (on: boolean): Wat =>
  `(i32.store ${i32(Slot.UNWINDING)} ${i32(Number(on))})`;
