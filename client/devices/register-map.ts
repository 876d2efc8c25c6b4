import { hex } from "../protocol/notation.js";
import { type Keys, requireKnownKeys } from "../spelling.js";
import type { Eventually, RegisterRead, RegisterWrite } from "./model.js";

const ACCESSES = [
  "read-write",
  "read-only",
  "write-only",
  "write-1-to-clear",
  "read-to-clear",
] as const;

/**
 * One register of a map. Its value is kept under its name: a bigint if it has 8 bytes, and otherwise
 * a number. `Scope` is what its functions are given, which for a model is its context.
 */
export interface Register<Scope> {
  readonly offset: number;
  /** Default 0. */
  readonly block?: number | undefined;
  /** In bytes: 1, 2, 4 or 8. Default 4. */
  readonly width?: number | undefined;
  /** Its value at power-on. Default 0. */
  readonly reset?: number | bigint | undefined;
  /** Default "read-write". One that is "write-only" keeps no value and reads as 0, as a doorbell does. */
  readonly access?: (typeof ACCESSES)[number] | undefined;
  /** The bits that the driver can set or clear. Default: all. */
  readonly mask?: number | bigint | undefined;
  /** Another offset, at which writing ones sets those bits. */
  readonly set?: number | undefined;
  /** Another offset, at which writing ones clears those bits. */
  readonly clear?: number | undefined;
  /** Another offset, at which a read also clears it. */
  readonly readAndClear?: number | undefined;
  /** Computes what a read gives. Such a register keeps no value, so a write to a part of it reads the rest. */
  read?(scope: Scope): Eventually<number | bigint>;
  /** Called after each write, with the register's new value and its last. Both are of its type. */
  written?(scope: Scope, value: never, before: never): Eventually<void>;
}

const REGISTER_KEYS: Keys<Register<never>> = {
  offset: true,
  block: true,
  width: true,
  reset: true,
  access: true,
  mask: true,
  set: true,
  clear: true,
  readAndClear: true,
  read: true,
  written: true,
};

export type RegisterValues = Record<string, number | bigint>;

/** One of the offsets at which a register can be reached. */
interface Place<Scope> {
  readonly name: string;
  readonly register: Register<Scope>;
  readonly offset: number;
  readonly width: number;
  readonly access: (typeof ACCESSES)[number] | "write-1-to-set";
}

/**
 * Answers accesses from a table of registers. An access may cover a part of a register, or several.
 * The map holds no values, so one serves every channel of a device.
 */
export class RegisterMap<Scope> {
  /** For each block, the place that each byte belongs to. */
  private readonly blocks: Map<number, Place<Scope>>[] = [];

  constructor(private readonly registers: Readonly<Record<string, Register<Scope>>>) {
    for (const [name, register] of Object.entries(registers)) {
      checkRegister(name, register);
      const { offset, access = "read-write", set, clear, readAndClear } = register;
      this.add(name, offset, access);
      if (set !== undefined) this.add(name, set, "write-1-to-set");
      if (clear !== undefined) this.add(name, clear, "write-1-to-clear");
      if (readAndClear !== undefined) this.add(name, readAndClear, "read-to-clear");
    }
  }

  /** A new object with each value that is kept, as at power-on. */
  resetValues<Values = RegisterValues>(): Values {
    const kept = Object.entries(this.registers).filter(([, register]) => keepsValue(register));
    const values = kept.map(([name, it]) => [name, typed(it, BigInt(it.reset ?? 0))]);
    return Object.fromEntries(values) as Values;
  }

  /** Undefined if the access reaches no register. */
  async read(kept: object, scope: Scope, access: RegisterRead): Promise<bigint | undefined> {
    const values = kept as RegisterValues;
    let result: bigint | undefined;
    for (const place of this.placesOf(access)) {
      const { name, register } = place;
      const value = BigInt(register.read ? await register.read(scope) : (values[name] ?? 0));
      const lanes = lanesOf(place, access);
      result = (result ?? 0n) | ((value & lanes) << BigInt(8 * (place.offset - access.offset)));
      if (place.access === "read-to-clear" && keepsValue(register))
        values[name] = typed(register, value & ~(lanes & BigInt(register.mask ?? -1)));
    }
    return result;
  }

