import type { WdmThread } from "./context.js";

/** Whether the driver's function at `pointer` is on this thread's stack. NULL never is. */
export function isInside(t: WdmThread, pointer: number): boolean {
  const defined = pointer ? t.instance.definitionOf(pointer) : undefined;
  if (!defined) return false;
  return t
    .stack()
    .some(({ function: name, file }) => name === defined.function && file === defined.file);
}
