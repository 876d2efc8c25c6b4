// Runs dmad as a user does: a whole command, from the start of Node to its exit.
import { execFile, spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { spinYardstick, withoutSpin } from "./spin.mjs";
import { check, seconds } from "./support.mjs";

export const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
export const MAIN = path("../../dist/server/cli/main.js");

/** Why the rows of memory cannot run, if they cannot. */
export function withoutGnuTime() {
  if (spawnSync("time", ["--version"]).status !== 0) return "it needs GNU time";
}

/**
 * Gives the report, the seconds, and the peak of the largest process in MB. The verdict must be
 * one of `verdicts`, and every request of a driver must have succeeded in some schedule.
 */
export async function dmad(args, verdicts = ["exhausted"]) {
  const timer = withoutGnuTime() ? [] : ["time", "--format=peak %M"];
  const [file, ...words] = [...timer, process.execPath, MAIN, ...args, "--json"];
  let output;
  const elapsed = await seconds(async () => {
    // A failure's report says more than its exit code.
    output = await promisify(execFile)(file, words, { maxBuffer: 2 ** 28 }).catch((exit) => exit);
  });
  check(output.stdout, `a report, not ${output.stderr}`);
  const report = JSON.parse(output.stdout);
  const { verdict, failure, states, completedBound, statuses = {} } = report;
  const found = failure ? `${failure.rule || failure.kind}: ${failure.message}` : verdict;
  check(verdicts.includes(verdict), `the verdict ${verdicts.join(" or ")}, not ${found}`);
  for (const [request, seen] of Object.entries(statuses))
    check(seen.includes("STATUS_SUCCESS"), `the ${request} to succeed, not only ${seen}`);
  const bound = verdict === "budget" ? `, ${completedBound ?? "no"} preemptions covered` : "";
  console.error(`  (${verdict}, ${states} states${bound})`);
  const kibibytes = Number(/^peak (\d+)$/m.exec(output.stderr)?.[1]);
  return { report, seconds: elapsed, megabytes: (kibibytes * 1024) / 1e6 };
}

/** The `race` check with its default flags. A load with no request fills the compiler's cache first. */
export async function dmadCheck(driver, flags, verdicts) {
  const command = ["check", ...driver, "--only", "race"];
  await promisify(execFile)(process.execPath, [MAIN, ...command]).catch(() => {
    // The command that is measured meets the same failure, and reports it.
  });
  return dmad([...command, ...flags], verdicts);
}

export const requests = (...texts) => texts.flatMap((text) => ["--request", text]);

/** A row whose target is a multiple of T. `run` gives what `dmad` does. */
export const againstSpin = (name, atMost, run) => ({
  name: `${name}, against T`,
  unit: "seconds",
  atMost,
  skip: withoutSpin,
  measure: async () => ({ baseline: await spinYardstick(), work: (await run()).seconds }),
});
