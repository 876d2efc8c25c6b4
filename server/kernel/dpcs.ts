import { DISPATCH_LEVEL, PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import type { Key } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import type { TaskId } from "../base/task-id.js";
import { cite, refuse, say } from "../verifier/refusal.js";
import { CLOCK } from "./clock.js";
import { type Gate, label, observeGate, type Wait } from "./gate.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { KernelObject } from "./kernel-object.js";
import { type Callback, type Invocation, RoutineStep, requireCallback } from "./routines.js";
import type { Continuation, Thread } from "./thread.js";

/**
 * Which DPCs are queued or running. Only a flush depends on the whole set, and unrelated DPCs must
 * commute. So a change to the set is noted as a read of this key, and a flush as a write.
 */
const DPC_RUNS: Key = "DPC runs";

/** One call of a DPC's routine, from its queueing to its return. A flush waits at it. */
export class DpcRun implements Invocation, Gate {
  readonly name = "Dpc";
  readonly irql = DISPATCH_LEVEL;
  readonly handle: bigint;
  readonly queued: CallReference;
  readonly step: RoutineStep;
  private over = false;

  constructor(
    private readonly m: Kernel,
    readonly callback: Callback,
    task: TaskId,
    /** Undefined if QueueDpc was given a routine. */
    private readonly dpc?: Dpc,
  ) {
    this.handle = dpc?.handle ?? 0n;
    this.queued = m.here();
    this.step = new RoutineStep(m, this, { handle: this.handle, task, threadName: dpc?.name });
    m.footprint?.read(DPC_RUNS);
    edit(m.dpcRuns).add(this);
    this.step.enable();
  }

  get key(): Key {
    return `DPC run ${this.step.actor.task.path}`;
  }

  isOpen(): boolean {
    return this.over;
  }

  describe(): string {
    return `${this.dpc?.label ?? "the DPC"} from ${cite(this.queued)}, which has not returned`;
  }

  called(): RoutineCall["kind"] {
    this.dpc?.dequeue(this.m);
    return { case: "dpc", value: { $typeName: "dma.v1.Dpc", dpc: this.handle } };
  }

  ended(): void {
    const { m, dpc } = this;
    if (dpc?.run === this) dpc.dequeue(m);
    observeGate(m, this);
    m.footprint?.write(this.key);
    m.footprint?.read(DPC_RUNS);
    edit(this).over = true;
    edit(m.dpcRuns).delete(this);
    m.wake(this);
  }
}

/** A KDPC. It is queued at most once at a time, but leaves the queue as its routine begins. */
export class Dpc implements KernelObject {
  readonly label: string;
  /** Set while it is queued. */
  run: DpcRun | undefined;

  constructor(
    readonly handle: bigint,
    readonly name: string,
    readonly callback: Callback,
    /** Its runs are numbered by the object, so it does not matter who queued them. */
    private readonly task: TaskId,
  ) {
    this.label = label("DPC", handle, name);
  }

  requireAgent(): this {
    const { agent } = this.callback;
    if (!agent.gone) return this;
    throw refuse(
      "use-after-free",
      say`the routine of ${this.label} belongs to agent ${agent.name}, which has left.`,
    );
  }

  /** False if it was queued already. */
  queue(m: Kernel): boolean {
    m.footprint?.read(Number(this.handle));
    if (this.run) return false;
    this.callback.agent.requireThreadRoom();
    m.footprint?.write(Number(this.handle));
    edit(this).run = new DpcRun(m, this.callback, this.task.child(), this);
    return true;
  }

  dequeue(m: Kernel): void {
    m.footprint?.write(Number(this.handle));
    edit(this).run = undefined;
  }

  status(): string | undefined {
    return this.run && `${this.label}, queued (${cite(this.run.queued)})`;
  }

  free(m: Kernel): void {
    m.footprint?.read(CLOCK);
    const timer = [...m.clock.timers].find(({ setting }) => setting?.dpc === this);
    const freed = "so the kernel would use it after it is freed";
    if (timer?.setting) {
      throw refuse(
        "use-after-free",
        say`${timer.label} is set to queue ${this.label} (${timer.setting.call}), ${freed}. Cancel the
          timer and flush first.`,
      );
    }
    if (this.run) {
      throw refuse(
        "use-after-free",
        say`${this.label} is still queued (${this.run.queued}), ${freed}. Remove or flush it first.`,
      );
    }
    this.callback.agent.drop(this.callback.routine);
  }
}

export const DPC = defineKind<Dpc>("DPC");

export function createDpc(
  m: Kernel,
  { name, deferredRoutine }: RequestOf<"createDpc">,
  thread: Thread,
): Init<ResponseOf<"createDpc">> {
  const callback = requireCallback(thread, deferredRoutine, "deferred_routine");
  const make = (handle: bigint): Dpc => new Dpc(handle, name, callback, m.task.child());
  return { dpc: m.handles.add(DPC, make).handle };
}

export function queueDpc(
  m: Kernel,
  { dpc, deferredRoutine }: RequestOf<"queueDpc">,
  thread: Thread,
): Init<ResponseOf<"queueDpc">> {
  if (dpc !== 0n) {
    if (deferredRoutine) throw malformed("Give either dpc or deferred_routine, not both.");
    return { queued: m.handles.get(DPC, dpc).requireAgent().queue(m) };
  }
  const callback = requireCallback(thread, deferredRoutine, "dpc or deferred_routine");
  callback.agent.requireThreadRoom();
  new DpcRun(m, callback, m.task.child());
  return { queued: true };
}

export function removeQueuedDpc(
  m: Kernel,
  request: RequestOf<"removeQueuedDpc">,
): Init<ResponseOf<"removeQueuedDpc">> {
  const { run } = m.handles.get(DPC, request.dpc);
  run?.step.withdraw();
  return { removed: run !== undefined };
}

export function flushQueuedDpcs(
  m: Kernel,
  _: RequestOf<"flushQueuedDpcs">,
  thread: Thread,
): undefined {
  requireAtMost(thread, PASSIVE_LEVEL);
  m.footprint?.write(DPC_RUNS);
  if (m.dpcRuns.size > 0) edit(thread.stack).push(new AwaitDpcs([...m.dpcRuns]));
}

class AwaitDpcs implements Continuation {
  readonly name = "the end of FlushQueuedDpcs";
  readonly immediate = false;

  constructor(private readonly runs: readonly DpcRun[]) {}

  wait(): Wait {
    return { gates: this.runs, all: true };
  }

  run(m: Kernel): void {
    for (const run of this.runs) observeGate(m, run);
  }
}
