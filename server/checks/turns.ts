// Shares one budget and some workers among the scenarios of all checks, breadth first.
//
// A turn is one search of one scenario. Every scenario gets a turn with no preemption, then one with
// one, and so on up to the required bound. Only then does the rest of the budget go into searches
// with no bound of ours. A turn has a share of the time that is left, so that a scenario which is too
// large starves no other. One that ran out gets another turn only with much more time, since a search
// starts from nothing.
import type { SearchResult } from "../report/explore-report.js";
import type { SearchOptions } from "../testing/explore.js";
import { addEndings, type Coverage, type Endings } from "./coverage.js";
import type { CheckPlan, VariantId } from "./plan.js";
import type { Searched } from "./variant-search.js";

/** Most bugs are in `race`, and many need several preemptions. So it starts with this much of the budget. */
const HEAD_START = 1 / 20;
/** Most searches within a small bound end far sooner than their share, so each may take several. */
const BOUNDED_SHARES = 3;
/** A search that ran out of time is tried again only with this many times as much. */
const RETRY_FACTOR = 2;

/** Searches one scenario at a time. After `stop` it gives no result, or rejects. */
export type Worker = (
  id: VariantId,
  options: SearchOptions,
  stop: AbortSignal,
) => Promise<Searched>;

/** How far one scenario has got. */
export class Standing {
  /** Of its latest turn that came to something. */
  result: SearchResult | undefined;
  /** Of the turns before that. */
  readonly earlier: SearchResult[] = [];
  endings: Endings = {};
  /** Why it does not apply. */
  reason: string | undefined;
  /** Every ordering with so many preemptions has been covered. */
  bound = -1;
  /** It needs no more turns, and `result` has its verdict. */
  isDone = false;
  isRunning = false;
  /** The time that was too little for its next turn. */
  tooLittleMs = 0;

  constructor(readonly id: VariantId) {}
}

export interface Progress {
  readonly standings: readonly Standing[];
  readonly coverage: readonly Coverage[];
}

interface Turn {
  readonly standing: Standing;
  /** A bound of ours. Without one the search is as the user has asked. */
  readonly bound: number | undefined;
  readonly timeMs: number;
}

export class Turns implements Progress {
  readonly standings: readonly Standing[];
  private readonly coverages = new Map<Worker, Coverage>();
  /** The bounds below this one have turns of their own. */
  private readonly levels: number;
  private readonly stop = new AbortController();
  private deadline = Number.POSITIVE_INFINITY;
  private headStart: Standing | undefined;
  private hasFailed = false;

  constructor(
    private readonly plan: CheckPlan,
    private readonly workers: readonly Worker[],
  ) {
    this.standings = plan.variants.map((id) => new Standing(id));
    const { strategy = "exhaustive", reduction, preemptionBound, maxSchedules } = plan.options;
    const several = plan.variants.length > 1;
    // By itself a state search with a budget goes through the bounds in turn.
    const needsLevels = several || (reduction === "none" && !!plan.options.timeBudgetMs);
    const canBound = strategy === "exhaustive" && reduction !== "dpor" && !maxSchedules;
    this.levels =
      needsLevels && canBound && plan.options.replay === undefined
        ? Math.min(plan.requiredBound + 1, preemptionBound ?? Number.POSITIVE_INFINITY)
        : 0;
    if (several && this.levels > 0 && plan.options.timeBudgetMs)
      this.headStart = this.standings.find(({ id }) => id.check === "race");
  }

  get coverage(): Coverage[] {
    return [...this.coverages.values()];
  }

  async run(): Promise<void> {
    this.deadline = performance.now() + (this.plan.options.timeBudgetMs ?? Infinity);
    const idle = [...this.workers];
    const running = new Set<Promise<void>>();
    try {
      for (let isFirst = true; ; isFirst = false) {
        const turn = idle.length > 0 && !this.hasFailed && this.next(isFirst);
        if (turn) {
          const worker = idle.shift() as Worker;
          const ended: Promise<void> = this.take(turn, worker).then(() => {
            running.delete(ended);
            idle.unshift(worker);
          });
          running.add(ended);
        } else if (running.size === 0) return;
        else await Promise.race(running);
      }
    } finally {
      this.stop.abort();
      await Promise.allSettled(running);
    }
  }

