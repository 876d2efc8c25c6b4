// How a misuse of the framework is reported, and how the framework calls the driver.

import { irqlName } from "../../protocol/notation.js";
import type { Value } from "../runtime/index.js";
import type { WdmThread } from "../wdm/context.js";
import { callDriverReturningAt, warn } from "../wdm/enter.js";
import { heldLocks, regions } from "../wdm/sync/irql.js";

/** Parameter 1 of bug check 0x10D, WDF_VIOLATION. */
export enum Violation {
  RECURSIVE_LOCK = 2,
  BUFFERS_REFERENCED = 3,
  NULL_ARGUMENT = 4,
  WRONG_HANDLE = 5,
  REQUEST = 6,
  OBJECT = 7,
  DMA_STATE = 8,
  QUEUE = 0xa,
  BAD_LOCK_USE = 0xb,
  IRQL_CHANGED = 0xe,
  CRITICAL_REGION = 0xf,
}

interface Details {
  readonly parameter?: Violation;
  /** Handles. The report shows the calls that `t.remember(handle, what)` has kept for them. */
  readonly about?: readonly number[];
}

export function violate(
  t: WdmThread,
  rule: string,
  message: string,
  { parameter, about = [] }: Details = {},
): never {
  const earlier = about.flatMap((handle) => {
    const { kind, events = [] } = t.history(handle) ?? {};
    return events.map(({ what, frames }) => ({ what: `${kind} ${what}`, frames })).reverse();
  });
  const code = parameter?.toString(16).toUpperCase();
  const stop = code ? ` That is bug check 0x10D, with parameter 1 = 0x${code}.` : "";
  return t.fail(rule, message + stop, earlier);
}

/** The Wdf function that the driver has called, to begin a sentence with. */
export function calledFunction(t: WdmThread): string {
  return t.context.inside ?? "The framework";
}

/** Gives the pointer back. `name` is the parameter's. */
export function required(t: WdmThread, pointer: number, name: string): number {
  if (pointer !== 0) return pointer;
  return violate(t, "wdf-null-argument", `${calledFunction(t)} was given NULL for ${name}.`, {
    parameter: Violation.NULL_ARGUMENT,
  });
}

/** Calls an Evt function, and gives its unsigned result. One that is NULL gives STATUS_SUCCESS. */
export async function callEvent(t: WdmThread, callback: number, ...args: Value[]): Promise<number> {
  if (callback === 0) return 0;
  const { irql } = t.context;
  const { critical } = regions.get(t);
  const held = heldLocks.get(t).length;
  const result = await callDriverReturningAt(t, undefined, callback, ...args);
  const name = t.instance.functionName(callback);
  if (t.context.irql !== irql) {
    violate(
      t,
      "irql-changed-by-routine",
      `${name} returned at ${irqlName(t.context.irql)}, and must return at ${irqlName(irql)}.`,
      { parameter: Violation.IRQL_CHANGED },
    );
  }
  if (regions.get(t).critical !== critical) {
    const message = `${name} did not leave as many critical regions as it entered.`;
    violate(t, "unbalanced-region", message, { parameter: Violation.CRITICAL_REGION });
  }
  const kept = heldLocks.get(t)[held];
  if (kept) t.fail("ended-with-lock-held", `${name} returned while it held a ${kept.name}.`);
  return result;
}

/** Warns of the callbacks, by role, that the driver has supplied and that dmad never calls. */
export async function notExercised(t: WdmThread, callbacks: Record<string, number>): Promise<void> {
  const names = Object.entries(callbacks)
    .filter(([, pointer]) => pointer !== 0)
    .map(([role, pointer]) => `${t.instance.functionName(pointer)} (${role})`);
  if (names.length > 0)
    await warn(t, "callback-not-exercised", `dmad never calls ${names.join(", ")}.`);
}
