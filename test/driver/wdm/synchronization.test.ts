import { expect, test } from "vitest";
import { atAnyIrql } from "../../../client/driver/wdm/family.js";
import { createDriverObject } from "../../../client/driver/wdm/io/devices.js";
import { fixture, type Step } from "../support/fixture.js";

const c = await fixture("synchronization.c", {
  Allocate: atAnyIrql((t, bytes: number) => t.allocate(bytes, { kind: "block" })),
  Free: atAnyIrql((t, block: number) => t.free(block, "block")),
});

const plan = (count: number, ...threads: Step[]) => ({
  setup: "Init",
  threads,
  check: ["Finish", count] as Step,
});

async function passesWithoutRaces(count: number, ...threads: Step[]) {
  const report = await c.passes(plan(count, ...threads), { reduction: "states", maxSteps: 400 });
  expect(report.verdict).toBe("exhausted");
  expect(report.warnings).toEqual({});
}

test.each(
  [
    "a spin lock",
    "a zeroed spin lock",
    "a spin lock at DPC level",
    "a queued spin lock",
    "an EX_SPIN_LOCK",
    "a fast mutex",
    "a mutex",
    "a semaphore",
    "a synchronization event",
    "a resource",
    "ExInterlockedAddUlong",
  ].map((name, kind) => [name, kind] as const),
)("%s excludes and orders", async (_, kind) => {
  await passesWithoutRaces(2, ["AddUnder", kind], ["AddUnder", kind]);
});

test("different locks do not exclude", async () => {
  expect(await c.fails(plan(2, ["AddUnder", 0], ["AddUnder", 1]))).toMatchObject({
    rule: "expectation",
  });
});

test("readers are inside together, unless a writer has come between them", async () => {
  const readers: Step[] = [
    ["MeetAsReader", 1],
    ["MeetAsReader", 0],
  ];
  await passesWithoutRaces(0, ...readers);
  expect(await c.fails(plan(1, ...readers, ["AddUnder", 9]))).toMatchObject({ kind: "deadlock" });
  await passesWithoutRaces(1, "ReadThenWait", ["MeetAsReader", 0], ["AddUnder", 9]);
});

test("readers that waited for a writer go in together", async () => {
  await passesWithoutRaces(
    0,
    "WriteAheadOfReaders",
    ["MeetAfterWriter", 1],
    ["MeetAfterWriter", 0],
  );
});

test("a reader that holds a resource does not give way to a waiting writer", async () => {
  await passesWithoutRaces(1, "ReadRecursively", ["AddUnder", 9]);
});

test("readers that take two EX_SPIN_LOCKs in opposite orders deadlock behind writers", async () => {
  const taking = (first: number) => ({
    setup: "InitPair",
    threads: [
      ["ReadPair", 0],
      ["ReadPair", first],
      ["WriteOneOfPair", 0],
      ["WriteOneOfPair", 1],
    ] as Step[],
  });
  expect(await c.fails(taking(1), { reduction: "states" })).toMatchObject({ kind: "deadlock" });
  expect(await c.passes(taking(0), { reduction: "states" })).toMatchObject({
    verdict: "exhausted",
  });
});

test("APCs stay disabled until a resource is released", async () => {
  await passesWithoutRaces(0, ["ReadAndLeaveRegion", 0]);
  expect(await c.fails(plan(0, ["ReadAndLeaveRegion", 1]))).toMatchObject({ rule: "apcs-enabled" });
});

test("a reader that does not wait is turned away by a writer, and never by a reader", async () => {
  await passesWithoutRaces(0, "TryAsReader", "TryAsReader");
  expect(await c.fails(plan(1, "TryAsReader", ["AddUnder", 9]))).toMatchObject({
    rule: "expectation",
  });
});

test("a lock is handed on among a reader and two writers", async () => {
  const threads: Step[] = ["AddAsReader", ["AddUnder", 4], ["AddUnder", 4]];
  const report = await c.passes(plan(3, ...threads), { reduction: "states" });
  expect(report.verdict).toBe("exhausted");
  expect(report.warnings).toEqual({});
});

test("a reader is ordered with a writer, and not with another reader", async () => {
  await passesWithoutRaces(2, "AddAsReader", ["AddUnder", 4]);
  expect(await c.fails(plan(2, "AddAsReader", "AddAsReader"))).toMatchObject({
    rule: "expectation",
  });
});

test.each(["States", "Lists", "Time", "Periodic", "ExTimer", "NamedEvent"])(
  "%s gives what Windows documents",
  (name) => passesWithoutRaces(0, name),
);

