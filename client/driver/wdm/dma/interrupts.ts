// Interrupt objects. A device has one line and no messages, and the machine keeps the line's lock.
import {
  IO_CONNECT_INTERRUPT_PARAMETERS as CONNECT,
  CONNECT_FULLY_SPECIFIED,
  CONNECT_FULLY_SPECIFIED_GROUP,
  CONNECT_LINE_BASED,
  CONNECT_MESSAGE_BASED,
  IO_DISCONNECT_INTERRUPT_PARAMETERS as DISCONNECT,
  STATUS_INSUFFICIENT_RESOURCES,
  STATUS_INVALID_PARAMETER,
  STATUS_INVALID_PARAMETER_1,
  STATUS_NOT_FOUND,
  STATUS_SUCCESS,
} from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import type { Thread } from "../../../thread.js";
import { output64 } from "../arguments.js";
import { defineShared, type WdmThread } from "../context.js";
import { allocationFails, enterRoutine } from "../enter.js";
import { atAnyIrql, atPassive, type Family } from "../family.js";
import { type Field, get, set } from "../fields.js";
import { type Callback, deviceOf, invoke } from "./adapter.js";
import { DEVICE_ORDER } from "./registers.js";
import { interruptOf } from "./resources.js";

/** It holds the IRQL of its routine and its lock. Its address is the race detector's key for that lock. */
const INTERRUPT = "interrupt object";
const HIGHEST_DEVICE_IRQL = 12;
const connectedInterrupt = defineShared(8);

export interface Connection {
  /** Where the interrupt object's address goes. It is there before the routine can run. */
  readonly interruptOut: number;
  readonly routine: Callback;
  readonly context: number;
  /** The routine runs at the higher of this and the line's IRQL. */
  readonly synchronizeIrql: number;
}

export async function connectInterrupt(t: WdmThread, connection: Connection): Promise<number> {
  const { interruptOut, routine, context } = connection;
  const device = deviceOf(t);
  const irql = Math.max(connection.synchronizeIrql, interruptOf(t).irql);
  if (!routine || irql > HIGHEST_DEVICE_IRQL) return STATUS_INVALID_PARAMETER;
  if (await allocationFails(t, INTERRUPT)) return STATUS_INSUFFICIENT_RESOURCES;
  if (t.pointer(connectedInterrupt(t)) !== 0)
    t.fail("interrupt-connected-twice", "The device's interrupt is connected already.");
  const interrupt = t.allocate(8, { kind: INTERRUPT });
  t.setU8(interrupt, irql);
  t.setPointer(connectedInterrupt(t), interrupt);
  output64(t, interruptOut, interrupt);

  const { driver } = t.context;
  const serviceRoutine = (k: Thread): Promise<void> =>
    enterRoutine(driver, k, { routine: "ISR", irql, after: interrupt }, async (t) => {
      t.acquire(DEVICE_ORDER);
      await invoke(t, routine, interrupt, context);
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
  return previous;
}

export async function releaseInterruptLock(
  t: WdmThread,
  interrupt: number,
  irql: number,
): Promise<void> {
  irqlOf(t, interrupt);
  t.release(interrupt);
  await t.k.releaseInterruptLock({ device: deviceOf(t) });
  t.context.irql = irql & 0xff;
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
    synchronizeIrql: read(LineBased.SynchronizeIrql),
  };
  const hasDevice = read(LineBased.PhysicalDeviceObject) !== 0;
  switch (read(CONNECT.Version)) {
    case CONNECT_FULLY_SPECIFIED:
    case CONNECT_FULLY_SPECIFIED_GROUP:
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
        _lock: number,
        vector: number,
        irql: number,
        synchronizeIrql: number,
        _mode: number,
        _shared: number,
        processors: bigint,
      ) =>
        connectFully(
          t,
          { interruptOut, routine, context, synchronizeIrql: synchronizeIrql & 0xff },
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
    "not-an-interrupt": "An interrupt object is not one, or a line is disconnected as messages.",
  },
  leaks: [INTERRUPT],
};
