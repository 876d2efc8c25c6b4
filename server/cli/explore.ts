import type { DialOptions } from "../../client/credentials.js";
import type { Scenario } from "../../client/scenario.js";
import type { ExploreReport } from "../report/explore-report.js";
import { printable, printableJson } from "../report/printable.js";
import type { ExploreOptions } from "../testing/explore.js";
import {
  connectionFlags,
  defineCommand,
  jsonFlag,
  profileFlag,
  UsageError,
  wholeNumber,
} from "./options.js";
import { environmentFor, withDaemon } from "./target.js";
import { interruptible, type Progress, print } from "./terminal.js";

const FAULTS = [
  "fail-allocation",
  "stall-device",
  "short-transfer",
  "dma-error",
  "surprise-removal",
] as const;
const group = "Search:";

export const exportFlag = {
  export: {
    type: "string",
    default: "default",
    describe: "Which export of the module is the scenario",
  },
} as const;

/** These and the next are also flags of `dmad check`. */
export const resultFlags = {
  ...profileFlag,
  replay: { type: "string", describe: "Run only the schedule of this token" },
  trace: {
    type: "string",
    describe: "Write the failing schedule, or else the last, to this file",
  },
  ...jsonFlag,
} as const;

export const searchFlags = {
  strategy: {
    type: "string",
    choices: ["exhaustive", "random", "pct"],
    default: "exhaustive",
    group,
    describe: "How to choose schedules",
  },
  reduction: {
    type: "string",
    choices: ["none", "dpor", "states"],
    default: "none",
    group,
    describe: "dpor and states need all shared state to be in the machine",
  },
  "preemption-bound": {
    ...wholeNumber(0),
    group,
    describe: "Skip schedules with more preemptions",
  },
  seed: { ...wholeNumber(0, 2 ** 32 - 1), default: 1, group, describe: "For random and pct" },
  "pct-depth": {
    ...wholeNumber(1),
    default: 3,
    group,
    describe: "How many ordering constraints a bug may need",
  },
  "max-schedules": { ...wholeNumber(1), group, describe: "Stop after this many" },
  "time-budget-ms": { ...wholeNumber(1), group, describe: "Stop after this long" },
  "max-steps": {
    ...wholeNumber(1),
    group,
    describe: "A longer schedule is a failure (default 10000)",
  },
  "loop-turns": {
    ...wholeNumber(2, 1000),
    group,
    describe: "Turns of a polling loop that run in every order (default 2)",
  },
  shard: {
    type: "string",
    coerce: parseShard,
    group,
    describe: "I/N: this job's part. I counts from 0 or from 1",
  },
  fault: {
    type: "string",
    array: true,
    nargs: 1,
    choices: FAULTS,
    // As a profile spells them, too.
    coerce: (names: string[]) => names.map((name) => name.replaceAll("_", "-")),
    group,
    describe: "A fault that is a choice too. Repeat it",
  },
  "max-faults": { ...wholeNumber(1), default: 1, group, describe: "In one schedule" },
  "keep-going": {
    type: "boolean",
    group,
    describe: "Search on after a failure, and list each different one",
  },
  "agent-timeout-ms": {
    ...wholeNumber(0),
    default: 10_000,
    group,
    describe: "Name an agent that is silent this long. 0 for debugging",
  },
} as const;

export const explore = defineCommand({
  command: "explore [scenario]",
  describe: "Run every ordering of a race, and show the shortest one that fails",
  positional: [
    "scenario",
    {
      type: "string",
      describe: "A module whose threads all run in this process, in place of --agent",
    },
  ],
  flags: {
    agent: {
      type: "string",
      array: true,
      nargs: 1,
      describe: "The command of an agent, in any language. Repeat it",
    },
    ...exportFlag,
    ...resultFlags,
    ...searchFlags,
    ...connectionFlags,
  },
  examples: [
    ["$0 explore race.mjs --reduction dpor", "Explore a scenario module in one process"],
    [
      '$0 explore --agent "npx dmad agent race.mjs --thread start" --agent "python cancel.py"',
      "Two processes, two languages",
    ],
    [
      "$0 explore race.mjs --replay TOKEN --trace failure.jsonl",
      "Run one schedule again, and keep its trace",
    ],
  ],
  run: (args) =>
    interruptible(async (signal, progress) => {
      const { agent: commands = [], scenario } = args;
      if ((scenario === undefined) === (commands.length === 0))
        throw new UsageError("Give either a scenario module or --agent commands.");
      if (scenario === undefined && args.export !== "default")
        throw new UsageError(
          "--export is for a scenario module. With --agent, give it to each dmad agent.",
        );
      const { reportText } = await import("../report/explore-report.js");
      const options = await searchOptions(args, signal, progress);
      const report =
        scenario === undefined
          ? await withDaemon(args, (daemon) =>
              exploreCommands(options, daemon, commands.map(String)),
            )
          : await exploreModule(options, String(scenario), args.export);
      progress.clear();
      await print(`${args.json ? printableJson(report) : reportText(report)}\n`);
      return report.failure ? 1 : 0;
    }),
});

