// Translates calls: of functions, of LLVM's intrinsics, and of the few lines of assembly that clang
// makes of MSVC's intrinsics.
import type { Emitter, Operand, Value } from "./emitter.js";
import { Unsupported } from "./errors.js";
import { frameOf } from "./frame.js";
import { kindOf, type Reader, stringBytes, type Type } from "./ir-reader.js";
import { floating } from "./operations.js";
import { type Handler, MAX_ARGUMENTS, type ValueKind } from "./program.js";
import {
  fromCondition,
  fromFloat,
  get,
  i64,
  op,
  set,
  setArgument,
  signExtend,
  truncate,
  type Wat,
  when,
} from "./wat.js";

/** Intrinsics that are calls of the runtime or the kernel layer, under MSVC's names. */
const IMPORTED = new Map([
  ["debugtrap", "__debugbreak"],
  ["x86.sse2.pause", "_mm_pause"],
  ["x86.rdtsc", "__rdtsc"],
  ["readcyclecounter", "__rdtsc"],
  ["int $$0x2c", "__int2c"],
  ["int $$0x29", "__fastfail"],
  ["pause", "_mm_pause"],
]);
const WITHOUT_EFFECT = /^(va_end|localescape|prefetch|x86\.sse2?\.([lms]fence|clflush)|nop$|$)/;

export interface Call {
  readonly value: Value | undefined;
  /** Whether an exception can come out of it. */
  readonly mayRaise: boolean;
}

/** Reads up to the end of the arguments. `handlers` are the `__except` clauses around the call. */
export function call(e: Emitter, reader: Reader, handlers: readonly Handler[]): Call {
  const type = reader.type();
  reader.skipParentheses();
  const readArguments = (): Operand[] => {
    while (!reader.accept("(")) reader.next();
    return reader.list(")", () => e.operand(reader));
  };
  const isAssembly = reader.accept("asm");
  if (!isAssembly && !reader.peek().startsWith("@llvm.")) {
    const target = reader.value({ ...type, bits: 64 });
    return { value: callFunction(e, target, readArguments(), type, handlers), mayRaise: true };
  }

  if (isAssembly) reader.skipUntil((token) => token[0] === '"');
  const name = isAssembly ? stringBytes(reader.next()).toString() : reader.next().slice(6);
  if (name === "eh.exceptioncode") return { value: get("$status"), mayRaise: false };
  const args = readArguments();
  const imported = IMPORTED.get(name);
  let value: Value | undefined;
  if (imported) value = callImport(e, imported, args, type);
  else if (WITHOUT_EFFECT.test(name)) value = undefined;
  else value = isAssembly ? bitTest(e, name, args) : intrinsic(e, name, args, type);
  return { value, mayRaise: false };
}

function callFunction(
  e: Emitter,
  target: string | bigint,
  args: readonly Operand[],
  type: Type,
  handlers: readonly Handler[] | undefined,
): Wat | undefined {
  if (args.length > MAX_ARGUMENTS) throw new Unsupported(`a call with ${args.length} arguments`);
  const returns: ValueKind = kindOf(type);
  const site = e.site({ args: args.map((arg) => kindOf(arg.type)), returns, handlers });
  const index = typeof target === "bigint" ? e.linker.functionAt(target) : undefined;
  const result =
    index === undefined ? `(call $call ${e.valueOf(target)} ${site})` : `(call $f${index} ${site})`;
  e.emit(...args.map((arg, i) => setArgument(i, arg.wat)), set("$scratch", result));
  return returns === "void" ? undefined : truncate(get("$scratch"), type.bits);
}

function callImport(e: Emitter, name: string, args: Operand[], type: Type): Wat | undefined {
  return callFunction(e, BigInt(e.linker.importAddress(name)), args, type, undefined);
}

