// DPCs. The machine decides whether one is queued. Its routine and arguments are in the KDPC.
import {
  DEVICE_OBJECT,
  DISPATCH_LEVEL,
  KDPC,
  STATUS_SUCCESS,
} from "../../../../gen/wdm/layouts.js";
import type { Thread } from "../../../thread.js";
import { defineShared, type WdmThread } from "../context.js";
import { callDriver, enterRoutine, switchPoint } from "../enter.js";
import { atAnyIrql, atPassive, type Family, withoutEffect } from "../family.js";
import { get, set, setAll } from "../fields.js";
import {
  beforeInitializing,
  checkAtUnload,
  checkGlobalObjects,
  defineObjectType,
  handleOf,
  nameOf,
  placeOf,
  requireStillThere,
  stamp,
} from "./stamps.js";

/** How many calls of KeInsertQueueDpc are under way, or have queued it and it has not begun. */
const INSERTIONS = KDPC.DpcData;

/** Set while the DPCs that DriverUnload has left queued get their turn. */
const hasUnloaded = defineShared(1);

export const DPC = defineObjectType({
  name: "DPC",
  offset: KDPC.ProcessorHistory.offset,
  initializer: "KeInitializeDpc",
  use: (t, dpc) => (get(t, dpc, INSERTIONS) ? "is still queued" : undefined),
});

/** `routine` may also be the kernel's own, from `pointerTo`. */
export async function initializeDpc(
  t: WdmThread,
  dpc: number,
  routine: number,
  context: number,
): Promise<void> {
  if (beforeInitializing(t, DPC, dpc, KDPC.bytes) === undefined) {
    const { driver } = t.context;
    const deferredRoutine = (k: Thread, { dpc: handle }: { dpc: bigint }): Promise<void> =>
      enterRoutine(driver, k, { routine: "DPC", irql: DISPATCH_LEVEL }, (t) => run(t, dpc, handle));
    const name = t.instance.functionName(routine)?.slice(0, 64) ?? nameOf(t, dpc);
    const created = await t.k.createDpc({ name, deferredRoutine });
    t.setBytes(dpc, new Uint8Array(KDPC.bytes));
    stamp(t, DPC, dpc, created.dpc);
    checkAtUnload(t, DPC, dpc);
  } else if (await removeQueuedDpc(t, dpc)) {
    // Only the machine knows of a run that a timer has queued.
    t.fail(
      "object-overwritten-in-use",
      `The DPC at ${placeOf(t, dpc)} is initialised again, but it is still queued.`,
    );
  }
  setAll(t, dpc, KDPC, { DeferredRoutine: routine, DeferredContext: context });
}

async function run(t: WdmThread, dpc: number, handle: bigint): Promise<void> {
  requireStillThere(t, DPC, dpc, handle);
  t.check(dpc, KDPC.bytes, "write");
  if (t.u8(hasUnloaded(t))) {
    t.fail(
      "active-at-unload",
      `The driver has unloaded, and the DPC at ${placeOf(t, dpc)} has yet to run. Call KeFlushQueuedDpcs.`,
    );
  }
  endInsertion(t, dpc);
  const fields = [KDPC.DeferredContext, KDPC.SystemArgument1, KDPC.SystemArgument2];
  const args = fields.map((field) => get(t, dpc, field));
  await callDriver(t, get(t, dpc, KDPC.DeferredRoutine), dpc, ...args);
}

/** A run that a timer has queued was no insertion. */
function endInsertion(t: WdmThread, dpc: number): void {
  const count = get(t, dpc, INSERTIONS);
  if (count > 0) set(t, dpc, INSERTIONS, count - 1);
}

/** KeInsertQueueDpc. False if it was queued already. */
export async function queueDpc(t: WdmThread, dpc: number, first = 0, second = 0): Promise<boolean> {
  const handle = handleOf(t, DPC, dpc);
  if (get(t, dpc, KDPC.SystemArgument1) !== first || get(t, dpc, KDPC.SystemArgument2) !== second) {
    // The routine can begin before the machine's answer comes, so new arguments are written first.
    // But one that is queued keeps those that it has.
    await switchPoint(t, "claim the DPC");
    requireStillThere(t, DPC, dpc, handle);
    if (get(t, dpc, INSERTIONS) > 0) return false;
    setAll(t, dpc, KDPC, { SystemArgument1: first, SystemArgument2: second });
  }
  set(t, dpc, INSERTIONS, get(t, dpc, INSERTIONS) + 1);
  const { queued } = await t.k.queueDpc({ dpc: handle });
  if (!queued) endInsertion(t, dpc);
  return queued;
}

export async function removeQueuedDpc(t: WdmThread, dpc: number): Promise<boolean> {
  const handle = handleOf(t, DPC, dpc);
  const { removed } = await t.k.removeQueuedDpc({ dpc: handle });
  requireStillThere(t, DPC, dpc, handle);
  if (removed) endInsertion(t, dpc);
  return removed;
}

export async function flushQueuedDpcs(t: WdmThread): Promise<void> {
  await t.k.flushQueuedDpcs();
}

export const DPCS: Family = {
  title: "DPCs",
  functions: {
    KeInitializeDpc: atAnyIrql(initializeDpc),
    // Windows runs a threaded DPC as an ordinary one where threaded DPCs are turned off.
    KeInitializeThreadedDpc: atAnyIrql(initializeDpc),
    KeInsertQueueDpc: atAnyIrql(queueDpc),
    KeRemoveQueueDpc: atAnyIrql(removeQueuedDpc),
    KeFlushQueuedDpcs: atPassive(flushQueuedDpcs),
    KeSetImportanceDpc: withoutEffect(atAnyIrql((t, dpc: number) => handleOf(t, DPC, dpc))),
    KeSetTargetProcessorDpc: withoutEffect(atAnyIrql((t, dpc: number) => handleOf(t, DPC, dpc))),
    KeSetTargetProcessorDpcEx: withoutEffect(
      atAnyIrql((t, dpc: number) => {
        handleOf(t, DPC, dpc);
        return STATUS_SUCCESS;
      }),
    ),
    IoInitializeDpcRequest: atAnyIrql((t, device: number, routine: number) =>
      initializeDpc(t, device + DEVICE_OBJECT.Dpc.offset, routine, device),
    ),
    IoRequestDpc: atAnyIrql((t, device: number, irp: number, context: number) =>
      queueDpc(t, device + DEVICE_OBJECT.Dpc.offset, irp, context),
    ),
  },
  rules: {
    "active-at-unload":
      "The driver unloads with a timer set, a DPC queued, or a system thread or an ExQueueWorkItem routine unfinished.",
  },
  async unload(t) {
    // A DPC that has begun gets to return, as one must that has just completed the last request.
    t.setU8(hasUnloaded(t), 1);
    await flushQueuedDpcs(t);
    t.setU8(hasUnloaded(t), 0);
    checkGlobalObjects(t);
  },
};
