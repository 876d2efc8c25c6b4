// Starting, stopping, purging and closing a target.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { switchPoint } from "../../wdm/enter.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { waitUntil } from "../../wdm/sync/conditions.js";
import { requireIrqlAtMost } from "../../wdm/sync/irql.js";
import { childrenOfType, dereference, newObject, ObjectState, reference } from "../objects.js";
import { DEVICE, type Device, REQUEST } from "../types.js";
import { calledFunction } from "../violations.js";
import { Awaited, aim, TARGET, type Target } from "./records.js";
import { awaitedOf, cancelSent, fail, resume, takeQueued } from "./sending.js";

const { WdfIoTargetStarted: STARTED, WdfIoTargetStopped: STOPPED, WdfIoTargetPurged: PURGED } = wdf;
const SENT_REQUESTS = "the I/O target's requests come back";

/**
 * The first call makes it. WdfDeviceCreate is the first, so the target is cleaned up, and its requests
 * come back, before any object of the driver's. 0 for a device with nothing below it.
 */
export function localTarget(t: WdmThread, device: Device): number {
  const { lowerDevice, physicalDevice } = device;
  if (!lowerDevice) return 0;
  const made = childrenOfType(t, device, TARGET).find(({ remote }) => !remote);
  if (made) return made.address;
  const target = Object.assign(newObject(t, TARGET, device.address), { undeletable: 1 });
  const live = device.state === ObjectState.LIVE;
  target.ioState = live ? STARTED : wdf.WdfIoTargetDeleted;
  if (live) aim(t, Object.assign(target, { physicalDevice }), lowerDevice);
  return target.address;
}

/** A change of state must not begin while an earlier one still waits for requests. */
async function awaitEarlierChange(t: WdmThread, target: Target): Promise<void> {
  if (!target.awaited) return;
  requireIrqlAtMost(t, nt.PASSIVE_LEVEL, `${calledFunction(t)} while a stop or purge is waiting`);
  await waitUntil(t, target, SENT_REQUESTS, () => !target.awaited);
}

export async function startTarget(t: WdmThread, target: Target): Promise<number> {
  await awaitEarlierChange(t, target);
  if (target.ioState === wdf.WdfIoTargetDeleted) return nt.STATUS_INVALID_DEVICE_STATE;
  target.ioState = STARTED;
  for (const request of takeQueued(t, target)) await resume(t, request);
  return nt.STATUS_SUCCESS;
}

interface Rundown {
  /** Those that wait in its queue fail. */
  readonly purges: boolean;
  readonly cancels: boolean;
  readonly waits: boolean;
  readonly which: Awaited;
}

/** As in KMDF, it does not wait for a completion routine that began before it was called. */
async function runDown(t: WdmThread, target: Target, how: Rundown): Promise<void> {
  const sent = awaitedOf(t, target, how.which).map(({ request }) => REQUEST.at(t, request));
  const queued = how.purges ? takeQueued(t, target) : [];
  const { drains } = target;
  const waits = how.waits && sent.length > 0;
  if (waits) target.awaited = Math.max(target.awaited, how.which);
  const cancelled = how.cancels ? sent : [];
  for (const request of cancelled) reference(request);
  for (const request of queued) await fail(t, request, wdf.STATUS_WDF_DEVICE_REMOVED_NOT_SENT);
  for (const request of cancelled) {
    await switchPoint(t, "cancel the sent request");
    await cancelSent(t, request);
    await dereference(t, request);
  }
  if (waits) await waitUntil(t, target, SENT_REQUESTS, () => target.drains !== drains);
}

/** Puts it in one of the three closed states, and returns when its device has no request of it. */
export async function shutTarget(t: WdmThread, target: Target, state: number): Promise<void> {
  await awaitEarlierChange(t, target);
  target.ioState = state;
  await runDown(t, target, { purges: true, cancels: true, waits: true, which: Awaited.ALL });
  aim(t, target, 0);
  if (state !== wdf.WdfIoTargetDeleted) return;
  const name = "the completion routines of the deleted I/O target return";
  await waitUntil(t, target, name, () => target.outstanding === 0);
}

/** A function whose effect comes after other threads have had a turn, and which may wait. */
export function changingTarget(
  change: (t: WdmThread, target: Target, argument: number) => Promise<unknown>,
): (t: WdmThread, handle: number, argument: number) => Promise<number> {
  return async (t, handle, argument) => {
    const target = await TARGET.enter(t, handle, "change the I/O target's state");
    reference(target);
    const result = await change(t, target, argument);
    await dereference(t, target);
    return Number(result ?? 0);
  };
}

async function stop(t: WdmThread, target: Target, action: number): Promise<void> {
  if (action === wdf.WdfIoTargetSentIoUndefined || action > wdf.WdfIoTargetLeaveSentIoPending)
    return;
  const waits = action !== wdf.WdfIoTargetLeaveSentIoPending;
  if (waits) requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "WdfIoTargetStop with an action that waits");
  if (target.ioState === STARTED || target.ioState === PURGED) target.ioState = STOPPED;
  const cancels = action === wdf.WdfIoTargetCancelSentIo;
  await runDown(t, target, { purges: false, cancels, waits, which: Awaited.SENT });
}

async function purge(t: WdmThread, target: Target, action: number): Promise<void> {
  if (action === wdf.WdfIoTargetPurgeIoUndefined || action > wdf.WdfIoTargetPurgeIo) return;
  const waits = action === wdf.WdfIoTargetPurgeIoAndWait;
  if (waits) requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "WdfIoTargetPurge with an action that waits");
  if (target.ioState === STARTED || target.ioState === STOPPED) target.ioState = PURGED;
  await runDown(t, target, { purges: true, cancels: true, waits, which: Awaited.SENT });
}

export const STATE_FUNCTIONS: Family["functions"] = {
  WdfDeviceGetIoTarget: upToDispatch(DEVICE.method(localTarget)),
  WdfIoTargetStart: upToDispatch(changingTarget(startTarget)),
  WdfIoTargetStop: upToDispatch(changingTarget(stop)),
  WdfIoTargetPurge: upToDispatch(changingTarget(purge)),
  WdfIoTargetGetState: upToDispatch(
    async (t, handle: number) =>
      (await TARGET.enter(t, handle, "read the I/O target's state")).ioState,
  ),
  WdfIoTargetGetDevice: upToDispatch(TARGET.method((_, target) => target.device)),
  WdfIoTargetWdmGetTargetDeviceObject: upToDispatch(
    TARGET.method((_, target) => target.deviceObject),
  ),
  WdfIoTargetWdmGetTargetPhysicalDevice: upToDispatch(
    TARGET.method((_, target) => target.physicalDevice),
  ),
  WdfIoTargetWdmGetTargetFileObject: upToDispatch(TARGET.method((_, target) => target.fileObject)),
};
