// An IO_WORKITEM begins as a WORK_QUEUE_ITEM does. While either is queued, its `List.Flink` points to
// an allocation that lives until its routine has returned. `List.Blink` is its stamp.
import {
  KEVENT,
  NotificationEvent,
  PASSIVE_LEVEL,
  WORK_QUEUE_ITEM,
} from "../../../../gen/wdm/layouts.js";
import type { Thread } from "../../../thread.js";
import { defineShared, SHARED_STATE, type WdmThread } from "../context.js";
import { allocationFails, callDriver, enterRoutine } from "../enter.js";
import { atAnyIrql, type Family, upToDispatch, type WdmFunction } from "../family.js";
import { get, set, setAll } from "../fields.js";
import { initializeEvent, setEvent, waitForObjects } from "./dispatcher.js";
import { dereferenceObject, referenceObject } from "./objects.js";
import {
  add,
  beforeInitializing,
  defineObjectType,
  failUninitialized,
  findHandle,
  handleOf,
  nameOf,
  placeOf,
  requireResident,
  requireStillThere,
  stamp,
} from "./stamps.js";
import { requireNoneAtUnload } from "./threads.js";

const { List, WorkerRoutine, Parameter } = WORK_QUEUE_ITEM;
const IO_OBJECT = WORK_QUEUE_ITEM.bytes;
const BYTES = 88;
const IO_WORKITEM = "IO_WORKITEM";
/** The kinds of that allocation, by the call that queued the item. It decides the routine's arguments. */
const RUN = { ex: "queued work", io: "queued I/O work", ioEx: "queued I/O work, extended" };

const WORK_ITEM = defineObjectType({
  name: "work item",
  offset: List.Blink.offset,
  initializer: "IoInitializeWorkItem",
  use: (t, item) => (get(t, item, List.Flink) ? "is still queued" : undefined),
});

/** How many I/O work items have yet to return, and the event of an unload that waits for them. */
const outstanding = defineShared(8);
const unloadEvent = defineShared(8);

/** An I/O work item keeps its driver loaded, so call this before DriverUnload. */
export async function waitForIoWorkItems(t: WdmThread): Promise<void> {
  while (t.i32(outstanding(t)) > 0) {
    const event = t.allocate(KEVENT.bytes, { kind: SHARED_STATE });
    await initializeEvent(t, event, NotificationEvent, false);
    if (t.i32(outstanding(t)) === 0) break;
    t.setPointer(unloadEvent(t), event);
    await waitForObjects(t, [event]);
  }
}

async function endIoWork(t: WdmThread, ioObject: number): Promise<void> {
  dereferenceObject(t, ioObject);
  const event = add(t, outstanding(t), -1) === 0 && t.pointer(unloadEvent(t));
  if (!event) return;
  t.setPointer(unloadEvent(t), 0);
  await setEvent(t, event);
}

async function createTwin(t: WdmThread, item: number): Promise<void> {
  // The machine's call has a limit on IRQL, which IoInitializeWorkItem has not.
  const caller = { irql: PASSIVE_LEVEL };
  const { workItem } = await t.k.createWorkItem({ name: nameOf(t, item), caller });
  stamp(t, WORK_ITEM, item, workItem);
}

async function initializeWorkItem(t: WdmThread, ioObject: number, item: number): Promise<void> {
  beforeInitializing(t, WORK_ITEM, item, BYTES);
  t.setBytes(item, new Uint8Array(BYTES));
  t.setPointer(item + IO_OBJECT, ioObject);
  await createTwin(t, item);
}

/** Has the routine that the item names called on a thread of the system's. */
async function queue(t: WdmThread, item: number, kind: string): Promise<void> {
  const { driver } = t.context;
  const handle = handleOf(t, WORK_ITEM, item);
  requireResident(t, WORK_ITEM, item);
  if (get(t, item, List.Flink)) {
    t.fail(
      "work-item-queued-twice",
      `The work item at ${placeOf(t, item)} is still queued. Queueing it again corrupts the system's work queue.`,
    );
  }
  set(t, item, List.Flink, t.allocate(8, { kind }));
  if (kind !== RUN.ex) {
    referenceObject(t, t.pointer(item + IO_OBJECT));
    add(t, outstanding(t), 1);
  }
  const workerRoutine = (k: Thread): Promise<void> =>
    enterRoutine(driver, k, { routine: "work item", irql: PASSIVE_LEVEL }, (t) =>
      run(t, item, handle),
    );
  await t.k.queueWorkItem({ workItem: handle, workerRoutine });
}

/** The routine may free its item, so all is read first. */
async function run(t: WdmThread, item: number, handle: bigint): Promise<void> {
  requireStillThere(t, WORK_ITEM, item, handle);
  const marker = get(t, item, List.Flink);
  const kind = t.blockAt(marker)?.kind;
  if (kind === undefined) {
    t.fail(
      "object-overwritten-in-use",
      `The work item at ${placeOf(t, item)} was initialised again while it was queued.`,
    );
  }
  set(t, item, List.Flink, 0);
  const routine = get(t, item, WorkerRoutine);
  const context = get(t, item, Parameter);
  if (kind === RUN.ex) {
    await callDriver(t, routine, context);
  } else {
    const ioObject = t.pointer(item + IO_OBJECT);
    await callDriver(t, routine, ioObject, context, ...(kind === RUN.ioEx ? [item] : []));
    await endIoWork(t, ioObject);
  }
  t.free(marker, kind);
}

function queueing(kind: string): WdmFunction {
  return upToDispatch((t, item: number, routine: number, _queue: number, context: number) => {
    handleOf(t, WORK_ITEM, item);
    setAll(t, item, WORK_QUEUE_ITEM, { WorkerRoutine: routine, Parameter: context });
    return queue(t, item, kind);
  });
}

export const WORK_ITEMS: Family = {
  title: "Work items",
  functions: {
    IoAllocateWorkItem: upToDispatch(async (t, device: number) => {
      if (await allocationFails(t, IO_WORKITEM)) return 0;
      const item = t.allocate(BYTES, { kind: IO_WORKITEM });
      await initializeWorkItem(t, device, item);
      return item;
    }),
    IoFreeWorkItem: upToDispatch((t, item: number) => t.free(item, IO_WORKITEM)),
    IoSizeofWorkItem: atAnyIrql(() => BYTES),
    IoInitializeWorkItem: atAnyIrql(initializeWorkItem),
    IoUninitializeWorkItem: atAnyIrql((t, item: number) => {
      handleOf(t, WORK_ITEM, item);
      if (get(t, item, List.Flink))
        t.fail("object-freed-in-use", `The work item at ${placeOf(t, item)} is still queued.`);
      t.setBytes(item, new Uint8Array(BYTES));
    }),
    IoQueueWorkItem: queueing(RUN.io),
    IoQueueWorkItemEx: queueing(RUN.ioEx),
    ExQueueWorkItem: upToDispatch(async (t, item: number) => {
      if (findHandle(t, WORK_ITEM, item) === undefined) {
        if (get(t, item, List.Flink))
          failUninitialized(t, { ...WORK_ITEM, initializer: "ExInitializeWorkItem" }, item);
        await createTwin(t, item);
      }
      await queue(t, item, RUN.ex);
    }),
  },
  rules: {
    "work-item-queued-twice": "A work item is queued again before its routine has begun.",
  },
  leaks: [IO_WORKITEM],
  async unload(t) {
    await waitForIoWorkItems(t);
    requireNoneAtUnload(
      t,
      RUN.ex,
      "The driver has unloaded, and the routine of a work item that it queued has not returned.",
    );
  },
};
