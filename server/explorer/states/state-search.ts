// A search that never explores a state twice.
//
// Orderings multiply far faster than states do, so this search remembers the states that it has seen
// and turns back at each. It runs almost without the agents:
// - `ThreadMemo` has what each thread does next, given what it has heard. Real runs fill it in.
// - A `Simulation` plays threads from that memo on a real machine, which it can save, restore and hash.
// - A `Pass` walks the simulation's states depth first. Whenever it meets something that the memo
//   lacks, a failure, or a new final state, this file runs that one schedule with the real agents.
// - Its `Pruning` stores the states, and decides which choices of each need to be tried.
//
// So whatever is reported comes from a real run, and has a token like any other failure.

import { Verdict } from "../../../gen/dma/v1/explorer_pb.js";
import type { Chooser } from "../choice.js";
import { isFatal, nondeterminism } from "../failures.js";
import { FollowPath } from "../known-schedules.js";
import type { Wanted } from "../minimize.js";
import type { Outcome } from "../runner.js";
import { WalkWithinBound } from "../sampling.js";
import type { SearchContext, Searcher } from "../search.js";
import { type Shard, WHOLE_SEARCH } from "../shard.js";
import { BoundedPruning } from "./bounded-pruning.js";
import { Pass, type Pruning, type Stop, type Walker } from "./pass.js";
import { PersistentPruning } from "./persistent-pruning.js";
import { PossibleRaces } from "./possible-races.js";
import { PrivateMoves } from "./private-moves.js";
import { Scout } from "./scout.js";
import { Simulation } from "./simulation.js";
import { StateStore } from "./store.js";
import { ThreadMemo } from "./thread-memo.js";
import { ThreadTracker } from "./thread-tracker.js";

/** Random schedules come first. They expose shared variables, and most data races of a hosted driver. */
const SAMPLES = 24;
const HOSTED_SAMPLES = 100;
/** They may use this much of a time budget. */
const SAMPLING_SHARE = 0.2;
/** A search whose threads need more than this to be remembered ends as `budget`. */
const MAX_MEMO_BYTES = 256 * 2 ** 20;
/** The daemon does other work this often. */
const SLICE_MS = 15;

/** What a walk does with the real runs that it makes. */
interface Visitor {
  /** Says whether the walk must stop. A run that only taught the memo something is `pruned`. */
  visit(outcome: Outcome): boolean;
  isSpent(): boolean;
  /** What has been run for real already. */
  readonly finalStates: StateStore;
  readonly failures: Set<string>;
}

export class StateSearch implements Searcher {
  provedBound = -1;
  private memo = new ThreadMemo();
  /** The switch sites that the memo was made under. */
  private memoSites = "";
  private privateMoves = new PrivateMoves();
  private races = new PossibleRaces();
  /** As in `Assumptions`, but a simulation checks it, and needs no real run to do so. */
  private poolIsAmple = true;
  private readonly deadline: number;
  /** A data race has given the threads new switch points, so all that is known of them is void. */
  private mustRestart = false;

  constructor(private readonly context: SearchContext) {
    this.deadline = performance.now() + context.plan.timeBudgetMs;
  }

  async search(): Promise<Verdict> {
    const { plan, results } = this.context;
    if (await this.sample()) return Verdict.FAILED;
    let verdict = await this.searchBounds(plan.shard);
    while (this.mustRestart) {
      this.forgetThreads();
      results.discardCounts();
      // Other shards may not have found that race, and then their parts and this one do not add up.
      verdict = await this.searchBounds(WHOLE_SEARCH);
    }
    if (verdict !== Verdict.BUDGET) results.report.completedBound = undefined;
    return verdict;
  }

  async find(bound: number, { accepts, isSpent }: Wanted): Promise<Outcome | "none" | "spent"> {
    const { results, assumptions } = this.context;
    if (String(assumptions.switchSites) !== this.memoSites) this.forgetThreads();
    let found: Outcome | undefined;
    const visit = (outcome: Outcome): boolean => {
      if (accepts(outcome)) found = outcome;
      return found !== undefined;
    };
    const { states } = results.report;
    const pass = await this.walk(bound, WHOLE_SEARCH, { ...this.newRecords(), visit, isSpent });
    results.report.states = states;
    return found ?? (pass ? "none" : "spent");
  }

  private forgetThreads(): void {
    this.memo = new ThreadMemo();
    this.privateMoves = new PrivateMoves();
    this.races = new PossibleRaces();
    this.memoSites = String(this.context.assumptions.switchSites);
    this.mustRestart = false;
    if (!this.context.results.first) this.provedBound = -1;
  }

  private newRecords(): Pick<Visitor, "finalStates" | "failures"> {
    return { finalStates: new StateStore(this.context.plan.limits.states), failures: new Set() };
  }

  /** Says whether the search must stop. */
  private async sample(): Promise<boolean> {
    const { plan, results, assumptions } = this.context;
    const deadline = performance.now() + SAMPLING_SHARE * plan.timeBudgetMs;
    for (let seed = 0, count = SAMPLES; seed < count; seed++) {
      const outcome = await this.runForReal(new WalkWithinBound(seed, plan.preemptionBound, true));
      if (results.add(outcome.failure ? outcome : { ...outcome, pruned: true })) return true;
      if (assumptions.revise(outcome)) this.forgetThreads();
      if (outcome.observations.hosted) count = HOSTED_SAMPLES;
      // Shards must all see the same samples, whatever their budgets.
      if (plan.shard.parts === 1 && performance.now() > deadline) break;
    }
    return false;
  }

