import { explore } from "dmad/testing";
import fc from "fast-check";
import { alternate, check, heapBytes, seconds, times } from "./support.mjs";

const ORDERINGS = 1680;

const writers = (writes, onSetUp) => async (k) => {
  onSetUp?.();
  const { cell } = await k.createCell();
  const thread = (value) => async (k) => {
    for (let write = 0; write < writes; write++) await k.writeCell({ cell, value });
  };
  return { threads: { a: thread(1), b: thread(2), c: thread(3) } };
};

async function withDmad() {
  check((await explore({}, writers(3))).schedules === ORDERINGS, `${ORDERINGS} schedules`);
}

async function withFastCheck() {
  const seen = new Set();
  const oneRun = async (scheduler) => {
    let order = "";
    const threads = times(3, async (thread) => {
      for (let write = 0; write < 3; write++) {
        await scheduler.schedule(Promise.resolve());
        order += thread;
      }
    });
    await scheduler.waitFor(threads);
    // Failing is how a property stops early.
    return seen.add(order).size < ORDERINGS;
  };
  await fc.check(fc.asyncProperty(fc.scheduler(), oneRun), {
    seed: 1,
    numRuns: 1_000_000,
    endOnFailure: true,
  });
  check(seen.size === ORDERINGS, "fast-check to see every ordering");
}

async function compareHeap() {
  const [FEW, MANY] = [20_000, 200_000];
  const heaps = {};
  let schedules = 0;
  const onSetUp = () => {
    if (++schedules === FEW || schedules === MANY) heaps[schedules] = heapBytes() / 2 ** 20;
  };
  await explore({ maxSchedules: MANY }, writers(5, onSetUp));
  return { work: heaps[MANY], baseline: heaps[FEW] };
}

export const explorerRows = [
  {
    name: "all 1,680 orderings, against fast-check's scheduler",
    unit: "coverings a minute",
    atLeast: 10,
    measure: () =>
      alternate({
        work: async () => 60 / (await seconds(withDmad)),
        baseline: async () => 60 / (await seconds(withFastCheck)),
      }),
  },
  {
    name: "explorer heap after 200,000 schedules, against after 20,000",
    unit: "MiB",
    atMost: 1.1,
    measure: compareHeap,
  },
];
