import { InterruptKind } from "dmad";
import { describe, expect, test } from "vitest";
import { createResourceLists, fillMsiXInterface } from "../../../client/driver/wdm/dma/for-io.js";
import { atAnyIrql } from "../../../client/driver/wdm/family.js";
import * as nt from "../../../gen/wdm/layouts.js";
import { DEVICE_FUNCTIONS, messageCard } from "../support/device.js";
import { fixture, type Plan, type Step } from "../support/fixture.js";

const c = await fixture("messages.c", {
  ...DEVICE_FUNCTIONS,
  RawResources: atAnyIrql((t) => createResourceLists(t).raw),
  MsiXInterface: atAnyIrql((t, table: number, size: number) =>
    fillMsiXInterface(t, table, size, 0),
  ),
});

const granting =
  (kind, messages = 0, fields = {}) =>
  async (k) => {
    const { device } = await messageCard(k, fields);
    await k.assignInterrupts({ device, kind: InterruptKind[kind], messages });
    return { device };
  };

async function logOf(plan: Plan) {
  c.log.length = 0;
  expect(await c.passes(plan)).toMatchObject({ verdict: "exhausted", warnings: {} });
  return [...new Set(c.log)];
}

test("MSI has one descriptor, and MSI-X one for each message", async () => {
  await logOf({ device: granting("MSI"), setup: "ListInterrupts" });
  expect(c.log).toEqual([4]);
  await logOf({ device: granting("MSI_X", 3), setup: "ListInterrupts" });
  expect(c.log).toEqual([1, 1, 1]);
});

describe.each(["MSI", "MSI_X"])("a table of %s messages", (kind) => {
  const all = (shareLock: number, granted: number, ...threads: Step[]): Plan => ({
    device: granting(kind, granted),
    setup: ["ConnectAll", shareLock, granted],
    threads,
    check: ["DisconnectAll", nt.CONNECT_MESSAGE_BASED],
  });

  test("gives the routine each message's number, or 0 if only one was granted", async () => {
    expect(await logOf(all(0, 4, ["Send", 3]))).toEqual([3]);
    expect(await logOf(all(0, 1, ["Send", 3]))).toEqual([0]);
  });

  test("has two served at once, unless they share a spin lock", async () => {
    expect((await logOf(all(1, 2, ["Send", 0], ["Send", 1]))).sort()).toEqual([0, 1]);
    expect(await c.fails(all(0, 2, ["Send", 0], ["Send", 1]))).toMatchObject({
      line: c.lineOf("alone"),
    });
  });

  test("has a lock for each, which keeps only that message out", async () => {
    await logOf(all(0, 2, ["Send", 1], ["LockMessage", 1]));
    await logOf(all(1, 2, ["Send", 1], ["LockMessage", 0]));
    expect(await c.fails(all(0, 2, ["Send", 1], ["LockMessage", 0]))).toMatchObject({
      rule: "expectation",
    });
  });

  test("ends with the messages that were granted", async () => {
    expect(await c.fails(all(0, 1, ["LockMessage", 1]))).toMatchObject({
      rule: "pool-overrun",
      line: c.lineOf("entry"),
    });
  });

  test("is disconnected as a table, and not left", async () => {
    const asLine = { ...all(0, 2), check: ["DisconnectAll", nt.CONNECT_LINE_BASED] };
    expect(await c.fails(asLine)).toMatchObject({ rule: "not-an-interrupt" });
    expect(await c.fails({ ...all(0, 2), check: "Unmap" })).toMatchObject({ rule: "memory-leak" });
  });
});

describe("with two MSI-X messages", () => {
  const device = granting("MSI_X", 2);
  const connected = { device, setup: ["ConnectAll", 0, 2], check: ["DisconnectAll", 3] } as Plan;
  const one = (passive: number, ...threads: Step[]): Plan => ({
    device,
    setup: ["ConnectOne", 2, passive, 0],
    threads,
    check: "DisconnectOne",
  });

  test("the table's interface moves and masks an entry", async () => {
    expect(await logOf({ ...connected, threads: ["Rewire"] })).toEqual([99, 1]);
  });

  test("an inactive routine is not called", async () => {
    const both: Step = async (t) => {
      await t.call(t.instance.symbol("ReportInactive"));
      await t.call(t.instance.symbol("Send"), 1);
    };
    expect(await logOf({ ...connected, threads: [both] })).toEqual([]);
  });

  test("one is connected by its translated vector", async () => {
    expect(await logOf(one(0, ["Send", 0]))).toEqual([]);
    expect(await logOf(one(0, ["Send", 1], "LockOne"))).toEqual([5]);
    expect(await c.fails({ device, setup: ["ConnectOne", 2, 0, 1] })).toMatchObject({
      rule: "wrong-interrupt-resource",
    });
  });

  test("they cannot be connected as a line", () => logOf({ device, setup: "ConnectAsLine" }));

  test("a passive-level routine may wait, and has no spin lock", async () => {
    expect(await logOf(one(1, ["Send", 1], "Synchronize"))).toEqual([0]);
    expect(await c.fails(one(1, "LockOne"))).toMatchObject({
      rule: "passive-interrupt-has-no-spin-lock",
    });
  });
});

describe("mapping a block", () => {
  const device = granting("LINE");
  const WRITABLE = nt.PAGE_READWRITE | nt.PAGE_NOCACHE;

  test("takes its translated address, whatever else the driver has read", async () => {
    await logOf({ device, setup: ["MapWith", 0, 4096, WRITABLE] });
    await logOf({ device, setup: "MapAfterComparing" });
  });

  test.each([
    ["raw-resource-used", 1, 4096, WRITABLE],
    ["not-a-device-address", 0, 4097, WRITABLE],
    ["read-only-mapping-written", 0, 4096, nt.PAGE_READONLY],
    ["invalid-parameter", 0, 4096, nt.MmNonCached],
    ["invalid-parameter", 0, 4096, WRITABLE | nt.PAGE_WRITECOMBINE],
  ])("finds %s", async (rule, ...args) => {
    expect(await c.fails({ device, setup: ["MapWith", ...args] })).toMatchObject({ rule });
  });

  test.each([
    [2 ** 31, nt.CmResourceTypeMemory],
    [2 ** 32, nt.CmResourceTypeMemoryLarge],
    [2 ** 40, nt.CmResourceTypeMemoryLarge],
  ])("a window of %i bytes is described in full", async (length, type) => {
    const registerBlocks = [{ length: 4096 }, { length, prefetchable: true }];
    const large = granting("LINE", 0, { registerBlocks });
    expect(await logOf({ device: large, setup: "DescribeWindow" })).toEqual([type, length]);
  });

  describe.each([2 ** 20, 2 ** 24, 2 ** 40])("a whole window of %i bytes", (length) => {
    const device = granting("LINE", 0, {
      registerBlocks: [{ length: 4096 }, { length }],
      write({ state }, { offset }) {
        state.setting = Number(offset === length - 4);
      },
    });
    const mapping = (mistake: number): Plan => ({ device, threads: [["MapWindow", mistake]] });

    test("reaches the device", async () => {
      expect(await logOf(mapping(0))).toEqual([1]);
    });

    test.each([
      [1, "pool-overrun"],
      [2, "memory-leak"],
      [3, "use-after-free"],
    ])("with mistake %i is %s", async (mistake, rule) => {
      expect(await c.fails(mapping(mistake))).toMatchObject({ rule });
    });
  });
});
