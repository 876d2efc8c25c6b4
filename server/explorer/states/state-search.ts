// A search that never explores a state twice.
//
// Orderings multiply far faster than states do, so this search remembers the states that it has seen
// and turns back at each. All of it happens on one `Simulation`, whose set-up runs once.
// - A `Pass` walks the states depth first. Its `Pruning` stores them, and decides which choices to try.
// - `Learned` has what passes take for granted. If that turns out to be false, they start again.
// - `Passes` decides which pass has the simulation next.
//
// A failure is run again with the real agents before it is reported.

import { FailureKind, Verdict } from "../../../gen/dma/v1/explorer_pb.js";
import { type Chooser, Divergence } from "../choice.js";
import { type Failure, isFatal, nondeterminism } from "../failures.js";
import type { Unpublished } from "../hosted/races.js";
import { FollowPath } from "../known-schedules.js";
import type { Wanted } from "../minimize.js";
import type { Outcome } from "../runner.js";
import { WalkWithinBound } from "../sampling.js";
import type { SearchContext, Searcher } from "../search.js";
import { type Shard, WHOLE_SEARCH } from "../shard.js";
import { BoundedPruning } from "./bounded-pruning.js";
import { Learned } from "./learned.js";
import { Pass } from "./pass.js";
import { Passes } from "./passes.js";
import { PersistentPruning } from "./persistent-pruning.js";
import { GivenUp } from "./playback.js";
import { Simulation, Spent } from "./simulation.js";
import { StateStore } from "./store.js";
import { walk, walkOn } from "./walk.js";

/** Random schedules come first. They expose shared variables, and most data races of a hosted driver. */
const SAMPLES = 24;
const HOSTED_SAMPLES = 100;
const SAMPLED_MOVES = 10_000;
/** A move can be a whole transfer, so this many events count as one more. */
const EVENTS_PER_MOVE = 4;
/** The samples are played to the real agents too, for so many frames in all. */
const CONFIRMED_FRAMES = 3000;
/** And they go on to their checks, until those have taken so many events. */
const CHECKED_EVENTS = 10_000;
/** The search for a failure's fewest preemptions makes so many moves at most. */
const MINIMIZING_MOVES = 500_000;

/** What a pass does at the end of a schedule. It says whether the search must stop. */
type Visitor = (stop: "end" | "failure") => Promise<boolean> | boolean;

export class StateSearch implements Searcher {
  provedBound = -1;
  private readonly simulation: Simulation;
  private readonly learned: Learned;
  /** The final states that have been checked, and the failures that have been seen. */
  private finalStates: StateStore;
  private readonly failures = new Set<string>();
  /** The states that close a cycle, and have been seen to have a way out. */
  private readonly cycles = new Set<number>();
  private seed = 0;
  private eventsToCheck = CHECKED_EVENTS;
  private framesToConfirm = CONFIRMED_FRAMES;
  private minimizingEnds: number | undefined;

  constructor(private readonly context: SearchContext) {
    this.simulation = new Simulation(context);
    this.simulation.deadline = performance.now() + context.plan.timeBudgetMs;
    this.learned = new Learned(this.simulation, context);
    this.finalStates = new StateStore(context.plan.limits.states);
  }

  async search(): Promise<Verdict> {
    const { plan, results } = this.context;
    let verdict: Verdict;
    try {
      await this.simulation.start();
      verdict = await this.searchRace();
    } catch (error) {
      verdict = error instanceof Spent ? Verdict.BUDGET : Verdict.FAILED;
      if (!(error instanceof Spent)) results.addFailure(await this.breakDown(error));
    }
    this.simulation.takeSightings();
    results.observeOnce(this.simulation.seen);
    this.simulation.deadline = Number.POSITIVE_INFINITY;
    if (verdict !== Verdict.BUDGET) results.report.completedBound = undefined;
    if (plan.wantTrace && results.last && !results.first)
      results.last = await this.runForReal(results.last);
    return verdict;
  }

  async rerun(chooser: Chooser): Promise<Outcome> {
    try {
      const need = await walk(this.simulation, chooser);
      if (need === "check") await this.check();
      return this.simulation.outcome(false);
    } catch (error) {
      return error instanceof Spent ? this.simulation.outcome(true) : this.breakDown(error);
    }
  }

