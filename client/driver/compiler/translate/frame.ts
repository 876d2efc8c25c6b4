// Decides where a function's local variables live. One whose address is only ever loaded from and
// stored to, as a whole, is a WebAssembly local: no other thread can see it, and no access to it can
// go astray. All others are in the driver's memory, with red zones between them.
import { type IrFunction, type Operation, symbolOf, type Type } from "../ir/model.js";
import { alignUp, RED_ZONE, type StackVariable } from "../program.js";

export interface FrameLayout {
  /** By the name of each `alloca` that is not in memory. */
  readonly promoted: ReadonlyMap<string, Type>;
  /** By the name of each that is. */
  readonly variables: ReadonlyMap<string, StackVariable>;
  readonly size: number;
  readonly alignment: number;
  /** The offsets of the variables that its `__finally` blocks and filters use, by their number. */
  readonly escaped: readonly number[];
}

export function layOutFrame({ blocks }: IrFunction): FrameLayout {
  const promoted = new Map<string, Type>();
  const all = new Map<string, { type: Type; alignment: number }>();
  let escapes: readonly string[] = [];
  for (const { instructions } of blocks) {
    for (const { operation, result } of instructions) {
      // With a count it is `_alloca`, which takes its memory when it is reached.
      if (operation.kind !== "alloca" || operation.count || !result) continue;
      all.set(result, operation);
      if (operation.type.bits > 0 && operation.type.bits <= 64)
        promoted.set(result, operation.type);
    }
  }
  for (const { instructions } of blocks) {
    for (const { operation, uses } of instructions) {
      for (const name of uses) {
        const type = promoted.get(name);
        if (type && !accessesWhole(operation, name, type)) promoted.delete(name);
      }
      const callee = operation.kind === "call" && "source" in operation.callee && operation.callee;
      if (callee && symbolOf(callee) === "llvm.localescape") escapes = uses;
    }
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
  const escaped = escapes.flatMap((name) => variables.get(name)?.offset ?? []);
  return { promoted, variables, size, alignment, escaped };
}

function accessesWhole(operation: Operation, name: string, { kind, bits }: Type): boolean {
  if (operation.kind !== "load" && operation.kind !== "store") return false;
  if (operation.kind === "store" && operation.value.source === name) return false;
  const accessed = operation.kind === "load" ? operation.type : operation.value.type;
  return accessed.kind === kind && accessed.bits === bits;
}
