import { expect, test } from "vitest";
import { atAnyIrql, atPassive } from "../../../client/driver/wdm/family.js";
import { fixture } from "../support/fixture.js";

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
  ["ReturnAt", 0, "irql-changed-by-routine", ""],
])("%s passes at IRQL %i, and at DISPATCH_LEVEL is %s", async (name, allowed, rule, comment) => {
  await c.passes([name, allowed]);
  expect(await c.fails([name, 2])).toMatchObject(
    comment ? { rule, line: c.lineOf(comment) } : { rule },
  );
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
