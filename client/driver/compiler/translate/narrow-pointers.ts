// Finds the pointers that a function makes of integers of 32 bits. On Windows no address of the
// kernel's fits in one. All of dmad's do, so such a pointer would work here if nothing looked for it.
import type { IrFunction, Operation, Value } from "../ir/model.js";
import type { FrameLayout } from "./frame.js";

/** The names of the values that were widened from 32 bits on every path to them. */
export function narrowValues(
  { blocks }: IrFunction,
  { promoted }: FrameLayout,
): ReadonlySet<string> {
  const instructions = blocks.flatMap((block) => block.instructions);
  const narrow = new Set<string>();
  if (!instructions.some(({ operation: o }) => o.kind === "cast" && o.name === "inttoptr"))
    return narrow;

  /** What is assigned to each variable that is not in memory, apart from NULL. */
  const assigned = new Map<Value["source"], Value[]>();
  for (const { operation: o } of instructions) {
    if (o.kind !== "store" || !promoted.has(o.address.source as string) || o.value.source === 0n)
      continue;
    const values = assigned.get(o.address.source) ?? [];
    assigned.set(o.address.source, values);
    values.push(o.value);
  }
  const has = ({ source }: Value): boolean => narrow.has(source as string);
  const isNarrow = (o: Operation): boolean => {
    if (o.kind === "load") return assigned.get(o.address.source)?.every(has) ?? false;
    if (o.kind === "getelementptr") return o.address.scaled.length === 0 && has(o.address.base);
    if (o.kind !== "cast" || o.type.bits !== 64) return false;
    return (
      /^([zs]ext|inttoptr|ptrtoint)$/.test(o.name) && (o.value.type.bits === 32 || has(o.value))
    );
  };
  for (let before = -1; narrow.size > before; ) {
    before = narrow.size;
    for (const { operation, result } of instructions)
      if (result && isNarrow(operation)) narrow.add(result);
  }
  return narrow;
}
