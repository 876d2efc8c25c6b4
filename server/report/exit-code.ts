import type { CommandReport } from "./explore-report.js";

/** 1 for a failure, and 3 for a run that proves too little. 2 is for bad input, which has no report. */
export function exitCodeOf({ failure, inconclusive }: CommandReport): 0 | 1 | 3 {
  return failure ? 1 : inconclusive ? 3 : 0;
}
