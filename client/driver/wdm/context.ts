import type { Thread } from "../../thread.js";
import type { CThread, Instance } from "../runtime/index.js";
import type { ThreadNotes } from "../segments.js";
import type { Family } from "./family.js";

/** A thread in the driver. Its `k` states `context.irql` with every call that states none itself. */
export type WdmThread = CThread<Context>;

/** One loaded copy of a driver. Nothing that two threads can see here changes after the start. */
export interface Driver {
  readonly instance: Instance<Context>;
  readonly families: readonly Family[];
  /** Tells it from the other drivers of this schedule. */
  readonly number: number;
  /** The machine's device that it drives, or 0n. */
  readonly device: bigint;
  /** The task that started it. */
  readonly loader: number;
  /** The address of the block that `defineShared` divides. */
  readonly shared: number;
  /** Each task's latest entry into the driver. A task looks only at its own. */
  readonly entries: Map<number, Entry>;
}

export interface Entry {
  readonly k: Thread;
  readonly thread: WdmThread;
  running: boolean;
}

/** A thread's own state. A routine that runs inside a machine call gets one of its own. */
export interface Context extends ThreadNotes {
  readonly driver: Driver;
  /** What the thread was started for, such as `DPC`. An application's thread has `thread`. */
  readonly routine: string;
  irql: number;
  inside: string | undefined;
  /** The driver's routine that returned last. Only reports use it. */
  returnedFrom?: number;
  /** Its calls are those that KMDF makes to the DMA table. */
  framework?: boolean;
  /** Runs once, ahead of the thread's next call or its return. It may make calls itself. */
  beforeNextCall?: (() => Promise<void> | undefined) | undefined;
  readonly locals: Map<object, unknown>;
}

/** The kind of allocation that the kernel makes for itself. It is never the driver's leak. */
export const SHARED_STATE = "kernel data";

let reserved = 8;

/** All that `defineShared` has reserved. */
export function sharedBytes(): number {
  return reserved;
}

/**
 * Reserves zeroed memory in every driver, for state that threads share. Call it at the top of a
 * module. The result gives the address.
 */
export function defineShared(bytes: number): (t: WdmThread) => number {
  const offset = reserved;
  reserved += Math.ceil(bytes / 8) * 8;
  return (t) => t.context.driver.shared + offset;
}

/** Declares a value of which each thread has its own, such as a count of critical regions. */
export function defineLocal<T>(initial: () => T): (t: WdmThread) => T {
  return ({ context: { locals } }) => {
    if (!locals.has(initial)) locals.set(initial, initial());
    return locals.get(initial) as T;
  };
}

const role = defineLocal(() => ({ system: false }));

/** Until it leaves the driver, a scenario's thread stands for one of the system's, as in DriverEntry. */
export function actAsSystem(t: WdmThread): void {
  role(t).system = true;
}

/** Whether the thread came from user mode. */
export function isApplication(t: WdmThread): boolean {
  return t.context.routine === "thread" && !role(t).system;
}
