// Events, semaphores and mutexes, and waits for them and for timers and threads.
//
// The machine decides who waits. A DISPATCHER_HEADER follows it: `SignalState` is brought up to date
// after each answer, and the two words of `WaitListHead` hold the stamp and a count of waiters.

import { NtStatus } from "../../../../gen/dma/v1/common_pb.js";
import {
  APC_LEVEL,
  DISPATCH_LEVEL,
  DISPATCHER_HEADER,
  KEVENT,
  KernelMode,
  KMUTANT,
  KSEMAPHORE,
  KTIMER,
  KWAIT_BLOCK,
  MAXIMUM_WAIT_OBJECTS,
  PASSIVE_LEVEL,
  STATUS_SEMAPHORE_LIMIT_EXCEEDED,
  STATUS_TIMEOUT,
  STATUS_WAIT_0,
  SynchronizationEvent,
  THREAD_WAIT_OBJECTS,
  WaitAll,
} from "../../../../gen/wdm/layouts.js";
import { defineLocal } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { switchPoint } from "../enter.js";
import { atAnyIrql, atPassive, type Family, upToDispatch } from "../family.js";
import { get, set } from "../fields.js";
import { changeRegions, raiseIrql, requireIrqlAtMost } from "./irql.js";
import {
  add,
  beforeInitializing,
  defineObjectType,
  failUninitialized,
  findHandle,
  handleOf,
  nameOf,
  type ObjectType,
  placeOf,
  requireResident,
  requireStillThere,
  stamp,
} from "./stamps.js";
import { millisecondsUntil } from "./time.js";

const { SignalState, Type, WaitListHead } = DISPATCHER_HEADER;
const WAITERS = WaitListHead.Blink.offset;
/** Not 0 from when a timer is set until it is cancelled or waited for. It may have expired since. */
export const TIMER_SET = KTIMER.DueTime;

function waitable(
  name: string,
  initializer: string,
  use?: ObjectType["use"],
  lapsing?: ObjectType["lapsing"],
): ObjectType {
  return defineObjectType({
    ...(lapsing && { lapsing }),
    name,
    initializer,
    offset: WaitListHead.Flink.offset,
    use: (t, object) =>
      t.i32(object + WAITERS) > 0 ? "has a thread waiting for it" : use?.(t, object),
  });
}

export const EVENT = waitable("event", "KeInitializeEvent");
export const SEMAPHORE = waitable("semaphore", "KeInitializeSemaphore");
export const MUTEX = waitable("mutex", "KeInitializeMutex", (t, mutex) =>
  t.i32(mutex + SignalState.offset) <= 0 ? "is still held" : undefined,
);
const STILL_SET = "is still set";
export const TIMER: ObjectType = waitable(
  "timer",
  "KeInitializeTimer",
  (t, timer) => (get(t, timer, TIMER_SET) ? STILL_SET : undefined),
  {
    use: STILL_SET,
    end: async (k, timer) =>
      (await k.cancelTimer({ timer, caller: { irql: DISPATCH_LEVEL } })).wasSet,
  },
);
export const THREAD = waitable("thread", "PsCreateSystemThread");
const WAITABLE = [EVENT, SEMAPHORE, MUTEX, TIMER, THREAD];

/** Zeroes the object, and fills its header. `Type` says only whether it resets itself. */
export function initializeHeader(
  t: WdmThread,
  type: ObjectType,
  object: number,
  fields: { handle: bigint; bytes: number; autoReset?: boolean; state?: number },
): void {
  t.setBytes(object, new Uint8Array(fields.bytes));
  set(t, object, Type, fields.autoReset ?? false);
  set(t, object, SignalState, fields.state ?? 0);
  stamp(t, type, object, fields.handle);
}

export function resetsItself(t: WdmThread, object: number): boolean {
  return get(t, object, Type) === 1;
}

export async function initializeEvent(
  t: WdmThread,
  event: number,
  type: number,
  state: number | boolean,
): Promise<void> {
  const autoReset = type === SynchronizationEvent;
  const signaled = Boolean(state);
  let handle = beforeInitializing(t, EVENT, event, KEVENT.bytes);
  if (handle !== undefined && resetsItself(t, event) === autoReset) {
    // With the same handle, a loop that initialises its event comes back to the same state.
    const request = { event: handle, caller: { irql: Math.min(t.context.irql, DISPATCH_LEVEL) } };
    await (signaled ? t.k.setEvent(request) : t.k.resetEvent(request));
  } else {
    handle = (await t.k.createEvent({ name: nameOf(t, event), autoReset, signaled })).event;
  }
  beforeInitializing(t, EVENT, event, KEVENT.bytes);
  initializeHeader(t, EVENT, event, { handle, bytes: KEVENT.bytes, autoReset, state: +signaled });
}

/** Gives the earlier state. */
export async function setEvent(t: WdmThread, event: number): Promise<boolean> {
  const handle = handleOf(t, EVENT, event);
  requireResident(t, EVENT, event);
  const { wasSignaled } = await t.k.setEvent({ event: handle });
  requireStillThere(t, EVENT, event, handle);
  set(t, event, SignalState, 1);
  return wasSignaled;
}

