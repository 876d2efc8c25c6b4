// What a reduction puts off or makes at once, in the cases where that could hide an ordering.
import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, NtStatus } from "dmad";
import { describe, expect, test } from "vitest";
import { reads } from "../bench/reads.mjs";
import { newAdapter, newContext } from "../support/allocation.js";
import { survey } from "./generated/agreement.js";

const states = { reduction: "states" };

const orders = (names) =>
  names.length === 0
    ? [[]]
    : names.flatMap((name) =>
        orders(names.filter((other) => other !== name)).map((rest) => [name, ...rest]),
      );

/**
 * Some schedule must call `reach`, whichever order of the threads decides what is tried first. Only the
 * check looks, so a run that merely teaches the search about a thread cannot come upon it by luck.
 */
async function expectReached(setUp, threads, options = {}, failures = []) {
  for (const order of orders(Object.keys(threads))) {
    const scenarioOf = (ends) => async (k) => {
      const reached = await k.createCell();
      const reach = (k) => k.writeCell({ ...reached, value: 1 });
      const w = { reach, ...(await setUp(k, reach)) };
      return {
        threads: Object.fromEntries(
          order.map((name, at) => [at + name, (k) => threads[name](k, w)]),
        ),
        check: async (k) => void ends.add((await k.readCell(reached)).value),
      };
    };
    const { found } = await survey(scenarioOf, { ...states, ...options });
    expect(found, String(order)).toEqual({ ends: new Set([0, 1]), failures: new Set(failures) });
  }
}

test("threads that share nothing with each other add their states, and do not multiply them", async () => {
  const pairs = (count) => () => async (k) => {
    const threads = {};
    for (let pair = 0; pair < count; pair++) {
      const { cell } = await k.createCell();
      for (const name of "ab") {
        threads[name + pair] = async (k) => {
          for (let turn = 0; turn < 4; turn++) await k.writeCell({ cell, value: 1 });
        };
      }
    }
    return { threads };
  };
  const { report: one } = await survey(pairs(1), states);
  const { report: four } = await survey(pairs(4), states);
  expect(four.verdict).toBe("exhausted");
  expect(four.states).toBeLessThan(one.states ** 2);
});

test("two reads take fewer states than the 33,393 that SPIN stores", async () => {
  const { report } = await survey(() => reads(2), states);
  expect(report.verdict).toBe("exhausted");
  // There are six final states. One counts again if a thread first reads a field of an answer meanwhile.
  expect(report.schedules).toBeGreaterThanOrEqual(6);
  expect(report.states).toBeLessThan(33_393);
}, 0);

test.each([undefined, 1])(
  "a gate is not closed unseen on a thread that starts later (bound %s)",
  (preemptionBound) =>
    expectReached(
      async (k) => ({ ...(await k.createEvent({ signaled: true })), ...(await k.createCell()) }),
      {
        closer: (k, { event }) => k.resetEvent({ event }),
        async starter(k, { cell, event, reach }) {
          const startRoutine = (k) => k.waitForEvent({ event }).then(() => reach(k));
          if ((await k.readCell({ cell })).value) await k.createSystemThread({ startRoutine });
        },
        writer: (k, { cell }) => k.writeCell({ cell, value: 1 }),
      },
      { preemptionBound },
    ),
);

test("whoever could wake a thread goes first in its place", () =>
  expectReached(
    async (k) => ({
      first: await k.createEvent(),
      second: await k.createEvent(),
      ...(await k.createCell()),
    }),
    {
      writer: (k, { cell }) => k.writeCell({ cell, value: 1 }),
      waker: (k, { first }) => k.setEvent(first),
      relay: (k, { first, second }) => k.waitForEvent(first).then(() => k.setEvent(second)),
      async reader(k, { second, cell, reach }) {
        await k.waitForEvent(second);
        if ((await k.readCell({ cell })).value === 0) await reach(k);
      },
    },
  ));

