import { describe, expect, test } from "vitest";
import { edu } from "../../../client/devices/edu.js";
import { createModelDevice } from "../../../client/devices/model.js";
import { FaultKind } from "../../../client/index.js";
import { callsOf, DEVICE_FUNCTIONS } from "../support/device.js";
import { fixture, type Plan, type Step } from "../support/fixture.js";

const c = await fixture("hardware.c", DEVICE_FUNCTIONS);

async function clean(plan: Plan | Step, options = {}) {
  c.log.length = 0;
  const report = await c.passes(plan, options);
  expect(report).toMatchObject({ verdict: "exhausted" });
  expect(report.warnings).toEqual({});
}

describe("MDLs", () => {
  test("have their fields and flags, and cost no calls until a device is involved", async () => {
    const before = await callsOf(c.scenario(() => {}));
    expect(await callsOf(c.scenario("MdlFields"))).toEqual(before);
  });

  test.each(["PageArray", "OwnPages"])(
    "%s gives physical addresses that a device reaches",
    async (name) => {
      const { warnings } = await c.passes({ device: (k) => k.createDevice(), threads: [name] });
      expect(Object.keys(warnings)).toEqual(["access-without-mapping"]);
    },
  );

  test("can fail to be allocated", async () => {
    const faults = [FaultKind.FAIL_ALLOCATION];
    await clean(["Allocations", 1], { faults });
    expect(await c.fails(["Allocations", 0], { faults })).toMatchObject({
      rule: "null-pointer",
      line: c.lineOf("unchecked"),
    });
  });

  test("probes raise what Windows raises", () => clean("Probes"));

  test("make paged pool resident while it is locked", () => clean(["MdlMisuse", 0]));

  test.each([
    [1, "bad-mdl"],
    [2, "mdl-without-pages"],
    [3, "mdl-of-pageable-memory"],
    [4, "mdl-freed-while-locked"],
    [5, "freed-while-locked"],
    [6, "memory-leak"],
    [7, "kernel-call-at-high-irql"],
    [8, "bad-mdl"],
    [9, "paged-pool-at-high-irql"],
  ])("mistake %i is %s", async (mistake, rule) => {
    expect(await c.fails(["MdlMisuse", mistake])).toMatchObject({ rule });
  });
});

describe("registers", () => {
  const writes: string[] = [];
  const on = (step: Step): Plan => ({
    device: (k) =>
      createModelDevice(k, {
        registerBlocks: [{ length: 64 }, { length: 8, port: true }],
        requestLine: 9,
        state: {},
        read: (_, { offset }) => offset + 1,
        write: (_, { block, offset, width, value }) =>
          void writes.push(`${block ? "port" : "memory"} ${offset}/${width} = ${value}`),
      }),
    threads: [step],
  });

  test("the resources list the blocks, the interrupt and, off PCI, the request line", async () => {
    await clean(on("ListResources"));
    expect(c.log.slice(0, 8)).toEqual([3, 64, 1, 8, 2, 5, 4, 9]);
    await clean({ device: edu, threads: ["ListResources"] });
    expect(new Set(c.log)).toEqual(new Set([3, 2 ** 20, 2, 5]));
  });

  test("every form of access reaches the model with its width", async () => {
    await clean(on("Accesses"));
    expect(writes.slice(0, 13)).toEqual([
      "memory 1/1 = 1",
      "memory 2/2 = 3",
      "memory 4/4 = 5",
      `memory 8/8 = ${9 * 2 ** 32}`,
      "memory 16/4 = 21",
      "port 2/2 = 25",
      "port 2/2 = 27",
      "memory 32/2 = 5",
      "memory 34/2 = 5",
      "port 0/4 = 8",
      "memory 40/4 = 0",
      "memory 44/4 = 0",
      "memory 48/1 = 0",
    ]);
  });

  test("the last byte of a mapping and the last port can be read", () =>
    clean(on(["RegisterMisuse", 0])));

  test.each([
    [1, "not-a-device-address"],
    [2, "not-a-device-address"],
    [3, "unmap-length-mismatch"],
    [4, "use-after-free"],
    [5, "pool-overrun"],
    [6, "memory-leak"],
  ])("mistake %i is %s", async (mistake, rule) => {
    expect(await c.fails(on(["RegisterMisuse", mistake]))).toMatchObject({ rule });
  });

  test("the bus interface reaches configuration space", () =>
    clean({ device: edu, threads: ["Pci"] }));
});

