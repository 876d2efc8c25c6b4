// What a runtime that hosts a driver's own code needs of a `k`, beyond its calls. It is not exported
// from the package: `dmad/driver`, the device models and the state search are its users.
//
//   fiber.ts    a thread of hosted code, whose state can be kept, compared and resumed
//   script.ts   the frames of a fiber that are JavaScript
//   stream.ts   runs a fiber straight through, on an agent's stream
import { Code, DmadError } from "../protocol/error.js";
import type { PureFunction } from "../protocol/local.js";
import type { Pages } from "../protocol/memory/pages.js";
import type { Thread } from "../thread.js";

/** What a fiber is told of the schedule that it runs in. */
export interface Host {
  /** Under the explorer it names this thread in every schedule. Live threads have different ones. */
  readonly task: number;
  /** Its machine lasts for one schedule, so nothing in it need be freed. */
  readonly exploring: boolean;
  /** It is a scenario's set-up or check, beside which none of the scenario's threads runs. */
  readonly alone: boolean;
  /** The sites at which a plain access needs a SwitchPoint. There are none until the set-up is over. */
  readonly switchSites: ReadonlySet<number>;
  /** Whether TryAllocation can say that an allocation fails. If not, it need not be asked. */
  readonly allocationsCanFail: boolean;
  /** Whether anyone will see this thread's sources, stacks and output. */
  readonly shown: boolean;
  /** The schedule is run from its start, so notes of what has happened in it are true. */
  readonly keepsHistory: boolean;
  /** The most steps that a schedule may have. */
  readonly maxSteps: number;
  /** The machine is in another process, so this one has only a replica of each memory. */
  readonly isRemote: boolean;
  memoryOf(memory: bigint, fill: number): Pages;
  /** Lets the process do other work in the middle of a long computation. */
  pause(): Promise<void>;
}

export interface HostedThread {
  readonly host: Host;
  /**
   * Runs a function on a fiber of this thread, and gives it that fiber's `k`. Unless its memory is a
   * replica it must be pure, and a search may run it in the thread's place. `key` is that of `Delegated`.
   */
  run<T>(body: (k: Thread) => T | Promise<T>, memory: bigint, key?: string): Promise<T>;
}

export const HOSTING = Symbol("hosting");

export function hostingOf(k: Thread): HostedThread {
  const hosted = (k as { [HOSTING]?: HostedThread })[HOSTING];
  if (hosted) return hosted;
  throw new DmadError(
    Code.INVALID_ARGUMENT,
    "A driver needs the k of a scenario, a routine or an agent. A unary k has no stream.",
  );
}

const pureFunctions = new WeakSet<object>();

/** Declares that a routine is a `PureFunction`. All routines that a fiber hands over are. */
export function pure<F extends PureFunction>(routine: F): F {
  pureFunctions.add(routine);
  return routine;
}

export function isPure(routine: object): routine is PureFunction {
  return pureFunctions.has(routine);
}
