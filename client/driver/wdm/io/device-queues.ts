// KDEVICE_QUEUE. Windows guards each operation with the queue's own lock, which no driver can hold.
// So here an operation is one switch point, and then atomic.
import { KDEVICE_QUEUE, KDEVICE_QUEUE_ENTRY, LIST_ENTRY } from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { switchPoint } from "../enter.js";
import { atDispatch, type Family, upToDispatch } from "../family.js";
import { get, set, setAll } from "../fields.js";

const { Flink, Blink } = LIST_ENTRY;
const { SortKey, Inserted } = KDEVICE_QUEUE_ENTRY;
const DEVICE_QUEUE_OBJECT = 20;

const headOf = (queue: number): number => queue + KDEVICE_QUEUE.DeviceListHead.offset;

export function initializeDeviceQueue(t: WdmThread, queue: number): void {
  const { bytes } = KDEVICE_QUEUE;
  setAll(t, queue, KDEVICE_QUEUE, { Type: DEVICE_QUEUE_OBJECT, Size: bytes, Lock: 0, Busy: 0 });
  setAll(t, headOf(queue), LIST_ENTRY, { Flink: headOf(queue), Blink: headOf(queue) });
}

async function lock(t: WdmThread): Promise<void> {
  await switchPoint(t, "the device queue");
}

/** The first entry that `matches`, or else the head. */
function find(t: WdmThread, queue: number, matches: (key: number) => boolean): number {
  const head = headOf(queue);
  let entry = next(t, head);
  while (entry !== head && !matches(get(t, entry, SortKey))) entry = next(t, entry);
  return entry;
}

function next(t: WdmThread, entry: number): number {
  const after = get(t, entry, Flink);
  // An IRP that was completed while it was in the queue fails here by its own rule.
  t.check(after, LIST_ENTRY.bytes);
  if (get(t, after, Blink) !== entry) t.fail("device-queue-corrupted", "Its links do not match.");
  return after;
}

function unlink(t: WdmThread, entry: number): void {
  const [before, after] = [get(t, entry, Blink), next(t, entry)];
  set(t, before, Flink, after);
  set(t, after, Blink, before);
  set(t, entry, Inserted, 0);
}

/** False if the queue was idle. It is then busy, and the caller starts the entry itself. */
export async function insertDeviceQueue(
  t: WdmThread,
  queue: number,
  entry: number,
  key?: number,
): Promise<boolean> {
  await lock(t);
  t.check(entry, KDEVICE_QUEUE_ENTRY.bytes, "write");
  const busy = get(t, queue, KDEVICE_QUEUE.Busy) !== 0;
  set(t, entry, Inserted, busy);
  if (key !== undefined) set(t, entry, SortKey, key);
  if (!busy) {
    set(t, queue, KDEVICE_QUEUE.Busy, 1);
    return false;
  }
  const after = find(t, queue, (other) => key !== undefined && key < other);
  const before = get(t, after, Blink);
  setAll(t, entry, LIST_ENTRY, { Flink: after, Blink: before });
  set(t, before, Flink, entry);
  set(t, after, Blink, entry);
  return true;
}

/** The first entry, or the first whose key is at least `key`. With none it gives 0, and is idle. */
export async function removeDeviceQueue(
  t: WdmThread,
  queue: number,
  key?: number,
): Promise<number> {
  await lock(t);
  if (!get(t, queue, KDEVICE_QUEUE.Busy)) {
    t.fail(
      "device-queue-not-busy",
      "The next entry was asked for, but the queue is idle: nothing was started, or the next was asked for twice.",
    );
  }
  const head = headOf(queue);
  const found = find(t, queue, (other) => key === undefined || other >= key);
  const entry = found === head ? next(t, head) : found;
  if (entry === head) set(t, queue, KDEVICE_QUEUE.Busy, 0);
  else unlink(t, entry);
  return entry === head ? 0 : entry;
}

export const DEVICE_QUEUES: Family = {
  title: "Device queues",
  rules: {
    "device-queue-not-busy": "The next entry or packet is taken from a queue that is idle.",
    "device-queue-corrupted": "An entry of a device queue was overwritten while it was queued.",
  },
  functions: {
    KeInitializeDeviceQueue: upToDispatch(initializeDeviceQueue),
    KeInsertDeviceQueue: atDispatch((t, queue: number, entry: number) =>
      insertDeviceQueue(t, queue, entry),
    ),
    KeInsertByKeyDeviceQueue: atDispatch(insertDeviceQueue),
    KeRemoveDeviceQueue: atDispatch((t, queue: number) => removeDeviceQueue(t, queue)),
    KeRemoveByKeyDeviceQueue: atDispatch(removeDeviceQueue),
    KeRemoveEntryDeviceQueue: upToDispatch(async (t, _queue: number, entry: number) => {
      await lock(t);
      t.check(entry, KDEVICE_QUEUE_ENTRY.bytes);
      const inserted = get(t, entry, Inserted) !== 0;
      if (inserted) unlink(t, entry);
      return inserted;
    }),
  },
};
