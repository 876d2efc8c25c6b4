import { FaultKind } from "dmad";
import { describe, expect, test } from "vitest";
import { reportText } from "../../../server/report/explore-report.js";
import {
  type Body,
  cancel,
  driver,
  fails,
  line,
  note,
  noted,
  passes,
  read,
  sampled,
  schedules,
} from "./core/rig.js";

type Step = Exclude<Body, string>;
const [SUCCESS, CANCELLED, REFUSED] = ["status 0", "status c0000120", "status c0000184"];
const START = "Prepare, D0Entry 5, PostInterrupts 5, Init";
const STOP = "Suspend, PreInterrupts 5, D0Exit 5, Release";
const END = "Cleanup, DeviceCleanup, DeviceDestroy, Unload, DriverCleanup";
const REMOVE = `QueryRemove, ${STOP}, Flush, ${END}`;
const order = () => schedules.at(-1)?.join(", ");

const pull: Step = (k, { loaded }) => loaded.surpriseRemove(k);
const restart: Step = async (k, { loaded }) => note(`restarted ${await loaded.restart(k)}`);
const sleepAndWake: Step = async (k, { loaded }) => {
  await loaded.sleep(k);
  await loaded.wake(k);
};
const afterArrival =
  (body: Step): Body =>
  async (k, rig) => {
    await rig.call(k, "AwaitRequest");
    await body(k, rig);
  };

describe("the order of callbacks", () => {
  const sleep = (between: string) =>
    `Suspend, ${between && "Arm, "}PreInterrupts 4, D0Exit 4, D0Entry 4, PostInterrupts 4, ${between}Restart`;
  const again = "Prepare, D0Entry 5, PostInterrupts 5, Restart";

  test.each<[string, string, Body[], string]>([
    ["an orderly removal", "", [], REMOVE],
    ["a surprise removal", "", [pull], `Surprise, ${STOP}, Flush, ${END}`],
    ["a sleep", "", [sleepAndWake], `${sleep("")}, ${REMOVE}`],
    ["an armed sleep", "wakes", [sleepAndWake], `${sleep("Disarm, ")}, ${REMOVE}`],
    ["a rebalance", "", [restart], `QueryStop, ${STOP}, ${again}, restarted true, ${REMOVE}`],
    ["a refused rebalance", "QueryStop", [restart], `QueryStop, restarted false, ${REMOVE}`],
    ["a failed device", "", ["Fail"], `Surprise, ${STOP}, Flush, ${END}`],
  ])("in %s", async (_, variant, bodies, rest) => {
    await passes(`notes PnP, ${variant}`, bodies);
    expect(order()).toBe(`${START}, ${rest}`);
  });

  test.each([
    ["Prepare", "Prepare, Release"],
    ["D0Entry", "Prepare, D0Entry 5, Release"],
    ["PostInterrupts", "Prepare, D0Entry 5, PostInterrupts 5, D0Exit 5, Release"],
    ["Init", `${START}, PreInterrupts 5, D0Exit 5, Release, Flush`],
  ])("when %s fails", async (step, steps) => {
    expect(await fails(`notes PnP, ${step}`)).toMatchObject({ rule: "load-failed" });
    expect(order()).toBe(steps);
  });

  test("a driver can forbid a stop", async () => {
    const allow: Body = async (k, rig) => {
      await restart(k, rig);
      await rig.call(k, "AllowStop");
      await restart(k, rig);
    };
    await passes("", [allow], { setup: "ForbidStop" });
    expect(order()).toBe("restarted false, restarted true");
  });

  test("a removal that races a sleep stops the device once", async () => {
    await passes("notes PnP", [pull, sleepAndWake]);
    const whole = schedules.filter((notes) => notes.includes("Unload"));
    const count = (notes: string[], name: string) => notes.filter((n) => n.startsWith(name)).length;
    expect(new Set(whole.map((notes) => count(notes, "D0Entry")))).toEqual(new Set([1, 2]));
    for (const notes of whole) expect(count(notes, "D0Exit")).toBe(count(notes, "D0Entry"));
  });

  test("nothing leaks whichever allocation fails", async () => {
    const life: Step = async (k) => {
      const loaded = await driver.load(k);
      await (await loaded.open(k)).read(k, { length: 4 });
      await loaded.unload(k);
    };
    const report = await passes("", [life], { faults: [FaultKind.FAIL_ALLOCATION] });
    expect(report.schedules).toBeGreaterThan(4);
  });
});