async function resetEvent(t: WdmThread, event: number): Promise<boolean> {
  const handle = handleOf(t, EVENT, event);
  const { wasSignaled } = await t.k.resetEvent({ event: handle });
  requireStillThere(t, EVENT, event, handle);
  set(t, event, SignalState, 0);
  return wasSignaled;
}

async function pulseEvent(t: WdmThread, event: number): Promise<boolean> {
  const earlier = await setEvent(t, event);
  await resetEvent(t, event);
  return earlier;
}

async function readState(t: WdmThread, type: ObjectType, object: number): Promise<number> {
  await switchPoint(t, `read the state of the ${type.name}`);
  handleOf(t, type, object);
  return t.i32(object + SignalState.offset);
}

async function initializeSemaphore(
  t: WdmThread,
  semaphore: number,
  count: number,
  limit: number,
): Promise<void> {
  if ((limit | 0) <= 0 || count > limit) {
    t.fail(
      "invalid-parameter",
      `A semaphore cannot have a count of ${count | 0} and a limit of ${limit | 0}.`,
    );
  }
  const { bytes } = KSEMAPHORE;
  beforeInitializing(t, SEMAPHORE, semaphore, bytes);
  const made = await t.k.createSemaphore({ name: nameOf(t, semaphore), count, limit });
  initializeHeader(t, SEMAPHORE, semaphore, { handle: made.semaphore, bytes, state: count });
  set(t, semaphore, KSEMAPHORE.Limit, limit);
}

/** Gives the earlier count. */
async function releaseSemaphore(
  t: WdmThread,
  semaphore: number,
  adjustment: number,
): Promise<number> {
  if (adjustment === 0) return readState(t, SEMAPHORE, semaphore);
  const handle = handleOf(t, SEMAPHORE, semaphore);
  if ((adjustment | 0) < 0) t.raise(STATUS_SEMAPHORE_LIMIT_EXCEEDED);
  const { previousCount } = await t.k.releaseSemaphore({ semaphore: handle, adjustment });
  requireStillThere(t, SEMAPHORE, semaphore, handle);
  set(t, semaphore, SignalState, previousCount + adjustment);
  return previousCount;
}

export async function initializeMutex(t: WdmThread, mutex: number): Promise<void> {
  beforeInitializing(t, MUTEX, mutex, KMUTANT.bytes);
  const made = await t.k.createMutex({ name: nameOf(t, mutex) });
  initializeHeader(t, MUTEX, mutex, { handle: made.mutex, bytes: KMUTANT.bytes, state: 1 });
}

/** Gives the earlier state, which is 0 if the mutex is now free. */
export async function releaseMutex(t: WdmThread, mutex: number): Promise<number> {
  const handle = handleOf(t, MUTEX, mutex);
  await t.k.releaseMutex({ mutex: handle });
  requireStillThere(t, MUTEX, mutex, handle);
  changeRegions(t, "mutexes", -1);
  return add(t, mutex + SignalState.offset, 1) - 1;
}

/** The IRQL to go back to, after a signal whose `Wait` was TRUE. */
const beforeWait = defineLocal<number | undefined>(undefined);

/** With `wait`, the caller stays at DISPATCH_LEVEL until the wait that must come next. */
async function signal<T>(
  t: WdmThread,
  wait: number,
  highest: number,
  operation: () => Promise<T>,
): Promise<T> {
  if (wait) requireIrqlAtMost(t, highest, `${t.context.inside} with Wait set`);
  const result = await operation();
  if (wait) beforeWait.set(t, raiseIrql(t, DISPATCH_LEVEL));
  return result;
}

function identify(t: WdmThread, object: number): { type: ObjectType; handle: bigint } {
  t.check(object, DISPATCHER_HEADER.bytes, "write");
  for (const type of WAITABLE) {
    const handle = findHandle(t, type, object);
    if (handle !== undefined) return { type, handle };
  }
  const name = "event, semaphore, mutex, timer or thread";
  return failUninitialized(t, { name, initializer: "KeInitializeEvent or its like" }, object);
}

export interface WaitOptions {
  readonly all?: boolean;
  /** In Windows' units and signs. Left out, the wait has no end. */
  readonly timeout?: bigint | undefined;
  /** During a wait in any other mode than KernelMode, the thread's stack can be paged out. */
  readonly mode?: number;
}

