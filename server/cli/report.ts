import { printable } from "../report/printable.js";
import { terminalWidth } from "../report/text-width.js";
import { defineCommand, UsageError, wholeNumber } from "./options.js";
import { print } from "./terminal.js";

const WIDTH_OF_A_FILE = 160;

export const report = defineCommand({
  command: "report <file>",
  describe: "Show a trace file with a column per thread, or as a web page",
  positional: ["file", { type: "string", describe: "From --trace, or from dmad trace --json" }],
  flags: {
    html: { type: "string", describe: "Write a self-contained web page to this file" },
    around: {
      ...wholeNumber(1, Number.MAX_SAFE_INTEGER),
      describe: "Open the page at this event, and of a long trace keep those near it",
    },
  },
  examples: [
    ["$0 report failure.jsonl", "Print the columns"],
    ["$0 report failure.jsonl --html failure.html", "Write a page that works offline"],
  ],
  async run(args) {
    const file = String(args.file);
    if (args.html === undefined) {
      if (args.around !== undefined)
        throw new UsageError("--around needs --html: the text has every event.");
      await printColumns(file);
      return 0;
    }
    const [{ readTraceFile }, { pageHtml }, { withOutputs }] = await Promise.all([
      import("../report/trace-window.js"),
      import("../report/page-html.js"),
      import("./outputs.js"),
    ]);
    const trace = await readTraceFile(file, { around: args.around });
    warn(file, trace.warnings);
    await withOutputs({ html: args.html }, { inputs: [file], printsResult: false }, (outputs) =>
      outputs.write({ html: () => pageHtml(trace) }),
    );
    console.error(printable(`Wrote ${args.html}.`));
    return 0;
  },
});

async function printColumns(file: string): Promise<void> {
  const { TraceReader } = await import("../report/trace-reader.js");
  const { surveyOf, traceText } = await import("../report/trace-text.js");
  const reader = await TraceReader.open(file);
  try {
    const survey = await surveyOf(reader);
    warn(file, reader.summary.warnings);
    for await (const text of traceText(reader, survey, terminalWidth(WIDTH_OF_A_FILE)))
      await print(text);
  } finally {
    await reader.close();
  }
}

function warn(file: string, warnings: string[]): void {
  for (const warning of warnings) console.error(printable(`Warning: ${file}: ${warning}`));
}
