import { Code, Scheduler } from "dmad";
import { embed } from "dmad/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { rulesOf } from "../support/allocation.js";
import { LENIENT, newCell, wait } from "./support.js";

const routine = () => {};

/** A manual machine with one object of each kind, and a request that names them all. */
async function machine(options = {}) {
  const k = await embed({ profile: { scheduler: Scheduler.MANUAL }, ...LENIENT, ...options });
  onTestFinished(() => k.close());
  const all = {
    device: (await k.createDevice()).device,
    lock: (await k.createSpinLock()).lock,
    dpc: (await k.createDpc({ deferredRoutine: routine })).dpc,
    timer: (await k.createTimer()).timer,
    semaphore: (await k.createSemaphore({ count: 1, limit: 2 })).semaphore,
    mutex: (await k.createMutex()).mutex,
    workItem: (await k.createWorkItem()).workItem,
  };
  async function state() {
    const { kernelObjects, blockedThreads, clockMs } = await k.getStatus();
    return { kernelObjects, blockedThreads, clockMs, steps: (await k.listSteps()).steps };
  }
  /** The rules or the error that a call gets. It must change nothing. */
  async function refusal(call, fields = {}) {
    const before = await state();
    const usual = { ...pick(all, HANDLES[call] ?? []), ...OTHER_FIELDS[call] };
    const request = { ...usual, ...fields };
    if (call === "waitForObjects") request.objects ??= [fields.semaphore ?? all.semaphore];
    const answer = await k[call](request).then(rulesOf, (error) => error);
    expect(await state()).toEqual(before);
    return answer;
  }
  return { k, all, refusal };
}
const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));

const HANDLES = {
  queueDpc: ["dpc"],
  removeQueuedDpc: ["dpc"],
  setTimer: ["timer", "dpc"],
  cancelTimer: ["timer"],
  releaseSemaphore: ["semaphore"],
  releaseMutex: ["mutex"],
  waitForObjects: ["semaphore"],
  queueWorkItem: ["workItem"],
  acquireSpinLock: ["lock"],
  tryAcquireSpinLock: ["lock"],
  connectInterrupt: ["device"],
  acquireInterruptLock: ["device"],
  releaseInterruptLock: ["device"],
  setInterruptLine: ["device"],
};
const OTHER_FIELDS = {
  queueWorkItem: { workerRoutine: routine },
  createSystemThread: { startRoutine: routine },
  createDpc: { deferredRoutine: routine },
  connectInterrupt: { serviceRoutine: routine },
  setInterruptLine: { asserted: true },
};

test.each(
  Object.entries(HANDLES).flatMap(([call, fields]) => fields.map((field) => [call, field])),
)("%s refuses a %s that is of the wrong kind, or freed", async (call, field) => {
  const { k, all, refusal } = await machine();
  expect(await refusal(call, { [field]: await newCell(k) })).toMatchObject({
    code: Code.INVALID_ARGUMENT,
    message: expect.stringMatching(/cell|is not an event/),
  });
  await (field === "device" ? k.deleteDevice(all) : k.freeKernelObject({ handle: all[field] }));
  expect(await refusal(call)).toEqual(["use-after-free"]);
});

test.each([
  ["flushQueuedDpcs", 0],
  ["createSystemThread", 0],
  ["createSemaphore", 0],
  ["connectInterrupt", 0],
  ["delay", 1],
  ["waitForObjects", 1],
  ["createTimer", 2],
  ["setTimer", 2],
  ["cancelTimer", 2],
  ["releaseSemaphore", 2],
  ["releaseMutex", 2],
  ["createWorkItem", 2],
  ["queueWorkItem", 2],
  ["acquireCancelLock", 2],
  ["releaseCancelLock", 2],
  ["tryAcquireSpinLock", 2],
  ["acquireInterruptLock", 5],
])("%s is refused above IRQL %i", async (call, highest) => {
  const { refusal } = await machine();
  const caller = { irql: highest + 1 };
  expect(await refusal(call, { caller })).toEqual(["kernel-call-at-high-irql"]);
});

test("the lock calls that leave IRQL alone need DISPATCH_LEVEL", async () => {
  const { k, all, refusal } = await machine();
  const low = ["kernel-call-at-low-irql"];
  expect(await refusal("tryAcquireSpinLock", { caller: { irql: 1 } })).toEqual(low);
  expect(await refusal("acquireSpinLock", { atDpcLevel: true, caller: { irql: 0 } })).toEqual(low);
  const { lock } = all;
  expect((await k.tryAcquireSpinLock({ lock, caller: { irql: 2 } })).acquired).toBe(true);
  await k.releaseSpinLock({ lock });
  await k.acquireSpinLock({ lock });
  expect(await refusal("releaseSpinLock", { lock, atDpcLevel: true })).toEqual([
    "wrong-release-routine",
  ]);
});

