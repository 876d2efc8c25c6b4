import { connectionFlags, defineCommand, machineFlag } from "./options.js";
import { dialOptions } from "./target.js";
import { interruption, print } from "./terminal.js";

export const trace = defineCommand({
  command: "trace",
  describe: "Print a machine's events",
  flags: {
    ...machineFlag,
    follow: {
      type: "boolean",
      alias: "f",
      describe: "Keep printing until Ctrl-C or the machine is deleted",
    },
    json: { type: "boolean", describe: "Print JSON Lines, which dmad report reads" },
    ...connectionFlags,
  },
  examples: [
    ["$0 trace --follow", "Watch the default machine"],
    ["$0 trace --machine machine-1 --json > run.jsonl", "Keep what another machine remembers"],
  ],
  async run(args) {
    const signal = interruption();
    const [{ dial }, { count, eventLines, Narrator }, { chunkLines, headerLine }] =
      await Promise.all([
        import("../../client/daemon.js"),
        import("../report/event-text.js"),
        import("../report/trace-file.js"),
      ]);
    const daemon = await dial(dialOptions(args));
    const narrator = new Narrator();
    try {
      for await (const chunk of daemon.readTrace(
        { machine: args.machine, follow: args.follow },
        signal,
      )) {
        const { machine, profile, missed, events } = chunk;
        if (args.json) {
          await print((machine && headerLine(machine, profile)) + chunkLines(chunk));
          continue;
        }
        const lines =
          missed > 0n
            ? [`... missed ${count(Number(missed), "event")}: the machine keeps only its latest.`]
            : [];
        for (const event of events) {
          lines.push(...eventLines(event, narrator));
          narrator.names.learn(event);
        }
        await print(lines.map((line) => `${line}\n`).join(""));
      }
      return 0;
    } finally {
      daemon.close();
    }
  },
});
