import { Footprint } from "../base/footprint.js";
import { AccessIndex, nextConflict, passConflict } from "./access-index.js";
import { type Blocked, type Choice, chosen, type Guard } from "./choice.js";
import { DepthFirst, type Node } from "./depth-first.js";

/** For each task, one more than the index of its latest transition that happens before. */
type Clock = number[];
/** For each task, what its next transition touches: more than one if its move has variants. */
type SleepSet = Map<number, Footprint[]>;

interface ReducedNode extends Node {
  /** Tasks to try from here. */
  readonly backtrack: Set<number>;
  /** Tasks whose schedules from here are covered elsewhere. */
  readonly asleep: SleepSet;
  readonly explored: SleepSet;
  readonly tried: Set<number>;
  /** For tasks that have yet to run here: what each touched when it raced with a transition from here. */
  racers: Map<number, Footprint[]> | undefined;
  /** Of the chosen transition. Undefined until it has run. */
  footprint: Footprint | undefined;
  clock: Clock;
  /** For each choice, the position of the transition since which its task has been among the choices. */
  readonly offeredSince: readonly number[];
  /** The position of the mover's transition before this one, or -1. */
  previous: number;
}

interface Transition {
  readonly task: number;
  readonly footprint: Footprint;
  readonly guard: Guard | undefined;
  /** For a step, the position of the transition that enabled it. Otherwise -1. */
  readonly enabler: number;
}

/**
 * Dynamic partial-order reduction, with source sets and sleep sets (Abdulla, Aronis, Jonsson and
 * Sagonas, 2014). It runs one schedule of each class that differs only in the order of independent
 * transitions. Two additions deal with blocking: a transition that is disabled by another is tried
 * before it, and a call that waits at a gate races with the last transition that found it open.
 * A third, `noteRacer`, deals with a transition whose footprint depends on the order.
 */
export class Dpor extends DepthFirst<ReducedNode> {
  private readonly accesses = new AccessIndex();
  /** For each task, the position of its latest transition. */
  private readonly latest: number[] = [];

  took(footprint: Footprint): void {
    const at = this.depth - 1;
    const node = this.path[at] as ReducedNode;
    if (node.footprint) return;
    const { task, guard, isStep, idle } = chosen(node);
    const enabler = isStep ? (node.offeredSince[node.index] as number) : -1;
    node.footprint = footprint;
    node.clock = idle
      ? this.clockOfAll(at)
      : this.findRaces({ task, footprint, guard, enabler }, at);
    node.clock[task] = at + 1;
    node.previous = this.latest[task] ?? -1;
    this.latest[task] = at;
    this.accesses.add(at, footprint);
    node.explored.set(task, [...(node.explored.get(task) ?? []), footprint]);
    for (const second of node.racers?.get(task) ?? [])
      if (!second.includes(footprint)) tryAll(node);
  }

  override finish(blocked: readonly Blocked[]): boolean {
    const owned = super.finish(blocked);
    this.retryDisabled([]);
    this.abandoned(blocked);
    return owned;
  }

  abandoned(blocked: readonly Blocked[]): void {
    for (const { task, guard } of blocked) {
      const footprint = new Footprint();
      for (const key of guard.keys) footprint.write(key);
      this.findRaces({ task, footprint, guard, enabler: -1 }, this.path.length);
    }
  }

  protected open(choices: readonly Choice[], width: number): ReducedNode | undefined {
    this.retryDisabled(choices);
    const asleep = this.sleepersAfter(this.path.at(-1), choices);
    const index = choices.findIndex(({ task }) => !asleep.has(task));
    const first = choices[index];
    if (!first) return undefined;
    // Races found in one shard's subtree are unknown to the others, so the top tries everything.
    const backtrack = new Set((this.isShared(width) ? choices : [first]).map(({ task }) => task));
    const tried = new Set([index]);
    const parent = this.path.at(-1);
    const offeredSince = choices.map(({ task }) => {
      const before = parent?.choices.findIndex((choice) => choice.task === task) ?? -1;
      return parent?.offeredSince[before] ?? this.path.length - 1;
    });
    return {
      choices,
      index,
      width,
      backtrack,
      asleep,
      explored: new Map(),
      tried,
      racers: undefined,
      footprint: undefined,
      clock: [],
      offeredSince,
      previous: -1,
    };
  }

  protected advance(node: ReducedNode): boolean {
    const { choices, tried, backtrack, asleep } = node;
    const current = chosen(node).task;
    if (node.footprint) {
      this.accesses.remove(node.footprint);
      this.latest[current] = node.previous;
    }
    const untried = (accepts: (task: number) => boolean): number =>
      choices.findIndex(({ task }, index) => !tried.has(index) && accepts(task));
    // A task may fall asleep only when all its variants have run.
    node.index = untried((task) => task === current);
    if (node.index < 0) node.index = untried((task) => backtrack.has(task) && !asleep.has(task));
    tried.add(node.index);
    node.footprint = undefined;
    return node.index >= 0;
  }

