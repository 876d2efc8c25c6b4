// Locks that readers share: ERESOURCE and EX_SPIN_LOCK. Who holds one is kept in memory, and changes
// just after a switch point. A thread that must wait counts itself and blocks in the machine: a writer
// on a synchronization event, a reader on a semaphore. A new reader gives way to a waiting writer.
// The last holder hands the lock on before it wakes anyone, so nobody waits for a lock that is free:
// a reader hands it to one writer, and a writer to all waiting readers, or else to one writer.
import { DISPATCH_LEVEL, PASSIVE_LEVEL, STATUS_SUCCESS } from "../../../../gen/wdm/layouts.js";
import { SHARED_STATE, type WdmThread } from "../context.js";
import { switchPoint } from "../enter.js";
import { atDispatch, type Family, upToApc, upToDispatch } from "../family.js";
import { requireApcsDisabled } from "./fast-mutexes.js";
import { forgetLock, heldLocks, holds, lowerIrql, noteLock, raiseIrql } from "./irql.js";
import {
  add,
  beforeInitializing,
  defineObjectType,
  exists,
  failUninitialized,
  handleOf,
  nameOf,
  placeOf,
  requireStillThere,
  stamp,
} from "./stamps.js";

const ERESOURCE_BYTES = 104;
// The offsets of a lock's fields. Its stamp is at 0.
/** How often it is held for reading, or minus how often its writer holds it. */
const HOLDS = 8;
/** An allocation that stands for an ERESOURCE's place in the system's list. */
const LISTED = 16;
/** How many threads wait, and have yet to be handed the lock. */
const WAITING_READERS = 24;
const WAITING_WRITERS = 28;
/** The handle of the readers' semaphore. That of the writers' event is in the stamp. */
const SEMAPHORE = 32;
const LOCK_BYTES = 40;
const LISTED_KIND = "ERESOURCE";

const LOCK = defineObjectType({
  name: "resource",
  offset: 0,
  initializer: "ExInitializeResourceLite",
  use: (t, lock) => {
    if (t.i32(lock + HOLDS) !== 0) return "is still held";
    return t.pointer(lock + LISTED) ? "has not been deleted" : undefined;
  },
});

async function createLock(t: WdmThread, lock: number, name: string): Promise<void> {
  const caller = { irql: PASSIVE_LEVEL };
  const { event } = await t.k.createEvent({ name, autoReset: true });
  const { semaphore } = await t.k.createSemaphore({ name, caller });
  t.setBytes(lock, new Uint8Array(LOCK_BYTES));
  t.setU64(lock + SEMAPHORE, semaphore);
  stamp(t, LOCK, lock, event);
}

async function take(t: WdmThread, lock: number, shared: boolean, wait: boolean): Promise<boolean> {
  const event = handleOf(t, LOCK, lock);
  await switchPoint(t, shared ? "acquire shared" : "acquire exclusive");
  requireStillThere(t, LOCK, lock, event);
  const held = t.i32(lock + HOLDS);
  if (held === 0 || (shared && held > 0 && t.i32(lock + WAITING_WRITERS) === 0)) {
    add(t, lock + HOLDS, shared ? 1 : -1);
  } else {
    if (!wait) return false;
    add(t, lock + (shared ? WAITING_READERS : WAITING_WRITERS), 1);
    // Spinning is a wait too, for the machine.
    const objects = [shared ? t.u64(lock + SEMAPHORE) : event];
    await t.k.waitForObjects({ objects, caller: { irql: PASSIVE_LEVEL } });
    requireStillThere(t, LOCK, lock, event);
  }
  return true;
}

async function give(t: WdmThread, lock: number): Promise<void> {
  const event = handleOf(t, LOCK, lock);
  await switchPoint(t, "release");
  requireStillThere(t, LOCK, lock, event);
  const shared = t.i32(lock + HOLDS) > 0;
  if (add(t, lock + HOLDS, shared ? -1 : 1) !== 0) return;
  const readers = t.i32(lock + WAITING_READERS);
  if (!shared && readers > 0) {
    t.setU32(lock + WAITING_READERS, 0);
    t.setU32(lock + HOLDS, readers);
    await t.k.releaseSemaphore({ semaphore: t.u64(lock + SEMAPHORE), adjustment: readers });
  } else if (t.i32(lock + WAITING_WRITERS) > 0) {
    add(t, lock + WAITING_WRITERS, -1);
    t.setU32(lock + HOLDS, -1);
    await t.k.setEvent({ event });
  }
}

function requireHeld(t: WdmThread, lock: number): void {
  if (!forgetLock(t, lock))
    t.fail("lock-not-held", `This thread does not hold the lock at ${placeOf(t, lock)}.`);
}

function failHeld(t: WdmThread, lock: number): never {
  return t.fail(
    "lock-acquired-twice",
    `This thread already holds the lock at ${placeOf(t, lock)}, and would wait for ever.`,
  );
}

