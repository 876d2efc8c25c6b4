// The oracle: it runs a program in every interleaving of its accesses, and says how it can end.
//
// This file, language.ts and statements.ts import nothing of dmad, and have no reduction, no race
// detection and no notion of a loop. They keep every state, so they are too plain to share a mistake
// with the search. Memory is sequentially consistent, and each task has a processor of its own.

/** What a final state consists of, in the order of `Look` in prelude.h. */
export const VISIBLE = [
  ...["plain0", "plain1", "indirect", "flag", "busy", "low", "high", "pairA", "pairB", "ticks"],
  ...["done", "data", "scratch", "seen", "out0", "out1", "out2"],
];
/** The state of the pool block, of the kernel's objects and of the device's queue. */
const HIDDEN = [
  ...["blockIsTaken", "blockIsFreed"],
  ...["lock", "tickLock", "interruptLock", "event", "timer", "adapter", "adapterWaiters"],
  ...["cause", "willLook", "willFill", "willFinish", "willReady", "willRaise"],
];

/** A thread, or a call of a routine from when it is queued until it returns. */
export interface Task {
  routine: string;
  at: number;
  /** The value of the expression that is being evaluated. */
  value: number;
  /** The C function's local variables. */
  last: number;
  turn: number;
  /** A bit for each thread whose KeFlushQueuedDpcs waits for this task. */
  awaitedBy: number;
  /** It moved last. Kept only under a preemption bound. */
  isCurrent: boolean;
}

export class World {
  cells = Object.fromEntries([...VISIBLE, ...HIDDEN].map((name) => [name, 0]));
  tasks: Task[] = [];
  failure = "";
  preemptionsLeft = Infinity;

  start(routine: string) {
    this.tasks.push({ routine, at: 0, value: 0, last: 0, turn: 0, awaitedBy: 0, isCurrent: false });
  }
}

/** At most one access to something shared. */
export interface Step {
  /** It may give the distance to the next step, which is otherwise 1. */
  run(cells: World["cells"], task: Task, world: World): unknown;
  /** It waits until this holds. */
  when?(cells: World["cells"], task: Task, world: World): unknown;
  /** It touches only the task's own variables, so it goes with the step before. */
  isLocal?: boolean;
  /** It needs time to pass, which counts as a preemption. */
  takesTime?: boolean;
}

export class Jump {
  constructor(readonly distance: number) {}
}

export interface Machine {
  /** The routines that run from the start. */
  threads: string[];
  routines: Record<string, Step[]>;
  /** What happens by itself whenever it can: the device's work, an interrupt, a timer's expiry. */
  events: Step[];
}

export interface Outcomes {
  ends: Set<string>;
  /** The labels of false assertions and bad accesses, "deadlock", and "hang" for a state that can reach no end. */
  failures: Set<string>;
}

function copyOf(world: World): World {
  const copy = Object.create(World.prototype);
  copy.cells = { ...world.cells };
  copy.tasks = world.tasks.map((task) => ({ ...task, isCurrent: false }));
  copy.failure = "";
  copy.preemptionsLeft = world.preemptionsLeft;
  return copy;
}

function keyOf({ cells, tasks, failure, preemptionsLeft }: World): string {
  const parts = tasks.map((task) => Object.values(task).join()).sort();
  return failure || `${Object.values(cells).join()} ${parts.join(" ")} ${preemptionsLeft}`;
}

/** Runs a task's next step and the local ones after it. */
function advance(world: World, task: Task, steps: Step[]) {
  do {
    const result = steps[task.at].run(world.cells, task, world);
    task.at += result instanceof Jump ? result.distance : 1;
  } while (!world.failure && steps[task.at]?.isLocal);
  if (task.at === steps.length) world.tasks.splice(world.tasks.indexOf(task), 1);
}

/** The states that one step leads to. */
function successors(world: World, { routines, events }: Machine): World[] {
  const moves = [
    ...world.tasks.map((task, index) => ({ step: routines[task.routine][task.at], task, index })),
    ...events.map((step) => ({ step, task: undefined, index: -1 })),
  ].filter(({ step, task }) => !step.when || step.when(world.cells, task, world));
  const currentCanGoOn = moves.some(({ task }) => task?.isCurrent);
  return moves.map(({ step, task, index }) => {
    const next = copyOf(world);
    if (step.takesTime || (currentCanGoOn && !task?.isCurrent)) next.preemptionsLeft--;
    if (task) {
      next.tasks[index].isCurrent = world.preemptionsLeft < Infinity;
      advance(next, next.tasks[index], routines[task.routine]);
    } else step.run(next.cells, undefined, next);
    return next;
  });
}

/**
 * Undefined if there are more than `mostStates`. Under a bound it errs towards counting a
 * preemption and looks for no hang, so it gives what any search with that bound must find at least.
 */
export function outcomesOf(machine: Machine, { bound = Infinity, mostStates = Infinity } = {}) {
  const first = new World();
  first.preemptionsLeft = bound;
  for (const routine of machine.threads) first.start(routine);

  const outcomes: Outcomes = { ends: new Set(), failures: new Set() };
  const states = new Map([[keyOf(first), { world: first, predecessors: [] }]]);
  const canEnd = new Set();
  for (const state of states.values()) {
    if (states.size > mostStates) return undefined;
    const { world } = state;
    const following = world.failure ? [] : successors(world, machine);
    if (following.length === 0) {
      canEnd.add(state);
      if (world.failure || world.tasks.length > 0)
        outcomes.failures.add(world.failure || "deadlock");
      else outcomes.ends.add(VISIBLE.map((name) => world.cells[name]).join());
    }
    for (const next of following) {
      if (next.preemptionsLeft < 0) continue;
      const key = keyOf(next);
      if (!states.has(key)) states.set(key, { world: next, predecessors: [] });
      states.get(key).predecessors.push(state);
    }
  }
  for (const { predecessors } of canEnd) for (const state of predecessors) canEnd.add(state);
  if (bound === Infinity && canEnd.size < states.size) outcomes.failures.add("hang");
  return outcomes;
}
