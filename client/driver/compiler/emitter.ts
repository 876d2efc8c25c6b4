// The state of one function's translation: its code so far, its locals, and the line that it is at.
import { type FrameLayout, frameOf } from "./frame.js";
import { kindOf, type Reader, type Type } from "./ir-reader.js";
import type { Linker } from "./link.js";
import { IN_HEADER, type Site, TRAPS, type Trap } from "./program.js";
import type { Instruction, IrFunction } from "./unit.js";
import { get, i32, i64, op, set, setArgument, type Wat } from "./wat.js";

export interface Operand {
  readonly type: Type;
  readonly wat: Wat;
  /** The bits of a constant, or the name of a local value. */
  readonly source: bigint | string;
}

/** A 128-bit integer, or a value and a flag, takes a second local. */
export type Value = Wat | readonly [Wat, Wat];

export class Emitter {
  readonly code: Wat[] = [];
  readonly locals = new Set<string>();
  readonly frame: FrameLayout;
  location: number = IN_HEADER;
  private readonly localOf = new Map<string, string>();
  /** Values that never leave their block share locals, so that asyncify has few to track. */
  private readonly lastUse = new Map<string, Instruction>();
  private readonly spare: string[] = [];

  constructor(
    readonly linker: Linker,
    readonly definition: IrFunction,
  ) {
    this.frame = frameOf(definition);
    const lasting = new Set<string>(this.frame.promoted.keys());
    for (const { instructions } of this.frame.blocks) {
      const here = new Set<string>();
      for (const instruction of instructions) {
        const isPhi = instruction.tokens[0] === "phi";
        for (const token of instruction.tokens) {
          if (token[0] !== "%") continue;
          if (here.has(token) && !isPhi) this.lastUse.set(token, instruction);
          else lasting.add(token);
        }
        if (instruction.result && !isPhi) here.add(instruction.result);
      }
    }
    for (const name of lasting) this.lastUse.delete(name);
  }

  emit(...statements: Wat[]): void {
    this.code.push(...statements);
  }

  local(name: string): string {
    const local =
      this.localOf.get(name) ??
      (this.lastUse.has(name) ? this.spare.pop() : undefined) ??
      `$v${this.locals.size}`;
    this.localOf.set(name, local);
    this.locals.add(local);
    return local;
  }

  /** The local for the second part of a value. */
  secondLocal(name: string): string {
    const local = `${this.local(name)}b`;
    this.locals.add(local);
    return local;
  }

  assign(name: string, value: Value): void {
    if (typeof value === "string") this.emit(set(this.local(name), value));
    else this.emit(set(this.local(name), value[0]), set(this.secondLocal(name), value[1]));
  }

  /** Frees the locals of the values that nothing after this instruction uses. */
  retire(instruction: Instruction): void {
    for (const token of instruction.tokens) {
      if (this.lastUse.get(token) !== instruction) continue;
      this.spare.push(this.local(token));
      this.lastUse.delete(token);
    }
  }

  valueOf(source: string | bigint): Wat {
    if (typeof source === "bigint") return i64(source);
    const variable = this.frame.variables.get(source);
    return variable ? op("add", get("$frame"), i64(variable.offset)) : get(this.local(source));
  }

  /** Reads a scalar of up to 64 bits: its type unless that is given, then its value. */
  operand(reader: Reader, type: Type = reader.type()): Operand {
    kindOf(type);
    return this.wideOperand(reader, type);
  }

  /** The same, for an instruction that can also take an integer of 128 bits. */
  wideOperand(reader: Reader, type: Type = reader.type()): Operand {
    if (type.bits !== 128) kindOf(type);
    const source = reader.value(type);
    return { type, source, wat: this.valueOf(source) };
  }

  /** Bits 64 to 127. */
  highHalf({ source }: Operand): Wat {
    return typeof source === "bigint" ? i64(source >> 64n) : get(this.secondLocal(source));
  }

  site(site: Partial<Site> = {}): Wat {
    return i32(this.linker.addSite({ location: this.location, ...site }));
  }

  trap(trap: Trap, detail = ""): Wat {
    return `(call $trap ${i32(TRAPS.indexOf(trap))} ${this.site({ detail })}) (unreachable)`;
  }

  load(address: Wat, size: number, atomic: boolean): Wat {
    return `(call $load ${address} ${this.site({ size, atomic, returns: "int64" })})`;
  }

  store(address: Wat, value: Wat, size: number, atomic: boolean): void {
    this.emit(`(call $store ${address} ${value} ${this.site({ size, atomic })})`);
  }

  /** An interlocked operation, by LLVM's name for it. Gives the old value, in `$scratch`. */
  update(detail: string, address: Wat, size: number, ...operands: Wat[]): Wat {
    const site = this.site({ size, atomic: true, returns: "int64", detail });
    this.emit(
      ...operands.map((operand, i) => setArgument(i, operand)),
      set("$scratch", `(call $update ${address} ${site})`),
    );
    return get("$scratch");
  }
}
