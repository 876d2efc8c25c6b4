// Compares the state search with an interpreter that interleaves every access of generated C
// programs. PROPERTY_RUNS and PROPERTY_SEED choose how many programs, and which.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { scratch } from "../support/cli.js";
import { disagreementOf } from "./oracle/compare.js";
import { outcomesOf, VISIBLE } from "./oracle/interpreter.js";
import { machineOf, type Program, programs } from "./oracle/programs.js";
import { compilePrograms } from "./oracle/searches.js";

const RUNS = Number(process.env.PROPERTY_RUNS ?? 60);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);
const PROGRAMS_PER_FILE = 200;
/** Larger programs are passed over, since many small ones find more in the same time. */
const MOST_STATES = 1500;
const MOST_DISAGREEMENTS = 20;

const programOf = (places: string, threads: string[], routines = {}): Program => ({
  places: places.split(" "),
  threads: threads.map((thread) =>
    thread.split(" ").map((word) => ({ name: word.slice(0, -1), place: Number(word.at(-1)) })),
  ),
  routines,
});

/** Programs whose outcomes are known: the values that one cell can end with, and the failures. */
const KNOWN = {
  "a lost update": [programOf("plain0 flag", ["add0", "add0"]), "plain0", [1, 2]],
  "a spin lock": [programOf("plain0 flag", ["locked0", "locked0"]), "plain0", [2]],
  "an interlocked lock": [
    programOf("plain0 flag", ["compareLock0", "compareLock0"]),
    "plain0",
    [2],
  ],
  "a broken lock": [programOf("plain0 flag", ["brokenLock0", "brokenLock0"]), "plain0", [1, 2]],
  "a flag that publishes": [
    programOf("plain0 flag", ["spin1 read0", "write0 write1"]),
    "out0",
    [2],
  ],
  "a spin that misses its moment": [
    programOf("flag plain0", ["spin0", "blink0"]),
    "flag",
    [0],
    "hang",
  ],
  "a cleared event": [programOf("flag plain0", ["wait0", "set0 clear0"]), "flag", [0], "deadlock"],
  "a retry": [programOf("flag plain0", ["retryAndCount0", "write0"]), "out0", [0, 1, 2, 3]],
  "a torn copy": [programOf("flag plain0", ["storePair0", "loadPair0"]), "out1", [0, 1, 16, 17]],
  "a half-written descriptor": [programOf("done data", ["lookAndWrite0"]), "seen", [1, 2, 18]],
  "a DPC on two processors": [
    programOf("plain0 plain1", ["queueTwice1"], { Deferred: { name: "add" } }),
    "plain0",
    [1, 2],
  ],
  "an ISR between register accesses": [
    programOf("plain0 flag", ["raise0 readThenWrite0"], { Interrupted: { name: "add", count: 1 } }),
    "plain0",
    [1, 2],
  ],
  "a watchdog's third tick": [
    programOf("plain0 flag", ["assertZero0"], { Tick: { name: "write", count: 3 } }),
    "ticks",
    [0, 1, 2, 3],
    "assertion 0",
  ],
  "a timer that is cancelled during a tick": [
    programOf("plain0 plain1", ["write1"], { Tick: { name: "write", count: 4 } }),
    "ticks",
    [0, 1, 2, 3, 4],
  ],
} as const;

describe("the oracle", () => {
  test.each(Object.entries(KNOWN))("knows %s", (_, [program, cell, values, ...failures]) => {
    const outcomes = outcomesOf(machineOf(program));
    const seen = [...outcomes.ends].map((end) => Number(end.split(",")[VISIBLE.indexOf(cell)]));
    expect(new Set(seen)).toEqual(new Set(values));
    expect([...outcomes.failures]).toEqual(failures);
  });

  test("loses an update only with a preemption", () => {
    const machine = machineOf(KNOWN["a lost update"][0]);
    expect([0, 1].map((bound) => outcomesOf(machine, { bound }).ends.size)).toEqual([1, 2]);
  });
});

/** `dmad check` always has a budget. No search of these programs comes near this one. */
const BUDGET = { timeBudgetMs: 3_600_000 };

function* smallPrograms() {
  for (const [program] of Object.values(KNOWN)) yield [program, outcomesOf(machineOf(program))];
  for (let batch = 0; ; batch++) {
    for (const program of fc.sample(programs, { seed: SEED * 2 ** 16 + batch, unbiased: true })) {
      const outcomes = outcomesOf(machineOf(program), { mostStates: MOST_STATES });
      if (outcomes) yield [program, outcomes];
    }
  }
}

test("the state search finds the oracle's final states and failures, and no others", async () => {
  const source = smallPrograms();
  const disagreements = [];
  const tally = { programs: 0, ends: 0, failing: 0 };
  while (tally.programs < RUNS && disagreements.length < MOST_DISAGREEMENTS) {
    const length = Math.min(PROGRAMS_PER_FILE, RUNS - tally.programs);
    const batch = Array.from({ length }, () => source.next().value);
    const searches = await compilePrograms(
      batch.map(([program]) => program),
      scratch("generated.c"),
    );
    for (const [at, [program, outcomes]] of batch.entries()) {
      const index = tally.programs++;
      for (const options of [BUDGET, index % 2 ? {} : { preemptionBound: index % 3 }]) {
        const disagreement = await disagreementOf(program, outcomes, searches[at], options);
        if (!disagreement) continue;
        disagreements.push(`Program ${index} of seed ${SEED}. ${disagreement}`);
        break;
      }
      tally.ends += outcomes.ends.size;
      tally.failing += Number(outcomes.failures.size > 0);
    }
  }
  console.log(tally);
  if (disagreements.length > 0) expect.fail(disagreements.join("\n"));
  expect(tally.ends).toBeGreaterThan(2 * RUNS);
  expect(tally.failing).toBeGreaterThan(RUNS / 30);
  expect(tally.failing).toBeLessThan(RUNS / 3);
}, 0);
