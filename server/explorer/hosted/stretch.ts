// A stretch is one move of a task, with the calls of a device model that it leads to, and all that the
// thread then does up to its next frame. The rules for loops judge each by what it leaves behind.
import type { CallName } from "../../../client/protocol/methods.js";
import { StepKind } from "../../../gen/dma/v1/machines_pb.js";
import type { Footprint, Key } from "../../base/footprint.js";
import { hasKind, type Kind } from "../../base/handles.js";
import type { Step } from "../../base/steps.js";
import { CLOCK } from "../../kernel/clock.js";
import { DpcRun } from "../../kernel/dpcs.js";
import { RoutineStep } from "../../kernel/routines.js";
import { TIMER } from "../../kernel/timers.js";
import { WORK_ITEM } from "../../kernel/work-items.js";
import type { Task } from "../tasks.js";

export interface Stretch {
  readonly task: Task;
  /** The call that took effect, the step that was taken, or neither for a start or a return. */
  readonly call: CallName | undefined;
  readonly step: Step | undefined;
  /** Time had to pass for it. */
  readonly slept: boolean;
  readonly footprint: Footprint;
  /** What it added to the hash of the drivers' memories. A series that undoes itself adds up to 0. */
  readonly change: number;
}

const LOCKING = /^((try)?[aA]cquire|release).*Lock$/;

/** A thread that is in the same state again holds the same locks, so these calls cancel out. */
export function isLocking({ call }: Stretch): boolean {
  return call !== undefined && LOCKING.test(call);
}

export function isOfKind(key: Key, kind: Kind<unknown>): boolean {
  return typeof key === "number" && key > 0 && hasKind(BigInt(key), kind);
}

/** The expiry of a timer, or the start of a DPC or a work item. */
export function isDeferred(step: Step): boolean {
  if (step.kind === StepKind.TIMER) return true;
  return (
    step instanceof RoutineStep &&
    (step.invocation instanceof DpcRun || hasKind(step.handle, WORK_ITEM))
  );
}

/**
 * Whether a stretch may have changed what another task's turn would do. Time does not count, nor does
 * the use of a lock that the turn has taken too. With `ownsTimers`, neither does the expiry of a timer
 * that the turn has set or waited for.
 */
export function disturbs(stretch: Stretch, turn: readonly Stretch[], ownsTimers: boolean): boolean {
  const { writes, effects } = stretch.footprint;
  for (const key of writes) {
    if (key === CLOCK) continue;
    const written = turn.some(({ footprint }) => footprint.writes.includes(key));
    if (written && (isLocking(stretch) || (ownsTimers && isOfKind(key, TIMER)))) continue;
    if (written || turn.some(({ footprint }) => footprint.reads.includes(key))) return true;
  }
  if (stretch.change === 0) return false;
  return turn.some(({ footprint }) =>
    footprint.effects.some((own) => effects.some((effect) => effect.writesInto(own))),
  );
}
