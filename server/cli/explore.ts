import type { SearchResult } from "../report/explore-report.js";
import { printable } from "../report/printable.js";
import type { SearchOptions } from "../testing/explore.js";
import { connectionFlags, defineCommand, UsageError } from "./options.js";
import { resultFlags, searchFlags } from "./search/flags.js";
import { environmentFor, withDaemon } from "./target.js";
import { interruptible } from "./terminal.js";
import { noteUnused } from "./unused-flags.js";

export const exportFlag = {
  export: {
    type: "string",
    default: "default",
    describe: "Which export of the module is the scenario",
  },
} as const;

export const explore = defineCommand({
  command: "explore [scenario]",
  describe: "Run every ordering of a race, and show the shortest one that fails",
  positional: [
    "scenario",
    {
      type: "string",
      describe: "A module in JavaScript or TypeScript with all the threads, in place of --agent",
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
    ["$0 explore race.mjs --reduction dpor", "Explore a scenario module"],
    [
      '$0 explore --agent "npx dmad agent race.mjs --thread start" --agent "python cancel.py"',
      "Two processes, two languages",
    ],
    ["$0 explore race.ts --jobs 4 --junit dmad.xml", "Use four cores, and write a file for CI"],
    [
      "$0 explore race.mjs --replay TOKEN --trace failure.jsonl",
      "Run one schedule again, and keep its trace",
    ],
  ],
  run: (args) =>
    interruptible(async (signal, progress) => {
      const { scenario } = args;
      const timeBudgetMs = args.timeBudgetMs || undefined;
      const commands = (args.agent ?? []).map(String);
      if ((scenario === undefined) === (commands.length === 0))
        throw new UsageError("Give either a scenario module or --agent commands.");
      if (scenario === undefined && args.export !== "default")
        throw new UsageError(
          "--export is for a scenario module. With --agent, give it to each dmad agent.",
        );
      const { oneSearch, searchCommand } = await import("./search/index.js");
      if (scenario !== undefined) {
        const path = String(scenario);
        const chosen = args.export === "default" ? "" : ` --export ${args.export}`;
        return searchCommand({ ...args, timeBudgetMs }, signal, progress, {
          title: `dmad explore ${path}${chosen}`,
          inputs: [path],
          search: oneSearch({ kind: "module", path, name: args.export }),
        });
      }
      if (args.jobs > 1 && args.replay === undefined)
        noteUnused(["jobs"], "with --agent, whose commands run once each. Use --shard");
      return searchCommand({ ...args, timeBudgetMs, jobs: 1 }, signal, progress, {
        title: `dmad explore ${commands.map((command) => `--agent ${command}`).join(" ")}`,
        inputs: commands.flatMap(wordsOf),
        search: oneSearch((options) => exploreCommands(options, commands)),
      });
    }),
});

/** Any word of a command, or what follows its equals sign, may be a file that the agent reads. */
function wordsOf(command: string): string[] {
  const words = command.match(/(?:"[^"]*"|'[^']*'|[^\s"';&|<>])+/g) ?? [];
  return words
    .map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"))
    .flatMap((word) => [word, word.replace(/^[^=]*=/, "")]);
}

async function exploreCommands(options: SearchOptions, commands: string[]): Promise<SearchResult> {
  const [{ runExploration }, { AgentCommands }, { toFailure }] = await Promise.all([
    import("../testing/explore.js"),
    import("./agent-commands.js"),
    import("../report/explore-report.js"),
  ]);
  return withDaemon(options, async (daemon) => {
    const agents = new AgentCommands(commands);
    let result: SearchResult | undefined;
    try {
      result = await runExploration({ ...options, ...daemon }, commands.length, (machine) =>
        agents.start({ ...environmentFor(daemon), DMAD_MACHINE: machine }),
      );
      const { failure } = result.report;
      if (failure && toFailure(failure).kind.startsWith("agent-")) {
        for (const [index, command] of commands.entries())
          console.error(printable(`${AgentCommands.nameOf(index)} is: ${command}`));
      }
      return result;
    } finally {
      await agents.stop(result !== undefined);
    }
  });
}
