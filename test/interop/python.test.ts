import { readFileSync, writeFileSync } from "node:fs";
import { CancelReason, connect, type Daemon, dial, EventKind, NtStatus, Scheduler } from "dmad";
import { startDaemon } from "dmad/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { makeCertificates } from "../support/certificates.js";
import { dmad, dmadCommand, scratch } from "../support/cli.js";
import { example, fixture, preparePython } from "./python-programs.js";
import { roles } from "./python-race.js";

let python: ReturnType<typeof preparePython>;
let daemon: Awaited<ReturnType<typeof startDaemon>>;
let control: Daemon;

beforeAll(async () => {
  python = preparePython();
  daemon = await startDaemon();
  control = await dial(daemon.address);
});

afterAll(async () => {
  control?.close();
  await daemon?.stop();
});

/** A machine of the test's own, with a TypeScript agent on it. */
async function freshMachine(profile = {}) {
  const k = await connect({ address: daemon.address, profile });
  onTestFinished(() => k.close());
  const env = { DMAD_ADDRESS: daemon.address, DMAD_MACHINE: k.machine };
  return { k, run: (...args) => python.start(args.map(String), env).finished };
}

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

const lines = (text) => text.trim().split(/\r?\n/);

describe("across languages", () => {
  const ROUNDS = 150;

  test.each([
    ["allocator", "canceller"],
    ["canceller", "allocator"],
  ])("a Python %s races a TypeScript %s", async (inPython, inTypeScript) => {
    const { k, run } = await freshMachine();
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
    const { k, run } = await freshMachine({ scheduler: Scheduler.MANUAL });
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
    const { k, run } = await freshMachine();
    const { code, stdout, stderr } = await run(example(name));
    expect({ code, stderr, output: stdout.trim() }).toEqual({ code: 0, stderr: "", output });
    expect(await routinesCalled(k.machine)).toEqual(routines);
    expect(await k.getStatus()).toMatchObject({ requests: [], totalFindings: 0n });
  });
});

