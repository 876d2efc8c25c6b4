import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import { Dialect } from "../../gen/dma/v1/profile_pb.js";
import { RequestState } from "../../gen/dma/v1/trace_pb.js";
import type { Init } from "../base/base.js";
import { DEVICE } from "../hardware/device.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import { contextOf } from "./contexts.js";
import type { Hal } from "./hal.js";
import type { Request } from "./request.js";

/** The grant is the one point at which the race is decided. */
export function cancelAdapterChannel(
  m: Hal,
  adapter: Adapter,
  { device: deviceHandle, transferContext, caller }: RequestOf<"cancelAdapterChannel">,
): Init<ResponseOf<"cancelAdapterChannel">> {
  const device = m.handles.get(DEVICE, deviceHandle);
  const context = contextOf(m, adapter, transferContext);
  const { request } = context;
  if (request && request.device !== device) {
    throw refuse(
      "mismatched-arguments",
      say`the request was made for device ${request.device.handle} (${request.call}), not for device
        ${device.handle}.`,
    );
  }
  if (context.cancelled) return { cancelled: false, reason: CancelReason.ALREADY_CANCELLED };

  const kmdf = m.settings[caller?.framework ? "frameworkDialect" : "dialect"] === Dialect.KMDF;
  if (kmdf || !request) m.footprint?.write(Number(context.handle));
  if (!request) {
    edit(context).cancelled = true;
    return { cancelled: !kmdf, reason: CancelReason.PREEMPTED };
  }
  if (request.waiting) {
    cancelWaiting(m, request);
    return { cancelled: true, reason: CancelReason.DEQUEUED };
  }
  if (kmdf) edit(context).doomed = true;
  const granted = request.state === RequestState.GRANTED;
  const reason = granted ? CancelReason.ABOUT_TO_BE_CALLED : CancelReason.ALREADY_CALLED;
  return { cancelled: false, reason };
}

export function cancelWaiting(m: Hal, request: Request): void {
  if (request.context) edit(request.context).cancelled = true;
  request.freeWaitBlock(m);
  request.callback?.agent.drop(request.callback.routine);
  m.arbiter.withdraw(request);
}
