// The state of one function's translation: its statements so far, its locals, and the line that it is at.
import type { Platform } from "../../project/project.js";
import { Unsupported } from "../errors.js";
import { type IrFunction, kindOf, type SourceLine, type Type, type Value } from "../ir/model.js";
import { POINTER } from "../ir/reader.js";
import type { ObjectHandler, ObjectSite } from "../object-file.js";
import {
  IN_HEADER,
  MAX_ARGUMENTS,
  MISALIGNED_ACCESS,
  NARROW_ACCESS,
  TRAPS,
  type Trap,
} from "../program.js";
import { siteNumber, THIS_SITE } from "../wasm/assemble.js";
import {
  type Code,
  i32,
  i64,
  isTrue,
  Local,
  Op,
  op,
  op32,
  RESULT,
  setArgument,
  when,
} from "../wasm/code.js";
import type { Label, Statement } from "../wasm/statements.js";
import { call } from "../wasm/symbols.js";
import type { FrameLayout } from "./frame.js";
import { narrowValues } from "./narrow-pointers.js";
import { RESULT_SHADOW, Shadows, setArgumentShadow } from "./shadow.js";

/** What a function needs of the file that it is in. */
export interface FileContext {
  readonly platform: Platform;
  frameOf(symbol: string): FrameLayout | undefined;
  /** The index of a line among the file's locations, or `IN_HEADER`. */
  locate(name: string, at: SourceLine): number;
}

export interface Operand extends Value {
  readonly code: Code;
}

/** A scalar has one part, an integer of 128 bits two, and a structure one for each field. */
export interface Parts {
  readonly parts: readonly Code[];
}

type Argument = Pick<Operand, "type" | "code">;
type SiteDetails = Partial<Omit<ObjectSite, "location" | "inLoop">>;
const NONE: readonly never[] = [];

export class Emitter {
  readonly statements: Statement[] = [];
  readonly sites: ObjectSite[] = [];
  /** For each site, the position of the statement that was next when it was made. */
  readonly sitePositions: number[] = [];
  readonly frame: FrameLayout;
  readonly shadows = new Shadows();
  /** The address of the frame's variables. */
  readonly base: Local = new Local();
  /** The status of the exception that an `__except` block has taken. */
  readonly status: Local = new Local();
  location: number = IN_HEADER;
  /** Those before it are the basic blocks'. */
  protected nextLabel: Label;
  private readonly locals = new Map<string, Local>();
  private readonly narrow: ReadonlySet<string>;

  constructor(
    readonly file: FileContext,
    readonly definition: IrFunction,
  ) {
    this.frame = file.frameOf(definition.symbol) as FrameLayout;
    this.narrow = narrowValues(definition, this.frame);
    this.nextLabel = definition.blocks.length;
  }

  local(name: string, part = 0): Local {
    const key = part === 0 ? name : `${part}${name}`;
    let local = this.locals.get(key);
    if (!local) {
      local = new Local();
      this.locals.set(key, local);
    }
    return local;
  }

  assign(target: Local, code: Code): Local {
    this.assignShadow(target, code);
    this.statements.push({ kind: "assign", code, target });
    return target;
  }

  effect(code: Code, target?: Local): void {
    this.statements.push({ kind: "effect", code, target });
    if (target) this.assignShadow(target, code);
  }

  private assignShadow(target: Local, code: Code): void {
    const { shadows } = this;
    this.statements.push({
      kind: "assign",
      code: shadows.orZero(code),
      target: shadows.localOf(target),
    });
  }

  protected place(label: Label): void {
    this.statements.push({ kind: "label", label });
  }

  protected onlyIf(condition: Code, emit: () => void): void {
    const label = this.nextLabel++;
    this.statements.push({ kind: "jump", code: op32("eqz", condition), label });
    try {
      emit();
    } finally {
      this.place(label);
    }
  }

  /** Gives a local value its parts. */
  define(name: string, value: Code | Parts): void {
    const parts = typeof value === "object" && "parts" in value ? value.parts : [value];
    parts.forEach((code, i) => {
      this.assign(this.local(name, i), code);
    });
  }

  part({ source }: Value, index: number): Code {
    if (Array.isArray(source)) return this.operand(source[index] as Value).code;
    if (typeof source === "bigint") return i64(source >> BigInt(64 * index));
    if (typeof source !== "string") return i64(source);
    const variable = this.frame.variables.get(source);
    return variable ? op("add", this.base, i64(variable.offset)) : this.local(source, index);
  }

  parts(value: Value): Code[] {
    const { type } = value;
    if (type.bits === 128) return [this.part(value, 0), this.part(value, 1)];
    return fieldsOf(type).map((_, i) => this.part(value, i));
  }

