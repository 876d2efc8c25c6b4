// Windows makes one change of PnP or system power state at a time, and drivers rely on that.
//
// What a driver leaves to the PnP manager is done under the same lock. Whoever holds the lock does
// what is due before releasing it, and if nobody holds it, a work item takes it.

import { actAsSystem, defineShared, type WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import { callKernel, privateLayout } from "../records.js";
import { waitUntil, wakeWaiters } from "../sync/conditions.js";
import { defineRecord } from "../views.js";
import { runOnWorkItem } from "./system-work.js";

/** `event` is what all waiters wait for, if there are any. So a free lock costs no machine call. */
const LOCK = privateLayout("held", "event");
const pnpLock = defineShared(LOCK.bytes);

/** The routine of pnp/manager.ts that does all that is due. */
export const DO_WORK = "Pnp.ManagerWork";

const MANAGER = defineRecord(
  /** It may have work. */
  "due",
  /** Its work item is on its way. */
  "queued",
  /** The system sleeps, and the work must wait. */
  "asleep",
  /** So a failure to open a child is no longer the driver's fault. */
  "childHasGone",
  "waiters",
);
const managerAddress = defineShared(MANAGER.bytes);

export function manager(t: WdmThread): ReturnType<typeof MANAGER.at> {
  return MANAGER.at(t, managerAddress(t));
}

function isPnpLockHeld(t: WdmThread): boolean {
  return get(t, pnpLock(t), LOCK.held) !== 0;
}

/** Runs `change` as a thread of the system's, once no other change is under way. */
export async function withPnpLock<T>(t: WdmThread, change: () => Promise<T>): Promise<T> {
  const lock = pnpLock(t);
  while (get(t, lock, LOCK.held)) {
    const created = await t.k.createEvent({ name: "the end of a change of PnP or power state" });
    if (!get(t, lock, LOCK.held)) break;
    const event = get64(t, lock, LOCK.event) || created.event;
    set(t, lock, LOCK.event, event);
    await t.k.waitForEvent({ event });
  }
  set(t, lock, LOCK.held, true);
  actAsSystem(t);
  const result = await change();
  while (manager(t).due && !manager(t).asleep) {
    manager(t).due = 0;
    await callKernel(t, DO_WORK);
  }
  const event = get64(t, lock, LOCK.event);
  setAll(t, lock, LOCK, { held: false, event: 0 });
  await wakeWaiters(t, manager(t));
  if (event !== 0n) await t.k.setEvent({ event });
  return result;
}

/** Call it after a change that may have given the PnP manager work. */
export async function wakeManager(t: WdmThread): Promise<void> {
  const all = manager(t);
  all.due = 1;
  if (all.queued || isPnpLockHeld(t)) return;
  all.queued = 1;
  await runOnWorkItem(t, "PnP manager", (t) =>
    withPnpLock(t, async () => {
      manager(t).queued = 0;
    }),
  );
}

export function waitForManager(t: WdmThread): Promise<void> {
  const all = manager(t);
  const idle = (): boolean => !all.queued && !isPnpLockHeld(t);
  return waitUntil(t, all, "the PnP manager has done its work", idle);
}