/** Gives STATUS_WAIT_0 plus an index, or STATUS_TIMEOUT. */
export async function waitForObjects(
  t: WdmThread,
  objects: readonly number[],
  { all = false, timeout, mode = KernelMode }: WaitOptions = {},
): Promise<number> {
  t.context.irql = beforeWait.get(t) ?? t.context.irql;
  beforeWait.set(t, undefined);
  if (timeout !== 0n) requireIrqlAtMost(t, APC_LEVEL, "A wait whose timeout is not 0");
  const timeoutMs = timeout === undefined ? undefined : await millisecondsUntil(t, timeout);
  const found = objects.map((object) => ({ object, ...identify(t, object) }));
  for (const { type, object } of found) {
    requireResident(t, type, object);
    if (mode !== KernelMode && timeout !== 0n && t.blockAt(object)?.storage === "stack") {
      t.fail(
        "user-mode-wait-on-stack",
        `The ${type.name} at ${placeOf(t, object)} is on a stack, which can be paged out during a UserMode wait. Wait in KernelMode.`,
      );
    }
  }
  // A mutex with waiters is held, which is seen anyway. Counting them would only add states.
  const counted = timeoutMs === 0 ? [] : found.filter(({ type }) => type !== MUTEX);
  for (const { object } of counted) add(t, object + WAITERS, 1);
  const { status, index } = await t.k.waitForObjects({
    objects: found.map(({ handle }) => handle),
    waitAll: all,
    timeoutMs,
  });
  for (const { type, object, handle } of found) requireStillThere(t, type, object, handle);
  for (const { object } of counted) add(t, object + WAITERS, -1);
  if (status !== NtStatus.SUCCESS) return STATUS_TIMEOUT;
  for (const { type, object } of all ? found : found.slice(index, index + 1)) {
    if (type === MUTEX) changeRegions(t, "mutexes", 1);
    if (type === TIMER && get(t, object, KTIMER.Period) === 0) set(t, object, TIMER_SET, 0);
    if (type === MUTEX || type === SEMAPHORE) add(t, object + SignalState.offset, -1);
    else if (resetsItself(t, object)) set(t, object, SignalState, 0);
  }
  return STATUS_WAIT_0 + (all ? 0 : index);
}

/** The value of a PLARGE_INTEGER that may be NULL. */
export function timeoutAt(t: WdmThread, pointer: number): bigint | undefined {
  return pointer === 0 ? undefined : t.u64(pointer);
}

function waitForMultipleObjects(
  t: WdmThread,
  ...[count, array, waitType, , mode, , timeout, blocks]: [number, number, ...Six]
): Promise<number> {
  const most = blocks ? MAXIMUM_WAIT_OBJECTS : THREAD_WAIT_OBJECTS;
  if (count > most) {
    t.fail(
      "bug-check",
      `Bug check 0xC (MAXIMUM_WAIT_OBJECTS_EXCEEDED): a wait ${blocks ? "with" : "without"} a WaitBlockArray takes ${most} objects at most, not ${count}.`,
    );
  }
  if (blocks) t.check(blocks, count * KWAIT_BLOCK.bytes, "write");
  const objects = Array.from({ length: count }, (_, i) => t.pointer(array + 8 * i));
  return waitForObjects(t, objects, {
    all: waitType === WaitAll,
    timeout: timeoutAt(t, timeout),
    mode,
  });
}
type Six = [number, number, number, number, number, number];

export const DISPATCHER: Family = {
  title: "Events, semaphores, mutexes and waits",
  functions: {
    KeInitializeEvent: atAnyIrql(initializeEvent),
    KeSetEvent: upToDispatch((t, event: number, _increment: number, wait: number) =>
      signal(t, wait, APC_LEVEL, () => setEvent(t, event)),
    ),
    KePulseEvent: upToDispatch((t, event: number, _increment: number, wait: number) =>
      signal(t, wait, DISPATCH_LEVEL, () => pulseEvent(t, event)),
    ),
    KeResetEvent: upToDispatch(resetEvent),
    KeClearEvent: upToDispatch(resetEvent),
    KeReadStateEvent: upToDispatch((t, event: number) => readState(t, EVENT, event)),
    KeInitializeSemaphore: atPassive(initializeSemaphore),
    KeReleaseSemaphore: upToDispatch(
      (t, semaphore: number, _increment: number, adjustment: number, wait: number) =>
        signal(t, wait, PASSIVE_LEVEL, () => releaseSemaphore(t, semaphore, adjustment)),
    ),
    KeReadStateSemaphore: atAnyIrql((t, semaphore: number) => readState(t, SEMAPHORE, semaphore)),
    KeInitializeMutex: atAnyIrql(initializeMutex),
    KeReleaseMutex: upToDispatch((t, mutex: number, wait: number) =>
      signal(t, wait, DISPATCH_LEVEL, () => releaseMutex(t, mutex)),
    ),
    KeReadStateMutex: upToDispatch((t, mutex: number) => readState(t, MUTEX, mutex)),
    KeWaitForSingleObject: upToDispatch(
      (t, object: number, _reason: number, mode: number, _alertable: number, timeout: number) =>
        waitForObjects(t, [object], { timeout: timeoutAt(t, timeout), mode }),
    ),
    KeWaitForMultipleObjects: upToDispatch(waitForMultipleObjects),
  },
  rules: {
    "uninitialized-object":
      "An event, lock, DPC, timer or the like is used, but was never initialised there.",
    "object-left-on-stack":
      "A function returns while an object in its frame is queued, set, held or waited for.",
    "object-freed-in-use":
      "Memory is freed while an object in it is queued, set, held or waited for.",
    "object-overwritten-in-use": "Such an object is initialised again or overwritten.",
    "user-mode-wait-on-stack": "A thread waits in UserMode for an object on a stack.",
  },
};
