// What KMDF refuses, and where its verifier breaks. core/checks.c has each mistake beside its correct form.
import { FaultKind } from "dmad";
import { describe, expect, test } from "vitest";
import { type Body, driver, fails, line, noted, passes, read, schedules } from "./core/rig.js";

const sleepAndWake: Body = async (k, { loaded }) => {
  await loaded.sleep(k);
  await loaded.wake(k);
};
const restart: Body = (k, { loaded }) => loaded.restart(k);

async function expectRefusal(variant: string, why: string) {
  const { rule, text } = await fails(variant);
  expect(rule).toBe("load-failed");
  expect(text.replace(/\n +\| +/g, " ")).toContain(` returns ${why}`);
}

describe("a device", () => {
  test.each(["", "passive, device scope", "sideband at entry", "file attributes"])(
    "that is made correctly passes: %s",
    async (variant) => {
      expect((await passes(`checked, ${variant}`, [sleepAndWake])).warnings).toEqual({});
    },
  );

  test("leaks nothing whichever allocation fails", async () => {
    const life: Body = async (k) => (await driver.load(k)).unload(k);
    await passes("checked", [life], { faults: [FaultKind.FAIL_ALLOCATION] });
  });

  test.each([
    ["unknown driver flag", "STATUS_INVALID_PARAMETER: DriverInitFlags"],
    ["device scope, file attributes", "STATUS_INVALID_DEVICE_REQUEST: the file objects'"],
    ["descriptor without a name", "STATUS_INVALID_SECURITY_DESCR"],
    ["queue without a handle", "STATUS_INVALID_PARAMETER_4: only the default queue"],
    ["odd name", "STATUS_INVALID_PARAMETER: a UNICODE_STRING"],
    ["not the owner", "STATUS_INVALID_DEVICE_REQUEST: the driver does not own"],
    ["filter", "STATUS_INVALID_DEVICE_REQUEST: the driver does not own"],
    ["cannot wake", "STATUS_POWER_STATE_INVALID: the device cannot signal"],
    ["wakes from too deep", "STATUS_POWER_STATE_INVALID: the device cannot signal"],
    ["idles in D0", "STATUS_INVALID_PARAMETER: DxState"],
  ])("does not load, and the schedule says why: %s", async (variant, why) => {
    await expectRefusal(`checked, ${variant}`, why);
  });

  test.each([
    ["file class", "wdf-call-refused"],
    ["request level", "wdf-call-refused"],
    ["both callbacks", "wdf-call-refused"],
    ["lock options", "wdf-call-refused"],
    ["control filter", "wdf-call-refused"],
    ["finishes the FDO", "wdf-call-refused"],
    ["capabilities", "wdf-call-refused"],
    ["idles a control device", "wdf-wrong-handle"],
    ["resumes twice", "idle-resumed-too-often"],
    ["keeps its init", "memory-leak"],
    ["routes twice", "wdf-call-refused"],
  ])("%s is %s, at its line", async (variant, rule) => {
    expect(await fails(`checked, routes, ${variant}`)).toMatchObject({ rule, line: line(variant) });
  });

  test.each<[string, string, Body[]?]>([
    ["no driver", "wdf-driver-not-created"],
    ["no driver, uses the framework", "wdf-driver-not-created"],
    ["no device", "wdf-device-not-created"],
    ["unfinished", "control-device-not-finished"],
    ["keeps the sideband", "control-device-not-deleted"],
    ["waits in power-up", "wait-for-d0-never-ends"],
    ["passive, device scope, file attributes", "lock-acquired-twice"],
    ["Prepare, not supported", "pnp-status-not-supported"],
    ["QueryRemove, not supported", "pnp-status-not-supported"],
    ["Release", "device-failed", [restart]],
    ["D0Exit", "device-failed", [sleepAndWake]],
    ["Restart", "device-failed", [sleepAndWake]],
  ])("%s is %s", async (variant, rule, bodies) => {
    expect(await fails(`checked, ${variant}`, bodies)).toMatchObject({ rule });
  });

  test("may fail its last ReleaseHardware, and fail itself during a restart", async () => {
    expect((await passes("Release")).verdict).toBe("exhausted");
    expect((await passes("", [restart, "Fail"])).verdict).toBe("exhausted");
  });

  test("is deleted as soon as DriverEntry has failed", async () => {
    await fails("checked, notes PnP, sideband at entry, linked, fails at last");
    expect(noted()).toEqual(["DriverCleanup"]);
  });

  test("that DriverEntry leaves unfinished is a warning", async () => {
    const { warnings } = await passes("checked, sideband at entry, unfinished");
    expect(Object.keys(warnings)).toEqual(["control-device-not-finished"]);
  });

  test("leaves D0 and enters it through a power IRP of its own", async () => {
    await passes("checked, notes PnP", [sleepAndWake]);
    const notes = schedules.at(-1)?.filter((note) => /^(IRP|D0)/.test(note));
    expect(notes?.join(", ")).toBe("D0Entry 5, IRP 4, D0Exit 4, IRP 1, D0Entry 4, D0Exit 5");
  });
});

