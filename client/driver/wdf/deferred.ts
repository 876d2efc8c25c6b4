// DPCs, timers and work items. Each keeps its parent until it is deleted, and deleting it waits for
// its callback. The kernel's objects under them are never freed, so a late run finds them there.

import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { Thread } from "../../thread.js";
import type { Awaitable } from "../runtime/index.js";
import { defineLocal } from "../runtime/index.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import { enterRoutine, switchPoint } from "../wdm/enter.js";
import { atAnyIrql, atDispatch, atPassive, type Family, upToDispatch } from "../wdm/family.js";
import { type Field, get } from "../wdm/fields.js";
import { waitUntil, wakeWaiters } from "../wdm/sync/conditions.js";
import { flushQueuedDpcs, initializeDpc, queueDpc, removeQueuedDpc } from "../wdm/sync/dpcs.js";
import { requireIrqlAtMost } from "../wdm/sync/irql.js";
import { cancelTimer, initializeTimer, setTimer } from "../wdm/sync/timers.js";
import { callSerialized, serializationOf } from "./callback-locks.js";
import { OBJECT, type ObjectOf, ObjectType, typeOf } from "./handles.js";
import { createObject, dereference, ObjectState, reference } from "./objects.js";
import { checkStructure, refuse } from "./refusals.js";
import { calledFunction, required, violate } from "./violations.js";

const FIELDS = [
  "callback",
  /** What AutomaticSerialization has given it, or 0. */
  "lock",
  "dpc",
  /** The machine's work item, if its callback runs at PASSIVE_LEVEL, and the state of that. */
  "workItem",
  "queued",
  "running",
  "timer",
  "period",
  /** WdfTimerStop is waiting, and a start has come too late to be refused or has been refused. */
  "stopping",
  "stopAgain",
  "startRefused",
  /** Its deletion waits for its callback, or has done so. */
  "runningDown",
] as const;
const DPC = new ObjectType("WDFDPC", FIELDS);
const TIMER = new ObjectType("WDFTIMER", FIELDS);
const WORK_ITEM = new ObjectType("WDFWORKITEM", FIELDS);
type Deferred = ObjectOf<typeof DPC>;

const DPC_ROUTINE = "Wdf.FrameworkDpc";
/** The objects whose callbacks this thread is in. */
const inCallbackOf = defineLocal<readonly number[]>([]);

interface Config {
  readonly bytes: number;
  readonly AutomaticSerialization: Field;
}

function creating(
  type: typeof DPC,
  layout: Config,
  callbackField: Field,
  prepare: (t: WdmThread, object: Deferred, config: number) => Awaitable<number>,
): Family["functions"][string] {
  return upToDispatch((t, config: number, attributes: number, result: number) => {
    const wrongSize = checkStructure(t, config, layout);
    if (wrongSize) return wrongSize;
    const creation = {
      attributes,
      result: required(t, result, "the handle"),
      parentObject: "required",
      executionLevel: type === TIMER,
    } as const;
    return createObject(t, type, creation, async (object) => {
      object.callback = get(t, config, callbackField);
      if (!object.callback && type === WORK_ITEM)
        return refuse(t, nt.STATUS_INVALID_PARAMETER, "EvtWorkItemFunc is NULL");
      if (!object.device)
        return refuse(
          t,
          nt.STATUS_INVALID_DEVICE_REQUEST,
          "its parent must be a device, or below one",
        );
      const automatic = get(t, config, layout.AutomaticSerialization) !== 0;
      const passive = type === WORK_ITEM || object.passive !== 0;
      const { status, lock } = serializationOf(t, object.parent, { automatic, passive });
      const failure = status || (await prepare(t, object, config));
      if (failure) return failure;
      object.lock = lock;
      reference(OBJECT.at(t, object.parent));
      return nt.STATUS_SUCCESS;
    });
  });
}

async function addDpc(t: WdmThread, object: Deferred): Promise<number> {
  const dpc = t.allocate(nt.KDPC.bytes, { kind: "KDPC", zero: true });
  // The first call names it after the driver's callback, and the second changes only its routine.
  await initializeDpc(t, dpc, object.callback, 0);
  await initializeDpc(t, dpc, t.instance.pointerTo(DPC_ROUTINE) as number, object.address);
  object.dpc = dpc;
  return nt.STATUS_SUCCESS;
}

