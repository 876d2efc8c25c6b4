// KTIMER, and the two kinds of timer that are made of one and a DPC: EX_TIMER and the I/O timer.

import {
  APC_LEVEL,
  DEVICE_OBJECT,
  EX_TIMER_HIGH_RESOLUTION,
  EX_TIMER_NOTIFICATION,
  KDPC,
  KTIMER,
  NotificationTimer,
  PASSIVE_LEVEL,
  STATUS_SUCCESS,
  STATUS_TIMEOUT,
  SynchronizationTimer,
} from "../../../../gen/wdm/layouts.js";
import { defineLocal } from "../../runtime/index.js";
import { SHARED_STATE, type WdmThread } from "../context.js";
import { allocationFails, callDriver } from "../enter.js";
import { atDispatch, atPassive, type Family, upToDispatch } from "../family.js";
import { get, set, setAll } from "../fields.js";
import { initializeHeader, resetsItself, TIMER, TIMER_SET, waitForObjects } from "./dispatcher.js";
import { DPC, flushQueuedDpcs, initializeDpc } from "./dpcs.js";
import { requireIrqlAtMost } from "./irql.js";
import { initializeSpinLock, withSpinLock } from "./spin-locks.js";
import {
  beforeInitializing,
  checkAtUnload,
  failUninitialized,
  handleOf,
  nameOf,
  outlivesDriver,
  requireResident,
  requireStillThere,
} from "./stamps.js";
import { millisecondsUntil, toMilliseconds, UNITS_PER_MS } from "./time.js";

export async function initializeTimer(
  t: WdmThread,
  timer: number,
  type: number = NotificationTimer,
): Promise<void> {
  const autoReset = type === SynchronizationTimer;
  const known = beforeInitializing(t, TIMER, timer, KTIMER.bytes) !== undefined;
  const { timer: handle } = await t.k.createTimer({ name: nameOf(t, timer), autoReset });
  initializeHeader(t, TIMER, timer, { handle, bytes: KTIMER.bytes, autoReset });
  if (!known) checkAtUnload(t, TIMER, timer);
}

/** KeSetTimerEx. Says whether it was set already. */
export async function setTimer(
  t: WdmThread,
  timer: number,
  dueTime: bigint,
  periodMs: number,
  dpc: number,
): Promise<boolean> {
  if ((periodMs | 0) < 0) t.fail("invalid-parameter", `A period cannot be ${periodMs | 0} ms.`);
  const dueMs = await millisecondsUntil(t, dueTime);
  const handle = handleOf(t, TIMER, timer);
  requireResident(t, TIMER, timer);
  const dpcHandle = dpc ? handleOf(t, DPC, dpc) : 0n;
  const { wasSet } = await t.k.setTimer({ timer: handle, dueMs, periodMs, dpc: dpcHandle });
  requireStillThere(t, TIMER, timer, handle);
  if (dpc) requireStillThere(t, DPC, dpc, dpcHandle);
  setAll(t, timer, KTIMER, { Dpc: dpc, Period: periodMs });
  set(t, timer, TIMER_SET, 1);
  return wasSet;
}

export async function cancelTimer(t: WdmThread, timer: number): Promise<boolean> {
  const handle = handleOf(t, TIMER, timer);
  const { wasSet } = await t.k.cancelTimer({ timer: handle });
  requireStillThere(t, TIMER, timer, handle);
  set(t, timer, TIMER_SET, 0);
  return wasSet;
}

async function readStateTimer(t: WdmThread, timer: number): Promise<boolean> {
  handleOf(t, TIMER, timer);
  if (resetsItself(t, timer))
    t.fail("missing-function", "dmad lacks KeReadStateTimer for a synchronization timer.");
  return (await waitForObjects(t, [timer], { timeout: 0n })) !== STATUS_TIMEOUT;
}

/** It begins with its KTIMER, so that it can be waited for. It outlives its last callback. */
const CALLBACK_TIMER = {
  dpc: KTIMER.bytes,
  callback: KTIMER.bytes + KDPC.bytes,
  context: KTIMER.bytes + KDPC.bytes + 8,
  /** What must be live for it to go on: an allocation that stands for an EX_TIMER, or a device. */
  owner: KTIMER.bytes + KDPC.bytes + 16,
  /** An EX_TIMER's spin lock. No call that has found it live can set it after its deletion. */
  lock: KTIMER.bytes + KDPC.bytes + 24,
  attributes: KTIMER.bytes + KDPC.bytes + 32,
  bytes: KTIMER.bytes + KDPC.bytes + 40,
};
const EX_TIMER = "EX_TIMER";

async function createCallbackTimer(
  t: WdmThread,
  routine: string,
  type: number,
  fields: { callback: number; context: number; owner: number },
): Promise<number> {
  const timer = t.allocate(CALLBACK_TIMER.bytes, { kind: SHARED_STATE, zero: true });
  for (const name of ["callback", "context", "owner"] as const)
    t.setPointer(timer + CALLBACK_TIMER[name], fields[name]);
  await initializeTimer(t, timer, type);
  await initializeDpc(t, timer + CALLBACK_TIMER.dpc, t.instance.pointerTo(routine) ?? 0, timer);
  return timer;
}

function ownerOf(t: WdmThread, timer: number): number {
  const owner = t.pointer(timer + CALLBACK_TIMER.owner);
  return t.blockAt(owner) ? owner : 0;
}

async function callBack(t: WdmThread, timer: number, first: number): Promise<void> {
  const callback = t.pointer(timer + CALLBACK_TIMER.callback);
  if (callback) await callDriver(t, callback, first, t.pointer(timer + CALLBACK_TIMER.context));
}

