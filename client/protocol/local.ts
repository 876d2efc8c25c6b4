// What an agent can do only where its machine is in the same process. The offer is tied to the
// identity of a message, so it cannot survive a wire.
import type { Welcome } from "../../gen/dma/v1/attach_pb.js";
import type { Routine } from "../../gen/dma/v1/common_pb.js";
import type { Pages } from "./memory/pages.js";

/**
 * A function of a `k` and some arguments, which depends on nothing but those, the machine's answers
 * and a memory of the machine's. A search may run it as often as it likes, or not at all.
 */
export type PureFunction = (k: never, args: never) => unknown;

/** How a function or a call has ended. */
export interface Outcome {
  readonly threw: boolean;
  readonly value: unknown;
}

export interface Delegated {
  readonly run: PureFunction;
  /** Equal only for functions that do the same. Without it, that is assumed only after the same past. */
  readonly key: string | undefined;
}

export interface LocalMachine {
  /** The pages of a memory from CreateMemory. */
  memoryOf(memory: bigint): Pages | undefined;
  /** Present while a search runs pure functions itself. The thread then waits for the outcome. */
  readonly delegate:
    | ((thread: number, entry: Delegated, settle: (outcome: Outcome) => void) => void)
    | undefined;
}

export const LOCAL_MACHINES = new WeakMap<Welcome, LocalMachine>();

/** The function of each routine that is pure. */
export const PURE_ROUTINES = new WeakMap<Routine, PureFunction>();