  private levelOf({ bound }: Standing): number {
    return Math.min(bound + 1, this.levels);
  }

  private next(isFirst: boolean): Turn | undefined {
    const budget = this.plan.options.timeBudgetMs ?? Infinity;
    const left = isFirst ? budget : this.deadline - performance.now();
    if (left <= 0) return undefined;
    const { headStart, levels } = this;
    if (headStart && isFirst)
      return { standing: headStart, bound: undefined, timeMs: budget * HEAD_START };
    const open = this.standings.filter(({ isDone }) => !isDone);
    const waiting = open
      .filter(({ isRunning }) => !isRunning)
      .sort(
        (a, b) =>
          Number(this.levelOf(a) === levels) - Number(this.levelOf(b) === levels) ||
          a.tooLittleMs - b.tooLittleMs ||
          this.levelOf(a) - this.levelOf(b),
      );
    for (const standing of waiting) {
      const level = this.levelOf(standing);
      const isBounded = level < levels;
      const rivals = open.filter(
        (other) =>
          this.levelOf(other) < levels === isBounded && other.tooLittleMs <= standing.tooLittleMs,
      );
      const share = (this.workers.length * (isBounded ? BOUNDED_SHARES : 1)) / rivals.length;
      const timeMs = left * Math.min(1, share);
      if (timeMs >= RETRY_FACTOR * standing.tooLittleMs)
        return { standing, bound: isBounded ? level : undefined, timeMs };
    }
    return undefined;
  }

  private async take(turn: Turn, worker: Worker): Promise<void> {
    const { standing, bound, timeMs } = turn;
    const { signal } = this.stop;
    const options: SearchOptions = {
      ...this.plan.options,
      ...(bound !== undefined && { preemptionBound: bound }),
      timeBudgetMs: Number.isFinite(timeMs) ? Math.ceil(timeMs) : undefined,
    };
    standing.isRunning = true;
    const searched = await worker(standing.id, options, signal).catch((error: unknown) => {
      if (!signal.aborted) throw error;
    });
    if (!searched) return;
    const { result, reason, endings = {}, coverage } = searched;
    if (coverage) this.coverages.set(worker, coverage);
    standing.endings = addEndings(standing.endings, endings);
    standing.reason = reason;
    standing.isDone = reason !== undefined;
    if (result) await this.record(turn, result);
    standing.isRunning = false;
    if (standing === this.headStart) this.headStart = undefined;
    // The head start is short, and is left to end. So a bug of `race` is reported as that on any host.
    if (this.hasFailed && !this.headStart) this.stop.abort();
  }

  private async record({ standing, bound, timeMs }: Turn, result: SearchResult): Promise<void> {
    const { Verdict } = await import("../../gen/dma/v1/explorer_pb.js");
    const { isFatal } = await import("../explorer/failures.js");
    const { verdict, completedBound = -1, failure, schedules } = result.report;
    const { keepGoing, strategy = "exhaustive", maxSchedules = Infinity } = this.plan.options;
    const levelBefore = this.levelOf(standing);
    if (standing.result) standing.earlier.push(standing.result);
    standing.result = result;
    const metOurBound = verdict === Verdict.BOUNDED && bound !== undefined;
    standing.bound = Math.max(standing.bound, metOurBound ? bound : completedBound);
    const ranOut =
      verdict === Verdict.BUDGET &&
      Number.isFinite(timeMs) &&
      strategy === "exhaustive" &&
      schedules < maxSchedules;
    standing.isDone = !metOurBound && !ranOut;
    // Of a search with no bound that says nothing about the smaller one that may be next.
    const isSameAgain =
      this.levelOf(standing) === (bound === undefined ? this.levels : levelBefore);
    standing.tooLittleMs = ranOut && isSameAgain ? timeMs : 0;
    this.hasFailed ||= !!failure && (!keepGoing || isFatal(failure));
  }
}
