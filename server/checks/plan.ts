// From a user's options to the scenarios that will run.
import { nearest } from "../../client/spelling.js";
import { malformed } from "../base/arguments.js";
import type { SearchOptions } from "../testing/explore.js";
import { CHECKS, type Variant } from "./catalogue.js";
import type { Workload } from "./harness.js";
import { CHECK_NAMES, type CheckName } from "./names.js";

export const DEFAULT_BUDGET_MS = 60_000;
const DEFAULT_REQUIRED_BOUND = 1;

/** Which checks run, and how far each must get. */
export interface Selection {
  /** Run these checks and no others. */
  only?: readonly string[] | undefined;
  /** Leave these out. */
  skip?: readonly string[] | undefined;
  /**
   * A check is inconclusive unless it covers every ordering with so many preemptions. The default is
   * `preemptionBound`, or else 1.
   */
  requireBound?: number | undefined;
}

/** One scenario of one check. It is plain data, which a job can be sent. */
export interface VariantId {
  readonly check: CheckName;
  readonly name: string;
}

export interface CheckPlan {
  readonly workload: Workload;
  /** Those that the report lists. `reason` says why the flags leave one nothing to run. */
  readonly checks: readonly { readonly name: CheckName; readonly reason?: string }[];
  readonly variants: readonly VariantId[];
  /** With their defaults. They have a `shard` only if each search is split. */
  readonly options: SearchOptions;
  readonly shard: SearchOptions["shard"];
  readonly requiredBound: number;
}

export function planChecks(
  workload: Workload,
  selection: Selection,
  given: SearchOptions,
): CheckPlan {
  const { strategy = "exhaustive", preemptionBound, maxSchedules, replay, shard } = given;
  const hasEnd = preemptionBound !== undefined || maxSchedules !== undefined;
  const options: SearchOptions = {
    ...given,
    reduction: given.reduction ?? (strategy === "exhaustive" ? "states" : "none"),
    timeBudgetMs: (given.timeBudgetMs ?? (hasEnd ? 0 : DEFAULT_BUDGET_MS)) || undefined,
  };
  const requiredBound = selection.requireBound ?? preemptionBound ?? DEFAULT_REQUIRED_BOUND;
  if (!Number.isInteger(requiredBound) || requiredBound < 0)
    throw malformed(`The required bound must be a whole number, not ${requiredBound}.`);
  if (requiredBound > (preemptionBound ?? requiredBound))
    throw malformed("The required bound is above the preemption bound, so no run could meet it.");
  const plan = { workload, options, shard, requiredBound };
  const selected = select(workload, selection);
  if (replay !== undefined) {
    const { id, token } = readToken(replay, workload);
    const checks = [{ name: id.check }];
    return { ...plan, checks, variants: [id], options: { ...options, replay: token } };
  }

  const runnable = selected.filter(({ reason }) => reason === undefined);
  if (runnable.length === 0) throw nothingToRun(selected);
  const deals = shard !== undefined && runnable.length > 1;
  const checks = deals ? deal(selected, runnable, shard) : selected;
  const variants = checks.flatMap(({ name: check, reason }) =>
    reason === undefined ? variantsOf(check, workload).map(({ name }) => ({ check, name })) : [],
  );
  return { ...plan, checks, variants, ...(deals && { options: { ...options, shard: undefined } }) };
}

type Listed = CheckPlan["checks"];

export function nothingToRun(checks: readonly { name: string; reason?: string }[]): Error {
  const reasons = checks.map(({ name, reason }) => ` ${name} does not apply: ${reason}.`);
  return malformed(`No check is left to run.${reasons.join("")}`);
}

function select(workload: Workload, { only, skip = [] }: Selection): Listed {
  for (const name of [...(only ?? []), ...skip]) {
    if (CHECK_NAMES.includes(name as CheckName)) continue;
    const meant = nearest(String(name), [...CHECK_NAMES]);
    throw malformed(
      `There is no check ${JSON.stringify(name)}.${meant ? ` Did you mean ${meant}?` : ""} The checks are ${CHECK_NAMES.join(", ")}.`,
    );
  }
  const names = CHECK_NAMES.filter(
    (name) => (only?.includes(name) ?? true) && !skip.includes(name),
  );
  return names.map((name) => {
    const { requests, remove, hasFaults } = workload;
    // It would only load and unload, as `load` does. Whoever names it gets that all the same.
    if (name === "race" && !only && requests.length === 0 && !remove && !hasFaults)
      return { name, reason: "it needs a request" };
    const variants = CHECKS[name](workload);
    return typeof variants === "string" ? { name, reason: variants } : { name };
  });
}

/** Every shard lists the checks that the flags leave out, so that no report hides them. */
function deal(all: Listed, runnable: Listed, shard: { index: number; count: number }): Listed {
  const { index, count } = shard;
  if (!(Number.isInteger(index) && Number.isInteger(count) && index >= 0 && index <= count))
    throw malformed("shard must be { index, count }, with an index from 0 to the count.");
  if (count < 1 || count > runnable.length)
    throw malformed(
      `There are ${runnable.length} checks to deal out, so give from 1 to that many shards. A single check is split among any number.`,
    );
  return all.filter(
    (check) => check.reason !== undefined || runnable.indexOf(check) % count === index % count,
  );
}

function variantsOf(check: CheckName, workload: Workload): readonly Variant[] {
  const variants = CHECKS[check](workload);
  return typeof variants === "string" ? [] : variants;
}

export function variantOf({ check, name }: VariantId, workload: Workload): Variant {
  const variants = CHECK_NAMES.includes(check) ? variantsOf(check, workload) : [];
  const variant = variants.find((variant) => variant.name === name);
  if (variant) return variant;
  throw malformed(
    `The replay token is of the scenario ${JSON.stringify(`${check}.${name}`)}, which these flags do not give. Copy all of it, and give the flags of the run that made it.`,
  );
}

/** A token of a check is the explorer's with ".CHECK.VARIANT" after it. One without is of `race`. */
export function tokenOf(token: string, { check, name }: VariantId): string {
  return token === "" || check === "race" ? token : `${token}.${check}.${name}`;
}

function readToken(given: string, workload: Workload): { id: VariantId; token: string } {
  const [token = "", check, ...rest] = given.trim().split(".");
  const id: VariantId =
    check === undefined
      ? { check: "race", name: "requests" }
      : { check: check as CheckName, name: rest.join(".") };
  variantOf(id, workload);
  return { id, token };
}
