import { printable, printableLines } from "../report/printable.js";
import { defineCommand } from "./options.js";
import { print } from "./terminal.js";

const WIDTH_OF_A_FILE = 160;

export const report = defineCommand({
  command: "report <file>",
  describe: "Show a trace file with a column per thread, or as a web page",
  positional: ["file", { type: "string", describe: "From --trace, or from dmad trace --json" }],
  flags: {},
  examples: [["$0 report failure.jsonl", "Print the columns"]],
  async run(args) {
    const [{ readTraceFile }, { traceText }] = await Promise.all([
      import("../report/trace-file.js"),
      import("../report/trace-text.js"),
    ]);
    const trace = await readTraceFile(String(args.file));
    for (const warning of trace.warnings)
      console.error(printable(`Warning: ${args.file}: ${warning}`));
    for (const line of traceText(trace, process.stdout.columns || WIDTH_OF_A_FILE))
      await print(`${printableLines(line)}\n`);
    return 0;
  },
});