async function addWorkItem(t: WdmThread, object: Deferred): Promise<number> {
  const name = t.instance.functionName(object.callback)?.slice(0, 64) ?? "";
  object.workItem = Number((await t.k.createWorkItem({ name })).workItem);
  return nt.STATUS_SUCCESS;
}

async function addTimer(t: WdmThread, object: Deferred, config: number): Promise<number> {
  object.period = get(t, config, wdf.WDF_TIMER_CONFIG.Period);
  if (object.period >= 2 ** 31) return refuse(t, nt.STATUS_INVALID_PARAMETER, "Period is too long");
  const { TolerableDelay, UseHighResolutionTimer } = wdf.WDF_TIMER_CONFIG;
  if (get(t, config, TolerableDelay) && get(t, config, UseHighResolutionTimer))
    return refuse(
      t,
      nt.STATUS_INVALID_PARAMETER,
      "a timer of high resolution takes no TolerableDelay",
    );
  if (object.period && object.passive)
    return refuse(t, nt.STATUS_NOT_SUPPORTED, "a passive timer cannot be periodic");
  object.timer = t.allocate(nt.KTIMER.bytes, { kind: "KTIMER", zero: true });
  await initializeTimer(t, object.timer);
  if (object.passive) await addWorkItem(t, object);
  return addDpc(t, object);
}

async function call(t: WdmThread, { address, lock, callback }: Deferred): Promise<void> {
  const outer = inCallbackOf.get(t);
  inCallbackOf.set(t, [...outer, address]);
  await callSerialized(t, lock, callback, address);
  inCallbackOf.set(t, outer);
}

async function runDpc(t: WdmThread, _dpc: number, handle: number): Promise<void> {
  const object = DPC.at(t, handle);
  // It was queued in a race with its deletion, which has not waited for it.
  if (!typeOf(t, handle) || object.state > ObjectState.DELETING) return;
  await (object.workItem ? queueWork(t, object) : call(t, object));
}

async function queueWork(t: WdmThread, object: Deferred): Promise<void> {
  const { address } = object;
  if (object.queued) return;
  object.queued = 1;
  reference(object);
  const { driver } = t.context;
  const entry = { routine: "work item", irql: nt.PASSIVE_LEVEL };
  const workerRoutine = (k: Thread): Promise<void> =>
    enterRoutine(driver, k, entry, async (t) => {
      const object = WORK_ITEM.at(t, address);
      object.queued = 0;
      object.running++;
      await call(t, object);
      object.running--;
      await wakeWaiters(t, object);
      await dereference(t, object);
    });
  await t.k.queueWorkItem({ workItem: BigInt(object.workItem), workerRoutine });
}

function requireNotInCallback(t: WdmThread, object: Deferred): void {
  if (!inCallbackOf.get(t).includes(object.address)) return;
  t.fail(
    "wait-in-own-callback",
    `${calledFunction(t)} waits for the ${typeOf(t, object.address)?.name}'s callback, and this thread is in it.`,
  );
}

function waitForWork(t: WdmThread, object: Deferred): Promise<void> {
  requireNotInCallback(t, object);
  return waitUntil(t, object, "the work item has run", () => !object.queued && !object.running);
}

async function cancelDpc(t: WdmThread, object: Deferred, waits: number): Promise<boolean> {
  if (isTrue(waits)) requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "WdfDpcCancel with Wait");
  const removed = await removeQueuedDpc(t, object.dpc);
  if (isTrue(waits) && !removed) await flushQueuedDpcs(t);
  return removed;
}

function requireNotRunningDown(t: WdmThread, object: Deferred): void {
  if (!object.runningDown) return;
  violate(
    t,
    "started-while-deleted",
    `${calledFunction(t)} was given a ${typeOf(t, object.address)?.name} that is being deleted. KMDF's verifier breaks there.`,
    { about: [object.address] },
  );
}

async function startTimer(t: WdmThread, object: Deferred, due: bigint): Promise<boolean> {
  requireNotRunningDown(t, object);
  if (object.stopping) {
    object.startRefused = 1;
    return false;
  }
  reference(object);
  const wasSet = await setTimer(t, object.timer, due, object.period, object.dpc);
  if (object.stopping) object.stopAgain = 1;
  else if (object.runningDown) await cancelTimer(t, object.timer);
  await dereference(t, object);
  return wasSet;
}