  /** With a budget, the fewest preemptions come first, so that the report can say how far it got. */
  private async searchBounds(shard: Shard): Promise<Verdict> {
    const { plan, results, assumptions } = this.context;
    const { report } = results;
    let failed = false;
    const visit = (outcome: Outcome): boolean => {
      failed = results.add(outcome);
      this.mustRestart = !failed && assumptions.revise(outcome);
      return failed || this.mustRestart;
    };
    const isSpent = (): boolean =>
      report.schedules >= plan.maxSchedules || performance.now() > this.deadline;
    const visitor = { ...this.newRecords(), visit, isSpent };

    const target = plan.preemptionBound;
    let bound = Number.isFinite(Math.min(plan.timeBudgetMs, plan.maxSchedules)) ? 0 : target;
    for (let statesBefore = 0; ; ) {
      const pass = await this.walk(bound, shard, visitor);
      if (!pass) return failed ? Verdict.FAILED : Verdict.BUDGET;
      if (!pass.cut) return Verdict.EXHAUSTED;
      if (bound >= target) return Verdict.BOUNDED;
      report.completedBound = bound;
      if (!results.first && shard.parts === 1) this.provedBound = bound;
      // Once another preemption adds little, the whole costs little more than the next bound would.
      bound = bound >= 2 && pass.states < 2 * statesBefore ? target : bound + 1;
      statesBefore = pass.states;
    }
  }

  /** One complete pass, or undefined if the visitor stopped it. */
  private async walk(
    bound: number,
    shard: Shard,
    visitor: Visitor,
  ): Promise<Pick<Pruning, "cut" | "states"> | undefined> {
    const { plan, results } = this.context;
    for (let wastedMoves = 0; ; ) {
      using simulation = new Simulation(this.context, this.memo, this.poolIsAmple);
      const need = simulation.next();
      if (typeof need === "string") {
        // The race has no choices, or is not reached. Or the memo lacks the set-up.
        const outcome = await this.runForReal(new FollowPath([], need !== "frame"));
        if (visitor.visit(outcome)) return undefined;
        if (need !== "frame" || outcome.failure) return { cut: false, states: 0 };
        continue;
      }
      const { privateMoves, races } = this;
      privateMoves.forgetReliance();
      // As much is spent on avoiding another false start as the last ones have cost.
      const scout = new Scout({ simulation, privateMoves, bound }, need, wastedMoves);
      if ((await this.drive(scout, simulation, visitor)) !== "done") return undefined;
      const store = new StateStore(plan.limits.states);
      const pruning = new (bound < Infinity ? BoundedPruning : PersistentPruning)(
        simulation,
        store,
      );
      const pass = new Pass({ simulation, pruning, privateMoves, races, bound, shard }, need);
      const stop = await this.drive(pass, simulation, visitor);
      results.observeOnce(simulation.seen());
      if (stop !== "unsound") return stop === "done" ? pruning : undefined;
      if (simulation.poolWasShort) this.poolIsAmple = false;
      else wastedMoves += pass.moves;
    }
  }

  private async drive(pass: Walker, simulation: Simulation, visitor: Visitor): Promise<Stop> {
    const { results, pause, isOutOfMemory } = this.context;
    let sliceEnd = performance.now() + SLICE_MS;
    let lastUnknown: string | undefined;
    for (;;) {
      const stop = pass.go();
      if (pass.states > 0 || !results.report.states) results.report.states = BigInt(pass.states);
      if (stop === "done" || stop === "unsound") return stop;
      if (stop === "pause" || !isNew(stop, simulation, visitor)) {
        if (performance.now() < sliceEnd) continue;
        if (visitor.isSpent() || isOutOfMemory()) return "pause";
        await pause();
        sliceEnd = performance.now() + SLICE_MS;
        continue;
      }
      if (visitor.isSpent() || isOutOfMemory() || this.memo.bytes > MAX_MEMO_BYTES) return "pause";
      const toEnd = stop === "end" || stop === "failure";
      let outcome = await this.runForReal(new FollowPath([...pass.path], toEnd));
      const unknownAgain = stop === "unknown" && lastUnknown === String(pass.path);
      if (stop === "unknown") lastUnknown = String(pass.path);
      if ((unknownAgain || (stop === "failure" && !outcome.failure)) && !isFatal(outcome.failure)) {
        const difference =
          "A schedule went otherwise when it was run than its threads' earlier answers foretold.";
        outcome = { ...outcome, pruned: false, failure: nondeterminism(difference) };
      }
      if (visitor.visit(outcome)) return stop;
    }
  }

  private runForReal(chooser: Chooser): Promise<Outcome> {
    const { memo } = this;
    return this.context.run(chooser, { newTracker: () => new ThreadTracker(memo) });
  }
}

/** Whether the place where a pass has stopped needs a real run. */
function isNew(stop: Stop, simulation: Simulation, { finalStates, failures }: Visitor): boolean {
  if (stop === "failure")
    return failures.size < failures.add(`${simulation.schedule.failure?.identity}`).size;
  if (stop !== "end") return true;
  const { low, high } = simulation.hashContent();
  const isKnown = finalStates.get(low, high) > 0;
  finalStates.set(low, high, 1);
  return !isKnown;
}
