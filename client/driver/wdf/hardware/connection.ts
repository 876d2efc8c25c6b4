// An interrupt object's line or message: assigning it, connecting it in D0, and what runs when it is raised.

import { InterruptKind } from "../../../../gen/dma/v1/pci_pb.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { SHARED_STATE, type WdmThread } from "../../wdm/context.js";
import type { Callback } from "../../wdm/dma/adapter.js";
import {
  connectInterrupt,
  disconnectInterrupt,
  isLineDue,
  keSynchronizeExecution,
  setInterruptActive,
} from "../../wdm/dma/interrupts.js";
import { interruptOf } from "../../wdm/dma/resources.js";
import { get, succeeded } from "../../wdm/fields.js";
import { defer, waitUntil, wakeWaiters } from "../../wdm/sync/conditions.js";
import { flushQueuedDpcs } from "../../wdm/sync/dpcs.js";
import { callSerialized } from "../callback-locks.js";
import { type ObjectOf, ObjectType } from "../handles.js";
import { acquireWaitLock, releaseWaitLock } from "../locks.js";
import { activeDescendantsOf, childrenOfType, deleteObject } from "../objects.js";
import { DEVICE } from "../types.js";
import { callEvent } from "../violations.js";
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
  /** Its translated descriptor, or 0 if the device was granted too few interrupts for it. */
  "resource",
  /** Which of the device's messages it has. 0 for the line. */
  "message",
  /** Its ShareVector is WdfFalse. */
  "exclusive",
  /** The KSPIN_LOCK of its WDFSPINLOCK, or 0. */
  "spinLock",
  /** With PassiveHandling: the mutex of its wait lock, and the handle that owns that. */
  "waitLock",
  "waitLockOwner",
  /** What WdfInterruptReleaseLock goes back to. */
  "oldIrql",
  "dpc",
  "enabled",
  /** By WdfInterruptDisable, which outlasts a sleep. */
  "forcedOff",
  "workQueued",
  /** The runs of its work item that are queued or under way. */
  "workRuns",
  /** The KINTERRUPT while it is connected. */
  "connection",
]);
export type Interrupt = ObjectOf<typeof INTERRUPT>;

export function interruptsOf(t: WdmThread, device: number): Interrupt[] {
  return childrenOfType(t, DEVICE.at(t, device), INTERRUPT, activeDescendantsOf);
}

/** The translated descriptors of the device's interrupts. */
export function interruptResourcesOf(t: WdmThread, device: number): number[] {
  return descriptorsOf(t, DEVICE.at(t, device).translatedResources).filter(
    (descriptor) => get(t, descriptor, DESCRIPTOR.Type) === nt.CmResourceTypeInterrupt,
  );
}

/** With several MSI messages there is one descriptor, and an object's place tells which it gets. */
export function assign(t: WdmThread, interrupt: Interrupt, resource: number): void {
  const { kind, vector, messages } = interruptOf(t);
  const shares = kind === InterruptKind.MSI && messages > 1;
  interrupt.resource = resource;
  if (resource === 0) interrupt.message = 0;
  else if (shares) interrupt.message = interrupt.messageNumber;
  else interrupt.message = get(t, resource, DESCRIPTOR.u.Interrupt.Vector) - vector;
}

/** The lock of an interrupt with PassiveHandling. */
export function waitLockOf(interrupt: Interrupt): { lock: number; address: number } {
  return { lock: interrupt.waitLock, address: interrupt.waitLockOwner };
}

/** Calls an Evt function for a thread that has the kernel's lock. A passive interrupt has one more. */
async function callInside(
  t: WdmThread,
  interrupt: Interrupt,
  callback: number,
  argument: number,
): Promise<number> {
  const passive = interrupt.waitLock !== 0;
  if (passive) await acquireWaitLock(t, waitLockOf(interrupt));
  const result = await callEvent(t, callback, interrupt.address, argument);
  if (passive) await releaseWaitLock(t, waitLockOf(interrupt));
  return result;
}

const service: Callback = (t, _connection, handle) => {
  const interrupt = INTERRUPT.at(t, handle);
  return callInside(t, interrupt, interrupt.isr, interrupt.messageNumber);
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
  if (interrupt.workQueued) return false;
  interrupt.workQueued = 1;
  interrupt.workRuns++;
  await defer(t, { passive: true, name: "EvtInterruptWorkItem" }, async (t) => {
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

/** Calls an Evt function under the interrupt's lock. One that is NULL gives STATUS_SUCCESS. */
export function callLocked(
  t: WdmThread,
  interrupt: Interrupt,
  callback: number,
  argument = interrupt.device,
): Promise<number> | number {
  if (callback === 0) return nt.STATUS_SUCCESS;
  const call = (t: WdmThread): Promise<number> => callInside(t, interrupt, callback, argument);
  return keSynchronizeExecution(t, interrupt.connection, call, 0);
}

export async function connect(t: WdmThread, interrupt: Interrupt): Promise<number> {
  if (interrupt.forcedOff || !interrupt.resource) return nt.STATUS_SUCCESS;
  if (!interrupt.connection) {
    const status = await connectInterrupt(t, {
      interruptOut: interrupt.address + INTERRUPT.layout.offsetOf("connection"),
      routine: service,
      context: interrupt.address,
      synchronizeIrql: 0,
      spinLock: interrupt.spinLock,
      message: interrupt.message,
      passive: interrupt.waitLock !== 0,
      exclusive: interrupt.exclusive !== 0,
    });
    if (!succeeded(status)) return status;
  }
  const status = await callLocked(t, interrupt, interrupt.enableCallback);
  interrupt.enabled = Number(succeeded(status));
  return status;
}

/**
 * What the device has raised before it was told to stop reaches its processor before the flush does.
 * The machine could delay it for longer. So a line is served now, and an edge is discarded, as KMDF
 * discards one that is not a message.
 */
const settle: Callback = async (t, handle) => {
  const { connection } = INTERRUPT.at(t, handle);
  if (!interruptOf(t).levelSensitive) setInterruptActive(t, connection, false);
  else if (await isLineDue(t, connection)) await service(t, connection, handle);
  return 0;
};

/** The DPC is flushed while the line is still connected, since it may take the interrupt's lock. */
export async function disconnect(t: WdmThread, interrupt: Interrupt): Promise<number> {
  const { connection, enabled, disableCallback } = interrupt;
  if (connection === 0) return nt.STATUS_SUCCESS;
  const status = await callLocked(t, interrupt, enabled && disableCallback);
  interrupt.enabled = 0;
  await keSynchronizeExecution(t, connection, settle, interrupt.address);
  await flush(t, interrupt);
  await disconnectInterrupt(t, connection);
  interrupt.connection = 0;
  return status;
}

INTERRUPT.behaves({
  passive: true,
  undeletable: true,
  assignResources(t, interrupt) {
    const { kind, messages } = interruptOf(t);
    const { messageNumber, device } = interrupt;
    const index = kind === InterruptKind.MSI && messageNumber < messages ? 0 : messageNumber;
    assign(t, interrupt, interruptResourcesOf(t, device)[index] ?? 0);
  },
  enableInterrupt: connect,
  disableInterrupt: disconnect,
  async revokeResources(t, interrupt) {
    assign(t, interrupt, 0);
    if (interrupt.temporary) await deleteObject(t, interrupt);
  },
  dispose: flush,
  destroy: (t, { dpc }) => t.free(dpc, SHARED_STATE),
});
