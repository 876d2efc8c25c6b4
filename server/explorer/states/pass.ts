import { isUsual } from "../choice.js";
import type { Need } from "../schedule.js";
import type { Shard } from "../shard.js";
import type { Move } from "../tasks.js";
import { after, type PossibleRaces, type Unpublished } from "./possible-races.js";
import type { PrivateMoves } from "./private-moves.js";
import type { SavedState, Simulation, Transition } from "./simulation.js";

/** How many branches a pass takes between two looks at the clock. */
const BRANCHES_PER_SLICE = 256;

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
  /** It has taken a move for private that is not, or the pool for ample, and must not go on. */
  | "unsound";

/** What moves a simulation on by itself, until it needs a real run. */
export interface Walker {
  /** The index of each choice from the start of the race to where the simulation stands. */
  readonly path: readonly number[];
  readonly states: number;
  go(): Stop;
}

/** A state, and what the path to it has left behind. */
export interface Position {
  choices: readonly Move[];
  /** How many more preemptions the bound allows. */
  budget: number;
  unpublished: Unpublished | undefined;
  /** The product of the numbers of choices above it. */
  readonly width: number;
}

/**
 * Decides which choices of which states a pass tries. It is told of each move from a branching state
 * down to the next one, and may then add to what a state above has left to try.
 */
export interface Pruning {
  /** How many different states it has met, and counts again if the store is full. */
  readonly states: number;
  /** Whether a bound has left anything out. */
  readonly cut: boolean;
  /** The indexes of the choices that may be made at all. */
  allowed(here: Position): number[];
  /** Whether a private move may be made at once, when that task has moved last. */
  mayGoAtOnce(move: Move, current: number): boolean;
  /**
   * The pass has come to a state. Gives the list of choices to try there, or nothing if it need try
   * none. A shared state is one that every shard must treat alike, whatever it has stored.
   */
  enter(here: Position, isShared: boolean): number[] | undefined;
  /** The list of the latest state that it entered has run out. */
  leave?(): void;
  /** `from` is where the move was made, and `choices` is empty if the race has ended. */
  moved?(step: Moved, from: Position, choices: readonly Move[]): void;
}

/** One move of a pass. */
export interface Moved {
  /** Among the choices of its state. */
  readonly index: number;
  readonly transition: Transition;
  /** It was made from the latest state that was entered. */
  readonly isFirst: boolean;
  readonly isPrivate: boolean;
  /** It was made at once because it is private. */
  readonly relies: boolean;
  /** The choices of other tasks that it has taken away. */
  readonly disabled: readonly Move[];
}

/** A state that the pass comes back to. */
interface Branching {
  readonly position: Position;
  /** The indexes of the choices that are still to be tried. */
  readonly untried: number[];
  readonly saved: SavedState;
  readonly depth: number;
  /** Whose the subtree below the latest choice is. That choice may be made more than once. */
  subtree: { readonly index: number; readonly isOwn: boolean } | undefined;
}

export interface PassOptions {
  readonly simulation: Simulation;
  readonly pruning: Pruning;
  readonly privateMoves: PrivateMoves;
  readonly races: PossibleRaces;
  readonly bound: number;
  readonly shard: Shard;
}

const NONE: readonly never[] = [];

/**
 * One depth-first walk of the states. It needs no agent, and stops whenever only a real run can tell
 * it something.
 */
export class Pass implements Walker {
  readonly path: number[] = [];
  moves = 0;
  private readonly stack: Branching[] = [];
  private subtrees = 0;

  /** The simulation must stand at the first choice of the race. */
  constructor(
    private readonly options: PassOptions,
    choices: readonly Move[],
  ) {
    this.enter({ choices, budget: options.bound, unpublished: undefined, width: 1 });
  }

  get states(): number {
    return this.options.pruning.states;
  }

