// Calls that could not be made where they were due, because nothing can wait there, as when a
// function's variables end. The thread makes them ahead of its next call, or of its return.
import { defineLocal } from "../runtime/index.js";
import type { WdmThread } from "./context.js";

type Action<Args extends unknown[]> = (t: WdmThread, ...args: Args) => Promise<unknown>;

const actions: Action<never>[] = [];
/** Each is the number of an action, and its arguments. */
const postponed = defineLocal<readonly (readonly [number, unknown[]])[]>([]);

/** Call it at the top of a module. The result postpones the action, whose arguments are plain data. */
export function definePostponed<Args extends unknown[]>(
  action: Action<Args>,
): (t: WdmThread, ...args: Args) => void {
  const number = actions.push(action) - 1;
  return (t, ...args) => postponed.set(t, [...postponed.get(t), [number, args]]);
}

/** Undefined if there is none. */
export function runPostponed(t: WdmThread): Promise<void> | undefined {
  const due = postponed.get(t);
  if (due.length === 0) return undefined;
  dropPostponed(t);
  return (async () => {
    for (const [number, args] of due) await actions[number]?.(t, ...(args as never));
  })();
}

export function dropPostponed(t: WdmThread): void {
  postponed.set(t, []);
}
