import { PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { SignalObject } from "./dispatcher-object.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import { type Callback, type Invocation, RoutineStep, requireCallback } from "./routines.js";
import type { Thread } from "./thread.js";

/** A thread that a driver starts. The object is signaled once its routine has ended. */
class SystemThread extends SignalObject implements Invocation {
  readonly name = "SystemThread";
  readonly irql = PASSIVE_LEVEL;

  constructor(
    private readonly m: Kernel,
    handle: bigint,
    threadName: string,
    readonly callback: Callback,
  ) {
    super("system thread", handle, threadName, false);
  }

  describe(): string {
    return `${this.label}, which has not ended`;
  }

  status(): string | undefined {
    return this.signaled ? undefined : this.describe();
  }

  called(): RoutineCall["kind"] {
    return {
      case: "systemThread",
      value: { $typeName: "dma.v1.SystemThread", systemThread: this.handle },
    };
  }

  ended(): void {
    this.signal(this.m, true);
  }
}

export const SYSTEM_THREAD = defineKind<SystemThread>("system thread");

export function isSystemThread({ start }: Thread): boolean {
  return start?.invocation instanceof SystemThread;
}

export function createSystemThread(
  m: Kernel,
  { name: threadName, startRoutine }: RequestOf<"createSystemThread">,
  thread: Thread,
): Init<ResponseOf<"createSystemThread">> {
  const callback = requireCallback(thread, startRoutine, "start_routine");
  requireAtMost(thread, PASSIVE_LEVEL);
  callback.agent.requireThreadRoom();
  const made = m.handles.add(
    SYSTEM_THREAD,
    (handle) => new SystemThread(m, handle, threadName, callback),
  );
  const { handle } = made;
  const task = m.task.child();
  new RoutineStep(m, made, { handle, task, kind: StepKind.THREAD, threadName }).enable();
  return { systemThread: handle };
}
