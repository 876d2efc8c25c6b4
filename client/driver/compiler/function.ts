// Translates one function: its entry and exit, its branches, and the second phase of structured
// exception handling.
//
// An exception is a flag that the caller tests after each call. The runtime has run the filters by
// then, and `$catches` says whether an `__except` is the one that they chose.
import { call } from "./calls.js";
import { ControlFlow } from "./control-flow.js";
import { Emitter } from "./emitter.js";
import { Unsupported } from "./errors.js";
import { Reader } from "./ir-reader.js";
import type { Linker } from "./link.js";
import { operation } from "./operations.js";
import {
  type CFunction,
  type Handler,
  IN_HEADER,
  MAX_ARGUMENTS,
  Slot,
  UNINITIALIZED,
} from "./program.js";
import type { BasicBlock, Instruction, IrFunction } from "./unit.js";
import {
  get,
  getArgument,
  IS_UNWINDING,
  i32,
  i64,
  op,
  RESULT,
  set,
  setUnwinding,
  truncate,
  type Wat,
  when,
} from "./wat.js";

const GARBAGE = BigInt(UNINITIALIZED >>> 0) * 0x1_0000_0001n;

export function translateFunction(linker: Linker, index: number): { info: CFunction; wat: Wat } {
  return new Translator(linker, linker.functions[index] as IrFunction).translate(index);
}

class Translator extends Emitter {
  /** clang names an outlined block after its parent, as in `?fin$0@0@Parent@@`. */
  private readonly parentName = /^\?(?:fin|filt)\$\d+@\d+@(.*)@@$/.exec(this.definition.name)?.[1];
  private readonly name = this.parentName ?? this.definition.name;
  private readonly indexes = new Map(this.frame.blocks.map(({ label }, i) => [label, i]));
  private readonly flow = new ControlFlow();
  private readonly handlerIds = new Map<string, number>();
  private current = 0;

  translate(index: number): { info: CFunction; wat: Wat } {
    const { linker, definition, frame } = this;
    const reader = new Reader(definition.tokens, definition.unit);
    reader.type();
    while (!reader.accept("(")) reader.next();
    const variadic = definition.tokens.includes("...");
    const parameters = reader
      .list(")", () => (reader.accept("...") ? [] : [this.operand(reader)]))
      .flat();
    if (parameters.length > MAX_ARGUMENTS) throw new Unsupported(`the parameters of ${this.name}`);

    const start = definition.unit.lineOf(definition.debug);
    const location = start ? linker.locate(this.name, start) : IN_HEADER;
    this.location = location;
    const entry = this.site();
    const prologue = [
      set("$frame", op("extend_i32_u", `(call $enter ${i32(index)} ${get("$caller")} ${entry})`)),
      set("$exitSite", entry),
      set("$result", i64(GARBAGE)),
      ...(location === IN_HEADER ? [] : [count(index), count(linker.functions.length + location)]),
      ...parameters.map(({ source, type }, i) =>
        set(this.local(String(source)), truncate(getArgument(i), type.bits)),
      ),
      ...[...frame.promoted].map(([name, { bits }]) =>
        set(this.local(name), i64(BigInt.asUintN(bits, GARBAGE))),
      ),
    ];
    const blocks = frame.blocks.map((block, i) => {
      this.current = i;
      this.block(block, location === IN_HEADER);
      return this.code.splice(0).join("\n");
    });

    const locals = ["$frame", "$result", "$scratch", "$status", ...this.locals];
    const wat = [
      `(func $f${index} (type $c) (param $caller i32) (result i64)`,
      "(local $label i32) (local $exitSite i32)",
      ...locals.map((local) => `(local ${local} i64)`),
      ...prologue,
      `block $exit ${this.flow.nest(blocks)} end`,
      `(call $leave ${get("$exitSite")}) ${get("$result")})`,
    ].join("\n");
    const info: CFunction = {
      name: this.name,
      location,
      section: definition.section,
      outlined: this.parentName !== undefined,
      parameters: parameters.length,
      variadic,
      variables: [...frame.variables.values()],
      frameSize: frame.size,
      frameAlignment: frame.alignment,
    };
    return { info, wat };
  }

  private block({ instructions }: BasicBlock, inHeader: boolean): void {
    const { linker, definition, frame } = this;
    let counted = IN_HEADER;
    for (const instruction of instructions) {
      const { result = "", debug } = instruction;
      if (frame.promoted.has(result) || frame.variables.has(result)) continue;
      const line = inHeader ? undefined : definition.unit.lineOf(debug);
      if (line) this.location = linker.locate(this.name, line);
      if (line && this.location !== counted && this.location !== IN_HEADER) {
        counted = this.location;
        this.emit(count(linker.functions.length + counted));
      }
      try {
        this.instruction(instruction);
      } catch (error) {
        if (!(error instanceof Unsupported)) throw error;
        this.emit(this.trap("unsupported-code", error.message));
      }
      this.retire(instruction);
    }
  }

