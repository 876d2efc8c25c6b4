// The frames of agents' threads, as the memo keeps and compares them.
import { emptySegment } from "../../../client/protocol/memory/replica.js";
import { Divergence } from "../choice.js";
import { describeCall, sameMessage } from "../determinism.js";
import type { Frame } from "./thread-memo.js";

/** A thread's number differs from one path to the next, and what it did to memory is on the edge. */
export function toKeep({ call, returned, done, enter }: Frame): Frame {
  if (enter) return { enter };
  if (returned) return { returned: { ...returned, thread: 0 } };
  if (!call) return done ? { done: { ...done, thread: 0 } } : {};
  const { method, request } = call;
  const { memory = 0n, place = 0, stateHash = 0n } = request.caller?.segment ?? {};
  const segment = memory === 0n ? undefined : { ...emptySegment(memory), place, stateHash };
  const caller = request.caller && { ...request.caller, segment };
  return { call: { method, request: { ...request, caller }, reply() {} } };
}

export function requireSameFrame(thread: string, known: Frame, sent: Frame): void {
  if (isSame(known, sent)) return;
  throw new Divergence(
    `${thread} ${describe(sent)}. After the same answers before, it ${describe(known)}. ` +
      "Threads may share state only through the machine, and not in a variable of their own.",
  );
}

function isSame(known: Frame, sent: Frame): boolean {
  if (known.enter && sent.enter) return known.enter.key === sent.enter.key;
  if (!known.call || !sent.call)
    return !known.enter && !sent.enter && sameMessage(known, toKeep(sent));
  const [before, now] = [known.call.request, sent.call.request];
  return (
    known.call.method === sent.call.method &&
    before.caller?.irql === now.caller?.irql &&
    sameMessage(before, now)
  );
}

function describe({ call, returned, done, enter }: Frame): string {
  if (call) return `called ${describeCall(call.method.name, call.request)}`;
  if (enter) return "called a driver";
  const error = (returned ?? done)?.error;
  if (error) return `failed (${error})`;
  return returned
    ? `ended with ${describeCall("its return", { ...returned, thread: 0 })}`
    : "ended";
}