  private sleepersAfter(parent: ReducedNode | undefined, choices: readonly Choice[]): SleepSet {
    const asleep: SleepSet = new Map();
    if (!parent?.footprint) return asleep;
    const { footprint } = parent;
    const mover = chosen(parent).task;
    for (const { task } of choices) {
      const own =
        task === mover ? undefined : (parent.asleep.get(task) ?? parent.explored.get(task));
      if (own?.every((other) => !other.conflictsWith(footprint))) asleep.set(task, own);
    }
    return asleep;
  }

  private retryDisabled(stillEnabled: readonly Choice[]): void {
    const parent = this.path.at(-1);
    for (const { task } of parent?.choices ?? []) {
      if (!stillEnabled.some((choice) => choice.task === task)) parent?.backtrack.add(task);
    }
  }

  /** Plans the reversal of each race between this transition and an earlier one. Gives its clock. */
  private findRaces(transition: Transition, at: number): Clock {
    const { task, footprint, guard, enabler } = transition;
    // It comes after its task's own latest transition and, for a step, after the one that enabled it.
    const ordered: Clock = [];
    for (const before of [this.latest[task] ?? -1, enabler])
      join(ordered, this.path[before]?.clock ?? []);
    const clock = [...ordered];
    const races: number[] = [];
    const cursors = this.accesses.conflictsOf(footprint);
    for (let index = nextConflict(cursors); index >= 0; index = nextConflict(cursors)) {
      const node = this.path[index] as ReducedNode;
      let isOrdered = (ordered[chosen(node).task] ?? 0) > index;
      if (!isOrdered) {
        join(clock, node.clock);
        const open = guard ? wasOpen(guard, node.footprint as Footprint) : true;
        // Unless it could certainly have gone before this one, the race to reverse may lie further back.
        if (open) join(ordered, node.clock);
        if (open !== false) races.push(index);
        isOrdered = open === true;
      }
      passConflict(cursors, index, isOrdered);
    }
    for (const index of races) this.reverse(index, at, transition, clock);
    return clock;
  }

  /** An idle move comes after everything before it, in any equivalent schedule, so it races with nothing. */
  private clockOfAll(at: number): Clock {
    const clock: Clock = [];
    for (let index = at - 1; index >= 0; index--) {
      const node = this.path[index] as ReducedNode;
      join(clock, node.clock);
      if (chosen(node).idle) break;
    }
    return clock;
  }

  /** Makes sure that some task that can start the reversed order is tried at node `first`. */
  private reverse(
    first: number,
    second: number,
    { task, footprint }: Transition,
    clock: Clock,
  ): void {
    const node = this.path[first] as ReducedNode;
    const racer = chosen(node).task;
    const seen = new Map<number, number>();
    const initials: number[] = [];
    const visit = (mover: number, moverClock: Clock, index: number): void => {
      if (seen.has(mover)) return;
      if (![...seen].some(([other, from]) => (moverClock[other] ?? 0) > from)) initials.push(mover);
      seen.set(mover, index);
    };
    for (let index = first + 1; index < second; index++) {
      const between = this.path[index] as ReducedNode;
      if ((between.clock[racer] ?? 0) <= first) visit(chosen(between).task, between.clock, index);
    }
    const hasMoved = seen.has(task);
    visit(task, clock, second);

    const enabled = node.choices.map((choice) => choice.task);
    const candidates = initials.filter((initial) => enabled.includes(initial));
    const planned = candidates.filter((it) => node.backtrack.has(it) || node.asleep.has(it));
    const starter = planned[0] ?? candidates.at(-1);
    if (starter === undefined) tryAll(node);
    else if (planned.length === 0) node.backtrack.add(starter);
    if (starter === task && !hasMoved) noteRacer(node, task, footprint);
  }
}

/**
 * Source sets assume that a transition touches the same in either order. But a call that is refused,
 * say, touches less than when it goes first. It may then depend on transitions that it seemed not to,
 * and nothing says which of them should go before it. So every task is tried.
 */
function noteRacer(node: ReducedNode, task: number, asSecond: Footprint): void {
  const asFirst = node.asleep.get(task) ?? node.explored.get(task);
  if (asFirst) {
    if (!asFirst.every((footprint) => asSecond.includes(footprint))) tryAll(node);
    return;
  }
  node.racers ??= new Map();
  const known = node.racers.get(task) ?? [];
  if (!known.some((other) => asSecond.includes(other))) node.racers.set(task, [...known, asSecond]);
}

function tryAll({ choices, backtrack }: ReducedNode): void {
  for (const { task } of choices) backtrack.add(task);
}

/** Whether a guard was satisfied just before a transition. Undefined if its footprint does not say. */
function wasOpen({ keys, all }: Guard, { gates }: Footprint): boolean | undefined {
  const seen = keys.map((key) => gates?.get(key));
  // One closed gate decides a wait for all, and one open gate a wait for any.
  if (seen.includes(!all)) return !all;
  return seen.includes(undefined) ? undefined : all;
}

function join(into: Clock, other: Clock): Clock {
  other.forEach((time, task) => {
    if (time > (into[task] ?? 0)) into[task] = time;
  });
  return into;
}
