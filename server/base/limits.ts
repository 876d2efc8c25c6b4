import { Code, DmadError } from "../../client/protocol/error.js";

// This file loads nothing else of the core: `dmad --help` lists the flags from it.
const MIB = 2 ** 20;

export const LIMITS = {
  machines: { default: 1024, counts: "machines in the daemon" },
  agents: { default: 2048, counts: "agents, trace readers and explorations in the daemon" },
  handles: { default: 500_000, counts: "live handles and published names in a machine" },
  memoryBytes: { default: 512 * MIB, counts: "bytes of touched memory in a machine" },
  mapRegisters: { default: 65_536, counts: "map registers in a pool, or elements in a transfer" },
  waiters: { default: 200_000, counts: "waiting allocation requests in a machine" },
  threads: { default: 4096, counts: "busy threads of an agent" },
  callsInFlight: { default: 4096, counts: "blocked calls of an agent" },
  blockedBytes: { default: 64 * MIB, counts: "bytes in the blocked calls of an agent" },
  framesPerMessage: { default: 4096, counts: "frames in a message" },
  fieldsPerMessage: { default: 400_000, counts: "fields in a message, nested ones included" },
  dataBytes: { default: 2 * MIB, counts: "bytes read or written by one call" },
  unsentBytes: { default: 64 * MIB, counts: "bytes that an agent has yet to read" },
  chainLength: { default: 1024, counts: "MDLs in a chain" },
  nameLength: { default: 256, counts: "characters in a name" },
  faults: { default: 256, counts: "armed faults in a machine" },
  timers: { default: 256, counts: "timers that are set in a machine" },
  scheduleSteps: { default: 1_000_000, counts: "steps in an explored schedule" },
  states: { default: 20_000_000, counts: "states that a search remembers" },
  findings: { default: 1000, counts: "findings that a machine retains" },
  traceEvents: { default: 4096, counts: "trace events that a machine retains" },
} as const;

type LimitName = keyof typeof LIMITS;
export type Limits = Readonly<Record<LimitName, number>>;

export const LIMIT_NAMES = Object.keys(LIMITS) as LimitName[];

export const DEFAULT_LIMITS = Object.fromEntries(
  LIMIT_NAMES.map((name) => [name, LIMITS[name].default]),
) as Limits;

/** How many schedules a sampled search runs if it has no budget. */
export const DEFAULT_SAMPLES = 1000;

/** For a machine whose trace is to be kept whole. */
export function withWholeTrace(limits: Limits): Limits {
  return { ...limits, traceEvents: 2 ** 30 };
}

export function limitFlag(name: LimitName): string {
  return `max-${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** `counts` is for a limit that also bounds something else than its name says. */
export function limitError(
  limits: Limits,
  name: LimitName,
  counts: string = LIMITS[name].counts,
): DmadError {
  return new DmadError(
    Code.RESOURCE_EXHAUSTED,
    `Over the limit of ${limits[name]} ${counts}. ` +
      `To raise it, use dmad serve --${limitFlag(name)}, --limit ${name}=N with dmad check or explore, or limits.${name} in dmad/testing.`,
  );
}

export function requireWithin(limits: Limits, name: LimitName, amount: number): void {
  if (amount > limits[name]) throw limitError(limits, name);
}
