import type { Schedule } from "../schedule.js";
import { guardOf, type Move } from "../tasks.js";
import { type AccessSet, type AccessSets, NO_ACCESS } from "./access-sets.js";

/** A task's thread, or its step, by a number that is the same in equal states. */
export type Process = number;

export function processOf({ id, isStep }: Move): Process {
  return 2 * id.hash + Number(isStep);
}

export function areOfOneTask(a: Process, b: Process): boolean {
  return Math.floor(a / 2) === Math.floor(b / 2);
}

/** The processes of one state: those that have a move, and the threads that are blocked. */
export class Processes {
  /** In rising order, since equal states may list their choices in different orders. */
  readonly all: Process[] = [];
  /** For each that is blocked or held back, a set that whatever may free it conflicts with. */
  readonly blocked: ReadonlyMap<Process, AccessSet> | undefined;

  constructor(choices: readonly Move[], { executor, fairness, loops }: Schedule, sets: AccessSets) {
    const { tasks } = executor;
    let blocked: Map<Process, AccessSet> | undefined;
    for (const move of choices) this.add(processOf(move));
    for (const move of fairness.held) {
      if (this.all.includes(processOf(move))) continue;
      this.add(processOf(move));
      const turn = loops.lastTurnOf(move).map(({ footprint }) => sets.ofFootprint(footprint));
      blocked ??= new Map();
      blocked.set(
        processOf(move),
        turn.reduce((a, b) => sets.union(a, b), NO_ACCESS),
      );
    }
    for (const task of tasks.live) {
      const process = 2 * task.id.hash;
      const wait = this.all.includes(process) ? undefined : tasks.obstacle(task);
      if (!wait) continue;
      this.add(process);
      blocked ??= new Map();
      blocked.set(process, sets.ofGates(guardOf(wait).keys));
    }
    this.blocked = blocked;
  }

  private add(process: Process): void {
    const { all } = this;
    if (all.includes(process)) return;
    let at = all.length;
    for (; at > 0 && (all[at - 1] as Process) > process; at--) all[at] = all[at - 1] as Process;
    all[at] = process;
  }
}
