import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { hasKind, type Kind } from "../base/handles.js";
import { refuse, say } from "../verifier/refusal.js";
import type { DispatcherObject } from "./dispatcher-object.js";
import { EVENT } from "./events.js";
import { observeGate, type Wait } from "./gate.js";
import { IO_REQUEST } from "./io-requests.js";
import { APC_LEVEL, isAbove, requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import { MUTEX } from "./mutexes.js";
import { SEMAPHORE } from "./semaphores.js";
import { SYSTEM_THREAD } from "./system-threads.js";
import type { Thread } from "./thread.js";
import { TIMER } from "./timers.js";

// Each wait is two functions. The first says what the call blocks on; a call that is going to be
// refused does not block. The second runs once that wait is satisfied or its time is up.

const MAXIMUM_WAIT_OBJECTS = 64;

export const WAITABLE_KINDS: readonly Kind<DispatcherObject>[] = [
  EVENT,
  SEMAPHORE,
  MUTEX,
  TIMER,
  SYSTEM_THREAD,
  IO_REQUEST,
];

type Terms = Pick<RequestOf<"waitForObjects">, "timeoutMs"> & { readonly waitAll?: boolean };

export function eventWait(
  m: Kernel,
  request: RequestOf<"waitForEvent">,
  thread: Thread,
): Wait | undefined {
  return waitOn([m.handles.find(EVENT, request.event)], request, thread);
}

export function waitForEvent(
  m: Kernel,
  request: RequestOf<"waitForEvent">,
  thread: Thread,
): Init<ResponseOf<"waitForEvent">> {
  return { status: endWait(m, [m.handles.get(EVENT, request.event)], request, thread).status };
}

export function objectsWait(
  m: Kernel,
  request: RequestOf<"waitForObjects">,
  thread: Thread,
): Wait | undefined {
  const { objects } = request;
  if (problemWith(request)) return undefined;
  const found = objects.map((handle) => m.handles.find(kindOf(handle), handle));
  return waitOn(found, request, thread);
}

export function waitForObjects(
  m: Kernel,
  request: RequestOf<"waitForObjects">,
  thread: Thread,
): Init<ResponseOf<"waitForObjects">> {
  const problem = problemWith(request);
  if (problem) throw refuse("invalid-parameter", say`${problem}.`);
  const objects = request.objects.map((handle) => m.handles.get(kindOf(handle), handle));
  return endWait(m, objects, request, thread);
}

export function delayWait(
  _: Kernel,
  { ms, stall }: RequestOf<"delay">,
  thread: Thread,
): Wait | undefined {
  if (!stall && isAbove(thread, APC_LEVEL)) return undefined;
  // Even a delay of 0 gives up the processor.
  return { gates: [], timeoutMs: Math.max(ms, 1), stall };
}

export function delay(_: Kernel, { stall }: RequestOf<"delay">, thread: Thread): undefined {
  if (!stall) requireAtMost(thread, APC_LEVEL);
}

function problemWith({ objects, waitAll }: RequestOf<"waitForObjects">): string | undefined {
  if (objects.length === 0 || objects.length > MAXIMUM_WAIT_OBJECTS)
    return `a wait takes 1 to ${MAXIMUM_WAIT_OBJECTS} objects, not ${objects.length}`;
  if (waitAll && new Set(objects).size < objects.length)
    return "a wait for all objects cannot name one of them twice";
  return undefined;
}

function kindOf(handle: bigint): Kind<DispatcherObject> {
  const kind = WAITABLE_KINDS.find((candidate) => hasKind(handle, candidate));
  if (kind) return kind;
  throw malformed(
    `WaitForObjects: ${handle} is not an event, a semaphore, a mutex, a timer or a system thread, nor an I/O request.`,
  );
}

function highestIrql({ timeoutMs }: Terms): number {
  return timeoutMs === 0 ? DISPATCH_LEVEL : APC_LEVEL;
}

function waitOn(
  objects: readonly (DispatcherObject | undefined)[],
  terms: Terms,
  thread: Thread,
): Wait | undefined {
  if (objects.includes(undefined) || isAbove(thread, highestIrql(terms))) return undefined;
  const gates = (objects as DispatcherObject[]).filter((object) => !object.isOwnedBy(thread));
  if (!terms.waitAll && gates.length < objects.length) return undefined;
  return { gates, all: terms.waitAll ?? false, timeoutMs: terms.timeoutMs };
}

function endWait(
  m: Kernel,
  objects: readonly DispatcherObject[],
  terms: Terms,
  thread: Thread,
): { status: NtStatus; index?: number } {
  const passable = objects.map(
    (object) => observeGate(m, object).isOpen() || object.isOwnedBy(thread),
  );
  requireAtMost(thread, highestIrql(terms));
  const index = passable.indexOf(true);
  if (index < 0 || (terms.waitAll && passable.includes(false))) return { status: NtStatus.TIMEOUT };
  for (const object of terms.waitAll ? objects : objects.slice(index, index + 1)) {
    object.satisfy(m, thread);
  }
  return { status: NtStatus.SUCCESS, index };
}