/** It returns when the callback is not running, even if that starts its own timer again. */
async function stopAndWait(t: WdmThread, object: Deferred): Promise<boolean> {
  requireNotInCallback(t, object);
  if (object.stopping) {
    const message =
      "Two threads wait at once for the timer to stop, in WdfTimerStop or in its deletion. KMDF's verifier breaks there.";
    violate(t, "timer-stopped-twice", message, { about: [object.address] });
  }
  t.remember(object.address, "began to be stopped");
  object.stopping = 1;
  let wasSet = false;
  do {
    object.stopAgain = 0;
    wasSet = (await cancelTimer(t, object.timer)) || wasSet;
    await flushQueuedDpcs(t);
    await waitForWork(t, object);
  } while (object.stopAgain);
  wasSet ||= object.startRefused !== 0;
  object.startRefused = 0;
  object.stopping = 0;
  return wasSet;
}

async function stopTimer(t: WdmThread, object: Deferred, waits: number): Promise<boolean> {
  if (!isTrue(waits)) return cancelTimer(t, object.timer);
  requireIrqlAtMost(t, nt.PASSIVE_LEVEL, "WdfTimerStop with Wait");
  await switchPoint(t, "stop the timer");
  return stopAndWait(t, TIMER.of(t, object.address));
}

function disposing(rundown: (t: WdmThread, object: Deferred) => Awaitable<unknown>) {
  return {
    passive: true,
    async dispose(t: WdmThread, object: Deferred): Promise<void> {
      object.runningDown = 1;
      await rundown(t, object);
      await dereference(t, OBJECT.at(t, object.parent));
    },
  };
}

DPC.behaves(
  disposing(async (t, { dpc }) => {
    await removeQueuedDpc(t, dpc);
    await flushQueuedDpcs(t);
  }),
);
TIMER.behaves(disposing(stopAndWait));
// A work item may delete itself.
WORK_ITEM.behaves(
  disposing((t, item) => inCallbackOf.get(t).includes(item.address) || waitForWork(t, item)),
);

const { WDF_DPC_CONFIG, WDF_TIMER_CONFIG, WDF_WORKITEM_CONFIG } = wdf;
const parentOf = (_: WdmThread, object: Deferred): number => object.parent;

export const WDF_DEFERRED: Family = {
  title: "KMDF DPCs, timers and work items",
  functions: {
    [DPC_ROUTINE]: atDispatch(runDpc),
    WdfDpcCreate: creating(DPC, WDF_DPC_CONFIG, WDF_DPC_CONFIG.EvtDpcFunc, addDpc),
    WdfDpcEnqueue: atAnyIrql(
      DPC.method((t, { state, dpc }) => state === ObjectState.LIVE && queueDpc(t, dpc)),
    ),
    WdfDpcCancel: atAnyIrql(DPC.method(cancelDpc)),
    WdfDpcGetParentObject: atAnyIrql(DPC.method(parentOf)),
    WdfDpcWdmGetDpc: atAnyIrql(DPC.method((_, { dpc }) => dpc)),
    WdfTimerCreate: creating(TIMER, WDF_TIMER_CONFIG, WDF_TIMER_CONFIG.EvtTimerFunc, addTimer),
    WdfTimerStart: upToDispatch(TIMER.method(startTimer)),
    WdfTimerStop: upToDispatch(TIMER.method(stopTimer)),
    WdfTimerGetParentObject: upToDispatch(TIMER.method(parentOf)),
    WdfWorkItemCreate: creating(
      WORK_ITEM,
      WDF_WORKITEM_CONFIG,
      WDF_WORKITEM_CONFIG.EvtWorkItemFunc,
      addWorkItem,
    ),
    WdfWorkItemEnqueue: upToDispatch(async (t, handle: number) => {
      const item = await WORK_ITEM.enter(t, handle, "claim the work item");
      if (!item.queued) requireNotRunningDown(t, item);
      await queueWork(t, item);
    }),
    WdfWorkItemFlush: atPassive(async (t, handle: number) => {
      const item = await WORK_ITEM.enter(t, handle, "flush the work item");
      reference(item);
      await waitForWork(t, item);
      await dereference(t, item);
    }),
    WdfWorkItemGetParentObject: upToDispatch(WORK_ITEM.method(parentOf)),
  },
  rules: {
    "wait-in-own-callback": "A timer's or a work item's callback waits for its own return.",
    "started-while-deleted":
      "A timer is started, or a work item queued, while it is being deleted.",
    "timer-stopped-twice": "Two threads wait at once for a timer to stop.",
  },
};
