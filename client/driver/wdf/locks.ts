// Spin locks and wait locks.
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { type Family, upToApc, upToDispatch } from "../wdm/family.js";
import {
  initializeMutex,
  releaseMutex,
  timeoutAt,
  waitForObjects,
} from "../wdm/sync/dispatcher.js";
import { forgetLock, holds, noteLock, requireIrqlAtMost } from "../wdm/sync/irql.js";
import { acquireCallbackLock, createCallbackLock, releaseCallbackLock } from "./callback-locks.js";
import { OBJECT, type ObjectOf, ObjectType } from "./handles.js";
import { createObject } from "./objects.js";
import { calledFunction, required, Violation, violate } from "./violations.js";

export const SPIN_LOCK = new ObjectType("WDFSPINLOCK", ["lock", "ofInterrupt"]);
export const WAIT_LOCK = new ObjectType("WDFWAITLOCK", ["lock"]);
/** `address` is the handle that owns the lock: a WDFWAITLOCK, or an interrupt that was given none. */
type Lock = { readonly lock: number; readonly address: number };

/** KMDF neither takes nor releases a lock that an interrupt has, so the driver would go on unlocked. */
function ownLock(t: WdmThread, { address, lock, ofInterrupt }: ObjectOf<typeof SPIN_LOCK>): number {
  if (!ofInterrupt) return lock;
  return violate(
    t,
    "wdf-spin-lock-of-interrupt",
    `${calledFunction(t)} does nothing to a WDFSPINLOCK that an interrupt has been given. Use WdfInterruptAcquireLock and WdfInterruptReleaseLock.`,
    { about: [address] },
  );
}

export async function createWaitLock(t: WdmThread): Promise<number> {
  const lock = t.allocate(nt.KMUTANT.bytes, { kind: "WDFWAITLOCK's lock", zero: true });
  await initializeMutex(t, lock);
  return lock;
}

export async function acquireWaitLock(
  t: WdmThread,
  { lock, address }: Lock,
  timeout?: bigint,
): Promise<number> {
  if (timeout !== 0n) requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "Waiting for a WDFWAITLOCK");
  if (holds(t, lock)) {
    if (timeout !== undefined) return nt.STATUS_TIMEOUT;
    violate(t, "lock-acquired-twice", "This thread holds the WDFWAITLOCK already.", {
      about: [address],
    });
  }
  if ((await waitForObjects(t, [lock], { timeout })) === nt.STATUS_TIMEOUT)
    return nt.STATUS_TIMEOUT;
  OBJECT.of(t, address);
  t.remember(address, "acquired");
  noteLock(t, { address: lock, name: "wait lock", irql: nt.PASSIVE_LEVEL });
  return nt.STATUS_SUCCESS;
}

export async function releaseWaitLock(t: WdmThread, { lock }: Lock): Promise<void> {
  if (!forgetLock(t, lock)) {
    violate(t, "lock-not-held", "This thread does not hold the WDFWAITLOCK.", {
      parameter: Violation.BAD_LOCK_USE,
    });
  }
  // The mutex under it must be released on the side of DISPATCH_LEVEL where it was acquired.
  const { irql } = t.context;
  t.context.irql = nt.PASSIVE_LEVEL;
  await releaseMutex(t, lock);
  t.context.irql = irql;
}

export const WDF_LOCKS: Family = {
  title: "KMDF locks",
  functions: {
    WdfSpinLockCreate: upToDispatch((t, attributes: number, to: number) =>
      createObject(
        t,
        SPIN_LOCK,
        { attributes, result: required(t, to, "SpinLock") },
        async (own) => {
          own.lock = await createCallbackLock(t, "WDFSPINLOCK's lock", false);
        },
      ),
    ),
    WdfSpinLockAcquire: upToDispatch(
      SPIN_LOCK.method(async (t, own) => {
        await acquireCallbackLock(t, ownLock(t, own));
        SPIN_LOCK.of(t, own.address);
      }),
    ),
    WdfSpinLockRelease: upToDispatch(
      SPIN_LOCK.method((t, own) => releaseCallbackLock(t, ownLock(t, own))),
    ),
    WdfWaitLockCreate: upToDispatch((t, attributes: number, to: number) =>
      createObject(t, WAIT_LOCK, { attributes, result: required(t, to, "Lock") }, async (own) => {
        own.lock = await createWaitLock(t);
      }),
    ),
    WdfWaitLockAcquire: upToApc(
      WAIT_LOCK.method((t, own, timeout: number) => acquireWaitLock(t, own, timeoutAt(t, timeout))),
    ),
    WdfWaitLockRelease: upToDispatch(WAIT_LOCK.method(releaseWaitLock)),
  },
  rules: {
    "wdf-spin-lock-of-interrupt": "An interrupt's WDFSPINLOCK is used as an ordinary one.",
  },
};
