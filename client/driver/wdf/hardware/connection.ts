// An interrupt object's line: assigning it, connecting it in D0, and what runs when it is raised.
import * as nt from "../../../../gen/wdm/layouts.js";
import { SHARED_STATE, type WdmThread } from "../../wdm/context.js";
import type { Callback } from "../../wdm/dma/adapter.js";
import {
  connectInterrupt,
  disconnectInterrupt,
  keSynchronizeExecution,
} from "../../wdm/dma/interrupts.js";
import { get, succeeded } from "../../wdm/fields.js";
import { flushQueuedDpcs } from "../../wdm/sync/dpcs.js";
import { callSerialized } from "../callback-locks.js";
import { type ObjectOf, ObjectType } from "../handles.js";
import { childrenOfType, deleteObject, descendantsOf } from "../objects.js";
import { DEVICE } from "../types.js";
import { callEvent } from "../violations.js";
import { defer, waitUntil, wakeWaiters } from "../waiting.js";
import { descriptorsOf } from "./resources.js";

const DESCRIPTOR = nt.CM_PARTIAL_RESOURCE_DESCRIPTOR;

export const INTERRUPT = new ObjectType("WDFINTERRUPT", [
  "isr",
  "dpcCallback",
  "workCallback",
  "enableCallback",
  "disableCallback",
  /** The lock of AutomaticSerialization, or 0. */
  "serialLock",
  /** Its place among its device's interrupts. */
  "messageNumber",
  /** It was created in EvtDevicePrepareHardware, and ends with the hardware. */
  "temporary",
  /** Its translated descriptor, or 0 if it has no line. */
  "resource",
  "dpc",
  "enabled",
  /** By WdfInterruptDisable, which outlasts a sleep. */
  "forcedOff",
  /** The service routine is not to be called, although the line is connected. */
  "inactive",
  "workQueued",
  /** The runs of its work item that are queued or under way. */
  "workRuns",
  /** The KINTERRUPT while it is connected. */
  "connection",
]);
export type Interrupt = ObjectOf<typeof INTERRUPT>;

export function interruptsOf(t: WdmThread, device: number): Interrupt[] {
  return childrenOfType(t, DEVICE.at(t, device), INTERRUPT, descendantsOf);
}

/** The translated descriptors of the device's interrupts. */
export function linesOf(t: WdmThread, device: number): number[] {
  return descriptorsOf(t, DEVICE.at(t, device).translatedResources).filter(
    (descriptor) => get(t, descriptor, DESCRIPTOR.Type) === nt.CmResourceTypeInterrupt,
  );
}

export function isLatched(t: WdmThread, { resource }: Interrupt): boolean {
  return (get(t, resource, DESCRIPTOR.Flags) & nt.CM_RESOURCE_INTERRUPT_LATCHED) !== 0;
}

const service: Callback = (t, _connection, handle) => {
  const { inactive, isr, messageNumber } = INTERRUPT.at(t, handle);
  return inactive ? 0 : callEvent(t, isr, handle, messageNumber);
};

/** The routine of its KDPC. A work item cannot be queued at a device's IRQL, so that goes by it too. */
export async function runDpc(t: WdmThread, _dpc: number, handle: number): Promise<void> {
  const interrupt = INTERRUPT.at(t, handle);
  if (interrupt.workCallback) await queueWork(t, interrupt);
  else
    await callSerialized(t, interrupt.serialLock, interrupt.dpcCallback, handle, interrupt.device);
}

/** False if it was queued already. */
export async function queueWork(t: WdmThread, interrupt: Interrupt): Promise<boolean> {
  const { address } = interrupt;
  const after = `work of ${address}`;
  t.release(after);
  if (interrupt.workQueued) return false;
  interrupt.workQueued = 1;
  interrupt.workRuns++;
  await defer(t, { passive: true, name: "EvtInterruptWorkItem", after }, async (t) => {
    const interrupt = INTERRUPT.at(t, address);
    interrupt.workQueued = 0;
    await callSerialized(
      t,
      interrupt.serialLock,
      interrupt.workCallback,
      address,
      interrupt.device,
    );
    interrupt.workRuns--;
    await wakeWaiters(t, interrupt);
  });
  return true;
}

async function flush(t: WdmThread, interrupt: Interrupt): Promise<void> {
  await flushQueuedDpcs(t);
  await waitUntil(t, interrupt, "EvtInterruptWorkItem returns", () => interrupt.workRuns === 0);
}

/** EvtInterruptEnable and EvtInterruptDisable run under the interrupt's lock. */
function callLocked(
  t: WdmThread,
  interrupt: Interrupt,
  callback: number,
): Promise<number> | number {
  const { connection, address, device } = interrupt;
  if (callback === 0) return nt.STATUS_SUCCESS;
  return keSynchronizeExecution(t, connection, (t) => callEvent(t, callback, address, device), 0);
}

export async function connect(t: WdmThread, interrupt: Interrupt): Promise<number> {
  if (interrupt.forcedOff || !interrupt.resource) return nt.STATUS_SUCCESS;
  if (!interrupt.connection) {
    interrupt.inactive = 0;
    const status = await connectInterrupt(t, {
      interruptOut: interrupt.address + INTERRUPT.layout.offsetOf("connection"),
      routine: service,
      context: interrupt.address,
      synchronizeIrql: 0,
    });
    if (!succeeded(status)) return status;
  }
  const status = await callLocked(t, interrupt, interrupt.enableCallback);
  interrupt.enabled = Number(succeeded(status));
  return status;
}

/** The DPC is flushed while the line is still connected, since it may take the interrupt's lock. */
export async function disconnect(t: WdmThread, interrupt: Interrupt): Promise<number> {
  const { connection, enabled, disableCallback } = interrupt;
  if (connection === 0) return nt.STATUS_SUCCESS;
  const status = await callLocked(t, interrupt, enabled && disableCallback);
  interrupt.enabled = 0;
  // An edge may be on its way although the device has been told to stop.
  if (isLatched(t, interrupt))
    await keSynchronizeExecution(
      t,
      connection,
      () => void Object.assign(interrupt, { inactive: 1 }),
      0,
    );
  await flush(t, interrupt);
  await disconnectInterrupt(t, connection);
  interrupt.connection = 0;
  return status;
}

INTERRUPT.behaves({
  passive: true,
  undeletable: true,
  assignResources(t, interrupt) {
    interrupt.resource = linesOf(t, interrupt.device)[interrupt.messageNumber] ?? 0;
  },
  enableInterrupt: connect,
  disableInterrupt: disconnect,
  async revokeResources(t, interrupt) {
    interrupt.resource = 0;
    if (interrupt.temporary) await deleteObject(t, interrupt);
  },
  dispose: flush,
  destroy: (t, { dpc }) => t.free(dpc, SHARED_STATE),
});
