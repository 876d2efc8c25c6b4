// Remove locks and run-down protection: counts of users, which one thread closes and waits out.
// A release only ever lets others go on, so no ordering is lost if it makes no call of its own.

import {
  IO_REMOVE_LOCK_COMMON_BLOCK,
  KEVENT,
  NotificationEvent,
  STATUS_DELETE_PENDING,
  STATUS_SUCCESS,
} from "../../../../gen/wdm/layouts.js";
import { SHARED_STATE, type WdmThread } from "../context.js";
import { switchPoint, warn } from "../enter.js";
import { atPassive, type Family, upToApc, upToDispatch } from "../family.js";
import { get, set } from "../fields.js";
import { NodeState, rootNode } from "../pnp/nodes.js";
import { EVENT, initializeEvent, setEvent, waitForObjects } from "./dispatcher.js";
import { add, failUninitialized, findHandle, placeOf } from "./stamps.js";

const { Removed, IoCount, RemoveEvent } = IO_REMOVE_LOCK_COMMON_BLOCK;

function failUnbalanced(t: WdmThread, name: string, address: number): never {
  return t.fail(
    "released-too-often",
    `The ${name} at ${placeOf(t, address)} is released more often than it was acquired.`,
  );
}

function requireRemoveLock(t: WdmThread, lock: number): void {
  t.check(lock, IO_REMOVE_LOCK_COMMON_BLOCK.bytes, "write");
  if (findHandle(t, EVENT, lock + RemoveEvent.offset) === undefined)
    failUninitialized(t, { name: "remove lock", initializer: "IoInitializeRemoveLock" }, lock);
}

async function initializeRemoveLock(t: WdmThread, lock: number): Promise<void> {
  await initializeEvent(t, lock + RemoveEvent.offset, NotificationEvent, false);
  t.setU64(lock, 0);
  // As on Windows, the lock counts itself until the removal.
  set(t, lock, IoCount, 1);
}

async function acquireRemoveLock(t: WdmThread, lock: number): Promise<number> {
  await switchPoint(t, "acquire the remove lock");
  requireRemoveLock(t, lock);
  if (get(t, lock, Removed)) return STATUS_DELETE_PENDING;
  add(t, lock + IoCount.offset, 1);
  return STATUS_SUCCESS;
}

async function releaseRemoveLock(t: WdmThread, lock: number): Promise<void> {
  requireRemoveLock(t, lock);
  const count = add(t, lock + IoCount.offset, -1);
  if (count < (get(t, lock, Removed) ? 0 : 1)) failUnbalanced(t, "remove lock", lock);
  if (count === 0) await setEvent(t, lock + RemoveEvent.offset);
}

async function releaseRemoveLockAndWait(t: WdmThread, lock: number): Promise<void> {
  const root = rootNode(t);
  // A child's removal, and a failed AddDevice, are other good reasons to close a lock.
  if (root.state !== NodeState.ENUMERATED && root.state !== NodeState.REMOVED && !root.isBus) {
    const message =
      "IoReleaseRemoveLockAndWait is called before IRP_MN_REMOVE_DEVICE, which must still be able to acquire the lock.";
    await warn(t, "remove-lock-closed-early", message);
  }
  await switchPoint(t, "close the remove lock");
  requireRemoveLock(t, lock);
  set(t, lock, Removed, true);
  const count = add(t, lock + IoCount.offset, -2);
  if (count < 0) failUnbalanced(t, "remove lock", lock);
  if (count > 0) await waitForObjects(t, [lock + RemoveEvent.offset]);
}

// An EX_RUNDOWN_REF has twice its count in the low half, plus 1 once it is closed. The high half
// points to the event of the thread that waits, if one does.
const CLOSED = 1;
const USER = 2;
const WAITER = 4;

function rundownState(t: WdmThread, reference: number): number {
  t.check(reference, 8, "write");
  const waiter = t.u32(reference + WAITER);
  if (waiter && t.blockAt(waiter)?.kind !== SHARED_STATE) {
    const initializer = "ExInitializeRundownProtection";
    failUninitialized(t, { name: "run-down reference", initializer }, reference);
  }
  return t.u32(reference);
}

async function acquireRundown(t: WdmThread, reference: number): Promise<boolean> {
  await switchPoint(t, "acquire run-down protection");
  if (rundownState(t, reference) & CLOSED) return false;
  add(t, reference, USER);
  return true;
}

async function releaseRundown(t: WdmThread, reference: number): Promise<void> {
  if (rundownState(t, reference) < USER) failUnbalanced(t, "run-down reference", reference);
  if (add(t, reference, -USER) === CLOSED) await setEvent(t, t.u32(reference + WAITER));
}

async function waitForRundown(t: WdmThread, reference: number): Promise<void> {
  const event = t.allocate(KEVENT.bytes, { kind: SHARED_STATE });
  await initializeEvent(t, event, NotificationEvent, false);
  const state = rundownState(t, reference);
  t.setU32(reference, state | CLOSED);
  if (state >= USER) {
    if (state & CLOSED) t.fail("invalid-parameter", "Another thread waits for this run-down.");
    t.setU32(reference + WAITER, event);
    await waitForObjects(t, [event]);
    t.setU32(reference + WAITER, 0);
  }
  t.free(event, SHARED_STATE);
}

async function changeRundown(t: WdmThread, reference: number, state: number): Promise<void> {
  await switchPoint(t, "change run-down protection");
  if (rundownState(t, reference) !== CLOSED)
    t.fail("invalid-parameter", "ExWaitForRundownProtectionRelease has not returned for it.");
  t.setU64(reference, state);
}

export const RUNDOWN: Family = {
  title: "Remove locks and run-down protection",
  functions: {
    IoInitializeRemoveLock: atPassive(initializeRemoveLock),
    IoAcquireRemoveLock: upToDispatch(acquireRemoveLock),
    IoReleaseRemoveLock: upToDispatch(releaseRemoveLock),
    IoReleaseRemoveLockAndWait: atPassive(releaseRemoveLockAndWait),
    ExInitializeRundownProtection: upToApc((t, reference: number) =>
      t.write(reference, new Uint8Array(8)),
    ),
    ExReInitializeRundownProtection: upToApc((t, reference: number) =>
      changeRundown(t, reference, 0),
    ),
    ExAcquireRundownProtection: upToDispatch(acquireRundown),
    ExReleaseRundownProtection: upToDispatch(releaseRundown),
    ExWaitForRundownProtectionRelease: upToApc(waitForRundown),
    ExRundownCompleted: upToApc((t, reference: number) => changeRundown(t, reference, CLOSED)),
  },
  rules: {
    "remove-lock-closed-early":
      "A warning: a PnP driver calls IoReleaseRemoveLockAndWait outside `IRP_MN_REMOVE_DEVICE`.",
    "released-too-often":
      "A remove lock or run-down protection is released more often than it was acquired.",
  },
};
