import type { Move } from "../tasks.js";
import { type AccessSet, type AccessSets, NO_ACCESS } from "./access-sets.js";
import type { Future } from "./futures.js";
import { areOfOneTask, type Process, type Processes, processOf } from "./processes.js";

// Not every choice of a state has to be tried. A set of them is enough if nothing that the other
// processes can do, for as long as these stand still, conflicts with one of them. Whatever the others
// do can then be put off until after it. Godefroid calls such a set persistent.
//
// The set starts as one process, and grows as its moves are explored. Exploring a move gives its
// future: all that each process touches in any schedule from there. That has the first conflict of any
// schedule in which the others go first, since up to that conflict they behave as they do after the
// move. So a process joins if its future conflicts with the move, or if the move has disabled it.
//
// A state is stored with its future, so this holds where the search turns back too (Yang, Chen,
// Gopalakrishnan and Kirby). A state on the path has none yet, and conflicts with everything. So
// every state in a cycle tries all its choices, and no process is put off for ever.

/** The choices that one state tries. */
export class PersistentSet {
  /** Indexes of choices. Those of a process that joins are added at the end. */
  readonly untried: number[] = [];
  /** The state's own, once nothing is left to try. */
  readonly future: AccessSet[];
  private readonly members: Process[] = [];

  constructor(
    private readonly sets: AccessSets,
    private readonly choices: readonly Move[],
    readonly processes: Processes,
  ) {
    this.future = processes.all.map(() => NO_ACCESS);
  }

  add(process: Process): void {
    const { choices, members } = this;
    if (members.includes(process)) return;
    members.push(process);
    for (let index = 0; index < choices.length; index++)
      if (processOf(choices[index] as Move) === process) this.untried.push(index);
  }

  /** Call this when all that follows a member's move has been explored. */
  explored(mover: Process, accesses: AccessSet, future: Future): void {
    const { sets } = this;
    const { all } = this.processes;
    for (let at = 0; at < all.length; at++) {
      this.future[at] = sets.union(this.future[at] as AccessSet, future[at] as AccessSet);
      if (areOfOneTask(all[at] as Process, mover)) this.add(all[at] as Process);
    }
    this.addConflicting(accesses, future, []);
  }

  /** A blocked thread cannot go first, so those who may wake it join in its place. */
  private addConflicting(accesses: AccessSet, future: Future, woken: Process[]): void {
    const { all, blocked } = this.processes;
    for (let at = 0; at < all.length; at++) {
      const process = all[at] as Process;
      if (!this.sets.conflict(accesses, future[at] as AccessSet)) continue;
      const gates = blocked?.get(process);
      if (gates === undefined) {
        this.add(process);
      } else if (!woken.includes(process)) {
        woken.push(process);
        this.addConflicting(gates, future, woken);
      }
    }
  }
}