async function acquireResource(
  t: WdmThread,
  resource: number,
  shared: boolean,
  wait: number,
): Promise<boolean> {
  requireApcsDisabled(t);
  if (holds(t, resource)) {
    const reading = t.i32(resource + HOLDS) > 0;
    if (reading && !shared) return wait ? failHeld(t, resource) : false;
    add(t, resource + HOLDS, reading ? 1 : -1);
  } else if (!(await take(t, resource, shared, wait !== 0))) {
    return false;
  }
  noteLock(t, { address: resource, name: LOCK.name, irql: PASSIVE_LEVEL });
  return true;
}

/** An EX_SPIN_LOCK has room only for a pointer to the lock, and begins as 0. */
async function lockBehind(t: WdmThread, spinLock: number): Promise<number> {
  t.check(spinLock, 4, "write");
  if (t.u32(spinLock) === 0) {
    const lock = t.allocate(LOCK_BYTES, { kind: SHARED_STATE });
    await createLock(t, lock, nameOf(t, spinLock));
    // Another thread may have come first.
    if (t.u32(spinLock) === 0) t.setU32(spinLock, lock);
  }
  const lock = t.u32(spinLock);
  if (exists(t, LOCK, lock)) return lock;
  return failUninitialized(t, { name: "EX_SPIN_LOCK", initializer: "RtlZeroMemory" }, spinLock);
}

async function acquireSpinLock(t: WdmThread, spinLock: number, shared: boolean): Promise<number> {
  const lock = await lockBehind(t, spinLock);
  if (holds(t, spinLock)) failHeld(t, spinLock);
  await take(t, lock, shared, true);
  noteLock(t, { address: spinLock, name: "spin lock", irql: DISPATCH_LEVEL });
  return raiseIrql(t, DISPATCH_LEVEL);
}

async function releaseSpinLock(
  t: WdmThread,
  spinLock: number,
  shared: boolean,
  irql: number,
): Promise<void> {
  requireHeld(t, spinLock);
  const lock = await lockBehind(t, spinLock);
  if (t.i32(lock + HOLDS) > 0 !== shared) {
    const mode = shared ? "shared" : "exclusive";
    t.fail("lock-not-held", `The spin lock at ${placeOf(t, spinLock)} is not held ${mode}.`);
  }
  await give(t, lock);
  lowerIrql(t, irql);
}

export const SHARED_LOCKS: Family = {
  title: "Resources and reader/writer spin locks",
  functions: {
    ExInitializeResourceLite: upToDispatch(async (t, resource: number) => {
      beforeInitializing(t, LOCK, resource, ERESOURCE_BYTES);
      await createLock(t, resource, nameOf(t, resource));
      t.setPointer(resource + LISTED, t.allocate(8, { kind: LISTED_KIND }));
      return STATUS_SUCCESS;
    }),
    ExDeleteResourceLite: upToApc((t, resource: number) => {
      handleOf(t, LOCK, resource);
      if (t.i32(resource + HOLDS) !== 0)
        t.fail("object-freed-in-use", `The resource at ${placeOf(t, resource)} is still held.`);
      t.free(t.pointer(resource + LISTED), LISTED_KIND);
      t.setBytes(resource, new Uint8Array(LOCK_BYTES));
      return STATUS_SUCCESS;
    }),
    ExAcquireResourceExclusiveLite: upToApc((t, resource: number, wait: number) =>
      acquireResource(t, resource, false, wait),
    ),
    ExAcquireResourceSharedLite: upToApc((t, resource: number, wait: number) =>
      acquireResource(t, resource, true, wait),
    ),
    ExReleaseResourceLite: upToDispatch((t, resource: number) => {
      requireHeld(t, resource);
      requireApcsDisabled(t, "Leave the critical region only after the release.");
      return give(t, resource);
    }),
    ExIsResourceAcquiredExclusiveLite: upToDispatch(
      (t, resource: number) => holds(t, resource) && t.i32(resource + HOLDS) < 0,
    ),
    ExIsResourceAcquiredSharedLite: upToDispatch(
      (t, resource: number) =>
        heldLocks.get(t).filter(({ address }) => address === resource).length,
    ),
    ExAcquireSpinLockExclusive: upToDispatch((t, lock: number) => acquireSpinLock(t, lock, false)),
    ExAcquireSpinLockShared: upToDispatch((t, lock: number) => acquireSpinLock(t, lock, true)),
    ExReleaseSpinLockExclusive: atDispatch((t, lock: number, irql: number) =>
      releaseSpinLock(t, lock, false, irql),
    ),
    ExReleaseSpinLockShared: atDispatch((t, lock: number, irql: number) =>
      releaseSpinLock(t, lock, true, irql),
    ),
  },
  leaks: [LISTED_KIND],
};