  private instruction({ result, tokens }: Instruction): void {
    const reader = new Reader(tokens, this.definition.unit);
    const opcode = reader.next();
    const labels = labelsOf(tokens);
    const [first = "", second] = labels;
    switch (opcode) {
      // The branch that leads to a phi sets it, and the pads only mark where a block begins.
      case "phi":
      case "cleanuppad":
      case "catchpad":
        return;
      case "br":
        // clang mostly puts the first target next, so that is the one to run on into.
        if (second) this.emit(when(op("eqz", this.operand(reader).wat), this.jump(second)));
        this.emit(this.jump(first, true));
        return;
      case "switch": {
        const { wat } = this.operand(reader);
        while (!reader.accept("[")) reader.next();
        for (const label of labels.slice(1)) {
          this.emit(when(op("eq", wat, this.operand(reader).wat), this.jump(label)));
          while (!reader.accept(label)) reader.next();
        }
        this.emit(this.jump(first));
        return;
      }
      case "ret":
        if (!reader.accept("void")) this.emit(set("$result", this.operand(reader).wat));
        this.emit(set("$exitSite", this.site()), "(br $exit)");
        return;
      case "unreachable":
        this.emit(this.trap("unreachable-code"));
        return;
      case "catchswitch": {
        const catches = `(call $catches ${i32(this.handlerId(first))})`;
        this.emit(when(catches, set("$status", RESULT) + this.jump(first)), this.unwind(second));
        return;
      }
      case "catchret":
        this.emit(this.jump(first));
        return;
      case "cleanupret":
        this.emit(this.unwind(labels[0]));
        return;
      case "tail":
      case "call":
      case "invoke": {
        const { value, mayRaise } = call(this, reader, this.handlersFrom(second));
        if (result && value) this.assign(result, value);
        if (mayRaise && this.linker.hasHandlers)
          this.emit(
            when(IS_UNWINDING, second ? setUnwinding(false) + this.jump(second) : "(br $exit)"),
          );
        if (opcode === "invoke") this.emit(this.jump(first, true));
        return;
      }
      default: {
        const value = operation(this, opcode, reader);
        if (result && value) this.assign(result, value);
      }
    }
  }

  /** At the end of its basic block, a jump to the next one needs no branch. */
  private jump(label: string, atEnd = false): Wat {
    const target = this.indexes.get(label) as number;
    const phis = this.instructionsAt(label)
      .filter(({ tokens }) => tokens[0] === "phi")
      .map((phi) => this.setPhi(phi))
      .join("");
    if (atEnd && target === this.current + 1) return phis;
    if (target > this.current) return phis + this.flow.forward(this.current, target);
    return `${phis}(call $spend ${this.site()})${this.flow.backward(target)}`;
  }

  /** At -O0 a phi only joins the arms of an expression, so no phi reads another of its block. */
  private setPhi({ result = "", tokens }: Instruction): Wat {
    const reader = new Reader(tokens, this.definition.unit);
    const type = reader.type();
    for (;;) {
      reader.expect("[");
      const { wat } = this.operand(reader, type);
      reader.expect(",");
      if (reader.next() === this.frame.blocks[this.current]?.label)
        return set(this.local(result), wat);
      reader.expect("]");
      reader.expect(",");
    }
  }

  /** Passes an exception on to the next block that has a part in it, or else to the caller. */
  private unwind(label: string | undefined): Wat {
    return label ? this.jump(label) : `${setUnwinding(true)}(br $exit)`;
  }

  /** The `__except` clauses that an exception meets from a block on, innermost first. */
  private handlersFrom(label: string | undefined): Handler[] {
    if (label === undefined) return [];
    const [pad] = this.instructionsAt(label) as [Instruction];
    if (pad.tokens[0] === "cleanuppad") {
      const end = this.frame.blocks
        .map(({ instructions }) => instructions.at(-1)?.tokens ?? [])
        .find((tokens) => tokens[0] === "cleanupret" && tokens[2] === pad.result);
      return this.handlersFrom(labelsOf(end ?? [])[0]);
    }
    const [clause = "", next] = labelsOf(pad.tokens);
    const { tokens } = this.instructionsAt(clause)[0] as Instruction;
    const reader = new Reader(tokens.slice(tokens.indexOf("[") + 1), this.definition.unit);
    const filter = this.linker.functionAt(reader.constant(reader.type()));
    return [{ id: this.handlerId(clause), filter }, ...this.handlersFrom(next)];
  }

  private handlerId(label: string): number {
    const id = this.handlerIds.get(label) ?? this.linker.newHandlerId();
    this.handlerIds.set(label, id);
    return id;
  }

  private instructionsAt(label: string): readonly Instruction[] {
    return this.frame.blocks[this.indexes.get(label) ?? -1]?.instructions ?? [];
  }
}

function labelsOf(tokens: readonly string[]): string[] {
  return tokens.filter((_, i) => tokens[i - 1] === "label");
}

function count(counter: number): Wat {
  return `(call $count ${i32(Slot.COUNTERS + 8 * counter)})`;
}
