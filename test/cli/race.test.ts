import { CancelReason, dial, NtStatus } from "dmad";
import { describe, expect, test } from "vitest";
import { judge } from "../../server/cli/race/judge.js";
import { ALLOCATORS } from "../support/allocation.js";
import { dmad, isRunning, startDmad } from "../support/cli.js";
import { useDaemon } from "../support/daemon.js";

const daemon = useDaemon();

describe("the judge", () => {
  const dequeued = {
    status: NtStatus.SUCCESS,
    cancelled: true,
    reason: CancelReason.DEQUEUED,
    routineCalls: 0,
    poolWhole: true,
  };
  const tooLate = {
    ...dequeued,
    cancelled: false,
    reason: CancelReason.ALREADY_CALLED,
    routineCalls: 1,
  };

  test("passes the four lawful rounds", () => {
    const preempted = { ...dequeued, reason: CancelReason.PREEMPTED, status: NtStatus.CANCELLED };
    expect(
      [
        preempted,
        dequeued,
        tooLate,
        { ...tooLate, reason: CancelReason.ABOUT_TO_BE_CALLED },
      ].flatMap(judge),
    ).toEqual([]);
  });

  test("reports a round in which TRUE and a routine call went together", () => {
    expect(judge({ ...dequeued, routineCalls: 1 })).toEqual([
      "the cancel returned TRUE (DEQUEUED), yet the routine ran once",
    ]);
  });

  test.each([
    [{ ...tooLate, routineCalls: 0 }, "ran 0 times"],
    [{ ...tooLate, routineCalls: 2 }, "ran 2 times"],
    [{ ...dequeued, poolWhole: false }, "never came back"],
    [{ ...dequeued, reason: CancelReason.PREEMPTED }, "the allocation gave SUCCESS"],
    [{ ...tooLate, reason: CancelReason.INVALID }, "do not go together"],
  ])("reports %j", (round, words) => {
    expect(judge(round)).toEqual([expect.stringContaining(words)]);
  });
});

test("three processes reach all four outcomes of each routine in 200 rounds, and are gone afterwards", async () => {
  const { child, finished } = startDmad(["race", "--json"]);
  const { code, stdout, stderr } = await finished;
  const { agents, violations, routines } = JSON.parse(stdout);
  expect({ code, stderr, violations, routines: Object.keys(routines) }).toEqual({
    code: 0,
    stderr: "",
    violations: 0,
    routines: ALLOCATORS,
  });
  for (const { preempted, dequeued, aboutToBeCalled, alreadyCalled, routineCalls } of Object.values(
    routines,
  )) {
    expect(Math.min(preempted, dequeued, aboutToBeCalled, alreadyCalled)).toBeGreaterThan(0);
    expect([preempted + dequeued + routineCalls, aboutToBeCalled + alreadyCalled]).toEqual([
      200,
      routineCalls,
    ]);
  }
  const pids = agents.map(({ pid }) => pid);
  expect(new Set([...pids, child.pid]).size).toBe(4);
  expect(pids.filter(isRunning)).toEqual([]);
});

test("with --address it uses that daemon, prints a table, and deletes its machine", async () => {
  const { code, stdout } = await dmad(["race", "--rounds", "3", "--address", daemon.address]);
  expect(stdout).toMatch(/^GetScatterGatherListEx( +\d){5}$/m);
  expect(code).toBe(0);
  const connection = await dial(daemon.address);
  expect(await connection.listMachines()).toEqual(["default"]);
  connection.close();
});

test.skipIf(process.platform === "win32").each(["SIGINT", "SIGKILL"])(
  "after %s no agent is left",
  async (signal) => {
    const connection = await dial(daemon.address);
    const before = await connection.listMachines();
    const { child, finished } = startDmad([
      "race",
      "--rounds",
      "100000",
      "--address",
      daemon.address,
    ]);
    let machine: string;
    while (!machine)
      machine = (await connection.listMachines()).find((name) => !before.includes(name));
    while ((await connection.unary(machine).getStatus()).sequence < 100n);
    connection.close();
    child.kill(signal);
    // The agents share the command's standard error, which closes only when all have ended.
    expect(await finished).toMatchObject({
      ...(signal === "SIGINT"
        ? { code: 130, stderr: expect.stringMatching(/^Interrupted\..*\n$/) }
        : { signal, stderr: "" }),
    });
  },
);