  go(): Stop {
    const { stack, options } = this;
    for (let branches = 0; branches < BRANCHES_PER_SLICE; branches++) {
      while (stack.at(-1)?.untried.length === 0) {
        stack.pop();
        options.pruning.leave?.();
      }
      const top = stack.at(-1);
      if (!top) return "done";
      const stop = this.descend(top, top.untried[0] as number);
      if (options.privateMoves.wasWrong) return "unsound";
      if (stop !== "unknown" && stop !== "race" && stop !== "again") top.untried.shift();
      if (stop && stop !== "again") return stop;
    }
    return "pause";
  }

  /** Makes a choice, and then every move that has no alternative, up to the next state worth storing. */
  private descend(top: Branching, first: number): Stop | "again" | undefined {
    const { simulation, pruning, privateMoves, races, shard } = this.options;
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
      this.moves++;
      const transition = simulation.choose(move);
      const need: Need = simulation.next();
      if (need === "frame") return "unknown";
      if (simulation.poolWasShort) return "unsound";
      const choices = typeof need === "string" ? NONE : need;
      const disabled = disabledBy(move, here.choices, choices);
      const stopsOthers = need === "nothing" || disabled.length > 0;
      const isPrivate = privateMoves.note(key, transition, stopsOthers, relies);
      if (relies && !isPrivate) return "again";
      if (races.needsWitness(here.unpublished, transition)) return "race";

      const inTop = shard.isShared(here.width) && typeof need !== "string";
      if (isFirst && startsInTop && !inTop && !this.ownsSubtree(top, first)) return undefined;
      pruning.moved?.({ index, transition, isFirst, isPrivate, relies, disabled }, here, choices);
      if (typeof need === "string") {
        privateMoves.noteBlocked(simulation.schedule.executor.tasks);
        return need === "check" ? "end" : "failure";
      }
      if (here.unpublished || transition.edges.length > 0)
        here.unpublished = after(here.unpublished, transition, isPrivate);
      if (move.preempts) here.budget--;
      here.choices = choices;

      index = inTop ? -1 : this.privateMoveAmong(choices, move.task);
      relies = index >= 0;
      if (relies) continue;
      const allowed = inTop ? NONE : pruning.allowed(here);
      index = allowed[0] as number;
      if (allowed.length === 1 && choices[index]?.task === move.task) continue;
      this.enter(here);
      return undefined;
    }
  }

  private ownsSubtree(top: Branching, index: number): boolean {
    if (top.subtree?.index !== index)
      top.subtree = { index, isOwn: this.options.shard.owns(this.subtrees++) };
    return top.subtree.isOwn;
  }

  /** -1 if there is none. */
  private privateMoveAmong(choices: readonly Move[], current: number): number {
    const { simulation, pruning, privateMoves } = this.options;
    const hasVariants = !isUsual(choices[choices.length - 1] as Move);
    for (let index = 0; index < choices.length; index++) {
      const move = choices[index] as Move;
      if (!pruning.mayGoAtOnce(move, current)) continue;
      if (hasVariants && choices.some((other) => other.task === move.task && !isUsual(other)))
        continue;
      if (privateMoves.seemsPrivate(simulation.keyOf(move))) return index;
    }
    return -1;
  }

  private enter(position: Position): void {
    const { simulation, pruning, shard } = this.options;
    const untried = pruning.enter(position, shard.isShared(position.width));
    if (!untried) return;
    const saved = simulation.save();
    this.stack.push({ position, untried, saved, depth: this.path.length, subtree: undefined });
  }
}

function disabledBy(made: Move, before: readonly Move[], now: readonly Move[]): readonly Move[] {
  let disabled: readonly Move[] = NONE;
  for (const move of before) {
    if (move.task !== made.task && !hasMoveOf(move, now)) disabled = [...disabled, move];
  }
  return disabled;
}

function hasMoveOf({ task, isStep }: Move, choices: readonly Move[]): boolean {
  for (const move of choices) if (move.task === task && move.isStep === isStep) return true;
  return false;
}