  async find(bound: number, { accepts, isSpent }: Wanted): Promise<Outcome | "none" | "spent"> {
    const { simulation, learned } = this;
    this.minimizingEnds ??= simulation.moves + MINIMIZING_MOVES;
    this.finalStates = new StateStore(this.context.plan.limits.states);
    const visit: Visitor = async (stop) => {
      if (stop === "end" && this.isNewFinalState()) await this.check();
      return simulation.schedule.failure !== undefined && accepts(simulation.outcome(false));
    };
    try {
      for (;;) {
        learned.revise();
        const pass = this.newPass(bound, WHOLE_SEARCH);
        let stop: Awaited<ReturnType<typeof this.drive>> = "pause";
        while (stop === "pause") {
          if (isSpent() || simulation.moves > this.minimizingEnds) return "spent";
          stop = await this.drive(pass, 2000, visit);
        }
        if (stop !== "refuted") return stop === "done" ? "none" : simulation.outcome(false);
      }
    } catch (error) {
      return error instanceof Spent ? "spent" : this.breakDown(error);
    }
  }

  async close(): Promise<void> {
    this.simulation.close();
    await this.simulation.releaseAgents().catch((error: unknown) => {
      if (!(error instanceof GivenUp)) throw error;
    });
  }

  private async searchRace(): Promise<Verdict> {
    const { simulation, learned } = this;
    const { plan, results } = this.context;
    const { report } = results;
    const first = simulation.rewind();
    if (typeof first === "string") {
      const stops = await this.count(first === "check" ? "end" : "failure");
      return stops ? Verdict.FAILED : Verdict.EXHAUSTED;
    }
    const count = simulation.schedule.isHosted ? HOSTED_SAMPLES : SAMPLES;
    if (await this.sample(count, SAMPLED_MOVES)) return Verdict.FAILED;
    let { shard } = plan;
    const start = (): Passes => new Passes(plan, (bound) => this.newPass(bound, shard));
    for (let passes = start(), wasted = 0; ; ) {
      const { pass, moves } = await passes.next();
      const stop = await this.drive(pass, moves, (stop) => this.count(stop));
      const { pruning, bound } = pass.options;
      report.states = BigInt(stop === "pause" ? passes.states : pruning.states);
      if (stop === "stopped") return Verdict.FAILED;
      if (stop === "done" && !pruning.cut) return Verdict.EXHAUSTED;
      if (stop === "done" && bound >= plan.preemptionBound) return Verdict.BOUNDED;
      if (stop === "done") {
        report.completedBound = bound;
        if (!results.first && shard.parts === 1) this.provedBound = bound;
        passes.completed();
      }
      if (stop !== "refuted") continue;
      // As much is spent on avoiding another false start as the last ones have cost.
      wasted += passes.restart();
      const sites = this.context.assumptions.switchSites;
      learned.revise();
      if (await this.sample(Number.POSITIVE_INFINITY, wasted / 4)) return Verdict.FAILED;
      if (sites === this.context.assumptions.switchSites) continue;
      // Other shards may not have found that race, and then their parts and this one do not add up.
      shard = WHOLE_SEARCH;
      results.discardCounts();
      this.finalStates = new StateStore(plan.limits.states);
      this.provedBound = -1;
      passes = start();
    }
  }

  /** Says whether the search must stop. */
  private async sample(count: number, moves: number): Promise<boolean> {
    const { simulation, learned } = this;
    const { plan, results } = this.context;
    let until = simulation.moves + moves;
    const { trace } = simulation.schedule.machine.state;
    simulation.rewind();
    const eventsOfSetUp = trace.length;
    const paths = new Set<string>();
    for (let taken = 0; taken < count && simulation.moves < until; taken++) {
      // A race this small has no more schedules to show.
      if (taken > 2 * paths.size + 2) break;
      let unpublished: Unpublished | undefined;
      const chooser = new WalkWithinBound(this.seed++, plan.preemptionBound, true);
      const need = await walk(simulation, chooser, (made, depth) => {
        // A pass would make a private move at once, and so leave the accesses before it unpublished.
        const isPrivate = learned.privateMoves.seemsPrivate(made.key);
        unpublished = learned.judge(
          made,
          depth > 0 ? unpublished : undefined,
          false,
          isPrivate,
        ).unpublished;
      });
      until -= Math.max(
        0,
        (trace.length - eventsOfSetUp) / EVENTS_PER_MOVE - simulation.path.length,
      );
      paths.add(String(simulation.path));
      if (need === "check" && Number.isFinite(count)) {
        await this.confirmThreads();
        await this.checkSample();
      }
      if (!simulation.schedule.failure) results.report.pruned++;
      else if (await this.count("failure")) return true;
      if (learned.isRefuted) learned.revise();
    }
    return false;
  }

  /** A variable that threads share shows only when the real ones run in an order that is new to them. */
  private async confirmThreads(): Promise<void> {
    const { told, playback } = this.simulation.threads;
    if (!told || told.depth > this.framesToConfirm) return;
    this.framesToConfirm -= told.depth;
    await playback.confirm(told);
  }

