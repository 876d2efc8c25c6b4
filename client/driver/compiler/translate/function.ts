// Translates one function: its entry and exit, its branches, and the second phase of structured
// exception handling.
//
// An exception is a flag that the caller tests after each call. The runtime has run the filters by
// then, and its `catches` says whether an `__except` is the one that they chose.
import { Unsupported } from "../errors.js";
import type { BasicBlock, Call, Instruction, IrFunction, Value } from "../ir/model.js";
import type { ObjectFunction, ObjectHandler } from "../object-file.js";
import { IN_HEADER, MAX_ARGUMENTS, UNINITIALIZED } from "../program.js";
import { assemble, CALLER_SITE, THIS_SITE } from "../wasm/assemble.js";
import {
  type Code,
  fromI32,
  getArgument,
  IS_UNWINDING,
  i32,
  i64,
  Local,
  Op,
  op,
  RESULT,
  setResult,
  setUnwinding,
} from "../wasm/code.js";
import { onCycles } from "../wasm/cycles.js";
import type { Label } from "../wasm/statements.js";
import { call } from "../wasm/symbols.js";
import { translateCall } from "./calls.js";
import { Emitter, type FileContext } from "./emitter.js";
import { tested, translateOperation } from "./operations.js";
import {
  ALL_UNINITIALIZED,
  getArgumentShadow,
  requireInitialized,
  setResultShadow,
} from "./shadow.js";

const GARBAGE = BigInt(UNINITIALIZED >>> 0) * 0x1_0000_0001n;

export function translateFunction(file: FileContext, definition: IrFunction): ObjectFunction {
  return new Translator(file, definition).translate();
}

class Translator extends Emitter {
  /** A basic block's label is its index. */
  private readonly labels = new Map(this.definition.blocks.map(({ label }, i) => [label, i]));
  /** Where an exception leaves the function. */
  private readonly raiseLabel: Label = this.nextLabel++;
  private current = 0;

  translate(): ObjectFunction {
    const { file, definition, frame, shadows } = this;
    const { symbol, linkage, name, at, section, parameters, variadic, generated } = definition;
    if (parameters.length > MAX_ARGUMENTS) throw new Unsupported("as many parameters");
    const location = at ? file.locate(name, at) : IN_HEADER;
    this.location = location;
    const entry = this.site();
    this.effect(fromI32(call("enter", i32({ kind: "function" }), CALLER_SITE, entry)), this.base);
    if (location !== IN_HEADER)
      this.effect([call("$count", i32({ kind: "counter" })), countLocation(location)]);
    parameters.forEach(({ source, type }, i) => {
      const argument = shadows.with(getArgument(i), getArgumentShadow(i));
      this.define(source as string, shadows.truncate(argument, type.bits));
    });
    for (const [local, { bits }] of frame.promoted)
      this.define(local, shadows.truncate(shadows.with(i64(GARBAGE), ALL_UNINITIALIZED), bits));
    this.assign(this.status, i64(0));

    definition.blocks.forEach((block, i) => {
      this.current = i;
      this.place(i);
      this.block(block, location === IN_HEADER);
    });
    this.place(this.raiseLabel);
    this.leave(entry, i64(GARBAGE));

    const cyclic = onCycles(this.statements);
    this.sites.forEach((site, i) => {
      site.inLoop = cyclic[this.sitePositions[i] as number] === 1;
    });
    return {
      symbol,
      linkage,
      info: {
        name,
        location,
        section,
        generated,
        lastTryLine: lastTryLine(definition),
        parameters: parameters.length,
        variadic,
        variables: [...frame.variables.values()],
        frameSize: frame.size,
        frameAlignment: frame.alignment,
      },
      sites: this.sites,
      ...assemble(this.statements, this.sites.length),
    };
  }

  private block({ instructions }: BasicBlock, inHeader: boolean): void {
    const { file, definition, frame } = this;
    let counted = IN_HEADER;
    for (const instruction of instructions) {
      const { result = "", at } = instruction;
      if (frame.promoted.has(result) || frame.variables.has(result)) continue;
      if (at && !inHeader) {
        this.location = file.locate(definition.name, at);
        if (this.location !== counted && this.location !== IN_HEADER) {
          counted = this.location;
          this.effect(countLocation(counted));
        }
      }
      try {
        this.instruction(instruction);
      } catch (error) {
        if (!(error instanceof Unsupported)) throw error;
        this.trap("unsupported-code", undefined, error.message);
      }
    }
  }

