// Small pieces of WebAssembly, as trees of bytes. Every C value is an i64 that is zero beyond the
// width of its type, and a floating-point number is its bits. Only conditions and site numbers are i32.
import type { Constant } from "../ir/model.js";
import { Slot } from "../program.js";

/** An i64 that a function keeps. As code, it reads that value. */
export class Local {
  /** Its number in the function, once it has been given one. Several may share a number. */
  index = -1;
}

/** The operand of a `const` instruction that only the linker knows. */
export type Link =
  | { readonly kind: "constant"; readonly value: Constant }
  /** The address of the counter of one of the file's locations. */
  | { readonly kind: "location"; readonly index: number }
  /** The function's own index, the address of its counter, and the number of its first site. */
  | { readonly kind: "function" | "counter" | "first-site" };

/** An expression or a statement. A number is one byte. */
export type Code = number | Local | Link | readonly Code[];

const COMPARE = "eqz eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u";
const INTEGER =
  "clz ctz popcnt add sub mul div_s div_u rem_s rem_u and or xor shl shr_s shr_u rotl rotr";
const FLOAT = "abs neg ceil floor trunc nearest sqrt add sub mul div";
/** Runs of consecutive opcodes: the first, the type, and the names. */
const RUNS: readonly [number, string, string][] = [
  [0x45, "i32", COMPARE],
  [0x50, "i64", COMPARE],
  [0x5b, "f32", "eq ne lt gt le ge"],
  [0x61, "f64", "eq ne lt gt le ge"],
  [0x67, "i32", INTEGER],
  [0x79, "i64", INTEGER],
  [0x8b, "f32", FLOAT],
  [0x99, "f64", FLOAT],
  [0xa7, "i32", "wrap_i64"],
  [0xad, "i64", "extend_i32_u"],
  [0xb4, "f32", "convert_i64_s convert_i64_u demote_f64"],
  [0xb9, "f64", "convert_i64_s convert_i64_u promote_f32"],
  [0xbc, "i32", "reinterpret_f32"],
  [0xbd, "i64", "reinterpret_f64"],
  [0xbe, "f32", "reinterpret_i32"],
  [0xbf, "f64", "reinterpret_i64"],
  [0xc2, "i64", "extend8_s extend16_s extend32_s"],
];
const OPCODES = new Map<string, Code>([
  ...RUNS.flatMap(([first, type, names]) =>
    names.split(" ").map((name, i) => [`${type}.${name}`, first + i] as const),
  ),
  ...["f32_s", "f32_u", "f64_s", "f64_u"].map(
    (name, i) => [`i64.trunc_sat_${name}`, [0xfc, 4 + i]] as const,
  ),
  // Each with no promise of alignment, and no offset.
  ["i32.load", [0x28, 0, 0]],
  ["i64.load", [0x29, 0, 0]],
  ["i32.store", [0x36, 0, 0]],
  ["i64.store", [0x37, 0, 0]],
  ["select", 0x1b],
]);

export const Op = {
  UNREACHABLE: 0x00,
  BLOCK: [0x02, 0x40],
  LOOP: [0x03, 0x40],
  IF: [0x04, 0x40],
  END: 0x0b,
  BR: 0x0c,
  BR_IF: 0x0d,
  BR_TABLE: 0x0e,
  RETURN: 0x0f,
  CALL: 0x10,
  CALL_INDIRECT: 0x11,
  DROP: 0x1a,
  LOCAL_GET: 0x20,
  LOCAL_SET: 0x21,
  GLOBAL_GET: 0x23,
  GLOBAL_SET: 0x24,
  I32_CONST: 0x41,
  I64_CONST: 0x42,
} as const;

export const ValueType = { i32: 0x7f, i64: 0x7e, f64: 0x7c } as const;

/** LEB128, in which WebAssembly writes every number. */
export function unsigned(value: number): Code {
  return value < 0x80 ? value : [(value & 0x7f) | 0x80, unsigned(value >>> 7)];
}

function signed(value: number): Code {
  return value >= -64 && value < 64 ? value & 0x7f : [(value & 0x7f) | 0x80, signed(value >> 7)];
}

function signed64(value: bigint): Code {
  if (BigInt.asIntN(32, value) === value) return signed(Number(value));
  return [Number(value & 0x7fn) | 0x80, signed64(value >> 7n)];
}

/** An instruction by its name in the text format, after its operands. */
export function instruction(name: string, ...operands: Code[]): Code {
  const opcode = OPCODES.get(name);
  if (opcode === undefined) throw new Error(`WebAssembly has no instruction ${name}.`);
  operands.push(opcode);
  return operands;
}

export const op = (name: string, ...operands: Code[]): Code =>
  instruction(`i64.${name}`, ...operands);
export const op32 = (name: string, ...operands: Code[]): Code =>
  instruction(`i32.${name}`, ...operands);
export const i32 = (value: number | Link): Code => [
  Op.I32_CONST,
  typeof value === "number" ? signed(value) : value,
];
export const i64 = (value: number | Constant): Code => [
  Op.I64_CONST,
  typeof value === "object"
    ? { kind: "constant", value }
    : signed64(BigInt.asIntN(64, BigInt(value))),
];
export const get = (local: number): Code => [Op.LOCAL_GET, unsigned(local)];
export const set = (local: number, value: Code): Code => [value, Op.LOCAL_SET, unsigned(local)];
export const when = (condition: Code, ...body: Code[]): Code => [condition, Op.IF, body, Op.END];
export const select = (condition: Code, ifTrue: Code, ifFalse: Code): Code =>
  instruction("select", ifTrue, ifFalse, condition);
export const isTrue = (value: Code): Code => op32("wrap_i64", value);
export const fromI32 = (value: Code): Code => op("extend_i32_u", value);

export function truncate(value: Code, bits: number): Code {
  if (bits === 32) return fromI32(op32("wrap_i64", value));
  return bits >= 64 ? value : op("and", value, i64((1n << BigInt(bits)) - 1n));
}

export function signExtend(value: Code, bits: number): Code {
  if (bits >= 64) return value;
  if (bits === 8 || bits === 16 || bits === 32) return op(`extend${bits}_s`, value);
  return op("shr_s", op("shl", value, i64(64 - bits)), i64(64 - bits));
}

/** `shl`, `lshr` or `ashr`. x64 takes the count modulo 32 or 64. */
export function shift(name: string, value: Code, by: Code, bits: number): Code {
  const count = bits > 32 ? by : op("and", by, i64(31));
  if (name === "lshr") return op("shr_u", value, count);
  const shifted =
    name === "shl" ? op("shl", value, count) : op("shr_s", signExtend(value, bits), count);
  return truncate(shifted, bits);
}

export function toFloat(value: Code, bits: number): Code {
  return bits === 64
    ? instruction("f64.reinterpret_i64", value)
    : instruction("f32.reinterpret_i32", op32("wrap_i64", value));
}

export function fromFloat(value: Code, bits: number): Code {
  return bits === 64 ? op("reinterpret_f64", value) : fromI32(op32("reinterpret_f32", value));
}

export const getArgument = (index: number): Code => op("load", i32(Slot.ARGUMENTS + 8 * index));
export const setArgument = (index: number, value: Code): Code =>
  op("store", i32(Slot.ARGUMENTS + 8 * index), value);
export const RESULT: Code = op("load", i32(Slot.RESULT));
export const setResult = (value: Code): Code => op("store", i32(Slot.RESULT), value);
export const IS_UNWINDING: Code = op32("load", i32(Slot.UNWINDING));
export const setUnwinding = (on: boolean): Code =>
  op32("store", i32(Slot.UNWINDING), i32(Number(on)));
