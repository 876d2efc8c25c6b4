// The I/O manager's queue in front of a driver's StartIo routine.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { callDriver, warn } from "../enter.js";
import { atAnyIrql, atDispatch, type Family, upToDispatch } from "../family.js";
import { get, set } from "../fields.js";
import { isInside } from "../inside.js";
import {
  acquireCancelLock,
  callCancelRoutine,
  releaseCancelLock,
  setCancelRoutine,
} from "./cancel.js";
import { insertDeviceQueue, removeDeviceQueue } from "./device-queues.js";
import { extensionOf, requireDevice } from "./devices.js";
import { isCancelled, ownedStateOf } from "./irp.js";

const { DEVICE_OBJECT, DISPATCH_LEVEL } = nt;
const { StartIoFlags, StartIoCount, StartIoKey } = nt.DEVOBJ_EXTENSION;
const ENTRY = nt.IRP.Tail.Overlay.DeviceQueueEntry.offset;

/** Of StartIoFlags. The last three describe a call that came while a deferred StartIo was running. */
enum Flag {
  DEFERRED = 1,
  NON_CANCELABLE = 2,
  NEXT = 4,
  NEXT_BY_KEY = 8,
  NEXT_CANCELABLE = 16,
}

const queueOf = (device: number): number => device + DEVICE_OBJECT.DeviceQueue.offset;

function startIoOf(t: WdmThread, device: number): number {
  return get(t, get(t, device, DEVICE_OBJECT.DriverObject), nt.DRIVER_OBJECT.DriverStartIo);
}

/** Makes `irp` current and calls StartIo. If `locked`, it releases the cancel lock in between. */
async function start(t: WdmThread, device: number, irp: number, locked: boolean): Promise<void> {
  const extension = extensionOf(t, device);
  const flags = get(t, extension, StartIoFlags);
  const deferred = (flags & Flag.DEFERRED) !== 0;
  set(t, device, DEVICE_OBJECT.CurrentIrp, irp);
  if (locked && flags & Flag.NON_CANCELABLE) await setCancelRoutine(t, irp, 0);
  if (locked) await releaseCancelLock(t, DISPATCH_LEVEL);
  if (deferred) set(t, extension, StartIoCount, 1);
  await callDriver(t, startIoOf(t, device), device, irp);
  if (!deferred) return;
  const asked = get(t, extension, StartIoFlags);
  set(t, extension, StartIoCount, 0);
  set(t, extension, StartIoFlags, asked & (Flag.DEFERRED | Flag.NON_CANCELABLE));
  if (!(asked & Flag.NEXT)) return;
  const key = asked & Flag.NEXT_BY_KEY ? get(t, extension, StartIoKey) : undefined;
  await startNextPacket(t, device, asked & Flag.NEXT_CANCELABLE, key);
}

async function startPacket(
  t: WdmThread,
  device: number,
  irp: number,
  key: number,
  cancel: number,
): Promise<void> {
  requireDevice(t, device);
  ownedStateOf(t, irp);
  const { irql } = t.context;
  t.context.irql = DISPATCH_LEVEL;
  if (cancel) {
    await acquireCancelLock(t);
    await setCancelRoutine(t, irp, cancel);
  }
  const queued = await insertDeviceQueue(
    t,
    queueOf(device),
    irp + ENTRY,
    key ? t.u32(key) : undefined,
  );
  if (!queued) {
    await start(t, device, irp, cancel !== 0);
  } else if (cancel && (await isCancelled(t, irp))) {
    await setCancelRoutine(t, irp, 0);
    await callCancelRoutine(t, irp, cancel, DISPATCH_LEVEL);
  } else if (cancel) {
    await releaseCancelLock(t, DISPATCH_LEVEL);
  }
  t.context.irql = irql;
}

/** Unless StartIo is deferred, each queued IRP that it fails takes more of the stack. */
async function warnOfRecursion(t: WdmThread, device: number): Promise<void> {
  if (!isInside(t, startIoOf(t, device))) return;
  const name = t.instance.functionName(startIoOf(t, device));
  const message = `${name} starts the next packet, and so can call itself until the stack overflows. Set DeferredStartIo with IoSetStartIoAttributes.`;
  await warn(t, "start-io-recursion", message);
}

async function startNextPacket(
  t: WdmThread,
  device: number,
  cancelable: number,
  key?: number,
): Promise<void> {
  requireDevice(t, device);
  const locked = (cancelable & 0xff) !== 0;
  const extension = extensionOf(t, device);
  if (get(t, extension, StartIoCount)) {
    const how = (locked ? Flag.NEXT_CANCELABLE : 0) | (key === undefined ? 0 : Flag.NEXT_BY_KEY);
    set(t, extension, StartIoFlags, get(t, extension, StartIoFlags) | Flag.NEXT | how);
    set(t, extension, StartIoKey, key ?? 0);
    return;
  }
  await warnOfRecursion(t, device);
  if (locked) await acquireCancelLock(t);
  set(t, device, DEVICE_OBJECT.CurrentIrp, 0);
  const entry = await removeDeviceQueue(t, queueOf(device), key);
  if (entry) await start(t, device, entry - ENTRY, locked);
  else if (locked) await releaseCancelLock(t, DISPATCH_LEVEL);
}

export const START_IO: Family = {
  title: "StartIo",
  rules: {
    "start-io-recursion": "A warning: StartIo starts the next packet, and is not deferred.",
  },
  functions: {
    IoStartPacket: upToDispatch(startPacket),
    IoStartNextPacket: atDispatch(startNextPacket),
    IoStartNextPacketByKey: upToDispatch(
      async (t, device: number, cancelable: number, key: number) => {
        const { irql } = t.context;
        t.context.irql = DISPATCH_LEVEL;
        await startNextPacket(t, device, cancelable, key);
        t.context.irql = irql;
      },
    ),
    IoSetStartIoAttributes: atAnyIrql((t, device: number, deferred: number, fixed: number) => {
      requireDevice(t, device);
      const flags = (deferred & 0xff && Flag.DEFERRED) | (fixed & 0xff && Flag.NON_CANCELABLE);
      set(t, extensionOf(t, device), StartIoFlags, flags);
    }),
  },
};
