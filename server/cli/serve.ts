import { once } from "node:events";
import type { Options } from "yargs";
import { DEFAULT_ADDRESS, tokenOf } from "../../client/credentials.js";
import { LIMIT_NAMES, LIMITS, type Limits, limitFlag } from "../base/limits.js";
import { printableJson } from "../report/printable.js";
import { TIMEOUTS } from "../rpc/timing.js";
import { defineCommand, jsonFlag, profileFlag, wholeNumber } from "./options.js";
import { interruption, print } from "./terminal.js";

const access = {
  type: "string",
  group: "Access:",
  // An unset shell variable in its place must not start a daemon without that protection.
  coerce(path: string): string {
    if (path === "") throw new Error("needs a file.");
    return path;
  },
} as const;
const timeout = (name: keyof typeof TIMEOUTS) =>
  ({
    ...wholeNumber(0),
    default: TIMEOUTS[name].default,
    describe: TIMEOUTS[name].means,
    group: "Timeouts (0 turns one off):",
  }) as const;

const limitFlags: Record<never, Options> = Object.fromEntries(
  LIMIT_NAMES.map((name) => {
    const { default: value, counts } = LIMITS[name];
    const most = name === "memoryBytes" ? 2 ** 40 : 2 ** 30;
    return [
      limitFlag(name),
      { ...wholeNumber(1, most), default: value, describe: `The most ${counts}`, group: "Limits:" },
    ];
  }),
);

export const serve = defineCommand({
  command: "serve",
  describe: "Run the daemon",
  flags: {
    listen: {
      type: "string",
      default: DEFAULT_ADDRESS,
      describe: "HOST:PORT or unix:PATH. Port 0 picks a free one",
    },
    ...profileFlag,
    ...jsonFlag,
    "log-level": {
      type: "string",
      default: "info",
      choices: ["debug", "info", "warn", "error", "silent"],
      describe: "For the JSON log on standard error",
    },
    "tls-cert": { ...access, describe: "Serve TLS with this PEM certificate" },
    "tls-key": { ...access, describe: "Its PEM key" },
    "client-ca": {
      ...access,
      describe: "Require a client certificate signed by this PEM authority",
    },
    "token-file": {
      ...access,
      describe: "Require the bearer token in this file (or set DMAD_TOKEN)",
    },
    insecure: {
      group: access.group,
      type: "boolean",
      describe: "Listen beyond loopback without TLS and authentication",
    },
    "keepalive-ms": timeout("keepaliveMs"),
    "stall-ms": timeout("stallMs"),
    "machine-idle-ms": timeout("machineIdleMs"),
    "memory-budget-bytes": {
      ...wholeNumber(2 ** 26, 2 ** 50),
      group: "Limits:",
      describe: "The most bytes that the whole daemon holds",
      defaultDescription: "half of the heap's limit or of the host's memory",
    },
    ...limitFlags,
  },
  examples: [
    ["$0 serve", `Listen on ${DEFAULT_ADDRESS}`],
    [
      "$0 serve --profile kmdf --listen 127.0.0.1:0 --json",
      "Use KMDF's cancel dialect, and print a free port",
    ],
    [
      "$0 serve --listen 0.0.0.0:50051 --tls-cert cert.pem --tls-key key.pem --token-file token.txt",
      "Serve other computers",
    ],
  ],
  async run(args) {
    const stopRequested = Promise.race([once(interruption(), "abort"), parentGone()]);
    const [
      { serve: start },
      { loadProfile },
      { DEFAULT_SETTINGS, resolveProfile },
      { pino, destination },
    ] = await Promise.all([
      import("../rpc/daemon.js"),
      import("../testing/profile-file.js"),
      import("../machine/profile.js"),
      import("pino").then((module) => module.default),
    ]);
    const limits = Object.fromEntries(
      LIMIT_NAMES.map((name) => [name, args[limitFlag(name)]]),
    ) as Limits;
    const base = {
      ...DEFAULT_SETTINGS,
      mapRegisters: Math.min(DEFAULT_SETTINGS.mapRegisters, limits.mapRegisters),
    };
    const settings = resolveProfile(base, limits, {
      profile: args.profile === undefined ? undefined : loadProfile(args.profile),
    });
    const token = tokenOf({
      tokenFile: args.tokenFile,
      token: args.tokenFile ? undefined : process.env.DMAD_TOKEN,
    });
    // Not synchronous: a full pipe must not stop the daemon.
    const log = pino(
      { level: args.logLevel, base: null, formatters: { level: (level) => ({ level }) } },
      destination({ dest: 2, sync: false, maxLength: 2 ** 24 }),
    );

    const { address, stop } = await start({ ...args, limits, settings, token, log });
    await print(
      args.json
        ? `${printableJson({ address })}\n`
        : `dmad is listening on ${address}. Stop it with Ctrl-C.\n`,
    );
    await stopRequested;
    await stop();
    return 0;
  },
});

/** `startDaemon` keeps a channel open, which closes however its process ends. */
function parentGone(): Promise<unknown> {
  return process.send && !process.connected ? Promise.resolve() : once(process, "disconnect");
}