describe("interrupts", () => {
  test.each([
    ["IoConnectInterrupt", 0, 5],
    ["fully specified", 1, 6],
    ["line based", 2, 5],
    ["message based, falling back", 3, 5],
  ])("%s: the routine follows the register write", async (_, version, irql) => {
    await clean({
      device: edu,
      setup: ["Connect", version, 0],
      threads: ["Trigger"],
      check: ["Disconnect", 1, 0],
    });
    expect(new Set(c.log)).toEqual(new Set([irql]));
  });

  const adding = (how: number): Plan => ({
    device: edu,
    setup: ["Connect", 2, 0],
    threads: ["Trigger", ["AddToCounter", how]],
    check: ["Disconnect", 11, 0],
  });

  test("the lock keeps the routine out, and without it an update is lost", async () => {
    await clean(adding(1));
    await clean(adding(2));
    expect(await c.fails(adding(0))).toMatchObject({ rule: "expectation" });
  });

  test.each([0, 1, 2, 3])("the driver's own spin lock is the lock (version %i)", (version) =>
    clean({
      device: edu,
      setup: ["ConnectWithLock", version, 0],
      threads: ["Trigger", ["AddUnderOwnLock", 6]],
      check: ["Disconnect", 11, 0],
    }),
  );

  test("KeSynchronizeExecution takes the driver's own lock, which is ordinary after disconnecting", async () => {
    const own: Plan = { device: edu, setup: ["ConnectWithLock", 0, 0] };
    await clean({
      ...own,
      threads: ["Trigger", ["AddUnderOwnLock", 5], ["AddToCounter", 1]],
      check: ["Disconnect", 21, 0],
    });
    await clean({ ...own, threads: ["Trigger"], check: "UseOwnLockAfterwards" });
  });

  test.each<[string, Step, (broken: number) => Step]>([
    ["the interrupt's lock", ["Connect", 0, 0], (broken) => ["LowerUnderLock", 0, broken]],
    ["the driver's own", ["ConnectWithLock", 0, 0], (broken) => ["LowerUnderLock", 1, broken]],
    ["a spin lock around it", ["Connect", 0, 0], (broken) => ["ReleaseInsideSpinLock", broken]],
  ])("IRQL is not lowered under %s", async (_, setup, step) => {
    const plan = (broken: number): Plan => ({
      device: edu,
      setup,
      threads: ["Trigger", step(broken)],
      check: ["Disconnect", 1, 0],
    });
    await clean(plan(0));
    expect(await c.fails(plan(1))).toMatchObject({ rule: "bad-irql-change" });
  });

  test.each<[string, Omit<Plan, "device">]>([
    [
      "interrupt-lock-at-low-irql",
      { setup: ["ConnectWithLock", 0, 0], check: ["AddUnderOwnLock", 2] },
    ],
    ["uninitialized-object", { setup: ["ConnectWithLock", 0, 7] }],
    ["interrupt-connected-twice", { setup: "ConnectTwiceWithLock" }],
    ["wrong-interrupt-resource", { setup: ["Connect", 0, 1] }],
    ["interrupt-connected-twice", { setup: "ConnectTwice" }],
    ["not-an-interrupt", { setup: ["Connect", 3, 0], check: ["Disconnect", 0, 3] }],
    ["use-after-free", { setup: ["Connect", 0, 0], check: "LockDisconnected" }],
  ])("%s", async (rule, plan) => {
    expect(await c.fails({ device: edu, ...plan })).toMatchObject({ rule });
  });
});
