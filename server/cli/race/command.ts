import type { DialOptions } from "../../../client/credentials.js";
import { printableJson } from "../../report/printable.js";
import { connectionFlags, defineCommand, jsonFlag, wholeNumber } from "../options.js";
import { connectionFiles, withDaemon } from "../target.js";
import { interruptible, print } from "../terminal.js";
import { noteUnusedConnection } from "../unused-flags.js";
import type { RaceResult } from "./race.js";

const BAR_WIDTH = 30;

export const race = defineCommand({
  command: "race",
  describe: "Race allocation against CancelAdapterChannel in three processes",
  flags: {
    rounds: { ...wholeNumber(1), default: 200, describe: "For each allocation routine" },
    seed: { ...wholeNumber(0), default: 1, describe: "For the agents' delays" },
    trace: { type: "string", describe: "Write every event to this file" },
    ...jsonFlag,
    ...connectionFlags,
  },
  examples: [
    ["$0 race", "Start a daemon and race 200 rounds of each routine"],
    ["$0 race --rounds 50 --trace race.jsonl", "Keep a trace for dmad report"],
  ],
  run: (args) =>
    interruptible(async (signal, progress) => {
      const { race: start } = await import("./race.js");
      const { withOutputs } = await import("../outputs.js");
      noteUnusedConnection(args);
      const run = (daemon: DialOptions): Promise<RaceResult> =>
        start({
          daemon,
          rounds: args.rounds,
          seed: args.seed,
          traceFile: args.trace,
          signal,
          onRound(done, total) {
            const bar = "#".repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, ".");
            progress.show(`Racing [${bar}] ${done}/${total} rounds`);
          },
          onViolation(message) {
            progress.clear();
            console.error(`Violation in ${message}`);
          },
        });
      const result = await withOutputs(
        { trace: args.trace },
        { inputs: connectionFiles(args), printsResult: true },
        () => withDaemon(args, run),
      );
      progress.clear();
      await print(`${args.json ? printableJson(result) : table(result)}\n`);
      return result.violations > 0 ? 1 : 0;
    }),
});

function table({ agents, routines, violations }: RaceResult): string {
  const rows = [
    ["", "TRUE", "TRUE", "FALSE", "FALSE", ""],
    ["", "", "", "about to", "already", "routine"],
    ["Cancel against", "preempted", "dequeued", "be called", "called", "calls"],
    ...Object.entries(routines).map(([name, tally]) => [name, ...Object.values(tally).map(String)]),
  ];
  const verdict =
    violations === 0
      ? "No violations: after TRUE the routine never ran, after FALSE it ran exactly once,\nand every map register came back."
      : `Rounds that broke the contract: ${violations}.`;
  return [
    `Processes: ${agents.map(({ name, pid }) => `${name} ${pid}`).join(", ")}`,
    "",
    ...rows.map(([name = "", ...cells]) =>
      (name.padEnd(24) + cells.map((cell) => cell.padStart(11)).join("")).trimEnd(),
    ),
    "",
    verdict,
  ].join("\n");
}
