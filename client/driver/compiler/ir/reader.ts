// Reads the tokens, types and constants of one line of LLVM's textual IR.
import { Unsupported } from "../errors.js";
import { alignUp } from "../program.js";
import {
  type Constant,
  type ElementAddress,
  evaluate,
  type Type,
  type Value,
  writeBits,
} from "./model.js";

function scalar(kind: Type["kind"], bits: number): Type {
  const size = 2 ** Math.ceil(Math.log2(Math.ceil(bits / 8)));
  return { kind, size, alignment: size, bits };
}

const EMPTY = { size: 0, alignment: 1, bits: 0 };
export const POINTER: Type = scalar("pointer", 64);
const SIMPLE_TYPES = new Map<string, Type>([
  ["void", { kind: "void", ...EMPTY }],
  ["opaque", { kind: "other", ...EMPTY }],
  ["token", { kind: "other", ...EMPTY }],
  ["half", scalar("other", 16)],
  ["ptr", POINTER],
  ...[1, 8, 16, 32, 64].map((bits) => [`i${bits}`, scalar("int", bits)] as const),
  ["float", scalar("float", 32)],
  ["double", scalar("double", 64)],
]);

const TOKEN = /[c%@$!]?"[^"]*"|[%@$!#]?[-+\w.$]+|\S/g;
const CONSTANT_WORDS =
  /^(null|true|false|undef|poison|zeroinitializer|getelementptr|inttoptr|ptrtoint|addrspacecast|bitcast|trunc|add|sub|xor)$/;

export function tokenize(text: string): string[] {
  return text.match(TOKEN) ?? [];
}

/** The bytes of a quoted string, in which `\41` is a byte and `\\` a backslash. */
export function stringBytes(token: string): Buffer {
  const text = token
    .slice(token.indexOf('"') + 1, -1)
    .replace(/\\(\\|..)/g, (_, code) =>
      code === "\\" ? code : String.fromCharCode(Number.parseInt(code, 16)),
    );
  return Buffer.from(text, "latin1");
}

/** A symbol's name without its `@` and its quotes. */
export function nameOf(token: string): string {
  return token[1] === '"' ? stringBytes(token).toString() : token.slice(1);
}

export class Reader {
  /** The local values that have been read. */
  readonly uses: string[] = [];
  private at = 0;

  constructor(
    private readonly tokens: readonly string[],
    private readonly namedType: (name: string) => Type,
  ) {}

  /** Gives "" at the end. */
  peek(): string {
    return this.tokens[this.at] ?? "";
  }

  next(): string {
    const token = this.tokens[this.at++];
    if (token === undefined) throw new Unsupported(`the IR \`${this.tokens.join(" ")}\``);
    return token;
  }

  accept(token: string): boolean {
    if (this.peek() !== token) return false;
    this.at++;
    return true;
  }

  expect(token: string): void {
    if (this.next() !== token) throw new Unsupported(`the IR \`${this.tokens.join(" ")}\``);
  }

  /** Reads items that commas separate, up to and with the closing token. */
  list<T>(close: string, item: (index: number) => T): T[] {
    const items: T[] = [];
    while (!this.accept(close)) {
      if (items.length > 0) this.expect(",");
      items.push(item(items.length));
    }
    return items;
  }

  /** Passes attributes and flags, which say nothing that is needed here. */
  skipUntil(wanted: (token: string) => boolean): void {
    while (!wanted(this.peek())) {
      if (this.next() === "align") this.next();
      this.skipParentheses();
    }
  }

  skipParentheses(): void {
    if (!this.accept("(")) return;
    while (!this.accept(")")) {
      if (this.peek() === "(") this.skipParentheses();
      else this.next();
    }
  }

