import { FailureKind, Reduction, Verdict } from "../../gen/dma/v1/explorer_pb.js";
import type { Machine } from "../machine/machine.js";
import type { Assumptions } from "./assumptions.js";
import { failureOf, isFatal } from "./failures.js";
import { confirm } from "./known-schedules.js";
import { migrate } from "./migration/index.js";
import { type BoundedSearch, minimize } from "./minimize.js";
import type { Participant } from "./participants.js";
import type { Plan } from "./plan.js";
import type { Conclusion, Results } from "./results.js";
import type { Runner } from "./runner.js";
import { StatelessSearch } from "./stateless-search.js";
import { StateSearch } from "./states/state-search.js";
import type { Replay } from "./token.js";

/** What a search is given by its exploration. */
export interface SearchContext {
  readonly plan: Plan;
  readonly participants: readonly Participant[];
  readonly results: Results;
  readonly assumptions: Assumptions;
  readonly run: Runner;
  /** For a search that moves a machine by itself. It keeps no trace. */
  untracedMachine(): Machine;
  /** The daemon's memory is full, so a search must end as if its budget had run out. */
  isOutOfMemory(): boolean;
  /** Lets the daemon do other work. It never resolves if the exploration has ended meanwhile. */
  pause(): Promise<void>;
}

export interface Searcher extends BoundedSearch {
  /** Runs schedules until the strategy, the budget or a failure says to stop. */
  search(): Promise<Verdict>;
}

/** Replays, or searches and then reduces the first failure. */
export function conclude(context: SearchContext): Promise<Conclusion> {
  const token = context.plan.replay;
  if (!token) return search(context);
  return token.isOld ? migrate(context, token.schedule, search) : replay(context, token);
}

async function search(context: SearchContext): Promise<Conclusion> {
  const { plan, results, assumptions, run } = context;
  const searcher: Searcher =
    plan.reduction === Reduction.STATES ? new StateSearch(context) : new StatelessSearch(context);
  results.report.verdict = await searcher.search();
  const { first } = results;
  if (!first) return results.passed();
  if (isFatal(first.failure)) return results.failed(first, false);

  assumptions.switchSites = [...first.switchSites];
  const { outcome, minimal } = await minimize(first, run, plan, searcher);
  return results.failed(isFatal(outcome.failure) ? outcome : await confirm(run, outcome), minimal);
}

async function replay({ run, results }: SearchContext, { schedule }: Replay): Promise<Conclusion> {
  const outcome = await run(schedule.follow(), { wantSources: true });
  const { failure, decisions } = outcome;
  results.add({ ...outcome, failure: undefined });
  if (!isFatal(failure) && !schedule.matches(decisions)) {
    const lines = [
      "The scenario no longer does what it did when this token was made, so that schedule cannot " +
        `be replayed. The nearest one ${failure ? "fails as below" : "did not fail"}. To check a fix, explore again.`,
      ...(failure ? [failure.message] : []),
    ];
    return results.failed(
      { ...outcome, failure: failureOf(FailureKind.REPLAY_MISMATCH, lines) },
      false,
    );
  }
  if (failure) return results.failed(outcome, false);
  results.report.verdict = Verdict.REPLAYED;
  return results.passed();
}
