// Translates the instructions that neither branch nor call. Where C leaves a result undefined, it is
// what x64 gives.
import type { Emitter, Operand, Value } from "./emitter.js";
import { Unsupported } from "./errors.js";
import { kindOf, type Reader } from "./ir-reader.js";
import {
  fromCondition,
  fromFloat,
  get,
  i64,
  isTrue,
  op,
  set,
  signExtend,
  toFloat,
  truncate,
  type Wat,
  when,
} from "./wat.js";

export function operation(e: Emitter, opcode: string, reader: Reader): Value | undefined {
  if (/^(add|sub|mul|and|or|xor|shl|[la]shr|[su](div|rem))$/.test(opcode))
    return integer(e, opcode, ...twoOperands(e, reader));
  if (/^(trunc|[zs]ext|ptrtoint|inttoptr|\w+cast|fp\w+|[su]itofp)$/.test(opcode))
    return cast(e, opcode, reader);
  switch (opcode) {
    case "fadd":
    case "fsub":
    case "fmul":
    case "fdiv": {
      const [a, b] = twoOperands(e, reader);
      return fromFloat(floating(opcode.slice(1), a, b), a.type.bits);
    }
    case "fneg": {
      const a = e.operand(reader);
      return fromFloat(floating("neg", a), a.type.bits);
    }
    case "icmp":
      return fromCondition(compareIntegers(e, reader));
    case "fcmp":
      return fromCondition(compareFloats(e, reader));
    case "select": {
      const [condition, a, b] = [e.operand(reader), e.operand(reader), e.operand(reader)];
      return `(select ${a.wat} ${b.wat} ${isTrue(condition.wat)})`;
    }
    case "freeze":
      return e.operand(reader).wat;
    case "extractvalue": {
      const pair = String(reader.value(reader.type()));
      reader.expect(",");
      return get(reader.next() === "0" ? e.local(pair) : e.secondLocal(pair));
    }
    case "getelementptr": {
      const { base, offset, scaled } = reader.elementAddress();
      const terms = scaled.map(({ name, bits, scale }) =>
        op("mul", signExtend(e.valueOf(name), bits), i64(scale)),
      );
      if (offset !== 0n) terms.push(i64(offset));
      return terms.reduce((sum, term) => op("add", sum, term), e.valueOf(base));
    }
    // Threads take turns, so memory is sequentially consistent and a fence has nothing to order.
    case "fence":
      return undefined;
    default:
      return access(e, opcode, reader);
  }
}

function access(e: Emitter, opcode: string, reader: Reader): Value | undefined {
  const atomic = [reader.accept("atomic"), reader.accept("volatile")].includes(true);
  const promoted = ({ source }: Operand): string | undefined =>
    typeof source === "string" && e.frame.promoted.has(source) ? e.local(source) : undefined;
  switch (opcode) {
    case "load": {
      const type = reader.type();
      kindOf(type);
      const address = e.operand(reader);
      return promoted(address) ? address.wat : e.load(address.wat, type.size, atomic);
    }
    case "store": {
      const [value, address] = [e.operand(reader), e.operand(reader)];
      const local = promoted(address);
      if (local) e.emit(set(local, value.wat));
      else e.store(address.wat, value.wat, value.type.size, atomic);
      return undefined;
    }
    case "atomicrmw": {
      const name = reader.next();
      const [address, value] = [e.operand(reader), e.operand(reader)];
      return e.update(name, address.wat, value.type.size, value.wat);
    }
    case "cmpxchg": {
      const [address, expected, value] = [e.operand(reader), e.operand(reader), e.operand(reader)];
      const old = e.update("cmpxchg", address.wat, value.type.size, value.wat, expected.wat);
      return [old, fromCondition(op("eq", old, expected.wat))];
    }
    case "alloca": {
      const { size } = reader.type();
      const bytes = op("mul", e.operand(reader).wat, i64(size));
      return op("extend_i32_u", `(call $alloca (f64.convert_i64_u ${bytes}) ${e.site()})`);
    }
    default:
      throw new Unsupported(`the instruction \`${opcode}\``);
  }
}

function twoOperands(e: Emitter, reader: Reader): [Operand, Operand] {
  const first = e.wideOperand(reader);
  reader.expect(",");
  return [first, e.wideOperand(reader, first.type)];
}

