// Interrupt objects: one for the device's line, or for each of its messages. The machine keeps the
// lock of each. A spin lock that the driver supplies is taken inside that one, so whoever takes it
// directly also keeps the routine out, and so do the other interrupts that share it.
import {
  PASSIVE_LEVEL,
  PCI_DISABLE_LEVEL_INTERRUPT,
  PCI_STATUS_INTERRUPT_PENDING,
  STATUS_INSUFFICIENT_RESOURCES,
  STATUS_INVALID_PARAMETER,
  STATUS_SUCCESS,
} from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import type { ServiceResult, Thread } from "../../../thread.js";
import type { Guard } from "../../runtime/index.js";
import { isTrue, output64 } from "../arguments.js";
import { type Context, defineShared, type WdmThread } from "../context.js";
import { allocationFails, enterRoutine } from "../enter.js";
import { get, set, setAll } from "../fields.js";
import { privateLayout } from "../records.js";
import { forgetLock, lowerIrql, noteLock } from "../sync/irql.js";
import {
  acquireSpinLock,
  INTERRUPT_LOCK_RULE,
  interruptLockIrql,
  releaseSpinLock,
  requireSpinLock,
} from "../sync/spin-locks.js";
import { type Callback, deviceOf, invoke } from "./adapter.js";
import { interruptOf } from "./resources.js";

export const INTERRUPT = "interrupt object";
export const HIGHEST_DEVICE_IRQL = 12;

/** `spinLock` is the driver's own, or NULL. `next` links the connected ones. */
/** In configuration space. The status register follows it. */
const PCI_COMMAND = 4;
const OBJECT = privateLayout("irql", "spinLock", "message", "inactive", "next");
const firstConnected = defineShared(8);

/** Acquiring a spin lock counts as a write of it. */
const AT_DEVICE_IRQL: Guard<Context> = {
  rule: INTERRUPT_LOCK_RULE,
  message:
    "It is the spin lock of a connected interrupt. Below that interrupt's IRQL, the routine can interrupt its holder and spin for ever. Use KeAcquireInterruptSpinLock.",
  when: (t, { kind }) =>
    kind !== "read" &&
    t.context.inside !== "KeTestSpinLock" &&
    t.context.irql < t.u8(interruptLockIrql(t)),
};

export interface Connection {
  /** Where the interrupt object's address goes. It is there before the routine can run. */
  readonly interruptOut: number;
  readonly routine: Callback;
  readonly context: number;
  /** The routine runs at the higher of this and the interrupt's IRQL. */
  readonly synchronizeIrql: number;
  /** The driver's own KSPIN_LOCK, or 0. */
  readonly spinLock: number;
  /** 0 for the line. */
  readonly message?: number;
  /** The routine has the message's number for a third parameter. */
  readonly takesMessage?: boolean;
  /** The routine runs at PASSIVE_LEVEL. */
  readonly passive?: boolean;
  /** The driver does not share the line. */
  readonly exclusive?: boolean;
}

function connected(t: WdmThread): number[] {
  const interrupts: number[] = [];
  for (let at = t.pointer(firstConnected(t)); at !== 0; at = get(t, at, OBJECT.next))
    interrupts.push(at);
  return interrupts;
}

function usesLock(t: WdmThread, spinLock: number): boolean {
  return connected(t).some((interrupt) => get(t, interrupt, OBJECT.spinLock) === spinLock);
}

/**
 * Connects one interrupt, or the messages of a table, which differ only in their number. Every object
 * exists before any routine runs, since that routine may use the others.
 */
export async function connectInterrupt(
  t: WdmThread,
  ...connections: Connection[]
): Promise<number> {
  const { routine, spinLock, synchronizeIrql, passive } = connections[0] as Connection;
  const device = deviceOf(t);
  const irql = passive ? PASSIVE_LEVEL : Math.max(synchronizeIrql, interruptOf(t).irql);
  if (!routine || irql > HIGHEST_DEVICE_IRQL || (passive && spinLock !== 0))
    return STATUS_INVALID_PARAMETER;
  if (await allocationFails(t, INTERRUPT)) return STATUS_INSUFFICIENT_RESOURCES;
  if (spinLock !== 0 && !usesLock(t, spinLock)) {
    await requireSpinLock(t, spinLock);
    // One IRQL stands for all such locks. The lowest blames no holder of any.
    t.setU8(interruptLockIrql(t), Math.min(irql, t.u8(interruptLockIrql(t)) || irql));
    t.guard(spinLock, 8, AT_DEVICE_IRQL);
  }
  const taken = new Set(connected(t).map((interrupt) => get(t, interrupt, OBJECT.message)));
  const interrupts = connections.map(({ interruptOut, message = 0 }) => {
    if (taken.has(message)) {
      const which = interruptOf(t).messages ? `Message ${message}` : "The device's interrupt";
      t.fail("interrupt-connected-twice", `${which} is connected already.`);
    }
    const interrupt = t.allocate(OBJECT.bytes, { kind: INTERRUPT, zero: true });
    setAll(t, interrupt, OBJECT, { irql, spinLock, message, next: t.pointer(firstConnected(t)) });
    t.setPointer(firstConnected(t), interrupt);
    output64(t, interruptOut, interrupt);
    return interrupt;
  });
  for (const [index, connection] of connections.entries()) {
    const { message = 0, exclusive = false } = connection;
    const interrupt = interrupts[index] as number;
    const { driver } = t.context;
    const serviceRoutine = (k: Thread): Promise<ServiceResult> =>
      enterRoutine(driver, k, { routine: "ISR", irql }, (t) => serve(t, interrupt, connection));
    await t.k.connectInterrupt({ device, serviceRoutine, irql, message, exclusive });
  }
  return STATUS_SUCCESS;
}

