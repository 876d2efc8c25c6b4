// PROPERTY_RUNS and PROPERTY_SEED choose how many programs, and which.
import fc from "fast-check";
import { expect, test } from "vitest";
import { scratch } from "../support/cli.js";
import {
  expectAgreement,
  expectPersistentSetsToLoseNothing,
  SEED,
  Tally,
  variations,
} from "./generated/agreement.js";
import { compilePrograms, cPrograms, sourceOf } from "./generated/c-programs.js";
import { largerPrograms, optionsOf, programs, scenarioOf } from "./generated/programs.js";

const RUNS = Number(process.env.PROPERTY_RUNS ?? 60);
const C_RUNS = Math.ceil(RUNS / 3);
const PROGRAMS_PER_FILE = 200;
/** A thread reads the same values whether or not the block has been freed, and then fails or does not. */
const FREED_BETWEEN_TWO_READS = [
  ["increment", "use", "free"],
  ["free", "assertZero"],
].map((names) => names.map((name) => ({ name, n: 0, guard: "" })));

const programOf = (families, ...threads) => ({
  families,
  code: threads.map((thread) =>
    thread.split(" ").map((word) => ({ name: word.slice(0, -1), n: Number(word.at(-1)) })),
  ),
  preset: "default",
  faults: [],
});
const RARE_PROGRAMS = [
  // A cancel routine's return only reads the cancel lock's shares, and yet wakes a thread.
  programOf(["requests"], "cancelUnderLock1", "arm0 add1", "underCancelLock0"),
  // A queueing that is refused touches less than one that goes before the free.
  programOf(["deferred"], "queue0", "read1 freeDpc1", "flush0"),
];
const VARIATION = { split: { reduction: "dpor", shards: 2, jobs: 1 }, bound: 1 };

test("states, dpor and the full search find the same final states and failures", async () => {
  const tally = new Tally();
  await fc.assert(
    fc.asyncProperty(programs, variations, (program, variation) =>
      expectAgreement(scenarioOf(program), optionsOf(program), variation, tally),
    ),
    {
      seed: SEED,
      numRuns: RUNS,
      endOnFailure: true,
      examples: RARE_PROGRAMS.map((program) => [program, VARIATION]),
    },
  );
  console.log(tally);
  expect(Math.min(tally.withFullSearch, tally.withBound)).toBeGreaterThan(RUNS / 2);
  expect(tally.failing).toBeGreaterThan(RUNS / 20);
  expect(tally.dporSchedules).toBeLessThan(tally.fullSchedules / 3);
}, 0);

test("persistent sets lose nothing in programs too large for those searches", async () => {
  let [reduced, whole] = [0, 0];
  await fc.assert(
    fc.asyncProperty(largerPrograms, async (program) => {
      const states = await expectPersistentSetsToLoseNothing(
        scenarioOf(program),
        optionsOf(program),
      );
      reduced += states[0];
      whole += states[1];
    }),
    { seed: SEED, numRuns: Math.ceil(RUNS / 2), endOnFailure: true },
  );
  expect(reduced).toBeLessThan(0.8 * whole);
}, 0);

test("the searches also agree on C programs with data races", async () => {
  const tally = new Tally();
  const cases = fc.sample(fc.tuple(cPrograms, variations), {
    seed: SEED,
    numRuns: C_RUNS,
    examples: [[FREED_BETWEEN_TWO_READS, VARIATION]],
  });
  for (let start = 0; start < cases.length; start += PROGRAMS_PER_FILE) {
    const batch = cases.slice(start, start + PROGRAMS_PER_FILE);
    const scenarios = await compilePrograms(
      batch.map(([program]) => program),
      scratch("generated.c"),
    );
    for (const [index, [program, variation]] of batch.entries()) {
      await expectAgreement(scenarios[index], {}, variation, tally).catch((error) => {
        error.message += `\n${sourceOf(program, index)}`;
        throw error;
      });
    }
  }
  console.log(tally);
  expect(tally.withFullSearch).toBeGreaterThan(C_RUNS / 3);
  expect(tally.withRace).toBeGreaterThan(C_RUNS / 5);
  expect(tally.failing).toBeGreaterThan(0);
}, 0);
