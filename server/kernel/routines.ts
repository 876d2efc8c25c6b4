import { edit } from "../../client/protocol/edits.js";
import type { RoutineCall, RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import type { Finding, IoAllocationAction, Routine } from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { malformed } from "../base/arguments.js";
import type { Step } from "../base/steps.js";
import type { TaskId } from "../base/task-id.js";
import type { Agent } from "./agent.js";
import type { Kernel } from "./kernel.js";
import { type Continuation, Thread } from "./thread.js";

/** A routine, and the agent whose stream it goes to. */
export interface Callback {
  readonly agent: Agent;
  readonly routine: Routine;
}

/** One call of a routine. */
export interface Invocation {
  /** The kind of routine. */
  readonly name: string;
  readonly callback: Callback;
  /** Undefined for hardware, which runs on no processor. */
  readonly irql: number | undefined;
  /** Under the explorer no other task moves while it runs, and its calls are not its caller's own. */
  readonly atomic?: boolean;
  /** For a cancel routine: what releasing the cancel lock lowers IRQL to. */
  readonly irqlAfterCancelLock?: { readonly irql: number | undefined };
  /** The routine begins. Gives its arguments. */
  called(thread: Thread): RoutineCall["kind"];
  /** With no action, the routine failed. */
  returned?(action: IoAllocationAction | undefined, frame: RoutineReturn): void;
  /** Present if what its calls find is for someone else to hear. */
  divertFindings?(findings: readonly Finding[]): void;
  /** It has returned, was withdrawn, or went with its agent. Not called for a synchronous routine. */
  ended?(): void;
}

export function callbackOf(thread: Thread, routine: Routine | undefined): Callback | undefined {
  if (!routine) return undefined;
  if (!thread.agent.hasStream) {
    throw malformed(
      "The request names a routine, but no agent to receive it. Set caller.agent to the number " +
        "from an Attach stream's welcome.",
    );
  }
  return { agent: thread.agent, routine };
}

export function requireCallback(
  thread: Thread,
  routine: Routine | undefined,
  field: string,
): Callback {
  const callback = callbackOf(thread, routine);
  if (!callback) throw malformed(`${field} is missing.`);
  return callback;
}

interface RoutineStart {
  /** The object that the routine is about. */
  readonly handle: bigint;
  readonly task: TaskId;
  readonly kind?: StepKind;
  /** Default: the kind of routine. */
  readonly threadName?: string;
}

/** The step that starts a routine on a thread of its own. It follows that routine to its end. */
export class RoutineStep implements Step {
  id = 0;
  readonly kind: StepKind;
  readonly handle: bigint;
  readonly actor: Thread;
  readonly name: string;
  readonly delayMs: number;
  phase: "pending" | "running" | "ended" = "pending";

  constructor(
    protected readonly m: Kernel,
    readonly invocation: Invocation,
    { handle, task, kind = StepKind.ROUTINE, threadName }: RoutineStart,
  ) {
    const { agent } = invocation.callback;
    this.kind = kind;
    this.handle = handle;
    this.name = invocation.name;
    this.actor = new Thread(agent, 0, threadName || invocation.name, task);
    edit(this.actor).start = this;
    this.delayMs = m.settings.dispatchLatencyMs;
    if (agent.gone) this.phase = "ended";
    else edit(agent.pendingRoutines).add(this);
  }

  /** Leaves it to the scheduler to start the routine. */
  enable(): this {
    if (this.phase === "pending") this.m.steps.enable(this);
    return this;
  }

  take(): object {
    this.startThread();
    return this.m.enterRoutine(this.actor, this.invocation);
  }

  protected startThread(): void {
    const thread = this.actor;
    edit(this).phase = "running";
    edit(thread.agent.pendingRoutines).delete(this);
    thread.agent.startRoutineThread(thread);
  }

  /** The routine will not be called after all. It has no effect on one that has begun. */
  withdraw(): void {
    if (this.phase !== "pending") return;
    edit(this.actor.agent.pendingRoutines).delete(this);
    this.m.steps.disable(this);
    this.end();
  }

  end(): void {
    edit(this).phase = "ended";
    this.invocation.ended?.();
    this.m.wake(this);
  }

  // It is also the gate at which a caller waits while the routine runs inline. The explorer runs
  // the two as one task, so that gate needs no place in footprints.
  readonly key = "inline routine";

  isOpen(): boolean {
    return this.phase === "ended";
  }

  describe(): string {
    return `${this.actor}, which runs inline`;
  }
}

/** Calls a routine on the caller's own thread, before the call returns. */
export class SynchronousRoutine implements Continuation {
  readonly immediate = true;

  constructor(private readonly invocation: Invocation) {}

  get name(): string {
    return this.invocation.name;
  }

  run(m: Kernel, thread: Thread): void {
    m.callRoutine(thread, this.invocation);
  }
}
