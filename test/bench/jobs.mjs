// `--jobs 2` against `--jobs 1`, as whole commands, so the time to start the jobs counts.
import { execFile } from "node:child_process";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { MAIN } from "./command.mjs";
import { check, seconds } from "./support.mjs";

/** About half a minute for one job, of which starting and warming up take two seconds. */
const SAMPLES = 600_000;
const PAIRS = 3;

/** The command loads this file as its scenario. */
export default async (k) => {
  const { cell } = await k.createCell();
  const thread = (value) => async (k) => {
    for (let write = 0; write < 8; write++) await k.writeCell({ cell, value });
  };
  return { threads: { a: thread(1), b: thread(2), c: thread(3) } };
};

async function schedulesASecond(jobs) {
  const flags = `--strategy random --max-schedules ${SAMPLES} --jobs ${jobs} --json`.split(" ");
  const args = [MAIN, "explore", fileURLToPath(import.meta.url), ...flags];
  const run = async () => {
    const { stdout } = await promisify(execFile)(process.execPath, args);
    check(JSON.parse(stdout).schedules === SAMPLES, `${SAMPLES} schedules`);
  };
  return SAMPLES / (await seconds(run));
}

/** Each command starts cold, so there is nothing to warm up. */
async function measure() {
  if (availableParallelism() < 2)
    console.error("This host has one core, so two jobs gain nothing.");
  const rates = { 1: [], 2: [] };
  for (let pair = 0; pair < PAIRS; pair++)
    for (const jobs of pair % 2 ? [1, 2] : [2, 1]) rates[jobs].push(await schedulesASecond(jobs));
  const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
  return { work: median(rates[2]), baseline: median(rates[1]) };
}

export const jobsRows = [
  {
    name: "--jobs 2 on a long sampled search, against --jobs 1",
    unit: "schedules a second",
    atLeast: 1.6,
    measure,
  },
];
