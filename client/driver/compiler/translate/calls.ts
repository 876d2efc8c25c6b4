// Translates calls: of functions, of LLVM's intrinsics, and of the few lines of assembly that clang
// makes of MSVC's intrinsics.
import { Unsupported } from "../errors.js";
import { type Call, symbolOf, type Type } from "../ir/model.js";
import type { ObjectHandler } from "../object-file.js";
import {
  type Code,
  fromFloat,
  fromI32,
  i64,
  op,
  select,
  signExtend,
  truncate,
} from "../wasm/code.js";
import { call } from "../wasm/symbols.js";
import { arm64Intrinsic } from "./arm64.js";
import { bitTest } from "./bit-test.js";
import type { Emitter, Operand, Parts } from "./emitter.js";
import { floating } from "./operations.js";

/** Intrinsics that are calls of the runtime or the kernel layer, under MSVC's names. */
const IMPORTED = new Map([
  ["debugtrap", "__debugbreak"],
  ["x86.sse2.pause", "_mm_pause"],
  ["x86.rdtsc", "__rdtsc"],
  ["readcyclecounter", "__rdtsc"],
  ["int $$0x2c", "__int2c"],
  ["int $$0x29", "__fastfail"],
  ["pause", "_mm_pause"],
  ["x86.sse2.lfence", "_mm_lfence"],
  ["x86.sse2.mfence", "_mm_mfence"],
  ["x86.sse.sfence", "_mm_sfence"],
]);
const WITHOUT_EFFECT = /^(va_end|localescape|prefetch|x86\.sse2\.clflush|nop$|$)/;

export interface Called {
  readonly value: Code | Parts | undefined;
  /** Whether an exception can come out of it. */
  readonly mayRaise: boolean;
}

/** `handlers` are the `__except` clauses around the call. */
export function translateCall(
  e: Emitter,
  operation: Call,
  handlers: readonly ObjectHandler[],
): Called {
  const { callee, type } = operation;
  const isAssembly = "assembly" in callee;
  const name = isAssembly ? callee.assembly : /^llvm\.(.*)/.exec(symbolOf(callee) ?? "")?.[1];
  if (name === "eh.exceptioncode") return { value: truncate(e.status, 32), mayRaise: false };
  const args = operation.args.map((arg) => e.operand(arg));
  if (name === undefined) {
    const inline =
      e.file.platform === "arm64" && arm64Intrinsic(e, symbolOf(callee as Operand), args, type);
    if (inline) return { value: inline.value, mayRaise: false };
    const target = e.operand(callee as Operand).code;
    return { value: e.callFunction(target, args, type, handlers), mayRaise: true };
  }

  const imported = IMPORTED.get(name);
  let value: Called["value"];
  if (imported) value = e.callImport(imported, args, type);
  else if (WITHOUT_EFFECT.test(name)) value = undefined;
  else value = isAssembly ? assembly(e, name, args) : intrinsic(e, name, args, type);
  return { value, mayRaise: false };
}

/** clang writes `_bittest` and its like as assembly. */
function assembly(e: Emitter, text: string, args: readonly Operand[]): Code {
  const match = /^(lock )?bt([src]?)[lq] \$2, \(\$1\)$/.exec(text);
  if (!match) throw new Unsupported(`the assembly \`${text}\``);
  const change = { s: "set", r: "reset", c: "complement" }[match[2] as string];
  return bitTest(e, args, change, match[1] !== undefined);
}

