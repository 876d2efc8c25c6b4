import { isUsual } from "../choice.js";
import type { Need } from "../schedule.js";
import type { Shard } from "../shard.js";
import type { Move } from "../tasks.js";
import { after, type PossibleRaces, type Unpublished } from "./possible-races.js";
import type { PrivateMoves } from "./private-moves.js";
import type { SavedState, Simulation } from "./simulation.js";
import { bitOf, NOBODY, SLEEP_BITS, type SleepSet, sleeperOf, stillAsleep } from "./sleep-sets.js";
import type { StateStore } from "./store.js";

/** How many branches a pass takes between two looks at the clock. */
const BRANCHES_PER_SLICE = 256;
/** Set in the mark of each state that an unbounded pass stores. The bits below are its sleep set. */
const VISITED = 1 << SLEEP_BITS;

/** Why a pass has stopped for the moment. Its `path` leads to the place. */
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

/** What moves a simulation on by itself, until it needs a real run. */
export interface Walker {
  /** The index of each choice from the start of the race to where the simulation stands. */
  readonly path: readonly number[];
  readonly states: number;
  go(): Stop;
}

/** A state, and what the path to it has left behind. */
interface Position {
  choices: readonly Move[];
  /** The indexes of the choices that are still to be tried. */
  untried: number[];
  sleep: SleepSet;
  /** How many more preemptions the bound allows. */
  budget: number;
  unpublished: Unpublished | undefined;
  /** The product of the numbers of choices above it. */
  readonly width: number;
}

/** A state that the pass comes back to. */
interface Branching {
  readonly position: Position;
  readonly saved: SavedState;
  readonly depth: number;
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
export class Pass implements Walker {
  readonly path: number[] = [];
  /** Whether the bound has left anything out. */
  cut = false;
  /** How many different states it has met, and counts again if the store is full. */
  states = 0;
  moves = 0;
  private readonly isBounded: boolean;
  private readonly stack: Branching[] = [];
  private subtrees = 0;

  /** The simulation must stand at the first choice of the race. */
  constructor(
    private readonly options: PassOptions,
    choices: readonly Move[],
  ) {
    const budget = options.bound;
    this.isBounded = Number.isFinite(budget);
    const start = { choices, untried: [], sleep: NOBODY, budget, unpublished: undefined, width: 1 };
    this.allow(start);
    this.branch(start);
  }

  go(): Stop {
    const { stack, options } = this;
    for (let branches = 0; branches < BRANCHES_PER_SLICE; branches++) {
      while (stack.at(-1)?.position.untried.length === 0) stack.pop();
      const top = stack.at(-1);
      if (!top) return "done";
      const { untried, sleep } = top.position;
      const stop = this.descend(top, untried[0] as number);
      if (options.privateMoves.wasWrong) return "unsound";
      if (stop === "unknown" || stop === "race" || stop === "again") top.position.sleep = sleep;
      else untried.shift();
      if (stop && stop !== "again") return stop;
    }
    return "pause";
  }

  /** Makes a choice, and then every move that has no alternative, up to the next state worth storing. */
  private descend(top: Branching, first: number): Stop | "again" | undefined {
    const { simulation, privateMoves, races, shard } = this.options;
    const { path } = this;
    const from = top.position;
    simulation.restore(top.saved);
    while (path.length > top.depth) path.pop();
    const here: Position = { ...from, width: from.width * from.choices.length };
    // In the top of the tree every shard must do the same, whatever it has stored or learnt.
    const startsInTop = shard.isShared(from.width);
    for (let index = first, relies = false; ; ) {
      const move = here.choices[index] as Move;
      const key = simulation.keyOf(move);
      const isFirst = path.push(index) === top.depth + 1;
      if (move.preempts) here.budget--;
      this.moves++;
      const transition = simulation.choose(move);
      const need: Need = simulation.next();
      if (need === "frame") return "unknown";
      const isPrivate = privateMoves.note(key, transition, need === "nothing", relies);
      if (relies && !isPrivate) return "again";
      if (races.needsWitness(here.unpublished, transition)) return "race";
      if (here.unpublished || transition.edges.length > 0)
        here.unpublished = after(here.unpublished, transition, isPrivate);

      const inTop = shard.isShared(here.width) && typeof need !== "string";
      if (isFirst && startsInTop && !inTop && !this.ownsSubtree(top, first)) return undefined;
      if (typeof need === "string") return need === "check" ? "end" : "failure";
      // A move that was tried with another budget, or by another shard, covers nothing here.
      if (isFirst && !this.isBounded && !startsInTop)
        from.sleep = [...from.sleep, { move, transition }];
      here.sleep = stillAsleep(here.sleep, transition);
      here.choices = need;

      index = inTop ? -1 : this.privateMoveAmong(need, move.task);
      relies = index >= 0 && !sleeperOf(here.sleep, need[index] as Move);
      if (relies) continue;
      this.allow(here);
      if (here.untried.length === 0) return undefined;
      index = here.untried[0] as number;
      const isAlone = (this.isBounded ? here.untried : need).length === 1;
      if (!inTop && isAlone && need[index]?.task === move.task) continue;
      if (inTop || (this.isBounded ? this.visitWithinBound(here) : this.visit(here)))
        this.branch(here);
      return undefined;
    }
  }

