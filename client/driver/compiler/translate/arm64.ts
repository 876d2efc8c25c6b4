// MSVC's intrinsics for ARM64. clang compiles for x64, so it leaves them as calls.
import type { Type } from "../ir/model.js";
import { type Code, i64, op, truncate } from "../wasm/code.js";
import { bitTest } from "./bit-test.js";
import type { Emitter, Operand } from "./emitter.js";

const INTERLOCKED =
  /^_Interlocked(Add|And|Or|Xor|Exchange|ExchangeAdd|CompareExchange|Increment|Decrement)(?:8|16|64|Pointer)?(?:_acq|_rel|_nf)?$/;
/** `_interlockedbittestandset_acq` and its like, as clang/flags.ts renames them. */
const BIT_TEST = /^__dmad_bit_(set|reset)(?:64)?_(?:acq|rel|nf)$/;

/** Undefined if the symbol is no intrinsic. */
export function arm64Intrinsic(
  e: Emitter,
  symbol: string | undefined = "",
  args: readonly Operand[],
  type: Type,
): { value: Code | undefined } | undefined {
  const [a] = args;
  if (symbol === "__yield") return { value: e.callImport("YieldProcessor", []) };
  if (!a) return undefined;
  const operation = INTERLOCKED.exec(symbol)?.[1];
  if (operation) return { value: truncate(interlocked(e, operation, args, type), type.bits) };
  const change = BIT_TEST.exec(symbol)?.[1];
  if (change) return { value: bitTest(e, args, change, true) };
  if (/^_CountLeadingZeros(64)?$/.test(symbol))
    return { value: op("sub", op("clz", a.code), i64(64 - a.type.bits)) };
  if (/^_CountOneBits(64)?$/.test(symbol)) return { value: op("popcnt", a.code) };
  if (/^__prefetch[2w]?$/.test(symbol)) return { value: undefined };
  return symbol === "__break" ? { value: e.callImport("__debugbreak", []) } : undefined;
}

/** Those that count give the new value, and the others the old. */
function interlocked(e: Emitter, name: string, args: readonly Operand[], { size }: Type): Code {
  const [address, ...operands] = args.map(({ code }) => code) as [Code, ...Code[]];
  switch (name) {
    case "Add":
    case "Increment":
    case "Decrement": {
      const amount = operands[0] ?? i64(name === "Increment" ? 1 : -1);
      return op("add", e.update("add", address, size, amount), amount);
    }
    case "ExchangeAdd":
      return e.update("add", address, size, ...operands);
    case "Exchange":
      return e.update("xchg", address, size, ...operands);
    case "CompareExchange":
      return e.update("cmpxchg", address, size, ...operands);
    default:
      return e.update(name.toLowerCase(), address, size, ...operands);
  }
}
