import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { requireRuleName } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { SignalObject } from "./dispatcher-object.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

class KernelEvent extends SignalObject {
  ruleIfNeverOpen = "";

  get isConsumed(): boolean {
    return this.autoReset;
  }

  describe(): string {
    return `${this.label}, which is not set`;
  }
}

export const EVENT = defineKind<KernelEvent>("event");

export function createEvent(
  m: Kernel,
  { name, autoReset, signaled, ruleIfNeverSet }: RequestOf<"createEvent">,
): Init<ResponseOf<"createEvent">> {
  if (ruleIfNeverSet) requireRuleName("rule_if_never_set", ruleIfNeverSet);
  const event = m.handles.add(EVENT, (handle) => new KernelEvent("event", handle, name, autoReset));
  edit(event).signaled = signaled;
  edit(event).ruleIfNeverOpen = ruleIfNeverSet;
  return { event: event.handle };
}

export function setEvent(
  m: Kernel,
  request: RequestOf<"setEvent">,
  thread: Thread,
): Init<ResponseOf<"setEvent">> {
  return { wasSignaled: lookUp(m, request.event, thread).signal(m, true) };
}

export function resetEvent(
  m: Kernel,
  request: RequestOf<"resetEvent">,
  thread: Thread,
): Init<ResponseOf<"resetEvent">> {
  return { wasSignaled: lookUp(m, request.event, thread).signal(m, false) };
}

function lookUp(m: Kernel, handle: bigint, thread: Thread): KernelEvent {
  const event = m.handles.get(EVENT, handle);
  requireAtMost(thread, DISPATCH_LEVEL);
  return event;
}
