import { readFileSync } from "node:fs";
import { join } from "node:path";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import * as brokenModule from "../../client/examples/cancel/broken.js";
import { correctDriver } from "../../client/examples/cancel/correct.js";
import { ALLOCATORS } from "../support/allocation.js";
import { dmad, dmadCommand, isRunning, scratch, startDmad } from "../support/cli.js";
import { reportOf } from "./programs.js";

const broken = { ...brokenModule };
const dpor = { reduction: "dpor" };
const built = (file) => join("dist", "client", "examples", "cancel", file);

test.each([
  ["completesWhateverCancelReturned", "request-completed-while-mapped", "default"],
  ["freesRegistersAfterTrue", "channel-freed-twice", "default"],
  ["ignoresStatusCancelled", "never-completed", "default"],
  ["reinitialisesTheContext", "request-completed-twice", "default"],
  ["waitsForCancelledRoutine", "deadlock", "default"],
  ["putsListWhileDeviceRuns", "access-after-unmap", "default"],
  ["putsListWhileDeviceRuns", "iommu-fault", "iommu"],
  ["trustsEarlyCancelToReturnTrue", "deadlock", "kmdf"],
])(
  "%s is caught as %s under the %s profile, and its token replays to the same trace",
  async (name, what, preset) => {
    const [found, replayed] = ["found", "replayed"].map(scratch);
    const { failure } = await reportOf({ ...dpor, preset, traceFile: found }, broken[name]);
    expect(failure.rule || failure.kind).toBe(what);
    await reportOf({ replay: failure.replay, traceFile: replayed }, broken[name]);
    expect(readFileSync(replayed, "utf8")).toBe(readFileSync(found, "utf8"));
  },
);

test("the driver that hangs under the KMDF dialect is correct under the default", async () => {
  expect((await explore(dpor, broken.trustsEarlyCancelToReturnTrue)).verdict).toBe("exhausted");
});

test.each(
  ALLOCATORS.flatMap((allocator) => ["default", "kmdf"].map((preset) => [allocator, preset])),
)(
  "the correct driver is exhausted with %s under the %s profile, and reaches all four outcomes",
  async (allocator, preset) => {
    const { verdict, warnings, cancelOutcomes } = await explore(
      { ...dpor, preset },
      correctDriver(allocator),
    );
    expect([verdict, warnings]).toEqual(["exhausted", {}]);
    expect(Object.values(cancelOutcomes).filter((schedules) => schedules > 0)).toHaveLength(4);
  },
);

describe("dmad explore", () => {
  const inTwoProcesses = (file, name, ...more) => [
    "explore",
    ...["--agent", dmadCommand(["agent", built(file), "--export", name, "--thread", "start"])],
    ...[
      "--agent",
      dmadCommand([
        "agent",
        built(file),
        "--export",
        name,
        "--thread",
        "cancel",
        "--thread",
        "other",
      ]),
    ],
    ...more,
  ];

  test("gives the correct driver the same report in two processes as embedded", async () => {
    const { code, stdout } = await dmad(
      inTwoProcesses("correct.js", "default", "--reduction", "dpor", "--json"),
    );
    expect(JSON.parse(stdout)).toEqual(
      await explore(dpor, correctDriver("AllocateAdapterChannelEx")),
    );
    expect(code).toBe(0);
  });

  test("finds a broken one with the same count and token in two processes, and replays it", async () => {
    const name = "putsListWhileDeviceRuns";
    const { verdict, schedules, failure } = await reportOf(dpor, broken[name]);
    const found = await dmad(inTwoProcesses("broken.js", name, "--reduction", "dpor", "--json"));
    const report = JSON.parse(found.stdout);
    expect(report).toMatchObject({
      verdict,
      schedules,
      failure: { replay: failure.replay, rule: failure.rule },
    });
    const replayed = await dmad(inTwoProcesses("broken.js", name, "--replay", failure.replay));
    expect(replayed.stdout).toContain(report.failure.schedule);
    expect(replayed.stdout).toMatch(/at broken\.ts:\d+/);
    expect([found.code, replayed.code]).toEqual([1, 1]);
  });

  test("splits a search with --shard, and stops at a budget", async () => {
    const run = async (...args) =>
      JSON.parse(
        (await dmad(["explore", built("correct.js"), "--reduction", "dpor", "--json", ...args]))
          .stdout,
      );
    const [whole, first, second] = [
      await run(),
      await run("--shard", "1/2"),
      await run("--shard", "2/2"),
    ];
    expect(first.schedules + second.schedules).toBe(whole.schedules);
    expect(second).toMatchObject({ verdict: "exhausted", shard: { index: 2, count: 2 } });
    expect(await run("--max-schedules", "7")).toMatchObject({ verdict: "budget", schedules: 7 });
  });

  test("refuses to call a search exhausted when a thread has no agent", async () => {
    const { code, stderr } = await dmad([
      "explore",
      "--agent",
      dmadCommand(["agent", built("correct.js"), "--thread", "start"]),
    ]);
    expect(stderr).toContain('No agent runs the scenario\'s thread "cancel"');
    expect(code).toBe(2);
  });

  test("names a misspelt thread", async () => {
    const { code, stderr } = await dmad([
      "explore",
      "--agent",
      dmadCommand(["agent", built("correct.js"), "--thread", "strat"]),
    ]);
    expect(stderr).toContain('has no "strat". Did you mean "start"?');
    expect(code).not.toBe(0);
  });

  test.skipIf(process.platform === "win32")(
    "tells of failures while it keeps going, so that Ctrl-C loses none",
    async () => {
      const { child, printed, finished } = startDmad([
        "explore",
        join("test", "explorer", "misbehaving.mjs"),
        "--export",
        "failsOften",
        "--keep-going",
      ]);
      await printed(/Found assertion-failed.*Replay: dmad3-/, "stderr");
      child.kill("SIGINT");
      expect(await finished).toMatchObject({
        code: 130,
        stderr: expect.stringContaining("Interrupted."),
      });
    },
  );

  test("names a command that ends before it joins", async () => {
    const { code, stderr } = await dmad([
      "explore",
      "--agent",
      dmadCommand(["agent", "missing.mjs"]),
    ]);
    expect(stderr).toMatch(/agent-1 \(.*missing.mjs"\) ended with exit code 2 before it joined/);
    expect(code).toBe(2);
  });

  const misbehaving = (name) =>
    dmadCommand(["agent", join("test", "explorer", "misbehaving.mjs"), "--export", name]);

  test("names an agent that dies, with no timeout to help", async () => {
    const { code, stdout } = await dmad([
      "explore",
      "--agent",
      misbehaving("dies"),
      "--agent-timeout-ms",
      "0",
      "--json",
    ]);
    expect(JSON.parse(stdout).failure).toMatchObject({
      kind: "agent-lost",
      message: expect.stringContaining("agent-1"),
    });
    expect(code).toBe(1);
  });

  test.skipIf(process.platform === "win32")(
    "ends an agent that hangs when it is interrupted",
    async () => {
      const { child, printed, finished } = startDmad([
        "explore",
        "--agent",
        misbehaving("spins"),
        "--agent-timeout-ms",
        "0",
      ]);
      const [, pid] = await printed(/pid (\d+)/, "stderr");
      expect(isRunning(Number(pid))).toBe(true);
      child.kill("SIGINT");
      // The agent shares the command's standard error, which closes only when both have ended.
      expect((await finished).code).toBe(130);
    },
  );
});
