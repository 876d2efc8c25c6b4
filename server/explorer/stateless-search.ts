import { Reduction, Strategy, Verdict } from "../../gen/dma/v1/explorer_pb.js";
import type { Chooser, Search } from "./choice.js";
import { Exhaustive } from "./depth-first.js";
import { Dpor } from "./dpor.js";
import { isFatal } from "./failures.js";
import { confirm } from "./known-schedules.js";
import { LookAhead } from "./look-ahead.js";
import type { Wanted } from "./minimize.js";
import type { Plan } from "./plan.js";
import type { Outcome } from "./runner.js";
import { Pct, RandomWalk, WalkWithinBound } from "./sampling.js";
import type { SearchContext, Searcher } from "./search.js";
import { WHOLE_SEARCH } from "./shard.js";

/** Every shard runs this many schedules of a hosted driver first, to find the same data races. */
const COMMON_SCHEDULES = 200;

/** A search that runs every schedule from the start with the real agents, and remembers only its path. */
export class StatelessSearch implements Searcher {
  readonly provedBound = -1;
  private readonly deadline: number;

  constructor(private readonly context: SearchContext) {
    this.deadline = performance.now() + context.plan.timeBudgetMs;
  }

  async search(): Promise<Verdict> {
    const { plan, results } = this.context;
    if (plan.strategy === Strategy.EXHAUSTIVE && plan.shard.parts > 1) await this.testAssumptions();
    if (results.first) return Verdict.FAILED;
    let verdict = await this.searchWith(plan);
    // Other shards may not have learnt the same, and then their parts and this one do not add up.
    while (verdict === undefined) {
      results.discardCounts();
      verdict = await this.searchWith({ ...plan, shard: WHOLE_SEARCH });
    }
    return verdict;
  }

  rerun(chooser: Chooser, { switchSites }: Outcome): Promise<Outcome> {
    this.context.assumptions.switchSites = [...switchSites];
    return this.context.run(chooser);
  }

  async find(bound: number, { accepts, isSpent }: Wanted): Promise<Outcome | "none" | "spent"> {
    const search = new Exhaustive(bound);
    do {
      if (isSpent()) return "spent";
      const outcome = await this.context.run(search);
      if (accepts(outcome)) return outcome;
    } while (search.next());
    return "none";
  }

  /** Undefined if an assumption turned out to be false. */
  private async searchWith(plan: Plan): Promise<Verdict | undefined> {
    const { results, assumptions, run } = this.context;
    const { report } = results;
    const exhaustive = plan.strategy === Strategy.EXHAUSTIVE;
    const search = searchFor(plan);
    const lookAhead = exhaustive && !plan.keepGoing ? new LookAhead(plan) : undefined;
    for (;;) {
      if (lookAhead?.isDue(report.schedules)) {
        const ahead = await lookAhead.look(run);
        if (results.add(ahead.failure ? ahead : { ...ahead, pruned: true })) return Verdict.FAILED;
        if (assumptions.revise(ahead)) return undefined;
      }
      let outcome = await run(search);
      // A depth-first search checks every prefix as it goes. Samples share none, so one runs twice.
      if (!exhaustive && !results.last && !outcome.pruned && !outcome.failure) {
        outcome = await confirm(run, outcome);
      }
      if (results.add(outcome)) return Verdict.FAILED;
      if (assumptions.revise(outcome) && exhaustive) return undefined;
      if (!search.next()) return search.cut ? Verdict.BOUNDED : Verdict.EXHAUSTED;
      const isSpent = report.schedules >= plan.maxSchedules || performance.now() > this.deadline;
      if (isSpent || this.context.isOutOfMemory()) {
        report.completedBound = lookAhead?.completedBound;
        return Verdict.BUDGET;
      }
    }
  }

  /** All shards run the same few schedules first, so that most false assumptions are dropped by all. */
  private async testAssumptions(): Promise<void> {
    const { plan, results, assumptions, run } = this.context;
    for (let seed = 0, count = 1; seed < count; seed++) {
      const outcome = await run(new WalkWithinBound(seed, plan.preemptionBound, false));
      if (isFatal(outcome.failure)) results.addFailure(outcome);
      if (results.first) return;
      results.report.pruned++;
      assumptions.revise(outcome);
      if (outcome.machine.state.memory.hosted.length > 0) count = COMMON_SCHEDULES;
    }
  }
}

function searchFor(plan: Plan): Search {
  if (plan.strategy === Strategy.RANDOM) return new RandomWalk(plan);
  if (plan.strategy === Strategy.PCT) return new Pct(plan);
  return plan.reduction === Reduction.DPOR
    ? new Dpor(plan.shard)
    : new Exhaustive(plan.preemptionBound, plan.shard);
}
