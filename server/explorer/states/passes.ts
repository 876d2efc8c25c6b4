// A search with a budget may not finish, and must then be able to say how far it got. So besides the
// pass that has no bound, and is by far the quickest way to the end, it makes passes within 0, 1, 2...
// preemptions. They take turns by the count of their moves, so a busy host changes nothing but how
// many turns there are. All share what is known of the threads, and the final states.
import type { Plan } from "../plan.js";
import type { Pass } from "./pass.js";

/** The share of the moves that goes to bounded passes. */
const BOUNDED_SHARE = 1 / 8;
/** For each bound: a search that has made so many moves is large, and hurries to cover that bound. */
const HURRIED_AFTER = [20_000, 150_000, 1_500_000];
const HURRIED_SHARE = 3 / 4;
const SHORTEST_TURN = 2000;

export class Passes {
  private bound: number;
  private bounded: Pass | undefined;
  private unbounded: Pass | undefined;
  private current: Pass | undefined;
  private isBoundedTurn = true;
  /** The moves of passes that are over. */
  private earlierMoves = 0;

  constructor(
    private readonly plan: Plan,
    private readonly newPass: (bound: number) => Pass,
  ) {
    const hasBudget = Number.isFinite(Math.min(plan.timeBudgetMs, plan.maxSchedules));
    this.bound = hasBudget ? 0 : plan.preemptionBound;
  }

  /** The most that any pass under way has stored. */
  get states(): number {
    return Math.max(...[this.bounded, this.unbounded].map((it) => it?.options.pruning.states ?? 0));
  }

  /** The pass whose turn it is, with the simulation where it left it, and the length of that turn. */
  async next(): Promise<{ pass: Pass; moves: number }> {
    const { bound } = this;
    const takeTurns = bound < Infinity && this.plan.preemptionBound === Infinity;
    const isBounded = bound < Infinity && (this.isBoundedTurn || !takeTurns);
    this.isBoundedTurn = !isBounded;
    let pass = isBounded ? this.bounded : this.unbounded;
    if (pass !== this.current) {
      this.current?.suspend();
      await pass?.resume();
    }
    pass ??= this.newPass(isBounded ? bound : Infinity);
    this[isBounded ? "bounded" : "unbounded"] = this.current = pass;
    const total = this.earlierMoves + this.movesUnderWay;
    const share = total > (HURRIED_AFTER[bound] ?? Infinity) ? HURRIED_SHARE : BOUNDED_SHARE;
    const round = Math.max(SHORTEST_TURN / BOUNDED_SHARE, total / 8);
    return { pass, moves: round * (isBounded ? share : 1 - share) };
  }

  /** The bounded pass has ended. The first two are so small that the next follows at once. */
  completed(): void {
    this.earlierMoves += this.bounded?.moves ?? 0;
    this.bounded = this.current = undefined;
    this.isBoundedTurn = ++this.bound <= 1;
  }

  /** Drops the passes that are under way. Gives how many moves they had made. */
  restart(): number {
    const moves = this.movesUnderWay;
    this.earlierMoves += moves;
    this.bounded = this.unbounded = this.current = undefined;
    return moves;
  }

  private get movesUnderWay(): number {
    return (this.bounded?.moves ?? 0) + (this.unbounded?.moves ?? 0);
  }
}
