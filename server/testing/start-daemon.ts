import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { Code, DmadError } from "../../client/protocol/error.js";
import { requireKnownKeys } from "../../client/spelling.js";

const KEPT_LOG_CHARACTERS = 2000;

/** A daemon that `startDaemon` started. It keeps Node running until it is stopped or disposed. */
export interface DaemonProcess extends AsyncDisposable {
  /** Where it listens, for `connect` and `dial`. */
  readonly address: string;
  /** Its process id. */
  readonly pid: number;
  /** Stops it cleanly, and resolves once its process has ended. */
  stop(): Promise<void>;
}

/** Found through the package, since a test runner may load this file from its TypeScript source. */
function builtCommand(): string {
  const root = dirname(createRequire(import.meta.url).resolve("dmad/package.json"));
  return join(root, "dist", "server", "cli", "main.js");
}

/**
 * Runs `dmad serve` in a process of its own, on a free loopback port unless `args` has --listen.
 * It also stops when this process ends, however that happens.
 */
export async function startDaemon(
  options: { args?: readonly string[] } = {},
): Promise<DaemonProcess> {
  requireKnownKeys("startDaemon's options", options, { args: true });
  const { args = [] } = options;
  const child = fork(builtCommand(), ["serve", "--json", ...args], {
    env: { ...process.env, DMAD_LISTEN: "127.0.0.1:0" },
    execArgv: [],
    stdio: ["ignore", "pipe", "pipe", "ipc"],
  });
  const exited = once(child, "exit");
  const address = await readAddress(child);
  const stop = async (): Promise<void> => {
    // Not a signal: Windows has none that lets a process stop cleanly.
    if (child.connected) child.disconnect();
    await exited;
  };
  return { address, pid: child.pid as number, stop, [Symbol.asyncDispose]: stop };
}

async function readAddress(child: ChildProcess): Promise<string> {
  let log = "";
  const stderr = child.stderr as Readable;
  stderr.setEncoding("utf8").on("data", (text: string) => {
    log = (log + text).slice(-KEPT_LOG_CHARACTERS);
  });
  const logEnded = once(stderr, "end");
  for await (const line of createInterface({ input: child.stdout as Readable })) {
    return (JSON.parse(line) as { address: string }).address;
  }
  await logEnded;
  throw new DmadError(Code.UNAVAILABLE, `The daemon did not start. ${log.trim()}`);
}
