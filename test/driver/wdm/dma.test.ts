import { describe, expect, test } from "vitest";
import { callsOf, DEVICE_FUNCTIONS } from "../support/device.js";
import { fixture, type Plan, type Step } from "../support/fixture.js";

const c = await fixture("dma.c", DEVICE_FUNCTIONS);
const device: Plan["device"] = (k) => k.createDevice();
const alone = (step: Step): Plan => ({ device, threads: [step] });

async function clean(plan: Plan, options = {}) {
  c.log.length = 0;
  const report = await c.passes(plan, options);
  expect(report).toMatchObject({ verdict: "exhausted" });
  expect(report.warnings).toEqual({});
  return report;
}

describe.each([
  ["directly", 64, {}],
  ["through bounce pages", 32, {}],
  ["through an IOMMU", 32, { iommu: true }],
  ["through a cache that is not coherent", 64, { nonCoherentCache: true }],
  ["with a NULL base", 64, { nullMapRegisterBase: true }],
])("bytes move %s", (_, width, profile) => {
  test.each(["Lists", "LegacyPackets", "ChainedPacket"])("in %s", async (name) => {
    const report = await c.passes(alone([name, width]), { profile, maxSchedules: 2 });
    expect(report.warnings).toEqual({});
  });
});

test.each([
  [1, 11, [104, 12, 1, 0]],
  [2, 11, [128, 15, 1, 0]],
  [3, 8, [232, 28, 1, 64]],
  [3, 10, [312, 38, 1, 64]],
  [3, 11, [320, 39, 1, 64]],
])("table %i of Windows %i ends where it should", async (version, windowsVersion, expected) => {
  await clean(alone(["Table", version]), { profile: { windowsVersion } });
  expect(c.log.slice(0, 4)).toEqual(expected);
});

test("a routine beyond the table is a NULL pointer", async () => {
  await clean(alone(["BeyondTable", 3]));
  expect(await c.fails(alone(["BeyondTable", 2]))).toMatchObject({
    rule: "null-pointer",
    line: c.lineOf("beyond"),
  });
});

test("system DMA reaches the FIFO, and can be cancelled", async () => {
  const check: Step = async ({ k, context }) => {
    const { data } = await k.popFifo({ device: context.driver.device, length: 100 });
    expect([...data]).toEqual(Array(64).fill(0xda));
  };
  await clean({ device, threads: [["SystemDma", 1]], check });
  expect(new Set(c.log)).toEqual(new Set([0]));
  await clean(alone(["SystemDma", 0]));
  expect(new Set(c.log)).toEqual(new Set([3]));
});

test("a completion routine may run before MapTransferEx returns", () =>
  clean(alone("CompletesEarly")));

describe("common buffers", () => {
  const common = (threads: Step[], check: Step = ["CloseCommon", 1]): Plan => ({
    device,
    setup: "OpenCommon",
    threads,
    check,
  });

  test("they begin uninitialised, for the driver and the device", () =>
    clean(alone("UninitializedCommon"), { profile: { nonCoherentCache: true } }));

  test("every kind is coherent", () => clean(alone("CommonBuffers"), { profile: { iommu: true } }));

  test("loops over a page make no calls", async () => {
    const calls = await callsOf(c.scenario(common(["UseCommon"])));
    expect(calls).toContain("ShareMemory");
    expect(calls.length).toBeLessThan(40);
  });

  test("scattered stores, WRITE_REGISTER and the kernel's own stores all arrive", () =>
    clean(common(["Descriptors"])));

  test("a poll sees the device's write, and without one is a livelock", async () => {
    await clean(common(["Poll", "Signal"]));
    await clean(common(["PollWithBarrier", "Signal"]));
    expect(await c.fails(common(["Poll"]), { maxSteps: 500 })).toMatchObject({ kind: "livelock" });
  });

  test("interlocked operations lose nothing", () =>
    clean(common(["Increment", "Increment", "Increment"], ["ExpectCount", 3])));

  test("a cached one needs a flush", async () => {
    for (const how of [0, 1, 2]) {
      await clean(alone(["CachedCommon", how]), { profile: { nonCoherentCache: true } });
      expect(c.log[0]).toBe(how === 0 ? 0xcd : 6);
    }
  });

  test("FALSE for CacheEnabled is taken as meant", async () => {
    expect(await c.fails(common([], ["CloseCommon", 0]))).toMatchObject({
      rule: "cache-enabled-mismatch",
    });
  });

  test("one that is freed cannot be used", async () => {
    await clean(alone(["UseFreedCommon", 0]));
    expect(await c.fails(alone(["UseFreedCommon", 1]))).toMatchObject({
      rule: "use-after-free",
      line: c.lineOf("freed common"),
    });
  });
});

