import { DISPATCH_LEVEL, KLOCK_QUEUE_HANDLE } from "../../../../gen/wdm/layouts.js";
import { defineShared, type WdmThread } from "../context.js";
import { atAnyIrql, atDispatch, type Family, fromDispatch, upToDispatch } from "../family.js";
import { get, set } from "../fields.js";
import { forgetLock, heldLocks, holds, lowerIrql, raiseIrql } from "./irql.js";
import {
  beforeInitializing,
  defineObjectType,
  failUninitialized,
  findHandle,
  handleOf,
  isCopy,
  keyOf,
  nameOf,
  placeOf,
  requireStillThere,
  stamp,
} from "./stamps.js";

// Who holds a lock is not written in its word, since every acquirer reads that. So a lock that ends
// under another thread is found when that thread releases it.
const SPIN_LOCK = defineObjectType({
  name: "spin lock",
  offset: 0,
  initializer: "KeInitializeSpinLock",
  use: (t, lock) => (holds(t, lock) ? "is still held" : undefined),
});

/** The rule of the guard on a connected interrupt's spin lock, and where that interrupt's IRQL is. */
export const INTERRUPT_LOCK_RULE = "interrupt-lock-at-low-irql";
export const interruptLockIrql = defineShared(8);

/** Always a new lock, so that a thread that holds the old one finds that out. */
export async function initializeSpinLock(t: WdmThread, lock: number): Promise<void> {
  beforeInitializing(t, SPIN_LOCK, lock, 8);
  const created = await t.k.createSpinLock({ name: nameOf(t, lock) });
  stamp(t, SPIN_LOCK, lock, created.lock);
}

/** On Windows a free lock is 0. So zeroed memory is a lock too, and so is a copy of a lock. */
async function createOnFirstUse(t: WdmThread, lock: number): Promise<bigint> {
  if (t.u64(lock) !== 0n && !isCopy(t, SPIN_LOCK, lock)) failUninitialized(t, SPIN_LOCK, lock);
  const created = await t.k.createSpinLock({ name: nameOf(t, lock) });
  // Another thread may have come first.
  if (findHandle(t, SPIN_LOCK, lock) === undefined) stamp(t, SPIN_LOCK, lock, created.lock);
  return handleOf(t, SPIN_LOCK, lock);
}

/** Fails unless the memory is a spin lock. */
export async function requireSpinLock(t: WdmThread, lock: number): Promise<void> {
  t.check(lock, 8, "write");
  if (findHandle(t, SPIN_LOCK, lock) === undefined) await createOnFirstUse(t, lock);
}

function acquired(t: WdmThread, lock: number, handle: bigint): void {
  requireStillThere(t, SPIN_LOCK, lock, handle);
  t.check(lock, 8, "write");
  const irql = t.isGuarded(lock, INTERRUPT_LOCK_RULE) ? t.u8(interruptLockIrql(t)) : DISPATCH_LEVEL;
  heldLocks(t).push({ address: lock, name: SPIN_LOCK.name, irql });
  t.acquire(keyOf(handle));
}

/** KeAcquireSpinLock. Gives the earlier IRQL. */
export async function acquireSpinLock(t: WdmThread, lock: number): Promise<number> {
  const handle = findHandle(t, SPIN_LOCK, lock) ?? (await createOnFirstUse(t, lock));
  // From DISPATCH_LEVEL nothing is raised, so either release will do.
  await t.k.acquireSpinLock({ lock: handle, atDpcLevel: t.context.irql >= DISPATCH_LEVEL });
  const earlier = raiseIrql(t, Math.max(DISPATCH_LEVEL, t.context.irql));
  acquired(t, lock, handle);
  return earlier;
}

async function tryAcquireSpinLock(t: WdmThread, lock: number): Promise<boolean> {
  const handle = findHandle(t, SPIN_LOCK, lock) ?? (await createOnFirstUse(t, lock));
  const answer = await t.k.tryAcquireSpinLock({ lock: handle, caller: { irql: DISPATCH_LEVEL } });
  if (answer.acquired) acquired(t, lock, handle);
  return answer.acquired;
}

