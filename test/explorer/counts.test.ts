import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { threadsOf, writers } from "./programs.js";

const dpor = { reduction: "dpor" };
const exhausted = (schedules) => ({ verdict: "exhausted", schedules });

test("two threads of five writes run 252 schedules, and three of three 1,680", async () => {
  expect(await explore({}, writers(2, 5))).toMatchObject(exhausted(252));
  expect(await explore({}, writers(3, 3))).toMatchObject(exhausted(1680));
});

test("every one of those schedules is a different order", async () => {
  const orders = new Set();
  await explore({}, async (k) => {
    const { cell } = await k.createCell();
    let order = "";
    const body = async (k, index) => {
      for (let write = 0; write < 3; write++) {
        await k.writeCell({ cell });
        order += index;
      }
    };
    return { threads: threadsOf(3, body), check: () => orders.add(order) };
  });
  expect(orders.size).toBe(1680);
});

test.each([
  [2, 2],
  [3, 6],
  [4, 24],
  [5, 120],
])(
  "with reduction, %i threads that lock, increment and unlock give %i",
  async (threads, schedules) => {
    const report = await explore(dpor, async (k) => {
      const [{ cell }, { lock }] = [await k.createCell(), await k.createSpinLock()];
      return {
        threads: threadsOf(threads, async (k) => {
          await k.acquireSpinLock({ lock });
          await k.writeCell({ cell, value: (await k.readCell({ cell })).value + 1 });
          await k.releaseSpinLock({ lock });
        }),
      };
    });
    expect(report).toMatchObject(exhausted(schedules));
  },
);

test.each([2, 3, 4, 5, 6, 7, 8])(
  "with reduction, one writer and %i readers give 2^n",
  async (readers) => {
    const report = await explore(dpor, async (k) => {
      const { cell } = await k.createCell();
      return {
        threads: {
          writer: (k) => k.writeCell({ cell, value: 1 }),
          ...threadsOf(readers, (k) => k.readCell({ cell })),
        },
      };
    });
    expect(report).toMatchObject(exhausted(2 ** readers));
  },
);

test("with reduction, two threads that each write one cell and read the other give 3", async () => {
  const report = await explore(dpor, async (k) => {
    const cells = [await k.createCell(), await k.createCell()];
    return {
      threads: threadsOf(2, async (k, index) => {
        await k.writeCell({ ...cells[index], value: 1 });
        await k.readCell(cells[1 - index]);
      }),
    };
  });
  expect(report).toMatchObject(exhausted(3));
});

test("with reduction, threads that use unrelated objects give 1", async () => {
  const report = await explore(dpor, () => ({
    threads: threadsOf(4, async (k) => {
      const [{ cell }, { lock }] = [await k.createCell(), await k.createSpinLock()];
      await k.acquireSpinLock({ lock });
      await k.writeCell({ cell, value: 1 });
      await k.releaseSpinLock({ lock });
    }),
  }));
  expect(report).toMatchObject(exhausted(1));
});

test("a preemption bound says bounded only when it left something out", async () => {
  expect(await explore({ preemptionBound: 0 }, writers(3, 2))).toMatchObject({
    verdict: "bounded",
    schedules: 6,
  });
  expect(await explore({ preemptionBound: 1 }, writers(2, 2))).toMatchObject({
    verdict: "bounded",
    schedules: 4,
  });
  expect(await explore({ preemptionBound: 2 }, writers(2, 2))).toMatchObject(exhausted(6));
});

test("a budget says budget only when it left something out", async () => {
  expect(await explore({ maxSchedules: 5 }, writers(2, 2))).toMatchObject({
    verdict: "budget",
    schedules: 5,
  });
  expect(await explore({ maxSchedules: 6 }, writers(2, 2))).toMatchObject(exhausted(6));
  expect((await explore({ timeBudgetMs: 1 }, writers(4, 8))).verdict).toBe("budget");
  expect(await explore({ preemptionBound: 1, maxSchedules: 2 }, writers(2, 2))).toMatchObject({
    verdict: "budget",
  });
});

test.each(["random", "pct"])("%s never claims to have exhausted anything", async (strategy) => {
  expect(await explore({ strategy, maxSchedules: 50 }, writers(2, 1))).toMatchObject({
    verdict: "budget",
    schedules: 50,
  });
});

test.each([
  ["0 to N-1", [0, 1, 2]],
  ["1 to N", [1, 2, 3]],
])("shards %s add up to one search, and each takes a fair part", async (_, indexes) => {
  const counts = [];
  for (const index of indexes)
    counts.push((await explore({ shard: { index, count: 3 } }, writers(3, 3))).schedules);
  expect(counts[0] + counts[1] + counts[2]).toBe(1680);
  expect(Math.min(...counts)).toBeGreaterThan(400);
});

test.each([
  [{ reduction: "dpor", preemptionBound: 1 }, "Choose one"],
  [{ reduction: "dpor", strategy: "random" }, "exhaustive strategy only"],
  [{ strategy: "bfs" }, "strategy must be one of"],
  [{ shard: { index: 4, count: 3 } }, "shard_index is 4"],
  [{ maxSchedules: 0 }, "at least 1"],
])("the options %j are refused", async (options, words) => {
  await expect(explore(options, writers(1, 1))).rejects.toThrow(words);
});