async function serve(
  t: WdmThread,
  interrupt: number,
  { routine, context, spinLock, message = 0, takesMessage }: Connection,
): Promise<ServiceResult> {
  if (get(t, interrupt, OBJECT.inactive)) return { claimed: false };
  if (spinLock !== 0) await acquireSpinLock(t, spinLock);
  const result = await invoke(t, routine, interrupt, context, ...(takesMessage ? [message] : []));
  if (spinLock !== 0) await releaseSpinLock(t, spinLock);
  return { claimed: isTrue(result) };
}

/** Fails unless it is an interrupt object. */
export function irqlOfInterrupt(t: WdmThread, interrupt: number): number {
  t.check(interrupt, 1);
  if (t.blockAt(interrupt)?.kind !== INTERRUPT)
    t.fail("not-an-interrupt", "The interrupt object did not come from IoConnectInterrupt.");
  return get(t, interrupt, OBJECT.irql);
}

/** What the machine calls it. */
function nameOf(t: WdmThread, interrupt: number): { device: bigint; message: number } {
  irqlOfInterrupt(t, interrupt);
  return { device: deviceOf(t), message: get(t, interrupt, OBJECT.message) };
}

/** The routine of an inactive interrupt is not called. */
export function setInterruptActive(t: WdmThread, interrupt: number, active: boolean): void {
  irqlOfInterrupt(t, interrupt);
  set(t, interrupt, OBJECT.inactive, !active);
}

/** Whether the device asserts its line, and that would call this interrupt's routine. */
export async function isLineDue(t: WdmThread, interrupt: number): Promise<boolean> {
  if (get(t, interrupt, OBJECT.inactive)) return false;
  const { data } = await t.k.readPciConfig({ device: deviceOf(t), offset: PCI_COMMAND, length: 4 });
  const [command = 0, status = 0] = new Uint16Array(Uint8Array.from(data).buffer);
  return !(command & PCI_DISABLE_LEVEL_INTERRUPT) && !!(status & PCI_STATUS_INTERRUPT_PENDING);
}

/** It waits for the routines that are running, and frees no object before all of them have returned. */
export async function disconnectInterrupt(t: WdmThread, ...interrupts: number[]): Promise<void> {
  for (const interrupt of interrupts) await t.k.connectInterrupt(nameOf(t, interrupt));
  for (const interrupt of interrupts) {
    irqlOfInterrupt(t, interrupt);
    const before = connected(t).find((other) => get(t, other, OBJECT.next) === interrupt);
    const link = before ? before + OBJECT.next.offset : firstConnected(t);
    t.setPointer(link, get(t, interrupt, OBJECT.next));
    const spinLock = get(t, interrupt, OBJECT.spinLock);
    if (spinLock !== 0 && !usesLock(t, spinLock)) t.unguard(spinLock, AT_DEVICE_IRQL.rule);
    t.free(interrupt, INTERRUPT);
  }
}

/** Gives the IRQL to go back to. */
export async function acquireInterruptLock(t: WdmThread, interrupt: number): Promise<number> {
  const { context } = t;
  const previous = context.irql;
  const irql = irqlOfInterrupt(t, interrupt);
  if (previous > irql) {
    t.fail(
      "kernel-call-at-high-irql",
      `The interrupt's lock was acquired at ${irqlName(previous)}. It needs at most ${irqlName(irql)}.`,
    );
  }
  await t.k.acquireInterruptLock(nameOf(t, interrupt));
  context.irql = irql;
  noteLock(t, { address: interrupt, name: "interrupt lock", irql });
  const spinLock = get(t, interrupt, OBJECT.spinLock);
  if (spinLock !== 0) await acquireSpinLock(t, spinLock);
  return previous;
}

export async function releaseInterruptLock(
  t: WdmThread,
  interrupt: number,
  irql: number,
): Promise<void> {
  const name = nameOf(t, interrupt);
  const spinLock = get(t, interrupt, OBJECT.spinLock);
  if (spinLock !== 0) await releaseSpinLock(t, spinLock);
  forgetLock(t, interrupt);
  await t.k.releaseInterruptLock(name);
  lowerIrql(t, irql & 0xff);
}

export async function keSynchronizeExecution(
  t: WdmThread,
  interrupt: number,
  routine: Callback,
  context: number,
): Promise<number> {
  const irql = await acquireInterruptLock(t, interrupt);
  const result = await invoke(t, routine, context);
  await releaseInterruptLock(t, interrupt, irql);
  return result;
}
