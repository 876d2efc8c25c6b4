import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { StateStore } from "../../server/explorer/states/store.js";
import { reads } from "../bench/reads.mjs";
import { failureOf, lostUpdate, reportOf, threadsOf, writers } from "./programs.js";

const states = { reduction: "states" };

test("it covers over a million million orderings in a few thousand states", async () => {
  const report = await explore(states, writers(4, 6));
  expect(report).toMatchObject({ verdict: "exhausted", schedules: 4 });
  expect(report.states).toBeLessThanOrEqual(4 * 7 ** 4);
});

test("it reaches each outcome of a cancel", async () => {
  const { verdict, cancelOutcomes } = await explore({ ...states, preemptionBound: 1 }, reads(2));
  expect(verdict).toBe("bounded");
  expect(Object.values(cancelOutcomes).filter((schedules) => schedules > 0)).toHaveLength(4);
});

test("its counterexample is the shortest, and replays", async () => {
  const failure = await failureOf(states, lostUpdate(6));
  expect(failure).toMatchObject({ rule: "assertion-failed", preemptions: 1, minimal: true });
  expect(await failureOf({ replay: failure.replay }, lostUpdate(6))).toMatchObject({
    message: failure.message,
  });
});

test("it finds a failure that needs one ordering out of millions", async () => {
  const turns = 12;
  const alternate = async (k) => {
    const { cell } = await k.createCell();
    const threads = threadsOf(2, async (k, me) => {
      for (let turn = 0; turn < turns; turn++) {
        const comparand = 2 * turn + me;
        await k.interlockedCompareExchange({ cell, comparand, value: comparand + 1 });
      }
    });
    return { threads, check: async (k) => (await k.readCell({ cell })).value !== 2 * turns };
  };
  expect(await failureOf(states, alternate)).toMatchObject({ preemptions: 2 * turns - 2 });
});

test("a search that runs out of budget says which bound it completed", async () => {
  const report = await explore({ ...states, maxSchedules: 5 }, reads(2));
  expect(report.verdict).toBe("budget");
  const within = { ...states, preemptionBound: report.completedBound };
  expect((await explore(within, reads(2))).schedules).toBeLessThanOrEqual(5);
  expect(
    (await explore({ ...states, maxSchedules: 999 }, reads(1))).completedBound,
  ).toBeUndefined();
});

test("a variable that threads share is found, and is never a pass", async () => {
  const sharing = async (k) => {
    const { cell } = await k.createCell();
    let count = 0;
    const threads = threadsOf(2, async (k) => {
      await k.readCell({ cell });
      await k.writeCell({ cell, value: ++count });
    });
    return { threads };
  };
  expect(await failureOf(states, sharing)).toMatchObject({
    kind: "nondeterminism",
    message: expect.stringContaining("only through the machine"),
  });
});

test("a full store loses time, and no failure", async () => {
  const cramped = { ...states, limits: { states: 3 } };
  expect((await reportOf(cramped, writers(3, 3))).verdict).toBe("exhausted");
  expect(await failureOf(cramped, lostUpdate(2))).toMatchObject({ preemptions: 1 });
});

test("the store keeps each mark as it grows, up to its limit", () => {
  const store = new StateStore(5000);
  const hashes = Array.from({ length: 6000 }, (_, at) => [Math.imul(at, 0x9e3779b1), at]);
  for (const [low, high] of hashes) store.set(low, high, high + 1);
  expect(hashes.map(([low, high]) => store.get(low, high))).toEqual(
    hashes.map(([, high]) => (high < 5000 ? high + 1 : 0)),
  );
});
