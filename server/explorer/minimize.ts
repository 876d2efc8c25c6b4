import { FailureKind } from "../../gen/dma/v1/explorer_pb.js";
import { type Choice, type Chooser, chosen, countPreemptions } from "./choice.js";
import { isFatal } from "./failures.js";
import { FollowOrder } from "./known-schedules.js";
import type { Outcome } from "./runner.js";

const MAX_RUNS = 100_000;
const LONGEST_LIVELOCK = 500;
const MAX_MS = 20_000;
/** It may go on for this long, even if the search has left it no time. */
const LEAST_MS = 1000;

export interface Wanted {
  accepts(outcome: Outcome): boolean;
  /** Call this before each run. */
  isSpent(): boolean;
}

export interface BoundedSearch {
  /** No schedule with this many preemptions, or fewer, fails at all. */
  readonly provedBound: number;
  /** One schedule, with at least the switch points of an earlier one. */
  rerun(chooser: Chooser, earlier: Outcome): Promise<Outcome>;
  /** A wanted schedule with at most so many preemptions. */
  find(bound: number, wanted: Wanted): Promise<Outcome | "none" | "spent">;
}

/**
 * Looks for the same failure with fewer preemptions: first by merging turns, which is quick, then
 * by trying every schedule with 0, 1, 2... preemptions, which proves the result minimal.
 */
export async function minimize(
  found: Outcome,
  search: BoundedSearch,
  keepGoing: boolean,
  searchDeadline: number,
): Promise<{ outcome: Outcome; minimal: boolean }> {
  // A driver's loops that never sleep show as a livelock only after many turns, and each try costs as many.
  const isLivelock = found.failure?.kind === FailureKind.LIVELOCK;
  const isHosted = found.machine.state.memory.hosted.length > 0;
  if (isLivelock && isHosted && found.decisions.length > LONGEST_LIVELOCK)
    return { outcome: found, minimal: false };
  const now = performance.now();
  const deadline = Math.min(now + MAX_MS, Math.max(searchDeadline, now + LEAST_MS));
  const run = (order: readonly Choice[]): Promise<Outcome> =>
    search.rerun(new FollowOrder(order), found);
  // Where the other failures are listed, this one must not turn into one of them.
  const keyOf = ({ failure }: Outcome): string | undefined =>
    keepGoing ? failure?.identity : failure?.family;
  const wanted = keyOf(found);
  let runs = 0;
  const spent = (): boolean => ++runs > MAX_RUNS || performance.now() > deadline;
  let best = found;

  for (let attempt = 0; !spent(); attempt++) {
    const order = mergeTurn(best.decisions.map(chosen), attempt);
    if (!order) break;
    const outcome = await run(order);
    if (isFatal(outcome.failure)) return { outcome, minimal: false };
    if (keyOf(outcome) !== wanted) continue;
    if (countPreemptions(outcome.decisions) >= countPreemptions(best.decisions)) continue;
    best = outcome;
    attempt = -1;
  }

  const accepts = (outcome: Outcome): boolean =>
    isFatal(outcome.failure) || keyOf(outcome) === wanted;
  for (let bound = search.provedBound + 1; bound < countPreemptions(best.decisions); bound++) {
    const outcome = await search.find(bound, { accepts, isSpent: spent });
    if (outcome === "spent") return { outcome: best, minimal: false };
    if (outcome === "none") continue;
    // A livelock shows only after many more turns than the bound allows.
    const isWithin = countPreemptions(outcome.decisions) <= bound;
    return { outcome, minimal: isWithin && !isFatal(outcome.failure) };
  }
  return { outcome: best, minimal: true };
}

/** Undoes the nth preemption: whoever lost the turn there takes its next turn at once. */
function mergeTurn(moves: readonly Choice[], nth: number): Choice[] | undefined {
  const at = moves.flatMap(({ preempts }, index) => (preempts ? [index] : []))[nth];
  if (at === undefined) return undefined;
  const loser = moves[at - 1];
  const from = moves.findIndex(({ task }, index) => index > at && task === loser?.task);
  if (from < 0)
    return [
      ...moves.slice(0, at),
      ...(loser ? Array<Choice>(moves.length).fill(loser) : []),
      ...moves.slice(at),
    ];
  let to = from;
  while (moves[to]?.task === loser?.task) to++;
  return [
    ...moves.slice(0, at),
    ...moves.slice(from, to),
    ...moves.slice(at, from),
    ...moves.slice(to),
  ];
}
