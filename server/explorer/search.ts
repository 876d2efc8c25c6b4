import { create } from "@bufbuild/protobuf";
import { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import { type Finding, Severity } from "../../gen/dma/v1/common_pb.js";
import {
  type ExploreReport,
  ExploreReportSchema,
  FailureKind,
  type Failure as FailureMessage,
  FailureSchema,
  Strategy,
  Verdict,
} from "../../gen/dma/v1/explorer_pb.js";
import type { Trace } from "../machine/trace.js";
import { countPreemptions, type Search } from "./choice.js";
import { Exhaustive } from "./depth-first.js";
import { Dpor } from "./dpor.js";
import { type Failure, failureOf, findingFailure, isFatal, nondeterminism } from "./failures.js";
import { Retrace } from "./known-schedules.js";
import { LookAhead } from "./look-ahead.js";
import { minimize } from "./minimize.js";
import type { Plan } from "./plan.js";
import type { Outcome, Runner } from "./run.js";
import { Pct, RandomWalk } from "./sampling.js";
import { encodeToken, type Replay } from "./token.js";

const MAX_LISTED_FAILURES = 100;

export interface Conclusion {
  readonly report: ExploreReport;
  /** Of the failing schedule or, if asked for, the last. */
  readonly trace: Trace | undefined;
}

/** Runs schedules until the strategy, the budget or a failure says to stop. */
export class SearchLoop {
  readonly report: ExploreReport;
  /** Each different failure so far, as it was found. */
  readonly found: FailureMessage[] = [];

  private readonly warned = new Set<string>();
  /** In ascending order. It grows as data races are found. */
  switchSites: number[];

  constructor(
    private readonly plan: Plan,
    private readonly run: Runner,
  ) {
    this.switchSites = plan.replay?.switchSites ?? [];
    this.report = create(ExploreReportSchema, { profile: plan.settings });
  }

  runToEnd(): Promise<Conclusion> {
    return this.plan.replay ? this.replay(this.plan.replay) : this.search();
  }

  /** For a failure that comes before any schedule. */
  abandon(failure: Failure): Conclusion {
    this.report.verdict = Verdict.FAILED;
    this.report.failure = create(FailureSchema, failure);
    return { report: this.report, trace: undefined };
  }

  private async search(): Promise<Conclusion> {
    const { plan, report } = this;
    let search = searchFor(plan);
    const deadline = performance.now() + plan.timeBudgetMs;
    let lookAhead =
      plan.strategy === Strategy.EXHAUSTIVE && !plan.keepGoing ? new LookAhead(plan) : undefined;
    const seen = new Set<string>();
    let first: Outcome | undefined;
    let last: Outcome | undefined;
    while (report.verdict === Verdict.UNSPECIFIED) {
      if (lookAhead?.isDue(report.schedules)) {
        const ahead = await lookAhead.look(this.run);
        if (ahead.failure) {
          this.count(ahead);
          return this.reduce(ahead);
        }
        report.pruned++;
      }
      let outcome = await this.run(search);
      // A depth-first search checks every prefix as it goes. Samples share none, so one runs twice.
      if (plan.strategy !== Strategy.EXHAUSTIVE && !last && !outcome.pruned && !outcome.failure) {
        outcome = await this.confirm(outcome);
      }
      if (!outcome.failure && !first && this.addSwitchSites(outcome)) {
        search = searchFor({ ...plan, shard: { index: 0, count: 1 } });
        lookAhead &&= new LookAhead(plan);
        continue;
      }
      this.count(outcome);
      const { failure, pruned } = outcome;
      if (!pruned) last = outcome;
      if (isFatal(failure)) return this.conclude(outcome, false);
      if (failure && !seen.has(failure.identity) && seen.size < MAX_LISTED_FAILURES) {
        seen.add(failure.identity);
        first ??= outcome;
        this.found.push(this.describe(outcome, false));
      }
      if (failure && !plan.keepGoing) report.verdict = Verdict.FAILED;
      else if (!search.next()) report.verdict = search.cut ? Verdict.BOUNDED : Verdict.EXHAUSTED;
      else if (report.schedules >= plan.maxSchedules || performance.now() > deadline)
        report.verdict = Verdict.BUDGET;
    }

    if (first) return this.reduce(first);
    return { report, trace: plan.wantTrace ? last?.machine.state.trace : undefined };
  }

  private addSwitchSites({ racingSites }: Outcome): boolean {
    const sites = new Set([...this.switchSites, ...racingSites]);
    if (sites.size === this.switchSites.length) return false;
    this.switchSites = [...sites].sort((a, b) => a - b);
    return true;
  }

  private async reduce(found: Outcome): Promise<Conclusion> {
    if (isFatal(found.failure)) return this.conclude(found, false);
    const { outcome, minimal } = await minimize(found, this.run, this.plan);
    const fatal = isFatal(outcome.failure);
    return this.conclude(fatal ? outcome : await this.confirm(outcome), minimal);
  }

  private async replay({ schedule }: Replay): Promise<Conclusion> {
    let outcome = await this.run(schedule.follow(), true);
    this.count(outcome);
    const { failure, decisions } = outcome;
    if (!isFatal(failure) && !schedule.matches(decisions)) {
      const lines = [
        "The scenario no longer does what it did when this token was made, so that schedule cannot " +
          `be replayed. The nearest one ${failure ? "fails as below" : "did not fail"}. To check a fix, explore again.`,
        ...(failure ? [failure.message] : []),
      ];
      outcome = { ...outcome, failure: failureOf(FailureKind.REPLAY_MISMATCH, lines) };
    }
    if (outcome.failure) return this.conclude(outcome, false);
    this.report.verdict = Verdict.REPLAYED;
    return { report: this.report, trace: outcome.machine.state.trace };
  }

  /** Runs a schedule once more, with source lines, and insists on the same end. */
  private async confirm(before: Outcome): Promise<Outcome> {
    const again = await this.run(new Retrace(before.decisions), true);
    if (again.failure?.family === before.failure?.family || isFatal(again.failure)) return again;
    const end = ({ failure }: Outcome): string =>
      failure ? `failed (${failure.message})` : "passed";
    return {
      ...again,
      failure: nondeterminism(
        `At its end a schedule ${end(before)}, and run again it ${end(again)}.`,
      ),
    };
  }

  private count({ pruned, cancelOutcomes, heldBack, machine }: Outcome): void {
    const { report } = this;
    if (pruned) {
      report.pruned++;
      return;
    }
    report.schedules++;
    for (const reason of cancelOutcomes) increment(report.cancelOutcomes, CancelReason[reason]);
    for (const name of heldBack) increment(report.heldBack, name);
    const { retainedFindings } = machine.state;
    if (retainedFindings.length === 0) return;
    const warnings = retainedFindings.filter(({ severity }) => severity === Severity.WARNING);
    for (const warning of warnings) this.keepExample(warning);
    for (const rule of new Set(warnings.map((finding) => finding.rule)))
      increment(report.warnings, rule);
  }

  private keepExample(warning: Finding): void {
    const { warningExamples } = this.report;
    const { identity } = findingFailure(warning);
    if (warningExamples.length >= MAX_LISTED_FAILURES || this.warned.has(identity)) return;
    this.warned.add(identity);
    warningExamples.push(warning);
  }

  private conclude(outcome: Outcome, minimal: boolean): Conclusion {
    const { report } = this;
    const fatal = isFatal(outcome.failure);
    if (fatal || report.verdict === Verdict.UNSPECIFIED) report.verdict = Verdict.FAILED;
    report.failure = this.describe(outcome, minimal && !fatal);
    // A search that breaks down keeps what it had found.
    report.otherFailures = this.found.slice(fatal ? 0 : 1);
    return { report, trace: outcome.machine.state.trace };
  }

  private describe(outcome: Outcome, minimal: boolean): FailureMessage {
    const { failure, decisions } = outcome;
    const preemptions = countPreemptions(decisions);
    const replayable =
      failure?.kind !== FailureKind.NONDETERMINISM && failure?.kind !== FailureKind.REPLAY_MISMATCH;
    const replay = replayable ? (this.plan.replay?.text ?? encodeToken(this.plan, outcome)) : "";
    return create(FailureSchema, { ...failure, preemptions, minimal, replay });
  }
}

function searchFor(plan: Plan): Search {
  if (plan.strategy === Strategy.RANDOM) return new RandomWalk(plan);
  if (plan.strategy === Strategy.PCT) return new Pct(plan);
  return plan.dpor ? new Dpor(plan.shard) : new Exhaustive(plan.preemptionBound, plan.shard);
}

function increment(counts: Record<string, bigint>, key: string): void {
  counts[key] = (Object.hasOwn(counts, key) ? (counts[key] as bigint) : 0n) + 1n;
}
