// `dmad check` on the examples, and on a driver with a long start, many buffers or a large request.
import { againstSpin, dmadCheck, path, requests, withoutGnuTime } from "./command.mjs";
import { spinYardstick, withoutSpin } from "./spin.mjs";

const MIB = 2 ** 20;
const DEFAULT_BUDGET_SECONDS = 60;
const READ = requests("read:4096");
const READ_AND_WRITE = requests("read:4096", "write:4096");
const AT_ANY_DEPTH = ["exhausted", "budget"];

const example = (name) => [path(`../../client/examples/${name}/${name}.vcxproj`), "--device=edu"];
const large = (...defines) => [
  path("../driver/search/large.c"),
  `--device=${path("../driver/search/stream-device.mjs")}`,
  ...defines.flatMap((define) => ["-D", define]),
];

/** Two rows from one command. */
function timeAndMemory(name, megabytes, driver, flags) {
  let result;
  const run = () => (result ??= dmadCheck(driver, flags));
  return [
    againstSpin(name, 5, run),
    {
      name: `${name}, peak memory`,
      unit: "MB",
      atMost: 1,
      skip: withoutGnuTime,
      measure: async () => ({ work: (await run()).megabytes, baseline: megabytes }),
    },
  ];
}

export const driverRows = [
  againstSpin("the WDM example, one request, exhausted", 1, () => dmadCheck(example("edu"), READ)),
  {
    name: "the WDM example, a read and a write, exhausted, against the default budget",
    unit: "seconds",
    atMost: 1,
    async measure() {
      // A search that is cut short has taken the whole budget and more, so it misses.
      const { seconds } = await dmadCheck(example("edu"), READ_AND_WRITE, AT_ANY_DEPTH);
      return { work: seconds, baseline: DEFAULT_BUDGET_SECONDS };
    },
  },
  {
    name: "the KMDF example, a read and a write, preemptions covered in 20 T",
    unit: "preemptions",
    atLeast: 1,
    skip: withoutSpin,
    async measure() {
      const WANTED = 2;
      const budget = `--time-budget-ms=${Math.round(20_000 * (await spinYardstick()))}`;
      const flags = [...READ_AND_WRITE, budget];
      const { report } = await dmadCheck(example("edu-kmdf"), flags, AT_ANY_DEPTH);
      const work = report.verdict === "exhausted" ? WANTED : (report.completedBound ?? 0);
      return { work, baseline: WANTED };
    },
  },
  againstSpin("what a start of 100,000 register accesses adds to one of 100", 2, async () => {
    const short = await dmadCheck(large("START_ACCESSES=100"), READ);
    const long = await dmadCheck(large("START_ACCESSES=100000"), READ);
    return { seconds: long.seconds - short.seconds };
  }),
  ...timeAndMemory("a start with 16,384 common buffers", 600, large("BUFFERS=16384"), READ),
  ...timeAndMemory(
    "a start that zeroes a common buffer of 64 MiB",
    600,
    large("BUFFERS=1", `BUFFER_BYTES=${64 * MIB}`),
    READ,
  ),
  ...["read", "write"].flatMap((kind) =>
    timeAndMemory(
      `a ${kind} of 16 MiB`,
      200 + (6 * 16 * MIB) / 1e6,
      large(),
      requests(`${kind}:${16 * MIB}`),
    ),
  ),
];
