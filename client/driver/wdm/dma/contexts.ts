// Transfer contexts. The HAL queues a request by its context, so that memory must last, untouched,
// until the request's routine begins or the request is cancelled.
import { CancelReason } from "../../../../gen/dma/v1/channels_pb.js";
import { DEVICE_OBJECT, DMA_TRANSFER_CONTEXT_SIZE_V1 } from "../../../../gen/wdm/layouts.js";
import type { BlockInfo } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { warn } from "../enter.js";
import { get, get64, set, setAll, succeeded } from "../fields.js";
import { privateLayout } from "../records.js";
import { adapterHandle, deviceOf } from "./adapter.js";

/** `seal` tells an initialised context from other bytes. It depends on the address, so a copy lacks it. */
const CONTEXT = privateLayout("seal", "handle", "deviceObject", "waiting");
const SEAL = 0x444d_0000_0000;

function isSealed(t: WdmThread, context: number): boolean {
  return get(t, context, CONTEXT.seal) === SEAL + context;
}

/** 0 if it was never initialised. */
function knownHandle(t: WdmThread, context: number): bigint {
  t.check(context, DMA_TRANSFER_CONTEXT_SIZE_V1, "write");
  return isSealed(t, context) ? get64(t, context, CONTEXT.handle) : 0n;
}

/** A blank context stands in for one that is not initialised, and the verifier then says so. */
async function contextHandle(t: WdmThread, context: number): Promise<bigint> {
  return knownHandle(t, context) || (await t.k.createTransferContext()).transferContext;
}

export async function initializeDmaTransferContext(
  t: WdmThread,
  adapter: number,
  context: number,
): Promise<number> {
  const { status, transferContext } = await t.k.initializeDmaTransferContext({
    adapter: adapterHandle(t, adapter),
    transferContext: knownHandle(t, context),
  });
  if (!succeeded(status)) return status;
  setAll(t, context, CONTEXT, {
    seal: SEAL + context,
    handle: transferContext,
    deviceObject: 0,
    waiting: false,
  });
  t.register(context, requireNotWaiting);
  return status;
}

function requireNotWaiting(t: WdmThread, { storage }: BlockInfo, context: number): void {
  if (!isSealed(t, context) || !get(t, context, CONTEXT.waiting)) return;
  t.fail(
    "context-ended-in-use",
    `${storage === "stack" ? "A function returns with a transfer context on its stack" : "Memory is freed with a transfer context in it"}, whose routine has yet to be called. Wait for the routine, or for CancelAdapterChannel to return TRUE.`,
  );
}

/**
 * The IRP that an execution routine is given. A legacy request is queued in its device object, and so
 * cannot do without one. Whether one with a context can is not documented, so that is only a warning.
 */
export function currentIrp(t: WdmThread, deviceObject: number, context: number): number {
  return deviceObject === 0 && context !== 0 ? 0 : get(t, deviceObject, DEVICE_OBJECT.CurrentIrp);
}

/** Makes an allocation with a context. If it has a routine, that must begin with `leaveQueue`. */
export async function allocateWith<Result extends { status: number }>(
  t: WdmThread,
  request: { context: number; deviceObject: number; hasRoutine: boolean },
  call: (transferContext: bigint) => Promise<Result>,
): Promise<Result> {
  const { context, deviceObject, hasRoutine } = request;
  if (deviceObject === 0)
    await warn(t, "null-device-object", "DeviceObject is NULL, and its page does not allow that.");
  const handle = await contextHandle(t, context);
  setAll(t, context, CONTEXT, { deviceObject, waiting: hasRoutine });
  const result = await call(handle);
  // After a success the routine may have run, and have freed the context.
  if (!succeeded(result.status)) set(t, context, CONTEXT.waiting, false);
  return result;
}

export function leaveQueue(t: WdmThread, context: number, handle: bigint): void {
  if (knownHandle(t, context) !== handle) {
    t.fail(
      "context-overwritten",
      "The driver wrote over a transfer context while its request was waiting.",
    );
  }
  set(t, context, CONTEXT.waiting, false);
}

export async function cancelAdapterChannel(
  t: WdmThread,
  adapter: number,
  deviceObject: number,
  context: number,
): Promise<boolean> {
  const request = {
    adapter: adapterHandle(t, adapter),
    device: deviceOf(t),
    transferContext: await contextHandle(t, context),
  };
  const { cancelled, reason } = await t.k.cancelAdapterChannel(request);
  // The HAL has used the context just now, and other threads ran before that.
  t.check(context, DMA_TRANSFER_CONTEXT_SIZE_V1, "write");
  if (reason !== CancelReason.DEQUEUED) return cancelled;
  if (get(t, context, CONTEXT.deviceObject) !== deviceObject)
    t.fail("wrong-device-object", "The request was made with another device object.");
  leaveQueue(t, context, request.transferContext);
  return cancelled;
}

export async function cancelMappedTransfer(
  t: WdmThread,
  adapter: number,
  context: number,
): Promise<number> {
  const request = {
    adapter: adapterHandle(t, adapter),
    transferContext: await contextHandle(t, context),
  };
  const { status } = await t.k.cancelMappedTransfer(request);
  t.check(context, DMA_TRANSFER_CONTEXT_SIZE_V1, "write");
  return status;
}
