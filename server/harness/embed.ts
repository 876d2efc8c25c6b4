import { type Agent, type AgentOptions, attachAgent } from "../../client/agent.js";
import { build } from "../../client/build-request.js";
import type { MachineOptions } from "../../client/daemon.js";
import { Code, DmadError } from "../../client/error.js";
import {
  type CreateMachineRequest,
  CreateMachineRequestSchema,
} from "../../gen/dma/v1/machines_pb.js";
import type { Settings } from "../base/base.js";
import { DEFAULT_LIMITS, type Limits } from "../base/limits.js";
import { DEFAULT_SETTINGS, resolveProfile } from "../machine/profile.js";
import { Registry } from "../schedule/registry.js";
import { embeddedLink } from "./embedded-link.js";

export interface LimitOptions {
  /** By the names of `dmad serve`'s flags: `memoryBytes` for --max-memory-bytes. */
  limits?: Partial<Limits> | undefined;
}

export interface EmbedOptions extends MachineOptions, AgentOptions, LimitOptions {}

/** A new machine in this process, with no socket, and an agent on it. `close` ends both. */
export async function embed(options: EmbedOptions = {}): Promise<Agent> {
  const limits = { ...DEFAULT_LIMITS, ...options.limits };
  const request = build<CreateMachineRequest>(CreateMachineRequestSchema, options);
  const registry = embeddedRegistry(limits, resolveProfile(DEFAULT_SETTINGS, limits, request));
  const close = (): void =>
    registry.close(new DmadError(Code.CANCELLED, "The embedded machine was closed."));
  return attachAgent({ machine: "", open: embeddedLink(registry) }, options, close);
}

export function embeddedRegistry(limits: Limits, settings: Settings = DEFAULT_SETTINGS): Registry {
  // The failing call says so too, but without the stack that a report of the bug needs.
  return new Registry(limits, settings, (bug) =>
    process.emitWarning(bug instanceof Error ? bug : String(bug)),
  );
}
