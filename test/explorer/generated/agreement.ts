// Compares what different searches find in one program.
import fc from "fast-check";
import { expect } from "vitest";
import { Player } from "../../../client/scenario.js";
import { toReport } from "../../../server/report/explore-report.js";
import { runExploration } from "../../../server/testing/explore.js";
import { withoutSampling } from "../../support/sampling.js";

/** A search with more schedules than this is too slow to compare with. */
const LARGEST = 150;
/** The full search is not tried where DPOR needs more than this, since it would seldom end. */
const LARGEST_REDUCED = 16;
const MOST_STATES = 10_000;

export const SEED = Number(process.env.PROPERTY_SEED ?? 4);

/** How a program's search is cut into parts, and the preemption bound to try. */
export const variations = fc.record({
  split: fc
    .tuple(
      fc.constantFrom("none", "dpor", "states"),
      fc.constantFrom([2, 1], [3, 1], [1, 2], [2, 2]),
    )
    .map(([reduction, [shards, jobs]]) => ({ reduction, shards, jobs })),
  bound: fc.nat(2),
});

function describe({ kind, rule, message }) {
  if (kind === "deadlock") return `deadlock of ${message.match(/^t\d/gm)?.sort()}`;
  // A search lists one leak, whatever else is held with it.
  if (kind === "livelock" || kind === "leak") return kind;
  return rule === "assertion-failed" ? message.replace(/.*: /, "") : rule || `${kind} ${message}`;
}

export async function survey(scenarioOf, options) {
  const ends = new Set();
  const result = await withoutSampling(() =>
    runExploration({ keepGoing: true, maxSteps: 400, ...options }, 1, (machine, open) =>
      new Player(open, scenarioOf(ends), { machine, name: "test" }).finished(),
    ),
  );
  const report = toReport(result.report, [], options.shard);
  const failures = new Set([report.failure ?? [], report.otherFailures].flat().map(describe));
  return { report, found: { ends, failures } };
}

/** What has been compared so far, so that a test can tell that it compared something. */
export class Tally {
  programs = 0;
  failing = 0;
  withRace = 0;
  withFullSearch = 0;
  withBound = 0;
  fullSchedules = 0;
  dporSchedules = 0;
}

export async function expectAgreement(scenarioOf, options, { split, bound }, tally: Tally) {
  const search = (more) => survey(scenarioOf, { ...options, ...more });
  const inParts = async (more) => {
    const found = { ends: new Set(), failures: new Set() };
    let schedules = 0;
    for (let part = 0; part < split.shards * split.jobs; part++) {
      const shard = { index: part % split.shards, count: split.shards };
      const job = { index: Math.floor(part / split.shards), count: split.jobs };
      const result = await search({ ...more, shard, job });
      for (const kind in found) for (const item of result.found[kind]) found[kind].add(item);
      schedules += result.report.schedules;
    }
    return { found, schedules };
  };

  const dpor = await search({ reduction: "dpor", maxSchedules: LARGEST });
  if (dpor.report.verdict === "budget") return;
  expect([...dpor.found.failures].filter((failure) => /^(exception|nondet)/.test(failure))).toEqual(
    [],
  );
  tally.programs++;
  tally.withRace += Number("data-race" in dpor.report.warnings);
  tally.failing += Number(dpor.found.failures.size > 0);
  const states = await search({ reduction: "states" });
  expect(states.report.verdict, "states").toBe(dpor.report.verdict);
  expect(states.found, "states against dpor").toEqual(dpor.found);

  const full = await search({
    maxSchedules: dpor.report.schedules > LARGEST_REDUCED ? 1 : LARGEST,
  });
  if (full.report.verdict !== "budget") {
    expect(dpor.found, "dpor against the full search").toEqual(full.found);
    // The shortest counterexample is as short whichever search finds it.
    if (full.report.failure && full.report.otherFailures.length === 0)
      expect(states.report.failure.preemptions).toBe(full.report.failure.preemptions);
    tally.withFullSearch++;
    tally.fullSchedules += full.report.schedules;
    tally.dporSchedules += dpor.report.schedules;
  }

  const bounded = await search({ preemptionBound: bound, maxSchedules: LARGEST });
  if (bounded.report.verdict !== "budget") {
    const within = { reduction: "states", preemptionBound: bound };
    const { found } = split.reduction === "states" ? await inParts(within) : await search(within);
    expect(found, `states against the full search, with bound ${bound}`).toEqual(bounded.found);
    tally.withBound++;
  }

  if (split.reduction === "none" && full.report.verdict === "budget") return;
  const parts = await inParts({ reduction: split.reduction });
  expect(parts.found, `${split.reduction} in parts`).toEqual(dpor.found);
  // After a data race each part starts again with the whole search.
  if (split.reduction === "none" && !full.report.warnings["data-race"])
    expect(parts.schedules).toBe(full.report.schedules);
}

/**
 * For a program too large for the other searches. No bound is reached, so that pass tries every choice.
 * Gives the states of both, or zeros if the program is too large even for this.
 */
export async function expectPersistentSetsToLoseNothing(scenarioOf, options) {
  const stop = new AbortController();
  const onProgress = (_, { states }) => states > MOST_STATES && stop.abort();
  const common = { ...options, reduction: "states", onProgress, signal: stop.signal };
  const search = (more) =>
    survey(scenarioOf, { ...common, ...more }).catch((error) => {
      if (!stop.signal.aborted) throw error;
    });
  const [reduced, whole] = [await search({}), await search({ preemptionBound: 250 })];
  if (!reduced || !whole) return [0, 0];
  expect(reduced.found).toEqual(whole.found);
  return [reduced, whole].map(({ report }) => report.states ?? 0);
}
