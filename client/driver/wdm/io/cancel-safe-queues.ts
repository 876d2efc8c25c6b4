// The IoCsq functions. The driver supplies the list and its lock. Irp->Tail.Overlay.DriverContext[3]
// points to the queue, or to the IRP's context, while the IRP is queued.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { callDriver, callDriverReturningAt } from "../enter.js";
import { atAnyIrql, atDispatch, type Family, upToDispatch } from "../family.js";
import { type Field, get, set, setAll, succeeded } from "../fields.js";
import { releaseCancelLock, setCancelRoutine } from "./cancel.js";
import { isCancelled, markPending, ownedStateOf } from "./irp.js";

const { IO_CSQ, IO_CSQ_IRP_CONTEXT: CONTEXT, IRP } = nt;
const OWNER: Field = { offset: IRP.Tail.Overlay.DriverContext.offset + 3 * 8, bytes: 8 };
const SAVED_IRQL = "saved IRQL";

function initializer(Type: number) {
  return (t: WdmThread, csq: number, ...routines: number[]): number => {
    t.check(csq, IO_CSQ.bytes, "write");
    setAll(t, csq, IO_CSQ, { Type, ReservePointer: 0 });
    for (let i = 0; i < 6; i++)
      t.setPointer(csq + IO_CSQ.CsqInsertIrp.offset + 8 * i, routines[i] ?? 0);
    return nt.STATUS_SUCCESS;
  };
}

async function underLock<T>(t: WdmThread, csq: number, body: () => Promise<T>): Promise<T> {
  const type = get(t, csq, IO_CSQ.Type);
  if (type !== nt.IO_TYPE_CSQ && type !== nt.IO_TYPE_CSQ_EX)
    t.fail("invalid-parameter", "The cancel-safe queue is not initialised.");
  const { irql } = t.context;
  const saved = t.allocate(1, { kind: SAVED_IRQL, zero: true });
  await callDriverReturningAt(t, undefined, get(t, csq, IO_CSQ.CsqAcquireLock), csq, saved);
  const result = await body();
  await callDriverReturningAt(t, irql, get(t, csq, IO_CSQ.CsqReleaseLock), csq, t.u8(saved));
  t.free(saved, SAVED_IRQL);
  return result;
}

/** Under the lock, by whoever has won the IRP's cancel routine. */
async function takeOut(t: WdmThread, csq: number, irp: number): Promise<void> {
  await callDriver(t, get(t, csq, IO_CSQ.CsqRemoveIrp), csq, irp);
  const owner = ownerOf(t, irp);
  if (owner !== csq) set(t, owner, CONTEXT.Irp, 0);
  set(t, irp, OWNER, 0);
}

function ownerOf(t: WdmThread, irp: number): number {
  const owner = get(t, irp, OWNER);
  const types = [nt.IO_TYPE_CSQ_IRP_CONTEXT, nt.IO_TYPE_CSQ, nt.IO_TYPE_CSQ_EX];
  if (t.blockAt(owner) && types.includes(t.u32(owner))) return owner;
  return t.fail(
    "csq-context-overwritten",
    "DriverContext[3] of a queued IRP no longer leads to its queue or its IO_CSQ_IRP_CONTEXT.",
  );
}

async function insert(
  t: WdmThread,
  csq: number,
  irp: number,
  context: number,
  insertContext = 0,
): Promise<number> {
  ownedStateOf(t, irp);
  const { status, cancelled } = await underLock(t, csq, async () => {
    if (context)
      setAll(t, context, CONTEXT, { Type: nt.IO_TYPE_CSQ_IRP_CONTEXT, Irp: irp, Csq: csq });
    set(t, irp, OWNER, context || csq);
    const result = await callDriver(t, get(t, csq, IO_CSQ.CsqInsertIrp), csq, irp, insertContext);
    const status = get(t, csq, IO_CSQ.Type) === nt.IO_TYPE_CSQ_EX ? result : nt.STATUS_SUCCESS;
    if (!succeeded(status)) {
      if (context) set(t, context, CONTEXT.Irp, 0);
      set(t, irp, OWNER, 0);
      return { status, cancelled: false };
    }
    markPending(t, irp);
    await setCancelRoutine(t, irp, t.instance.pointerTo("Io.CsqCancelRoutine") as number);
    const cancelled = (await isCancelled(t, irp)) && (await setCancelRoutine(t, irp, 0)) !== 0;
    if (cancelled) await takeOut(t, csq, irp);
    return { status, cancelled };
  });
  if (cancelled) await callDriver(t, get(t, csq, IO_CSQ.CsqCompleteCanceledIrp), csq, irp);
  return status;
}

function removeNext(t: WdmThread, csq: number, peekContext: number): Promise<number> {
  const peek = (after: number): Promise<number> =>
    callDriver(t, get(t, csq, IO_CSQ.CsqPeekNextIrp), csq, after, peekContext);
  return underLock(t, csq, async () => {
    let irp = await peek(0);
    while (irp && !(await setCancelRoutine(t, irp, 0))) irp = await peek(irp);
    if (irp) await takeOut(t, csq, irp);
    return irp;
  });
}

function remove(t: WdmThread, csq: number, context: number): Promise<number> {
  return underLock(t, csq, async () => {
    const irp = get(t, context, CONTEXT.Irp);
    if (!irp || !(await setCancelRoutine(t, irp, 0))) return 0;
    await takeOut(t, csq, irp);
    return irp;
  });
}

async function cancelRoutine(t: WdmThread, _device: number, irp: number): Promise<void> {
  await releaseCancelLock(t, get(t, irp, IRP.CancelIrql));
  const owner = ownerOf(t, irp);
  const csq = t.u32(owner) === nt.IO_TYPE_CSQ_IRP_CONTEXT ? get(t, owner, CONTEXT.Csq) : owner;
  await underLock(t, csq, () => takeOut(t, csq, irp));
  await callDriver(t, get(t, csq, IO_CSQ.CsqCompleteCanceledIrp), csq, irp);
}

export const CANCEL_SAFE_QUEUES: Family = {
  title: "Cancel-safe queues",
  rules: {
    "csq-context-overwritten":
      "DriverContext[3] of an IRP in a cancel-safe queue is changed, or its context has ended.",
  },
  functions: {
    IoCsqInitialize: atAnyIrql(initializer(nt.IO_TYPE_CSQ)),
    IoCsqInitializeEx: atAnyIrql(initializer(nt.IO_TYPE_CSQ_EX)),
    IoCsqInsertIrp: upToDispatch(insert),
    IoCsqInsertIrpEx: upToDispatch(insert),
    IoCsqRemoveIrp: upToDispatch(remove),
    IoCsqRemoveNextIrp: upToDispatch(removeNext),
    "Io.CsqCancelRoutine": atDispatch(cancelRoutine),
  },
};
