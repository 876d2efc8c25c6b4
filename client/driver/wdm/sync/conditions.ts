// Waiting for a change in the kernel's or KMDF's own data, and leaving work to another thread.

import { DISPATCH_LEVEL } from "../../../../gen/wdm/layouts.js";
import type { Thread } from "../../../thread.js";
import type { WdmThread } from "../context.js";
import { enterRoutine } from "../enter.js";
import { freeRequest } from "../io/irp.js";
import { runOnWorkItem } from "../io/system-work.js";
import { freePrivate } from "../records.js";
import { defineRecord, listFrom, type View } from "../views.js";

const WAITER = defineRecord("next", "event");

/** Every framework object is one. */
type Waitable = View<"waiters">;

/**
 * Returns in a transition in which `condition` holds. Whoever makes it hold calls `wakeWaiters`.
 * `name` is what a schedule says that the thread waits for. If it waits for ever, that breaks `rule`.
 */
export async function waitUntil(
  t: WdmThread,
  object: Waitable,
  name: string,
  condition: () => boolean,
  rule = "",
): Promise<void> {
  while (!condition()) {
    const { event } = await t.k.createEvent({ name, ruleIfNeverSet: rule });
    if (!condition()) {
      const waiter = WAITER.allocate(t);
      Object.assign(waiter, { next: object.waiters, event: Number(event) });
      object.waiters = waiter.address;
      await t.k.waitForEvent({ event });
    }
    await freeRequest(t, event);
  }
}

/** It touches the object only before its first call, so a waiter may then destroy that. */
export async function wakeWaiters(t: WdmThread, object: Waitable): Promise<void> {
  if (object.waiters === 0) return;
  const events = listFrom(t, WAITER, object.waiters).map(({ address, event }) => {
    freePrivate(t, address);
    return BigInt(event);
  });
  object.waiters = 0;
  for (const event of events) await t.k.setEvent({ event });
}

/**
 * Has `body` run on a DPC or a work item that is used once. Its `t` is another thread, so it must
 * capture addresses only, and make views of its own.
 */
export async function defer(
  t: WdmThread,
  { passive, name }: { passive: boolean; name: string },
  body: (t: WdmThread) => Promise<void>,
): Promise<void> {
  if (passive) return runOnWorkItem(t, name, body);
  const { driver } = t.context;
  const entry = { routine: "DPC", irql: DISPATCH_LEVEL };
  await t.k.queueDpc({ deferredRoutine: (k: Thread) => enterRoutine(driver, k, entry, body) });
}
