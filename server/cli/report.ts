import { statSync } from "node:fs";
import { printable, printableLines } from "../report/printable.js";
import { defineCommand, UsageError } from "./options.js";
import { print } from "./terminal.js";

const WIDTH_OF_A_FILE = 160;

export const report = defineCommand({
  command: "report <file>",
  describe: "Show a trace file with a column per thread, or as a web page",
  positional: ["file", { type: "string", describe: "From --trace, or from dmad trace --json" }],
  flags: { html: { type: "string", describe: "Write a self-contained web page to this file" } },
  examples: [
    ["$0 report failure.jsonl", "Print the columns"],
    ["$0 report failure.jsonl --html failure.html", "Write a page that works offline"],
  ],
  async run(args) {
    const file = String(args.file);
    if (args.html === "") throw new UsageError("--html needs the name of a file to write.");
    const { OutputFile, readTraceFile } = await import("../report/trace-file.js");
    const trace = await readTraceFile(file);
    for (const warning of trace.warnings) console.error(printable(`Warning: ${file}: ${warning}`));

    if (args.html === undefined) {
      const { traceText } = await import("../report/trace-text.js");
      for (const line of traceText(trace, process.stdout.columns || WIDTH_OF_A_FILE))
        await print(`${printableLines(line)}\n`);
      return 0;
    }
    if (isSameFile(file, args.html))
      throw new UsageError(`--html ${args.html} would overwrite the trace. Name another file.`);
    const { pageHtml } = await import("../report/page-html.js");
    const html = pageHtml(trace);
    const output = new OutputFile(args.html);
    output.write(html);
    output.close();
    console.error(printable(`Wrote ${args.html}.`));
    return 0;
  },
});

function isSameFile(onePath: string, otherPath: string): boolean {
  try {
    const one = statSync(onePath, { bigint: true });
    const other = statSync(otherPath, { bigint: true });
    return one.isFile() && one.dev === other.dev && one.ino === other.ino;
  } catch {
    // Writing says better what is wrong with the path.
    return false;
  }
}
