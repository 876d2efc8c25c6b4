import {
  DISPATCH_LEVEL,
  DMA_SYNCHRONOUS_CALLBACK,
  FaultKind,
  IoAllocationAction,
  NtStatus,
  PAGE_SIZE,
} from "dmad";
import fc from "fast-check";
import { expect, test } from "vitest";
import { newAdapter, newContext } from "../support/allocation.js";
import { reportOf } from "./programs.js";

const RUNS = Number(process.env.PROPERTY_RUNS ?? 60);
const SEED = Number(process.env.PROPERTY_SEED ?? 4);
/** A program with more schedules than this is too slow to compare. */
const LARGEST = 2500;

/** Each gives a number, which the thread logs and its next instruction can branch on. */
const instructions = {
  read: async (k, w, n) => (await k.readCell(w.cells[n])).value,
  write: (k, w, n, me) => k.writeCell({ ...w.cells[n], value: me + 1 }).then(() => 0),
  add: async (k, w, n) => (await k.interlockedAdd({ ...w.cells[n], value: 1 })).value - 1,
  swap: async (k, w, n, me) =>
    (await k.interlockedCompareExchange({ ...w.cells[n], value: me + 1 })).value,
  async locked(k, w, n, me) {
    await k.acquireSpinLock(w.locks[n]);
    const { value } = await k.interlockedExchange({ ...w.cells[0], value: me + 1 });
    await k.releaseSpinLock(w.locks[n]);
    return value;
  },
  async bothLocks(k, w, n) {
    for (const lock of [w.locks[n], w.locks[1 - n]]) await k.acquireSpinLock(lock);
    for (const lock of w.locks) await k.releaseSpinLock(lock);
    return 0;
  },
  async tryLock(k, w, n) {
    const { acquired } = await k.tryAcquireSpinLock(w.locks[n]);
    if (acquired) await k.releaseSpinLock(w.locks[n]);
    return Number(acquired);
  },
  set: async (k, w, n) => Number((await k.setEvent(w.events[n])).wasSignaled),
  reset: async (k, w, n) => Number((await k.resetEvent(w.events[n])).wasSignaled),
  wait: async (k, w, n) => (await k.waitForEvent(w.events[n])).status,
  timedWait: async (k, w, n) => (await k.waitForEvent({ ...w.events[n], timeoutMs: 5 })).status,
  assertZero: async (k, w, n, me) => {
    const { value } = await k.readCell(w.cells[n]);
    await k.assertThat({ condition: value === 0, message: `thread ${me} read ${value}` });
    return 0;
  },
  async allocate(k, w, n, me) {
    const executionRoutine = () =>
      w.log(`routine of ${me}`, n) ?? IoAllocationAction.DEALLOCATE_OBJECT;
    return (
      await k.allocateAdapterChannelEx({
        ...w.requests[n],
        numberOfMapRegisters: 2,
        executionRoutine,
      })
    ).status;
  },
  async list(k, w, n, me) {
    const executionRoutine = (k, { scatterGatherList }) =>
      w.log(`list of ${me}`, n) ?? k.putScatterGatherList({ ...w.requests[n], scatterGatherList });
    return (
      await k.getScatterGatherListEx({
        ...w.requests[n],
        mdl: w.mdl,
        length: 2 * PAGE_SIZE,
        executionRoutine,
      })
    ).status;
  },
  async borrow(k, w, n) {
    const { status } = await k.allocateAdapterChannelEx({
      ...w.requests[n],
      numberOfMapRegisters: 2,
      flags: DMA_SYNCHRONOUS_CALLBACK,
    });
    if (status === NtStatus.SUCCESS) await k.freeAdapterChannel(w.requests[n]);
    return status;
  },
  cancel: async (k, w, n) => (await k.cancelAdapterChannel(w.requests[n])).reason - 1,
  initialise: async (k, w, n) => (await k.initializeDmaTransferContext(w.requests[n])).status,
  async arm(k, w, n, me) {
    const cancelRoutine = n ? undefined : (k) => k.interlockedAdd({ ...w.cells[0], value: me + 1 });
    const { hadRoutine, cancelRequested } = await k.setCancelRoutine({ ...w.irp, cancelRoutine });
    return Number(hadRoutine) + 2 * Number(cancelRequested);
  },
  cancelIrp: async (k, w) => Number((await k.cancelIoRequest(w.irp)).hadRoutine),
  complete: (k, w) => k.completeIoRequest(w.irp).then(() => 0),
  dpc: (k, w, n, me) =>
    k.queueDpc({ deferredRoutine: (k) => instructions.locked(k, w, n, me) }).then(() => 0),
  publish: (k, _, n, me) => k.publishHandle({ name: `${n}`, handle: me }).then(() => 0),
  await: async (k, _, n) => Number((await k.awaitHandle({ name: `${n}` })).handle),
  failUnderLock: (k, w, n, me) =>
    k
      .acquireSpinLock(w.locks[n])
      .then(() => k.assertThat({ message: `thread ${me} had the lock` })),
  start: async (k, w) =>
    (
      await k.startTransfer({
        ...w.requests[0],
        elements: [{ address: w.common.logicalAddress, length: 1 }],
      })
    ).status,
  stop: async (k, w, n) =>
    n
      ? k.resetDevice(w.requests[0]).then(() => 0)
      : Number((await k.stopDevice(w.requests[0])).wasRunning),
  peek: async (k, w) => (await k.readBuffer({ mdl: w.common.mdl, length: 1 })).data[0],
  poke: (k, w, _, me) =>
    k.writeBuffer({ mdl: w.common.mdl, data: Uint8Array.of(me + 1) }).then(() => 0),
};

