import { isUsual } from "../choice.js";
import type { Need } from "../schedule.js";
import type { Shard } from "../shard.js";
import type { Move } from "../tasks.js";
import { after, type PossibleRaces, type Unpublished } from "./possible-races.js";
import type { PrivateMoves } from "./private-moves.js";
import type { SavedState, Simulation } from "./simulation.js";
import { type StateStore, UNLIMITED } from "./store.js";

/** How many branches a pass takes between two looks at the clock. */
const BRANCHES_PER_SLICE = 256;

/** Why a pass has stopped for the moment. `Pass.path` leads to the place. */
export type Stop =
  | "done"
  /** Its slice is over. */
  | "pause"
  /** The memo lacks something. It tries the same branch again afterwards. */
  | "unknown"
  /** The path may hold a data race. It tries the same branch again afterwards. */
  | "race"
  /** The simulation has failed, or has reached the end of the race. */
  | "failure"
  | "end"
  /** It has taken a move for private that is not, and must not go on. */
  | "unsound";

/** A state with more than one choice to try. */
interface Branching {
  readonly saved: SavedState;
  readonly choices: readonly Move[];
  /** The indexes of the choices that are still to be tried, last first. */
  readonly untried: number[];
  readonly depth: number;
  /** How many more preemptions the bound allows. */
  readonly budget: number;
  /** The product of the numbers of choices above it. */
  readonly width: number;
  readonly unpublished: Unpublished | undefined;
  /** Whose the subtree below the latest choice is. That choice may be made more than once. */
  subtree: { readonly index: number; readonly isOwn: boolean } | undefined;
}

export interface PassOptions {
  readonly simulation: Simulation;
  readonly store: StateStore;
  readonly privateMoves: PrivateMoves;
  readonly races: PossibleRaces;
  readonly bound: number;
  readonly shard: Shard;
}

/**
 * One depth-first walk of the states within a preemption bound. It needs no agent, and stops whenever
 * only a real run can tell it something.
 */
export class Pass {
  /** The index of each choice from the start of the race to where the simulation stands. */
  readonly path: number[] = [];
  /** Whether the bound has left anything out. */
  cut = false;
  /** How many different states it has stored. */
  states = 0;
  private readonly stack: Branching[] = [];
  /** The simulation stands at the top of the stack, and need not be restored. */
  private isAtTop = false;
  private subtrees = 0;

  /** The simulation must stand at the first choice of the race. */
  constructor(
    private readonly options: PassOptions,
    choices: readonly Move[],
  ) {
    this.branch(choices, this.allowed(choices, options.bound), options.bound, 1, undefined);
  }

  go(): Stop {
    const { stack, options } = this;
    for (let branches = 0; branches < BRANCHES_PER_SLICE; branches++) {
      while (stack.at(-1)?.untried.length === 0) stack.pop();
      const top = stack.at(-1);
      if (!top) return "done";
      const index = top.untried.pop() as number;
      const stop = this.descend(top, index);
      if (options.privateMoves.wasWrong) return "unsound";
      if (stop === "unknown" || stop === "race" || stop === "again") top.untried.push(index);
      if (stop && stop !== "again") return stop;
    }
    return "pause";
  }

