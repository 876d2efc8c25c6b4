import { DISPATCH_LEVEL, PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import type { TaskId } from "../base/task-id.js";
import { cite, refuse, say } from "../verifier/refusal.js";
import { label } from "./gate.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { KernelObject } from "./kernel-object.js";
import { type Callback, type Invocation, RoutineStep, requireCallback } from "./routines.js";
import type { Thread } from "./thread.js";

/** An IO_WORKITEM. Like a DPC it leaves the queue as its routine begins. */
class WorkItem implements KernelObject {
  readonly label: string;
  /** Set while it is queued. */
  run: WorkItemRun | undefined;

  constructor(
    readonly handle: bigint,
    readonly name: string,
    readonly task: TaskId,
  ) {
    this.label = label("work item", handle, name);
  }

  status(): string | undefined {
    return this.run && `${this.label}, queued (${cite(this.run.queued)})`;
  }

  free(): void {
    if (!this.run) return;
    throw refuse(
      "use-after-free",
      say`${this.label} is still queued (${this.run.queued}), so the kernel would use it after it is
        freed. Free it in its routine, or after that has begun.`,
    );
  }
}

class WorkItemRun implements Invocation {
  readonly name = "WorkItem";
  readonly irql = PASSIVE_LEVEL;

  constructor(
    private readonly m: Kernel,
    private readonly item: WorkItem,
    readonly callback: Callback,
    readonly queued: CallReference,
  ) {}

  called(): RoutineCall["kind"] {
    this.dequeue();
    return {
      case: "workItem",
      value: { $typeName: "dma.v1.WorkItem", workItem: this.item.handle },
    };
  }

  ended(): void {
    if (this.item.run === this) this.dequeue();
  }

  private dequeue(): void {
    this.m.footprint?.write(Number(this.item.handle));
    edit(this.item).run = undefined;
  }
}

export const WORK_ITEM = defineKind<WorkItem>("work item");

export function createWorkItem(
  m: Kernel,
  { name }: RequestOf<"createWorkItem">,
  thread: Thread,
): Init<ResponseOf<"createWorkItem">> {
  requireAtMost(thread, DISPATCH_LEVEL);
  const make = (handle: bigint): WorkItem => new WorkItem(handle, name, m.task.child());
  return { workItem: m.handles.add(WORK_ITEM, make).handle };
}

export function queueWorkItem(
  m: Kernel,
  request: RequestOf<"queueWorkItem">,
  thread: Thread,
): undefined {
  const item = m.handles.get(WORK_ITEM, request.workItem);
  const callback = requireCallback(thread, request.workerRoutine, "worker_routine");
  requireAtMost(thread, DISPATCH_LEVEL);
  if (item.run) {
    throw refuse(
      "work-item-queued-twice",
      say`${item.label} is still queued (${item.run.queued}). Queueing it again corrupts the system's
        work queue.`,
    );
  }
  callback.agent.requireThreadRoom();
  const { handle, name: threadName } = item;
  m.footprint?.write(Number(handle));
  const run = new WorkItemRun(m, item, callback, m.here());
  edit(item).run = run;
  const task = item.task.child();
  new RoutineStep(m, run, { handle, task, kind: StepKind.THREAD, threadName }).enable();
}
