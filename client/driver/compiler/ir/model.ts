// LLVM's IR as typed data, as far as clang emits it without optimisation. This folder reads the text
// once, and nothing outside it sees that text.
//
//   module.ts        a file's variables, aliases and functions
//   instructions.ts  a function's basic blocks
//   reader.ts        tokens, types and constants
//   debug-info.ts    lines, and the names of functions as the source has them
import { Unsupported } from "../errors.js";
import type { ValueKind } from "../program.js";

export interface Type {
  readonly kind: "void" | "int" | "pointer" | "float" | "double" | "array" | "struct" | "other";
  readonly size: number;
  readonly alignment: number;
  /** Of a scalar. */
  readonly bits: number;
  readonly element?: Type;
  readonly fields?: readonly Field[];
}

export interface Field {
  readonly type: Type;
  readonly offset: number;
}

/** A scalar's bits, extended with zeros. Those that involve an address are known only when linking. */
export type Constant =
  | bigint
  | { readonly symbol: string }
  | {
      readonly operation: "add" | "sub" | "xor";
      readonly bits: number;
      readonly left: Constant;
      readonly right: Constant;
    };

export interface Value {
  readonly type: Type;
  /** The name of a local value, a constant, or the fields of a constant structure. */
  readonly source: string | Constant | Value[];
  /** Of a pointer that is an argument: what the type of its target promises, if clang says. */
  readonly alignment?: number | undefined;
}

/** `base + offset`, plus each index times its scale. */
export interface ElementAddress {
  readonly base: Value;
  readonly offset: bigint;
  readonly scaled: readonly { readonly index: Value; readonly scale: number }[];
}

export interface Call {
  readonly kind: "call";
  readonly type: Type;
  readonly callee: Value | { readonly assembly: string };
  readonly args: readonly Value[];
  /** Of an `invoke`: where it goes on after a return, and after an exception. */
  readonly normal: string | undefined;
  readonly unwind: string | undefined;
  /** True in a thunk that passes on all of its own arguments, however many they are. */
  readonly forwards: boolean;
}

/** Each is named after LLVM's instruction, or its group. A string that begins with `%` is a label. */
export type Operation =
  | Call
  | Readonly<
      | { kind: "alloca"; type: Type; count: Value | undefined; alignment: number }
      | { kind: "load"; type: Type; address: Value; atomic: boolean }
      | { kind: "store"; value: Value; address: Value; atomic: boolean }
      | { kind: "atomicrmw"; name: string; address: Value; value: Value }
      | { kind: "cmpxchg"; address: Value; expected: Value; value: Value }
      | { kind: "fence"; compilerOnly: boolean }
      | { kind: "integer" | "floating" | "icmp" | "fcmp"; name: string; left: Value; right: Value }
      | { kind: "cast"; name: string; value: Value; type: Type }
      | { kind: "fneg" | "freeze"; value: Value }
      | { kind: "select"; condition: Value; left: Value; right: Value }
      | { kind: "extractvalue"; from: Value; index: number }
      | { kind: "insertvalue"; into: Value; value: Value; index: number }
      | { kind: "getelementptr"; address: ElementAddress }
      | { kind: "phi"; incoming: ReadonlyMap<string, Value> }
      | { kind: "br" | "catchret"; target: string }
      | { kind: "br-if"; condition: Value; target: string; otherwise: string }
      | { kind: "switch"; value: Value; cases: readonly [Value, string][]; otherwise: string }
      | { kind: "ret"; value: Value | undefined }
      | { kind: "catchswitch"; handler: string; unwind: string | undefined }
      | { kind: "catchpad"; filter: string | undefined }
      | { kind: "cleanupret"; pad: string; unwind: string | undefined }
      | { kind: "cleanuppad" | "unreachable" }
      | { kind: "unsupported"; what: string }
    >;

export interface SourceLine {
  /** As clang saw it. */
  readonly file: string;
  readonly line: number;
}

export interface Instruction {
  readonly operation: Operation;
  /** The name of its value, if it has one. */
  readonly result: string | undefined;
  /** The names of the local values that it reads. */
  readonly uses: readonly string[];
  readonly at: SourceLine | undefined;
}

export interface BasicBlock {
  readonly label: string;
  readonly instructions: Instruction[];
}

/** How a definition fares against another of its name. The greater wins, and two `STRONG` clash. */
export enum Linkage {
  DECLARED,
  /** `int x;` with no value, which MSVC lets several files repeat. */
  COMMON,
  /** Inline functions, templates, `selectany` variables and string literals. */
  WEAK,
  STRONG,
  /** Not seen from other files. */
  STATIC,
}

export interface Definition {
  /** The name by which it is linked. In C++ that is mangled. */
  readonly symbol: string;
  readonly linkage: Linkage;
}

export interface IrFunction extends Definition {
  /** As the source has it, with its classes and namespaces. */
  readonly name: string;
  readonly section: string | undefined;
  /**
   * True for a function that the source does not have: a member that C++ supplies, or a `__finally`
   * block or an `__except` filter, which has its parent's name.
   */
  readonly generated: boolean;
  readonly at: SourceLine | undefined;
  readonly parameters: readonly Value[];
  readonly variadic: boolean;
  readonly blocks: readonly BasicBlock[];
}

export interface IrVariable extends Definition {
  readonly section: string | undefined;
  readonly constant: boolean;
  readonly size: number;
  readonly alignment: number;
  /** Its first value, if that is not all zeros, apart from the `addresses` in it. */
  readonly bytes: Uint8Array | undefined;
  readonly addresses: readonly { offset: number; size: number; value: Constant }[];
}

/** Another name for an address. */
export interface IrAlias extends Definition {
  readonly target: Constant;
}

export interface IrModule {
  readonly functions: readonly IrFunction[];
  readonly variables: readonly IrVariable[];
  readonly aliases: readonly IrAlias[];
  /** What `#pragma comment(linker, ...)` gave. */
  readonly linkerOptions: readonly string[];
}

/** Throws `Unsupported` unless it is a scalar of up to 64 bits. Some call it only for that. */
export function kindOf(type: Type): ValueKind {
  if (type.kind === "int" && type.bits <= 64) return type.bits > 32 ? "int64" : "int";
  const { kind } = type;
  if (kind === "void" || kind === "pointer" || kind === "float" || kind === "double") return kind;
  throw new Unsupported("a vector, or a value of more than 64 bits");
}

/** The name of the function or variable whose address a value is. */
export function symbolOf({ source }: Pick<Value, "source">): string | undefined {
  return typeof source === "object" && "symbol" in source ? source.symbol : undefined;
}

export function evaluate(constant: Constant, addressOf: (symbol: string) => number): bigint {
  if (typeof constant === "bigint") return constant;
  if ("symbol" in constant) return BigInt(addressOf(constant.symbol));
  const { operation, bits } = constant;
  const [a, b] = [evaluate(constant.left, addressOf), evaluate(constant.right, addressOf)];
  return BigInt.asUintN(bits, operation === "add" ? a + b : operation === "sub" ? a - b : a ^ b);
}

/** Little-endian. */
export function writeBits(into: Uint8Array, at: number, size: number, bits: bigint): void {
  for (let i = 0; i < size; i++) into[at + i] = Number((bits >> BigInt(8 * i)) & 0xffn);
}
