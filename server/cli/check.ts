import type { CompiledDriver } from "../../client/driver/index.js";
import { printable, printableJson, printableLines } from "../report/printable.js";
import { checkScenario, loadDevice, parseRequest } from "./check-scenario.js";
import {
  exploreScenario,
  keepStandardOutput,
  resultFlags,
  searchFlags,
  searchOptions,
} from "./explore.js";
import { connectionFlags, defineCommand, UsageError } from "./options.js";
import { interruptible, print } from "./terminal.js";

const DEFAULT_BUDGET_MS = 60_000;
const repeated = { type: "string", array: true, nargs: 1 } as const;
const group = "Scenario:";

export const check = defineCommand({
  command: "check <path..>",
  describe: "Run a driver's own C source in every ordering",
  positional: ["path", { type: "string", describe: "C files, a folder or a .vcxproj" }],
  flags: {
    define: { ...repeated, alias: "D", describe: "NAME or NAME=VALUE. Repeat it" },
    include: { ...repeated, alias: "I", describe: "A folder of headers. Repeat it" },
    configuration: { type: "string", describe: "Of a .vcxproj (default: a debug one for x64)" },
    device: {
      type: "string",
      group,
      describe: "edu, plx9656, or a module that exports (k) => ({ device })",
    },
    open: { type: "string", group, describe: "The name to open (default: the driver's device)" },
    request: {
      ...repeated,
      group,
      coerce: (texts: string[]) => texts.map(parseRequest),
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
      describe: "The bus driver completes start and power IRPs later",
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
      const [{ OutputFile }, { reportText }, { coverageText }] = await Promise.all([
        import("../report/trace-file.js"),
        import("../report/explore-report.js"),
        import("../report/driver-text.js"),
      ]);
      keepStandardOutput();
      const device = await loadDevice(args.device);
      const coverage = args.coverage === undefined ? undefined : new OutputFile(args.coverage);
      progress.show("Compiling...");
      const driver = await compilePaths([args.path].flat().map(String), args);
      progress.clear();
      if (driver.warnings) console.error(printableLines(driver.warnings.trimEnd()));
      const { missing } = driver;
      if (missing.length > 0)
        console.error(printable(`dmad lacks these, which fail if used: ${missing.join(", ")}.`));

      const exhaustive = args.strategy === "exhaustive";
      const { scenario, misuse, statuses } = checkScenario(driver, { ...args, device });
      const report = await exploreScenario(
        {
          ...(await searchOptions(args, signal, progress)),
          reduction: args.reduction ?? (exhaustive ? "states" : "none"),
          timeBudgetMs: args.timeBudgetMs ?? (args.maxSchedules ? undefined : DEFAULT_BUDGET_MS),
        },
        scenario,
      );
      progress.clear();
      misuse.throwIfAborted();
      coverage?.write(driver.lcov());
      coverage?.close();
      const { statusName } = await import("../../client/driver/wdm/fields.js");
      const covered = {
        statuses: Object.fromEntries(
          [...statuses].map(([name, seen]) => [name, [...seen].map(statusName).sort()]),
        ),
        unreached: driver.unreached(),
      };
      const text = [reportText(report), ...(report.failure ? [] : [coverageText(covered)])];
      await print(
        `${args.json ? printableJson({ ...report, missing, ...covered }) : text.join("\n")}\n`,
      );
      return report.failure ? 1 : 0;
    }),
});

async function compilePaths(
  paths: string[],
  args: { define?: string[]; include?: string[]; configuration?: string },
): Promise<CompiledDriver> {
  const { compileDriver, CompileError } = await import("../../client/driver/index.js");
  const { Code, DmadError } = await import("../../client/protocol/error.js");
  const projects = paths.filter((path) => /\.vcxproj$/i.test(path));
  if (projects.length > 0 && paths.length > 1)
    throw new UsageError("Give one .vcxproj, or C files and folders, but not both.");
  return compileDriver({
    ...(projects[0] ? { project: projects[0] } : { sources: paths }),
    defines: args.define ?? [],
    includes: args.include ?? [],
    ...(args.configuration !== undefined && { configuration: args.configuration }),
  }).catch((error: unknown) => {
    if (!(error instanceof CompileError)) throw error;
    // clang's messages have several lines, which editors read from the start of each.
    const [first = "", ...more] = error.message.trimEnd().split("\n");
    if (more.length > 0) console.error(printableLines(error.message.trimEnd()));
    throw new DmadError(
      Code.INVALID_ARGUMENT,
      more.length > 0 ? "The driver does not compile." : first,
    );
  });
}
