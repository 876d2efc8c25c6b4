// PROPERTY_RUNS and PROPERTY_SEED choose how many programs, and which.
import fc from "fast-check";
import { expect, test } from "vitest";
import { expectAgreement, SEED, Tally, variations } from "./generated/agreement.js";
import { optionsOf, programs, scenarioOf } from "./generated/programs.js";

const RUNS = Number(process.env.PROPERTY_RUNS ?? 80);

test("states, dpor and the full search find the same final states and failures", async () => {
  const tally = new Tally();
  await fc.assert(
    fc.asyncProperty(programs, variations, (program, variation) =>
      expectAgreement(scenarioOf(program), optionsOf(program), variation, tally),
    ),
    { seed: SEED, numRuns: RUNS, endOnFailure: true },
  );
  console.log(tally);
  expect(Math.min(tally.withFullSearch, tally.withBound)).toBeGreaterThan(RUNS / 2);
  expect(tally.failing).toBeGreaterThan(RUNS / 20);
  expect(tally.dporSchedules).toBeLessThan(tally.fullSchedules / 3);
}, 0);
