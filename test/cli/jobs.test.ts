import { create } from "@bufbuild/protobuf";
import { describe, expect, test } from "vitest";
import { ExploreReportSchema, FailureKind, Verdict } from "../../gen/dma/v1/explorer_pb.js";
import { mergeJobs } from "../../server/cli/search/merge.js";
import { progressText } from "../../server/cli/search/progress.js";
import { fixturePath } from "../driver/support/fixture.js";
import { dmad, scratch } from "../support/cli.js";
import { serveApart } from "../support/serve.js";
import { explore, folderWith, reportOf } from "./support.js";

describe("--jobs", () => {
  test("covers every ordering once, and shards add up whatever their jobs", async () => {
    const [whole, first, second] = await Promise.all([
      reportOf("default", ["--jobs", "2"]),
      reportOf("default", ["--jobs", "3", "--shard", "1/2"]),
      reportOf("default", ["--shard", "2/2"]),
    ]);
    expect(whole).toMatchObject({ verdict: "exhausted", schedules: 1680 });
    expect(first).toMatchObject({ verdict: "exhausted", shard: { index: 1, count: 2 } });
    expect(first.schedules + second.schedules).toBe(1680);
  });

  test.for([
    [["--max-schedules", "7"], 7],
    [["--max-schedules", "1"], 1],
    [["--strategy", "random"], 1000],
  ])("has one budget for the whole: %j", async ([flags, schedules]) => {
    const report = await reportOf("default", ["--jobs", "2", ...flags]);
    expect(report).toMatchObject({ verdict: "budget", schedules });
  });

  test("reports the shortest failure, which replays", async () => {
    const { failure } = await reportOf("lostUpdate", ["--jobs", "2", "--reduction", "dpor"]);
    expect(failure).toMatchObject({ rule: "assertion-failed", preemptions: 1, minimal: true });
    const again = await reportOf("lostUpdate", ["--replay", failure.replay]);
    expect(again.failure.schedule).toBe(failure.schedule);
  });

  test("lists each failure once when it keeps going", async () => {
    const report = await reportOf("eachLastWriterFails", ["--jobs", "2", "--keep-going"]);
    const writers = [report.failure, ...report.otherFailures].map(
      ({ message }) => /(\d) wrote last/.exec(message)[1],
    );
    expect([report.schedules, ...writers.sort()]).toEqual([1680, "1", "2", "3"]);
  });

  test("stops the others at a failure", async () => {
    const report = await reportOf("oneJobFails", ["--jobs", "2"], { CLAIM: scratch("claim") });
    expect(report).toMatchObject({ verdict: "failed", failure: { kind: "exception" } });
  });

  test("has no verdict if one dies, even with exit code 0", async () => {
    const run = await explore("oneJobExits", ["--jobs", "2"], { CLAIM: scratch("claim") });
    expect(run).toMatchObject({ code: 2, stdout: "" });
    expect(run.stderr).toMatch(/^dmad: Job [12] of 2 ended with exit code 0 .* no verdict/);
  });

  test("is one job, with a note, in a daemon or under a debugger", async () => {
    const { address } = await serveApart([]);
    const flags = ["--jobs", "2", "--max-schedules", "3"];
    const runs = await Promise.all([
      explore("default", [...flags, "--address", address]),
      explore("default", flags, { NODE_OPTIONS: "--inspect=127.0.0.1:0" }),
    ]);
    for (const { stdout, stderr } of runs) {
      expect(stdout).toMatch(/^budget: 3 schedules/);
      expect(stderr).toContain("--jobs has no effect");
    }
  });

  test("adds up what the jobs of dmad check have reached, and says the rest once", async () => {
    const folder = folderWith({});
    const args = [
      "check",
      fixturePath("echo.c"),
      "--request",
      "read:4",
      "--only",
      "race",
      "--json",
    ];
    const one = await folder.run(...args, "--coverage", "one.info");
    const two = await folder.run(...args, "--coverage", "two.info", "--jobs", "2");
    const { verdict, states, statuses, unreached } = JSON.parse(one.stdout);
    expect([verdict, states > 0]).toEqual(["exhausted", true]);
    expect(JSON.parse(two.stdout)).toMatchObject({ verdict, statuses, unreached });
    expect(two.stderr).toBe(one.stderr);
    const reached = (name) => folder.read(name).replace(/(?<=^FNDA:|^DA:\d+,)[1-9]\d*/gm, "n");
    expect(reached("two.info")).toBe(reached("one.info"));
  });
});

