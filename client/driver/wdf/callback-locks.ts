// The locks of synchronization scopes. Each device and queue has one in its `callbackLock`, which is
// a spin lock or, at the passive execution level, a mutex. A queue may share its device's.

import { STATUS_WDF_INCOMPATIBLE_EXECUTION_LEVEL } from "../../../gen/wdf/layouts.js";
import { APC_LEVEL, FAST_MUTEX } from "../../../gen/wdm/layouts.js";
import type { Value } from "../runtime/index.js";
import type { WdmThread } from "../wdm/context.js";
import {
  acquireFastMutex,
  initializeFastMutex,
  releaseFastMutex,
} from "../wdm/sync/fast-mutexes.js";
import { enterRegion, holds, leaveRegion, requireIrqlAtMost } from "../wdm/sync/irql.js";
import { acquireSpinLock, initializeSpinLock, releaseSpinLock } from "../wdm/sync/spin-locks.js";
import { OBJECT } from "./handles.js";
import { refuse } from "./refusals.js";
import { callEvent, calledFunction, Violation, violate } from "./violations.js";

/** After the kernel's lock come two words: whether it is a mutex, and the IRQL to go back to. */
const IS_MUTEX = FAST_MUTEX.bytes;
const OLD_IRQL = IS_MUTEX + 8;

/** It is never freed, since a callback that holds it may delete its object. Schedules show `name`. */
export async function createCallbackLock(
  t: WdmThread,
  name: string,
  passive: boolean,
): Promise<number> {
  const lock = t.allocate(OLD_IRQL + 8, { kind: name, zero: true });
  t.setU8(lock + IS_MUTEX, passive);
  await (passive ? initializeFastMutex(t, lock) : initializeSpinLock(t, lock));
  return lock;
}

export async function acquireCallbackLock(t: WdmThread, lock: number): Promise<void> {
  if (holds(t, lock)) {
    violate(
      t,
      "lock-acquired-twice",
      `${calledFunction(t)} needs the ${t.blockAt(lock)?.kind}, which this thread holds already.`,
      { parameter: Violation.RECURSIVE_LOCK, about: [lock] },
    );
  }
  if (t.u8(lock + IS_MUTEX)) {
    requireIrqlAtMost(t, APC_LEVEL, "Taking a lock of the passive execution level");
    enterRegion(t, "critical");
    await acquireFastMutex(t, lock, { unsafe: true });
  } else {
    t.setU8(lock + OLD_IRQL, await acquireSpinLock(t, lock));
  }
  t.remember(lock, "acquired");
}

export async function releaseCallbackLock(t: WdmThread, lock: number): Promise<void> {
  if (!holds(t, lock)) {
    violate(t, "lock-not-held", `This thread does not hold the ${t.blockAt(lock)?.kind}.`, {
      parameter: Violation.BAD_LOCK_USE,
    });
  }
  if (t.u8(lock + IS_MUTEX)) {
    await releaseFastMutex(t, lock, true);
    return leaveRegion(t, "critical");
  }
  const irql = t.u8(lock + OLD_IRQL);
  t.setU8(lock + OLD_IRQL, 0);
  await releaseSpinLock(t, lock, irql);
}

/** Calls an Evt function under `lock`, which is 0 if it needs none. */
export async function callSerialized(
  t: WdmThread,
  lock: number,
  callback: number,
  ...args: Value[]
): Promise<void> {
  if (callback === 0) return;
  if (lock) await acquireCallbackLock(t, lock);
  await callEvent(t, callback, ...args);
  if (lock) await releaseCallbackLock(t, lock);
}

/**
 * What AutomaticSerialization gives a child of `parent` whose callback runs at PASSIVE_LEVEL, or
 * else at DISPATCH_LEVEL: the lock for `callSerialized`, and the status of its creation.
 */
export function serializationOf(
  t: WdmThread,
  parent: number,
  { automatic, passive }: { automatic: boolean; passive: boolean },
): { status: number; lock: number } {
  let owner = OBJECT.at(t, parent);
  while (!owner.callbackLock && owner.parent) owner = OBJECT.at(t, owner.parent);
  const lock = automatic && owner.scoped ? owner.callbackLock : 0;
  if (lock && passive !== (owner.passive !== 0)) {
    const why =
      "AutomaticSerialization needs a parent whose execution level is that of the callback";
    return { status: refuse(t, STATUS_WDF_INCOMPATIBLE_EXECUTION_LEVEL, why), lock: 0 };
  }
  return { status: 0, lock };
}
