import { EventEmitter, once } from "node:events";
import { connect, dial } from "dmad";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { DEFAULT_LIMITS } from "../../server/base/limits.js";
import { serve } from "../../server/rpc/daemon.js";
import { startDmad } from "./cli.js";

/** A daemon in this process, with no timeouts unless asked. `logged` waits for a log record. */
export async function serveHere({ limits = {}, ...options } = {}) {
  const records = [];
  const written = new EventEmitter();
  const write = (line) => {
    records.push(JSON.parse(line));
    written.emit("record");
  };
  const daemon = await serve({
    listen: "127.0.0.1:0",
    keepaliveMs: 0,
    stallMs: 0,
    machineIdleMs: 0,
    log: pino({ level: "debug" }, { write }),
    limits: { ...DEFAULT_LIMITS, ...limits },
    ...options,
  });
  onTestFinished(daemon.stop);
  async function logged(fields) {
    const matches = (record) => Object.keys(fields).every((key) => record[key] === fields[key]);
    while (!records.some(matches)) await once(written, "record");
    return records.find(matches);
  }
  return { ...daemon, records, logged };
}

/** `dmad serve` in a process of its own, on a free port unless `args` has --listen. */
export async function serveApart(args = [], env = {}) {
  const running = startDmad(["serve", "--json", "--listen", "127.0.0.1:0", ...args], { env });
  const [line] = await running.printed(/.*\n/);
  return { ...running, address: JSON.parse(line).address };
}

/** `connect`, closed with the test. */
export async function agentOn(options) {
  const k = await connect(options);
  onTestFinished(() => k.close());
  return k;
}

/** `dial`, closed with the test. */
export async function clientOf(options) {
  const daemon = await dial(options);
  onTestFinished(() => daemon.close());
  return daemon;
}

/** The error of a promise that must reject. */
export function rejection(promise) {
  return promise.then(
    () => Promise.reject(new Error("It was expected to fail.")),
    (error) => error,
  );
}