describe("each kernel object, from Python", () => {
  test.each(["FREE", "MANUAL"])("works under the %s scheduler", async (name) => {
    const { k, run } = await freshMachine({ scheduler: Scheduler[name], inlineRoutines: true });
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

describe("the Python library", () => {
  test.each([
    ["runs a synchronous routine on the thread that asked", "nested_routines", ["0 1 1 1"]],
    ["lets one thread call while another is blocked", "blocked_thread", ["42"]],
    [
      "raises a finding, a refusal and a synchronous routine's error in the call, and goes on",
      "errors_of_calls",
      ["assertion-failed", "INVALID_ARGUMENT", "planted", "7"],
    ],
  ])("%s", async (_, name, output) => {
    const { run } = await freshMachine();
    const { code, stdout, stderr } = await run(fixture("cases.py"), name);
    expect({ code, stderr, output: lines(stdout) }).toEqual({ code: 0, stderr: "", output });
  });

  test.each([
    ["routine_throws", /in throw\b.*ValueError: planted/s],
    ["routine_exits", /^planted/],
    ["routine_returns_no_action", /FindingError: wrong-allocation-action/],
    ["routine_returns_text", /ValueError: .*keep/],
  ])("wakes a blocked thread with the cause: %s", async (name, cause) => {
    const { run } = await freshMachine();
    expect(await run(fixture("cases.py"), name)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(cause),
    });
  });

  test.each([
    ["keeps_grant", 0, 1],
    ["keeps_grant_and_throws", 1, 0],
    ["routine_still_blocked", 0, 0],
  ])("after %s it exits with %i and leaves %i grants", async (name, code, grants) => {
    const { k, run } = await freshMachine();
    expect(await run(fixture("cases.py"), name)).toMatchObject({ code });
    expect((await k.getStatus()).requests).toHaveLength(grants);
  });

  test.each([
    ["stops", (own) => own.stop()],
    ["is killed", (own) => process.kill(own.pid, "SIGKILL")],
  ])("wakes a blocked thread when the daemon %s", async (_, end) => {
    const own = await startDaemon();
    onTestFinished(() => own.stop());
    const agent = python.start([fixture("cases.py"), "waits"], { DMAD_ADDRESS: own.address });
    await agent.printed(/attached/);
    await end(own);
    expect(await agent.finished).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("DmadError: UNAVAILABLE"),
    });
  });

  test("reports an unknown machine", async () => {
    const env = { DMAD_ADDRESS: daemon.address, DMAD_MACHINE: "missing" };
    const { stderr } = await python.start([example("system_dma.py")], env).finished;
    expect(stderr).toMatch(/DmadError: NOT_FOUND: .*missing/);
  });

  test("uses mutual TLS", async () => {
    const { authority, server, client } = makeCertificates();
    const args = [
      "--tls-cert",
      server.cert,
      "--tls-key",
      server.key,
      "--client-ca",
      authority.cert,
    ];
    const guarded = await startDaemon({ args });
    onTestFinished(() => guarded.stop());
    const run = (env) =>
      python.start([example("scatter_gather.py")], {
        DMAD_ADDRESS: guarded.address,
        DMAD_TLS_CA: authority.cert,
        ...env,
      }).finished;
    expect((await run({})).stderr).toContain("UNAVAILABLE");
    expect((await run({ DMAD_TLS_CA: "" })).stderr).toContain("uses TLS. Set DMAD_TLS_CA");
    expect(await run({ DMAD_CLIENT_CERT: client.cert, DMAD_CLIENT_KEY: client.key })).toMatchObject(
      { code: 0 },
    );
  });

  test("sends the token on the stream and in a unary call", async () => {
    const tokenFile = scratch("token");
    writeFileSync(tokenFile, "sesame\r\n");
    const guarded = await startDaemon({ args: ["--token-file", tokenFile] });
    onTestFinished(() => guarded.stop());
    const run = (args, env) =>
      python.start(args, { DMAD_ADDRESS: guarded.address, ...env }).finished;
    const driver = [example("scatter_gather.py")];
    const cancel = [example("cancel.py"), "0", "0", "0"];

    expect((await run(driver, {})).stderr).toContain("UNAUTHENTICATED");
    expect((await run(cancel, {})).stderr).toContain("UNAUTHENTICATED");
    expect(await run(driver, { DMAD_TOKEN: "sesame" })).toMatchObject({ code: 0 });
    expect((await run(cancel, { DMAD_TOKEN_FILE: tokenFile })).stderr).toContain("FindingError");

    // As PowerShell writes it. The file wins over the variable.
    writeFileSync(tokenFile, Buffer.from("\ufeffsesame\r\n", "utf16le"));
    const both = { DMAD_TOKEN_FILE: tokenFile, DMAD_TOKEN: "stale" };
    expect(await run(driver, both)).toMatchObject({ code: 0 });
  });

  test("reads switches and addresses as the commands do", async () => {
    const port = daemon.address.split(":")[1];
    const run = (env) =>
      python.start([example("scatter_gather.py")], { DMAD_ADDRESS: port, ...env }).finished;
    expect(await run({ DMAD_TLS: "Off" })).toMatchObject({ code: 0 });
    expect((await run({ DMAD_TLS: "yes" })).stderr).toContain("does not use TLS");
    expect((await run({ DMAD_TLS: "ja" })).stderr).toContain("DMAD_TLS must be 1, true, yes or on");
    expect((await run({ DMAD_ADDRESS: `unix:/${scratch("s")}` })).stderr).toContain(
      "for an absolute path",
    );
  });
});

describe("dmad explore", () => {
  const inTypeScript = (name, ...args) =>
    dmadCommand(["agent", fixture("scenarios.mjs"), "--export", name, ...args]);
  const driver = (...args) => python.command([example("cancellable_read.py"), ...args]);

  async function explore(agents, ...args) {
    const flags = agents.flatMap((agent) => ["--agent", agent]);
    // Slow is not silent: the test's own limit ends a hang.
    const command = ["explore", "--json", "--agent-timeout-ms", "0", ...flags, ...args];
    const { code, stdout, stderr } = await dmad(command, { env: python.env });
    expect(stderr).not.toContain("Traceback");
    expect(stdout, stderr).not.toBe("");
    return { code, ...JSON.parse(stdout) };
  }

  test("finds the bug in a Python driver that TypeScript cancels, and replays it", async () => {
    const agents = [driver("--broken"), inTypeScript("impatientReader")];
    const [first, second] = [scratch("found.jsonl"), scratch("replayed.jsonl")];

    const found = await explore(agents, "--trace", first);
    expect(found).toMatchObject({ code: 1, failure: { rule: "use-after-free" } });
    const replayed = await explore(agents, "--replay", found.failure.replay, "--trace", second);
    expect(replayed).toMatchObject({ code: 1, schedules: 1 });
    expect(replayed.failure.schedule).toBe(found.failure.schedule);

    const events = (path) => lines(readFileSync(path, "utf8")).slice(1);
    expect(events(second)).toEqual(events(first));
    const recorded = events(first).map((line) => JSON.parse(line));
    expect(recorded).toContainEqual(
      expect.objectContaining({ name: "CancelIoRequest", agent: "agent-2" }),
    );
    const { source, ...cancel } = recorded.find(({ name }) => name === "CancelAdapterChannel");
    expect(cancel).toMatchObject({ agent: "agent-1", thread: "CancelRoutine" });
    const [file, line] = source.split(":");
    const code = readFileSync(example(file), "utf8").split("\n");
    expect(code[line - 1]).toContain("k.cancel_adapter_channel(");
  });

  test("exhausts the corrected driver, whichever language cancels", async () => {
    const exhaust = (reader) => explore([driver(), reader], "--reduction", "dpor");
    const mixed = await exhaust(inTypeScript("impatientReader"));
    expect(mixed).toMatchObject({ code: 0, verdict: "exhausted" });
    for (const outcome of ["preempted", "dequeued", "aboutToBeCalled", "alreadyCalled"])
      expect(mixed.cancelOutcomes[outcome], outcome).toBeGreaterThan(0);
    expect(await exhaust(python.command([example("impatient_reader.py")]))).toEqual(mixed);
  });

  test("runs each kernel object from Python in every order", async () => {
    const log = scratch("features.txt");
    const report = await explore(
      [python.command([fixture("kernel.py"), "explore", log])],
      ...["--reduction", "dpor"],
    );
    expect(report).toMatchObject({ code: 0, verdict: "exhausted", warnings: {} });
    expect(new Set(lines(readFileSync(log, "utf8"))).size).toBe(7);
    expect(report.schedules).toBeGreaterThan(7);
  });

  test("catches a Python routine that takes its caller's lock", async () => {
    const { failure } = await explore([python.command([fixture("kernel.py"), "relock"])]);
    expect(failure).toMatchObject({
      rule: "lock-acquired-twice",
      message: expect.stringContaining('"queue"'),
      schedule: expect.stringContaining("inline in driver"),
    });
  });

  // The thread of each "check" scenario returns False, which is no failure.
  test.each([
    ["check returns False", /^check failed: .*It returned False/],
    ["check returns True", /^exhausted$/],
    ["check returns 0", /^exhausted$/],
    ["check is False", /check must be a function/],
    ["check is async", /The check is an async function/],
    ["thread is a generator", /The thread is .* generator/],
    ["routine is async", /The routine is an async function/],
    ["status is misspelt", /no attribute 'NT_STATUS_CANCELED'/],
    ["status is spelt right", /^exhausted$/],
    ["irql is outside caller", /WaitForEventRequest has no "irql"/],
    ["irql is inside caller", /^WaitForEvent at #\d+: .*DISPATCH_LEVEL/],
  ])("in Python, where the %s, ends with %s", async (scenario, outcome) => {
    const { failure, verdict } = await explore([python.command([fixture("slips.py"), scenario])]);
    expect(failure?.message ?? verdict).toMatch(outcome);
  });

  test("shares one set-up between the languages, and runs the Python check", async () => {
    const report = await explore([
      python.command([fixture("counter.py"), "left"]),
      inTypeScript("counter", "--thread", "right"),
    ]);
    expect(report.failure).toMatchObject({
      kind: "exception",
      message: expect.stringContaining("ValueError: An update was lost."),
    });
  });
});