  private instruction({ operation, result }: Instruction): void {
    switch (operation.kind) {
      // The branch that leads to a phi sets it, and the pads only mark where a block begins.
      case "phi":
      case "cleanuppad":
        return;
      case "catchpad":
        this.assign(this.status, RESULT);
        return;
      case "br":
      case "catchret":
        this.jump(operation.target);
        return;
      case "br-if":
        requireInitialized(this, operation.condition, "A condition");
        // clang mostly puts the first target next, so that is the one to run on into.
        this.jumpIf(op("eqz", this.operand(operation.condition).code), operation.otherwise);
        this.jump(operation.target);
        return;
      case "switch": {
        requireInitialized(this, operation.value, "A switch");
        const { code } = tested(this.operand(operation.value));
        for (const [value, target] of operation.cases)
          this.jumpIf(op("eq", code, this.operand(value).code), target);
        this.jump(operation.otherwise);
        return;
      }
      case "ret": {
        const value = operation.value ? this.operand(operation.value).code : i64(GARBAGE);
        this.leave(this.site(), value);
        return;
      }
      case "unreachable":
        this.trap("unreachable-code");
        return;
      case "catchswitch":
        this.jumpIf(call("catches", i32(this.labelOf(operation.handler))), operation.handler);
        this.unwind(operation.unwind);
        return;
      case "cleanupret":
        this.unwind(operation.unwind);
        return;
      case "call":
        this.call(operation, result);
        return;
      default: {
        const value = translateOperation(this, operation);
        if (result && value !== undefined) this.define(result, value);
      }
    }
  }

  private call(operation: Call, result: string | undefined): void {
    const { normal, unwind } = operation;
    const { value, mayRaise } = translateCall(this, operation, this.handlersFrom(unwind));
    if (result && value !== undefined) this.define(result, value);
    if (mayRaise && unwind) {
      this.onlyIf(IS_UNWINDING, () => {
        this.effect(setUnwinding(false));
        this.jump(unwind, false);
      });
    } else if (mayRaise) {
      this.statements.push({ kind: "jump", code: IS_UNWINDING, label: this.raiseLabel });
    }
    if (normal) this.jump(normal);
  }

  private leave(site: Code, value: Code): void {
    const shadow = setResultShadow(this.shadows.orZero(value));
    const code = [call("leave", site), setResult(value), shadow, i32(0), Op.RETURN];
    this.statements.push({ kind: "exit", code });
  }

  private jumpIf(condition: Code, target: string): void {
    const label = this.labelOf(target);
    if (label > this.current && this.instructionsAt(target)[0]?.operation.kind !== "phi")
      this.statements.push({ kind: "jump", code: condition, label });
    else this.onlyIf(condition, () => this.jump(target, false));
  }

  /** At the end of its basic block, a jump to the next one needs no branch. */
  private jump(target: string, atEnd = true): void {
    this.setPhis(target);
    const label = this.labelOf(target);
    if (atEnd && label === this.current + 1) return;
    // Every cycle has a jump backwards, so no thread can loop for long without the runtime knowing.
    if (label <= this.current)
      this.statements.push({
        kind: "suspend",
        code: call("$spend", THIS_SITE),
        site: this.addSite(),
      });
    this.statements.push({ kind: "jump", code: undefined, label });
  }

  /** All are read before any is set, since one may read another. */
  private setPhis(target: string): void {
    const from = this.definition.blocks[this.current]?.label as string;
    const copies: [string, Local[]][] = [];
    for (const { operation, result = "" } of this.instructionsAt(target)) {
      if (operation.kind !== "phi") break;
      const parts = this.parts(operation.incoming.get(from) as Value);
      copies.push([result, parts.map((code) => this.assign(new Local(), code))]);
    }
    for (const [result, parts] of copies) this.define(result, { parts });
  }

  /** Passes an exception on to the next block that has a part in it, or else to the caller. */
  private unwind(target: string | undefined): void {
    if (target) {
      this.jump(target);
      return;
    }
    this.effect(setUnwinding(true));
    this.statements.push({ kind: "jump", code: undefined, label: this.raiseLabel });
  }

  /** The `__except` clauses that an exception meets from a block on, innermost first. */
  private handlersFrom(target: string | undefined): ObjectHandler[] {
    if (target === undefined) return [];
    const [{ operation, result }] = this.instructionsAt(target) as [Instruction];
    if (operation.kind === "catchswitch") {
      const pad = this.instructionsAt(operation.handler)[0]?.operation;
      const filter = pad?.kind === "catchpad" ? pad.filter : undefined;
      return [
        { id: this.labelOf(operation.handler), filter },
        ...this.handlersFrom(operation.unwind),
      ];
    }
    for (const { instructions } of this.definition.blocks) {
      const end = instructions.at(-1)?.operation;
      if (end?.kind === "cleanupret" && end.pad === result) return this.handlersFrom(end.unwind);
    }
    return [];
  }

  private labelOf(target: string): Label {
    return this.labels.get(target) as Label;
  }

  private instructionsAt(target: string): readonly Instruction[] {
    return this.definition.blocks[this.labelOf(target)]?.instructions ?? [];
  }
}

function countLocation(index: number): Code {
  return call("$count", i32({ kind: "location", index }));
}

/**
 * clang gives every `__except` a variable for its code. One whose `__try` calls something also has a
 * `catchswitch`, at the closing brace. Of any other it says nothing more, so that may end anywhere.
 */
function lastTryLine({ blocks }: IrFunction): number {
  const instructions = blocks.flatMap((block) => block.instructions);
  const clauses = instructions.filter(({ result }) => result?.startsWith("%__exception_code"));
  const ends = instructions.flatMap(({ operation, at }) =>
    operation.kind === "catchswitch" && at ? [at.line] : [],
  );
  return ends.length < clauses.length ? Number.MAX_SAFE_INTEGER : Math.max(0, ...ends);
}
