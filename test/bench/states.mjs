// The state search. Each row is a whole command, as a user would run it, since SPIN's time is that too.
import { explore } from "dmad/testing";
import { againstSpin, dmad, MAIN, path } from "./command.mjs";
import { spinSeconds, withoutSpin } from "./spin.mjs";
import { alternate, check, heapBytes, newAdapter, newRequest } from "./support.mjs";

const READS = path("reads.mjs");
/** What every `dmad check` has by default. */
const BUDGET = ["--time-budget-ms", "60000"];

const reads = (name) => ["explore", READS, "--export", name, "--reduction", "states"];
const dmadSeconds = async (args) => (await dmad(args)).seconds;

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
  const [FEW, MANY] = [30_000, 200_000];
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
  againstSpin("two reads, exhausted, with a budget", 1, () =>
    dmad([...reads("twoReads"), ...BUDGET]),
  ),
  {
    name: "two reads with a budget, against none",
    unit: "seconds",
    atMost: 1.5,
    measure: () =>
      alternate(
        {
          baseline: () => dmadSeconds(reads("twoReads")),
          work: () => dmadSeconds([...reads("twoReads"), ...BUDGET]),
        },
        3,
      ),
  },
  {
    name: "two reads with the cancellers in another process, against embedded",
    unit: "seconds",
    atMost: 2,
    measure: () =>
      alternate(
        {
          baseline: () => dmadSeconds(reads("twoReads")),
          work: () =>
            dmadSeconds([
              ...["explore", "--reduction", "states"],
              ...agentOf("start0", "start1"),
              ...agentOf("cancel0", "cancel1"),
            ]),
        },
        5,
      ),
  },
  {
    name: "three reads, exhausted, against SPIN on three",
    unit: "seconds",
    atMost: 3,
    skip: withoutSpin,
    measure: async () => ({
      baseline: await spinSeconds(3),
      work: await dmadSeconds(reads("threeReads")),
    }),
  },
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
