import { connect, type Scenario } from "dmad";
import { compileDriver } from "dmad/driver";
import { explore, startDaemon } from "dmad/testing";
import { expect, test } from "vitest";
import { callDriver, enterThread } from "../../../client/driver/wdm/enter.js";
import { atAnyIrql, atPassive } from "../../../client/driver/wdm/family.js";
import { failureOf, fixture } from "../support/fixture.js";

const c = await fixture("entering.c", {
  SetIrql: atAnyIrql((t, irql: number) => {
    t.context.irql = irql & 0xff;
  }),
  NeedsPassive: atPassive(() => {}),
});

test("a broken rule of the runtime is a finding with its line", async () => {
  expect(await c.fails(["ReadThrough", 0])).toMatchObject({
    kind: "finding",
    rule: "null-pointer",
    line: c.lineOf("read"),
  });
});

test.each([
  ["CallAt", 0, "kernel-call-at-high-irql", "call"],
  ["Pageable", 1, "pageable-code-at-high-irql", "raise"],
  ["RunLockableAt", 1, "pageable-code-at-high-irql", "lockable"],
  ["TouchAt", 1, "pageable-data-at-high-irql", "touch"],
  ["TouchOtherAt", 1, "pageable-data-at-high-irql", "other section"],
  ["ReturnAt", 0, "irql-changed-by-routine", "returns"],
])("%s passes at IRQL %i, and at DISPATCH_LEVEL is %s", async (name, allowed, rule, comment) => {
  await c.passes([name, allowed]);
  expect(await c.fails([name, 2])).toMatchObject({ rule, line: c.lineOf(comment) });
});

test("a code section is resident while it is locked, and must not stay so", async () => {
  await c.passes("RunPageableLocked");
  await c.passes({ setup: "LockCode", threads: [["RunLockableAt", 2]], check: "UnlockCode" });
  expect(await c.fails("LockCode")).toMatchObject({ rule: "memory-leak" });
});

test.each(["none", "dpor", "states"] as const)(
  "code that runs between an unlock and the next lock is found (%s)",
  async (reduction) => {
    const threads = ["RelockCode", ["RunLockableAt", 2]];
    const plan = { setup: "LockCode", threads, check: "UnlockCode" };
    expect(await c.fails(plan, { reduction })).toMatchObject({
      rule: "pageable-code-at-high-irql",
    });
  },
);

test("a data section is resident until each lock of it is undone", async () => {
  await c.passes(["TouchAfterUnlocking", 1]);
  expect(await c.fails(["TouchAfterUnlocking", 2])).toMatchObject({
    rule: "pageable-data-at-high-irql",
  });
});

test("a data section is unlocked by the unload", async () => {
  await c.passes(["LockAndUnlock", 1]);
  expect(await c.fails(["LockAndUnlock", 0])).toMatchObject({ rule: "memory-leak" });
});

test("a data section is not nonpaged memory for an MDL, unless it is locked", async () => {
  await c.passes(["DescribePageable", 1]);
  expect(await c.fails(["DescribePageable", 0])).toMatchObject({ rule: "mdl-of-pageable-memory" });
});

test.each(["none", "dpor", "states"] as const)(
  "a harmless race is a warning, and a harmful one fails (%s)",
  async (reduction) => {
    const threads = ["AddPlainly", "AddPlainly"];
    expect((await c.passes({ threads }, { reduction })).warnings).toHaveProperty("data-race");
    expect(await c.fails({ threads, check: ["ExpectCount", 2] }, { reduction })).toMatchObject({
      rule: "expectation",
      line: c.lineOf("count"),
    });
  },
);

test("set-up, atomics and the check do not race", async () => {
  const report = await c.passes({
    setup: "AddPlainly",
    threads: ["AddAtomically", "AddAtomically"],
    check: ["ExpectCount", 3],
  });
  expect(report).toMatchObject({ verdict: "exhausted", schedules: 2 });
  expect(report.warnings).toEqual({});
});

const call = (driver, k, name: string, ...args: number[]) =>
  enterThread(driver, k, (t) => callDriver(t, t.instance.symbol(name), ...args));

test("the state search tells apart two copies of a driver that have swapped their values", async () => {
  const scenario: Scenario = async (k) => {
    const copies = [await c.kernel.start(k), await c.kernel.start(k)];
    const events = [(await k.createEvent()).event, (await k.createEvent()).event];
    const setBoth = (value: number) => async (k) => {
      for (const copy of copies) await call(copy, k, "SetLast", value);
      await k.setEvent({ event: events[value - 1] });
    };
    // A choice that comes when the outcomes differ only in which copy holds which value.
    const later = async (k) => {
      await k.waitForObjects({ objects: events, waitAll: true });
      await call(copies[0], k, "AddAtomically");
    };
    return { threads: { one: setBoth(1), two: setBoth(2), three: later, four: later } };
  };
  // Each copy ends with 1 or 2.
  expect(await explore({ reduction: "states" }, scenario)).toMatchObject({
    verdict: "exhausted",
    schedules: 4,
  });
});

test("a search keeps its own switch points while another runs the same driver", async () => {
  const plan = { threads: ["AddPlainly", "AddPlainly"], check: ["ExpectCount", 2] };
  const racing = c.scenario(plan);
  const failure = await failureOf({}, async (k) => {
    const parts = await racing(k);
    await c.passes("AddPlainly");
    return parts;
  });
  expect(failure).toMatchObject({ rule: "expectation" });
});

test("each load has a memory of its own, in an agent and in any part of a scenario", async () => {
  const memories = new Set<bigint>();
  const load = async (k) => {
    const driver = await c.kernel.start(k);
    memories.add(driver.instance.memory);
    await call(driver, k, "SetLast", 1);
  };
  await using daemon = await startDaemon();
  await using agent = await connect(daemon.address);
  for (let i = 0; i < 20; i++) await load(agent);
  expect(memories.size).toBe(20);
  for (const reduction of ["dpor", "states"] as const) {
    memories.clear();
    const report = await explore({ reduction }, async (k) => {
      await load(k);
      return { threads: { a: load, b: load }, check: load };
    });
    expect([report.verdict, memories.size]).toEqual(["exhausted", 4]);
  }
});

test("compileDriver refuses a misspelt option", async () => {
  await expect(compileDriver({ sources: ["x.c"], define: ["A"] } as never)).rejects.toThrow(
    'Did you mean "defines"?',
  );
});
