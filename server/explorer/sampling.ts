import { mix, Random } from "../base/random.js";
import { type Choice, type Chooser, isUsual, type Search } from "./choice.js";
import type { Plan } from "./plan.js";

/** How often a task that could take a fault does. */
const FAULT_CHANCE = 0.2;
/** How often a routine that could run inline does not. */
const DEFERRAL_CHANCE = 0.5;
/** PCT takes its estimate of a schedule's length from this many, which every shard runs. */
const MEASURING_RUNS = 8;

/** Schedule n depends on the seed and n alone, so shards need only take turns. */
abstract class Sampling implements Search {
  readonly cut = true;
  protected random: Random;
  protected depth = 0;
  protected run = 0;

  constructor(
    protected readonly plan: Plan,
    private readonly commonRuns: number,
  ) {
    this.random = new Random(mix(plan.seed, 0));
  }

  protected abstract pick(plain: readonly Choice[]): Choice;

  choose(choices: readonly Choice[]): number {
    const picked = this.pick(choices.filter(isUsual));
    this.depth++;
    const variants = choices.filter((choice) => choice.task === picked.task && choice !== picked);
    const chance = variants[0]?.defers ? DEFERRAL_CHANCE : FAULT_CHANCE;
    const varies = variants.length > 0 && this.random.fraction() < chance;
    return choices.indexOf(
      varies ? (variants[this.random.below(variants.length)] as Choice) : picked,
    );
  }

  finish(): boolean {
    return this.plan.shard.owns(this.run);
  }

  next(): boolean {
    do this.run++;
    while (this.run >= this.commonRuns && !this.finish());
    this.random = new Random(mix(this.plan.seed, this.run));
    this.depth = 0;
    return true;
  }
}

export class RandomWalk extends Sampling {
  constructor(plan: Plan) {
    super(plan, 1);
  }

  protected pick(plain: readonly Choice[]): Choice {
    return plain[this.random.below(plain.length)] as Choice;
  }
}

/**
 * Probabilistic concurrency testing (Burckhardt, Kothari, Musuvathi and Nagarakatte, 2010): the
 * task of highest random priority runs, and drops to the bottom at depth - 1 random points.
 */
export class Pct extends Sampling {
  private readonly priorities = new Map<number, number>();
  private changePoints: number[] = [];
  private length = 1;

  constructor(plan: Plan) {
    super(plan, MEASURING_RUNS);
  }

  override next(): boolean {
    if (this.run < MEASURING_RUNS) this.length = Math.max(this.length, this.depth);
    super.next();
    this.priorities.clear();
    this.changePoints = Array.from({ length: this.plan.pctDepth - 1 }, () =>
      this.random.below(this.length),
    );
    return true;
  }

  protected pick(plain: readonly Choice[]): Choice {
    const best = plain.reduce((a, b) => (this.priorityOf(b) > this.priorityOf(a) ? b : a));
    const point = this.changePoints.indexOf(this.depth);
    if (point >= 0) this.priorities.set(best.task, -1 - point);
    // Otherwise a thread that polls with a timeout would never let the others run.
    if (best.timesOut) this.priorities.set(best.task, -this.plan.pctDepth - this.depth);
    return best;
  }

  private priorityOf({ task }: Choice): number {
    const priority = this.priorities.get(task) ?? this.random.fraction();
    this.priorities.set(task, priority);
    return priority;
  }
}

/** One random schedule with at most so many preemptions, which belongs to no search. */
export class WalkWithinBound implements Chooser {
  private readonly random: Random;

  constructor(
    seed: number,
    private budget: number,
    /** Otherwise it is abandoned before its check. */
    private readonly toEnd: boolean,
  ) {
    this.random = new Random(seed);
  }

  choose(choices: readonly Choice[]): number {
    const picked = choices[this.random.below(choices.length)] as Choice;
    const staysUsual = !isUsual(picked) && this.random.fraction() > FAULT_CHANCE;
    if (staysUsual || (picked.preempts && this.budget === 0)) return 0;
    if (picked.preempts) this.budget--;
    return choices.indexOf(picked);
  }

  finish(): boolean {
    return this.toEnd;
  }
}
