// Calls that KMDF allows, and that Microsoft's compliance rules advise against.
import { WDF_PNPPOWER_EVENT_CALLBACKS as PNP } from "../../../gen/wdf/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { warn } from "../wdm/enter.js";
import { get } from "../wdm/fields.js";
import { isInside } from "../wdm/inside.js";
import { settingsOf } from "./device-init.js";
import { QUEUE } from "./queue.js";
import { DEVICE, type Request } from "./types.js";
import { calledFunction } from "./violations.js";

const RULE = "call-in-wrong-callback";

/** For a call that ends requests or changes a queue's state. `device` may be 0. */
export async function warnInSurpriseRemoval(t: WdmThread, device: number): Promise<void> {
  const callbacks = device && settingsOf(t, DEVICE.at(t, device)).pnpCallbacks;
  if (!callbacks || !isInside(t, get(t, callbacks, PNP.EvtDeviceSurpriseRemoval))) return;
  const message = `${calledFunction(t)} is called in EvtDeviceSurpriseRemoval, which can overlap a power-down. Use the self-managed I/O callbacks.`;
  await warn(t, RULE, message);
}

/** For a call that reads the request's IRP. */
export async function warnInStopOrResume(t: WdmThread, request: Request): Promise<void> {
  if (!request.queue) return;
  const queue = QUEUE.at(t, request.queue);
  const role = (["EvtIoStop", "EvtIoResume"] as const).find((name) => isInside(t, queue[name]));
  if (!role) return;
  const message = `${calledFunction(t)} is called in ${role}, where another thread may have completed the request.`;
  await warn(t, RULE, message);
}

export const GUIDELINE_RULES = {
  [RULE]:
    "A warning: a call is made in EvtDeviceSurpriseRemoval, EvtIoStop or EvtIoResume, where it is not safe.",
};
