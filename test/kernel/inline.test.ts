import { fork } from "node:child_process";
import { once } from "node:events";
import { dial, IoAllocationAction, Scheduler } from "dmad";
import { embed } from "dmad/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { toReport } from "../../server/report/explore-report.js";
import { runExploration } from "../../server/testing/explore.js";
import { failureOf } from "../explorer/programs.js";
import { newAdapter, newContext } from "../support/allocation.js";
import { useDaemon } from "../support/daemon.js";
import { ALLOCATORS, RELEASES, scenarios } from "./inline-scenarios.mjs";
import { expectResult, runOnce } from "./support.js";

const { allocates, cancels, frees } = scenarios;
const profile = { mapRegisters: 1 };
const DRIVERS = [
  ...ALLOCATORS.map((name) => [name, (holds) => allocates(name, holds)]),
  ...Object.keys(RELEASES).map((name) => [name, (holds) => frees(name, holds)]),
  ["cancelIoRequest", cancels],
];
const namesTheLock = {
  rule: "lock-acquired-twice",
  message: expect.stringMatching(/runs inline in a call of .* holds spin lock "L"/),
};

describe.each(DRIVERS)("a routine that %s runs, and that takes a lock", (_, driver) => {
  test("fails under the explorer if the caller holds that lock, and passes if not", async () => {
    for (const reduction of ["none", "dpor"])
      expect(await failureOf({ profile, reduction }, driver(true))).toMatchObject(namesTheLock);
    await expectResult(driver(false), "exhausted", { profile });
  });

  test.each([Scheduler.FREE, Scheduler.MANUAL])(
    "runs inline under scheduler %i only if the profile says so",
    async (scheduler) => {
      const machine = (inlineRoutines) =>
        embed({ profile: { ...profile, scheduler, inlineRoutines } });
      await runOnce(await machine(false), driver(true));
      await runOnce(await machine(true), driver(false));
      await expect(runOnce(await machine(true), driver(true))).rejects.toThrow(/spin lock "L"/);
    },
  );
});

describe("with the caller and the routine in two agents", () => {
  const daemon = useDaemon();
  const CASES = [
    ["frees", ["freeAdapterChannel"]],
    ["frees", ["putScatterGatherList"]],
    ["cancels", []],
  ];
  let agents = [];
  beforeAll(async () => {
    const program = new URL("inline-agent.mjs", import.meta.url);
    agents = ["owner", "caller"].map((thread) =>
      fork(program, [daemon.address, thread], { execArgv: [] }),
    );
    await Promise.all(agents.map((agent) => once(agent, "message")));
  });
  afterAll(() => {
    for (const agent of agents) agent.kill();
  });

  test.each([["allocates", ["allocateAdapterChannelEx"]], ...CASES])(
    "two processes get the embedded result from the explorer: %s %s",
    async (name, args) => {
      const search = (holds) =>
        runExploration({ address: daemon.address, profile }, 2, async (machine) => {
          for (const agent of agents) agent.send({ machine, name, args: [...args, holds] });
        }).then(({ report }) => toReport(report, [], undefined));
      const { replay } = await failureOf({ profile }, scenarios[name](...args, true));
      expect((await search(true)).failure).toMatchObject({ ...namesTheLock, replay });
      expect((await search(false)).verdict).toBe("exhausted");
    },
  );

  test.each(CASES)(
    "inlineRoutines gives the routine the caller's locks: %s %s",
    async (name, args) => {
      async function findings(holds) {
        const k = await daemon.machine(
          { ...profile, inlineRoutines: true },
          { allowFindings: true },
        );
        const other = await k.attach({ allowFindings: true });
        const { threads } = await scenarios[name](...args, holds)(k);
        await Promise.all([threads.owner(other), threads.caller(k)]);
        await other.close();
        return (await k.getStatus()).retainedFindings;
      }
      expect((await findings(true))[0]).toMatchObject(namesTheLock);
      expect(await findings(false)).toEqual([]);
    },
  );

  test("a unary cancel returns only after the routine has run in its agent", async () => {
    const k = await daemon.machine({ inlineRoutines: true }, { allowFindings: true });
    const connection = await dial(daemon.address);
    onTestFinished(() => connection.close());
    const { ioRequest } = await k.createIoRequest();
    await k.setCancelRoutine({
      ioRequest,
      cancelRoutine: (k) => k.completeIoRequest({ ioRequest }),
    });
    const unary = connection.unary(k.machine);
    expect((await unary.cancelIoRequest({ ioRequest })).hadRoutine).toBe(true);
    expect((await unary.getIoRequest({ ioRequest })).completed).toBe(true);
  });
});

describe("the explorer", () => {
  const executionRoutine = () => IoAllocationAction.DEALLOCATE_OBJECT;

  test("lets two legacy allocations follow each other on an idle machine", () =>
    expectResult(async (k) => {
      const request = { ...(await newAdapter(k)), numberOfMapRegisters: 1, executionRoutine };
      async function main(k) {
        await k.allocateAdapterChannel(request);
        await k.allocateAdapterChannel(request);
      }
      return { threads: { main } };
    }, "exhausted"));

  test("refuses the second of them if the first has to wait", () =>
    expectResult(async (k) => {
      const target = await newAdapter(k);
      const request = { ...target, numberOfMapRegisters: 1, executionRoutine };
      const held = { ...(await newContext(k, target)), numberOfMapRegisters: 1, flags: 1 };
      await k.allocateAdapterChannelEx(held);
      async function main(k) {
        await k.allocateAdapterChannel(request);
        await k.allocateAdapterChannel(request);
      }
      return { threads: { main, other: (k) => k.freeAdapterChannel(held) } };
    }, "device-object-busy"));

  test("also defers a routine that could have run inline under a lock", () =>
    expectResult(async (k) => {
      const request = { ...(await newContext(k, await newAdapter(k))), numberOfMapRegisters: 1 };
      const [{ lock }, { cell }] = [await k.createSpinLock(), await k.createCell()];
      async function executionRoutine(k) {
        await k.writeCell({ cell, value: 1 });
        return IoAllocationAction.DEALLOCATE_OBJECT;
      }
      async function main(k) {
        await k.acquireSpinLock({ lock });
        await k.allocateAdapterChannelEx({ ...request, executionRoutine });
        await k.assertThat({ condition: (await k.readCell({ cell })).value === 1 });
        await k.releaseSpinLock({ lock });
      }
      return { threads: { main } };
    }, "assertion-failed"));
});
