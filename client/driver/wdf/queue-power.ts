// Stopping a queue for the driver, for a change of power, or for good.
import * as wdf from "../../../gen/wdf/layouts.js";
import { sourceOf } from "../runtime/index.js";
import type { WdmThread } from "../wdm/context.js";
import { switchPoint } from "../wdm/enter.js";
import { waitUntil } from "../wdm/sync/conditions.js";
import { callQueue, completeCancelled, dispatch } from "./dispatch.js";
import { dereference, reference } from "./objects.js";
import {
  Cancel,
  cancel,
  joinQueue,
  Place,
  Power,
  QUEUE,
  type Queue,
  queuesOf,
  renewReady,
  requestsOf,
  Stop,
} from "./queue.js";
import type { Device, Request } from "./types.js";

export const BLOCKS_REMOVAL = "request-blocks-removal";

/** Cancels what the queue holds, and what the driver has marked cancelable. */
export async function cancelAll(t: WdmThread, queue: Queue): Promise<void> {
  queue.cancelsAll = 1;
  await completeCancelled(
    t,
    requestsOf(t, queue).flatMap((request) => cancel(queue, request)),
  );
}

async function purge(t: WdmThread, queue: Queue): Promise<void> {
  queue.accepts = 0;
  await cancelAll(t, queue);
  await dispatch(t, queue);
}

/** Runs `step` on each of the device's queues that is power-managed, or each that is not. */
async function forQueues(
  t: WdmThread,
  device: Device,
  powerManaged: boolean,
  step: (queue: Queue) => Promise<void>,
): Promise<void> {
  const queues = queuesOf(t, device).filter((queue) => !queue.powerManaged === !powerManaged);
  for (const queue of queues) reference(queue);
  for (const queue of queues) await step(queue);
  for (const queue of queues) await dereference(t, queue);
}

/** Before the device leaves D0. It returns when each request is completed or acknowledged. */
export async function stopQueues(t: WdmThread, device: Device): Promise<void> {
  device.queuesOn = 0;
  await forQueues(t, device, true, async (queue) => {
    await switchPoint(t, "hold the queue");
    queue.power = Power.STOPPING;
    await waitUntil(t, queue, "the queue's callbacks return", () => queue.dispatchers === 0);
  });
  await forQueues(t, device, true, async (queue) => {
    await switchPoint(t, "stop the queue's requests");
    await stopRequests(t, queue, wdf.WdfRequestStopActionSuspend);
  });
}

export async function resumeQueues(t: WdmThread, device: Device): Promise<void> {
  device.queuesOn = 1;
  await forQueues(t, device, true, async (queue) => {
    await switchPoint(t, "resume the queue");
    await notify(t, queue, queue.EvtIoResume, Stop.NONE, () => []);
    queue.power = Power.ON;
    renewReady(t, queue);
    await dispatch(t, queue);
  });
}

/** When the device goes. */
export function purgeQueues(t: WdmThread, device: Device, powerManaged: boolean): Promise<void> {
  return forQueues(t, device, powerManaged, async (queue) => {
    await switchPoint(t, "purge the queue");
    queue.shutDown = 1;
    await purge(t, queue);
    await stopRequests(t, queue, wdf.WdfRequestStopActionPurge);
  });
}

/** Gives each request that the driver has the state `state`, and calls `callback` for it. */
async function notify(
  t: WdmThread,
  queue: Queue,
  callback: number,
  state: Stop,
  moreArguments: (request: Request) => number[],
): Promise<void> {
  queue.power = Power.NOTIFYING;
  queue.dispatchers++;
  for (const request of requestsOf(t, queue, Place.DRIVER)) request.stopState = Stop.TO_NOTIFY;
  const next = (): Request | undefined =>
    requestsOf(t, queue).find(({ stopState }) => stopState === Stop.TO_NOTIFY);
  for (let request = next(); request; request = next()) {
    request.stopState = state;
    // One that has been cancelled is its cancel callback's to complete.
    if (!callback || request.completed || request.cancelState > Cancel.MARKED) continue;
    reference(request);
    queue.notifying = request.address;
    await callQueue(t, queue, callback, [
      queue.address,
      request.address,
      ...moreArguments(request),
    ]);
    queue.notifying = 0;
    await dereference(t, request);
  }
  queue.dispatchers--;
  queue.power = Power.STOPPING;
}

async function stopRequests(t: WdmThread, queue: Queue, action: number): Promise<void> {
  await notify(t, queue, queue.EvtIoStop, Stop.NOTIFIED, ({ cancelState }) => [
    action | (cancelState === Cancel.MARKED ? wdf.WdfRequestStopRequestCancelable : 0),
  ]);
  const having = (state: Stop): Request[] =>
    requestsOf(t, queue).filter(({ stopState }) => stopState === state);
  const settled = (): boolean => queue.dispatchers === 0 && having(Stop.NOTIFIED).length === 0;
  do {
    const requeued = having(Stop.TO_REQUEUE).filter(({ completed }) => !completed);
    await completeCancelled(
      t,
      requeued.flatMap((request) => joinQueue(t, queue, request, true)),
    );
    await dispatch(t, queue);
    await waitUntil(t, queue, awaitedOf(t, queue), settled, BLOCKS_REMOVAL);
  } while (having(Stop.TO_REQUEUE).some(({ completed }) => !completed));
  for (const request of having(Stop.ACKNOWLEDGED)) request.stopState = Stop.NONE;
  queue.power = Power.OFF;
}

/** What stopping a queue waits for, with a line of the driver's by which to know that queue. */
function awaitedOf(t: WdmThread, queue: Queue): string {
  const named = (callback: number): string | undefined => {
    const location = t.instance.definitionOf(callback);
    return location && `${location.function.slice(0, 48)} (${sourceOf({ location })})`;
  };
  if (queue.EvtIoStop)
    return `the driver completes or acknowledges each request that ${named(queue.EvtIoStop) ?? "EvtIoStop"} was given`;
  const handler = named(
    queue.EvtIoRead ||
      queue.EvtIoWrite ||
      queue.EvtIoDeviceControl ||
      queue.EvtIoInternalDeviceControl ||
      queue.EvtIoDefault,
  );
  return `the driver has no EvtIoStop, and completes its requests${handler ? ` in the queue of ${handler}` : ""}`;
}

QUEUE.behaves({
  passive: true,
  async dispose(t, queue) {
    queue.shutDown = 1;
    await purge(t, queue);
    const name = "the driver completes the deleted queue's requests";
    const uses = (): number[] => [
      queue.requests,
      queue.forwarding,
      queue.dispatchers,
      queue.deferred,
    ];
    await waitUntil(t, queue, name, () => uses().every((use) => use === 0), BLOCKS_REMOVAL);
  },
});
