import { PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { irqlName } from "../../client/protocol/notation.js";
import { inRange } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { limitError } from "../base/limits.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

export const APC_LEVEL = 1;
export const HIGH_LEVEL = 15;

export function isAbove(thread: Thread, highest: number): boolean {
  return (thread.irql ?? PASSIVE_LEVEL) > highest;
}

export function requireAtMost(thread: Thread, highest: number): void {
  if (!isAbove(thread, highest)) return;
  throw refuse(
    "kernel-call-at-high-irql",
    say`called at ${irqlName(thread.irql ?? 0)}, but it is allowed only up to ${irqlName(highest)}.`,
  );
}

export function raiseIrql(
  m: Kernel,
  request: RequestOf<"raiseIrql">,
  thread: Thread,
): Init<ResponseOf<"raiseIrql">> {
  const to = inRange("new_irql", request.newIrql, PASSIVE_LEVEL, HIGH_LEVEL);
  const from = thread.irql ?? PASSIVE_LEVEL;
  if (to < from) {
    throw refuse("bad-irql-change", say`${irqlName(to)} is below the current ${irqlName(from)}.`);
  }
  if (thread.raises.length >= m.limits.callsInFlight)
    throw limitError(m.limits, "callsInFlight", "RaiseIrql calls that a thread has yet to undo");
  edit(thread.raises).push({ from, to });
  return { oldIrql: from };
}

export function lowerIrql(_: Kernel, request: RequestOf<"lowerIrql">, thread: Thread): undefined {
  const raise = thread.raises.at(-1);
  if (!raise || thread.raises.length <= (thread.routines.at(-1)?.raises ?? 0)) {
    throw refuse("bad-irql-change", say`there is no RaiseIrql of this thread to undo.`);
  }
  if (request.newIrql !== raise.from) {
    throw refuse(
      "bad-irql-change",
      say`RaiseIrql came from ${irqlName(raise.from)}, not ${irqlName(request.newIrql)}.`,
    );
  }
  const lock = thread.locks.find(({ irql }) => request.newIrql < irql);
  if (lock) {
    throw refuse("bad-irql-change", say`the thread still holds ${lock.label}. Release it first.`);
  }
  edit(thread.raises).pop();
}