describe("a request", () => {
  test("that is handled correctly passes", async () => {
    expect((await passes("checked", [read])).warnings).toEqual({});
    expect(noted()).toEqual(["status 0"]);
  });

  test.each([
    ["blank parameters", "wdf-call-refused"],
    ["unsafe buffer", "wdf-call-refused"],
    ["enqueues again", "wdf-call-refused"],
    ["requeues", "wdf-call-refused"],
    ["finds", "wdf-call-refused"],
    ["same queue", "wdf-call-refused"],
    ["file of a queued request", "request-not-owned"],
    ["paged child", "request-completed-with-passive-child"],
  ])("%s is %s, at its line", async (variant, rule) => {
    expect(await fails(`checked, ${variant}`, [read])).toMatchObject({ rule, line: line(variant) });
  });

  test("has a buffer in one direction only", async () => {
    const { warnings } = await passes("reads the input", [read]);
    expect(Object.keys(warnings)).toEqual(["request-lacks-that-buffer"]);
  });

  const afterArrival =
    (next: string): Body =>
    async (k, rig) => {
      await rig.call(k, "AwaitRequest");
      await sleepAndWake(k, rig);
      await rig.call(k, next);
    };

  test.each([
    ["", []],
    ["no resume", ["request-kept-without-resume"]],
  ])("that is kept through a sleep needs EvtIoResume: %s", async (variant, expected) => {
    const bodies = [read, afterArrival(variant ? "CompleteKept" : "AwaitRequest")];
    const { warnings } = await passes(`keeps, stops, stop keeps, ${variant}`, bodies);
    expect(Object.keys(warnings)).toEqual(expected);
  });

  test("should not be asked for its parameters in EvtIoStop", async () => {
    const bodies = [read, afterArrival("AwaitRequest")];
    const { warnings } = await passes("keeps, stops, stop keeps, stop reads", bodies);
    expect(Object.keys(warnings)).toEqual(["call-in-wrong-callback"]);
  });

  test("can be retrieved until its queue's power-down is complete", async () => {
    await passes("keeps, stops, stop keeps, stop retrieves", [read, afterArrival("AwaitRequest")]);
    expect(noted()).toContain("stop 1");
  });
});

describe("a queue", () => {
  test.each([
    ["Purge", "Purge"],
    ["Purge", "Drain"],
    ["Halt", "Halt"],
  ])("has one callback for %s and %s", async (...bodies) => {
    expect((await passes("checked", bodies)).verdict).toBe("exhausted");
    expect(await fails("checked, overlaps", bodies)).toMatchObject({
      rule: "queue-callback-pending",
    });
  });

  test("may be stopped and purged at once", async () => {
    expect((await passes("checked, overlaps", ["Halt", "Purge"])).verdict).toBe("exhausted");
  });

  test("takes its lock for the callback of a purge, and not for that of a stop", async () => {
    await passes("queue scope", ["StopThenPurge"]);
    expect(noted()).toEqual(["purged 2", "stopped"]);
  });

  test("that is sequential gives a request only to a driver that has one", async () => {
    expect(await fails("", ["RetrieveFromIdle"])).toMatchObject({
      line: line("retrieves from idle"),
    });
  });
});

test.each([
  ["deletes at once", ["DeleteTimer"], "started-while-deleted"],
  ["deletes at once", ["DeleteWorkItem"], "started-while-deleted"],
  ["overlaps", ["StopTimer", "StopTimer"], "timer-stopped-twice"],
  ["keeps a wait lock", ["DeleteWorkItem"], "ended-with-lock-held"],
])("%s in %s is %s", async (variant, bodies, rule) => {
  const setup = "CreateDeferred";
  expect((await passes("checked", bodies, { setup })).verdict).toBe("exhausted");
  expect(await fails(`checked, ${variant}`, bodies, { setup })).toMatchObject({ rule });
});

test("a WMI provider that is cheap takes no function control", async () => {
  expect((await passes("cheap provider", ["WmiPair"])).verdict).toBe("exhausted");
});

test.each<[string, Body, string]>([
  ["purges when surprised", (k, { loaded }) => loaded.surpriseRemove(k), "call-in-wrong-callback"],
  ["no parent", "CreateMemory", "wdf-memory-kept"],
])("%s is a warning", async (variant, body, rule) => {
  expect((await passes("checked", [body])).warnings).toEqual({});
  expect(Object.keys((await passes(`checked, ${variant}`, [body])).warnings)).toEqual([rule]);
});
