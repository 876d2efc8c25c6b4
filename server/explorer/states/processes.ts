import type { Key } from "../../base/footprint.js";
import { guardOf, type Move, type Tasks } from "../tasks.js";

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
  /** The keys of the gates that each blocked thread waits at. */
  readonly blocked: ReadonlyMap<Process, readonly Key[]> | undefined;

  constructor(choices: readonly Move[], tasks: Tasks) {
    let blocked: Map<Process, readonly Key[]> | undefined;
    for (const move of choices) this.add(processOf(move));
    for (const task of tasks.live) {
      const process = 2 * task.id.hash;
      const wait = this.all.includes(process) ? undefined : tasks.obstacle(task);
      if (!wait) continue;
      this.add(process);
      blocked ??= new Map();
      blocked.set(process, guardOf(wait).keys);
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