test("a step goes before the call that withdraws it", () =>
  expectReached((k, reach) => k.createDpc({ deferredRoutine: reach }), {
    only: (k, { dpc }) => k.queueDpc({ dpc }).then(() => k.removeQueuedDpc({ dpc })),
  }));

test("a withdrawal is not made at once because the bound has so far kept the step from going first", () =>
  expectReached(
    async (k, reach) => ({
      ...(await k.createCell()),
      ...(await k.createDpc({ deferredRoutine: reach })),
    }),
    {
      setter: (k, { cell }) => k.writeCell({ cell, value: 1 }),
      toggler: (k, { cell }) => k.writeCell({ cell, value: 1 }).then(() => k.writeCell({ cell })),
      async withdrawer(k, { cell, dpc }) {
        if ((await k.readCell({ cell })).value === 0) return;
        await k.queueDpc({ dpc });
        await k.removeQueuedDpc({ dpc });
      },
    },
    { preemptionBound: 1 },
  ));

describe.each(["states", "dpor"])("under %s", (reduction) => {
  async function newList(k, target) {
    const list = { ...(await newContext(k, target)), ...(await k.allocateBuffer({ length: 1 })) };
    const asked = { ...list, length: 1, flags: DMA_SYNCHRONOUS_CALLBACK };
    const { scatterGatherList } = await k.getScatterGatherListEx(asked);
    const action = IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
    await k.freeAdapterObject({ ...target, action });
    return { ...list, scatterGatherList };
  }

  test("the puts of one adapter's lists commute, but not with the put of the adapter", async () => {
    const puts = (putsAdapter) => () => async (k) => {
      const target = await newAdapter(k);
      const [a, b] = [await newList(k, target), await newList(k, target)];
      const threads = {
        a: (k) => k.putScatterGatherList(a),
        b: (k) => k.putScatterGatherList(b),
        c: (k) => putsAdapter && k.putDmaAdapter(target),
      };
      return { threads };
    };
    const { report } = await survey(puts(false), { reduction });
    expect(report).toMatchObject({ verdict: "exhausted", schedules: 1 });
    const { found } = await survey(puts(true), { reduction });
    expect(found.failures).toEqual(new Set(["adapter-put-with-lists"]));
  });

  test("a free goes before the call of the routine that holds the adapter, and after it", () =>
    expectReached(
      async (k) => newContext(k, await newAdapter(k)),
      {
        async driver(k, { adapter, device, transferContext, reach }) {
          const executionRoutine = () => IoAllocationAction.KEEP_OBJECT;
          const request = { adapter, device, transferContext, numberOfMapRegisters: 1 };
          await k.allocateAdapterChannelEx({ ...request, executionRoutine });
          const free = { adapter, action: IoAllocationAction.DEALLOCATE_OBJECT };
          if ((await k.freeAdapterObject(free)).findings.length > 0) await reach(k);
        },
      },
      { reduction },
      ["leak"],
    ));

  test("a pool that is short in only some schedules is not taken for ample", () =>
    expectReached(
      async (k) => ({
        requests: [
          await newContext(k, await newAdapter(k)),
          await newContext(k, await newAdapter(k)),
        ],
        ...(await k.createCell()),
      }),
      {
        async early(k, { requests: [request], cell }) {
          if ((await k.readCell({ cell })).value === 0) return;
          await borrow(k, request);
          await k.initializeDmaTransferContext(request);
        },
        toggler: (k, { cell }) => k.writeCell({ cell, value: 1 }).then(() => k.writeCell({ cell })),
        late: async (k, { requests: [, request], reach }) => (await borrow(k, request)) || reach(k),
      },
      { reduction, profile: { mapRegisters: 3 } },
    ));
});

async function borrow(k, request) {
  const asked = { ...request, numberOfMapRegisters: 2, flags: DMA_SYNCHRONOUS_CALLBACK };
  const isGranted = (await k.allocateAdapterChannelEx(asked)).status === NtStatus.SUCCESS;
  if (isGranted) await k.freeAdapterChannel(request);
  return isGranted;
}