describe("requests and power", () => {
  test("a requeued request comes back after a sleep", async () => {
    const cancelLast = afterArrival(async (k, rig) => {
      await sleepAndWake(k, rig);
      await rig.file.cancel(k);
    });
    await passes("holds, stops", [read, cancelLast]);
    expect(order()).toBe(`read, stop 10000001, read, cancel, ${CANCELLED}`);
  });

  test("an acknowledged request is resumed", async () => {
    await passes("keeps, stops, stop keeps", [read, afterArrival(sleepAndWake)]);
    expect(order()).toBe(`read, stop 1, resume, ${SUCCESS}`);
  });

  test("a removal races a request and its cancel", async () => {
    await passes("holds, stops", [read, cancel, pull], sampled);
    expect(noted().filter((text) => text.startsWith("status"))).toEqual([CANCELLED, REFUSED]);
  });

  test("an orderly removal races a request that is being served", async () => {
    const remove: Step = (k, { loaded }) => loaded.unload(k);
    await passes("holds, DPC", [read, remove], sampled);
    expect(noted()).toEqual(expect.arrayContaining(["read", SUCCESS]));
  });

  test("a sleep waits for a request that is being served", async () => {
    await passes("holds, DPC", [read, sleepAndWake], sampled);
    expect(noted()).toEqual(["read", SUCCESS]);
  });

  test.each([
    ["holds", "has no EvtIoStop"],
    ["holds, stops, stop ignores", "completes or acknowledges"],
  ])("a request blocks removal: %s", async (variant, words) => {
    expect(await fails(variant, [read, afterArrival(pull)])).toMatchObject({
      rule: "request-blocks-removal",
      message: expect.stringMatching(RegExp(`the driver ${words}.* \\(requests\\.c:\\d+\\)`)),
    });
  });

  test("a stop cannot be acknowledged after EvtIoStop has returned", async () => {
    const bodies = [read, afterArrival(pull), "AcknowledgeLate"];
    expect(await fails("holds, stops, stop defers", bodies)).toMatchObject({
      rule: "request-not-stopping",
      line: line("acknowledges late"),
    });
  });

  test("a filter's queues are not power-managed", async () => {
    const sleepAndCancel = afterArrival(async (k, rig) => {
      await sleepAndWake(k, rig);
      await rig.file.cancel(k);
    });
    await passes("holds, stops, filter", [read, sleepAndCancel]);
    expect(noted()).toEqual(["cancel", "read", CANCELLED]);
  });
});

describe("the device", () => {
  const GUID = "12345678-0001-0002-0304-05060708090a";
  const opens = async (...[k, { loaded }, name]: [...Parameters<Step>, string]) =>
    note(`open ${((await loaded.open(k, { name, mayFail: true })).status >>> 0).toString(16)}`);

  test.each(["DriverFunctions", "DeviceFunctions"])("%s", async (name) => {
    expect((await passes("everything", [name])).verdict).toBe("exhausted");
  });

  test("has file objects, which a failed create destroys", async () => {
    await passes("files", [(k, rig) => opens(k, rig, "KmdfLink\\no")]);
    expect(order()).toBe("create, create 6, gone 6, open c0000022, cleanup, close, gone");
  });

  test("is opened by its interface while that is enabled", async () => {
    await passes("", [
      async (k, rig) => {
        for (const change of ["DisableInterface", "EnableInterface", "DisableInterface"]) {
          await opens(k, rig, GUID);
          await rig.call(k, change);
        }
      },
    ]);
    expect(order()).toBe("open 0, open c0000034, open 0");
  });

  test("can be exclusive", async () => {
    await passes("exclusive", [(k, rig) => opens(k, rig, "KmdfLink")]);
    expect(order()).toBe("open c0000022");
  });

  test("lets the driver see an IRP first", async () => {
    await passes("preprocess", [read]);
    expect(order()).toBe(`preprocess 3, ${SUCCESS}`);
  });

  test("can be a control device", async () => {
    await passes("control, notes PnP", [read]);
    expect(order()).toBe(`${SUCCESS}, Unload, DriverCleanup`);
  });

  test("takes no settings once it exists", async () => {
    const failure = await fails("late init");
    expect(failure).toMatchObject({ rule: "wdf-device-init-closed", line: line("late init") });
  });

  test.each<[string, Body[], string, string]>([
    ["idles", [], "callback-not-exercised", "Arm (EvtDeviceArmWakeFromS0)"],
    ["", ["WmiFunctions"], "callback-not-exercised", "(EvtWmiInstanceQueryInstance)"],
    ["", ["Break"], "verifier-breakpoint", "debugger"],
  ])("warns: %s %s", async (variant, bodies, rule, words) => {
    expect((await passes("")).warnings).toEqual({});
    const { warningExamples } = await passes(variant, bodies);
    expect(warningExamples).toMatchObject([{ rule, message: expect.stringContaining(words) }]);
  });

  test("has every callback that is not exercised listed first in a report that passes", async () => {
    const report = await passes("idles", ["WmiPair"], { setup: "Break", reduction: "states" });
    expect(reportText(report).split("\n").slice(0, 5)).toEqual([
      "Not exercised: dmad never calls Arm (EvtDeviceArmWakeFromS0).",
      "Not exercised: dmad never calls QueryInstance (EvtWmiInstanceQueryInstance).",
      "Not exercised: dmad never calls Enable (EvtWmiProviderFunctionControl).",
      "",
      expect.stringMatching(/^Warning verifier-breakpoint: /),
    ]);
  });
});
