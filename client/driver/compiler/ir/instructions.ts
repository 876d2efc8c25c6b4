// Reads the body of a function.
import { Unsupported } from "../errors.js";
import type { DebugInfo } from "./debug-info.js";
import {
  type BasicBlock,
  type Call,
  type Instruction,
  type Operation,
  symbolOf,
  type Type,
  type Value,
} from "./model.js";
import { POINTER, Reader, stringBytes, tokenize } from "./reader.js";

export interface FileScope {
  readonly debug: DebugInfo;
  namedType(name: string): Type;
}

export function readBlocks(lines: readonly string[], scope: FileScope): BasicBlock[] {
  const blocks: BasicBlock[] = [];
  for (let i = 0; i < lines.length; i++) {
    let line = lines[i] as string;
    if (line === "") continue;
    if (line[0] !== " ") {
      blocks.push({ label: `%${tokenize(line)[0]}`, instructions: [] });
      continue;
    }
    // The cases of a `switch` and the targets of an `invoke` have lines of their own.
    while (/^( {4}| {2}])/.test(lines[i + 1] ?? "")) line += lines[++i];
    blocks.at(-1)?.instructions.push(readInstruction(tokenize(line), scope));
  }
  return blocks;
}

function readInstruction(tokens: readonly string[], scope: FileScope): Instruction {
  const result = tokens[1] === "=" ? tokens[0] : undefined;
  const metadata = tokens.findIndex((token, i) => token[0] === "!" && tokens[i - 1] === ",");
  const own = tokens.slice(result ? 2 : 0, metadata < 0 ? undefined : metadata - 1);
  const debug = tokens.indexOf("!dbg", metadata);
  const at = debug < 0 ? undefined : scope.debug.lineOf(tokens[debug + 1]);
  const reader = new Reader(own, scope.namedType);
  let operation: Operation;
  try {
    operation = readOperation(reader);
  } catch (error) {
    if (!(error instanceof Unsupported)) throw error;
    operation = { kind: "unsupported", what: error.message };
  }
  return { operation, result, uses: reader.uses, at };
}

const INTEGER = /^(add|sub|mul|and|or|xor|shl|[la]shr|[su](div|rem))$/;
const CAST = /^(trunc|[zs]ext|ptrtoint|inttoptr|\w+cast|fp\w+|[su]itofp)$/;

function readOperation(reader: Reader): Operation {
  const kind = reader.next();
  switch (kind) {
    case "alloca": {
      const type = reader.type();
      reader.expect(",");
      const count = reader.peek() === "align" ? undefined : reader.value();
      while (!reader.accept("align")) reader.next();
      return { kind, type, count, alignment: Number(reader.next()) };
    }
    case "load":
      return { kind, atomic: isAtomic(reader), type: reader.type(), address: reader.value() };
    case "store":
      return { kind, atomic: isAtomic(reader), value: reader.value(), address: reader.value() };
    case "atomicrmw":
      reader.accept("volatile");
      return { kind, name: reader.next(), address: reader.value(), value: reader.value() };
    case "cmpxchg":
      return { kind, address: reader.value(), expected: reader.value(), value: reader.value() };
    case "fence":
      return { kind, compilerOnly: reader.accept("syncscope") };
    case "getelementptr":
      return { kind, address: reader.elementAddress() };
    case "fadd":
    case "fsub":
    case "fmul":
    case "fdiv":
      return { kind: "floating", name: kind.slice(1), ...twoValues(reader) };
    case "icmp":
    case "fcmp":
      return { kind, name: reader.next(), ...twoValues(reader) };
    case "fneg":
    case "freeze":
      return { kind, value: reader.value() };
    case "select":
      return { kind, condition: reader.value(), left: reader.value(), right: reader.value() };
    case "extractvalue":
      return { kind, from: reader.value(), index: fieldIndex(reader) };
    case "insertvalue":
      return { kind, into: reader.value(), value: reader.value(), index: fieldIndex(reader) };
    case "tail":
    case "musttail":
    case "call":
    case "invoke":
      return readCall(reader, kind === "invoke");
    default:
      if (INTEGER.test(kind)) return { kind: "integer", name: kind, ...twoValues(reader) };
      if (CAST.test(kind))
        return { kind: "cast", name: kind, value: reader.value(), type: reader.type() };
      return readControl(reader, kind);
  }
}

function readControl(reader: Reader, kind: string): Operation {
  switch (kind) {
    case "br":
      if (reader.peek() === "label") return { kind, target: label(reader) };
      return {
        kind: "br-if",
        condition: reader.value(),
        target: label(reader),
        otherwise: label(reader),
      };
    case "switch": {
      const [value, otherwise] = [reader.value(), label(reader)];
      const cases: [Value, string][] = [];
      reader.expect("[");
      while (!reader.accept("]")) cases.push([reader.value(), label(reader)]);
      return { kind, value, cases, otherwise };
    }
    case "phi": {
      const type = reader.type();
      const incoming = new Map<string, Value>();
      do {
        reader.expect("[");
        const value = reader.value(type);
        reader.expect(",");
        incoming.set(reader.next(), value);
        reader.expect("]");
      } while (reader.accept(","));
      return { kind, incoming };
    }
    case "ret":
      return { kind, value: reader.accept("void") ? undefined : reader.value() };
    case "catchswitch":
      return { kind, handler: label(reader), unwind: unwindLabel(reader) };
    case "catchpad":
      while (!reader.accept("[")) reader.next();
      return { kind, filter: symbolOf(reader.value()) };
    case "catchret":
      return { kind, target: label(reader) };
    case "cleanupret":
      reader.expect("from");
      return { kind, pad: reader.next(), unwind: unwindLabel(reader) };
    case "cleanuppad":
    case "unreachable":
      return { kind };
    default:
      throw new Unsupported(`the instruction \`${kind}\``);
  }
}

function readCall(reader: Reader, isInvoke: boolean): Call {
  const type = reader.type();
  reader.skipParentheses();
  let callee: Call["callee"];
  if (reader.accept("asm")) {
    reader.skipUntil((token) => token[0] === '"');
    callee = { assembly: stringBytes(reader.next()).toString() };
  } else {
    callee = reader.value(POINTER);
  }
  while (!reader.accept("(")) reader.next();
  const listed = reader.list(")", () => (reader.accept("...") ? undefined : reader.argument()));
  const args = listed.filter((arg) => arg !== undefined);
  const [normal, unwind] = isInvoke ? [label(reader), label(reader)] : [];
  return {
    kind: "call",
    type,
    callee,
    args,
    normal,
    unwind,
    forwards: args.length < listed.length,
  };
}

function isAtomic(reader: Reader): boolean {
  return [reader.accept("atomic"), reader.accept("volatile")].includes(true);
}

function twoValues(reader: Reader): { left: Value; right: Value } {
  const left = reader.value();
  reader.expect(",");
  return { left, right: reader.value(left.type) };
}

function fieldIndex(reader: Reader): number {
  reader.expect(",");
  const index = Number(reader.next());
  if (reader.peek() !== "") throw new Unsupported("a nested structure that is not in memory");
  return index;
}

function label(reader: Reader): string {
  while (!reader.accept("label")) reader.next();
  return reader.next();
}

/** Undefined if the exception goes on to the caller. */
function unwindLabel(reader: Reader): string | undefined {
  while (!reader.accept("unwind")) reader.next();
  return reader.accept("label") ? reader.next() : undefined;
}