function intrinsic(e: Emitter, name: string, args: Operand[], type: Type): Called["value"] {
  const [a, b, c] = args as [Operand, Operand, Operand];
  const { bits } = type;
  const overflow = /^([su])(add|sub|mul)\.with\.overflow/.exec(name);
  if (overflow) return withOverflow(overflow[1] === "s", overflow[2] as string, a, b);
  const family = name.replace(/(\.inline)?(\.[ipf]\d+)*$/, "");
  switch (family) {
    case "memcpy":
    case "memmove":
    case "memset":
      return copyOrFill(e, family, [a, b, c]);
    // A va_list is a pointer to 8-byte slots, which the runtime puts just after the variables.
    case "va_start":
      e.store(a.code, op("add", e.base, i64(e.frame.size)), 8, false);
      return undefined;
    case "va_copy":
      e.store(a.code, e.load(b.code, 8, false), 8, false);
      return undefined;
    case "localaddress":
      return e.base;
    case "eh.recoverfp":
      return b.code;
    case "localrecover": {
      const offset = e.file.frameOf(symbolOf(a) ?? "")?.escaped[Number(c.source)];
      if (offset === undefined) throw new Unsupported("this __finally block or filter");
      return op("add", b.code, i64(offset));
    }
    case "trap":
      e.trap("unreachable-code");
      return undefined;
    case "assume":
      e.trap("unreachable-code", op("eqz", a.code));
      return undefined;
    case "expect":
      return a.code;
    // Code has no addresses but those of functions, and drivers only log this one.
    case "returnaddress":
      return i64({ symbol: e.definition.symbol });
    case "ctpop":
      return op("popcnt", a.code);
    case "ctlz":
      return op("sub", op("clz", a.code), i64(64 - bits));
    case "cttz":
      return op("ctz", op("or", a.code, i64(1n << BigInt(bits))));
    case "bswap":
      return op("shr_u", call("$swapBytes", a.code), i64(64 - bits));
    case "abs": {
      const negative = op("lt_s", signExtend(a.code, bits), i64(0));
      return truncate(select(negative, op("sub", i64(0), a.code), a.code), bits);
    }
    case "fabs":
      return fromFloat(floating("abs", a), bits);
    case "fshl":
    case "fshr": {
      const count = op("and", c.code, i64(bits - 1));
      const rest = op("sub", i64(bits), count);
      const [left, right] = family === "fshl" ? [count, rest] : [rest, count];
      const shifted = truncate(op("or", op("shl", a.code, left), op("shr_u", b.code, right)), bits);
      return select(op("eqz", count), (family === "fshl" ? a : b).code, shifted);
    }
    default:
      throw new Unsupported(`the intrinsic llvm.${name}`);
  }
}

function copyOrFill(e: Emitter, name: string, args: [Operand, Operand, Operand]): undefined {
  const [to, from, { source: length }] = args;
  const size = typeof length === "bigint" ? Number(length) : 0;
  // A copy may go in pieces as wide as its type is aligned, up to a register.
  const pieceOf = ({ alignment = 1 }: Operand): number =>
    size < alignment ? 1 : Math.min(alignment, 8);
  // Mostly a small structure, such as a LARGE_INTEGER, that is assigned or passed.
  if (name !== "memset" && [1, 2, 4, 8].includes(size)) {
    e.store(to.code, e.load(from.code, size, false, pieceOf(from)), size, false, pieceOf(to));
    return;
  }
  for (const operand of [from, to]) e.checkAlignment(operand.code, pieceOf(operand));
  e.callImport(name, args);
}

function withOverflow(signed: boolean, name: string, a: Operand, b: Operand): Parts {
  const { bits } = a.type;
  const extend = (value: Code): Code => (signed ? signExtend(value, bits) : value);
  const [x, y] = [extend(a.code), extend(b.code)];
  const full = op(name, x, y);
  const result = truncate(full, bits);
  if (bits <= 32) return { parts: [result, fromI32(op("ne", extend(result), full))] };
  if (bits !== 64) throw new Unsupported("an overflow check on operands of mixed sign");
  const sign = (value: Code): Code => op("shr_s", value, i64(63));
  let overflowed: Code;
  if (name === "mul") {
    const high = call("$multiplyHigh", x, y);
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
  return { parts: [result, fromI32(overflowed)] };
}