test("a loop that stalls at DISPATCH_LEVEL yields, and alone is a livelock", async () => {
  await passesWithoutRaces(0, "Poll", "BeReady");
  expect(await c.fails(plan(0, "Poll"), { maxSteps: 400 })).toMatchObject({ kind: "livelock" });
});

test("a DPC gets the arguments of the insertion that queued it", async () => {
  const outcomes = new Set<string>();
  await c.passes({
    setup: (t) => {
      c.log.length = 0;
      return t.call(t.instance.symbol("Init") ?? 0);
    },
    threads: [
      ["Insert", 1],
      ["Insert", 2],
    ],
    check: (t) => {
      outcomes.add(c.log.toSorted((a, b) => a - b).join());
      return t.call(t.instance.symbol("Finish") ?? 0, 0);
    },
  });
  expect([...outcomes].sort()).toEqual(["1,11", "1,2,11,12", "2,12"]);
});

test("queueing and flushing order a DPC, and a failed removal does not", async () => {
  await passesWithoutRaces(3, ["DpcOrders", 1]);
  expect(await c.fails(plan(3, ["DpcOrders", 0]))).toMatchObject({ rule: "expectation" });
});

test.each<Step>([[["Join", 0]], [["Join", 1]], ["IoWork"]] as never)(
  "%s is ordered with its start and its end",
  (step) => passesWithoutRaces(3, step),
);

test.each([
  ["has a timer", "DeviceTimer", 0],
  ["has a DPC, and outlives its deletion while it is referenced", "DeviceWork", 1],
])("a device %s", (_, name, count) =>
  passesWithoutRaces(count, (t) =>
    t.call(t.instance.symbol(name) ?? 0, createDriverObject(t, "Test", 0)),
  ),
);

test("an unload waits for an I/O work item, and not for the older kind", async () => {
  await c.passes({ setup: "Init", check: ["WorkAtUnload", 0] });
  expect(await c.fails({ setup: "Init", check: ["WorkAtUnload", 1] })).toMatchObject({
    rule: "active-at-unload",
    line: c.lineOf("WorkAtUnload"),
  });
});

test.each([
  ["a remove lock", 0],
  ["run-down protection", 1],
])("%s keeps a block until its users have gone, and then refuses them", async (_, kind) => {
  c.log.length = 0;
  await passesWithoutRaces(0, ["Use", kind], ["Use", kind], ["Remove", kind]);
  expect(new Set(c.log)).toEqual(new Set([0, 1]));
});

test.each([
  ["UninitializedEvent", "uninitialized-object", true],
  ["CopiedEvent", "uninitialized-object", true],
  ["UninitializedLock", "uninitialized-object", true],
  ["UninitializedDpc", "uninitialized-object", true],
  ["DpcOnStack", "object-left-on-stack", false],
  ["TimerOnStack", "object-left-on-stack", false],
  ["EventOnStack", "use-after-return", false],
  ["TimerFreed", "object-freed-in-use", true],
  ["TimerOutslept", "object-freed-in-use", true],
  ["TimerOvertaken", "object-freed-in-use", true],
  ["MutexKept", "ended-with-lock-held", false],
  ["CancelledWithoutFlush", "use-after-free", false],
  ["LockFreed", "object-freed-in-use", true],
  ["TimerInitializedAgain", "object-overwritten-in-use", true],
  ["TimerAtUnload", "active-at-unload", false],
  ["ThreadAtUnload", "active-at-unload", false],
  ["HandleLeaked", "memory-leak", true],
  ["NoObject", "not-an-object", true],
  ["QueuedTwice", "work-item-queued-twice", true],
  ["WrongOldIrql", "bad-irql-change", true],
  ["ReleasedUnheld", "lock-not-held", true],
  ["FastMutexTwice", "lock-acquired-twice", true],
  ["OutsideRegion", "apcs-enabled", true],
  ["RegionNotLeft", "unbalanced-region", false],
  ["ResourceKept", "ended-with-lock-held", false],
  ["WaitAtDispatch", "kernel-call-at-high-irql", true],
  ["NoWaitBlocks", "bug-check", true],
  ["RemoveLockUnbalanced", "released-too-often", true],
  ["BadSemaphore", "invalid-parameter", true],
])("%s breaks %s, and its twin passes", async (name, rule, marked) => {
  await passesWithoutRaces(0, [name, 0]);
  expect(await c.fails(plan(0, [name, 1]))).toMatchObject(
    marked ? { rule, line: c.lineOf(name) } : { rule },
  );
});
