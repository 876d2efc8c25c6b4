// Opens a replay token of an earlier format. Nothing else in dmad behaves differently for one.
//
// Such a token was made under other rules for what a move is, so its choices may no longer lead where
// they did. Its profile, faults and limits still mean the same. The choices are followed as far as
// they fit, and if that finds nothing, a search under those settings looks for the failure.

import {
  FailureKind,
  Reduction,
  type ReplayToken,
  Verdict,
} from "../../../gen/dma/v1/explorer_pb.js";
import type { StoredSchedule } from "../choice.js";
import { failureOf } from "../failures.js";
import type { Conclusion } from "../results.js";
import type { SearchContext } from "../search.js";
import { readTurns } from "../turns.js";
import { readVersion1 } from "./version-1.js";

/** A replay is expected to end, so a search with no limit of its own gets this one. */
const DEFAULT_BUDGET_MS = 60_000;

/** Undefined if the token is damaged. Version 2 has today's layout. */
export function readOldSchedule(version: number, token: ReplayToken): StoredSchedule | undefined {
  return version === 1 ? readVersion1(token) : readTurns(token);
}

/** A failure that it reports has a token of today's format. */
export async function migrate(
  context: SearchContext,
  schedule: StoredSchedule,
  search: (context: SearchContext) => Promise<Conclusion>,
): Promise<Conclusion> {
  const { plan, results, run } = context;
  const nearest = await run(schedule.follow(), { wantSources: true });
  if (nearest.failure || schedule.matches(nearest.decisions)) {
    results.add({ ...nearest, failure: undefined });
    if (nearest.failure) return results.failed(nearest, false);
    results.report.verdict = Verdict.REPLAYED;
    return results.passed();
  }

  results.add({ ...nearest, pruned: true });
  const isLimited = Number.isFinite(Math.min(plan.timeBudgetMs, plan.maxSchedules));
  const timeBudgetMs = isLimited ? plan.timeBudgetMs : DEFAULT_BUDGET_MS;
  // A C driver has too many orderings for any other search.
  const reduction =
    nearest.machine.state.memory.hosted.length > 0 ? Reduction.STATES : plan.reduction;
  const conclusion = await search({ ...context, plan: { ...plan, timeBudgetMs, reduction } });
  if (conclusion.report.failure || conclusion.report.verdict === Verdict.EXHAUSTED)
    return conclusion;
  const failure = failureOf(
    FailureKind.REPLAY_MISMATCH,
    "This token is from an earlier dmad, and its schedule no longer fits. A search under its " +
      "settings ended before it had found a failure or covered every ordering. Give it a larger time budget.",
  );
  return results.failed({ ...nearest, failure }, false);
}
