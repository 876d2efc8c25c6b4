import { CancelReason, type Daemon, dial, EventKind, NtStatus, Scheduler } from "dmad";
import { beforeAll, describe, expect, test } from "vitest";
import { useDaemon } from "../support/daemon.js";
import { example, fixture, freshMachine, lines } from "./python-programs.js";
import { roles } from "./python-race.js";

const daemon = useDaemon();
let control: Daemon;
beforeAll(async () => {
  control = await dial(daemon.address);
  return () => control.close();
});

async function busMaster(k) {
  const { device } = await k.createDevice();
  const description = { version: 3, master: true, dmaAddressWidth: 64, maximumLength: 4096 };
  return { device, adapter: (await k.ioGetDmaAdapter({ device, description })).adapter };
}

/** Each routine call on the machine, as "kind on thread". */
async function routinesCalled(machine) {
  const calls = [];
  for await (const { events } of control.readTrace({ machine })) {
    for (const { kind, name, thread } of events)
      if (kind === EventKind.ROUTINE_CALL) calls.push(`${name} on ${thread}`);
  }
  return calls;
}

describe("across languages", () => {
  const ROUNDS = 150;

  test.each([
    ["allocator", "canceller"],
    ["canceller", "allocator"],
  ])("a Python %s races a TypeScript %s", async (inPython, inTypeScript) => {
    const { k, run } = await freshMachine(daemon);
    const handles = await busMaster(k);
    const [theirs, ours] = await Promise.all([
      run(fixture("race.py"), inPython, handles.adapter, handles.device, ROUNDS).then((result) => {
        expect(result).toMatchObject({ code: 0, stderr: "" });
        return JSON.parse(result.stdout);
      }),
      roles[inTypeScript](k, handles, ROUNDS),
    ]);
    const { allocator, canceller } = { [inPython]: theirs, [inTypeScript]: ours };

    expect(canceller).toHaveLength(ROUNDS);
    expect(canceller.slice(0, 3).map(({ reason }) => reason)).toEqual([
      CancelReason.PREEMPTED,
      CancelReason.DEQUEUED,
      CancelReason.ALREADY_CALLED,
    ]);
    expect(allocator).toEqual(
      canceller.map(({ cancelled, reason }) => ({
        status: reason === CancelReason.PREEMPTED ? NtStatus.CANCELLED : NtStatus.SUCCESS,
        routineCalls: cancelled ? 0 : 1,
      })),
    );
    expect(await k.getStatus()).toMatchObject({ waitingRequests: 0, totalFindings: 0n });
  });

  test("cancel.py cancels the requests of a TypeScript agent with unary calls", async () => {
    const { k, run } = await freshMachine(daemon, { scheduler: Scheduler.MANUAL });
    const { adapter, device } = await busMaster(k);
    const cancels = [];
    for (const _ of ["granted", "queued behind it"]) {
      const { transferContext } = await k.initializeDmaTransferContext({ adapter });
      const request = { adapter, device, transferContext, numberOfMapRegisters: 1 };
      await k.allocateAdapterChannelEx({ ...request, executionRoutine: () => 0 });
      cancels.push(
        lines((await run(example("cancel.py"), adapter, device, transferContext)).stdout),
      );
    }
    expect(cancels.flat()).toEqual([
      "False CANCEL_REASON_ABOUT_TO_BE_CALLED",
      "True CANCEL_REASON_DEQUEUED",
    ]);
  });
});

describe("the Python drivers", () => {
  test.each([
    [
      "scatter_gather.py",
      "The device holds all 50000 bytes.",
      ["AdapterListControl on AdapterListControl", "Interrupt on Interrupt", "Dpc on Dpc"],
    ],
    [
      "system_dma.py",
      "The buffer holds all 10000 bytes.",
      ["AdapterControl on main", "DmaCompletion on DmaCompletion"],
    ],
  ])("%s moves its data, through its routines", async (name, output, routines) => {
    const { k, run } = await freshMachine(daemon);
    const { code, stdout, stderr } = await run(example(name));
    expect({ code, stderr, output: stdout.trim() }).toEqual({ code: 0, stderr: "", output });
    expect(await routinesCalled(k.machine)).toEqual(routines);
    expect(await k.getStatus()).toMatchObject({ requests: [], totalFindings: 0n });
  });
});

describe("each kernel object, from Python", () => {
  test.each(["FREE", "MANUAL"])("works under the %s scheduler", async (name) => {
    const { k, run } = await freshMachine(daemon, {
      scheduler: Scheduler[name],
      inlineRoutines: true,
    });
    const stop = new AbortController();
    const finished = run(fixture("kernel.py")).finally(() => stop.abort());
    // A step is enabled only by an event, so looking after each chunk of them misses none.
    async function takeSteps() {
      for await (const _ of control.readTrace({ machine: k.machine, follow: true }, stop.signal)) {
        const { blockedThreads } = await k.getStatus();
        // Only while the driver waits, so that it cannot withdraw the step meanwhile.
        const waits = blockedThreads.some(({ thread }) => thread === "main");
        if (waits && (await k.listSteps()).steps.length > 0) await k.takeStep();
      }
    }
    if (name === "MANUAL") await takeSteps();
    expect(await finished).toMatchObject({ code: 0, stderr: "" });
    const kinds = (await routinesCalled(k.machine)).map((call) => call.split(" ")[0]);
    expect([...new Set(kinds)].join(" ")).toBe(
      "AdapterControl CancelRoutine Dpc Interrupt WorkItem SystemThread",
    );
    expect(await k.getStatus()).toMatchObject({ totalFindings: 0n, kernelObjects: [] });
  });
});
