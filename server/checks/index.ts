// The checks of a driver: what `dmad check` runs, and `checkDriver` offers to a test runner.
//
//   catalogue.ts  the checks and their scenarios      plan.ts            which of them run; tokens
//   harness.ts    the parts of those scenarios        turns.ts           shares out the budget
//   facts.ts      whether a scenario applies          variant-search.ts  one search, in this process
//   requests.ts   what the application sends          summary.ts         the report and its verdict
//
// Invariants:
// - A check that did not run is never shown as passed.
// - What a scenario does depends only on the user's options, so that its token replays in any process.
//   What is learned of the driver decides only whether it runs.
import type { CompiledDriver, LoadOptions } from "../../client/driver/index.js";
import { messageOf } from "../../client/protocol/error.js";
import { type Keys, requireKnownKeys } from "../../client/spelling.js";
import { malformed } from "../base/arguments.js";
import { type CheckReport, checkReportText } from "../report/checks-report.js";
import { EXPLORE_KEYS, type ExploreOptions, exploreScenario } from "../testing/explore.js";
import { CheckError } from "./check-error.js";
import type { MakeDevice } from "./harness.js";
import { planChecks, type Selection } from "./plan.js";
import { parseRequest, type Request } from "./requests.js";
import { summarize } from "./summary.js";
import { Turns, type Worker } from "./turns.js";
import { type Explore, VariantSearch } from "./variant-search.js";

/**
 * Options for `checkDriver`: the flags of `dmad check`. The search's are those of `explore`, except that
 * `reduction` is "states" and `timeBudgetMs` a minute by default, and that a budget of 0 is none.
 */
export interface CheckOptions
  extends Omit<ExploreOptions, "traceFile" | "onProgress" | "onFailure">,
    Pick<LoadOptions, "interrupts" | "messages" | "busPends">,
    Selection {
  /** Makes the hardware, as `edu` does. The default device has no registers. */
  device?: MakeDevice | undefined;
  /** Each is as for `--request`, such as "read:4096". */
  requests?: readonly string[] | undefined;
  /** The name to open. Default: the driver's device. */
  open?: string | undefined;
  /** Whether requests are cancelled. Default true. */
  cancel?: boolean | undefined;
  /** Whether a rival holds every map register at first. Default true. */
  rival?: boolean | undefined;
  /** Adds a surprise removal to the `race` check. */
  remove?: boolean | undefined;
}

const { traceFile, onProgress, onFailure, ...SEARCH_KEYS } = EXPLORE_KEYS;
const CHECK_KEYS: Keys<CheckOptions> = {
  ...SEARCH_KEYS,
  ...{ only: true, skip: true, requireBound: true, device: true, requests: true, open: true },
  ...{ cancel: true, rival: true, remove: true, interrupts: true, messages: true, busPends: true },
};

export async function runChecks(
  driver: CompiledDriver,
  options: CheckOptions,
): Promise<CheckReport> {
  if (typeof driver?.load !== "function")
    throw malformed("checkDriver takes what compileDriver gives, then its options.");
  requireKnownKeys("checkDriver's options", options, CHECK_KEYS);
  const { device, requests = [], open, cancel = true, rival = true, remove, ...others } = options;
  const { interrupts, messages, busPends, only, skip, requireBound, ...search } = others;
  for (const [name, list] of Object.entries({ requests, only, skip }))
    if (list !== undefined && !Array.isArray(list)) throw malformed(`${name} must be an array.`);
  if (device !== undefined && typeof device !== "function")
    throw malformed("device must be a function that makes one, such as edu.");
  const workload = {
    ...{ requests: requests.map(requestOf), open, cancel, rival, remove },
    ...{ interrupts, messages, busPends, hasFaults: !!search.faults?.length },
  };
  const plan = planChecks(workload, { only, skip, requireBound }, search);
  const variants = new VariantSearch(driver, device, workload);
  const explore: Explore = async (...args) => (await exploreScenario(...args)).result;
  const worker: Worker = (id, options) => variants.search(id, options, explore);
  const turns = new Turns(plan, [worker]);
  await turns.run();
  const { report } = summarize(plan, turns);
  if (report.failure || report.inconclusive) throw new CheckError(checkReportText(report), report);
  return report;
}

function requestOf(text: string): Request {
  try {
    return parseRequest(text);
  } catch (error) {
    throw malformed(`A request ${messageOf(error)}`);
  }
}
