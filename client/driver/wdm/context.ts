import { PASSIVE_LEVEL } from "../../../gen/wdm/layouts.js";
import { type CThread, defineLocal, type Instance, reserveLocal } from "../runtime/index.js";
import type { Family } from "./family.js";

/** A thread in the driver. Its `k` states `context.irql` with every call that states none itself. */
export type WdmThread = CThread<Context>;

/** One loaded copy of a driver. Nothing here changes. */
export interface Driver {
  readonly instance: Instance<Context>;
  readonly families: readonly Family[];
  /** The machine's device that it drives, or 0n. */
  readonly device: bigint;
  /** The task that started it. */
  readonly loader: number;
  /** The address of the block that `defineShared` divides. */
  readonly shared: number;
}

const IRQL = reserveLocal();
const FRAMEWORK = reserveLocal();

/** What the kernel knows of a thread. Whatever of it changes is kept in the thread's record. */
export class Context {
  /** The driver's routine that returned last. Only reports use it. */
  returnedFrom = 0;

  constructor(
    private readonly thread: WdmThread,
    readonly driver: Driver,
    /** What the thread was started for, such as `DPC`. An application's thread has `thread`. */
    readonly routine: string,
  ) {}

  get irql(): number {
    return this.thread.local(IRQL) ?? PASSIVE_LEVEL;
  }

  set irql(irql: number) {
    this.thread.setLocal(IRQL, irql === PASSIVE_LEVEL ? undefined : irql);
  }

  /** Its calls are those that KMDF makes to the DMA table. */
  get framework(): boolean {
    return this.thread.local(FRAMEWORK) !== undefined;
  }

  set framework(framework: boolean) {
    this.thread.setLocal(FRAMEWORK, framework ? 1 : undefined);
  }

  /** The kernel function that the driver has called, if it is in one. */
  get inside(): string | undefined {
    return this.thread.inside;
  }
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

const actsAsSystem = defineLocal(false);

/** Until it leaves the driver, a scenario's thread stands for one of the system's, as in DriverEntry. */
export function actAsSystem(t: WdmThread): void {
  actsAsSystem.set(t, true);
}

/** Whether the thread came from user mode. */
export function isApplication(t: WdmThread): boolean {
  return t.context.routine === "thread" && !actsAsSystem.get(t);
}