function integer(e: Emitter, opcode: string, a: Operand, b: Operand): Value {
  const { bits } = a.type;
  if (bits === 128) return wide(e, opcode, a, b);
  // x64 takes a shift's count modulo 32 or 64.
  const count = bits > 32 ? b.wat : op("and", b.wat, i64(31));
  if (opcode === "shl") return truncate(op("shl", a.wat, count), bits);
  if (opcode === "lshr") return op("shr_u", a.wat, count);
  if (opcode === "ashr") return truncate(op("shr_s", signExtend(a.wat, bits), count), bits);
  if (/^(and|or|xor)$/.test(opcode)) return op(opcode, a.wat, b.wat);
  if (!/div|rem/.test(opcode)) return truncate(op(opcode, a.wat, b.wat), bits);

  e.emit(when(op("eqz", b.wat), e.trap("division-by-zero")));
  if (opcode[0] === "u") return op(`${opcode.slice(1)}_u`, a.wat, b.wat);
  const [dividend, divisor] = [signExtend(a.wat, bits), signExtend(b.wat, bits)];
  const isLeast = op("eq", a.wat, i64(1n << BigInt(bits - 1)));
  e.emit(when(`(i32.and ${isLeast} ${op("eq", divisor, i64(-1))})`, e.trap("division-overflow")));
  return truncate(op(`${opcode.slice(1)}_s`, dividend, divisor), bits);
}

/** MSVC has no 128-bit type. This is as much as `__mulh`, `_umul128` and their like need. */
function wide(e: Emitter, opcode: string, a: Operand, b: Operand): Value {
  const high = e.highHalf(a);
  if (opcode === "mul") {
    const cross = op("add", op("mul", a.wat, e.highHalf(b)), op("mul", high, b.wat));
    return [op("mul", a.wat, b.wat), op("add", `(call $multiplyHigh ${a.wat} ${b.wat})`, cross)];
  }
  if (opcode === "lshr" && b.source === 64n) return [high, i64(0)];
  if (opcode === "ashr" && b.source === 64n) return [high, op("shr_s", high, i64(63))];
  throw new Unsupported("arithmetic on 128 bits");
}

function cast(e: Emitter, opcode: string, reader: Reader): Value {
  const { wat, type: from } = e.wideOperand(reader);
  const to = reader.type();
  if (to.bits === 128 && opcode === "zext") return [wat, i64(0)];
  if (to.bits === 128 && opcode === "sext")
    return [signExtend(wat, from.bits), op("shr_s", signExtend(wat, from.bits), i64(63))];
  kindOf(to);
  if (opcode !== "trunc") kindOf(from);
  switch (opcode) {
    case "sext":
      return truncate(signExtend(wat, from.bits), to.bits);
    case "sitofp":
      return fromFloat(`(f${to.bits}.convert_i64_s ${signExtend(wat, from.bits)})`, to.bits);
    case "uitofp":
      return fromFloat(`(f${to.bits}.convert_i64_u ${wat})`, to.bits);
    case "fptosi":
    case "fptoui":
      return truncate(op(`trunc_sat_f${from.bits}_${opcode[4]}`, toFloat(wat, from.bits)), to.bits);
    case "fpext":
      return fromFloat(`(f64.promote_f32 ${toFloat(wat, 32)})`, 64);
    case "fptrunc":
      return fromFloat(`(f32.demote_f64 ${toFloat(wat, 64)})`, 32);
    default:
      return to.bits < from.bits ? truncate(wat, to.bits) : wat;
  }
}

function compareIntegers(e: Emitter, reader: Reader): Wat {
  const predicate = reader.next();
  const [a, b] = twoOperands(e, reader);
  kindOf(a.type);
  if (predicate.length === 2) return op(predicate, a.wat, b.wat);
  const bits = predicate[0] === "s" ? a.type.bits : 64;
  const name = `${predicate.slice(1)}_${predicate[0]}`;
  return op(name, signExtend(a.wat, bits), signExtend(b.wat, bits));
}

function compareFloats(e: Emitter, reader: Reader): Wat {
  const predicate = reader.next();
  const [a, b] = twoOperands(e, reader);
  if (/^(o(eq|[lg][te])|une)$/.test(predicate)) return floating(predicate.slice(1), a, b);
  throw new Unsupported(`the comparison \`${predicate}\``);
}

export function floating(name: string, ...operands: [Operand, ...Operand[]]): Wat {
  const { bits } = operands[0].type;
  return `(f${bits}.${name} ${operands.map(({ wat }) => toFloat(wat, bits)).join(" ")})`;
}
