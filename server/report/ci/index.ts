// The result of a search as files for CI: junit.ts, sarif.ts, the page and the trace. See docs/ci.md.
//
// Invariants:
// - A search that ran out of budget has proved nothing, and no file shows it as a pass.
// - One that is inconclusive is an error in every file, as it is in the exit code.
// - Users' text stays text: it is never markup, a link or a placeholder in any of the formats.
import type { CheckReport } from "../checks-report.js";
import {
  type CommandReport,
  checkText,
  doubtsText,
  isUnproved,
  type SearchResult,
  verdictText,
} from "../explore-report.js";
import type { Verdict } from "../page-data.js";
import { pageHtml } from "../page-html.js";
import { searchTrace, traceOf } from "../trace-file.js";
import { junitXml } from "./junit.js";
import { sarifJson } from "./sarif.js";

export interface FinishedSearch {
  /** Such as "dmad explore race.mjs". */
  readonly title: string;
  readonly result: SearchResult;
  readonly report: CommandReport & Partial<Pick<CheckReport, "checks">>;
  /** The report as the command prints it. */
  readonly text: string;
  readonly seconds: number;
  /** What the search has read. Those that the command line named come first. */
  readonly files: readonly string[];
}

export function ciFiles(
  search: FinishedSearch,
): Record<"junit" | "sarif" | "html" | "trace", () => string> {
  return {
    junit: () => junitXml(search),
    sarif: () => sarifJson(search),
    html: () => pageHtml(traceOf(search.result), pageVerdict(search.report)),
    trace: () => searchTrace(search.result),
  };
}

function pageVerdict(report: CommandReport): Verdict {
  const { failure, otherFailures, verdict, warnings } = report;
  const others = otherFailures.map(({ rule, kind }) => rule || kind);
  const warned = Object.keys(warnings);
  const sentences = [
    doubtsText(report) || (!failure && verdict === "budget" && "INCOMPLETE: this is no proof."),
    failure && checkText(failure),
    verdictText(report),
    others.length > 0 && `It also failed with: ${others.join(", ")}.`,
    warned.length > 0 && `It warned of: ${warned.join(", ")}.`,
    !failure && verdict !== "replayed" && "Below is the last schedule that ran.",
  ];
  return {
    tone: failure ? "failed" : isUnproved(report) ? "incomplete" : "passed",
    text: sentences.filter(Boolean).join(" "),
  };
}
