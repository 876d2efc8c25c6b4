// Translates the instructions that neither branch nor call. Where C leaves a result undefined, it is
// what x64 gives.
import { Unsupported } from "../errors.js";
import { kindOf, type Operation, type Type, type Value } from "../ir/model.js";
import {
  type Code,
  fromFloat,
  fromI32,
  i64,
  instruction,
  Local,
  op,
  op32,
  shift,
  signExtend,
  toFloat,
  truncate,
} from "../wasm/code.js";
import { call } from "../wasm/symbols.js";
import { type Emitter, fieldsOf, type Operand, type Parts } from "./emitter.js";
import { requireInitialized, selectWithShadow, shadowOfResult } from "./shadow.js";

export function translateOperation(e: Emitter, o: Operation): Code | Parts | undefined {
  const value = compute(e, o);
  if (value === undefined || (typeof value === "object" && "parts" in value)) return value;
  const shadow = shadowOfResult(e, o);
  return shadow === undefined ? value : e.shadows.with(value, shadow);
}

function compute(e: Emitter, o: Operation): Code | Parts | undefined {
  switch (o.kind) {
    case "integer":
      if (o.left.type.bits === 128) return wide(e, o.name, o.left, o.right);
      if (/^(add|sub|mul|xor|shl)$/.test(o.name))
        return integer(e, o.name, e.operand(o.left), e.operand(o.right));
      return integer(e, o.name, tested(e.operand(o.left)), tested(e.operand(o.right)));
    case "floating":
      return fromFloat(floating(o.name, e.operand(o.left), e.operand(o.right)), o.left.type.bits);
    case "fneg":
      return fromFloat(floating("neg", e.operand(o.value)), o.value.type.bits);
    case "cast":
      return cast(e, o.name, o.value, o.type);
    case "icmp":
      return fromI32(
        compareIntegers(o.name, tested(e.operand(o.left)), tested(e.operand(o.right))),
      );
    case "fcmp":
      if (!/^(o(eq|[lg][te])|une)$/.test(o.name))
        throw new Unsupported(`the comparison \`${o.name}\``);
      return fromI32(
        floating(o.name.slice(1), tested(e.operand(o.left)), tested(e.operand(o.right))),
      );
    case "select": {
      requireInitialized(e, o.condition, "A condition");
      const condition = e.operand(o.condition).code;
      return {
        parts: e
          .parts(o.left)
          .map((part, i) => selectWithShadow(e, condition, part, e.part(o.right, i))),
      };
    }
    case "freeze":
      return { parts: e.parts(o.value) };
    case "extractvalue":
      return e.parts(o.from)[o.index];
    case "insertvalue": {
      const { code } = e.operand(o.value);
      return { parts: e.parts(o.into).map((part, i) => (i === o.index ? code : part)) };
    }
    case "getelementptr": {
      const { base, offset, scaled } = o.address;
      for (const { index } of scaled) requireInitialized(e, index, "An address");
      const terms = scaled.map(({ index, scale }) =>
        op("mul", signExtend(e.operand(index).code, index.type.bits), i64(scale)),
      );
      if (offset !== 0n) terms.push(i64(offset));
      return terms.reduce((sum, term) => op("add", sum, term), e.operand(base).code);
    }
    case "fence":
      return e.callImport(o.compilerOnly ? "_ReadWriteBarrier" : "_mm_mfence", []);
    default:
      return access(e, o);
  }
}

/** Adds an operand to `Slot.TESTED` when it is used. */
export function tested(operand: Operand): Operand {
  return typeof operand.source === "bigint"
    ? operand
    : { ...operand, code: call("$tested", operand.code) };
}

function access(e: Emitter, o: Operation): Code | Parts | undefined {
  const promoted = ({ source }: Value): Local | undefined =>
    typeof source === "string" && e.frame.promoted.has(source) ? e.local(source) : undefined;
  const at = (address: Value, offset = 0): Code =>
    offset === 0 ? e.operand(address).code : op("add", e.operand(address).code, i64(offset));
  if ("address" in o && "source" in o.address) e.checkWidth(o.address);
  switch (o.kind) {
    case "load": {
      const fields = fieldsOf(o.type);
      return (
        promoted(o.address) ?? {
          parts: fields.map(({ type, offset }) =>
            e.load(at(o.address, offset), type.size, o.atomic),
          ),
        }
      );
    }
    case "store": {
      const local = promoted(o.address);
      fieldsOf(o.value.type).forEach(({ type, offset }, i) => {
        if (local) e.assign(local, e.part(o.value, i));
        else e.store(at(o.address, offset), e.part(o.value, i), type.size, o.atomic);
      });
      return undefined;
    }
    case "atomicrmw":
      return e.update(o.name, at(o.address), o.value.type.size, e.operand(o.value).code);
    case "cmpxchg": {
      const [value, expected] = [e.operand(o.value).code, e.operand(o.expected).code];
      const old = e.update("cmpxchg", at(o.address), o.value.type.size, value, expected);
      return { parts: [old, fromI32(op("eq", old, expected))] };
    }
    case "alloca": {
      const bytes = op("mul", e.operand(o.count as Value).code, i64(o.type.size));
      const address = new Local();
      e.effect(fromI32(call("alloca", instruction("f64.convert_i64_u", bytes), e.site())), address);
      return address;
    }
    default:
      throw new Unsupported(o.kind === "unsupported" ? o.what : `the instruction \`${o.kind}\``);
  }
}

