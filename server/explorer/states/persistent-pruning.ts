import { digestOf } from "../hosted/races.js";
import type { Move } from "../tasks.js";
import { type AccessSet, AccessSets, NO_ACCESS } from "./access-sets.js";
import { Descent } from "./descent.js";
import { Futures, UNKNOWN_FUTURE } from "./futures.js";
import type { Moved, Position, Pruning } from "./pass.js";
import { PersistentSet } from "./persistent-set.js";
import { best, learnSize, type Prediction, Predictor } from "./predictor.js";
import { type Process, Processes, processOf } from "./processes.js";
import type { Simulation } from "./simulation.js";
import type { StateStore } from "./store.js";

/** A state on the path. */
interface Open {
  readonly choices: readonly Move[];
  /** For the move that it has tried first. */
  readonly first: Prediction;
  readonly set: PersistentSet;
  readonly heldSteps: readonly bigint[];
  /** The halves of its hash, unless it is shared and so not stored. */
  readonly hash: readonly [number, number] | undefined;
  /** The choice that is being explored. */
  trying: Trying | undefined;
}

interface Trying {
  readonly process: Process;
  readonly accesses: AccessSet;
  readonly descent: Descent;
}

/** For a pass with no bound. It enters each state once, and tries a `PersistentSet` of its choices. */
export class PersistentPruning implements Pruning {
  states = 0;
  readonly cut = false;
  private readonly sets = new AccessSets();
  private readonly futures = new Futures();
  private readonly predictor = new Predictor();
  private readonly path: Open[] = [];

  /** A state's mark in the store is where its future starts. */
  constructor(
    private readonly simulation: Simulation,
    private readonly store: StateStore,
  ) {}

  allowed({ choices }: Position): number[] {
    return choices.map((_, index) => index);
  }

  mayGoAtOnce(): boolean {
    return true;
  }

  enter({ choices, unpublished }: Position, isShared: boolean): number[] | undefined {
    const { simulation, store, predictor, futures } = this;
    const processes = this.path.at(-1)?.trying?.descent.processes ?? this.processesOf(choices);
    let hash: Open["hash"];
    if (!isShared) {
      const { low, high } = simulation.hash(digestOf(unpublished));
      const mark = store.get(low, high);
      if (mark !== 0) {
        this.endDescent((nth) => futures.get(mark, nth));
        return undefined;
      }
      this.states++;
      store.set(low, high, UNKNOWN_FUTURE);
      hash = [low, high];
    }
    const set = new PersistentSet(this.sets, choices, processes);
    const predictions = choices.map((move) => predictor.of(simulation.keyOf(move)));
    const first = best(predictions);
    for (const move of isShared ? choices : [choices[predictions.indexOf(first)] as Move])
      set.add(processOf(move));
    const { heldSteps } = simulation.schedule.fairness;
    this.path.push({ choices, first, set, heldSteps, hash, trying: undefined });
    return set.untried;
  }

  leave(): void {
    const { first, set, hash } = this.path.pop() as Open;
    // A shared state lacks what other shards explore, and none above it needs to know.
    if (!hash) return;
    const future = set.finish();
    this.store.set(hash[0], hash[1], this.futures.add(future));
    learnSize(first, set.size);
    if (this.path.length > 0) this.endDescent((nth) => future[nth] as AccessSet);
  }

  moved(moved: Moved, from: Position, choices: readonly Move[]): void {
    const open = this.path.at(-1) as Open;
    const process = processOf(from.choices[moved.index] as Move);
    // If such a move turns out to conflict with anything, the pass starts again.
    const accesses = moved.relies ? NO_ACCESS : this.sets.ofFootprint(moved.transition.footprint);
    if (moved.isFirst) {
      const descent = new Descent(this.sets, open.set.processes);
      const all = this.sets.union(accesses, this.publishedBy(moved, from));
      open.trying = { process, accesses: all, descent };
      for (const move of moved.disabled) open.set.add(processOf(move));
      // A timer that is cancelled while it is held back has no future here to conflict with. Any other
      // task may be the one that would have let it expire first.
      const { reads, writes } = moved.transition.footprint;
      if (open.heldSteps.some((handle) => [...reads, ...writes].includes(Number(handle))))
        for (const move of open.choices) open.set.add(processOf(move));
    }
    const { descent } = open.trying as Trying;
    descent.moved(process, accesses, this.processesOf(choices));
    if (choices.length === 0) this.endDescent(undefined);
  }

  /** The latest choice has led to a state whose future is known. */
  private endDescent(rest: ((at: number) => AccessSet) | undefined): void {
    const { set, trying } = this.path.at(-1) as Open;
    const { process, accesses, descent } = trying as Trying;
    set.explored(process, accesses, descent.end(set.processes, rest));
  }

  /**
   * `RaceFinder` sees a race only while the first access is unpublished. So the move that publishes
   * an access must not go before the other's, and counts as making that access again.
   */
  private publishedBy({ transition }: Moved, { unpublished }: Position): AccessSet {
    const { sets } = this;
    let accesses = NO_ACCESS;
    for (let it = unpublished; it; it = it.next)
      if (it.task === transition.task.id.hash)
        accesses = sets.union(accesses, sets.ofEffect(it.effect));
    return accesses;
  }

  private processesOf(choices: readonly Move[]): Processes {
    return new Processes(choices, this.simulation.schedule, this.sets);
  }
}