describe("a mapped buffer", () => {
  test("leaves its neighbours to the driver", () => clean(alone(["Misuse", 0])));

  test.each([[2, "write-after-map"]])("mistake %i warns of %s", async (mistake, rule) => {
    c.log.length = 0;
    expect(Object.keys((await c.passes(alone(["Misuse", mistake]))).warnings)).toEqual([rule]);
    expect(c.log).not.toContain(1);
  });

  test.each([
    [1, "stale-read"],
    [3, "freed-while-in-use"],
    [4, "freed-while-in-use"],
    [5, "not-a-dma-object"],
    [6, "buffer-not-locked"],
  ])("mistake %i is %s", async (mistake, rule) => {
    expect(await c.fails(alone(["Misuse", mistake]))).toMatchObject({ rule });
  });

  test.each([32, 64])("can be written through its list's MDL, at %i bits", (width) =>
    clean(alone(["BounceMdl", width])),
  );

  test("costs no calls once its transfer has ended", async () => {
    const accesses = async (turns: number) =>
      (await callsOf(c.scenario(alone(["AfterTransfer", turns])))).filter((name) =>
        /Memory$/.test(name),
      );
    expect(await accesses(5)).toEqual(await accesses(0));
    expect(await accesses(0)).not.toContain("LoadMemory");
  });

  test("loses no store that another thread makes beside the transfer", () =>
    clean({
      device,
      setup: "OpenHalves",
      threads: ["TransferHalf", "StoreHalf"],
      check: "ExpectHalves",
    }));
});

describe("a transfer context", () => {
  test("may end once its request is cancelled", async () => {
    expect((await clean(alone(["Contexts", 0]))).cancelOutcomes.dequeued).toBe(1);
    await clean(alone(["ContextInPool", 1]));
  });

  test.each([
    [1, "context-ended-in-use"],
    [2, "context-overwritten"],
    [3, "wrong-device-object"],
    [4, "context-not-initialised"],
  ])("mistake %i is %s", async (mistake, rule) => {
    expect(await c.fails(alone(["Contexts", mistake]))).toMatchObject({ rule });
  });

  test("may not be freed while it waits", async () => {
    expect(await c.fails(alone(["ContextInPool", 0]))).toMatchObject({
      rule: "context-ended-in-use",
      line: c.lineOf("free context"),
    });
  });
});

test("an adapter orders a request before its routine, and one holder before the next", () =>
  clean({
    device,
    setup: ["Open", 3, 64],
    threads: [
      ["TakeTurn", 0],
      ["TakeTurn", 1],
    ],
    check: "ExpectTurns",
  }));

test("an adapter needs a device, and must be the HAL's", async () => {
  await clean(alone(["WrongAdapter", 0]));
  expect(await c.fails(alone(["WrongAdapter", 1]))).toMatchObject({ rule: "not-a-dma-object" });
  expect(await c.fails(["WrongAdapter", 0])).toMatchObject({ rule: "no-device" });
});

test("an Ex allocation with no device object is a warning", async () => {
  const { warnings } = await c.passes(alone("WithoutDeviceObject"));
  expect(Object.keys(warnings)).toEqual(["null-device-object"]);
});

test("buffers of several MiB are coherent", () => clean(alone("Large")));

test("a synchronous routine shares its caller's view of a common buffer", () =>
  clean({
    device,
    setup: "OpenCommon",
    threads: ["SynchronousRoutine"],
    check: ["CloseCommon", 1],
  }));

test("pages cannot be unlocked while a partial MDL has them mapped", async () => {
  await clean(alone(["UnlockUserBuffer", 1]));
  expect(await c.fails(alone(["UnlockUserBuffer", 0]))).toMatchObject({
    rule: "freed-while-in-use",
  });
});