describe("merged results", () => {
  const counts = { schedules: 0, runs: 0, states: 0 };
  const endOf = (report) => ({
    counts,
    result: { machine: "", events: [], report: create(ExploreReportSchema, report) },
  });
  const merged = (...reports) => mergeJobs(reports.map(endOf), {}).result.report;
  const { EXHAUSTED, BOUNDED, BUDGET, FAILED } = Verdict;

  test("claim what the weakest job has shown", () => {
    expect(merged({ verdict: EXHAUSTED }, { verdict: BOUNDED }).verdict).toBe(BOUNDED);
    const budget = (completedBound?) => ({ verdict: BUDGET, completedBound });
    expect(merged(budget(3), { verdict: EXHAUSTED }, budget(0))).toMatchObject(budget(0));
    expect(merged(budget(3), budget()).completedBound).toBeUndefined();
  });

  test("add up counts", () => {
    const report = { verdict: EXHAUSTED, states: 2n, warnings: { w: 1n }, heldBack: { t: 2n } };
    expect(merged(report, report)).toMatchObject({
      states: 4n,
      warnings: { w: 2n },
      heldBack: { t: 4n },
    });
  });

  test("have the failure with the fewest preemptions, unless a job broke down", () => {
    const failed = (preemptions, kind = FailureKind.FINDING) => ({
      verdict: FAILED,
      failure: { kind, preemptions },
    });
    expect(merged(failed(2), { verdict: EXHAUSTED }, failed(1))).toMatchObject(failed(1));
    expect(merged(failed(0), failed(3, FailureKind.NONDETERMINISM))).toMatchObject({
      failure: { kind: FailureKind.NONDETERMINISM },
      otherFailures: [{ kind: FailureKind.FINDING }],
    });
  });

  test("are no pass if a job was stopped", () => {
    const ends = [endOf({ verdict: EXHAUSTED }), { counts, result: undefined }];
    expect(() => mergeJobs(ends, {})).toThrow("no verdict");
  });
});

test("progress has states, runs and their rates", () => {
  expect(progressText({ schedules: 3, runs: 300, states: 9000 }, 2)).toBe(
    "Exploring: 9,000 states (4,500/s), 300 runs (150/s)",
  );
  expect(progressText({ schedules: 250, runs: 300, states: 0 }, 2)).toBe(
    "Exploring: 250 schedules, 300 runs (150/s)",
  );
});

test("a search that runs out of budget names the bound that it completed", async () => {
  const scenario = `export default async (k) => {
    const { cell } = await k.createCell();
    // The cell's digits record the order, so there are many final states.
    const thread = (digit) => async (k) => {
      for (let i = 0; i < 3; i++) {
        const { value } = await k.readCell({ cell });
        await k.writeCell({ cell, value: 4 * value + digit });
      }
    };
    return { threads: { a: thread(1), b: thread(2), c: thread(3) } };
  };`;
  const file = folderWith({ "a.mjs": scenario }).path("a.mjs");
  const args = ["explore", file, "--reduction", "states", "--max-schedules", "20"];
  const [text, json] = await Promise.all([dmad(args), dmad([...args, "--json"])]);
  const { verdict, completedBound } = JSON.parse(json.stdout);
  expect(verdict).toBe("budget");
  expect(text.stdout).toContain(`Every ordering with up to ${completedBound} preemption`);
});
