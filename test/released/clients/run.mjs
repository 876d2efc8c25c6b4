// The released clients against a newer daemon. .ci/released copies this folder into the released
// package and runs it from there, so "dmad" and every path here are the release's. Only NEW_DMAD,
// the path of the command under test, is new.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { after, before, describe, test } from "node:test";
import {
  CancelReason,
  Code,
  connect,
  DMA_SYNCHRONOUS_CALLBACK,
  dial,
  EventKind,
  IoAllocationAction,
  NtStatus,
  Scheduler,
} from "dmad";
import { explore } from "dmad/testing";
import { brokenRead, correctRead } from "./scenarios.mjs";

const { NEW_DMAD, PYTHON } = process.env;
const RELEASED_DMAD = "dist/server/cli/main.js";
const EXAMPLES = "client/examples/python";
/** Only ends a program that hangs. */
const TIMEOUT_MS = 60_000;
const node = process.execPath;

function run(command, args, more) {
  const env = { ...process.env, PYTHONPATH: EXAMPLES, ...more };
  return new Promise((resolve) => {
    execFile(command, args.map(String), { env, timeout: TIMEOUT_MS }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

describe("the released clients", { concurrency: 2, timeout: 5 * TIMEOUT_MS }, () => {
  let daemon;
  let address;

  before(async () => {
    daemon = spawn(node, [NEW_DMAD, "serve", "--json", "--listen", "127.0.0.1:0"], {
      stdio: ["ignore", "pipe", "ignore"],
    });
    const lines = createInterface({ input: daemon.stdout });
    const [line] = await Promise.race([once(lines, "line"), once(lines, "close")]);
    assert.ok(line, `${NEW_DMAD} serve did not start.`);
    ({ address } = JSON.parse(line));
  });
  after(() => daemon.kill());

  async function output(command, args, env) {
    const { code, stdout, stderr } = await run(command, args, { DMAD_ADDRESS: address, ...env });
    assert.equal(code, 0, stderr);
    return stdout;
  }

  /** A machine of the test's own, whose adapter is held, and a request for that adapter. */
  async function busyMachine(t, profile = {}) {
    const k = await connect({ address, profile });
    t.after(() => k.close());
    const { device } = await k.createDevice();
    const description = { version: 3, master: true, dmaAddressWidth: 64, maximumLength: 4096 };
    const { adapter } = await k.ioGetDmaAdapter({ device, description });
    const newRequest = async () => {
      const { transferContext } = await k.initializeDmaTransferContext({ adapter });
      return { adapter, device, transferContext, numberOfMapRegisters: 1 };
    };
    await k.allocateAdapterChannelEx({ ...(await newRequest()), flags: DMA_SYNCHRONOUS_CALLBACK });
    return { k, request: await newRequest() };
  }

  for (const preset of ["default", "strict", "arm"]) {
    test(`the TypeScript examples move their data under ${preset}`, async () => {
      const printed = await output(node, ["dist/client/examples/main.js", preset]);
      assert.equal(printed.match(/the bytes came back/g)?.length, 4);
    });
  }

  for (const [example, printed] of [
    ["scatter_gather.py", /holds all 50000 bytes/],
    ["system_dma.py", /holds all 10000 bytes/],
  ]) {
    test(`${example} moves its data`, async () => {
      assert.match(await output(PYTHON, [`${EXAMPLES}/${example}`]), printed);
    });
  }

  test("a cancel routine dequeues a request, and the trace and status show it", async (t) => {
    const { k, request } = await busyMachine(t);
    const read = await k.createIoRequest();
    const done = await k.createEvent();
    async function cancelRoutine(k) {
      const { cancelled } = await k.cancelAdapterChannel(request);
      await k.completeIoRequest({
        ...read,
        status: cancelled ? NtStatus.CANCELLED : NtStatus.SUCCESS,
      });
      await k.setEvent(done);
    }
    await k.setCancelRoutine({ ...read, cancelRoutine });
    await k.allocateAdapterChannelEx({ ...request, executionRoutine: () => assert.fail("called") });
    assert.equal((await k.cancelIoRequest(read)).hadRoutine, true);
    await k.waitForEvent(done);
    assert.equal((await k.getIoRequest(read)).ioStatus, NtStatus.CANCELLED);

    const control = await dial(address);
    t.after(() => control.close());
    const routines = [];
    for await (const { events } of control.readTrace({ machine: k.machine }))
      routines.push(...events.filter(({ kind }) => kind === EventKind.ROUTINE_CALL));
    assert.deepEqual(
      routines.map(({ name }) => name),
      ["CancelRoutine"],
    );
    assert.match(
      await output(node, [RELEASED_DMAD, "status", "--json", "--machine", k.machine]),
      /"waitingRequests": ?0/,
    );
  });

  test("unary calls cancel and grant, and the manual scheduler waits for its step", async (t) => {
    const { k, request } = await busyMachine(t, { scheduler: Scheduler.MANUAL });
    const control = await dial(address);
    t.after(() => control.close());
    const unary = control.unary(k.machine);
    const called = await k.createEvent();
    async function executionRoutine(k) {
      await k.setEvent(called);
      return IoAllocationAction.DEALLOCATE_OBJECT;
    }
    await k.allocateAdapterChannelEx({ ...request, executionRoutine });
    const cancel = [
      `${EXAMPLES}/cancel.py`,
      request.adapter,
      request.device,
      request.transferContext,
    ];
    assert.match(
      await output(PYTHON, cancel, { DMAD_MACHINE: k.machine }),
      /True CANCEL_REASON_DEQUEUED/,
    );

    await k.initializeDmaTransferContext(request);
    await k.allocateAdapterChannelEx({ ...request, executionRoutine });
    await unary.freeAdapterChannel(request);
    assert.equal(
      (await unary.cancelAdapterChannel(request)).reason,
      CancelReason.ABOUT_TO_BE_CALLED,
    );
    const { steps } = await k.listSteps();
    await k.takeStep({ id: steps[0].id });
    await k.waitForEvent(called);
    await assert.rejects(unary.assertThat({ condition: false }), { code: Code.FINDING });
  });

  test("explore() searches in the daemon, and replays what it found", async () => {
    const options = { address, reduction: "dpor" };
    const { verdict, cancelOutcomes } = await explore(options, correctRead);
    assert.equal(verdict, "exhausted");
    for (const outcome of ["preempted", "dequeued", "aboutToBeCalled", "alreadyCalled"])
      assert.ok(cancelOutcomes[outcome] > 0, outcome);
    const failureOf = (options) =>
      explore(options, brokenRead).catch((error) => error.report?.failure ?? error);
    const { kind, replay } = await failureOf(options);
    assert.equal(kind, "never-completed");
    assert.equal((await failureOf({ address, replay })).kind, kind);
  });

  const quoted = (...words) => words.map((word) => `"${word}"`).join(" ");
  const AGENTS = {
    TypeScript: (scenario, threads) =>
      quoted(
        node,
        RELEASED_DMAD,
        "agent",
        "clients/scenarios.mjs",
        "--export",
        scenario,
        ...threads.flatMap((name) => ["--thread", name]),
      ),
    Python: (scenario, threads) => quoted(PYTHON, "clients/scenarios.py", scenario, ...threads),
  };

  // The agent that runs `start` owns the routines, and calls of the other agent let them run.
  for (const [scenario, others, expected] of [
    ["correctRead", ["cancel", "other"], "exhausted"],
    ["brokenRead", ["cancel", "other"], "never-completed"],
    ["correctGrant", ["other"], "exhausted"],
    ["brokenGrant", ["other"], "assertion-failed"],
    ["relockingGrant", ["other"], "lock-acquired-twice"],
  ]) {
    // One order has the new command start the agents. The other has the released command do so.
    for (const [owner, caller, command] of [
      ["TypeScript", "Python", () => [NEW_DMAD, "explore"]],
      ["Python", "TypeScript", () => [RELEASED_DMAD, "explore", "--address", address]],
    ]) {
      test(`${scenario}, with its routines in ${owner}, ends as ${expected}`, async () => {
        const { code, stdout, stderr } = await run(node, [
          ...command(),
          ...["--reduction", "dpor", "--json"],
          ...["--agent", AGENTS[owner](scenario, ["start"])],
          ...["--agent", AGENTS[caller](scenario, others)],
        ]);
        assert.ok(stdout, stderr);
        const { verdict, failure } = JSON.parse(stdout);
        assert.equal(failure?.rule || failure?.kind || verdict, expected, failure?.schedule);
        assert.equal(code, failure ? 1 : 0, stderr);
      });
    }
  }
});
