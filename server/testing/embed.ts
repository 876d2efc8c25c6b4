import { AGENT_KEYS, type Agent, type AgentOptions, attachAgent } from "../../client/agent.js";
import { build } from "../../client/build-request.js";
import { MACHINE_KEYS, type MachineOptions } from "../../client/daemon.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import { requireKnownKeys } from "../../client/spelling.js";
import {
  type CreateMachineRequest,
  CreateMachineRequestSchema,
} from "../../gen/dma/v1/machines_pb.js";
import type { Settings } from "../base/base.js";
import { DEFAULT_LIMITS, type Limits, withWholeTrace } from "../base/limits.js";
import { DEFAULT_SETTINGS, resolveProfile } from "../machine/profile.js";
import { OutputFile } from "../report/output-file.js";
import { chunkLines, headerLine } from "../report/trace-file.js";
import { Registry } from "../rpc/registry.js";
import { embeddedLink } from "./embedded-link.js";

export interface LimitOptions {
  /** By the names of `dmad serve`'s flags: `memoryBytes` for --max-memory-bytes. */
  limits?: Partial<Limits> | undefined;
}

/** Options for `embed`: the machine's settings and limits, and how its agent behaves. */
export interface EmbedOptions extends MachineOptions, AgentOptions, LimitOptions {
  /** Where `close` writes the machine's whole trace, for `dmad report`. */
  traceFile?: string | undefined;
}

/** A new machine in this process, with no socket, and an agent on it. `close` ends both. */
export async function embed(options: EmbedOptions = {}): Promise<Agent> {
  requireKnownKeys("embed's options", options, {
    ...MACHINE_KEYS,
    ...AGENT_KEYS,
    limits: true,
    traceFile: true,
  });
  const file = options.traceFile === undefined ? undefined : new OutputFile(options.traceFile);
  const limits = file ? withWholeTrace(limitsOf(options)) : limitsOf(options);
  const request = build<CreateMachineRequest>(CreateMachineRequestSchema, options);
  const registry = embeddedRegistry(limits, resolveProfile(DEFAULT_SETTINGS, limits, request));
  const close = (): void => {
    const { name, settings, trace } = registry.get("").machine.state;
    file?.write(
      headerLine(name, settings) + chunkLines({ events: trace.read(0, trace.length).events }),
    );
    file?.close();
    registry.close(new DmadError(Code.CANCELLED, "The embedded machine was closed."));
  };
  return attachAgent({ machine: "", open: embeddedLink(registry) }, options, close);
}

export function limitsOf({ limits = {} }: LimitOptions): Limits {
  requireKnownKeys("limits", limits, DEFAULT_LIMITS);
  return { ...DEFAULT_LIMITS, ...limits };
}

export function embeddedRegistry(limits: Limits, settings: Settings = DEFAULT_SETTINGS): Registry {
  // The failing call says so too, but without the stack that a report of the bug needs.
  return new Registry(limits, settings, (bug) =>
    process.emitWarning(bug instanceof Error ? bug : String(bug)),
  );
}