export async function searchOptions(
  args: { profile?: string; fault?: string[]; trace?: string; keepGoing?: boolean },
  signal: AbortSignal,
  progress: Progress,
): Promise<ExploreOptions> {
  const [{ loadProfile }, { FaultKind }, { EXPLORE_KEYS }] = await Promise.all([
    import("../testing/profile-file.js"),
    import("../../gen/dma/v1/profile_pb.js"),
    import("../testing/explore.js"),
  ]);
  const started = performance.now();
  return {
    ...Object.fromEntries(Object.entries(args).filter(([name]) => name in EXPLORE_KEYS)),
    profile: args.profile === undefined ? undefined : loadProfile(args.profile),
    faults: args.fault?.map(
      (name) => FaultKind[name.toUpperCase().replace("-", "_") as keyof typeof FaultKind],
    ),
    traceFile: args.trace,
    signal,
    onFailure({ rule, kind, replay }) {
      progress.clear();
      if (args.keepGoing) console.error(`Found ${rule || kind}, and going on. Replay: ${replay}`);
    },
    onProgress(schedules) {
      const rate = Math.round((1000 * schedules) / (performance.now() - started));
      progress.show(
        `Exploring: ${schedules.toLocaleString("en-US")} schedules, ${rate.toLocaleString("en-US")} a second`,
      );
    },
  };
}

async function exploreModule(
  options: ExploreOptions,
  path: string,
  name: string,
): Promise<ExploreReport> {
  const { loadScenario } = await import("./load-scenario.js");
  keepStandardOutput();
  return exploreScenario(options, await loadScenario(path, name));
}

/** Standard output is for the report. Call this before a user's module loads. */
export function keepStandardOutput(): void {
  console.log = console.info = console.debug = console.error;
}

/** A failure is part of the report here, and not an error. */
export async function exploreScenario(
  options: ExploreOptions,
  scenario: Scenario,
): Promise<ExploreReport> {
  const { explore: run, ExploreError } = await import("../testing/explore.js");
  return run(options, scenario).catch((error: unknown) => {
    if (error instanceof ExploreError) return error.report;
    throw error;
  });
}

async function exploreCommands(
  options: ExploreOptions,
  daemon: DialOptions,
  commands: string[],
): Promise<ExploreReport> {
  const [{ runExploration }, { AgentCommands }] = await Promise.all([
    import("../testing/explore.js"),
    import("./agent-commands.js"),
  ]);
  const agents = new AgentCommands(commands);
  let report: ExploreReport | undefined;
  try {
    report = await runExploration({ ...options, ...daemon }, commands.length, (machine) =>
      agents.start({ ...environmentFor(daemon), DMAD_MACHINE: machine }),
    );
    if (report.failure?.kind.startsWith("agent-")) {
      for (const [index, command] of commands.entries())
        console.error(printable(`${AgentCommands.nameOf(index)} is: ${command}`));
    }
    return report;
  } finally {
    await agents.stop(report !== undefined);
  }
}

function parseShard(value: unknown): { index: number; count: number } {
  const [index = -1, count = 0] = /^(\d+)\/(\d+)$/.exec(String(value))?.slice(1).map(Number) ?? [];
  if (count >= 1 && index <= count) return { index, count };
  throw new Error(`must be I/N with I at most N, such as 2/4, not ${JSON.stringify(value)}.`);
}
