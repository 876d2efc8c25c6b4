// Interrupt objects. A device has one line and no messages, and the machine keeps the line's lock.
// A spin lock that the driver supplies is taken inside that one, so whoever takes it directly also
// keeps the routine out.
import {
  IO_CONNECT_INTERRUPT_PARAMETERS as CONNECT,
  CONNECT_FULLY_SPECIFIED,
  CONNECT_FULLY_SPECIFIED_GROUP,
  CONNECT_LINE_BASED,
  CONNECT_MESSAGE_BASED,
  IO_DISCONNECT_INTERRUPT_PARAMETERS as DISCONNECT,
  PASSIVE_LEVEL,
  STATUS_INSUFFICIENT_RESOURCES,
  STATUS_INVALID_PARAMETER,
  STATUS_INVALID_PARAMETER_1,
  STATUS_NOT_FOUND,
  STATUS_SUCCESS,
} from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import type { Thread } from "../../../thread.js";
import type { Guard } from "../../runtime/index.js";
import { output64 } from "../arguments.js";
import { type Context, defineShared, type WdmThread } from "../context.js";
import { allocationFails, enterRoutine } from "../enter.js";
import { atAnyIrql, atPassive, type Family } from "../family.js";
import { type Field, get, set } from "../fields.js";
import { forgetLock, heldLocks, lowerIrql } from "../sync/irql.js";
import {
  acquireSpinLock,
  INTERRUPT_LOCK_RULE,
  interruptLockIrql,
  releaseSpinLock,
  requireSpinLock,
} from "../sync/spin-locks.js";
import { type Callback, deviceOf, invoke } from "./adapter.js";
import { DEVICE_ORDER } from "./registers.js";
import { interruptOf } from "./resources.js";

/** It holds the IRQL of its routine and its lock. Its address is the race detector's key for that lock. */
const INTERRUPT = "interrupt object";
/** The offset in it of a pointer to the driver's own spin lock, or NULL. */
const OWN_LOCK = 8;
const HIGHEST_DEVICE_IRQL = 12;
const connectedInterrupt = defineShared(8);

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
  /** The routine runs at the higher of this and the line's IRQL. */
  readonly synchronizeIrql: number;
  /** The driver's own KSPIN_LOCK, if it supplies one. */
  readonly spinLock?: number;
}

export async function connectInterrupt(t: WdmThread, connection: Connection): Promise<number> {
  const { interruptOut, routine, context, spinLock = 0 } = connection;
  const device = deviceOf(t);
  const irql = Math.max(connection.synchronizeIrql, interruptOf(t).irql);
  if (!routine || irql > HIGHEST_DEVICE_IRQL) return STATUS_INVALID_PARAMETER;
  if (await allocationFails(t, INTERRUPT)) return STATUS_INSUFFICIENT_RESOURCES;
  if (spinLock !== 0 && t.pointer(connectedInterrupt(t)) === 0) await requireSpinLock(t, spinLock);
  if (t.pointer(connectedInterrupt(t)) !== 0) {
    if (spinLock !== 0) {
      t.fail(
        "unsupported-code",
        "The device's one interrupt is connected already. dmad does not model several that share a SpinLock.",
      );
    }
    t.fail("interrupt-connected-twice", "The device's interrupt is connected already.");
  }
  const interrupt = t.allocate(OWN_LOCK + 8, { kind: INTERRUPT });
  t.setU8(interrupt, irql);
  t.setPointer(interrupt + OWN_LOCK, spinLock);
  t.setPointer(connectedInterrupt(t), interrupt);
  if (spinLock !== 0) {
    t.setU8(interruptLockIrql(t), irql);
    t.guard(spinLock, 8, AT_DEVICE_IRQL);
  }
  output64(t, interruptOut, interrupt);

  const { driver } = t.context;
  const serviceRoutine = (k: Thread): Promise<void> =>
    enterRoutine(driver, k, { routine: "ISR", irql, after: interrupt }, async (t) => {
      t.acquire(DEVICE_ORDER);
      if (spinLock !== 0) await acquireSpinLock(t, spinLock);
      await invoke(t, routine, interrupt, context);
      if (spinLock !== 0) await releaseSpinLock(t, spinLock);
      t.release(interrupt);
    });
  t.release(interrupt);
  await t.k.connectInterrupt({ device, serviceRoutine, irql });
  return STATUS_SUCCESS;
}

function irqlOf(t: WdmThread, interrupt: number): number {
  t.check(interrupt, 1);
  if (t.blockAt(interrupt)?.kind !== INTERRUPT)
    t.fail("not-an-interrupt", "The interrupt object did not come from IoConnectInterrupt.");
  return t.u8(interrupt);
}

/** It waits for a routine that is running. */
export async function disconnectInterrupt(t: WdmThread, interrupt: number): Promise<void> {
  irqlOf(t, interrupt);
  await t.k.connectInterrupt({ device: deviceOf(t) });
  t.acquire(interrupt);
  const spinLock = t.pointer(interrupt + OWN_LOCK);
  if (spinLock !== 0) t.unguard(spinLock, AT_DEVICE_IRQL.rule);
  t.free(interrupt, INTERRUPT);
  t.setPointer(connectedInterrupt(t), 0);
}

/** Gives the IRQL to go back to. */
export async function acquireInterruptLock(t: WdmThread, interrupt: number): Promise<number> {
  const { context } = t;
  const previous = context.irql;
  const irql = irqlOf(t, interrupt);
  if (previous > irql) {
    t.fail(
      "kernel-call-at-high-irql",
      `The interrupt's lock was acquired at ${irqlName(previous)}. It needs at most ${irqlName(irql)}.`,
    );
  }
  await t.k.acquireInterruptLock({ device: deviceOf(t) });
  t.acquire(interrupt);
  context.irql = irql;
  heldLocks(t).push({ address: interrupt, name: "interrupt lock", irql });
  const spinLock = t.pointer(interrupt + OWN_LOCK);
  if (spinLock !== 0) await acquireSpinLock(t, spinLock);
  return previous;
}

