// Reads the IR of one source file.
import { Unsupported } from "../errors.js";
import { INITIALIZER_SECTION } from "../initializers.js";
import { readableName, scopesOf } from "../names.js";
import { MAX_IMAGE } from "../program.js";
import { DebugInfo } from "./debug-info.js";
import { type FileScope, readBlocks } from "./instructions.js";
import {
  type Constant,
  type IrAlias,
  type IrFunction,
  type IrModule,
  type IrVariable,
  Linkage,
  type Type,
} from "./model.js";
import { type Initializer, nameOf, POINTER, Reader, stringBytes, tokenize } from "./reader.js";

/** Throws `Unsupported` for what lies outside a function, and so cannot wait until it is reached. */
export function readModule(text: string): IrModule {
  const lines = text.split("\n");
  const scope = scopeOf(lines);
  const functions: IrFunction[] = [];
  const variables: IrVariable[] = [];
  const aliases: IrAlias[] = [];
  for (let i = 0; i < lines.length; i++) {
    const line = lines[i] as string;
    if (line.startsWith("define ")) {
      const end = lines.indexOf("}", i);
      functions.push(readFunction(tokenize(line), lines.slice(i + 1, end), scope));
      i = end;
    } else if (line.startsWith("@llvm.global_ctors ")) {
      variables.push(initializerTable(tokenize(line), scope));
    } else if (line[0] === "@" && !line.startsWith("@llvm.")) {
      const tokens = tokenize(line);
      if (tokens.includes("alias")) aliases.push(readAlias(tokens, scope));
      else variables.push(readVariable(tokens, scope));
    }
  }
  return { functions, variables, aliases, linkerOptions: scope.debug.linkerOptions() };
}

/** Types and metadata are referred to before they are defined. */
function scopeOf(lines: readonly string[]): FileScope {
  const texts = new Map<string, string>();
  for (const line of lines) {
    if (line[0] !== "%" && line[0] !== "!") continue;
    const equals = line.indexOf(" = ", line[1] === '"' ? line.indexOf('"', 2) : 0);
    texts.set(line.slice(0, equals), line.slice(equals + 3));
  }
  const types = new Map<string, Type>();
  const namedType = (name: string): Type => {
    const type = types.get(name) ?? new Reader(tokenize(texts.get(name) ?? ""), namedType).type();
    types.set(name, type);
    return type;
  };
  return { debug: new DebugInfo(texts), namedType };
}

function readFunction(tokens: string[], body: readonly string[], scope: FileScope): IrFunction {
  const start = tokens.findIndex((token) => token[0] === "@");
  const symbol = nameOf(tokens[start] as string);
  const reader = new Reader(tokens.slice(start + 2), scope.namedType);
  const listed = reader.list(")", () => (reader.accept("...") ? undefined : reader.value()));
  const debug = after(tokens, "!dbg");
  // clang names an outlined block after its parent, as in `?fin$0@0@Parent@Class@@`.
  const parent = /^\?(?:fin|filt)\$\d+@\d+@(.*@)@$/.exec(symbol)?.[1];
  return {
    symbol,
    linkage: linkageOf(tokens[1]),
    name: parent
      ? scopesOf(parent).reverse().join("::")
      : (scope.debug.nameOf(debug) ?? readableName(symbol)),
    generated: parent !== undefined || scope.debug.hasFlag(debug, "Artificial"),
    section: sectionOf(tokens),
    // A thunk has no line of its own, so stacks leave it out.
    at: scope.debug.hasFlag(debug, "Thunk") ? undefined : scope.debug.lineOf(debug),
    parameters: listed.filter((parameter) => parameter !== undefined),
    variadic: listed.includes(undefined),
    blocks: readBlocks(body, scope),
  };
}

function readVariable(tokens: string[], scope: FileScope): IrVariable {
  const symbol = nameOf(tokens[0] as string);
  if (tokens.includes("thread_local")) throw new Unsupported(`the thread-local ${symbol}`);
  const start = tokens.findIndex((token) => token === "global" || token === "constant");
  if (start < 0) throw new Unsupported(`the definition of ${symbol}`);
  const reader = new Reader(tokens.slice(start + 1), scope.namedType);
  const type = reader.type();
  const linkage = linkageOf(tokens[2]);
  // The linker refuses one that is too large.
  const hasBytes =
    linkage !== Linkage.DECLARED && reader.peek() !== "zeroinitializer" && type.size <= MAX_IMAGE;
  const first: Initializer = { bytes: new Uint8Array(hasBytes ? type.size : 0), addresses: [] };
  if (hasBytes) reader.initializer(type, first, 0);
  return {
    symbol,
    linkage,
    section: sectionOf(tokens),
    constant: tokens[start] === "constant",
    size: type.size,
    alignment: Number(after(tokens, "align") ?? 1),
    bytes: hasBytes ? first.bytes : undefined,
    addresses: first.addresses,
  };
}

/** LLVM's list has three fields for each function. Windows' has only its address. */
function initializerTable(tokens: string[], scope: FileScope): IrVariable {
  const [ENTRY_SIZE, FUNCTION_OFFSET] = [24, 8];
  const list = readVariable(tokens, scope);
  const addresses = list.addresses
    .filter(({ offset }) => offset % ENTRY_SIZE === FUNCTION_OFFSET)
    .map((address, i) => ({ ...address, offset: 8 * i }));
  const size = 8 * addresses.length;
  return {
    ...list,
    linkage: Linkage.STATIC,
    section: INITIALIZER_SECTION,
    size,
    bytes: undefined,
    addresses,
  };
}

function readAlias(tokens: string[], scope: FileScope): IrAlias {
  const reader = new Reader(tokens.slice(tokens.indexOf("alias") + 1), scope.namedType);
  reader.type();
  reader.skipParentheses();
  return {
    symbol: nameOf(tokens[0] as string),
    linkage: linkageOf(tokens[2]),
    target: reader.value(POINTER).source as Constant,
  };
}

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