test("arguments out of range, and releases of what is not held, are refused", async () => {
  const { k, all, refusal } = await machine();
  const { semaphore, mutex } = all;
  expect(await refusal("releaseSemaphore", { adjustment: 2 })).toEqual([
    "semaphore-limit-exceeded",
  ]);
  expect((await refusal("createSemaphore", { count: 2, limit: 1 })).message).toContain("count");
  expect((await refusal("queueDpc", { deferredRoutine: routine })).message).toContain("not both");
  for (const objects of [[], [semaphore, semaphore], new Array(65).fill(semaphore)])
    expect(await refusal("waitForObjects", { objects, waitAll: true })).toEqual([
      "invalid-parameter",
    ]);
  expect(await refusal("releaseCancelLock")).toEqual(["lock-not-held"]);
  await wait(k.thread(), mutex);
  expect(await refusal("releaseMutex")).toEqual(["lock-not-held"]);
  expect(await refusal("freeKernelObject", { handle: mutex })).toEqual(["freed-while-in-use"]);
});

describe("past a limit", () => {
  const over = (flag) => ({
    code: Code.RESOURCE_EXHAUSTED,
    message: expect.stringContaining(flag),
  });

  test("no more timers are set", async () => {
    const { k, refusal } = await machine({ limits: { timers: 1 } });
    const { timer } = await k.createTimer();
    await k.setTimer({ timer });
    expect(await refusal("setTimer")).toMatchObject(over("--max-timers"));
    expect((await k.setTimer({ timer })).wasSet).toBe(true);
  });

  test("no more routines are queued, and a timer that needs one stops", async () => {
    const { k, all, refusal } = await machine({ limits: { threads: 2 } });
    await k.raiseIrql({ newIrql: 0 });
    await k.setTimer({ ...pick(all, ["timer", "dpc"]), periodMs: 1 });
    await k.queueDpc({ deferredRoutine: routine });
    for (const call of ["queueDpc", "queueWorkItem", "createSystemThread"])
      expect(await refusal(call)).toMatchObject(over("--max-threads"));
    expect(rulesOf(await k.takeStep())).toEqual(["thread-limit-reached"]);
    expect((await k.cancelTimer(all)).wasSet).toBe(false);
  });

  test("a timer whose DPC is queued already needs no thread, and goes on", async () => {
    const { k, all } = await machine({ limits: { threads: 2 } });
    await k.raiseIrql({ newIrql: 0 });
    await k.setTimer({ ...pick(all, ["timer", "dpc"]), periodMs: 1 });
    await k.queueDpc({ dpc: all.dpc });
    expect(rulesOf(await k.takeStep())).toEqual([]);
  });

  test("no more objects are made", async () => {
    const { refusal } = await machine({ limits: { handles: 7 } });
    for (const kind of ["Dpc", "Timer", "Semaphore", "Mutex", "WorkItem", "SystemThread"])
      expect(await refusal(`create${kind}`)).toMatchObject(over("--max-handles"));
  });
});

test("an agent that leaves takes its queued DPCs and its timers with it", async () => {
  const { k } = await machine();
  const other = await k.attach();
  const { dpc } = await other.createDpc({ deferredRoutine: routine });
  const { timer } = await k.createTimer();
  await k.setTimer({ timer, dpc, periodMs: 1 });
  await k.queueDpc({ dpc });
  const flushed = k.thread().flushQueuedDpcs();
  await other.close();
  expect([rulesOf(await flushed), (await k.listSteps()).steps]).toEqual([[], []]);
  expect(rulesOf(await k.queueDpc({ dpc }))).toEqual(["use-after-free"]);
});

test("the limit on nested raises says what it counts, and how to raise it when embedded", async () => {
  await using k = await embed({ limits: { callsInFlight: 2 } });
  await k.raiseIrql({ newIrql: 1 });
  await k.raiseIrql({ newIrql: 2 });
  await expect(k.raiseIrql({ newIrql: 2 })).rejects.toThrow(
    /limit of 2 RaiseIrql calls.*limits\.callsInFlight/,
  );
});
