// Windows makes one change of PnP or system power state at a time, and drivers rely on that.
import { actAsSystem, defineShared, type WdmThread } from "../context.js";
import { get, get64, set, setAll } from "../fields.js";
import { privateLayout } from "../records.js";

/** `event` is what all waiters wait for, if there are any. So a free lock costs no machine call. */
const LOCK = privateLayout("held", "event");
const pnpLock = defineShared(LOCK.bytes);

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
  t.acquire(lock);
  actAsSystem(t);
  const result = await change();
  t.release(lock);
  const event = get64(t, lock, LOCK.event);
  setAll(t, lock, LOCK, { held: false, event: 0 });
  if (event !== 0n) await t.k.setEvent({ event });
  return result;
}