// Instructions of one family meet each other. Drawn from all at once, few would.
const families = [
  ["read", "write", "add", "swap", "assertZero"],
  ["locked", "bothLocks", "tryLock", "failUnderLock", "read", "write"],
  ["arm", "cancelIrp", "complete", "dpc", "publish", "await", "add"],
  ["set", "set", "reset", "wait", "timedWait", "add"],
  ["allocate", "list", "borrow", "cancel", "cancel", "initialise", "add"],
  ["start", "stop", "peek", "poke", "read"],
  Object.keys(instructions),
];

const programs = fc.constantFrom(...families).chain((family) => {
  const instruction = fc.record({
    name: fc.constantFrom(...family),
    n: fc.nat(1),
    onlyAfter: fc.constantFrom("any", "any", "zero", "other"),
  });
  return fc.record({
    code: fc.array(fc.array(instruction, { minLength: 1, maxLength: 3 }), {
      minLength: 2,
      maxLength: 3,
    }),
    preset: fc.constantFrom("default", "kmdf"),
    faults: fc.constantFrom([], [], [FaultKind.FAIL_ALLOCATION, FaultKind.DMA_ERROR]),
  });
});

function scenarioOf(code, outcomes) {
  return async (k) => {
    const logs = {};
    const twice = async (make) => [await make(0), await make(1)];
    const w = {
      log(who, value) {
        logs[who] = [...(logs[who] ?? []), value].sort();
      },
      irp: await k.createIoRequest(),
      cells: await twice(() => k.createCell()),
      locks: await twice(() => k.createSpinLock()),
      events: await twice((n) => k.createEvent({ autoReset: n === 1 })),
      // Two adapters that share a pool too small for both.
      requests: await twice(async () => newContext(k, await newAdapter(k))),
      mdl: (await k.allocateBuffer({ length: 2 * PAGE_SIZE })).mdl,
    };
    w.common = await k.allocateCommonBuffer({ ...w.requests[0], length: 1 });
    await k.writeDeviceStorage({ ...w.requests[0], data: Uint8Array.of(9) });
    await k.connectInterrupt({
      ...w.requests[0],
      irql: DISPATCH_LEVEL,
      serviceRoutine: (_, { state }) => w.log("interrupt", state),
    });
    const run = async (k, me) => {
      let last = 0;
      for (const [at, { name, n, onlyAfter }] of code[me].entries()) {
        if (at > 0 && onlyAfter === (last === 0 ? "other" : "zero")) continue;
        last = await instructions[name](k, w, n, me);
        w.log(`${me}.${at}`, last);
      }
    };
    const check = async (k) => {
      await k.freeKernelObject({ handle: w.irp.ioRequest });
      const end = [
        await instructions.read(k, w, 0),
        await instructions.read(k, w, 1),
        await instructions.peek(k, w),
      ];
      outcomes.add(JSON.stringify([Object.entries(logs).sort(), end]));
    };
    return {
      threads: Object.fromEntries(code.map((_, me) => [`t${me}`, (k) => run(k, me)])),
      check,
    };
  };
}

async function survey({ code, preset, faults }, options) {
  const outcomes = new Set();
  const report = await reportOf(
    { preset, faults, profile: { mapRegisters: 3 }, keepGoing: true, ...options },
    scenarioOf(code, outcomes),
  );
  const describe = ({ kind, rule, message }) => {
    if (kind === "deadlock") return `deadlock of ${message.match(/^t\d/gm)?.sort()}`;
    return rule === "assertion-failed" ? message.replace(/.*: /, "") : rule || `${kind} ${message}`;
  };
  const failures = new Set([report.failure ?? [], report.otherFailures].flat().map(describe));
  return { report, outcomes, failures };
}

test("reduction and shards find the outcomes and failures that the full search finds", async () => {
  const totals = { full: 0, reduced: 0, failing: 0 };
  await fc.assert(
    fc.asyncProperty(programs, fc.integer({ min: 2, max: 3 }), async (program, count) => {
      const full = await survey(program, { maxSchedules: LARGEST });
      fc.pre(full.report.verdict === "exhausted");
      const reduced = await survey(program, { reduction: "dpor" });
      expect(reduced).toMatchObject({ report: { verdict: "exhausted" } });
      expect([reduced.outcomes, reduced.failures]).toEqual([full.outcomes, full.failures]);

      for (const reduction of full.report.schedules < 300 ? ["none", "dpor"] : ["dpor"]) {
        const shards = [];
        for (let index = 0; index < count; index++)
          shards.push(await survey(program, { reduction, shard: { index, count } }));
        const union = (field) => new Set(shards.flatMap((shard) => [...shard[field]]));
        expect([union("outcomes"), union("failures")]).toEqual([full.outcomes, full.failures]);
        if (reduction === "none")
          expect(shards.reduce((sum, { report }) => sum + report.schedules, 0)).toBe(
            full.report.schedules,
          );
      }
      totals.full += full.report.schedules;
      totals.reduced += reduced.report.schedules;
      totals.failing += Number(full.failures.size > 0);
    }),
    { seed: SEED, numRuns: RUNS, endOnFailure: true },
  );
  expect(totals.reduced).toBeLessThan(totals.full / 4);
  expect(totals.failing).toBeGreaterThan(RUNS / 20);
}, 0);