export async function releaseInterruptLock(
  t: WdmThread,
  interrupt: number,
  irql: number,
): Promise<void> {
  irqlOf(t, interrupt);
  const spinLock = t.pointer(interrupt + OWN_LOCK);
  if (spinLock !== 0) await releaseSpinLock(t, spinLock);
  forgetLock(t, interrupt);
  t.release(interrupt);
  await t.k.releaseInterruptLock({ device: deviceOf(t) });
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

/** The driver names the line itself, and must name it as its translated resource does. */
function connectFully(
  t: WdmThread,
  connection: Connection,
  line: { vector: number; irql: number; processors: number },
): number | Promise<number> {
  deviceOf(t);
  const { vector, irql } = interruptOf(t);
  if (line.processors === 0 || connection.synchronizeIrql < line.irql)
    return STATUS_INVALID_PARAMETER;
  if (line.vector === vector && line.irql === irql) return connectInterrupt(t, connection);
  return t.fail(
    "wrong-interrupt-resource",
    `The device has vector ${vector} at IRQL ${irql}, not vector ${line.vector} at IRQL ${line.irql}. Use the translated resources.`,
  );
}

function ioConnectInterruptEx(t: WdmThread, parameters: number): number | Promise<number> {
  const read = (field: Field): number => get(t, parameters, field);
  const { FullySpecified, LineBased, MessageBased } = CONNECT;
  // The three forms begin alike.
  const connection = {
    interruptOut: read(LineBased.InterruptObject),
    routine: read(LineBased.ServiceRoutine),
    context: read(LineBased.ServiceContext),
    spinLock: read(LineBased.SpinLock),
    synchronizeIrql: read(LineBased.SynchronizeIrql),
  };
  const hasDevice = read(LineBased.PhysicalDeviceObject) !== 0;
  switch (read(CONNECT.Version)) {
    case CONNECT_FULLY_SPECIFIED:
    case CONNECT_FULLY_SPECIFIED_GROUP:
      if (
        read(FullySpecified.Irql) === PASSIVE_LEVEL &&
        connection.synchronizeIrql === PASSIVE_LEVEL &&
        connection.spinLock === 0
      ) {
        t.fail(
          "unsupported-code",
          "An Irql and a SynchronizeIrql of PASSIVE_LEVEL ask for a passive-level interrupt, which dmad does not model.",
        );
      }
      return connectFully(t, connection, {
        vector: read(FullySpecified.Vector),
        irql: read(FullySpecified.Irql),
        processors: read(FullySpecified.ProcessorEnableMask),
      });
    case CONNECT_LINE_BASED:
      return hasDevice ? connectInterrupt(t, connection) : STATUS_INVALID_PARAMETER;
    case CONNECT_MESSAGE_BASED: {
      const routine = read(MessageBased.FallBackServiceRoutine);
      if (!hasDevice) return STATUS_INVALID_PARAMETER;
      if (routine === 0) return STATUS_NOT_FOUND;
      set(t, parameters, CONNECT.Version, CONNECT_LINE_BASED);
      return connectInterrupt(t, { ...connection, routine });
    }
    default:
      return STATUS_INVALID_PARAMETER_1;
  }
}

function ioDisconnectInterruptEx(t: WdmThread, parameters: number): Promise<void> {
  const version = get(t, parameters, DISCONNECT.Version);
  if (version === CONNECT_MESSAGE_BASED) {
    t.fail(
      "not-an-interrupt",
      "The connection fell back on the line, so this is no table of messages. Pass the Version that IoConnectInterruptEx gave back.",
    );
  }
  return disconnectInterrupt(t, get(t, parameters, DISCONNECT.ConnectionContext.Generic));
}

export const INTERRUPTS: Family = {
  title: "Interrupts",
  functions: {
    IoConnectInterrupt: atPassive(
      (
        t,
        interruptOut: number,
        routine: number,
        context: number,
        spinLock: number,
        vector: number,
        irql: number,
        synchronizeIrql: number,
        _mode: number,
        _shared: number,
        processors: bigint,
      ) =>
        connectFully(
          t,
          { interruptOut, routine, context, spinLock, synchronizeIrql: synchronizeIrql & 0xff },
          { vector, irql: irql & 0xff, processors: Number(processors) },
        ),
    ),
    IoConnectInterruptEx: atPassive(ioConnectInterruptEx),
    IoDisconnectInterrupt: atPassive(disconnectInterrupt),
    IoDisconnectInterruptEx: atPassive(ioDisconnectInterruptEx),
    KeSynchronizeExecution: atAnyIrql(keSynchronizeExecution),
    KeAcquireInterruptSpinLock: atAnyIrql(acquireInterruptLock),
    KeReleaseInterruptSpinLock: atAnyIrql(releaseInterruptLock),
  },
  rules: {
    "wrong-interrupt-resource":
      "The vector or IRQL to connect is not that of the translated resource.",
    "interrupt-connected-twice":
      "The interrupt is connected again without having been disconnected.",
    [AT_DEVICE_IRQL.rule]:
      "The `SpinLock` of a connected interrupt is acquired or overwritten below the interrupt's IRQL.",
    "not-an-interrupt": "An interrupt object is not one, or a line is disconnected as messages.",
  },
  leaks: [INTERRUPT],
};
