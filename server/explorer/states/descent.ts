import { type AccessSet, type AccessSets, NO_ACCESS } from "./access-sets.js";
import type { Future } from "./futures.js";
import type { Process, Processes } from "./processes.js";

/**
 * Collects the future of one choice: what is touched from there on, by the processes of the state
 * that it was made in. A process that appears later counts as the one whose move brought it about.
 */
export class Descent {
  /** What each of those has touched so far. */
  private readonly touched: AccessSet[];
  /** For each of `processes`, the one of those that it counts as. */
  private origins: number[];
  /** For one that has made a move when no other could: all that the others do while it stands still. */
  private closed: (AccessSet[] | undefined)[] | undefined;

  constructor(
    private readonly sets: AccessSets,
    /** Those of the state that the descent has got to. */
    public processes: Processes,
  ) {
    this.touched = processes.all.map(() => NO_ACCESS);
    this.origins = processes.all.map((_, at) => at);
  }

  moved(process: Process, accesses: AccessSet, next: Processes): void {
    const { origins, touched } = this;
    const { all, blocked } = this.processes;
    const mover = origins[all.indexOf(process)] as number;
    if (all.length === (blocked?.size ?? 0) + 1) {
      this.closed ??= [];
      this.closed[mover] ??= this.withGates([...touched]);
    }
    touched[mover] = this.sets.union(touched[mover] as AccessSet, accesses);
    this.origins = next.all.map((it) => origins[all.indexOf(it)] ?? mover);
    this.processes = next;
  }

  /** The choice's future, given that of the state which it has come to. Undefined if the race is over. */
  end(from: Processes, rest: ((at: number) => AccessSet) | undefined): Future {
    const { sets, origins, closed } = this;
    const touched = rest ? this.touched : this.withGates(this.touched);
    const [width, restWidth] = [touched.length, origins.length];
    const future: AccessSet[] = [];
    for (let still = 0; still <= width; still++) {
      const known = closed?.[still];
      for (const set of known ?? touched) future.push(set);
      if (known || !rest) continue;
      // While a process stands still, so does any that counts as it.
      let row = this.processes.all.indexOf(from.all[still] as Process);
      if (origins[row] !== still) row = origins.indexOf(still);
      if (row < 0) row = restWidth;
      for (let nth = 0; nth < restWidth; nth++) {
        const origin = origins[nth] as number;
        const at = still * width + origin;
        if (origin !== still)
          future[at] = sets.union(future[at] as AccessSet, rest(row * restWidth + nth));
      }
    }
    return future;
  }

  /** A thread that is blocked for good has touched nothing, yet races with whoever closed its gates. */
  private withGates(touched: AccessSet[]): AccessSet[] {
    const { all, blocked } = this.processes;
    for (const [process, gates] of blocked ?? []) {
      const origin = this.origins[all.indexOf(process)] as number;
      touched[origin] = this.sets.union(touched[origin] as AccessSet, gates);
    }
    return touched;
  }
}
