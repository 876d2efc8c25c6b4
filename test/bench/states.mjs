// The state search. Each row is a whole command, as a user would run it, since SPIN's time is that too.
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { explore } from "dmad/testing";
import { spinSeconds, spinYardstick, withoutSpin } from "./spin.mjs";
import { alternate, check, heapBytes, newAdapter, newRequest, seconds } from "./support.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const MAIN = path("../../dist/server/cli/main.js");
const READS = path("reads.mjs");
const WDM = ["check", path("../../client/examples/edu/edu.vcxproj"), "--device", "edu"];
const KMDF = path("../../client/examples/edu-kmdf/scenario.mjs");
const READ = ["--request", "read:4096"];
/** `dmad check` would stop after a minute. */
const NO_BUDGET = ["--max-schedules", "1000000000"];

const reads = (name) => ["explore", READS, "--export", name, "--reduction", "states"];

async function dmadSeconds(verdict, args) {
  return seconds(async () => {
    const { stdout } = await promisify(execFile)(process.execPath, [MAIN, ...args, "--json"]);
    const report = JSON.parse(stdout);
    check(report.verdict === verdict, `the verdict ${verdict}, not ${report.verdict}`);
    console.error(`  (${report.states} states, ${report.schedules + report.pruned} runs)`);
  });
}

const againstSpin = (name, atMost, verdict, args, warmUp) => ({
  name,
  unit: "seconds",
  atMost,
  skip: withoutSpin,
  async measure() {
    // It fills the compiler's cache.
    if (warmUp) await promisify(execFile)(process.execPath, [MAIN, ...warmUp]);
    return { baseline: await spinYardstick(), work: await dmadSeconds(verdict, args) };
  },
});

function agentOf(...threads) {
  const flags = threads.flatMap((thread) => ["--thread", thread]);
  const words = [process.execPath, MAIN, "agent", READS, "--export", "twoReads", ...flags];
  return ["--agent", words.map((word) => `"${word}"`).join(" ")];
}

async function unrelatedAdapters(k) {
  const threads = {};
  for (const name of ["a", "b", "c"]) {
    const request = await newRequest(k, await newAdapter(k));
    threads[name] = (k) => k.allocateAdapterChannelEx(request);
  }
  return { threads };
}

/** What the heap has gained in the course of a search, for each state that was stored meanwhile. */
async function bytesPerState() {
  const [FEW, MANY] = [50_000, 400_000];
  const samples = [];
  const stop = new AbortController();
  const onProgress = (_, { states }) => {
    if (states >= [FEW, MANY][samples.length]) samples.push({ states, bytes: heapBytes() });
    if (samples.length === 2) stop.abort();
  };
  const { threeReads } = await import(READS);
  await explore({ reduction: "states", onProgress, signal: stop.signal }, threeReads).catch(
    (error) => check(stop.signal.aborted, `no error, but ${error}`),
  );
  const [few, many] = samples;
  return { work: many.bytes - few.bytes, baseline: many.states - few.states };
}

export const stateRows = [
  againstSpin("two reads, exhausted, against SPIN", 5, "exhausted", reads("twoReads")),
  {
    name: "two reads with the cancellers in another process, against embedded",
    unit: "seconds",
    atMost: 2,
    measure: () =>
      alternate(
        {
          baseline: () => dmadSeconds("exhausted", reads("twoReads")),
          work: () =>
            dmadSeconds("exhausted", [
              ...["explore", "--reduction", "states"],
              ...agentOf("start0", "start1"),
              ...agentOf("cancel0", "cancel1"),
            ]),
        },
        5,
      ),
  },
  againstSpin("three reads, preemption bound 2, against SPIN on two", 25, "bounded", [
    ...reads("threeReads"),
    ...["--preemption-bound", "2"],
  ]),
  {
    name: "three reads, exhausted, against SPIN on three",
    unit: "seconds",
    atMost: 1,
    isLong: true,
    skip: withoutSpin,
    measure: async () => ({
      baseline: await spinSeconds(3),
      work: await dmadSeconds("exhausted", reads("threeReads")),
    }),
  },
  againstSpin(
    "the WDM example, one request, against SPIN",
    10,
    "exhausted",
    [...WDM, ...READ],
    WDM,
  ),
  againstSpin(
    "the WDM example, two requests, preemption bound 2, against SPIN",
    50,
    "bounded",
    [...WDM, ...READ, ...READ, "--preemption-bound", "2", ...NO_BUDGET],
    WDM,
  ),
  againstSpin(
    "the KMDF example, one request of two fragments, against SPIN",
    10,
    "exhausted",
    ["explore", KMDF, "--reduction", "states"],
    ["explore", KMDF, "--max-schedules", "1"],
  ),
  {
    name: "three unrelated adapters under dpor",
    unit: "runs",
    atMost: 6,
    async measure() {
      const { schedules, pruned } = await explore({ reduction: "dpor" }, unrelatedAdapters);
      return { work: schedules + pruned, baseline: 1 };
    },
  },
  {
    name: "memory for a stored state",
    unit: "bytes and states",
    atMost: 64,
    measure: bytesPerState,
  },
];
