import { mix } from "../../base/random.js";
import { isUsual } from "../choice.js";
import type { Unpublished } from "../hosted/races.js";
import type { Shard } from "../shard.js";
import type { Move } from "../tasks.js";
import type { Learned } from "./learned.js";
import type { SavedState, Simulation, Transition } from "./simulation.js";

/** How many moves a pass makes between two looks at the clock. */
const MOVES_PER_SLICE = 256;

/** Why a pass has stopped for the moment. The simulation stands at the place. */
export type Stop =
  | "done"
  /** Its slice is over. */
  | "pause"
  /** The simulation must learn what a thread does. The pass then goes on with the same move. */
  | "unknown"
  /** The simulation has failed, or has reached the end of the race. */
  | "failure"
  | "end"
  /** It has come back to a state on its path, through loops of a driver that may have no way out. */
  | "cycle"
  /** Something that it has taken for granted is false, and it must not go on. */
  | "refuted";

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
  /** From `Simulation.lastHash`. */
  readonly hash: number;
  saved: SavedState;
}

/** A choice, and then every move that has no alternative, up to the next state worth storing. */
interface Branch {
  readonly top: Branching;
  readonly here: Position;
  /** The next move, and whether it is made at once because it is private. */
  index: number;
  relies: boolean;
  /** Set once that move has begun. */
  transition: Transition | undefined;
  key: number;
}

export interface PassOptions {
  readonly simulation: Simulation;
  readonly pruning: Pruning;
  readonly learned: Learned;
  readonly bound: number;
  readonly shard: Shard;
}

const NONE: readonly never[] = [];

/** One depth-first walk of the states. Several passes can take turns on one simulation. */
export class Pass {
  moves = 0;
  private readonly stack: Branching[] = [];
  private branch: Branch | undefined;
  /** The way to the latest state that it has saved, while another has the simulation. */
  private path: readonly number[] = [];

  constructor(readonly options: PassOptions) {
    const choices = options.simulation.rewind() as Move[];
    this.enter({ choices, budget: options.bound, unpublished: undefined, width: 1 });
  }

  /** Whether it may give the simulation away. */
  get isBetweenBranches(): boolean {
    return this.branch === undefined;
  }

  suspend(): void {
    this.path = this.options.simulation.path.slice(0, this.stack.at(-1)?.saved.depth);
  }

  /** Saved states last only while their path is the simulation's, so it makes its way down again. */
  async resume(): Promise<void> {
    const { simulation } = this.options;
    let choices = simulation.rewind() as Move[];
    for (const branching of this.stack) {
      while (simulation.path.length < branching.saved.depth) {
        simulation.choose(choices, this.path[simulation.path.length] as number);
        const need = simulation.next();
        choices = (need === "frame" ? await simulation.advance() : need) as Move[];
      }
      branching.saved = simulation.save();
      branching.position.choices = choices;
    }
  }

  go(): Stop {
    const { stack, options } = this;
    for (const until = this.moves + MOVES_PER_SLICE; ; ) {
      if (!this.branch) {
        while (stack.at(-1)?.untried.length === 0) {
          stack.pop();
          options.pruning.leave?.();
        }
        if (stack.length === 0) return "done";
        if (this.moves >= until) return "pause";
        this.branch = this.begin(stack[stack.length - 1] as Branching);
      }
      const { branch } = this;
      const stop = this.move(branch);
      if (stop === "unknown" || stop === "refuted") return stop;
      if (stop === "goes on" && this.moves >= until + MOVES_PER_SLICE) return "pause";
      if (stop === "goes on") continue;
      this.branch = undefined;
      if (stop !== "again") branch.top.untried.shift();
      if (stop === "end" || stop === "failure" || stop === "cycle") return stop;
    }
  }

  private begin(top: Branching): Branch {
    const { choices, budget, unpublished, width } = top.position;
    this.options.simulation.restore(top.saved);
    const here = { choices, budget, unpublished, width: width * choices.length };
    const index = top.untried[0] as number;
    return { top, here, index, relies: false, transition: undefined, key: 0 };
  }

  private move(branch: Branch): Stop | "goes on" | "again" | "branch is over" {
    const { simulation, pruning, learned, shard } = this.options;
    const { top, here, index, relies } = branch;
    const before = here.choices;
    const move = before[index] as Move;
    if (!branch.transition) {
      this.moves++;
      branch.key = simulation.keyOf(move);
      branch.transition = simulation.choose(before, index);
    }
    const need = simulation.next();
    if (need === "frame") return "unknown";
    if (need === "again") return need;
    const { key, transition } = branch;
    branch.transition = undefined;
    const made = { move, key, before, transition, need };
    const { isPrivate, disabled, unpublished } = learned.judge(made, here.unpublished, relies);
    if (learned.isRefuted) return "refuted";
    if (relies && !isPrivate) return "again";

    // In the top of the tree every shard must do the same, whatever it has stored or learnt.
    const isFirst = simulation.path.length === top.saved.depth + 1;
    const inTop = shard.isShared(here.width) && typeof need !== "string";
    if (isFirst && !inTop && shard.isShared(top.position.width) && !this.ownsSubtree())
      return "branch is over";
    const choices = typeof need === "string" ? NONE : need;
    pruning.moved?.({ index, transition, isFirst, relies, disabled }, here, choices);
    if (typeof need === "string") return need === "check" ? "end" : "failure";
    here.unpublished = unpublished;
    if (move.preempts) here.budget--;
    here.choices = choices;

    branch.index = inTop ? -1 : this.privateMoveAmong(choices, move.task);
    branch.relies = branch.index >= 0;
    if (branch.relies) return "goes on";
    const allowed = inTop ? NONE : pruning.allowed(here);
    branch.index = allowed[0] as number;
    if (allowed.length === 1 && choices[branch.index]?.task === move.task) return "goes on";
    return this.enter(here);
  }

  /** By its path, so that shards agree whatever their bounds and the order of their passes. */
  private ownsSubtree(): boolean {
    const { simulation, shard } = this.options;
    return shard.owns(simulation.path.reduce((hash, index) => mix(hash, index + 1), 1) >>> 0);
  }

  /** -1 if there is none. */
  private privateMoveAmong(choices: readonly Move[], current: number): number {
    const { simulation, pruning, learned } = this.options;
    const hasVariants = !isUsual(choices[choices.length - 1] as Move);
    for (let index = 0; index < choices.length; index++) {
      const move = choices[index] as Move;
      if (!pruning.mayGoAtOnce(move, current)) continue;
      if (hasVariants && choices.some((other) => other.task === move.task && !isUsual(other)))
        continue;
      if (learned.privateMoves.seemsPrivate(simulation.keyOf(move))) return index;
    }
    return -1;
  }

  private enter(position: Position): "cycle" | "branch is over" {
    const { simulation, pruning, shard } = this.options;
    const isShared = shard.isShared(position.width);
    const untried = pruning.enter(position, isShared);
    const hash = isShared ? Number.NaN : simulation.lastHash;
    const isCycle = simulation.schedule.loops.hasAny && this.stack.some((it) => it.hash === hash);
    if (untried) this.stack.push({ position, untried, hash, saved: simulation.save() });
    return isCycle && !untried ? "cycle" : "branch is over";
  }
}