  private ownsSubtree(top: Branching, index: number): boolean {
    if (top.subtree?.index !== index)
      top.subtree = { index, isOwn: this.options.shard.owns(this.subtrees++) };
    return top.subtree.isOwn;
  }

  /** Lists the choices that are awake and within the bound. */
  private allow(here: Position): void {
    const { choices, budget, sleep } = here;
    here.untried = [];
    for (let index = 0; index < choices.length; index++) {
      const move = choices[index] as Move;
      if (budget === 0 && move.preempts) this.cut = true;
      else if (!sleeperOf(sleep, move)) here.untried.push(index);
    }
  }

  /** -1 if there is none. Under a bound only the task that is moving qualifies, since it costs nothing. */
  private privateMoveAmong(choices: readonly Move[], current: number): number {
    const { simulation, privateMoves } = this.options;
    const hasVariants = !isUsual(choices[choices.length - 1] as Move);
    for (let index = 0; index < (this.isBounded ? 1 : choices.length); index++) {
      const move = choices[index] as Move;
      if (this.isBounded && (move.task !== current || move.timesOut)) continue;
      if (hasVariants && choices.some((other) => other.task === move.task && !isUsual(other)))
        continue;
      if (privateMoves.seemsPrivate(simulation.keyOf(move))) return index;
    }
    return -1;
  }

  /** Stores the state, and leaves what no earlier visit has tried. Says whether there is any. */
  private visit(here: Position): boolean {
    const { simulation, store } = this.options;
    const { choices } = here;
    const { low, high } = simulation.hash();
    const mark = store.get(low, high);
    if (mark === VISITED) return false;
    if (mark === 0) this.states++;
    const sleep = [];
    let bits = 0;
    here.untried = [];
    for (let index = 0; index < choices.length; index++) {
      const move = choices[index] as Move;
      const bit = bitOf(move, choices);
      if (mark !== 0 && (mark & bit) === 0) continue;
      const sleeper = bit === 0 ? undefined : sleeperOf(here.sleep, move);
      if (sleeper) {
        sleep.push(sleeper);
        bits |= bit;
      } else {
        here.untried.push(index);
      }
    }
    here.sleep = sleep;
    store.set(low, high, VISITED | bits);
    return here.untried.length > 0;
  }

  /**
   * Stores the state, and says whether this visit can try anything that no earlier one could.
   *
   * A visit covers only what its budget allowed, so a state's mark is that budget plus 2. What is free
   * also depends on who is moving. So the state is stored once with that task, and once by itself with
   * one preemption less, which is what it costs to let anyone else go.
   */
  private visitWithinBound({ choices, budget }: Position): boolean {
    const { simulation, store } = this.options;
    const hash = simulation.hash();
    const { low, high } = hash;
    const mark = budget + 2;
    const stored = store.get(low, high);
    if (stored >= mark) return false;
    if (stored === 0) this.states++;
    const [first] = choices as [Move];
    if (first.timesOut || first.task !== simulation.schedule.current?.index) {
      store.set(low, high, mark);
      return true;
    }
    hash.add(first.id.hash);
    hash.finish();
    if (store.get(hash.low, hash.high) >= mark) return false;
    store.set(hash.low, hash.high, mark);
    store.set(low, high, mark - 1);
    return true;
  }

  private branch(position: Position): void {
    const saved = this.options.simulation.save();
    this.stack.push({ position, saved, depth: this.path.length, subtree: undefined });
  }
}
