import { create } from "@bufbuild/protobuf";
import { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import { type Finding, Severity } from "../../gen/dma/v1/common_pb.js";
import {
  type ExploreReport,
  ExploreReportSchema,
  FailureKind,
  type Failure as FailureMessage,
  FailureSchema,
  Reduction,
  Verdict,
} from "../../gen/dma/v1/explorer_pb.js";
import type { Trace } from "../machine/trace.js";
import { countPreemptions } from "./choice.js";
import { type Failure, findingFailure, isFatal } from "./failures.js";
import type { Plan } from "./plan.js";
import type { Outcome, Seen } from "./runner.js";
import { encodeToken } from "./token.js";

/** A report lists this many different failures, and as many warnings. */
export const MAX_LISTED = 100;

type Counts = Record<string, bigint>;

export interface Conclusion {
  readonly report: ExploreReport;
  /** Of the failing schedule or, if asked for, the last. */
  readonly trace: Trace | undefined;
}

/** What a search has found so far, and the report that it becomes. */
export class Results {
  readonly report: ExploreReport;
  /** Each different failure so far, as it was found. */
  readonly found: FailureMessage[] = [];
  /** The first failing schedule, or the one at which the search broke down. */
  first: Outcome | undefined;
  /** The latest schedule that ran to an end. */
  last: Outcome | undefined;
  private readonly failures = new Set<string>();
  private readonly warnings = new Set<string>();
  /** For each table of counts, the keys that stand at 1 though no schedule has had them. */
  private readonly uncounted = new WeakMap<Counts, Set<string>>();

  constructor(private readonly plan: Plan) {
    this.report = create(ExploreReportSchema, { profile: plan.settings });
  }

  /** Counts a run, and keeps its failure. Says whether the search must stop there. */
  add(outcome: Outcome): boolean {
    const { report } = this;
    if (outcome.pruned) {
      report.pruned++;
      // A state search runs few schedules to their ends, so what it has seen on the way counts.
      if (this.plan.reduction === Reduction.STATES) this.observeOnce(outcome.seen);
      return false;
    }
    report.schedules++;
    this.last = outcome;
    this.observe(outcome.seen, (counts, key) => {
      if (this.uncounted.get(counts)?.delete(key)) return;
      counts[key] = (Object.hasOwn(counts, key) ? (counts[key] as bigint) : 0n) + 1n;
    });
    return this.addFailure(outcome);
  }

  addFailure(outcome: Outcome): boolean {
    const { failure } = outcome;
    if (!failure) return false;
    if (isFatal(failure)) {
      this.first = outcome;
      return true;
    }
    if (!this.failures.has(failure.identity) && this.failures.size < MAX_LISTED) {
      this.failures.add(failure.identity);
      this.first ??= outcome;
      this.found.push(this.describe(outcome, false));
    }
    return !this.plan.keepGoing;
  }

  /** For what a simulation has seen on paths that may not have been run to their ends. */
  observeOnce(seen: Seen): void {
    this.observe(seen, (counts, key) => {
      if (Object.hasOwn(counts, key)) return;
      counts[key] = 1n;
      this.uncounted.set(counts, (this.uncounted.get(counts) ?? new Set<string>()).add(key));
    });
  }

  private observe(
    { cancelOutcomes, heldBack, findings }: Seen,
    count: (counts: Counts, key: string) => void,
  ): void {
    const { report } = this;
    for (const reason of cancelOutcomes) count(report.cancelOutcomes, CancelReason[reason]);
    for (const name of heldBack) count(report.heldBack, name);
    if (findings.length === 0) return;
    const warnings = findings.filter(({ severity }) => severity === Severity.WARNING);
    for (const warning of warnings) this.keepExample(warning);
    for (const rule of new Set(warnings.map((finding) => finding.rule)))
      count(report.warnings, rule);
  }

  /** The search starts again, so what has run so far is no part of it. */
  discardCounts(): void {
    const { report } = this;
    report.pruned += report.schedules;
    report.schedules = 0n;
    report.cancelOutcomes = {};
    report.heldBack = {};
    report.warnings = {};
    report.completedBound = undefined;
  }

  passed(): Conclusion {
    const wanted = this.plan.wantTrace || this.plan.replay;
    return { report: this.report, trace: wanted ? this.last?.machine.state.trace : undefined };
  }

  failed(outcome: Outcome, minimal: boolean): Conclusion {
    const { report } = this;
    const fatal = isFatal(outcome.failure);
    if (fatal || report.verdict === Verdict.UNSPECIFIED) report.verdict = Verdict.FAILED;
    report.failure = this.describe(outcome, minimal && !fatal);
    // A search that breaks down keeps what it had found.
    report.otherFailures = this.found.slice(fatal ? 0 : 1);
    return { report, trace: outcome.machine.state.trace };
  }

  /** For a failure that comes between schedules. */
  abandoned(failure: Failure): Conclusion {
    const { report } = this;
    report.verdict = Verdict.FAILED;
    report.failure = create(FailureSchema, failure);
    report.otherFailures = this.found;
    return { report, trace: undefined };
  }

  private keepExample(warning: Finding): void {
    const { warningExamples } = this.report;
    const { identity } = findingFailure(warning);
    if (warningExamples.length >= MAX_LISTED || this.warnings.has(identity)) return;
    this.warnings.add(identity);
    warningExamples.push(warning);
  }

  private describe(outcome: Outcome, minimal: boolean): FailureMessage {
    const { failure, decisions } = outcome;
    const preemptions = countPreemptions(decisions);
    const replayable =
      failure?.kind !== FailureKind.NONDETERMINISM && failure?.kind !== FailureKind.REPLAY_MISMATCH;
    const replay = replayable ? encodeToken(this.plan, outcome) : "";
    return create(FailureSchema, { ...failure, preemptions, minimal, replay });
  }
}