  /** A scalar of up to 64 bits. */
  operand(value: Value): Operand {
    kindOf(value.type);
    return {
      type: value.type,
      source: value.source,
      alignment: value.alignment,
      code: this.part(value, 0),
    };
  }

  /** Gives the new site's number in the function. */
  addSite(details: SiteDetails = {}): number {
    const {
      size = 0,
      atomic = false,
      args = NONE,
      returns = "void",
      handlers,
      detail = "",
    } = details;
    const { location } = this;
    this.sitePositions.push(this.statements.length);
    return (
      this.sites.push({ location, size, atomic, args, returns, handlers, detail, inLoop: false }) -
      1
    );
  }

  site(details?: SiteDetails): Code {
    return siteNumber(this.addSite(details));
  }

  /** Fails here. With a condition, only if that is true. */
  trap(trap: Trap, condition?: Code, detail = ""): void {
    const code = [call("trap", i32(TRAPS.indexOf(trap)), this.site({ detail })), Op.UNREACHABLE];
    if (condition === undefined) this.statements.push({ kind: "exit", code });
    else this.effect(when(condition, code));
  }

  /** Passes arguments to the runtime or to a C function, and gives the result. */
  suspend(
    helper: "$load" | "$store" | "$update" | "$callPointer",
    address: Code,
    args: readonly Code[],
    details: SiteDetails,
  ): Local {
    const { shadows } = this;
    if (args.length > 0)
      this.effect(
        args.map((arg, i) => [setArgument(i, arg), setArgumentShadow(i, shadows.orZero(arg))]),
      );
    const code = call(helper, address, THIS_SITE);
    this.statements.push({ kind: "suspend", code, site: this.addSite(details) });
    return this.assign(new Local(), shadows.with(RESULT, RESULT_SHADOW));
  }

  /** Gives its result, if it has one. `handlers` are as in `Site`. */
  callFunction(
    target: Code,
    args: readonly Argument[],
    type: Type | undefined,
    handlers: readonly ObjectHandler[] | undefined,
  ): Code | undefined {
    if (args.length > MAX_ARGUMENTS) throw new Unsupported(`a call with ${args.length} arguments`);
    const returns = type ? kindOf(type) : "void";
    const site = { args: args.map((arg) => kindOf(arg.type)), returns, handlers };
    const result = this.suspend(
      "$callPointer",
      target,
      args.map((arg) => arg.code),
      site,
    );
    return type && returns !== "void" ? this.shadows.truncate(result, type.bits) : undefined;
  }

  /** A call that the source does not have, and from which no exception comes. */
  callImport(symbol: string, args: readonly Argument[], type?: Type): Code | undefined {
    return this.callFunction(i64({ symbol }), args, type, undefined);
  }

  /**
   * ARM64 faults on some misaligned accesses. That depends on the kind of memory, so the kernel is
   * told of each, and decides.
   */
  checkAlignment(address: Code, alignment: number, interlocked = false): void {
    if (this.file.platform !== "arm64" || alignment === 1) return;
    const args = [address, i64(alignment), i64(Number(interlocked))];
    this.onlyIf(isTrue(op("and", address, i64(alignment - 1))), () => {
      this.callImport(
        MISALIGNED_ACCESS,
        args.map((code) => ({ type: POINTER, code })),
      );
    });
  }

  /** Before an access. The kernel knows whose memory is there, so it decides. */
  checkWidth(address: Value): void {
    if (this.narrow.has(address.source as string))
      this.callImport(NARROW_ACCESS, [this.operand(address)]);
  }

  load(address: Code, size: number, atomic: boolean, alignment: number = size): Local {
    this.checkAlignment(address, alignment);
    return this.suspend("$load", address, NONE, { size, atomic, returns: "int64" });
  }

  store(address: Code, value: Code, size: number, atomic: boolean, alignment: number = size): void {
    this.checkAlignment(address, alignment);
    this.suspend("$store", address, [value], { size, atomic });
  }

  /** An interlocked operation, by LLVM's name for it. Gives the old value. */
  update(detail: string, address: Code, size: number, ...operands: Code[]): Local {
    this.checkAlignment(address, size, true);
    return this.suspend("$update", address, operands, {
      size,
      atomic: true,
      returns: "int64",
      detail,
    });
  }
}

/** The scalars in a value that is not in memory, such as a pointer to a member, or the value itself. */
export function fieldsOf(type: Type): readonly { type: Type; offset: number }[] {
  const fields = type.fields ?? [{ type, offset: 0 }];
  for (const field of fields) kindOf(field.type);
  return fields;
}