async function allocateTimer(
  t: WdmThread,
  callback: number,
  context: number,
  attributes: number,
): Promise<number> {
  if (await allocationFails(t, EX_TIMER)) return 0;
  const type = attributes & EX_TIMER_NOTIFICATION ? NotificationTimer : SynchronizationTimer;
  const owner = t.allocate(8, { kind: EX_TIMER });
  const timer = await createCallbackTimer(t, "ExTimer.Dpc", type, { callback, context, owner });
  t.setU32(timer + CALLBACK_TIMER.attributes, attributes);
  await initializeSpinLock(t, timer + CALLBACK_TIMER.lock);
  return timer;
}

/** A callback that runs after ExDeleteTimer may still make calls on its timer, which do nothing. */
function unlessDeleted(
  t: WdmThread,
  timer: number,
  operation: () => Promise<boolean>,
): Promise<boolean> {
  return withSpinLock(t, timer + CALLBACK_TIMER.lock, () => ownerOf(t, timer) !== 0 && operation());
}

function exSetTimer(t: WdmThread, timer: number, due: bigint, period: bigint): Promise<boolean> {
  const attributes = t.u32(timer + CALLBACK_TIMER.attributes);
  if (attributes & EX_TIMER_HIGH_RESOLUTION && BigInt.asIntN(64, due) > 0n)
    t.fail(
      "bug-check",
      "A high-resolution timer takes only a relative due time, which is negative.",
    );
  return unlessDeleted(t, timer, () =>
    setTimer(t, timer, due, toMilliseconds(period), timer + CALLBACK_TIMER.dpc),
  );
}

async function deleteTimer(
  t: WdmThread,
  timer: number,
  cancel: number,
  wait: number,
): Promise<boolean> {
  if (wait && !cancel) t.fail("invalid-parameter", "ExDeleteTimer can wait only if it cancels.");
  if (wait) requireIrqlAtMost(t, APC_LEVEL, "ExDeleteTimer with Wait set");
  let deleted = false;
  const cancelled = await unlessDeleted(t, timer, async () => {
    t.free(ownerOf(t, timer), EX_TIMER);
    deleted = true;
    if (cancel) return cancelTimer(t, timer);
    outlivesDriver(t, TIMER, timer);
    return false;
  });
  if (wait && deleted) {
    // A flush is stricter about IRQL than this call.
    const { irql } = t.context;
    t.context.irql = PASSIVE_LEVEL;
    await flushQueuedDpcs(t);
    t.context.irql = irql;
    t.free(timer, SHARED_STATE);
  }
  return cancelled;
}

function ioTimerOf(t: WdmThread, device: number): number {
  const type = { name: "I/O timer", initializer: "IoInitializeTimer" };
  return get(t, device, DEVICE_OBJECT.Timer) || failUninitialized(t, type, device);
}

/** Set on a DPC that calls an IoTimer routine. */
const ioTimerRun = defineLocal(false);

function stopIoTimer(t: WdmThread, device: number): Promise<boolean> {
  if (ioTimerRun.get(t)) {
    t.fail(
      "lock-acquired-twice",
      "An IoTimer routine must not call IoStopTimer, which needs the lock that the routine is called under.",
    );
  }
  return cancelTimer(t, ioTimerOf(t, device));
}

export const TIMERS: Family = {
  title: "Timers",
  functions: {
    KeInitializeTimer: upToDispatch(initializeTimer),
    KeInitializeTimerEx: upToDispatch(initializeTimer),
    KeSetTimer: upToDispatch((t, timer: number, due: bigint, dpc: number) =>
      setTimer(t, timer, due, 0, dpc),
    ),
    KeSetTimerEx: upToDispatch(setTimer),
    KeSetCoalescableTimer: upToDispatch(
      (t, timer: number, due: bigint, period: number, _delay: number, dpc: number) =>
        setTimer(t, timer, due, period, dpc),
    ),
    KeCancelTimer: upToDispatch(cancelTimer),
    KeReadStateTimer: upToDispatch(readStateTimer),

    ExAllocateTimer: upToDispatch(allocateTimer),
    ExSetTimer: upToDispatch(exSetTimer),
    ExCancelTimer: upToDispatch((t, timer: number) =>
      unlessDeleted(t, timer, () => cancelTimer(t, timer)),
    ),
    ExDeleteTimer: upToDispatch(deleteTimer),
    "ExTimer.Dpc": atDispatch(async (t, _dpc: number, timer: number) => {
      if (!ownerOf(t, timer) && get(t, timer, TIMER_SET)) await cancelTimer(t, timer);
      await callBack(t, timer, timer);
    }),

    IoInitializeTimer: atPassive(async (t, owner: number, callback: number, context: number) => {
      const fields = { callback, context, owner };
      const timer = await createCallbackTimer(t, "IoTimer.Dpc", NotificationTimer, fields);
      set(t, owner, DEVICE_OBJECT.Timer, timer);
      return STATUS_SUCCESS;
    }),
    IoStartTimer: upToDispatch((t, device: number) => {
      const timer = ioTimerOf(t, device);
      return setTimer(t, timer, -1000n * UNITS_PER_MS, 1000, timer + CALLBACK_TIMER.dpc);
    }),
    IoStopTimer: upToDispatch(stopIoTimer),
    "IoTimer.Dpc": atDispatch(async (t, _dpc: number, timer: number) => {
      const device = ownerOf(t, timer);
      ioTimerRun.set(t, true);
      if (!device) await cancelTimer(t, timer);
      else if (get(t, timer, TIMER_SET)) await callBack(t, timer, device);
    }),
  },
  leaks: [EX_TIMER],
};
