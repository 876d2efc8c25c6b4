import { Exhaustive } from "./depth-first.js";
import type { Plan } from "./plan.js";
import type { Outcome, Runner } from "./runner.js";

/** A search that ends sooner than this needs no help. */
const AFTER_SCHEDULES = 5000;
const HIGHEST_BOUND = 2;

/**
 * A depth-first search reorders the end of a schedule for a long time before it touches the start,
 * and most bugs need two preemptions at most. So beside a long search, this tries those first.
 */
export class LookAhead {
  private bound = 0;
  private search: Exhaustive | undefined;

  constructor(private readonly plan: Plan) {
    this.search = this.searchWithin();
  }

  /** The highest preemption bound within which it has run every schedule. */
  get completedBound(): number | undefined {
    return this.bound > 0 ? this.bound - 1 : undefined;
  }

  isDue(schedules: bigint): boolean {
    return this.search !== undefined && schedules >= AFTER_SCHEDULES;
  }

  async look(run: Runner): Promise<Outcome> {
    const search = this.search as Exhaustive;
    const outcome = await run(search);
    if (!search.next()) {
      this.bound++;
      this.search = search.cut ? this.searchWithin() : undefined;
    }
    return outcome;
  }

  private searchWithin(): Exhaustive | undefined {
    const { bound, plan } = this;
    return bound <= HIGHEST_BOUND && bound < plan.preemptionBound
      ? new Exhaustive(bound, plan.shard)
      : undefined;
  }
}
