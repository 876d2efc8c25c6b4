import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { type Gate, label, observe, type Wait } from "./gate.js";
import { APC_LEVEL, isAbove, requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

class KernelEvent implements Gate {
  readonly key: number;

  constructor(
    readonly handle: bigint,
    readonly name: string,
    readonly autoReset: boolean,
    public signaled: boolean,
  ) {
    this.key = Number(handle);
  }

  isOpen(): boolean {
    return this.signaled;
  }

  describe(): string {
    return `${label("event", this.handle, this.name)}, which is not set`;
  }
}

export const EVENT = defineKind<KernelEvent>("event");

export function createEvent(
  m: Kernel,
  { name, autoReset, signaled }: RequestOf<"createEvent">,
): Init<ResponseOf<"createEvent">> {
  const event = m.handles.add(
    EVENT,
    (handle) => new KernelEvent(handle, name, autoReset, signaled),
  );
  return { event: event.handle };
}

export function setEvent(
  m: Kernel,
  request: RequestOf<"setEvent">,
  thread: Thread,
): Init<ResponseOf<"setEvent">> {
  return { wasSignaled: signal(m, lookUp(m, request.event, thread, DISPATCH_LEVEL), true) };
}

export function resetEvent(
  m: Kernel,
  request: RequestOf<"resetEvent">,
  thread: Thread,
): Init<ResponseOf<"resetEvent">> {
  return { wasSignaled: signal(m, lookUp(m, request.event, thread, DISPATCH_LEVEL), false) };
}

export function eventWait(
  m: Kernel,
  { event, timeoutMs }: RequestOf<"waitForEvent">,
  thread: Thread,
): Wait | undefined {
  const gate = m.handles.find(EVENT, event);
  return gate && timeoutMs !== 0 && !isAbove(thread, APC_LEVEL) ? { gate, timeoutMs } : undefined;
}

/** Runs once the event is set or the time is up. */
export function waitForEvent(
  m: Kernel,
  request: RequestOf<"waitForEvent">,
  thread: Thread,
): Init<ResponseOf<"waitForEvent">> {
  const highest = request.timeoutMs === 0 ? DISPATCH_LEVEL : APC_LEVEL;
  const event = lookUp(m, request.event, thread, highest);
  if (!event.signaled) return { status: NtStatus.TIMEOUT };
  if (event.autoReset) signal(m, event, false);
  return {};
}

function lookUp(m: Kernel, handle: bigint, thread: Thread, highestIrql: number): KernelEvent {
  const event = observe(m, m.handles.get(EVENT, handle));
  requireAtMost(thread, highestIrql);
  return event;
}

function signal(m: Kernel, event: KernelEvent, signaled: boolean): boolean {
  const before = event.signaled;
  m.footprint?.write(event.key);
  event.signaled = signaled;
  if (signaled) m.wake(event);
  return before;
}
