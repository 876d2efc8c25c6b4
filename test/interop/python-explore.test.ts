import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { dmad, dmadCommand, scratch } from "../support/cli.js";
import { example, fixture, lines, python } from "./python-programs.js";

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

  test("a thread that the scenario lacks is the program's error, and no failure of a driver", async () => {
    const agent = python.command([fixture("slips.py"), "check returns True", "mian"]);
    const { stdout, stderr } = await dmad(["explore", "--json", "--agent", agent], {
      env: python.env,
    });
    expect(stderr).toContain("The scenario has no thread 'mian'");
    expect(stdout).not.toContain("mian");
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
