import type { PendingAccess } from "../../gen/dma/v1/hosting_pb.js";
import type { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { Actor } from "../base/steps.js";
import type { TaskId } from "../base/task-id.js";
import type { Agent } from "./agent.js";
import type { Wait } from "./gate.js";
import type { Kernel } from "./kernel.js";
import type { Mutex } from "./mutexes.js";
import type { Invocation, RoutineStep } from "./routines.js";
import type { SpinLock } from "./spin-locks.js";

/** Numbers from here up are dmad's to give; those below are the agent's. */
export const FIRST_ROUTINE_THREAD = 2 ** 31;

/** What a scheduler decides about a thread's move, besides when it happens. */
export interface Variant {
  readonly fault: FaultKind | undefined;
  /** A routine that could run inline is left to a thread of its own. */
  readonly defers: boolean;
}

export const USUAL: Variant = { fault: undefined, defers: false };

/** One atomic thing that a thread has yet to do inside the machine. */
export interface Continuation {
  /** What the move is, for a reader. */
  readonly name: string;
  /** It follows the continuation before it at once: no other task can move in between. */
  readonly immediate: boolean;
  /** The IRQL that the caller says it is at. */
  readonly statedIrql?: number | undefined;
  /** For a switch point: what a hosted driver is about to do to its memory. */
  readonly pendingAccess?: PendingAccess | undefined;
  /** What must be satisfied, or time out, before `run`. It changes nothing. */
  wait?(m: Kernel, thread: Thread): Wait | undefined;
  /** It has been taken off the stack. It may push others, or itself again. */
  run(m: Kernel, thread: Thread, variant: Variant): void;
  /** It will never run, because its caller has gone or the machine has halted. */
  abandon?(): void;
}

/** A routine that is running, and how much its thread had of each thing when it began. */
export interface Activation {
  readonly invocation: Invocation;
  irql: number | undefined;
  readonly depth: number;
  readonly locks: number;
  readonly mutexes: number;
  readonly raises: number;
}

/**
 * A thread is in one of two states. With a `next` continuation, it is the machine's turn, and a
 * scheduler decides when that runs. With none, its agent is running it, and will send a frame.
 */
export class Thread implements Actor {
  /** Innermost last. Those below a running routine's `depth` wait for its return. */
  readonly stack: Continuation[] = [];
  /** Frames that arrived while it was the machine's turn, oldest first. */
  readonly backlog: Continuation[] = [];
  /** Innermost last. */
  readonly routines: Activation[] = [];
  readonly locks: SpinLock[] = [];
  readonly mutexes: Mutex[] = [];
  readonly raises: { readonly from: number; readonly to: number }[] = [];
  /** The step that started it, if it exists to run one routine. */
  start: RoutineStep | undefined;
  /** For an inline routine, the thread whose call it runs in. On Windows the two are one thread. */
  host: Thread | undefined;

  constructor(
    readonly agent: Agent,
    public id: number,
    public name: string,
    public task: TaskId,
  ) {}

  get agentName(): string {
    return this.agent.name;
  }

  get next(): Continuation | undefined {
    const { stack, routines } = this;
    const depth = routines.length === 0 ? 0 : (routines[routines.length - 1] as Activation).depth;
    return stack.length > depth ? stack[stack.length - 1] : undefined;
  }

  /** Undefined where nothing tells. */
  get irql(): number | undefined {
    const stated = this.next?.statedIrql;
    if (stated !== undefined) return stated;
    let level = Math.max(this.routines.at(-1)?.irql ?? -1, this.raises.at(-1)?.to ?? -1);
    for (const lock of this.locks) level = Math.max(level, lock.irql);
    return level < 0 ? undefined : level;
  }

  /** A unary caller that named neither agent nor thread. */
  get anonymous(): boolean {
    return this.agent.id === 0 && this.id === 0;
  }

  /** Its next frame has to wait. */
  get held(): boolean {
    return this.next !== undefined || this.backlog.length > 0;
  }

  get idle(): boolean {
    const { routines, locks, mutexes, raises } = this;
    return !this.held && routines.length + locks.length + mutexes.length + raises.length === 0;
  }

  /** It runs a device model, which never waits. */
  get isAtomic(): boolean {
    return this.start?.invocation.atomic === true;
  }

  /** The thread whose locks count as its own. A model runs inside a call, but on no processor. */
  private get outer(): Thread | undefined {
    return this.isAtomic ? undefined : this.host;
  }

  /** Whether it is that thread, or runs inline in one of its calls. */
  isWithin(other: Thread): boolean {
    for (let thread: Thread | undefined = this; thread; thread = thread.outer) {
      if (thread === other) return true;
    }
    return false;
  }

  /** Whether it may release what that thread acquired. Anonymous callers cannot be told apart. */
  actsFor(owner: Thread): boolean {
    return this.isWithin(owner) || (owner.anonymous && this.anonymous);
  }

  /** The latest spin lock that it holds, counting those of the threads that it runs inline in. */
  get heldSpinLock(): SpinLock | undefined {
    for (let thread: Thread | undefined = this; thread; thread = thread.outer) {
      // The lock of a passive-level interrupt is no spin lock.
      const lock = thread.locks.findLast(({ irql }) => irql > 0);
      if (lock) return lock;
    }
    return undefined;
  }

  toString(): string {
    return this.agent.name ? `${this.name} of ${this.agent.name}` : this.name;
  }
}
