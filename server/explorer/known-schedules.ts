import { type Choice, type Chooser, type Decision, Divergence } from "./choice.js";
import { requireSameChoices } from "./determinism.js";

// Choosers for one schedule that is already known, more or less.

/** Runs an earlier schedule again, and insists that it goes the same way. */
export class Retrace implements Chooser {
  private depth = 0;

  constructor(private readonly decisions: readonly Decision[]) {}

  choose(choices: readonly Choice[]): number {
    const before = this.decisions[this.depth];
    if (!before) {
      throw new Divergence(
        `After choice ${this.depth} ${choices[0]?.who} went on. Before, the schedule ended there.`,
      );
    }
    requireSameChoices(before, choices, this.depth++);
    return before.index;
  }

  finish(): boolean {
    const before = this.decisions[this.depth];
    if (before) requireSameChoices(before, [], this.depth);
    return true;
  }
}

/** Makes the given moves in order, skips those that cannot be made, and then stops preempting. */
export class FollowOrder implements Chooser {
  private at = 0;

  constructor(private readonly order: readonly Choice[]) {}

  choose(choices: readonly Choice[]): number {
    while (this.at < this.order.length) {
      const wanted = this.order[this.at++] as Choice;
      const index = choices.findIndex(
        ({ id, fault, defers }) =>
          fault === wanted.fault && defers === wanted.defers && id.path === wanted.id.path,
      );
      if (index >= 0) return index;
    }
    return 0;
  }

  finish(): boolean {
    return true;
  }
}
