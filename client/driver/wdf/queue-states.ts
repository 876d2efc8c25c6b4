// Starting, stopping, draining and purging a queue for the driver.

import type { WdmThread } from "../wdm/context.js";
import { switchPoint } from "../wdm/enter.js";
import { atPassive, type Family, upToDispatch, type WdmFunction } from "../wdm/family.js";
import { withScratch } from "../wdm/records.js";
import { waitUntil } from "../wdm/sync/conditions.js";
import { dispatch } from "./dispatch.js";
import { warnInSurpriseRemoval } from "./guidelines.js";
import { dereference, reference } from "./objects.js";
import { QUEUE, type Queue, renewReady } from "./queue.js";
import { cancelAll } from "./queue-power.js";
import { calledFunction, Violation, violate } from "./violations.js";

/** A function on a queue, whose effect comes after other threads have had a turn. */
export function entering<Args extends unknown[]>(
  what: string,
  run: (t: WdmThread, queue: Queue, ...args: Args) => number | Promise<unknown>,
): WdmFunction["run"] {
  return async (t, handle: number, ...args) => {
    const queue = await QUEUE.enter(t, handle, what);
    return Number((await run(t, queue, ...(args as unknown[] as Args))) ?? 0);
  };
}

function start(t: WdmThread, queue: Queue): Promise<void> {
  Object.assign(queue, { accepts: Number(!queue.shutDown), dispatches: 1, cancelsAll: 0 });
  renewReady(t, queue);
  return dispatch(t, queue);
}

interface Change {
  /** A stop ends when the driver has no request, and a purge or drain when the queue has none either. */
  readonly ends: "stop" | "purge";
  readonly cancels: boolean;
}

async function change(
  t: WdmThread,
  queue: Queue,
  { ends, cancels }: Change,
  callback: number,
  context: number,
): Promise<void> {
  if (callback && queue[`${ends}Callback`]) {
    violate(
      t,
      "queue-callback-pending",
      `${calledFunction(t)} needs the queue's one callback for the end of a ${ends}, and an earlier call still has it.`,
      { parameter: Violation.QUEUE, about: [queue.address] },
    );
  }
  if (callback) {
    t.remember(queue.address, `began a ${ends}`);
    [queue[`${ends}Callback`], queue[`${ends}Context`]] = [callback, context];
  }
  if (ends === "purge") queue.accepts = 0;
  else Object.assign(queue, { accepts: Number(!queue.shutDown), dispatches: 0 });
  if (cancels) await cancelAll(t, queue);
  // KMDF drops the queue's lock here, so a second call can overlap even on an empty queue.
  if (callback) await switchPoint(t, `end the ${ends}`);
  await dispatch(t, queue);
}

/** The callback of a synchronous form. Its context is a flag, which the dispatch loop's end reveals. */
const END_WAIT = "Wdf.EndQueueWait";

async function changeAndWait(t: WdmThread, queue: Queue, how: Change): Promise<void> {
  reference(queue);
  await withScratch(t, 1, async (ended) => {
    await change(t, queue, how, t.instance.pointerTo(END_WAIT) as number, ended);
    const name = "the queue's requests are completed and its callbacks return";
    await waitUntil(t, queue, name, () => t.u8(ended) !== 0);
  });
  await dereference(t, queue);
}

function bothForms(name: string, how: Change): Family["functions"] {
  const what = "change the queue's state";
  const checked =
    (run: WdmFunction["run"]): WdmFunction["run"] =>
    async (t, handle: number, ...args) => {
      await warnInSurpriseRemoval(t, QUEUE.of(t, handle).device);
      return run(t, handle as never, ...args);
    };
  return {
    [name]: upToDispatch(
      checked(
        entering(what, (t, queue, callback: number, context: number) =>
          change(t, queue, how, callback, context),
        ),
      ),
    ),
    [`${name}Synchronously`]: atPassive(
      checked(entering(what, (t, queue) => changeAndWait(t, queue, how))),
    ),
  };
}

export const QUEUE_STATE_FUNCTIONS: Family["functions"] = {
  [END_WAIT]: upToDispatch((t, _queue: number, ended: number) => t.setU8(ended, 1)),
  WdfIoQueueStart: upToDispatch(entering("start the queue", start)),
  ...bothForms("WdfIoQueueStop", { ends: "stop", cancels: false }),
  ...bothForms("WdfIoQueueStopAndPurge", { ends: "stop", cancels: true }),
  ...bothForms("WdfIoQueueDrain", { ends: "purge", cancels: false }),
  ...bothForms("WdfIoQueuePurge", { ends: "purge", cancels: true }),
};
