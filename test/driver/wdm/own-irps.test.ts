import { expect, test } from "vitest";
import { FaultKind } from "../../../client/index.js";
import {
  IRP_MJ_FLUSH_BUFFERS,
  IRP_MJ_READ,
  STATUS_INSUFFICIENT_RESOURCES,
  STATUS_SUCCESS,
} from "../../../gen/wdm/layouts.js";
import { fixture, type Step } from "../support/fixture.js";

const c = await fixture("own-irps.c");

async function clean(...threads: Step[]) {
  const report = await c.passes({ setup: "Open", threads, check: "Close" });
  expect(report).toMatchObject({ verdict: "exhausted" });
  expect(report.warnings).toEqual({});
}

test("a cancel is not lost between two trips of one IRP", () => clean("SendTwice", "CancelOwn"));

test.each([
  ["stays set", 0],
  ["is cleared by a store", 1],
  ["is cleared by IoReuseIrp", 2],
])("Irp->Cancel %s for the next trip", (_, reset) => clean(["SendAfterCancel", reset]));

test.each([0, 1])("an IRP that its maker holds can be cancelled (%i earlier trips)", (trips) =>
  clean(["HoldUnsent", trips], "CancelOwn"),
);

test.each(["FreeUnsent", "CompleteUnsent"])("an IRP need never be sent: %s", (name) => clean(name));

test("an IRP that is back at its maker's own location may be freed", async () => {
  await clean(["FreeFromOwnLocation", IRP_MJ_FLUSH_BUFFERS]);
  const held = { setup: "Open", threads: [["FreeFromOwnLocation", IRP_MJ_READ]] };
  expect(await c.fails(held)).toMatchObject({ rule: "irp-freed-in-use" });
});

test("IoSetCompletionRoutineEx can fail", async () => {
  await c.passes(
    { setup: "Open", threads: ["SetRoutineEx"], check: "Close" },
    { faults: [FaultKind.FAIL_ALLOCATION] },
  );
  expect(new Set(c.log)).toEqual(new Set([STATUS_SUCCESS, STATUS_INSUFFICIENT_RESOURCES]));
});

test("releasing the cancel lock cannot lower IRQL under another spin lock", async () => {
  await clean(["TradeLocks", 1]);
  expect(await c.fails(["TradeLocks", 0])).toMatchObject({
    rule: "bad-irql-change",
    line: c.lineOf("trade"),
  });
});
