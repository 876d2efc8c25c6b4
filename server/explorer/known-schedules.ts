import { type Choice, type Chooser, type Decision, Divergence } from "./choice.js";
import { requireSameChoices } from "./determinism.js";
import { isFatal, nondeterminism } from "./failures.js";
import type { Outcome, Runner } from "./runner.js";

// Choosers for one schedule that is already known, more or less.

/** Runs an earlier schedule again, and insists that it goes the same way. */
class Retrace implements Chooser {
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

/** Runs a schedule once more, with source lines, and insists on the same end. */
export async function confirm(
  run: Runner,
  before: Outcome,
  failure = before.failure,
): Promise<Outcome> {
  const again = await run(new Retrace(before.decisions), { wantSources: true });
  if (again.failure?.family === failure?.family || isFatal(again.failure)) return again;
  const end = ({ failure }: Outcome): string =>
    failure ? `failed (${failure.message})` : "passed";
  const difference = `At its end a schedule ${end(before)}, and run again it ${end(again)}.`;
  return { ...again, failure: nondeterminism(difference) };
}

/** Makes the choices that a simulation made, and then stops preempting. */
export class FollowPath implements Chooser {
  private depth = 0;

  constructor(private readonly path: readonly number[]) {}

  choose(choices: readonly Choice[]): number {
    const index = this.path[this.depth++] ?? 0;
    if (index < choices.length) return index;
    throw new Divergence(
      `At choice ${this.depth}, a thread that went on before had ended or was blocked.`,
    );
  }

  finish(): boolean {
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
