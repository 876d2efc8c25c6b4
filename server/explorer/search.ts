import { FailureKind, Reduction, Verdict } from "../../gen/dma/v1/explorer_pb.js";
import type { Machine } from "../machine/machine.js";
import type { Assumptions } from "./assumptions.js";
import type { Conversation, Listener } from "./conversation.js";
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
  conversation(): Conversation;
  /** For a search that talks to the agents by itself. It must stop listening before it calls `run`. */
  listen(listener: Listener | undefined): void;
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
  /** Leaves the agents free. */
  close?(): Promise<void>;
}

/** Replays, or searches and then reduces the first failure. */
export function conclude(context: SearchContext): Promise<Conclusion> {
  const token = context.plan.replay;
  if (!token) return search(context);
  return token.isOld ? migrate(context, token.schedule, search) : replay(context, token);
}

async function search(context: SearchContext): Promise<Conclusion> {
  const { plan, results, run } = context;
  const deadline = performance.now() + plan.timeBudgetMs;
  const searcher: Searcher =
    plan.reduction === Reduction.STATES ? new StateSearch(context) : new StatelessSearch(context);
  let reduced: Awaited<ReturnType<typeof minimize>>;
  try {
    results.report.verdict = await searcher.search();
    const { first } = results;
    if (!first) return results.passed();
    if (isFatal(first.failure)) return results.failed(first, false);
    reduced = await minimize(first, searcher, plan.keepGoing, deadline);
  } finally {
    await searcher.close?.();
  }
  const { outcome, minimal } = reduced;
  if (isFatal(outcome.failure)) return results.failed(outcome, false);
  context.assumptions.switchSites = [...outcome.switchSites];
  return results.failed(await confirm(run, outcome, results.first?.failure), minimal);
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
