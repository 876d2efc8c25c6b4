// Decides where a function's local variables live. One whose address is only ever loaded from and
// stored to, as a whole, is a WebAssembly local: no other thread can see it, and no access to it can
// go astray. All others are in the driver's memory, with red zones between them.
import { Reader, type Type } from "./ir-reader.js";
import { alignUp, RED_ZONE, type StackVariable } from "./program.js";
import { type BasicBlock, basicBlocks, type IrFunction } from "./unit.js";

export interface FrameLayout {
  readonly blocks: readonly BasicBlock[];
  /** By the name of each `alloca` that is not in memory. */
  readonly promoted: ReadonlyMap<string, Type>;
  /** By the name of each that is. */
  readonly variables: ReadonlyMap<string, StackVariable>;
  readonly size: number;
  readonly alignment: number;
  /** The offsets of the variables that its `__finally` blocks and filters use, by their number. */
  readonly escaped: readonly number[];
}

const layouts = new WeakMap<IrFunction, FrameLayout>();

export function frameOf(definition: IrFunction): FrameLayout {
  const layout = layouts.get(definition) ?? layOut(definition);
  layouts.set(definition, layout);
  return layout;
}

function layOut({ body, unit }: IrFunction): FrameLayout {
  const blocks = basicBlocks(body);
  const instructions = blocks.flatMap((block) => block.instructions);
  const promoted = new Map<string, Type>();
  const all = new Map<string, { type: Type; alignment: number }>();
  for (const { result, tokens } of instructions) {
    if (tokens[0] !== "alloca" || !result) continue;
    const reader = new Reader(tokens, unit);
    const type = reader.type();
    // With a count it is `_alloca`, which takes its memory when it is reached.
    if (reader.accept(",") && !reader.accept("align")) continue;
    all.set(result, { type, alignment: Number(tokens.at(-1)) });
    if (type.bits > 0 && type.bits <= 64) promoted.set(result, type);
  }
  for (const { tokens } of instructions) {
    const isAccess = tokens[0] === "load" || tokens[0] === "store";
    const accessed = tokens.find((token, i) => i > 0 && token !== "atomic" && token !== "volatile");
    tokens.forEach((token, i) => {
      const type = promoted.get(token);
      if (!type) return;
      const whole = accessed === (type.kind === "int" ? `i${type.bits}` : TYPE_NAMES[type.kind]);
      if (!(isAccess && whole && tokens[i - 2] === ",")) promoted.delete(token);
    });
  }

  const variables = new Map<string, StackVariable>();
  let size = 0;
  let alignment = RED_ZONE;
  for (const [name, { type, alignment: wanted }] of all) {
    if (promoted.has(name)) continue;
    size = alignUp(size, wanted);
    alignment = Math.max(alignment, wanted);
    // clang calls a parameter's copy `name.addr`.
    variables.set(name, { name: name.replace(/^%|\.addr$/g, ""), offset: size, size: type.size });
    size = alignUp(size + type.size + RED_ZONE, RED_ZONE);
  }
  const escapes = instructions.find(({ tokens }) => tokens.includes("@llvm.localescape"));
  const escaped = escapes?.tokens.flatMap((token) => variables.get(token)?.offset ?? []) ?? [];
  return { blocks, promoted, variables, size, alignment, escaped };
}

const TYPE_NAMES: Partial<Record<Type["kind"], string>> = {
  pointer: "ptr",
  float: "float",
  double: "double",
};
