import { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import {
  type Failure,
  FailureKind,
  type ExploreReport as ReportMessage,
  Verdict,
} from "../../gen/dma/v1/explorer_pb.js";
import type { TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import {
  NOT_EXERCISED,
  type ReportStack,
  type ReportWarning,
  stacksText,
  toStacks,
  toWarnings,
} from "./driver-text.js";
import { count } from "./event-text.js";
import { printable, printableLines } from "./printable.js";
import { scheduleText } from "./schedule-text.js";

/** One way in which a scenario fails, with the token that replays it. */
export interface ExploreFailure {
  kind:
    | "finding"
    | "exception"
    | "deadlock"
    | "never-completed"
    | "leak"
    | "livelock"
    | "step-limit"
    | "nondeterminism"
    | "agent-silent"
    | "agent-lost"
    | "replay-mismatch";
  /** The verifier's rule, for a finding. */
  rule: string;
  message: string;
  /** The token for `explore({ replay })`. Empty if there is no schedule to replay. */
  replay: string;
  preemptions: number;
  /** No schedule with fewer preemptions fails in this way. */
  minimal: boolean;
  /**
   * For a C driver: the stacks that the rule names, and then where each thread stood. For an
   * exception in this process: where it was thrown.
   */
  stacks?: ReportStack[];
  /** From the checks of a driver: the one that failed. */
  check?: string;
  /** What that check was trying, in words. */
  scenario?: string;
}

const SCREEN_LINES = 20;
const SHOWN_WARNINGS = 5;

const OUTCOMES = {
  preempted: CancelReason.PREEMPTED,
  dequeued: CancelReason.DEQUEUED,
  aboutToBeCalled: CancelReason.ABOUT_TO_BE_CALLED,
  alreadyCalled: CancelReason.ALREADY_CALLED,
  alreadyCancelled: CancelReason.ALREADY_CANCELLED,
} as const;

/** The result of a search. `dmad explore --json` prints the same object. */
export interface ExploreReport {
  /**
   * Why the search ended. "exhausted": every schedule ran. "bounded": every one within the
   * preemption bound ran, and there are others. "budget": time, schedules or memory ran out. "failed": it
   * stopped at a failure. "replayed": the schedule of a token ran and did not fail.
   */
  verdict: "exhausted" | "bounded" | "budget" | "failed" | "replayed";
  /** Those that ran to an end. With the "states" reduction, one for each final state and each failure. */
  schedules: number;
  /** Other runs: abandoned as redundant or as another shard's, or made to look ahead or to measure a loop. */
  pruned: number;
  /** With the "states" reduction: how many different states it came to. */
  states?: number;
  /** With the verdict "budget": every schedule with at most this many preemptions was covered. */
  completedBound?: number;
  /**
   * In how many schedules CancelAdapterChannel had each outcome. With the "states" reduction, this,
   * `warnings` and `heldBack` also count runs that were cut short, and tell only what was reached.
   */
  cancelOutcomes: Record<keyof typeof OUTCOMES, number>;
  /** In how many schedules each rule of warning severity was raised. */
  warnings: Record<string, number>;
  /** Present if a C driver was warned of: the first of each different warning, with its lines. */
  warningExamples?: ReportWarning[];
  /**
   * Present if fair scheduling held back a thread that polls or a timer that repeats: for each, in
   * how many schedules. Its later turns ran only when nothing else could.
   */
  heldBack?: Record<string, number>;
  /** Present if the verdict is about one shard only. */
  shard?: { index: number; count: number };
  /** The first failure, reduced, with its column-per-thread view. */
  failure?: ExploreFailure & { schedule: string };
  /** With `keepGoing`, one schedule for each other way of failing. */
  otherFailures: ExploreFailure[];
}

/** What a command reports, of one search or of all the checks of a driver. */
export interface CommandReport extends Omit<ExploreReport, "verdict"> {
  /** "inconclusive": a request never succeeded. "not-applicable": no check of this shard applies. */
  verdict: ExploreReport["verdict"] | "inconclusive" | "not-applicable";
  /** Present if nothing failed and the run proves too little: why, and what to change. */
  inconclusive?: string[];
}

export function withDoubts(report: ExploreReport): CommandReport {
  const { verdict, schedules, failure } = report;
  if (failure || verdict !== "budget" || schedules > 0) return report;
  const why = "The budget ended before any schedule had. Raise --time-budget-ms.";
  return { ...report, inconclusive: [why] };
}

/** Nothing has failed, and yet no file may show the search as a pass. */
export function isUnproved({ failure, verdict, inconclusive }: CommandReport): boolean {
  return !failure && (verdict === "budget" || verdict === "not-applicable" || !!inconclusive);
}

/** A search as the explorer tells of it. It is plain data, which one process can send to another. */
export interface SearchResult {
  readonly machine: string;
  readonly report: ReportMessage;
  /** Of the failing schedule or, if they were asked for, of the last. */
  readonly events: TraceEvent[];
}

export function toReport(
  message: ReportMessage,
  trace: readonly TraceEvent[],
  shard: ExploreReport["shard"],
): ExploreReport {
  const { failure } = message;
  const outcomes = Object.entries(OUTCOMES).map(([name, reason]) => [
    name,
    Number(message.cancelOutcomes[CancelReason[reason]] ?? 0),
  ]);
  const warningExamples = toWarnings(message.warningExamples);
  return {
    verdict: word(Verdict[message.verdict]) as ExploreReport["verdict"],
    schedules: Number(message.schedules),
    pruned: Number(message.pruned),
    ...(message.states !== undefined && { states: Number(message.states) }),
    ...(message.completedBound !== undefined && { completedBound: message.completedBound }),
    cancelOutcomes: Object.fromEntries(outcomes),
    warnings: numbersOf(message.warnings),
    ...(warningExamples.length > 0 && { warningExamples }),
    ...(Object.keys(message.heldBack).length > 0 && { heldBack: numbersOf(message.heldBack) }),
    ...(shard && { shard }),
    ...(failure && {
      failure: { ...toFailure(failure), schedule: scheduleText(trace, failure.message) },
    }),
    otherFailures: message.otherFailures.map(toFailure),
  };
}

export function toFailure({
  kind,
  rule,
  message,
  replay,
  preemptions,
  minimal,
  stacks,
}: Failure): ExploreFailure {
  return {
    kind: word(FailureKind[kind]) as ExploreFailure["kind"],
    rule,
    message,
    replay,
    preemptions,
    minimal,
    ...(stacks.length > 0 && { stacks: toStacks(stacks) }),
  };
}

function numbersOf(counts: Record<string, bigint>): Record<string, number> {
  return Object.fromEntries(Object.entries(counts).map(([name, times]) => [name, Number(times)]));
}

function word(constant = "unknown"): string {
  return constant.toLowerCase().replaceAll("_", "-");
}

/** The checks of a driver add a `table` above the verdict, and their `coverage` below it. */
export function reportText(report: CommandReport, { table = "", coverage = "" } = {}): string {
  const { failure, otherFailures, warningExamples: all = [] } = report;
  if (failure && isBareMismatch(failure)) return printableLines(headline(failure));
  const notExercised = all.filter(({ rule }) => rule === NOT_EXERCISED);
  const warningExamples = all.filter(({ rule }) => rule !== NOT_EXERCISED);
  // More would push the failure off the screen.
  const shown = failure ? 1 : SHOWN_WARNINGS;
  const paragraphs = [
    failure && headline(failure),
    failure?.schedule,
    // After a long schedule the headline has left the screen.
    failure && failure.schedule.split("\n").length > SCREEN_LINES && failure.message,
    failure?.stacks && stacksText(failure.stacks),
    failure &&
      [
        checkText(failure),
        failure.replay && `${preemptionText(failure)}\nReplay: ${failure.replay}`,
      ]
        .filter(Boolean)
        .join("\n"),
    ...otherFailures.map(
      (other) =>
        `Also failed: ${other.rule || other.kind}${other.check ? `, in the check ${other.check}` : ""}\n${other.message}\nReplay: ${other.replay}`,
    ),
    notExercised.map(({ message }) => `Not exercised: ${printable(message)}`).join("\n"),
    ...warningExamples
      .slice(0, shown)
      .map(
        ({ rule, message, stacks }) =>
          `Warning ${rule}: ${printable(message)}\n${stacksText(stacks, "  ")}`,
      ),
    warningExamples.length > shown &&
      `The report from --json has ${count(warningExamples.length - shown, "more warning")}.`,
    table,
    [
      verdictText(report),
      outcomesText(report),
      heldBackText(report),
      ...warningCounts(report),
      coverage,
    ]
      .filter(Boolean)
      .join("\n"),
    doubtsText(report),
  ];
  return printableLines(paragraphs.filter(Boolean).join("\n\n"));
}

export function checkText({ check, scenario }: ExploreFailure): string {
  return check ? `It failed in the check ${check}, where ${scenario}.` : "";
}

export function doubtsText({ inconclusive = [] }: CommandReport): string {
  return inconclusive.map((why) => `INCONCLUSIVE: ${why}`).join("\n");
}

function headline({ rule, kind, message }: ExploreFailure): string {
  return `FAILED: ${rule || kind}\n${message}`;
}

/**
 * The token no longer fits, as after a fix, and the schedule that ran in its place has nothing to
 * show. Had that one failed, its failure would follow the first line of the message.
 */
function isBareMismatch({ kind, message }: ExploreFailure): boolean {
  return kind === "replay-mismatch" && !message.includes("\n");
}

/** A state search also counts what it sees in runs that it cuts short, and those are no schedules. */
function warningCounts({ warnings, states }: CommandReport): string[] {
  return Object.entries(warnings).map(
    ([rule, times]) =>
      `Warning ${rule} in ${states === undefined ? count(times, "schedule") : "at least one ordering"}.`,
  );
}

function preemptionText({ preemptions, minimal }: ExploreFailure): string {
  const proof = minimal && preemptions > 0 ? ", the fewest that fail this way" : "";
  return `This schedule has ${count(preemptions, "preemption")}${proof}.`;
}

export function verdictText(report: CommandReport): string {
  const { verdict, schedules, states, completedBound, shard } = report;
  const ran =
    count(schedules, "schedule") + (states === undefined ? "" : ` and ${count(states, "state")}`);
  const covered =
    completedBound === undefined
      ? "Other orderings were not tried. A reduction or a preemption bound makes a search smaller."
      : `Every ordering with up to ${count(completedBound, "preemption")} was covered, and not all with more.`;
  const scope = shard ? ` of shard ${shard.index}/${shard.count}` : "";
  return {
    exhausted: `exhausted: ${ran} ran, covering every ordering${scope}.`,
    bounded: `bounded: ${ran} ran, covering every ordering${scope} within the preemption bound. There are others.`,
    budget: `budget: ${ran}${scope} ran before the budget ended. ${covered}`,
    failed: `The search stopped after ${ran}${scope}.`,
    inconclusive: `inconclusive: ${ran}${scope} ran.`,
    "not-applicable": `No check${scope} applies to this driver.`,
    replayed: "replayed: the schedule did not fail.",
  }[verdict];
}

function heldBackText({ heldBack, verdict }: CommandReport): string {
  if (!heldBack || verdict === "failed") return "";
  return `Only the first turns of these loops ran in every order: ${Object.keys(heldBack).join(", ")}.`;
}

function outcomesText({ cancelOutcomes, verdict }: CommandReport): string {
  if (verdict === "failed" || verdict === "not-applicable") return "";
  const { alreadyCancelled, ...races } = cancelOutcomes;
  if (Object.values(cancelOutcomes).every((times) => times === 0))
    return "No schedule called CancelAdapterChannel.";
  const spaced = (name: string): string =>
    name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  const shown = Object.entries(alreadyCancelled > 0 ? cancelOutcomes : races);
  return `Cancel outcomes: ${shown.map(([name, times]) => `${spaced(name)} ${times || "NEVER"}`).join(", ")}.`;
}