  /** Makes a choice, and then every move that has no alternative, up to the next state worth storing. */
  private descend(top: Branching, first: number): Stop | "again" | undefined {
    const { simulation, privateMoves, races, shard } = this.options;
    if (!this.isAtTop) simulation.restore(top.saved);
    this.isAtTop = false;
    this.path.length = top.depth;
    let { choices, budget, unpublished } = top;
    const width = top.width * choices.length;
    let [index, relies] = [first, false];
    for (;;) {
      const move = choices[index] as Move;
      const key = simulation.keyOf(move);
      this.path.push(index);
      if (move.preempts) budget--;
      const transition = simulation.choose(move);
      const need: Need = simulation.next();
      if (need === "frame") return "unknown";
      const isPrivate = privateMoves.note(key, transition, need === "nothing", relies);
      if (relies && !isPrivate) return "again";
      if (races.needsWitness(unpublished, transition)) return "race";
      if (unpublished || transition.edges.length > 0)
        unpublished = after(unpublished, transition, isPrivate);

      // In the top of the tree every shard must do the same, whatever it has stored or learnt.
      const inTop = shard.isShared(width) && typeof need !== "string";
      const leavesTop = !inTop && this.path.length === top.depth + 1 && shard.isShared(top.width);
      if (leavesTop && !this.ownsSubtree(top, first)) return undefined;
      if (typeof need === "string") return need === "check" ? "end" : "failure";
      choices = need;
      index = inTop ? -1 : this.privateMoveAmong(choices, move.task);
      relies = index >= 0;
      if (relies) continue;
      const allowed = this.allowed(choices, budget);
      index = allowed[0] as number;
      const isAlone = allowed.length === 1;
      if (!inTop && isAlone && choices[index]?.task === move.task) continue;
      if (!inTop && this.isCovered(choices, budget)) return undefined;
      if (!inTop && isAlone) continue;
      this.branch(choices, allowed, budget, width, unpublished);
      return undefined;
    }
  }

  private ownsSubtree(top: Branching, index: number): boolean {
    if (top.subtree?.index !== index)
      top.subtree = { index, isOwn: this.options.shard.owns(this.subtrees++) };
    return top.subtree.isOwn;
  }

  private allowed(choices: readonly Move[], budget: number): number[] {
    const allowed: number[] = [];
    for (let index = 0; index < choices.length; index++) {
      if (budget > 0 || !choices[index]?.preempts) allowed.push(index);
      else this.cut = true;
    }
    return allowed;
  }

  /** -1 if there is none. Under a bound only the task that is moving qualifies, since it costs nothing. */
  private privateMoveAmong(choices: readonly Move[], current: number): number {
    const { simulation, privateMoves, bound } = this.options;
    const hasVariants = !isUsual(choices.at(-1) as Move);
    return choices.findIndex((move) => {
      if (bound !== Number.POSITIVE_INFINITY && (move.task !== current || move.timesOut))
        return false;
      if (hasVariants && choices.some((other) => other.task === move.task && !isUsual(other)))
        return false;
      return privateMoves.seemsPrivate(simulation.keyOf(move));
    });
  }

  /**
   * Whether an earlier visit has tried all that this one could. If not, this one is recorded.
   *
   * Under a bound a visit covers only what its budget allowed, so a state's rank is that budget plus 2.
   * What is free also depends on who is moving. So the state is stored once with that task, and once by
   * itself with one preemption less, which is what it costs to let anyone else go.
   */
  private isCovered(choices: readonly Move[], budget: number): boolean {
    const { simulation, store } = this.options;
    const hash = simulation.hash();
    const { low, high } = hash;
    const rank = Math.min(budget + 2, UNLIMITED);
    const stored = store.rankOf(low, high);
    if (stored >= rank) return true;
    if (stored === 0) this.states++;
    const [first] = choices as [Move];
    if (rank === UNLIMITED || first.timesOut || first.task !== simulation.schedule.current?.index) {
      store.raise(low, high, rank);
      return false;
    }
    hash.add(first.id.hash);
    hash.finish();
    if (store.rankOf(hash.low, hash.high) >= rank) return true;
    store.raise(hash.low, hash.high, rank);
    store.raise(low, high, rank - 1);
    return false;
  }

  private branch(
    choices: readonly Move[],
    allowed: number[],
    budget: number,
    width: number,
    unpublished: Unpublished | undefined,
  ): void {
    const saved = this.options.simulation.save(this.stack.at(-1)?.saved);
    const untried = allowed.reverse();
    this.stack.push({
      saved,
      choices,
      untried,
      depth: this.path.length,
      budget,
      width,
      unpublished,
      subtree: undefined,
    });
    this.isAtTop = true;
  }
}