/** KeReleaseSpinLock or, without `irql`, KeReleaseSpinLockFromDpcLevel. */
export async function releaseSpinLock(t: WdmThread, lock: number, irql?: number): Promise<void> {
  const handle = findHandle(t, SPIN_LOCK, lock);
  const held = forgetLock(t, lock);
  if (handle === undefined) {
    if (held) requireStillThere(t, SPIN_LOCK, lock, 0n);
    t.fail("lock-not-held", `This thread does not hold a spin lock at ${placeOf(t, lock)}.`);
  }
  t.release(keyOf(handle));
  const atDpcLevel = irql === undefined || t.context.irql > DISPATCH_LEVEL;
  const caller = { irql: Math.max(DISPATCH_LEVEL, t.context.irql) };
  await t.k.releaseSpinLock({ lock: handle, atDpcLevel, caller });
  requireStillThere(t, SPIN_LOCK, lock, handle);
  if (irql !== undefined) lowerIrql(t, irql);
}

/** Runs `body` under the lock, from any IRQL. */
export async function withSpinLock<T>(
  t: WdmThread,
  lock: number,
  body: () => T | Promise<T>,
): Promise<T> {
  const irql = await acquireSpinLock(t, lock);
  const result = await body();
  await releaseSpinLock(t, lock, irql);
  return result;
}

async function acquireQueued(t: WdmThread, lock: number, handle: number): Promise<void> {
  t.check(handle, KLOCK_QUEUE_HANDLE.bytes, "write");
  // As on Windows, this is written before the lock is held, so a shared handle goes wrong.
  set(t, handle, KLOCK_QUEUE_HANDLE.LockQueue.Lock, lock);
  await t.write(handle + KLOCK_QUEUE_HANDLE.OldIrql.offset, Uint8Array.of(t.context.irql));
  await acquireSpinLock(t, lock);
}

function queuedLock(t: WdmThread, handle: number): number {
  return get(t, handle, KLOCK_QUEUE_HANDLE.LockQueue.Lock);
}

async function testSpinLock(t: WdmThread, lock: number): Promise<boolean> {
  const free = await tryAcquireSpinLock(t, lock);
  if (free) await releaseSpinLock(t, lock);
  return free;
}

export const SPIN_LOCKS: Family = {
  title: "Spin locks",
  functions: {
    KeInitializeSpinLock: atAnyIrql(initializeSpinLock),
    KeAcquireSpinLockRaiseToDpc: upToDispatch(acquireSpinLock),
    KeReleaseSpinLock: atDispatch(releaseSpinLock),
    KeAcquireSpinLockAtDpcLevel: fromDispatch(acquireSpinLock),
    KeReleaseSpinLockFromDpcLevel: fromDispatch(releaseSpinLock),
    KeTryToAcquireSpinLockAtDpcLevel: fromDispatch(tryAcquireSpinLock),
    KeTestSpinLock: atAnyIrql(testSpinLock),
    KeAcquireSpinLockForDpc: upToDispatch(acquireSpinLock),
    KeReleaseSpinLockForDpc: atDispatch(releaseSpinLock),
    KeAcquireInStackQueuedSpinLock: upToDispatch(acquireQueued),
    KeReleaseInStackQueuedSpinLock: atDispatch((t, handle: number) =>
      releaseSpinLock(t, queuedLock(t, handle), get(t, handle, KLOCK_QUEUE_HANDLE.OldIrql)),
    ),
    KeAcquireInStackQueuedSpinLockAtDpcLevel: fromDispatch(acquireQueued),
    KeReleaseInStackQueuedSpinLockFromDpcLevel: fromDispatch((t, handle: number) =>
      releaseSpinLock(t, queuedLock(t, handle)),
    ),
  },
  rules: {
    "lock-not-held": "A thread releases a lock that it does not hold.",
    "lock-acquired-twice": "A thread acquires a lock that it holds, and that is not recursive.",
  },
};