function integer(e: Emitter, name: string, a: Operand, b: Operand): Code {
  const { bits } = a.type;
  if (/^(shl|[la]shr)$/.test(name)) return shift(name, a.code, b.code, bits);
  if (/^(and|or|xor)$/.test(name)) return op(name, a.code, b.code);
  if (!/div|rem/.test(name)) return truncate(op(name, a.code, b.code), bits);

  // A check keeps its operands live, so there is none where a constant divisor rules it out.
  const known = typeof b.source === "bigint" ? BigInt.asIntN(bits, b.source) : undefined;
  if ((known ?? 0n) === 0n) e.trap("division-by-zero", op("eqz", b.code));
  if (name[0] === "u") return op(`${name.slice(1)}_u`, a.code, b.code);
  const [dividend, divisor] = [signExtend(a.code, bits), signExtend(b.code, bits)];
  const isLeast = op("eq", a.code, i64(1n << BigInt(bits - 1)));
  if ((known ?? -1n) === -1n)
    e.trap("division-overflow", op32("and", isLeast, op("eq", divisor, i64(-1))));
  return truncate(op(`${name.slice(1)}_s`, dividend, divisor), bits);
}

/** MSVC has no 128-bit type. This is as much as `__mulh`, `_umul128` and their like need. */
function wide(e: Emitter, name: string, a: Value, b: Value): Parts {
  const [low, high] = e.parts(a) as [Code, Code];
  if (name === "mul") {
    const cross = op("add", op("mul", low, e.part(b, 1)), op("mul", high, e.part(b, 0)));
    const carried = call("$multiplyHigh", low, e.part(b, 0));
    return { parts: [op("mul", low, e.part(b, 0)), op("add", carried, cross)] };
  }
  if (name === "lshr" && b.source === 64n) return { parts: [high, i64(0)] };
  if (name === "ashr" && b.source === 64n) return { parts: [high, op("shr_s", high, i64(63))] };
  throw new Unsupported("arithmetic on 128 bits");
}

function cast(e: Emitter, name: string, value: Value, to: Type): Code | Parts {
  const from = value.type;
  const whole = name === "trunc" && from.bits === 128 ? e.part(value, 0) : e.operand(value).code;
  const code = /^(trunc|fpto)/.test(name) ? call("$tested", whole) : whole;
  const extended = (): Code => signExtend(code, from.bits);
  if (to.bits === 128 && name === "zext") return { parts: [code, i64(0)] };
  if (to.bits === 128 && name === "sext")
    return { parts: [extended(), op("shr_s", extended(), i64(63))] };
  kindOf(to);
  switch (name) {
    case "sext":
      return truncate(extended(), to.bits);
    case "sitofp":
      return fromFloat(instruction(`f${to.bits}.convert_i64_s`, extended()), to.bits);
    case "uitofp":
      return fromFloat(instruction(`f${to.bits}.convert_i64_u`, code), to.bits);
    case "fptosi":
    case "fptoui":
      return truncate(op(`trunc_sat_f${from.bits}_${name[4]}`, toFloat(code, from.bits)), to.bits);
    case "fpext":
      return fromFloat(instruction("f64.promote_f32", toFloat(code, 32)), 64);
    case "fptrunc":
      return fromFloat(instruction("f32.demote_f64", toFloat(code, 64)), 32);
    default:
      return to.bits < from.bits ? truncate(code, to.bits) : code;
  }
}

function compareIntegers(predicate: string, a: Operand, b: Operand): Code {
  if (predicate.length === 2) return op(predicate, a.code, b.code);
  const bits = predicate[0] === "s" ? a.type.bits : 64;
  const name = `${predicate.slice(1)}_${predicate[0]}`;
  return op(name, signExtend(a.code, bits), signExtend(b.code, bits));
}

export function floating(name: string, ...operands: [Operand, ...Operand[]]): Code {
  const { bits } = operands[0].type;
  return instruction(`f${bits}.${name}`, ...operands.map(({ code }) => toFloat(code, bits)));
}
