import { readdirSync, readFileSync } from "node:fs";
import { compileDriver } from "dmad/driver";
import { describe, expect, test } from "vitest";
import {
  driver,
  fails,
  line,
  noted,
  passes,
  sampled,
  schedules,
  states,
  texts,
} from "./core/rig.js";

const setup = "CreateShared";

/** What the files directly in wdf/ export, among which are the core's families. */
async function families() {
  const folder = new URL("../../../client/driver/wdf/", import.meta.url);
  const files = readdirSync(folder).filter((name) => name.endsWith(".ts"));
  const modules = await Promise.all(files.map((name) => import(new URL(name, folder).href)));
  return modules.flatMap((module) => Object.values<{ functions?: object; rules?: object }>(module));
}

test("the driver calls every function of the framework's core, and lacks none", async () => {
  const source = texts.join().replace(/(Reference|Dereference|Idle)\(/g, "$1Actual(");
  const names = (await families()).flatMap(({ functions = {} }) => Object.keys(functions));
  const unused = names.filter((name) => !name.includes(".") && !source.includes(`${name}(`));
  expect(unused).toEqual(["WdfObjectGetTypedContextWorker"]);
  expect(driver.missing).toEqual([]);
  expect(driver.warnings).toBe("");
});

describe("objects", () => {
  test("are cleaned up children first, and destroyed with their last reference", async () => {
    await passes("", ["Tree"]);
    expect(schedules[0]?.join(", ")).toBe(
      "cleanup 3, cleanup 2, cleanup 4, cleanup 1, destroy 3, destroy 4, destroy 1, dereference, destroy 2",
    );
  });

  test("are cleaned up at the deleter's IRQL, unless their level is passive", async () => {
    await passes("", ["DeleteRaised"]);
    expect(noted()).toEqual(["destroy 1", "raised cleanup 1"]);
    await passes("passive object", ["DeleteRaised"]);
    expect(noted()).toEqual(["cleanup 1", "destroy 1"]);
  });

  test("are kept by a collection", async () => {
    await passes("", ["Collections"]);
    expect(schedules[0]).toEqual(["cleanup 1", "cleanup 2", "destroy 2", "destroy 1"]);
  });

  test.each(["Contexts", "Memory", "Registry"])("%s", async (name) => {
    expect((await passes("", [name])).verdict).toBe("exhausted");
  });

  test("a registry value of no known type is refused", async () => {
    const compiling = compileDriver({ sources: [], registry: { Half: 0.5 } });
    await expect(compiling).rejects.toThrow("registry.Half must be an integer");
  });

  test("locks exclude each other", async () => {
    const report = await passes("", ["CountUnderLocks", "CountUnderLocks"], {
      setup,
      ...sampled,
    });
    expect(report.schedules).toBeGreaterThan(1);
  });
});

describe("a collection", () => {
  const setup = "FillCollection";
  const racing = ["WalkCollection", "ShrinkCollection"];

  test("can change between two reads, unless the driver has a lock", async () => {
    for (const search of [states, { reduction: "dpor" } as const])
      expect(await fails("", racing, { setup, ...search })).toMatchObject({ line: line("walks") });
    expect((await passes("locks", racing, { setup, ...states })).verdict).toBe("exhausted");
  });

  test("adds no schedules by its length while nobody changes it", async () => {
    const options = { setup, reduction: "none" } as const;
    const walks = ["WalkCollection", "WalkCollection"];
    const short = await passes("", walks, options);
    expect((await passes("long", walks, options)).schedules).toBe(short.schedules);
  });

  test("may be polled", async () => {
    const bodies = ["AwaitEmptyCollection", "ShrinkCollection"];
    expect((await passes("", bodies, { setup, ...states })).verdict).toBe("exhausted");
    expect(noted()).toEqual(["empty"]);
  });
});

describe("misuse", () => {
  test.each([
    ["UseDeleted", "wdf-deleted-handle", "uses shared", "has been deleted"],
    ["WrongType", "wdf-wrong-handle", "wrong type", "a WDFDEVICE, and needs a WDFQUEUE"],
    ["NoHandle", "wdf-wrong-handle", "no handle", "parameter 1 = 0x5"],
    ["NullHandle", "wdf-null-argument", "null", "parameter 1 = 0x4"],
    ["OverDereference", "wdf-object-over-dereferenced", "over", "parameter 1 = 0x7"],
    ["Leak", "wdf-reference-leak", "creates", "still has a reference"],
    ["LeakCollection", "wdf-reference-leak", "creates collection", "a WDFCOLLECTION still has"],
    ["DeleteDevice", "wdf-object-not-deletable", "deletes device", "WDFDEVICE"],
    ["LockTwice", "lock-acquired-twice", "lock twice", "parameter 1 = 0x2"],
    ["ReleaseFree", "lock-not-held", "release free", "parameter 1 = 0xB"],
    ["WaitTwice", "lock-acquired-twice", "wait twice", "WDFWAITLOCK"],
    ["StopRaised", "kernel-call-at-high-irql", "raised", "WdfIoQueueStopSynchronously"],
    ["BugCheck", "bug-check", "bug check", "0xE2"],
  ])("%s is %s", async (name, rule, comment, words) => {
    const failure = await fails("", [name], { setup });
    expect(failure).toMatchObject({ rule, line: line(comment) });
    expect(failure.message).toContain(words);
  });

  test("a use that races with a deletion is found, with the line that deleted", async () => {
    await passes("", ["UseShared", "UseShared"], { setup });
    const failure = await fails("", ["UseShared", "DeleteShared"], { setup });
    expect(failure).toMatchObject({ rule: "wdf-deleted-handle", line: line("uses shared") });
    expect(failure.text).toMatch(
      RegExp(`WDFOBJECT deleted[^]*objects.c:${line("deletes shared")}`),
    );
  });
});

describe("deferred work", () => {
  test("a DPC is either removed or waited for", async () => {
    await passes("", ["Dpcs"]);
    expect(noted()).toEqual(["irql 2", "removed", "removed 1"]);
  });

  test.each([
    ["", "irql 2"],
    ["restarts", "irql 2"],
    ["passive timer", "irql"],
  ])("a timer's callback has ended when a stop has waited: %s", async (variant, irql) => {
    await passes(variant, ["Timers"], sampled);
    expect(noted()).toEqual([irql]);
  });

  test("a timer's callback can run on after a stop that does not wait", async () => {
    expect(await fails("does not wait", ["Timers"])).toMatchObject({ line: line("still runs") });
  });

  test("a passive timer cannot share a spin lock", async () => {
    await passes("passive timer, queue scope", ["Timers"]);
    expect(noted()).toEqual([]);
  });

  test("a work item that is queued twice runs once or twice, and may delete itself", async () => {
    await passes("", ["WorkItems"], sampled);
    expect(noted()).toEqual(["irql", "runs 1", "runs 2"]);
    await passes("deletes itself", ["WorkItems"]);
    expect(await fails("flushes itself", ["WorkItems"])).toMatchObject({
      rule: "wait-in-own-callback",
      line: line("flushes itself"),
    });
  });
});

test("docs/kmdf.md names every rule of the core", async () => {
  const page = readFileSync(new URL("../../../docs/kmdf.md", import.meta.url), "utf8");
  const rules = (await families()).flatMap(({ rules = {} }) => Object.keys(rules));
  expect(rules).toContain("request-not-owned");
  expect(rules.filter((rule) => !page.includes(`\`${rule}\``))).toEqual([]);
});
