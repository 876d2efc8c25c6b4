// Cancel routines and the cancel spin lock. The machine holds the routine and the flag, and decides
// who gets the routine. Memory holds only which function it is.
import * as nt from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import type { Routine } from "../../../thread.js";
import type { Driver, WdmThread } from "../context.js";
import { callDriverReturningAt, enterRoutine } from "../enter.js";
import { atDispatch, type Family, upToDispatch } from "../family.js";
import { get, get64, set } from "../fields.js";
import { lowerIrql } from "../sync/irql.js";
import {
  beginRequest,
  currentLocation,
  isSent,
  lacksRequest,
  Origin,
  ownedStateOf,
  STATE,
  stateOf,
} from "./irp.js";

const { IRP, DISPATCH_LEVEL } = nt;

/** Gives the IRQL to go back to. */
export async function acquireCancelLock(t: WdmThread): Promise<number> {
  const { irql } = t.context;
  await t.k.acquireCancelLock();
  t.context.irql = DISPATCH_LEVEL;
  return irql;
}

export async function releaseCancelLock(t: WdmThread, irql: number): Promise<void> {
  if (irql > DISPATCH_LEVEL)
    t.fail("invalid-parameter", `The cancel lock cannot have been acquired at ${irqlName(irql)}.`);
  await t.k.releaseCancelLock();
  lowerIrql(t, irql);
}

/** IoSetCancelRoutine. Gives the earlier routine, or 0 if there was none or a canceller has it. */
export async function setCancelRoutine(
  t: WdmThread,
  irp: number,
  routine: number,
): Promise<number> {
  const state = ownedStateOf(t, irp);
  if (lacksRequest(t, state)) {
    if (!routine) return 0;
    await beginRequest(t, state);
  }
  const ioRequest = get64(t, state, STATE.request);
  const { hadRoutine } = await t.k.setCancelRoutine({
    ioRequest,
    cancelRoutine: routine ? cancelRoutineOf(t.context.driver, irp, routine) : undefined,
    releasesCancelLock: routine !== 0,
    exchangeOnly: true,
  });
  // Other threads may have run, and one of them may have completed the IRP.
  t.check(irp, 2);
  const earlier = hadRoutine ? get(t, state, STATE.cancelRoutine) : 0;
  set(t, state, STATE.cancelRoutine, routine);
  set(t, irp, IRP.CancelRoutine, routine);
  return earlier;
}

function cancelRoutineOf(
  driver: Driver,
  irp: number,
  routine: number,
): Routine<{ cancelIrql: number }> {
  const entry = { routine: "cancel routine", irql: DISPATCH_LEVEL };
  return (k, { cancelIrql }) =>
    enterRoutine(driver, k, entry, async (t) => {
      await callCancelRoutine(t, irp, routine, cancelIrql);
    });
}

/** The thread holds the cancel lock, which the routine must release. */
export async function callCancelRoutine(
  t: WdmThread,
  irp: number,
  routine: number,
  irql: number,
): Promise<void> {
  keepCancelFlag(t, irp);
  set(t, irp, IRP.CancelRoutine, 0);
  set(t, irp, IRP.CancelIrql, irql);
  const device =
    isSent(t, irp) && get(t, currentLocation(t, irp), nt.IO_STACK_LOCATION.DeviceObject);
  await callDriverReturningAt(t, irql, routine, device, irp);
}

/** The flag of a driver's own IRP outlasts the machine's request, until the driver clears it. */
function keepCancelFlag(t: WdmThread, irp: number): void {
  if (get(t, stateOf(t, irp), STATE.origin) !== Origin.SYSTEM) set(t, irp, IRP.Cancel, 1);
}

/** IoCancelIrp. */
export async function cancelIrp(t: WdmThread, irp: number): Promise<boolean> {
  const requireLive = (): number => {
    const state = stateOf(t, irp);
    if (get(t, state, STATE.completed) && get(t, state, STATE.origin) === Origin.SYSTEM)
      t.check(irp, 2);
    return state;
  };
  const request = (): bigint => get64(t, requireLive(), STATE.request);
  if (request() === 0n) {
    const irql = await acquireCancelLock(t);
    const idle = request() === 0n;
    if (idle) keepCancelFlag(t, irp);
    await releaseCancelLock(t, irql);
    return !idle && cancelIrp(t, irp);
  }
  const ioRequest = request();
  const { hadRoutine } = await t.k.cancelIoRequest({ ioRequest });
  // The routine may have completed it. Anyone else who has was in a race with this call.
  if (hadRoutine) return true;
  // Its maker may have reused it, or sent it again, before the machine took this call.
  if (request() !== ioRequest) return cancelIrp(t, irp);
  keepCancelFlag(t, irp);
  return false;
}

export const CANCELLING: Family = {
  title: "Cancelling",
  rules: { "cancel-routine-stored": "Irp->CancelRoutine is changed by a store." },
  functions: {
    IoSetCancelRoutine: upToDispatch(setCancelRoutine),
    IoCancelIrp: upToDispatch(cancelIrp),
    IoAcquireCancelSpinLock: upToDispatch(async (t, result: number) => {
      await t.write(result, Uint8Array.of(await acquireCancelLock(t)));
    }),
    IoReleaseCancelSpinLock: atDispatch((t, irql: number) => releaseCancelLock(t, irql & 0xff)),
  },
};
