// A periodic timer never ends, and neither does a DPC or a work item that queues itself again, directly
// or through others. Each is a repeater. Its turn is one run, with all that the run defers.
//
// The first turns run in every order. After that a turn begins only when the last one is over, and only
// if that changed something or another task has since changed what it read. So a watchdog is raced on
// each tick that counts, and a timer that finds nothing to do sleeps.
import { CLOCK } from "../../kernel/clock.js";
import type { Kernel } from "../../kernel/kernel.js";
import type { Task, Tasks } from "../tasks.js";
import { disturbs, isDeferred, isLocking, type Stretch } from "./stretch.js";

const DEFERRING = /^(queueDpc|queueWorkItem|setTimer|cancelTimer)$/;

/** A task that was deferred, and the handles of the objects that led to it. Its own is the last. */
interface Descendant {
  readonly task: Task;
  readonly handles: readonly bigint[];
}

export interface Repeater {
  readonly handle: bigint;
  /** How often its own turns have armed it again. */
  readonly count: number;
  /** The latest turn so far. Undefined once that is sure to have made a difference. */
  readonly turn: readonly Stretch[] | undefined;
  readonly change: number;
}

/** It never changes, so a search keeps it with each state. */
export interface Repeaters {
  readonly descendants: readonly Descendant[];
  readonly all: readonly Repeater[];
}

export const NO_REPEATERS: Repeaters = { descendants: [], all: [] };

/** `newestStep` is the highest number that an enabled step had before the stretch. */
export function afterStretch(
  before: Repeaters,
  stretch: Stretch,
  { m, tasks, newestStep }: { m: Kernel; tasks: Tasks; newestStep: number },
): Repeaters {
  let { descendants, all } = before;
  const own = descendants.find(({ task }) => task === stretch.task)?.handles ?? [];
  if (all.length > 0) all = all.map((repeater) => hear(repeater, stretch, own));
  for (const step of m.steps.enabled) {
    if (step.id <= newestStep || !isDeferred(step)) continue;
    const { handle } = step;
    const task = tasks.of(step.actor);
    const at = own.indexOf(handle);
    const handles = handle === 0n ? own : at < 0 ? [...own, handle] : own.slice(0, at + 1);
    descendants = [...descendants.filter((it) => it.task !== task), { task, handles }];
    const known = all.find((it) => it.handle === handle);
    if (known) all = all.filter((it) => it !== known);
    const repeater = known ?? { handle, count: 0, turn: undefined, change: 0 };
    if (at >= 0) all = [...all, { ...repeater, count: repeater.count + 1 }];
  }
  const isLive = ({ task }: Descendant): boolean =>
    task.threads.length > 0 || [...m.steps.enabled].some(({ actor }) => actor.task === task.id);
  if (!descendants.every(isLive)) {
    descendants = descendants.filter(isLive);
    all = all.filter(({ handle }) => descendants.some(({ handles }) => handles.includes(handle)));
  }
  return descendants === before.descendants && all === before.all ? before : { descendants, all };
}

/** Whether some other task than that of its next run still belongs to its last turn. */
export function isInTurn({ descendants }: Repeaters, { handle }: Repeater, next: Task): boolean {
  return descendants.some(({ task, handles }) => task !== next && handles.includes(handle));
}

function hear(repeater: Repeater, stretch: Stretch, own: readonly bigint[]): Repeater {
  const { handle, turn, change } = repeater;
  if (!own.includes(handle))
    return turn && disturbs(stretch, turn, false) ? { ...repeater, turn: undefined } : repeater;
  if (stretch.step?.handle === handle)
    return { ...repeater, turn: [stretch], change: stretch.change };
  if (!turn) return repeater;
  return {
    ...repeater,
    turn: isHarmless(stretch) ? [...turn, stretch] : undefined,
    change: (change + stretch.change) | 0,
  };
}

/** Whether it leaves nothing behind in the machine. One that reads the clock may act on a later tick. */
function isHarmless(stretch: Stretch): boolean {
  const { call, footprint } = stretch;
  if (call === undefined || DEFERRING.test(call) || isLocking(stretch)) return true;
  return call !== "queryTime" && footprint.writes.every((key) => key === CLOCK);
}
