import { digestOf } from "../hosted/races.js";
import type { Move } from "../tasks.js";
import type { Position, Pruning } from "./pass.js";
import type { Simulation } from "./simulation.js";
import type { StateStore } from "./store.js";

/**
 * For a pass within a preemption bound. It tries every choice that the bound allows: to put a move off,
 * as a persistent set does, may cost a preemption that the schedule does not have.
 */
export class BoundedPruning implements Pruning {
  states = 0;
  cut = false;

  constructor(
    private readonly simulation: Simulation,
    private readonly store: StateStore,
  ) {}

  allowed({ choices, budget }: Position): number[] {
    const indexes = [];
    for (let index = 0; index < choices.length; index++) {
      if (budget === 0 && (choices[index] as Move).preempts) this.cut = true;
      else indexes.push(index);
    }
    return indexes;
  }

  /** Only the task that is moving qualifies, since that costs nothing. */
  mayGoAtOnce({ task, timesOut }: Move, current: number): boolean {
    return task === current && !timesOut;
  }

  enter(here: Position, isShared: boolean): number[] | undefined {
    return isShared ? this.allowed(here) : this.visit(here);
  }

  /**
   * Stores the state, and gives the choices that no earlier visit has covered.
   *
   * A visit covers only what its budget allowed, so a state's mark is that budget plus 2. What is free
   * also depends on who is moving. So the state is stored once with that task, and once by itself with
   * one preemption less, which is what it costs to let anyone else go.
   */
  private visit(here: Position): number[] | undefined {
    const { simulation, store } = this;
    const { choices, budget } = here;
    const hash = simulation.hash(digestOf(here.unpublished));
    const { low, high } = hash;
    const mark = budget + 2;
    const stored = store.get(low, high);
    if (stored >= mark) return undefined;
    if (stored === 0) this.states++;
    const [first] = choices as [Move];
    if (first.timesOut || first.task !== simulation.schedule.current?.index) {
      store.set(low, high, mark);
      return this.allowed(here);
    }
    hash.add(first.id.hash);
    hash.finish();
    if (store.get(hash.low, hash.high) >= mark) return undefined;
    store.set(hash.low, hash.high, mark);
    store.set(low, high, mark - 1);
    const allowed = this.allowed(here);
    if (stored < mark - 1) return allowed;
    // The others have gone from here with as much left. A timeout costs one even where nobody moves.
    return allowed.filter((index) => {
      const { preempts, timesOut } = choices[index] as Move;
      return !preempts || timesOut;
    });
  }
}
