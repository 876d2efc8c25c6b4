import { type Choice, type Chooser, type Decision, Divergence } from "./choice.js";
import { requireSameChoices } from "./sameness.js";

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

/** Follows a replay token. Where that no longer fits it takes choice 0, and the fingerprint tells. */
export class FollowIndexes implements Chooser {
  private depth = 0;

  constructor(private readonly indexes: ReadonlyMap<number, number>) {}

  choose(choices: readonly Choice[]): number {
    const index = this.indexes.get(this.depth++) ?? 0;
    return index < choices.length ? index : 0;
  }

  finish(): boolean {
    return true;
  }
}

/** Lets strands move in a wished order, skips the wishes that cannot be met, then stops preempting. */
export class FollowOrder implements Chooser {
  private at = 0;

  constructor(private readonly wishes: readonly Choice[]) {}

  choose(choices: readonly Choice[]): number {
    while (this.at < this.wishes.length) {
      const wish = this.wishes[this.at++] as Choice;
      const index = choices.findIndex(({ who, fault }) => who === wish.who && fault === wish.fault);
      if (index >= 0) return index;
    }
    return 0;
  }

  finish(): boolean {
    return true;
  }
}
