import type { Move } from "../tasks.js";
import { type AccessSet, type AccessSets, NO_ACCESS } from "./access-sets.js";
import type { Future } from "./futures.js";
import { areOfOneTask, type Process, type Processes, processOf } from "./processes.js";

// Not every choice of a state has to be tried. A set of them is enough if nothing that the other
// processes can do, for as long as these stand still, conflicts with one of them. Whatever the others
// do can then be put off until after it. Godefroid calls such a set persistent.
//
// The set starts as one process, and grows as its moves are explored. Exploring a move gives its
// future: all that each other process touches in any schedule from there in which the mover stands
// still. That has the first conflict of any schedule in which the others go first, since up to that
// conflict they behave as they do after the move. So a process joins if its future conflicts with the
// move, or if the move has disabled it.
//
// It matters that the mover stands still. Otherwise a thread that fills in a request would conflict with
// the DPC that will complete it, and a lock's holder with all that others do once they have the lock.
// The schedules in which a process stands still are covered by the move of any other member, since each
// either has a member's move or commutes with them all. If there is no other, its own move covers them.
//
// A state is stored with its future, so this holds where the search turns back too (Yang, Chen,
// Gopalakrishnan and Kirby). A state on the path has none yet, and conflicts with everything. So
// every state in a cycle tries all its choices, and no process is put off for ever.

/** The choices that one state tries. */
export class PersistentSet {
  /** Indexes of choices. Those of a process that joins are added at the end. */
  readonly untried: number[] = [];
  /** Each row has the moves of the other members so far. */
  private future: AccessSet[] | undefined;
  /** While only one member has moved: its place among the processes, and its own row. */
  private only: { readonly nth: number; readonly row: AccessSet[] } | undefined;
  private readonly members: Process[] = [];

  constructor(
    private readonly sets: AccessSets,
    private readonly choices: readonly Move[],
    readonly processes: Processes,
  ) {}

  get size(): number {
    return this.members.length;
  }

  add(process: Process): void {
    const { choices, members } = this;
    if (members.includes(process)) return;
    members.push(process);
    for (let index = 0; index < choices.length; index++)
      if (processOf(choices[index] as Move) === process) this.untried.push(index);
  }

  /** Call this when all that follows a member's move has been explored. */
  explored(mover: Process, accesses: AccessSet, after: Future): void {
    const { sets } = this;
    const { all } = this.processes;
    const nth = all.indexOf(mover);
    const start = nth * all.length;
    const row = after.slice(start, start + all.length);
    const { future, only } = this;
    if (!future) {
      this.future = [...after].fill(NO_ACCESS, start, start + all.length);
      this.only = { nth, row };
    } else {
      for (let at = 0; at < future.length; at++) {
        if (at < start || at >= start + all.length)
          future[at] = sets.union(future[at] as AccessSet, after[at] as AccessSet);
      }
      const joined = (set: AccessSet, at: number): AccessSet =>
        sets.union(set, row[at] as AccessSet);
      this.only = only?.nth === nth ? { nth, row: only.row.map(joined) } : undefined;
    }
    for (const process of all) if (areOfOneTask(process, mover)) this.add(process);
    this.addConflicting(accesses, row, []);
  }

  /** The state's own future, once nothing is left to try. */
  finish(): Future {
    const { only } = this;
    const future = this.future as AccessSet[];
    const { all, blocked } = this.processes;
    if (only) future.splice(only.nth * all.length, all.length, ...only.row);
    for (let still = 0; still < all.length; still++) future[still * all.length + still] = NO_ACCESS;
    if (only && blocked) this.dropUnwoken(future, only.nth, blocked);
    return future;
  }

  /** A row that was taken from after the process's own move has threads that only that move can wake. */
  private dropUnwoken(
    future: AccessSet[],
    still: number,
    blocked: ReadonlyMap<Process, AccessSet>,
  ): void {
    const { sets } = this;
    const { all } = this.processes;
    const start = still * all.length;
    const moving = all.flatMap((process, at) => (at === still || blocked.has(process) ? [] : at));
    for (const waker of moving) {
      for (const [process, gates] of blocked) {
        const at = all.indexOf(process);
        if (!moving.includes(at) && sets.conflict(gates, future[start + waker] as AccessSet))
          moving.push(at);
      }
    }
    for (const [process, gates] of blocked) {
      const at = all.indexOf(process);
      future[start + at] = moving.includes(at)
        ? sets.union(future[start + at] as AccessSet, gates)
        : gates;
    }
  }

  /** A blocked thread cannot go first, so those who may wake it join in its place. */
  private addConflicting(
    accesses: AccessSet,
    future: readonly AccessSet[],
    woken: Process[],
  ): void {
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
