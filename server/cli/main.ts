#!/usr/bin/env node
// The `dmad` command: a file for each subcommand, and what they share (options.ts, terminal.ts,
// and search/ for `explore` and `check`).
//
// Invariants:
// - A subcommand imports the daemon, the client or a report only once it runs, so help is quick.
// - Results go to standard output. Progress, warnings and errors go to standard error.
// - The exit code is 0 if all is well, 1 if a failure was found, 2 for a usage or environment
//   error, and 130 if a search or a race was interrupted.
// - No output replaces an input or another output: every file is written through outputs.ts.
// - A UsageError or a DmadError is one line that names the cause. Only a bug prints a stack.

import { createRequire } from "node:module";
import type Yargs from "yargs/yargs";
import { DmadError } from "../../client/protocol/error.js";
import { printable } from "../report/printable.js";
import { agent } from "./agent.js";
import { check } from "./check.js";
import { explore } from "./explore.js";
import { UsageError } from "./options.js";
import { race } from "./race/command.js";
import { report } from "./report.js";
import { serve } from "./serve.js";
import { status } from "./status.js";
import { withFullStop } from "./terminal.js";
import { trace } from "./trace.js";

const EXIT_USAGE = 2;
const HELP_WIDTH = 110;

const require = createRequire(import.meta.url);
// Its ES module build breaks help text in the middle of words.
const yargs = require("yargs/yargs") as typeof Yargs;
const { version } = require("dmad/package.json") as { version: string };

// A reader such as `head` may stop early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  process.exit();
});

/** Two forms that yargs would misread. */
function forYargs(words: string[]): string[] {
  const [first, second] = words;
  if (first === "help" && second && !second.startsWith("-")) return [...words.slice(1), "--help"];
  // After an equals sign it drops the outer quotes, even where they are of two pairs: "node" "x.mjs".
  return words.flatMap((word) => /^(--[\w-]+)=((["']).*\3.*\3)$/s.exec(word)?.slice(1, 3) ?? word);
}

try {
  await yargs(forYargs(process.argv.slice(2)))
    .scriptName("dmad")
    .usage(
      "Emulates DMA hardware and the Windows DMA_OPERATIONS table, for testing drivers.\n\n$0 <command> [options]",
    )
    .command([check, serve, race, explore, agent, status, trace, report])
    .completion("completion", "Print a completion script for bash or zsh")
    .demandCommand(1, "Name a command.")
    .recommendCommands()
    .strict()
    .parserConfiguration({ "dot-notation": false })
    .version(version)
    .alias("help", "h")
    .locale("en")
    .wrap(Math.min(HELP_WIDTH, process.stdout.columns || HELP_WIDTH))
    .epilog(
      "Every option can also be set as a variable: DMAD_TOKEN_FILE for --token-file.\nExit codes: 0 clean, 1 a failure was found, 2 a usage or environment error.",
    )
    .fail((message, error) => {
      throw message ? new UsageError(message.replace(/\s*\n\s*/g, " ")) : error;
    })
    .parseAsync();
} catch (error) {
  process.exitCode = EXIT_USAGE;
  if (error instanceof UsageError)
    console.error(printable(`dmad: ${withFullStop(error.message)} See dmad --help.`));
  else if (error instanceof DmadError) console.error(printable(`dmad: ${error.message}`));
  else console.error("dmad: a bug in dmad:", error);
}
// A user's scenario may have left a timer or a socket open.
await Promise.all(
  [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.write("", resolve)),
  ),
);
process.exit();
