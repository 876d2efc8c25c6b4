import type { CheckReport } from "../report/checks-report.js";

/** What `checkDriver` rejects with if a schedule fails or the run proves too little. Its message is the report. */
export class CheckError extends Error {
  override readonly name = "CheckError";
  /** It has a `failure`, or else the reasons why it is `inconclusive`. */
  declare readonly report: CheckReport;

  constructor(message: string, report: CheckReport) {
    super(message);
    // Not enumerable: Node would print the schedule a second time.
    Object.defineProperty(this, "report", { value: report });
  }
}
