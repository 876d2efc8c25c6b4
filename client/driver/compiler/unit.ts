// Splits the IR of one C file into its variables, functions and line numbers.
import { posix } from "node:path";
import { Unsupported } from "./errors.js";
import { nameOf, Reader, type Scope, stringBytes, type Type, tokenize } from "./ir-reader.js";

/** How a definition fares against another of its name. The greater wins, and two `STRONG` clash. */
export enum Linkage {
  DECLARED,
  /** `int x;` with no value, which MSVC lets several files repeat. */
  COMMON,
  /** Inline functions, `selectany` variables and string literals. */
  WEAK,
  STRONG,
  /** Not seen from other files. */
  STATIC,
}

export interface Instruction {
  /** The name of its value, if it has one. */
  readonly result: string | undefined;
  /** From the opcode on, without metadata. */
  readonly tokens: readonly string[];
  /** The name of its `!dbg` node. */
  readonly debug: string | undefined;
}

export interface BasicBlock {
  readonly label: string;
  readonly instructions: Instruction[];
}

interface Definition {
  readonly unit: Unit;
  readonly name: string;
  readonly linkage: Linkage;
  readonly section: string | undefined;
}

export interface IrVariable extends Definition {
  readonly constant: boolean;
  readonly alignment: number;
  /** Its type, and then its initial value. */
  readonly tokens: readonly string[];
}

export interface IrFunction extends Definition {
  readonly debug: string | undefined;
  /** The line that begins with `define`. */
  readonly tokens: readonly string[];
  readonly body: readonly string[];
}

export class Unit implements Scope {
  readonly variables: IrVariable[] = [];
  readonly functions: IrFunction[] = [];
  private readonly typeTexts = new Map<string, string>();
  private readonly types = new Map<string, Type>();
  private readonly metadata = new Map<string, string>();
  private readonly files = new Map<string, string>();

  constructor(
    /** The user's path of the C file. */
    readonly source: string,
    ir: string,
    private readonly resolve: (unit: Unit, symbol: string) => number,
  ) {
    const lines = ir.split("\n");
    for (let i = 0; i < lines.length; i++) {
      const line = lines[i] as string;
      if (line.startsWith("define ")) {
        const end = lines.indexOf("}", i);
        this.addFunction(line, lines.slice(i + 1, end));
        i = end;
      } else if (line[0] === "@") {
        this.addVariable(line);
      } else if (line[0] === "%" || line[0] === "!") {
        const equals = line.indexOf(" = ");
        const table = line[0] === "%" ? this.typeTexts : this.metadata;
        table.set(line.slice(0, equals), line.slice(equals + 3));
      }
    }
  }

  addressOf(symbol: string): number {
    return this.resolve(this, symbol);
  }

  namedType(name: string): Type {
    const type =
      this.types.get(name) ?? new Reader(tokenize(this.typeTexts.get(name) ?? ""), this).type();
    this.types.set(name, type);
    return type;
  }

  /** The file, as clang saw it, and the line of a `!dbg` node. */
  lineOf(debug: string | undefined): { file: string; line: number } | undefined {
    const line = Number(this.field(debug, "line") ?? 0);
    const node = this.field(debug, "file") ?? this.field(this.field(debug, "scope"), "file");
    if (line === 0 || node === undefined) return undefined;
    const text = (name: string): string => stringBytes(this.field(node, name) ?? '""').toString();
    const file = this.files.get(node) ?? posix.resolve("/", text("directory"), text("filename"));
    this.files.set(node, file);
    return { file, line };
  }

  private field(node: string | undefined, name: string): string | undefined {
    return FIELDS[name]?.exec(this.metadata.get(node ?? "") ?? "")?.[1];
  }

  private addFunction(line: string, body: string[]): void {
    const tokens = tokenize(line);
    this.functions.push({
      unit: this,
      name: nameOf(tokens.find((token) => token[0] === "@") ?? ""),
      linkage: linkageOf(tokens[1]),
      section: sectionOf(tokens),
      debug: after(tokens, "!dbg"),
      tokens,
      body,
    });
  }

  private addVariable(line: string): void {
    const tokens = tokenize(line);
    const name = nameOf(tokens[0] as string);
    if (name.startsWith("llvm.")) return;
    const start = tokens.findIndex((token) => token === "global" || token === "constant");
    if (start < 0) throw new Unsupported(`the alias ${name}`);
    if (tokens.includes("thread_local")) throw new Unsupported(`the thread-local ${name}`);
    this.variables.push({
      unit: this,
      name,
      linkage: linkageOf(tokens[2]),
      section: sectionOf(tokens),
      constant: tokens[start] === "constant",
      alignment: Number(after(tokens, "align") ?? 1),
      tokens: tokens.slice(start + 1),
    });
  }
}

const FIELDS: Readonly<Record<string, RegExp>> = {
  line: /[( ]line: (\d+)/,
  scope: /[( ]scope: (!\d+)/,
  file: /[( ]file: (!\d+)/,
  filename: /filename: ("[^"]*")/,
  directory: /directory: ("[^"]*")/,
};

function after(tokens: readonly string[], word: string): string | undefined {
  const index = tokens.lastIndexOf(word);
  return index < 0 ? undefined : tokens[index + 1];
}

function sectionOf(tokens: readonly string[]): string | undefined {
  const name = after(tokens, "section");
  return name && stringBytes(name).toString();
}

function linkageOf(word: string | undefined = ""): Linkage {
  if (word === "internal" || word === "private") return Linkage.STATIC;
  if (word === "external" || word === "extern_weak") return Linkage.DECLARED;
  if (word === "common") return Linkage.COMMON;
  return /^(linkonce|weak|available_externally)/.test(word) ? Linkage.WEAK : Linkage.STRONG;
}

export function basicBlocks(body: readonly string[]): BasicBlock[] {
  const blocks: BasicBlock[] = [];
  // The cases of a `switch` and the targets of an `invoke` have lines of their own.
  for (const line of body
    .join("\n")
    .replace(/\n( {4,}| {2}(?=]))/g, " ")
    .split("\n")) {
    if (line === "") continue;
    const tokens = tokenize(line);
    if (line[0] !== " ") {
      blocks.push({ label: `%${tokens[0]}`, instructions: [] });
      continue;
    }
    const result = tokens[1] === "=" ? tokens[0] : undefined;
    const metadata = tokens.findIndex((token, i) => token[0] === "!" && tokens[i - 1] === ",");
    blocks.at(-1)?.instructions.push({
      result,
      tokens: tokens.slice(result ? 2 : 0, metadata < 0 ? undefined : metadata - 1),
      debug: after(tokens, "!dbg"),
    });
  }
  return blocks;
}