  /** Passes check each final state once. This only finds a failure sooner, so it may cost only so much. */
  private async checkSample(): Promise<void> {
    if (this.eventsToCheck <= 0) return;
    const { trace } = this.simulation.schedule.machine.state;
    const before = trace.length;
    await this.check();
    this.eventsToCheck -= trace.length - before;
  }

  private newPass(bound: number, shard: Shard): Pass {
    const { simulation, learned } = this;
    const store = new StateStore(this.context.plan.limits.states);
    const pruning = new (bound < Infinity ? BoundedPruning : PersistentPruning)(simulation, store);
    return new Pass({ simulation, pruning, learned, bound, shard });
  }

  /** Lets a pass make about so many moves. */
  private async drive(
    pass: Pass,
    moves: number,
    visit: Visitor,
  ): Promise<"done" | "pause" | "refuted" | "stopped"> {
    const { simulation } = this;
    for (const until = pass.moves + moves; ; ) {
      const stop = pass.go();
      if (stop === "done" || stop === "refuted") return stop;
      if (stop === "unknown") {
        await simulation.learn();
        continue;
      }
      if (stop === "cycle") {
        if ((await this.isTrapped()) && (await visit("failure"))) return "stopped";
      } else if (stop !== "pause" && (await visit(stop))) return "stopped";
      if (simulation.isSliceOver) {
        const { report } = this.context.results;
        const { states } = pass.options.pruning;
        if (states > (report.states ?? 0n) && this.minimizingEnds === undefined)
          report.states = BigInt(states);
        await simulation.pause();
      }
      if (pass.moves >= until && pass.isBetweenBranches) return "pause";
    }
  }

  /**
   * A pass turns back at a cycle, and so would never see that it has no way out. A random schedule from
   * there either finds one or ends as a livelock. Any set of states with no way out holds a cycle.
   */
  private async isTrapped(): Promise<boolean> {
    const { simulation, cycles } = this;
    // Such a schedule is long, and a search that goes on would make one for each cycle of the same trap.
    const hasOne = this.context.results.found.some(({ kind }) => kind === FailureKind.LIVELOCK);
    if (cycles.has(simulation.lastHash) || (hasOne && this.minimizingEnds === undefined))
      return false;
    const hash = simulation.lastHash;
    await walkOn(simulation, new WalkWithinBound(this.seed++, Number.POSITIVE_INFINITY, true));
    const isTrapped = simulation.schedule.failure?.kind === FailureKind.LIVELOCK;
    if (!isTrapped) cycles.add(hash);
    return isTrapped;
  }

  /** Counts the schedule that has ended, if it ends in a new way. Says whether the search must stop. */
  private async count(stop: "end" | "failure"): Promise<boolean> {
    const { simulation, failures } = this;
    const { plan, results } = this.context;
    if (stop === "end" && !this.isNewFinalState()) return false;
    if (results.report.schedules >= plan.maxSchedules) throw new Spent();
    if (stop === "end") await this.check();
    const outcome = simulation.outcome(false);
    if (!outcome.failure) return results.add(outcome);
    if (failures.size === failures.add(outcome.failure.identity).size)
      return stop === "end" && results.add({ ...outcome, failure: undefined });
    // The first failure is run for real once it has been reduced. Others are listed as they are found.
    return results.add(plan.keepGoing ? await this.runForReal(outcome) : outcome);
  }

  private isNewFinalState(): boolean {
    const { low, high } = this.simulation.hashContent();
    const isNew = this.finalStates.get(low, high) === 0;
    this.finalStates.set(low, high, 1);
    return isNew;
  }

  private async check(): Promise<void> {
    this.simulation.schedule.beginCheck();
    await this.simulation.advance();
  }

  private async runForReal({ decisions, failure }: Outcome): Promise<Outcome> {
    await this.simulation.releaseAgents();
    const outcome = await this.context.run(new FollowPath(decisions.map(({ index }) => index)));
    if (outcome.failure || !failure || isFatal(failure)) return outcome;
    const difference = `At its end a schedule failed (${failure.message}), and run again it passed.`;
    return { ...outcome, failure: nondeterminism(difference) };
  }

  /** The agents have done something that no search can go on from. */
  private async breakDown(error: unknown): Promise<Outcome> {
    const outcome = this.simulation.outcome(false);
    if (error instanceof GivenUp) return { ...outcome, failure: error.failure };
    if (!(error instanceof Divergence)) throw error;
    const failure: Failure = nondeterminism(error.message);
    try {
      return { ...(await this.runForReal({ ...outcome, failure })), pruned: false, failure };
    } catch (another) {
      return this.breakDown(another);
    }
  }
}
