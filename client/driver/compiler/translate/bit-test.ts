import { type Code, fromI32, i64, op, signExtend } from "../wasm/code.js";
import type { Emitter, Operand } from "./emitter.js";

/**
 * `_bittest`, `_interlockedbittestandset` and their like. The bit may lie in a later word.
 *
 * @param change `set`, `reset`, `complement`, or undefined only to test.
 */
export function bitTest(
  e: Emitter,
  args: readonly Operand[],
  change: string | undefined,
  interlocked: boolean,
): Code {
  const [base, index] = args as [Operand, Operand];
  const { size, bits } = index.type;
  const word = op("shr_s", signExtend(index.code, bits), i64(Math.log2(bits)));
  const address = op("add", base.code, op("mul", word, i64(size)));
  const bit = op("shl", i64(1), op("and", index.code, i64(bits - 1)));
  const name = change === "set" ? "or" : change === "reset" ? "and" : "xor";
  const operand = change === "reset" ? op("xor", bit, i64(-1)) : bit;
  const old = interlocked ? e.update(name, address, size, operand) : e.load(address, size, false);
  if (change && !interlocked) e.store(address, op(name, old, operand), size, false);
  return fromI32(op("ne", op("and", old, bit), i64(0)));
}
