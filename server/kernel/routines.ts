import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import type { IoAllocationAction, Routine } from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { malformed } from "../base/arguments.js";
import type { Step } from "../base/steps.js";
import type { Agent } from "./agent.js";
import type { Kernel } from "./kernel.js";
import { Thread } from "./thread.js";

/** A routine, and the agent whose stream it goes to. */
export interface Callback {
  readonly agent: Agent;
  readonly routine: Routine;
}

/** One call of a routine. */
export interface Invocation {
  readonly name: string;
  readonly callback: Callback;
  readonly irql: number;
  /** The routine begins. Gives its arguments. */
  called(): RoutineCall["kind"];
  /** With no action, the routine failed. */
  returned?(action: IoAllocationAction | undefined): void;
}

export function callbackOf(thread: Thread, routine: Routine | undefined): Callback | undefined {
  if (!routine) return undefined;
  if (!thread.agent.port) {
    throw malformed(
      "The request names a routine, but no agent to receive it. Set caller.agent to the number " +
        "from an Attach stream's welcome.",
    );
  }
  return { agent: thread.agent, routine };
}

/** The step that starts an asynchronous routine, on a thread of its own. */
export class RoutineStep implements Step {
  id = 0;
  readonly actor: Thread;
  readonly name: string;
  readonly delayMs: number;

  constructor(
    private readonly m: Kernel,
    private readonly invocation: Invocation,
    readonly handle: bigint,
    readonly kind: StepKind,
  ) {
    const { agent } = invocation.callback;
    this.name = invocation.name;
    this.actor = new Thread(agent, 0, invocation.name);
    this.delayMs = m.settings.dispatchLatencyMs;
  }

  take(): object {
    const thread = this.actor;
    thread.agent.pendingRoutines--;
    thread.agent.startRoutineThread(thread);
    thread.nextRoutine = this.invocation;
    return this.m.enterRoutine(thread);
  }

  withdraw(): void {
    if (this.id !== 0) this.actor.agent.pendingRoutines--;
    this.m.steps.disable(this);
  }
}

export function scheduleRoutine(
  m: Kernel,
  invocation: Invocation,
  handle: bigint,
  kind: StepKind = StepKind.ROUTINE,
): RoutineStep {
  const step = new RoutineStep(m, invocation, handle, kind);
  const { agent } = invocation.callback;
  if (!agent.gone) {
    agent.pendingRoutines++;
    m.steps.enable(step);
  }
  return step;
}

export function queueDpc(m: Kernel, request: RequestOf<"queueDpc">, thread: Thread): undefined {
  const callback = callbackOf(thread, request.deferredRoutine);
  if (!callback) throw malformed("deferred_routine is missing.");
  callback.agent.requireThreadRoom();
  const called = (): RoutineCall["kind"] => ({ case: "dpc", value: { $typeName: "dma.v1.Dpc" } });
  scheduleRoutine(m, { name: "Dpc", callback, irql: DISPATCH_LEVEL, called }, 0n);
}