function intrinsic(e: Emitter, name: string, args: Operand[], type: Type): Value | undefined {
  const [a, b, c] = args as [Operand, Operand, Operand];
  const { bits } = type;
  const overflow = /^([su])(add|sub|mul)\.with\.overflow/.exec(name);
  if (overflow) return withOverflow(overflow[1] === "s", overflow[2] as string, a, b);
  const family = name.replace(/(\.inline)?(\.[ipf]\d+)*$/, "");
  switch (family) {
    case "memcpy":
    case "memmove":
    case "memset": {
      const size = Number(c.source);
      // Mostly a small structure, such as a LARGE_INTEGER, that is assigned or passed.
      if (family !== "memset" && [1, 2, 4, 8].includes(size))
        e.store(a.wat, e.load(b.wat, size, false), size, false);
      else callImport(e, family, [a, b, c], type);
      return undefined;
    }
    // A va_list is a pointer to 8-byte slots, which the runtime puts just after the variables.
    case "va_start":
      e.store(a.wat, op("add", get("$frame"), i64(e.frame.size)), 8, false);
      return undefined;
    case "va_copy":
      e.store(a.wat, e.load(b.wat, 8, false), 8, false);
      return undefined;
    case "localaddress":
      return get("$frame");
    case "eh.recoverfp":
      return b.wat;
    case "localrecover": {
      const parent = e.linker.functions[e.linker.functionAt(BigInt(a.source)) ?? -1];
      const offset = parent && frameOf(parent).escaped[Number(c.source)];
      if (offset === undefined) throw new Unsupported("this __finally block or filter");
      return op("add", b.wat, i64(offset));
    }
    case "trap":
      e.emit(e.trap("unreachable-code"));
      return undefined;
    case "assume":
      e.emit(when(op("eqz", a.wat), e.trap("unreachable-code")));
      return undefined;
    case "expect":
      return a.wat;
    // Code has no addresses but those of functions, and drivers only log this one.
    case "returnaddress":
      return i64(e.definition.unit.addressOf(e.definition.name));
    case "ctpop":
      return op("popcnt", a.wat);
    case "ctlz":
      return op("sub", op("clz", a.wat), i64(64 - bits));
    case "cttz":
      return op("ctz", op("or", a.wat, i64(1n << BigInt(bits))));
    case "bswap":
      return op("shr_u", `(call $swapBytes ${a.wat})`, i64(64 - bits));
    case "abs": {
      const negative = op("lt_s", signExtend(a.wat, bits), i64(0));
      return truncate(`(select ${op("sub", i64(0), a.wat)} ${a.wat} ${negative})`, bits);
    }
    case "fabs":
      return fromFloat(floating("abs", a), bits);
    case "fshl":
    case "fshr": {
      const count = op("and", c.wat, i64(bits - 1));
      const rest = op("sub", i64(bits), count);
      const [left, right] = family === "fshl" ? [count, rest] : [rest, count];
      const shifted = truncate(op("or", op("shl", a.wat, left), op("shr_u", b.wat, right)), bits);
      return `(select ${(family === "fshl" ? a : b).wat} ${shifted} ${op("eqz", count)})`;
    }
    default:
      throw new Unsupported(`the intrinsic llvm.${name}`);
  }
}

function withOverflow(signed: boolean, name: string, a: Operand, b: Operand): Value {
  const { bits } = a.type;
  const extend = (value: Wat): Wat => (signed ? signExtend(value, bits) : value);
  const [x, y] = [extend(a.wat), extend(b.wat)];
  const full = op(name, x, y);
  const result = truncate(full, bits);
  if (bits <= 32) return [result, fromCondition(op("ne", extend(result), full))];
  if (bits !== 64) throw new Unsupported("an overflow check on operands of mixed sign");
  const sign = (value: Wat): Wat => op("shr_s", value, i64(63));
  let overflowed: Wat;
  if (name === "mul") {
    const high = `(call $multiplyHigh ${x} ${y})`;
    const correction = op("add", op("and", sign(x), y), op("and", sign(y), x));
    overflowed = signed
      ? op("ne", op("sub", high, correction), sign(full))
      : op("ne", high, i64(0));
  } else if (signed) {
    const other = name === "add" ? op("xor", y, full) : op("xor", x, y);
    overflowed = op("lt_s", op("and", op("xor", x, full), other), i64(0));
  } else {
    overflowed = name === "add" ? op("lt_u", full, x) : op("lt_u", x, y);
  }
  return [result, fromCondition(overflowed)];
}

/** `_bittest`, `_interlockedbittestandset` and their like. The bit may lie in a later word. */
function bitTest(e: Emitter, assembly: string, args: Operand[]): Wat {
  const match = /^(lock )?bt([src]?)([lq]) \$2, \(\$1\)$/.exec(assembly);
  if (!match) throw new Unsupported(`the assembly \`${assembly}\``);
  const [, locked, action, width] = match;
  const [base, index] = args as [Operand, Operand];
  const size = width === "q" ? 8 : 4;
  const word = op("shr_s", signExtend(index.wat, 8 * size), i64(Math.log2(8 * size)));
  const address = op("add", base.wat, op("mul", word, i64(size)));
  const bit = op("shl", i64(1), op("and", index.wat, i64(8 * size - 1)));
  const change = action === "s" ? "or" : action === "r" ? "and" : "xor";
  const operand = action === "r" ? op("xor", bit, i64(-1)) : bit;
  if (locked) {
    e.update(change, address, size, operand);
  } else {
    e.emit(set("$scratch", e.load(address, size, false)));
    if (action) e.store(address, op(change, get("$scratch"), operand), size, false);
  }
  return fromCondition(op("ne", op("and", get("$scratch"), bit), i64(0)));
}
