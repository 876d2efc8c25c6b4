import { availableParallelism } from "node:os";
import { CHECK_NAMES } from "../checks/names.js";
import { parseRequest } from "../checks/requests.js";
import { connectionFlags, defineCommand, wholeNumber } from "./options.js";
import { projectArguments, projectFlags } from "./project-flags.js";
import { MAX_JOBS, resultFlags, searchFlags } from "./search/flags.js";
import { interruptible } from "./terminal.js";
import { noteUnused } from "./unused-flags.js";

const repeated = { type: "string", array: true, nargs: 1 } as const;
const group = "Scenario:";
const checkNames = {
  ...repeated,
  group: "Checks:",
  coerce: (lists: string[]) =>
    lists.flatMap((list) =>
      String(list)
        .split(",")
        .map((name) => name.trim()),
    ),
} as const;

export const check = defineCommand({
  command: "check <path..>",
  describe: "Run a driver's own C source in every ordering",
  positional: ["path", { type: "string", describe: "A solution, a .vcxproj, C files or folders" }],
  flags: {
    ...projectFlags,
    only: { ...checkNames, describe: `NAME,...: run only these of ${CHECK_NAMES.join(", ")}` },
    skip: { ...checkNames, describe: "NAME,...: leave these checks out" },
    "require-bound": {
      ...wholeNumber(0),
      group: "Checks:",
      describe:
        "Exit with 3 unless each check covers so many preemptions (default: --preemption-bound, or 1)",
    },
    device: {
      type: "string",
      group,
      describe:
        "edu, plx9656, xdma, virtio-rng, virtio-console, or a module that exports (k) => ({ device })",
    },
    interrupts: {
      type: "string",
      choices: ["line", "msi", "msi-x"],
      group,
      describe: "How the device interrupts (default: as the INF and the device allow)",
    },
    messages: {
      ...wholeNumber(1, 2048),
      group,
      describe: "Grant the device at most this many messages",
    },
    open: { type: "string", group, describe: "The name to open (default: the driver's device)" },
    request: {
      ...repeated,
      group,
      coerce(texts: string[]) {
        // Only to refuse a bad one now. The command's title needs the texts.
        for (const text of texts) parseRequest(text);
        return texts;
      },
      describe:
        "read:BYTES, write:BYTES or ioctl:CODE:IN:OUT, on a thread of its own. Repeat it. Add =STATUS_NAME if it is meant to fail",
    },
    cancel: {
      type: "boolean",
      default: true,
      group,
      describe: "Cancel each request at any moment, unless --no-cancel",
    },
    rival: {
      type: "boolean",
      default: true,
      group,
      describe: "A rival holds every map register at first, unless --no-rival",
    },
    remove: { type: "boolean", group, describe: "Add a surprise removal to the race check" },
    "bus-pends": {
      type: "boolean",
      group,
      describe: "The bus driver completes start, power and control IRPs later",
    },
    coverage: { type: "string", describe: "Write the lines that ran to this file, as lcov" },
    ...resultFlags,
    ...searchFlags,
    reduction: { ...searchFlags.reduction, default: undefined, defaultDescription: '"states"' },
    "time-budget-ms": {
      ...searchFlags["time-budget-ms"],
      describe:
        "For all checks together. 0 is no limit (default: a minute, unless --preemption-bound or --max-schedules is given)",
    },
    jobs: {
      ...wholeNumber(1, MAX_JOBS),
      group: searchFlags.jobs.group,
      describe:
        "How many processes search (default: one for each core, or for each scenario if they are fewer)",
    },
    shard: {
      ...searchFlags.shard,
      describe: "I/N: this command's share of the checks, or of a single check's search",
    },
    ...connectionFlags,
  },
  examples: [
    ["$0 check driver.vcxproj --device edu --request read:4096", "One read, and its cancel"],
    [
      "$0 check src -D DBG=1 --request ioctl:0x222000:16:16 --request write:512 --remove",
      "Two requests, their cancels and a surprise removal",
    ],
  ],
  run: (args) =>
    interruptible(async (signal, progress) => {
      const [{ searchCommand }, { searchChecks }] = await Promise.all([
        import("./search/index.js"),
        import("./check-search.js"),
      ]);
      const paths = [args.path].flat().map(String);
      const { device, open, request = [], only, skip, requireBound } = args;
      const { cancel, rival, remove, fault, busPends, interrupts, messages } = args;
      if (request.length === 0) noteUnused(["cancel", "rival"], "without --request");
      if (args.replay !== undefined)
        noteUnused(["only", "skip", "require-bound"], "with --replay, whose token names its check");
      else if (skip?.includes("race") || (only && !only.includes("race")))
        noteUnused(["fault"], "without the race check");
      const workload = {
        ...{ requests: request.map(parseRequest), open, cancel, rival, remove },
        ...{ busPends, interrupts, messages, hasFaults: !!fault?.length },
      };
      const subject = {
        kind: "driver",
        ...projectArguments(args),
        paths,
        device,
        workload,
      } as const;
      const search = {
        ...args,
        reduction: args.reduction ?? (args.strategy === "exhaustive" ? "states" : "none"),
        jobs: args.jobs ?? (args.address ? 1 : availableParallelism()),
      };
      const selection = { only, skip, requireBound, splits: args.jobs !== undefined };
      progress.show("Compiling...");
      return searchCommand(search, signal, progress, {
        title: ["dmad check", ...paths, ...request.map((text) => `--request ${text}`)].join(" "),
        inputs: paths,
        hasOwnFaults: true,
        search: (setting) => searchChecks(subject, selection, setting, progress),
      });
    }),
});
