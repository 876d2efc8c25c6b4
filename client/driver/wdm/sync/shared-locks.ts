// Locks that readers share: ERESOURCE and EX_SPIN_LOCK. Each is a gate, which is a synchronization
// event of the machine, and a count of readers. A writer takes the gate. So does the first reader,
// for all of them, and the last gives it back.
import { NtStatus } from "../../../../gen/dma/v1/common_pb.js";
import { DISPATCH_LEVEL, PASSIVE_LEVEL, STATUS_SUCCESS } from "../../../../gen/wdm/layouts.js";
import { SHARED_STATE, type WdmThread } from "../context.js";
import { switchPoint } from "../enter.js";
import { atDispatch, type Family, upToApc, upToDispatch } from "../family.js";
import { requireApcsDisabled } from "./fast-mutexes.js";
import { forgetLock, heldLocks, holds, lowerIrql, raiseIrql } from "./irql.js";
import {
  add,
  beforeInitializing,
  defineObjectType,
  exists,
  failUninitialized,
  handleOf,
  keyOf,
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

async function createGate(t: WdmThread, lock: number, name: string): Promise<void> {
  const { event } = await t.k.createEvent({ name, autoReset: true, signaled: true });
  t.setBytes(lock, new Uint8Array(LISTED + 8));
  stamp(t, LOCK, lock, event);
}

async function take(t: WdmThread, lock: number, shared: boolean, wait: boolean): Promise<boolean> {
  const event = handleOf(t, LOCK, lock);
  if (shared) await switchPoint(t, "look for readers");
  if (!shared || t.i32(lock + HOLDS) <= 0) {
    // Spinning is a wait too, for the machine.
    const request = { event, timeoutMs: wait ? undefined : 0, caller: { irql: PASSIVE_LEVEL } };
    const opened = (await t.k.waitForEvent(request)).status === NtStatus.SUCCESS;
    // Another reader may have taken the gate since this one looked.
    if (!opened && !(shared && t.i32(lock + HOLDS) > 0)) return false;
  }
  requireStillThere(t, LOCK, lock, event);
  add(t, lock + HOLDS, shared ? 1 : -1);
  t.acquire(keyOf(event));
  // Readers are ordered with writers, and not with each other.
  if (!shared) t.acquire(`readers of ${keyOf(event)}`);
  return true;
}

async function give(t: WdmThread, lock: number): Promise<void> {
  const event = handleOf(t, LOCK, lock);
  const shared = t.i32(lock + HOLDS) > 0;
  t.release(shared ? `readers of ${keyOf(event)}` : keyOf(event));
  if (add(t, lock + HOLDS, shared ? -1 : 1) !== 0) return;
  await t.k.setEvent({ event });
  requireStillThere(t, LOCK, lock, event);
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
  heldLocks(t).push({ address: resource, name: LOCK.name, irql: PASSIVE_LEVEL });
  return true;
}

/** An EX_SPIN_LOCK has room only for a pointer to the lock, and begins as 0. */
async function lockBehind(t: WdmThread, spinLock: number): Promise<number> {
  t.check(spinLock, 4, "write");
  if (t.u32(spinLock) === 0) {
    const lock = t.allocate(LISTED + 8, { kind: SHARED_STATE });
    await createGate(t, lock, nameOf(t, spinLock));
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
  heldLocks(t).push({ address: spinLock, name: "spin lock", irql: DISPATCH_LEVEL });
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
      await createGate(t, resource, nameOf(t, resource));
      t.setPointer(resource + LISTED, t.allocate(8, { kind: LISTED_KIND }));
      return STATUS_SUCCESS;
    }),
    ExDeleteResourceLite: upToApc((t, resource: number) => {
      handleOf(t, LOCK, resource);
      if (t.i32(resource + HOLDS) !== 0)
        t.fail("object-freed-in-use", `The resource at ${placeOf(t, resource)} is still held.`);
      t.free(t.pointer(resource + LISTED), LISTED_KIND);
      t.setBytes(resource, new Uint8Array(LISTED + 8));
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
      return give(t, resource);
    }),
    ExIsResourceAcquiredExclusiveLite: upToDispatch(
      (t, resource: number) => holds(t, resource) && t.i32(resource + HOLDS) < 0,
    ),
    ExIsResourceAcquiredSharedLite: upToDispatch(
      (t, resource: number) => heldLocks(t).filter(({ address }) => address === resource).length,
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
