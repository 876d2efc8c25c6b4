import { parseRequest } from "./check-scenario.js";
import { connectionFlags, defineCommand, wholeNumber } from "./options.js";
import { projectArguments, projectFlags } from "./project-flags.js";
import { resultFlags, searchFlags } from "./search/flags.js";
import { interruptible } from "./terminal.js";
import { noteUnused } from "./unused-flags.js";

const DEFAULT_BUDGET_MS = 60_000;
const repeated = { type: "string", array: true, nargs: 1 } as const;
const group = "Scenario:";

export const check = defineCommand({
  command: "check <path..>",
  describe: "Run a driver's own C source in every ordering",
  positional: ["path", { type: "string", describe: "A solution, a .vcxproj, C files or folders" }],
  flags: {
    ...projectFlags,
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
        // Only to refuse a bad one now. Each job parses them again.
        for (const text of texts) parseRequest(text);
        return texts;
      },
      describe: "read:BYTES, write:BYTES or ioctl:CODE:IN:OUT, on a thread of its own. Repeat it",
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
    remove: { type: "boolean", group, describe: "Race a surprise removal too" },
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
      describe: `Stop after this long (default ${DEFAULT_BUDGET_MS}, unless --max-schedules is given)`,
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
      const { searchCommand } = await import("./search/index.js");
      const paths = [args.path].flat().map(String);
      const { device, open, request = [] } = args;
      const { cancel, rival, remove, fault, busPends, interrupts, messages } = args;
      if (request.length === 0) noteUnused(["cancel", "rival"], "without --request");
      const search = {
        ...args,
        reduction: args.reduction ?? (args.strategy === "exhaustive" ? "states" : "none"),
        timeBudgetMs: args.timeBudgetMs ?? (args.maxSchedules ? undefined : DEFAULT_BUDGET_MS),
      };
      progress.show("Compiling...");
      return searchCommand(search, signal, progress, {
        title: ["dmad check", ...paths, ...request.map((text) => `--request ${text}`)].join(" "),
        inputs: paths,
        subject: {
          kind: "driver",
          ...projectArguments(args),
          ...{ paths, device, open, request },
          ...{ cancel, rival, remove, fault, busPends, interrupts, messages },
        },
      });
    }),
});
