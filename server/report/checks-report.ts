// The report of a driver's checks, and its text.
import { coverageText } from "./driver-text.js";
import { count } from "./event-text.js";
import { type CommandReport, reportText } from "./explore-report.js";

const SHOWN_COUNTS = 4;

/** For each request, each status that it ended with, and the byte counts that came with that. */
export type Endings = Record<string, Record<string, { succeeded: boolean; bytes: number[] }>>;

/** How far one check got. */
export interface CheckSummary {
  name: string;
  /**
   * That of its weakest scenario, as for a search. "inconclusive": a request never succeeded.
   * "stopped": another check failed first. "not-applicable": it did not run, for the `reason`.
   */
  verdict: CommandReport["verdict"] | "stopped";
  reason?: string;
  /** Whether it has done as much as was required. Absent if it did not run, or a check failed. */
  conclusive?: boolean;
  schedules?: number;
  states?: number | undefined;
  /** With the verdicts "budget" and "bounded": every ordering with at most this many preemptions was covered. */
  completedBound?: number | undefined;
  requests?: Endings;
  /** Those of its scenarios that do not apply. */
  omitted?: { scenario: string; reason: string }[];
}

/** The result of `checkDriver`. `dmad check --json` prints the same object. */
export interface CheckReport extends CommandReport {
  checks: CheckSummary[];
  /** The functions and variables that the driver uses and dmad lacks. */
  missing: string[];
  /** For each request, the statuses that it ended with in the `race` check. */
  statuses: Record<string, string[]>;
  /** How many of the driver's lines some schedule ran. */
  lines: { ran: number; total: number };
  /** The driver's functions that no schedule entered. */
  unreached: { function: string; file: string; line: number }[];
}

export function checkReportText(report: CheckReport): string {
  // After a failure the others were cut short, unless the search has kept going.
  const table = report.verdict === "failed" ? "" : tableText(report.checks);
  return reportText(report, { table, coverage: report.failure ? "" : coverageText(report) });
}

function tableText(checks: readonly CheckSummary[]): string {
  const rows = [["Check", "Covered", "Requests ended with (bytes)"], ...checks.flatMap(rowsOf)];
  // A row with no third cell may run on into that column.
  const widthOf = (column: number): number =>
    2 + Math.max(...rows.map((row) => (row.length > column + 1 ? row[column]?.length : 0) ?? 0));
  const widths = [widthOf(0), widthOf(1)];
  const line = (row: string[]): string =>
    row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("");
  return rows.map((row) => line(row).trimEnd()).join("\n");
}

function rowsOf(check: CheckSummary): string[][] {
  const { name, verdict, reason, requests = {} } = check;
  if (verdict === "not-applicable") return [[name, `does not apply: ${reason}`]];
  const [first = "", ...more] = Object.entries(requests).map(
    ([request, statuses]) => `${request}: ${statusesText(statuses)}`,
  );
  return [[name, depthText(check), first], ...more.map((text) => ["", "", text])];
}

function depthText({ verdict, completedBound, conclusive, schedules = 0 }: CheckSummary): string {
  if (verdict === "failed") return "FAILED";
  if (verdict === "inconclusive") return "INCONCLUSIVE";
  if (verdict === "exhausted") return "every ordering";
  if (verdict === "replayed") return "one schedule";
  const depth =
    completedBound === undefined
      ? count(schedules, "schedule")
      : count(completedBound, "preemption");
  return conclusive === false ? `ONLY ${depth}` : depth;
}

function statusesText(statuses: Endings[string]): string {
  const countsText = (bytes: number[]): string =>
    bytes.length > SHOWN_COUNTS ? `${bytes[0]} to ${bytes.at(-1)}` : bytes.join(", ");
  return Object.entries(statuses)
    .sort(([a, one], [b, other]) => +other.succeeded - +one.succeeded || (a < b ? -1 : 1))
    .map(([status, { bytes }]) => `${status.replace(/^STATUS_/, "")} (${countsText(bytes)})`)
    .join(", ");
}
