// Runs functions of a C file against the WDM kernel, in an explored scenario.
//
//   const c = await fixture("locks.c");                       // test/driver/wdm/locks.c
//   await c.passes({ setup: "Init", threads: ["Add", ["AddMany", 2]], check: "Check" });
//   const failure = await c.fails("ReleaseTwice");
//   expect(failure).toMatchObject({ rule: "lock-not-held", line: c.lineOf("second release") });
//
// A fixture can call `void Log(ULONG64 value)`, which adds to `c.log`, and
// `void Expect(int condition)`, which fails with the rule `expectation`.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { compile } from "../../../client/driver/compiler/index.js";
import { readProject } from "../../../client/driver/project/read-project.js";
import type { WdmThread } from "../../../client/driver/wdm/context.js";
import { callDriver, enterThread } from "../../../client/driver/wdm/enter.js";
import { atAnyIrql, type WdmFunction } from "../../../client/driver/wdm/family.js";
import { checkUnloaded, FAMILIES, WdmKernel } from "../../../client/driver/wdm/index.js";
import type { Scenario, Thread } from "../../../client/index.js";
import type { TraceEvent } from "../../../gen/dma/v1/trace_pb.js";
import { ExploreError, type ExploreOptions, explore } from "../../../server/testing/index.js";
import { withoutSampling } from "../../support/sampling.js";
import { lineWith } from "./c-source.js";

/** A C function, one with its arguments, or TypeScript on the same thread. */
export type Step = string | [string, ...(number | bigint)[]] | ((t: WdmThread) => unknown);

export interface Plan {
  /** Makes the machine's device. */
  device?: (k: Thread) => Promise<{ device: bigint }>;
  setup?: Step;
  threads?: Step[];
  /** After it, what the driver has left behind is checked, as at an unload. */
  check?: Step;
}

export const fixturePath = (name: string) =>
  fileURLToPath(new URL(`../wdm/${name}`, import.meta.url));

export const lineOf = (name: string, comment: string) => lineWith(fixturePath(name), comment);

/** The search of `dmad check`, less its random schedules, which would cost a hundred loads a test. */
function exploreStates(options: ExploreOptions, scenario: Scenario) {
  return withoutSampling(() => explore({ reduction: "states", ...options }, scenario));
}

/**
 * For a test that reads what each schedule has noted in JavaScript. The scenario must pass the state
 * search, as `dmad check` would run it. That skips and repeats parts of schedules, so the notes come
 * from a second search, which runs each from its start. `make` must clear them.
 */
export async function exploreWithNotes(options: ExploreOptions, make: () => Scenario) {
  if (options.reduction === undefined) await exploreStates(options, make());
  return withoutSampling(() => explore({ reduction: "dpor", ...options }, make()));
}

/** The failure of a search that must fail, with the C line of its last event. */
export async function failureOf(options: ExploreOptions, scenario: Scenario) {
  const traceFile = `${process.env.DMAD_CACHE}/trace-${process.pid}.jsonl`;
  const error = await exploreStates({ traceFile, ...options }, scenario).then(
    () => new Error("No schedule failed."),
    (error: unknown) => error,
  );
  if (!(error instanceof ExploreError)) throw error;
  const events = readFileSync(traceFile, "utf8").trim().split("\n");
  const last = events
    .map((line) => JSON.parse(line) as Partial<TraceEvent>)
    .findLast(({ findings }) => findings?.length);
  const frames = last?.findings?.at(-1)?.stacks?.[0]?.frames ?? last?.stack;
  return { ...error.report.failure, line: frames?.[0]?.line, text: error.message };
}

export async function fixture(
  name: string,
  functions: Record<string, WdmFunction> = {},
  platform: "x64" | "arm64" = "x64",
) {
  const log: number[] = [];
  const own = {
    Log: atAnyIrql((_, value: bigint) => void log.push(Number(value))),
    Expect: atAnyIrql((t, condition: number) => {
      if (!condition) t.fail("expectation", `The condition at line ${t.location?.line} is false.`);
    }),
  };
  const kernel = new WdmKernel(
    await compile(readProject({ sources: [fixturePath(name)], platform })),
    [...FAMILIES, { title: "Tests", functions: { ...own, ...functions } }],
  );

  const run = (t: WdmThread, step: Step | undefined) => {
    if (typeof step !== "string" && !Array.isArray(step)) return step?.(t);
    const [symbol, ...args] = typeof step === "string" ? [step] : step;
    const pointer = t.instance.symbol(symbol);
    if (!pointer) throw new Error(`${name} defines no ${symbol}, or it is static.`);
    return callDriver(t, pointer, ...args);
  };

  /** A step by itself is the only thread. */
  const scenario =
    (given: Plan | Step): Scenario =>
    async (k) => {
      const plan =
        typeof given === "object" && !Array.isArray(given) ? given : { threads: [given] };
      const driver = await kernel.start(k, (await plan.device?.(k))?.device);
      const body = (step: Step | undefined) => (k: Thread) =>
        enterThread(driver, k, (t) => run(t, step));
      await body(plan.setup)(k);
      return {
        threads: Object.fromEntries((plan.threads ?? []).map((step, i) => [`t${i}`, body(step)])),
        check: async (k) => {
          await body(plan.check)(k);
          await enterThread(driver, k, checkUnloaded);
        },
      };
    };

  return {
    kernel,
    /** What the schedules of the latest search that passed have logged. */
    log,
    scenario,
    lineOf: (comment: string) => lineOf(name, comment),
    passes: (plan: Plan | Step, options: ExploreOptions = {}) =>
      exploreWithNotes(options, () => {
        log.length = 0;
        return scenario(plan);
      }),
    fails: (plan: Plan | Step, options: ExploreOptions = {}) => failureOf(options, scenario(plan)),
  };
}
