import { Footprint, type Key } from "../base/footprint.js";
import { type Blocked, type Choice, chosen } from "./choice.js";
import { DepthFirst, type Node } from "./depth-first.js";

/** For each strand, one more than the index of its latest transition that happens before. */
type Clock = number[];
/** For each strand, what its next transition touches: more than one if it can take a fault. */
type SleepSet = Map<number, Footprint[]>;

interface ReducedNode extends Node {
  /** Strands to try from here. */
  readonly backtrack: Set<number>;
  /** Strands whose schedules from here are covered elsewhere. */
  readonly asleep: SleepSet;
  readonly explored: SleepSet;
  readonly tried: Set<number>;
  /** Of the chosen transition. Undefined until it has run. */
  footprint: Footprint | undefined;
  clock: Clock;
}

interface Transition {
  readonly strand: number;
  readonly footprint: Footprint;
  readonly guard: Key | undefined;
  readonly isStep: boolean;
}

/**
 * Dynamic partial-order reduction, with source sets and sleep sets (Abdulla, Aronis, Jonsson and
 * Sagonas, 2014). It runs one schedule of each class that differs only in the order of independent
 * transitions. Two additions deal with blocking: a transition that is disabled by another is tried
 * before it, and a call that waits at a gate races with the last transition that found it open.
 */
export class Dpor extends DepthFirst<ReducedNode> {
  took(footprint: Footprint): void {
    const at = this.depth - 1;
    const node = this.path[at] as ReducedNode;
    if (node.footprint) return;
    const { strand, guard, isStep } = chosen(node);
    node.footprint = footprint;
    node.clock = this.findRaces({ strand, footprint, guard, isStep }, at);
    node.clock[strand] = at + 1;
    node.explored.set(strand, [...(node.explored.get(strand) ?? []), footprint]);
  }

  override finish(blocked: readonly Blocked[]): boolean {
    const owned = super.finish(blocked);
    this.retryDisabled([]);
    this.abandoned(blocked);
    return owned;
  }

  abandoned(blocked: readonly Blocked[]): void {
    for (const { strand, guard } of blocked) {
      const footprint = new Footprint();
      footprint.write(guard);
      this.findRaces({ strand, footprint, guard, isStep: false }, this.path.length);
    }
  }

  protected open(choices: readonly Choice[], width: number): ReducedNode | undefined {
    this.retryDisabled(choices);
    const asleep = this.sleepersAfter(this.path.at(-1), choices);
    const index = choices.findIndex(({ strand }) => !asleep.has(strand));
    const first = choices[index];
    if (!first) return undefined;
    // Races found in one shard's subtree are unknown to the others, so the top tries everything.
    const backtrack = new Set(
      (this.isShared(width) ? choices : [first]).map(({ strand }) => strand),
    );
    const tried = new Set([index]);
    return {
      choices,
      index,
      width,
      backtrack,
      asleep,
      explored: new Map(),
      tried,
      footprint: undefined,
      clock: [],
    };
  }

  protected advance(node: ReducedNode): boolean {
    const { choices, tried, backtrack, asleep } = node;
    const current = chosen(node).strand;
    const untried = (accepts: (strand: number) => boolean): number =>
      choices.findIndex(({ strand }, index) => !tried.has(index) && accepts(strand));
    // A strand may fall asleep only when all its variants have run.
    node.index = untried((strand) => strand === current);
    if (node.index < 0)
      node.index = untried((strand) => backtrack.has(strand) && !asleep.has(strand));
    tried.add(node.index);
    node.footprint = undefined;
    return node.index >= 0;
  }

  private sleepersAfter(parent: ReducedNode | undefined, choices: readonly Choice[]): SleepSet {
    const asleep: SleepSet = new Map();
    if (!parent?.footprint) return asleep;
    const { footprint } = parent;
    const mover = chosen(parent).strand;
    for (const { strand } of choices) {
      const own =
        strand === mover ? undefined : (parent.asleep.get(strand) ?? parent.explored.get(strand));
      if (own?.every((other) => !other.conflictsWith(footprint))) asleep.set(strand, own);
    }
    return asleep;
  }

  private retryDisabled(stillEnabled: readonly Choice[]): void {
    const parent = this.path.at(-1);
    for (const { strand } of parent?.choices ?? []) {
      if (!stillEnabled.some((choice) => choice.strand === strand)) parent?.backtrack.add(strand);
    }
  }

  /** Plans the reversal of each race between this transition and an earlier one. Gives its clock. */
  private findRaces(transition: Transition, at: number): Clock {
    const ordered = this.clockBefore(transition, at);
    const clock = [...ordered];
    const races: number[] = [];
    for (let index = at - 1; index >= 0; index--) {
      const node = this.path[index] as ReducedNode;
      const { footprint } = node;
      if (
        (ordered[chosen(node).strand] ?? 0) > index ||
        !footprint?.conflictsWith(transition.footprint)
      )
        continue;
      join(clock, node.clock);
      // It could not have gone before this one: the gate was closed. Look further back.
      if (transition.guard !== undefined && footprint.closed === transition.guard) continue;
      join(ordered, node.clock);
      races.push(index);
    }
    for (const index of races) this.reverse(index, at, transition.strand, clock);
    return clock;
  }

  /** After the strand's own latest transition and, for a step, after the one that enabled it. */
  private clockBefore({ strand, isStep }: Transition, at: number): Clock {
    const clock: Clock = [];
    let seeksEnabler = isStep;
    for (let index = at - 1; index >= 0; index--) {
      const node = this.path[index] as ReducedNode;
      if (chosen(node).strand === strand) return join(clock, node.clock);
      if (seeksEnabler && !node.choices.some((choice) => choice.strand === strand)) {
        join(clock, node.clock);
        seeksEnabler = false;
      }
    }
    return clock;
  }

  /** Makes sure that some strand that can start the reversed order is tried at node `first`. */
  private reverse(first: number, second: number, strand: number, clock: Clock): void {
    const node = this.path[first] as ReducedNode;
    const racer = chosen(node).strand;
    const seen = new Map<number, number>();
    const initials: number[] = [];
    const visit = (mover: number, moverClock: Clock, index: number): void => {
      if (seen.has(mover)) return;
      if (![...seen].some(([other, from]) => (moverClock[other] ?? 0) > from)) initials.push(mover);
      seen.set(mover, index);
    };
    for (let index = first + 1; index < second; index++) {
      const between = this.path[index] as ReducedNode;
      if ((between.clock[racer] ?? 0) <= first) visit(chosen(between).strand, between.clock, index);
    }
    visit(strand, clock, second);

    const enabled = node.choices.map((choice) => choice.strand);
    const candidates = initials.filter((initial) => enabled.includes(initial));
    if (candidates.some((initial) => node.backtrack.has(initial) || node.asleep.has(initial)))
      return;
    for (const other of candidates.length > 0 ? candidates.slice(-1) : enabled)
      node.backtrack.add(other);
  }
}

function join(into: Clock, other: Clock): Clock {
  other.forEach((time, strand) => {
    if (time > (into[strand] ?? 0)) into[strand] = time;
  });
  return into;
}
