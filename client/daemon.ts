import type { Caller, Finding } from "../gen/dma/v1/common_pb.js";
import {
  type CreateMachineResponse,
  DmaMachines,
  type ReadTraceResponse,
} from "../gen/dma/v1/machines_pb.js";
import type { Profile } from "../gen/dma/v1/profile_pb.js";
import { AGENT_KEYS, type Agent, type AgentOptions, attachAgent } from "./agent.js";
import { build } from "./build-request.js";
import type { Channel } from "./channel.js";
import { DIAL_KEYS, type DialOptions } from "./credentials.js";
import { Code, DmadError } from "./protocol/error.js";
import { type Keys, requireKnownKeys } from "./spelling.js";
import {
  type CallOptions,
  type Fields,
  findingError,
  INVOKE,
  type Method,
  NO_CALLER,
  type Thread,
  ThreadBase,
} from "./thread.js";

/** The settings of a new machine. */
export interface MachineOptions {
  /** Settings that differ from the preset, such as `{ mapRegisters: 16 }`. */
  profile?: Fields<Profile> | undefined;
  /** A built-in profile to start from, such as "kmdf". */
  preset?: string | undefined;
}

export const MACHINE_KEYS: Keys<MachineOptions> = { profile: true, preset: true };

/** A connection to a daemon, for what is not one agent's business. */
export interface Daemon {
  /** Where the daemon listens: `HOST:PORT` or `unix:PATH`. */
  readonly address: string;
  /** Makes a machine. Without a `name` the daemon chooses one, which the response gives. */
  createMachine(
    options?: MachineOptions & { name?: string | undefined },
  ): Promise<CreateMachineResponse>;
  /** Deletes a machine, and ends the streams of its agents. */
  deleteMachine(machine: string): Promise<void>;
  /** The names of the daemon's machines. */
  listMachines(): Promise<string[]>;
  /**
   * A machine's trace, in chunks. With `follow` it waits for more events, until `signal` aborts.
   */
  readTrace(
    request: { machine?: string; afterSequence?: bigint; follow?: boolean },
    signal?: AbortSignal,
  ): AsyncIterable<ReadTraceResponse>;
  /** A `k` whose calls are unary RPCs. It needs no stream, and so takes no routines. */
  unary(machine?: string): Thread;
  /** Attaches a new agent to a machine, by default "default". */
  attach(options?: AgentOptions & { machine?: string | undefined }): Promise<Agent>;
  /** Closes the connection. Close its agents first. */
  close(): void;
}

/**
 * Options for `connect`: how to reach the daemon, which machine to use, and how the agent behaves.
 */
export interface ConnectOptions extends DialOptions, AgentOptions, MachineOptions {
  /** The machine to attach to. Default "default". With a profile or preset, the name to give a new one. */
  machine?: string | undefined;
}

export async function openChannel(options: DialOptions): Promise<Channel> {
  // grpc-js is slow to load, and an embedded machine has no use for it.
  const { Channel } = await import("./channel.js");
  const channel = new Channel(options);
  await channel.settled().catch((error: unknown) => {
    channel.close();
    throw error;
  });
  return channel;
}

/**
 * Connects to a daemon without attaching an agent: to manage machines, read traces and make unary
 * calls. It takes an address or options, and rejects with `Code.UNAVAILABLE` if no daemon answers.
 */
export async function dial(options: DialOptions | string = {}): Promise<Daemon> {
  const given = typeof options === "string" ? { address: options } : options;
  requireKnownKeys("dial's options", given, DIAL_KEYS);
  return daemonOn(await openChannel(given));
}

/**
 * Attaches one agent to a daemon, given its address or options. Given a profile or a preset, it
 * makes a machine of its own, which `close` deletes.
 *
 * ```ts
 * await using k = await connect({ preset: "strict" });
 * const { device } = await k.createDevice();
 * ```
 */
export async function connect(given: ConnectOptions | string = {}): Promise<Agent> {
  const options = typeof given === "string" ? { address: given } : given;
  requireKnownKeys("connect's options", options, {
    ...DIAL_KEYS,
    ...AGENT_KEYS,
    ...MACHINE_KEYS,
    machine: true,
  });
  const channel = await openChannel(options);
  const daemon = daemonOn(channel);
  let own: string | undefined;
  const cleanUp = async (): Promise<void> => {
    // It may have gone already, or the daemon with it; otherwise it expires.
    if (own) await daemon.deleteMachine(own).catch(() => {});
    channel.close();
  };
  try {
    const { profile, preset, machine = "" } = options;
    if (profile || preset)
      own = (await daemon.createMachine({ name: machine, profile, preset })).machine;
    return await attachAgent({ machine: own ?? machine, open: channel.attach }, options, cleanUp);
  } catch (error) {
    await cleanUp();
    throw error;
  }
}

function daemonOn(channel: Channel): Daemon {
  const { createMachine, deleteMachine, listMachines, readTrace } = DmaMachines.method;
  return {
    address: channel.address,
    createMachine: async (options = {}) =>
      channel.unary(createMachine, build(createMachine.input, options)),
    deleteMachine: async (machine) =>
      void (await channel.unary(deleteMachine, build(deleteMachine.input, { machine }))),
    listMachines: async () =>
      (await channel.unary(listMachines, build(listMachines.input, {}))).machines,
    readTrace: (request, signal) => channel.stream(readTrace, request, signal),
    unary: (machine = "") => new UnaryThread(channel, machine),
    attach: (options = {}) =>
      attachAgent({ machine: options.machine ?? "", open: channel.attach }, options),
    close: () => channel.close(),
  };
}

class UnaryThread extends ThreadBase {
  readonly #channel: Channel;
  readonly #caller: Caller;

  constructor(channel: Channel, machine: string) {
    super();
    this.#channel = channel;
    this.#caller = { ...NO_CALLER, machine };
  }

  async [INVOKE](
    { build, descriptor }: Method,
    init: unknown,
    options: CallOptions | undefined,
  ): Promise<unknown> {
    const request = build(init, refuseRoutine);
    const stated = request.caller as Caller | undefined;
    request.caller = stated ? { ...this.#caller, irql: stated.irql } : this.#caller;
    const response = await this.#channel.unary(descriptor, request as never);
    const error =
      !options?.allowFindings &&
      findingError((response as unknown as { findings: Finding[] }).findings);
    if (error) throw error;
    return response;
  }
}

function refuseRoutine(): never {
  throw new DmadError(
    Code.INVALID_ARGUMENT,
    "A routine needs a stream to arrive on. Use connect or attach.",
  );
}
