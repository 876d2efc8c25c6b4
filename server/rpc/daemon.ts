// The daemon's edge: the gRPC server (this file), access, health and reflection, the handlers of unary
// calls and streams, and the registry of machines.
//
// Invariants:
// - No behaviour of a machine lives here. A handler decodes, finds the machine, hands the call to
//   its scheduler and encodes the answer, so unary, stream and embedded calls act alike.
// - session.ts and registry.ts do no I/O. `dmad/testing` runs them with no socket.
// - A peer cannot hold up a machine or grow the daemon without bound: what waits for it is counted
//   against a limit, and one that does not read is paused and then dropped. The limits' product
//   exceeds any host, so one budget holds over them all (memory-budget.ts).
// - Bad input is a DmadError, and becomes a status. Anything else that is thrown is our bug: it is
//   logged, and the daemon goes on.

import { chmodSync, existsSync } from "node:fs";
import { logVerbosity, Server, type ServerOptions, setLogVerbosity } from "@grpc/grpc-js";
import { type Logger, pino } from "pino";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { Settings } from "../base/base.js";
import { DEFAULT_LIMITS, type Limits } from "../base/limits.js";
import { DEFAULT_SETTINGS } from "../machine/profile.js";
import { printable } from "../report/printable.js";
import {
  type Access,
  checkExposure,
  isExposed,
  requireToken,
  serverCredentials,
} from "./access.js";
import { type Address, parseAddress, removeStaleSocket } from "./address.js";
import { addDiscovery } from "./discovery.js";
import { MemoryBudget } from "./memory-budget.js";
import { keepNewObjectsYoung } from "./process-memory.js";
import { Registry } from "./registry.js";
import { addServices } from "./services.js";
import { TIMEOUTS, type Timeouts } from "./timing.js";

const SWEEPS_PER_IDLE_TIME = 4;
const SHUTDOWN_GRACE_MS = 500;
/** Room for a message's other frames, beside the largest data. */
const MESSAGE_HEADROOM_BYTES = 2 ** 22;
/** Room on a connection for the calls that release the blocked ones, and for refusals. */
const STREAM_HEADROOM = 1024;

interface DaemonOptions extends Access, Partial<Timeouts> {
  listen: string;
  settings?: Settings;
  limits?: Limits;
  /** By default, half of the heap's limit or of the host's memory, whichever is less. */
  memoryBudgetBytes?: number | undefined;
  log?: Logger;
}

interface RunningDaemon {
  readonly address: string;
  readonly registry: Registry;
  /** Ends open streams with UNAVAILABLE. */
  stop(): Promise<void>;
}

export async function serve(options: DaemonOptions): Promise<RunningDaemon> {
  const {
    limits = DEFAULT_LIMITS,
    settings = DEFAULT_SETTINGS,
    log = pino({ enabled: false }),
  } = options;
  const { stallMs = TIMEOUTS.stallMs.default, machineIdleMs = TIMEOUTS.machineIdleMs.default } =
    options;
  const address = parseAddress(options.listen);
  checkExposure(address, options);
  if (isExposed(address, options))
    log.warn({ address: address.target }, "other computers can reach this daemon unprotected");

  keepNewObjectsYoung();
  const registry = new Registry(limits, settings, (err, machine) =>
    log.error({ err, machine: printable(machine) }, "a bug in dmad halted a machine"),
  );
  const server = new Server(serverOptions(options, limits, log));
  addServices(server, { registry, log, stallMs });
  const announceStop = addDiscovery(server);
  const bound = await bind(server, address, options);
  const memory = new MemoryBudget(registry, log, options.memoryBudgetBytes);
  registry.memory = memory;
  const place = address.socketPath ?? Number(bound.split(":").at(-1));
  const stopCounting = memory.connections.watch(place, () => memory.hasRoom());
  log.info(
    {
      address: bound,
      tls: Boolean(options.tlsCert),
      authentication: Boolean(options.token || options.clientCa),
      memoryBudgetBytes: memory.bytes,
    },
    "listening",
  );

  const sweep = (): void => {
    for (const name of registry.sweep(SWEEPS_PER_IDLE_TIME))
      log.info({ machine: printable(name) }, "machine expired");
  };
  const sweeper =
    machineIdleMs > 0
      ? setInterval(sweep, machineIdleMs / SWEEPS_PER_IDLE_TIME).unref()
      : undefined;
  const stop = async (): Promise<void> => {
    clearInterval(sweeper);
    memory.stop();
    stopCounting();
    announceStop();
    registry.close(new DmadError(Code.UNAVAILABLE, `The daemon at ${bound} is stopping.`));
    // A graceful shutdown waits for every stream, and some never end by themselves.
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, SHUTDOWN_GRACE_MS);
      server.tryShutdown(() => {
        clearTimeout(timer);
        resolve();
      });
    });
    server.forceShutdown();
    log.info("stopped");
  };
  return { address: bound, registry, stop };
}

function serverOptions(
  { token, keepaliveMs = TIMEOUTS.keepaliveMs.default }: DaemonOptions,
  limits: Limits,
  log: Logger,
): ServerOptions {
  return {
    "grpc.enable_channelz": 0,
    "grpc.max_receive_message_length": limits.dataBytes + MESSAGE_HEADROOM_BYTES,
    "grpc.max_concurrent_streams": limits.agents + limits.callsInFlight + STREAM_HEADROOM,
    ...(keepaliveMs > 0 && {
      "grpc.keepalive_time_ms": keepaliveMs,
      "grpc.keepalive_timeout_ms": keepaliveMs,
    }),
    ...(token && { interceptors: [requireToken(token, log)] }),
  };
}

async function bind(
  server: Server,
  { target, host, socketPath }: Address,
  access: Access,
): Promise<string> {
  const credentials = serverCredentials(access);
  if (socketPath)
    await removeStaleSocket(socketPath).catch((error: Error) => {
      throw bindError(target, error);
    });
  // grpc-js would print a failure to bind by itself, before we explain it.
  if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);
  const port = await new Promise<number>((resolve, reject) => {
    server.bindAsync(target, credentials, (error, chosen) =>
      error ? reject(bindError(target, error)) : resolve(chosen),
    );
  });
  if (!socketPath) return `${host}:${port}`;
  // A named pipe, which is what Windows has here, is not a file.
  if (process.platform !== "win32" && existsSync(socketPath)) chmodSync(socketPath, 0o600);
  return target;
}

function bindError(target: string, { message }: Error): DmadError {
  const cause = message.includes("EADDRINUSE")
    ? "it is already in use. Stop what listens there, or choose another with --listen"
    : `${/\[(.*)\]/.exec(message)?.[1] ?? message}. Choose another address with --listen`;
  return new DmadError(Code.UNAVAILABLE, `Cannot listen on ${target}: ${cause}.`);
}
