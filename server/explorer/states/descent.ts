import { type AccessSet, type AccessSets, NO_ACCESS } from "./access-sets.js";
import type { Process, Processes } from "./processes.js";

/**
 * Collects the future of one choice: what is touched from there on, by the processes of the state
 * that it was made in. A process that appears later counts as the one whose move brought it about.
 */
export class Descent {
  readonly future: AccessSet[];
  /** For each of `processes`, the place in `future` that it counts towards. */
  private origins: number[];

  constructor(
    private readonly sets: AccessSets,
    /** Those of the state that the descent has got to. */
    public processes: Processes,
  ) {
    this.future = processes.all.map(() => NO_ACCESS);
    this.origins = processes.all.map((_, at) => at);
  }

  moved(process: Process, accesses: AccessSet, next: Processes): void {
    const { origins } = this;
    const { all } = this.processes;
    const mover = all.indexOf(process);
    this.add(mover, accesses);
    this.origins = next.all.map((it) => {
      const at = all.indexOf(it);
      return origins[at < 0 ? mover : at] as number;
    });
    this.processes = next;
  }

  /** Adds what the nth of `processes` goes on to touch. */
  add(nth: number, accesses: AccessSet): void {
    const origin = this.origins[nth] as number;
    this.future[origin] = this.sets.union(this.future[origin] as AccessSet, accesses);
  }

  /** A thread that is blocked for good has touched nothing, yet races with whoever closed its gates. */
  end(): void {
    const { all, blocked } = this.processes;
    for (const [process, gates] of blocked ?? []) this.add(all.indexOf(process), gates);
  }
}
