// Follows which bits of each value are uninitialised, as MemorySanitizer does. A value's shadow has
// a 1 for each such bit. Copying and computing only pass shadows on. It is an error when one decides
// a branch or an index.
//
// A shadow is a local like any other, so one that nothing needs is dropped as dead. A result with no
// rule here, such as that of an intrinsic or of a kernel function, counts as initialised.
import type { Operation, Value } from "../ir/model.js";
import { Slot } from "../program.js";
import {
  type Code,
  fromI32,
  i32,
  i64,
  isTrue,
  Local,
  op,
  op32,
  select,
  shift,
  signExtend,
  truncate,
} from "../wasm/code.js";
import type { Emitter, Operand } from "./emitter.js";

/** Undefined where it is known to be 0. */
export type Shadow = Code | undefined;

export const ALL_UNINITIALIZED: Code = i64(-1);
const INITIALIZED: Code = i64(0);

/** The shadows of one function's locals, and of the expressions that have been given one. */
export class Shadows {
  private readonly known = new Map<Code, Code>();

  of(code: Code): Shadow {
    return code instanceof Local ? this.localOf(code) : this.known.get(code);
  }

  localOf(local: Local): Local {
    let shadow = this.known.get(local) as Local | undefined;
    if (!shadow) {
      shadow = new Local();
      this.known.set(local, shadow);
    }
    return shadow;
  }

  orZero(code: Code): Code {
    return this.of(code) ?? INITIALIZED;
  }

  /** The same value, with that shadow. */
  with(code: Code, shadow: Shadow): Code {
    const shadowed = [code];
    if (shadow !== undefined) this.known.set(shadowed, shadow);
    return shadowed;
  }

  truncate(code: Code, bits: number): Code {
    return this.with(truncate(code, bits), truncate(this.orZero(code), bits));
  }
}

const argumentSlot = (index: number): Code => i32(Slot.ARGUMENT_SHADOWS + 8 * index);
export const getArgumentShadow = (index: number): Code => op("load", argumentSlot(index));
export const setArgumentShadow = (index: number, shadow: Code): Code =>
  op("store", argumentSlot(index), shadow);
export const RESULT_SHADOW: Code = op("load", i32(Slot.RESULT_SHADOW));
export const setResultShadow = (shadow: Code): Code => op("store", i32(Slot.RESULT_SHADOW), shadow);

/** Fails here if any bit of a value is uninitialised. `what` begins the message. */
export function requireInitialized(e: Emitter, value: Value, what: string): void {
  const shadow = e.shadows.of(e.operand(value).code);
  if (shadow !== undefined) e.trap("uninitialized-value", isSet(shadow), what);
}

/** The shadow of an operation's scalar result. */
export function shadowOfResult(e: Emitter, o: Operation): Shadow {
  const shadowOf = (value: Value): Shadow =>
    value.type.bits > 64 ? undefined : e.shadows.of(e.operand(value).code);
  switch (o.kind) {
    case "integer":
      return o.left.type.bits > 64
        ? undefined
        : integer(e, o.name, e.operand(o.left), e.operand(o.right));
    case "floating":
      return spread(either(shadowOf(o.left), shadowOf(o.right)), o.left.type.bits);
    case "fneg":
      return shadowOf(o.value);
    case "icmp":
    case "fcmp": {
      const shadow = either(shadowOf(o.left), shadowOf(o.right));
      if (shadow === undefined || o.kind === "fcmp" || !/^(eq|ne)$/.test(o.name))
        return spread(shadow, 1);
      // Values that differ in an initialised bit are unequal, whatever the other bits are.
      const difference = op("xor", e.operand(o.left).code, e.operand(o.right).code);
      return fromI32(op32("and", isSet(shadow), op("eqz", op("and", difference, not(shadow)))));
    }
    case "cast": {
      const shadow = shadowOf(o.value);
      if (shadow === undefined || /fp/.test(o.name)) return spread(shadow, o.type.bits);
      return truncate(
        o.name === "sext" ? signExtend(shadow, o.value.type.bits) : shadow,
        o.type.bits,
      );
    }
    case "getelementptr":
      return shadowOf(o.address.base);
    default:
      return undefined;
  }
}

/** `condition ? left : right`. The source has a branch there, so the condition is checked as one. */
export function selectWithShadow(e: Emitter, condition: Code, left: Code, right: Code): Code {
  const { shadows } = e;
  const choose = (a: Code, b: Code): Code => select(isTrue(condition), a, b);
  return shadows.with(choose(left, right), choose(shadows.orZero(left), shadows.orZero(right)));
}

function integer(e: Emitter, name: string, a: Operand, b: Operand): Shadow {
  const { bits } = a.type;
  const [ofA, ofB] = [e.shadows.of(a.code), e.shadows.of(b.code)];
  const any = either(ofA, ofB);
  if (any === undefined || name === "xor") return any;
  if (name === "and" || name === "or") {
    // An initialised 0 decides a bit of `and`, and a 1 one of `or`. That is how bit-fields are set.
    const undecided = ({ code }: Operand, shadow: Shadow): Code =>
      either(name === "and" ? code : not(code), shadow) as Code;
    return op("and", any, op("and", undecided(a, ofA), undecided(b, ofB)));
  }
  if (/^(shl|[la]shr)$/.test(name))
    return either(ofA && shift(name, ofA, b.code, bits), spread(ofB, bits));
  if (/div|rem/.test(name)) return spread(any, bits);
  // A carry can reach every bit above the lowest uninitialised one.
  return truncate(op("or", any, op("sub", INITIALIZED, any)), bits);
}

function either(a: Shadow, b: Shadow): Shadow {
  return a === undefined || b === undefined ? (a ?? b) : op("or", a, b);
}

/** All of a result's bits, if any of the shadow's is set. */
function spread(shadow: Shadow, bits: number): Shadow {
  return shadow && truncate(op("sub", INITIALIZED, fromI32(isSet(shadow))), bits);
}

function isSet(shadow: Code): Code {
  return op("ne", shadow, INITIALIZED);
}

function not(code: Code): Code {
  return op("xor", code, ALL_UNINITIALIZED);
}