  /** The next type, after any flags. */
  type(): Type {
    this.skipUntil((token) => SIMPLE_TYPES.has(token) || /^(i\d+$|[%[{<])/.test(token));
    const token = this.next();
    if (token === "ptr" && this.accept("addrspace")) {
      this.expect("(");
      const space = this.next();
      this.expect(")");
      // These two are `__ptr32`.
      if (space === "270" || space === "271") return scalar("int", 32);
      throw new Unsupported("an access through a segment register");
    }
    const simple = SIMPLE_TYPES.get(token);
    if (simple) return simple;
    if (token[0] === "i") return scalar("int", Number(token.slice(1)));
    if (token[0] === "%") return this.namedType(token);
    if (token === "{") return this.struct(false);
    if (token === "<" && this.accept("{")) return this.struct(true);
    const count = Number(this.next());
    this.expect("x");
    const element = this.type();
    const size = count * element.size;
    if (this.next() === ">") return { kind: "other", size, alignment: size, bits: 0 };
    return { kind: "array", size, alignment: element.alignment, bits: 0, element };
  }

  private struct(packed: boolean): Type {
    let size = 0;
    let alignment = 1;
    const fields = this.list("}", () => {
      const type = this.type();
      const offset = packed ? size : alignUp(size, type.alignment);
      if (!packed) alignment = Math.max(alignment, type.alignment);
      size = offset + type.size;
      return { type, offset };
    });
    if (packed) this.expect(">");
    return { kind: "struct", size: alignUp(size, alignment), alignment, bits: 0, fields };
  }

  /** The next value, after any attributes. Its type comes first, unless that is given. */
  value(type: Type = this.type()): Value {
    this.skipUntil((token) => /^[-\d%@{<[]/.test(token) || CONSTANT_WORDS.test(token));
    if (this.peek()[0] === "%") {
      this.uses.push(this.peek());
      return { type, source: this.next() };
    }
    if (this.accept("{")) return { type, source: this.list("}", () => this.value()) };
    return { type, source: this.constant(type) };
  }

  argument(): Value {
    const start = this.at;
    const value = this.value();
    const align = this.tokens.slice(start, this.at).indexOf("align");
    return align < 0 ? value : { ...value, alignment: Number(this.tokens[start + align + 1]) };
  }

  constant(type: Type): Constant {
    const { bits } = type;
    const token = this.next();
    if (token[0] === "@") return { symbol: nameOf(token) };
    if (/^[-\d]/.test(token))
      return type.kind === "int" ? BigInt.asUintN(bits, BigInt(token)) : floatBits(token, type);
    if (token === "true") return 1n;
    if (/^(null|false|undef|poison|zeroinitializer)$/.test(token)) return 0n;
    if (type.kind === "other") throw new Unsupported("a vector");
    if (!CONSTANT_WORDS.test(token)) throw new Unsupported(`a constant of the form \`${token}\``);
    while (!this.accept("(")) if (this.next() === "inrange") this.skipParentheses();
    if (token === "getelementptr") {
      const { base, offset } = this.elementAddress();
      this.expect(")");
      return combine("add", bits, base.source as Constant, offset);
    }
    const left = this.constant(this.type());
    const isCast = this.next() === "to";
    const other = this.type();
    const right = isCast ? 0n : this.constant(other);
    this.expect(")");
    return combine(token === "sub" || token === "xor" ? token : "add", bits, left, right);
  }

  /** The operands of `getelementptr`. */
  elementAddress(): ElementAddress {
    // The first index steps over whole objects, as if they were in an array.
    let type: Type = { kind: "array", ...EMPTY, element: this.type() };
    this.expect(",");
    const base = this.value();
    let offset = 0n;
    const scaled = [];
    while (this.accept(",")) {
      const index = this.value();
      const field = type.fields?.[Number(index.source)];
      const inner = field?.type ?? type.element;
      if (!inner) throw new Unsupported("an element of a vector");
      type = inner;
      if (field) offset += BigInt(field.offset);
      else if (typeof index.source !== "bigint") scaled.push({ index, scale: type.size });
      else offset += BigInt.asIntN(index.type.bits, index.source) * BigInt(type.size);
    }
    return { base, offset, scaled };
  }

  /** Writes a variable's initial value into bytes that hold zeros, and lists the addresses in it. */
  initializer(type: Type, into: Initializer, at: number): void {
    if (this.accept("zeroinitializer") || this.accept("undef") || this.accept("poison")) return;
    const { element, fields } = type;
    if (this.peek().startsWith('c"')) {
      into.bytes.set(stringBytes(this.next()), at);
    } else if (element) {
      this.expect("[");
      this.list("]", (i) => this.initializer(this.type(), into, at + i * element.size));
    } else if (fields) {
      const packed = this.accept("<");
      this.expect("{");
      this.list("}", (i) => this.initializer(this.type(), into, at + (fields[i]?.offset ?? 0)));
      if (packed) this.expect(">");
    } else {
      const value = this.constant(type);
      if (typeof value === "bigint") writeBits(into.bytes, at, type.size, value);
      else into.addresses.push({ offset: at, size: type.size, value });
    }
  }
}

export interface Initializer {
  readonly bytes: Uint8Array;
  readonly addresses: { offset: number; size: number; value: Constant }[];
}

function combine(
  operation: "add" | "sub" | "xor",
  bits: number,
  left: Constant,
  right: Constant,
): Constant {
  const constant = { operation, bits, left, right };
  const isKnown = typeof left === "bigint" && typeof right === "bigint";
  return isKnown ? evaluate(constant, () => 0) : constant;
}

/** LLVM writes a float as a double: in decimal, or as that double's bits. */
function floatBits(token: string, type: Type): bigint {
  if (type.kind === "other") throw new Unsupported("a 16-bit floating-point number");
  const view = new DataView(new ArrayBuffer(8));
  if (token.startsWith("0x")) view.setBigUint64(0, BigInt(token));
  else view.setFloat64(0, Number(token));
  if (type.kind === "double") return view.getBigUint64(0);
  view.setFloat32(0, view.getFloat64(0));
  return BigInt(view.getUint32(0));
}
