import { describe, expect, test } from "vitest";
import { type Options, stepsOf } from "../support/steps.js";

const c = await stepsOf("interrupts.c");

/** The log between the first EvtInterruptEnable and the last EvtInterruptDisable. */
async function gives(options: Options, steps: string, log: string, warnings: string[] = []) {
  expect(await c.passes(options, "", [steps])).toEqual({
    logs: [`create 0, enable 5, ${log}, disable 5`],
    warnings,
  });
}

test("the resource lists hold the interrupt and the DMA channel, and cannot be changed", async () => {
  const { logs } = await c.passes({ resources: 1 }, "", []);
  expect(logs).toEqual(["create 0, type 2, type 4, enable 5, disable 5"]);
});

describe("an interrupt", () => {
  test("runs its ISR at its IRQL, and then its DPC", () =>
    gives({}, "raise, Wait", "isr 5, deferred 2"));
  test("or its work item", () => gives({ work: 1 }, "raise, Wait", "isr 5, deferred 0"));
  test("is disabled for a sleep", () => gives({}, "sleep, wake", "disable 5, enable 5"));
  test("stays off when the driver says so", () =>
    gives({}, "Off, sleep, wake, On", "disable 5, enable 5"));
  test("tells of its line", () => gives({}, "Info 0", "irql 5, message 0, connected 1"));

  test("has a lock that cannot be tried, and a policy that needs a priority", async () => {
    expect(await c.fails({}, "", ["Try"])).toMatchObject({ rule: "wdf-call-refused" });
    expect(await c.fails({ undefined: 1 }, "", [])).toMatchObject({ rule: "wdf-call-refused" });
  });

  test("made in EvtDevicePrepareHardware ends with the hardware", () =>
    gives({ late: 1 }, "restart, raise, Wait", "disable 5, create 0, enable 5, isr 5, deferred 2"));

  test("cannot be made later than that", () =>
    gives({}, "CreateSecond", "create INVALID_DEVICE_STATE"));

  test("beyond the device's one gets no line", async () => {
    expect((await c.passes({ second: 1 }, "", ["Info 1"])).logs).toEqual([
      "create 0, create 0, enable 5, irql 0, message 1, connected 0, disable 5",
    ]);
  });

  test("that cannot be disabled fails its device, although a later one can be", async () => {
    const { rule } = await c.fails({ stuck: 1, second: 1 }, "", ["sleep, wake"]);
    expect(rule).toBe("device-failed");
    expect(c.state.log.join(", ")).toBe("create 0, create 0, enable 5, disable 5");
  });

  test("has its work item flushed before the device goes", async () => {
    const { logs } = await c.passes({ work: 1 }, "Info 0", ["QueueWork"]);
    const sorted = logs.map((log) => log.split(", ").sort().join(", "));
    expect(new Set(sorted)).toEqual(new Set(["deferred 0, disable 5, queued 1"]));
  });

  test("that is reported inactive does not reach its ISR", async () => {
    expect((await c.passes({}, "Inactive", ["raise"])).logs).toEqual(["disable 5"]);
    await gives({}, "Inactive, Active, raise, Wait", "isr 5, deferred 2");
  });

  test("with AutomaticSerialization runs its DPC under the device's lock", async () => {
    expect(await c.fails({ serialized: 1 }, "", ["raise"])).toMatchObject({
      rule: "lock-acquired-twice",
    });
    const { logs } = await c.passes({ serialized: 1, work: 1 }, "", []);
    expect(logs).toEqual(["create WDF_INCOMPATIBLE_EXECUTION_LEVEL"]);
  });

  test("with PassiveHandling runs all but its DPC at PASSIVE_LEVEL, under a wait lock", async () => {
    const steps = "raise, Wait, Info 0, Synchronize, Try, sleep, Locked, wake";
    expect((await c.passes({ passive: 1 }, "", [steps])).logs).toEqual([
      "create 0, enable 0, isr 0, deferred 2, irql 0, message 0, connected 1, synchronized 0, result 1, " +
        "try 1, disable 0, locked 0, unlocked 0, enable 0, disable 0",
    ]);
    const racing = await c.passes({ passive: 1, work: 1 }, "Info 0", ["raise, Wait", "Locked"]);
    expect(racing.warnings).toEqual([]);
    const { logs } = await c.passes({ passive: 1 }, "Info 0", ["raise", "Try"]);
    expect(new Set(logs.map((log) => /try \d/.exec(log)[0]))).toEqual(new Set(["try 0", "try 1"]));
    expect((await c.passes({ passive: 1, given: 1 }, "", [])).logs).toEqual([
      "create INVALID_PARAMETER",
    ]);
  });

  test("needs a DPC to queue one", async () => {
    expect(await c.fails({ none: 1 }, "", ["raise"])).toMatchObject({
      rule: "wdf-interrupt-without-callback",
      line: c.lineOf("queue"),
    });
  });
});

describe("its lock", () => {
  test("raises IRQL", () =>
    gives({}, "Locked, Synchronize", "locked 5, unlocked 0, synchronized 5, result 1"));

  test.each([
    ["Locked", []],
    ["Synchronize", []],
    ["Unlocked", ["data-race"]],
  ])("in %s leaves the races %j with the ISR", async (step, warnings) => {
    expect(await c.passes({}, "", ["raise, Wait", step])).toMatchObject({ warnings });
  });

  test("may be the driver's own, which is then no ordinary spin lock", async () => {
    await gives({ given: 1 }, "Locked", "locked 5, unlocked 0");
    const failure = await c.fails({ given: 1 }, "", ["LockGiven"]);
    expect(failure).toMatchObject({ rule: "wdf-spin-lock-of-interrupt", line: c.lineOf("given") });
    expect(failure.text).toContain("given to an interrupt");
  });

  test("is released only by its holder", async () => {
    expect(await c.fails({}, "", ["Unlock"])).toMatchObject({ rule: "lock-not-held" });
  });

  test("is missing while the interrupt is not connected", async () => {
    for (const step of ["Locked", "Synchronize", "Inactive"]) {
      expect(await c.fails({}, "", [`sleep, ${step}`])).toMatchObject({
        rule: "wdf-interrupt-not-connected",
      });
    }
  });
});