  /** False if the access reaches no register. */
  async write(kept: object, scope: Scope, access: RegisterWrite): Promise<boolean> {
    const values = kept as RegisterValues;
    const places = this.placesOf(access);
    for (const place of places) {
      if (place.access === "read-only" || place.access === "read-to-clear") continue;
      const { name, register } = place;
      const isPart = lanesOf(place, access) !== BigInt.asUintN(8 * place.width, -1n);
      const computed = isPart ? await register.read?.(scope) : 0;
      const before = BigInt((keepsValue(register) ? values[name] : computed) ?? 0);
      const lanes = lanesOf(place, access) & BigInt(register.mask ?? -1);
      const bits = (access.value >> BigInt(8 * (place.offset - access.offset))) & lanes;
      let after = (before & ~lanes) | bits;
      if (place.access === "write-1-to-set") after = before | bits;
      else if (place.access === "write-1-to-clear") after = before & ~bits;
      if (keepsValue(register)) values[name] = typed(register, after);
      const [value, last] = [typed(register, after), typed(register, before)];
      await register.written?.(scope, value as never, last as never);
    }
    return places.length > 0;
  }

  private add(name: string, offset: number, access: Place<Scope>["access"]): void {
    const register = this.registers[name] as Register<Scope>;
    const { block = 0, width = 4 } = register;
    if (!Number.isSafeInteger(offset) || offset < 0)
      throw new TypeError(`The register ${name} has ${offset} for an offset.`);
    const place = { name, register, offset, width, access };
    const bytes = this.blocks[block] ?? new Map();
    this.blocks[block] = bytes;
    for (let at = offset; at < offset + width; at++) {
      if (bytes.has(at))
        throw new TypeError(
          `The registers ${bytes.get(at).name} and ${name} overlap at ${hex(at)}.`,
        );
      bytes.set(at, place);
    }
  }

  private placesOf({ block, offset, width }: RegisterRead): Place<Scope>[] {
    const places: Place<Scope>[] = [];
    for (let at = offset; at < offset + width; at++) {
      const place = this.blocks[block]?.get(at);
      if (place && place !== places.at(-1)) places.push(place);
    }
    return places;
  }
}

function checkRegister(name: string, register: Register<never>): void {
  requireKnownKeys(`the register ${name}`, register, REGISTER_KEYS);
  const { width = 4, reset = 0, access = "read-write" } = register;
  const refuse = (why: string): never => {
    throw new TypeError(`The register ${name} ${why}.`);
  };
  if (![1, 2, 4, 8].includes(width)) refuse(`has a width of ${width}, not 1, 2, 4 or 8 bytes`);
  if (!ACCESSES.includes(access))
    refuse(`has the access ${JSON.stringify(access)}, not one of ${ACCESSES.join(", ")}`);
  const isWhole = typeof reset === "bigint" || Number.isSafeInteger(reset);
  if (!isWhole || reset >= 2 ** (8 * width) || reset < -(2 ** (8 * width - 1)))
    refuse(`cannot hold its reset value, ${reset}`);
}

function keepsValue({ read, access }: Register<never>): boolean {
  return !read && access !== "write-only";
}

function typed({ width = 4 }: Register<never>, value: bigint): number | bigint {
  const cut = BigInt.asUintN(8 * width, value);
  return width === 8 ? cut : Number(cut);
}

/** The bits of a register that an access covers. */
function lanesOf(place: Place<never>, access: RegisterRead): bigint {
  const covered =
    ((1n << BigInt(8 * access.width)) - 1n) << BigInt(8 * (access.offset - place.offset));
  return BigInt.asUintN(8 * place.width, covered);
}
