import { DISPATCH_LEVEL, KLOCK_QUEUE_HANDLE } from "../../../../gen/wdm/layouts.js";
import { defineShared, type WdmThread } from "../context.js";
import { defineDictionary } from "../dictionary.js";
import { atAnyIrql, atDispatch, type Family, fromDispatch, upToDispatch } from "../family.js";
import { get, set } from "../fields.js";
import { forgetLock, holds, lowerIrql, noteLock, raiseIrql } from "./irql.js";
import {
  add,
  beforeInitializing,
  defineObjectType,
  failUninitialized,
  findHandle,
  handleOf,
  isCopy,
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

/** It has a stamp from the start of an acquisition to the end of the release. */
const QUEUE_HANDLE = defineObjectType({
  name: "lock queue handle",
  offset: KLOCK_QUEUE_HANDLE.LockQueue.Next.offset,
  initializer: "KeAcquireInStackQueuedSpinLock",
  use: () => "is still in use",
});

/** The locks that have been acquired as queued ones, by handle. Each is written once. */
const queuedLocks = defineDictionary();

/**
 * How many locks are held where no interrupt can come, by a hash of their address, so that unrelated
 * locks seldom share a word. A collision can only excuse a holder, and only while it lasts.
 */
const BUCKETS = 31;
const maskedHolders = defineShared(8 * BUCKETS);

function maskedHoldersOf(t: WdmThread, lock: number): number {
  return maskedHolders(t) + 8 * (Math.floor(lock / 8) % BUCKETS);
}

/** Which calls are used. The interlocked ones disable interrupts, and a test goes with any lock. */
type Kind = "ordinary" | "queued" | "interlocked" | "test";

function requireKind(t: WdmThread, lock: number, handle: bigint, kind: Kind): void {
  if (kind === "test") return;
  const isQueued = queuedLocks.get(t, `${handle}`) !== undefined;
  if (kind === "queued") {
    if (!isQueued) queuedLocks.set(t, `${handle}`, new Uint8Array());
  } else if (isQueued) {
    t.fail(
      "spin-lock-kinds-mixed",
      `The spin lock at ${placeOf(t, lock)} has been acquired as a queued spin lock, so all calls on it must be the queued ones.`,
    );
  }
}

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

function acquired(t: WdmThread, lock: number, handle: bigint, kind: Kind): void {
  requireStillThere(t, SPIN_LOCK, lock, handle);
  requireKind(t, lock, handle, kind);
  t.check(lock, 8, "write");
  const irql = t.isGuarded(lock, INTERRUPT_LOCK_RULE) ? t.u8(interruptLockIrql(t)) : DISPATCH_LEVEL;
  const masked = kind === "interlocked" || kind === "test" || t.context.irql > DISPATCH_LEVEL;
  if (masked) add(t, maskedHoldersOf(t, lock), 1);
  noteLock(t, { address: lock, name: SPIN_LOCK.name, irql, masked });
}

/** KeAcquireSpinLock. Gives the earlier IRQL. */
export function acquireSpinLock(t: WdmThread, lock: number): Promise<number> {
  return acquire(t, lock, "ordinary");
}

async function acquire(t: WdmThread, lock: number, kind: Kind): Promise<number> {
  // Each thread has a processor of its own here, but on Windows an ISR may be on the holder's.
  const { routine, irql } = t.context;
  if (routine === "ISR" && irql > DISPATCH_LEVEL && !t.isGuarded(lock, INTERRUPT_LOCK_RULE)) {
    if (await tryAcquire(t, lock, kind)) return irql;
    if (t.i32(maskedHoldersOf(t, lock)) === 0) {
      t.fail(
        "isr-spins-on-lock",
        `The spin lock at ${placeOf(t, lock)} is held at DISPATCH_LEVEL. If the ISR has interrupted its holder, it spins for ever. Use the interrupt's lock, or only ExInterlocked calls.`,
      );
    }
  }
  const handle = findHandle(t, SPIN_LOCK, lock) ?? (await createOnFirstUse(t, lock));
  // From DISPATCH_LEVEL nothing is raised, so either release will do.
  await t.k.acquireSpinLock({ lock: handle, atDpcLevel: t.context.irql >= DISPATCH_LEVEL });
  const earlier = raiseIrql(t, Math.max(DISPATCH_LEVEL, t.context.irql));
  acquired(t, lock, handle, kind);
  return earlier;
}

async function tryAcquire(t: WdmThread, lock: number, kind: Kind): Promise<boolean> {
  const handle = findHandle(t, SPIN_LOCK, lock) ?? (await createOnFirstUse(t, lock));
  const answer = await t.k.tryAcquireSpinLock({ lock: handle, caller: { irql: DISPATCH_LEVEL } });
  if (answer.acquired) acquired(t, lock, handle, kind);
  return answer.acquired;
}

/** KeReleaseSpinLock or, without `irql`, KeReleaseSpinLockFromDpcLevel. */
export function releaseSpinLock(t: WdmThread, lock: number, irql?: number): Promise<void> {
  return release(t, lock, "ordinary", irql);
}

async function release(t: WdmThread, lock: number, kind: Kind, irql?: number): Promise<void> {
  const handle = findHandle(t, SPIN_LOCK, lock);
  const held = forgetLock(t, lock);
  if (handle === undefined) {
    if (held) requireStillThere(t, SPIN_LOCK, lock, 0n);
    t.fail("lock-not-held", `This thread does not hold a spin lock at ${placeOf(t, lock)}.`);
  }
  const atDpcLevel = irql === undefined || t.context.irql > DISPATCH_LEVEL;
  const caller = { irql: Math.max(DISPATCH_LEVEL, t.context.irql) };
  await t.k.releaseSpinLock({ lock: handle, atDpcLevel, caller });
  requireStillThere(t, SPIN_LOCK, lock, handle);
  requireKind(t, lock, handle, kind);
  if (held?.masked) add(t, maskedHoldersOf(t, lock), -1);
  if (irql !== undefined) lowerIrql(t, irql);
}

/** Runs `body` under the lock, from any IRQL and with interrupts disabled. */
export async function withSpinLock<T>(
  t: WdmThread,
  lock: number,
  body: () => T | Promise<T>,
): Promise<T> {
  const irql = await acquire(t, lock, "interlocked");
  const result = await body();
  await releaseSpinLock(t, lock, irql);
  return result;
}

async function acquireQueued(t: WdmThread, lock: number, handle: number): Promise<void> {
  // As on Windows, the handle is written before the lock is held, so the lock does not protect it.
  beforeInitializing(t, QUEUE_HANDLE, handle, KLOCK_QUEUE_HANDLE.bytes);
  stamp(t, QUEUE_HANDLE, handle, 0n);
  set(t, handle, KLOCK_QUEUE_HANDLE.LockQueue.Lock, lock);
  await t.write(handle + KLOCK_QUEUE_HANDLE.OldIrql.offset, Uint8Array.of(t.context.irql));
  await acquire(t, lock, "queued");
}

async function releaseQueued(t: WdmThread, handle: number, irql?: number): Promise<void> {
  const lock = get(t, handle, KLOCK_QUEUE_HANDLE.LockQueue.Lock);
  if (holds(t, lock)) handleOf(t, QUEUE_HANDLE, handle);
  await release(t, lock, "queued", irql);
  set(t, handle, KLOCK_QUEUE_HANDLE.LockQueue.Next, 0);
}

async function testSpinLock(t: WdmThread, lock: number): Promise<boolean> {
  const free = await tryAcquire(t, lock, "test");
  if (free) await release(t, lock, "test");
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
    KeTryToAcquireSpinLockAtDpcLevel: fromDispatch((t, lock: number) =>
      tryAcquire(t, lock, "ordinary"),
    ),
    KeTestSpinLock: atAnyIrql(testSpinLock),
    KeAcquireSpinLockForDpc: upToDispatch(acquireSpinLock),
    KeReleaseSpinLockForDpc: atDispatch(releaseSpinLock),
    KeAcquireInStackQueuedSpinLock: upToDispatch(acquireQueued),
    KeReleaseInStackQueuedSpinLock: atDispatch((t, handle: number) =>
      releaseQueued(t, handle, get(t, handle, KLOCK_QUEUE_HANDLE.OldIrql)),
    ),
    KeAcquireInStackQueuedSpinLockAtDpcLevel: fromDispatch(acquireQueued),
    KeReleaseInStackQueuedSpinLockFromDpcLevel: fromDispatch(releaseQueued),
  },
  rules: {
    "lock-not-held": "A thread releases a lock that it does not hold.",
    "lock-acquired-twice": "A thread acquires a lock that it holds, and that is not recursive.",
    "isr-spins-on-lock":
      "An ISR waits for a spin lock that is held at DISPATCH_LEVEL, perhaps by the code that it interrupted.",
    "spin-lock-kinds-mixed": "A queued spin lock is acquired or released as an ordinary one.",
  },
};
