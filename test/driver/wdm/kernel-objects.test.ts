import { expect, test } from "vitest";
import { edu } from "../../../client/devices/edu.js";
import type { WdmThread } from "../../../client/driver/wdm/context.js";
import { interruptOf } from "../../../client/driver/wdm/dma/resources.js";
import { createDriverObject } from "../../../client/driver/wdm/io/devices.js";
import { fixture, type Plan, type Step } from "../support/fixture.js";

const c = await fixture("kernel-objects.c");

const plan = (...threads: Step[]): Plan => ({ setup: "Init", threads });
const call = (t: WdmThread, name: string, ...args: number[]) =>
  t.call(t.instance.symbol(name) ?? 0, ...args);

async function passes(given: Plan) {
  for (const reduction of ["dpor", "states"] as const) {
    const report = await c.passes(given, { reduction, maxSteps: 400 });
    expect(report.verdict).toBe("exhausted");
    expect(report.warnings).toEqual({});
  }
}

const [INTERLOCKED, PLAIN, RAISED, TRIED] = [0, 1, 2, 3];

const sharedWithIsr = (inIsr: number, inThread: number): Plan => ({
  device: edu,
  setup: (t) => call(t, "Connect", inIsr, interruptOf(t).vector, interruptOf(t).irql),
  threads: [
    (t) => t.k.raiseInterrupt({ device: t.context.driver.device }),
    ["UseList", inThread, 1],
  ],
  check: "Disconnect",
});

test.each([
  ["an interlocked list", INTERLOCKED],
  ["KeAcquireSpinLockAtDpcLevel", PLAIN],
])("an ISR that uses %s spins on the holder that it has interrupted", async (_, how) => {
  for (const reduction of ["dpor", "states"] as const) {
    expect(await c.fails(sharedWithIsr(how, PLAIN), { reduction })).toMatchObject({
      rule: "isr-spins-on-lock",
    });
  }
  await passes(sharedWithIsr(how, INTERLOCKED));
  await passes(sharedWithIsr(how, RAISED));
});

test("an ISR may try for a lock that is held at DISPATCH_LEVEL", () =>
  passes(sharedWithIsr(TRIED, PLAIN)));

test("a spin lock is queued or ordinary, and not both", async () => {
  await passes(plan(["Queued", 0], ["Queued", 0]));
  expect(await c.fails(plan("Ordinary", ["Queued", 0]))).toMatchObject({
    rule: "spin-lock-kinds-mixed",
  });
});

test("two threads cannot share a lock queue handle", async () => {
  expect(await c.fails(plan(["Queued", 1], ["Queued", 1]))).toMatchObject({
    rule: "object-overwritten-in-use",
  });
});

test.each(["ExTimerSetsItself", "ExTimerDeletesItself", "HighestIrql"])("%s passes", (name) =>
  passes(plan(name)),
);

test("an EX_TIMER that is deleted and not cancelled can outlive the driver", async () => {
  await passes({ check: ["ExTimerAtUnload", 0] });
  expect(await c.fails({ check: ["ExTimerAtUnload", 1] })).toMatchObject({
    rule: "active-at-unload",
  });
});

test.each([0, 1])("a use after the release of protection of kind %i is found", async (kind) => {
  const removal = (late: number) => ({
    setup: "InitProtection",
    threads: [
      ["UseProtected", kind, late],
      ["RemoveProtected", kind],
    ] as Step[],
  });
  await passes(removal(0));
  for (const reduction of ["dpor", "states"] as const)
    expect(await c.fails(removal(1), { reduction })).toMatchObject({ rule: "use-after-free" });
});

test("an I/O timer cannot stop itself", async () => {
  const stopped = (fromItself: number) =>
    plan((t) => call(t, "IoTimerStopped", createDriverObject(t, "Test", 0), fromItself));
  await c.passes(stopped(0), { reduction: "states", maxSteps: 400 });
  expect(await c.fails(stopped(1))).toMatchObject({
    rule: "lock-acquired-twice",
    line: c.lineOf("OnSecond"),
  });
});

test.each([
  ["QueuedThenOrdinary", "spin-lock-kinds-mixed"],
  ["ReleasedAsOrdinary", "spin-lock-kinds-mixed"],
  ["QueueHandleCopied", "uninitialized-object"],
  ["PagedEventSet", "paged-pool-at-high-irql"],
  ["PagedMutex", "paged-pool-at-high-irql"],
  ["PagedFastMutex", "paged-pool-at-high-irql"],
  ["PagedTimer", "paged-pool-at-high-irql"],
  ["PagedWorkItem", "paged-pool-at-high-irql"],
  ["UserModeWait", "user-mode-wait-on-stack"],
  ["UserModeWaitForAny", "user-mode-wait-on-stack"],
  ["SectionNeverLocked", "invalid-parameter"],
  ["TimerDpcInitializedAgain", "object-overwritten-in-use"],
  ["TimerOutstalled", "object-freed-in-use"],
  ["ExTimerDeleted", "use-after-free"],
  ["ExTimerAbsolute", "bug-check"],
])("%s breaks %s, and its twin passes", async (name, rule) => {
  await passes(plan([name, 0]));
  expect(await c.fails(plan([name, 1]))).toMatchObject({ rule, line: c.lineOf(name) });
});
