// Handing a child's request to a queue of its bus.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { get, setAll } from "../../wdm/fields.js";
import { currentLocation, moveTo, nextLocation } from "../../wdm/io/irp.js";
import { settingsOf } from "../device-init.js";
import { QUEUE, type Queue } from "../queue.js";
import { breakIn, checkStructure } from "../refusals.js";
import { enterOwned, moveToQueue, requireUnmarked } from "../request-functions.js";
import { DEVICE, type Device } from "../types.js";

const { IO_STACK_LOCATION: LOCATION } = nt;

export function requireParentQueue(t: WdmThread, child: Device, queue: Queue): void {
  const { parentDevice, forwardsToParent } = settingsOf(t, child);
  if (queue.device !== parentDevice)
    breakIn(t, "was given a queue that is not of the device's bus");
  if (!forwardsToParent) breakIn(t, "needs WdfPdoInitAllowForwardingRequestToParent");
}

/** The IRP takes the next stack location, as if it had been sent to the queue's device. */
export function stepToParent(t: WdmThread, irp: number, queue: Queue): void {
  const number = get(t, irp, nt.IRP.CurrentLocation);
  if (number < 2) t.fail("no-irp-stack-location", "The IRP has no stack location for the bus.");
  const next = nextLocation(t, irp);
  t.setBytes(next, t.bytes(currentLocation(t, irp), LOCATION.CompletionRoutine.offset));
  setAll(t, next, LOCATION, { Control: 0, DeviceObject: DEVICE.at(t, queue.device).deviceObject });
  moveTo(t, irp, number - 1);
}

async function forwardToParent(
  t: WdmThread,
  handle: number,
  to: number,
  options: number,
): Promise<number> {
  const Flags = [0, wdf.WDF_REQUEST_FORWARD_OPTION_SEND_AND_FORGET] as const;
  const invalid = checkStructure(t, options, wdf.WDF_REQUEST_FORWARD_OPTIONS, { Flags });
  if (invalid) return invalid;
  const request = await enterOwned(t, handle, "forward the request");
  const queue = QUEUE.of(t, to);
  requireUnmarked(t, request);
  if (!request.queue) breakIn(t, "was given a request that has not come from a queue");
  requireParentQueue(t, DEVICE.at(t, request.device), queue);
  if (!queue.accepts) return wdf.STATUS_WDF_BUSY;
  stepToParent(t, request.irp, queue);
  request.device = queue.device;
  return moveToQueue(t, request, queue);
}

export const FORWARDING_FUNCTIONS: Family["functions"] = {
  WdfRequestForwardToParentDeviceIoQueue: upToDispatch(forwardToParent),
};
