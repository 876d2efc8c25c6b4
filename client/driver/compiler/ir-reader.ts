// Reads the types and constants of LLVM's textual IR, as far as clang emits them for C at -O0.
import { Unsupported } from "./errors.js";
import { alignUp, type ValueKind } from "./program.js";

export interface Type {
  readonly kind: "void" | "int" | "pointer" | "float" | "double" | "array" | "struct" | "other";
  readonly size: number;
  readonly alignment: number;
  /** Of a scalar. */
  readonly bits: number;
  readonly element?: Type;
  readonly fields?: readonly { readonly type: Type; readonly offset: number }[];
}

/** What the names in one file's IR mean. */
export interface Scope {
  namedType(name: string): Type;
  addressOf(symbol: string): number;
}

function scalar(kind: Type["kind"], bits: number): Type {
  const size = 2 ** Math.ceil(Math.log2(Math.ceil(bits / 8)));
  return { kind, size, alignment: size, bits };
}

const EMPTY = { size: 0, alignment: 1, bits: 0 };
const SIMPLE_TYPES = new Map<string, Type>([
  ["void", { kind: "void", ...EMPTY }],
  ["opaque", { kind: "other", ...EMPTY }],
  ["token", { kind: "other", ...EMPTY }],
  ["half", scalar("other", 16)],
  ["ptr", scalar("pointer", 64)],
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

/** Throws `Unsupported` unless it is a scalar of up to 64 bits. Some call it only for that. */
export function kindOf(type: Type): ValueKind {
  if (type.kind === "int" && type.bits <= 64) return type.bits > 32 ? "int64" : "int";
  const { kind } = type;
  if (kind === "void" || kind === "pointer" || kind === "float" || kind === "double") return kind;
  throw new Unsupported("a vector, or a value of more than 64 bits");
}

export class Reader {
  private at = 0;

  constructor(
    private readonly tokens: readonly string[],
    readonly scope: Scope,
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
    if (token[0] === "%") return this.scope.namedType(token);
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

  /** The next value, after any attributes: the name of a local one, or a constant's bits. */
  value(type: Type): string | bigint {
    this.skipUntil((token) => /^[-\d%@]/.test(token) || CONSTANT_WORDS.test(token));
    return this.peek()[0] === "%" ? this.next() : this.constant(type);
  }

  /** The bits of a scalar constant, extended with zeros. */
  constant(type: Type): bigint {
    return BigInt.asUintN(type.bits, this.signedConstant(type));
  }

  private signedConstant(type: Type): bigint {
    const token = this.next();
    if (token[0] === "@") return BigInt(this.scope.addressOf(nameOf(token)));
    if (/^[-\d]/.test(token)) return type.kind === "int" ? BigInt(token) : floatBits(token, type);
    if (token === "true") return 1n;
    if (/^(null|false|undef|poison|zeroinitializer)$/.test(token)) return 0n;
    if (!CONSTANT_WORDS.test(token)) throw new Unsupported(`a constant of the form \`${token}\``);
    while (!this.accept("(")) this.next();
    if (token === "getelementptr") {
      const { base, offset } = this.elementAddress();
      this.expect(")");
      return BigInt(base) + offset;
    }
    const left = this.constant(this.type());
    const isCast = this.next() === "to";
    const other = this.type();
    const right = isCast ? 0n : this.constant(other);
    this.expect(")");
    return token === "sub" ? left - right : token === "xor" ? left ^ right : left + right;
  }

  /** The operands of `getelementptr`, as a base, a constant offset and scaled local values. */
  elementAddress(): {
    base: string | bigint;
    offset: bigint;
    scaled: { name: string; bits: number; scale: number }[];
  } {
    // The first index steps over whole objects, as if they were in an array.
    let type: Type = { kind: "array", ...EMPTY, element: this.type() };
    this.expect(",");
    const base = this.value(this.type());
    let offset = 0n;
    const scaled = [];
    while (this.accept(",")) {
      const indexType = this.type();
      const index = this.value(indexType);
      const field = type.fields?.[Number(index)];
      const inner = field?.type ?? type.element;
      if (!inner) throw new Unsupported("an element of a vector");
      type = inner;
      if (field) offset += BigInt(field.offset);
      else if (typeof index === "string")
        scaled.push({ name: index, bits: indexType.bits, scale: type.size });
      else offset += BigInt.asIntN(indexType.bits, index) * BigInt(type.size);
    }
    return { base, offset, scaled };
  }

  /** Writes a variable's initial value into bytes that hold zeros. */
  initializer(type: Type, into: Uint8Array, at: number): void {
    if (this.accept("zeroinitializer") || this.accept("undef") || this.accept("poison")) return;
    const { element, fields } = type;
    if (this.peek().startsWith('c"')) {
      into.set(stringBytes(this.next()), at);
    } else if (element) {
      this.expect("[");
      this.list("]", (i) => this.initializer(this.type(), into, at + i * element.size));
    } else if (fields) {
      const packed = this.accept("<");
      this.expect("{");
      this.list("}", (i) => this.initializer(this.type(), into, at + (fields[i]?.offset ?? 0)));
      if (packed) this.expect(">");
    } else {
      const bits = this.constant(type);
      for (let i = 0; i < type.size; i++) into[at + i] = Number((bits >> BigInt(8 * i)) & 0xffn);
    }
  }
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
