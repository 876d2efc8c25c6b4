// The functions that connect a driver's routines to its device's line or messages.
import * as nt from "../../../../gen/wdm/layouts.js";
import { MESSAGE_ADDRESS } from "../../../protocol/constants.js";
import { isTrue, output64 } from "../arguments.js";
import type { WdmThread } from "../context.js";
import { allocationFails, switchPoint } from "../enter.js";
import { atAnyIrql, atPassive, type Family, upToDispatch, type WdmFunction } from "../family.js";
import { type Field, get, set, setAll, succeeded } from "../fields.js";
import { INTERRUPT_LOCK_RULE } from "../sync/spin-locks.js";
import { deviceOf } from "./adapter.js";
import {
  acquireInterruptLock,
  type Connection,
  connectInterrupt,
  disconnectInterrupt,
  HIGHEST_DEVICE_IRQL,
  INTERRUPT,
  irqlOfInterrupt,
  keSynchronizeExecution,
  releaseInterruptLock,
  setInterruptActive,
} from "./interrupts.js";
import { ALL_PROCESSORS, interruptOf } from "./resources.js";

const { IO_CONNECT_INTERRUPT_PARAMETERS: CONNECT, IO_DISCONNECT_INTERRUPT_PARAMETERS: CONNECTED } =
  nt;
const { IO_INTERRUPT_MESSAGE_INFO: TABLE, IO_INTERRUPT_MESSAGE_INFO_ENTRY: ENTRY } = nt;

const MESSAGE_TABLE = "table of interrupt messages";

/** The driver names the interrupt itself, and must name it as its translated resource does. */
function connectFully(
  t: WdmThread,
  connection: Connection,
  named: { vector: number; irql: number; processors: number; shares: boolean },
): number | Promise<number> {
  deviceOf(t);
  const { vector, irql, messages } = interruptOf(t);
  const message = named.vector - vector;
  if (named.processors === 0 || connection.synchronizeIrql < named.irql)
    return nt.STATUS_INVALID_PARAMETER;
  if (message >= 0 && message < (messages || 1) && (connection.passive || named.irql === irql))
    return connectInterrupt(t, { ...connection, message, exclusive: !named.shares });
  const vectors =
    messages > 1 ? `vectors ${vector} to ${vector + messages - 1}` : `vector ${vector}`;
  return t.fail(
    "wrong-interrupt-resource",
    `The device has ${vectors} at IRQL ${irql}, not vector ${named.vector} at IRQL ${named.irql}. Use the translated resources.`,
  );
}

function entryOf(table: number, message: number): number {
  return table + TABLE.MessageInfo.offset + message * ENTRY.bytes;
}

/** The table is filled in, and the driver has its address, before the first message can arrive. */
async function connectMessages(t: WdmThread, connection: Connection): Promise<number> {
  const { vector, irql, messages } = interruptOf(t);
  const { routine, spinLock, synchronizeIrql, passive, interruptOut } = connection;
  if (!routine || synchronizeIrql > HIGHEST_DEVICE_IRQL) return nt.STATUS_INVALID_PARAMETER;
  if (await allocationFails(t, MESSAGE_TABLE)) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const table = t.allocate(entryOf(0, messages), { kind: MESSAGE_TABLE, zero: true });
  const unified = !passive && (spinLock !== 0 || synchronizeIrql !== nt.PASSIVE_LEVEL);
  setAll(t, table, TABLE, {
    UnifiedIrql: unified ? Math.max(irql, synchronizeIrql) : 0,
    MessageCount: messages,
  });
  const connections = Array.from({ length: messages }, (_, message) => {
    setAll(t, entryOf(table, message), ENTRY, {
      MessageAddress: MESSAGE_ADDRESS,
      TargetProcessorSet: ALL_PROCESSORS,
      MessageData: vector + message,
      Vector: vector + message,
      Irql: passive ? nt.PASSIVE_LEVEL : irql,
      Mode: nt.Latched,
      Polarity: nt.InterruptRisingEdge,
    });
    const interruptOut = entryOf(table, message) + ENTRY.InterruptObject.offset;
    return { ...connection, interruptOut, message, takesMessage: true };
  });
  output64(t, interruptOut, table);
  const status = await connectInterrupt(t, ...connections);
  if (succeeded(status)) return status;
  output64(t, interruptOut, 0);
  t.free(table, MESSAGE_TABLE);
  return status;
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
  const version = read(CONNECT.Version);
  const hasDevice = read(LineBased.PhysicalDeviceObject) !== 0;
  const { messages } = interruptOf(t);
  switch (version) {
    case nt.CONNECT_FULLY_SPECIFIED:
    case nt.CONNECT_FULLY_SPECIFIED_GROUP: {
      const irql = read(FullySpecified.Irql);
      const processors = read(FullySpecified.ProcessorEnableMask);
      if (processors === 0) return nt.STATUS_INVALID_PARAMETER_10;
      const passive = irql === nt.PASSIVE_LEVEL && connection.synchronizeIrql === nt.PASSIVE_LEVEL;
      const shares = read(FullySpecified.ShareVector) !== 0;
      const vector = read(FullySpecified.Vector);
      return connectFully(t, { ...connection, passive }, { vector, irql, processors, shares });
    }
    case nt.CONNECT_LINE_BASED:
      if (!hasDevice) return nt.STATUS_INVALID_PARAMETER;
      return messages > 1 ? nt.STATUS_INVALID_DEVICE_REQUEST : connectInterrupt(t, connection);
    case nt.CONNECT_MESSAGE_BASED:
    case nt.CONNECT_MESSAGE_BASED_PASSIVE: {
      const passive = version === nt.CONNECT_MESSAGE_BASED_PASSIVE;
      const routine = read(MessageBased.FallBackServiceRoutine);
      if (!hasDevice) return nt.STATUS_INVALID_PARAMETER;
      if (messages > 0) return connectMessages(t, { ...connection, passive });
      if (routine === 0) return nt.STATUS_NOT_FOUND;
      set(t, parameters, CONNECT.Version, nt.CONNECT_LINE_BASED);
      return connectInterrupt(t, { ...connection, routine, passive });
    }
    default:
      return nt.STATUS_INVALID_PARAMETER_1;
  }
}

/** What a Version and a ConnectionContext stand for. `table` is 0 for a single interrupt. */
function connectionIn(t: WdmThread, parameters: number): { interrupts: number[]; table: number } {
  const version = get(t, parameters, CONNECTED.Version);
  const context = get(t, parameters, CONNECTED.ConnectionContext.Generic);
  const ofMessages =
    version === nt.CONNECT_MESSAGE_BASED || version === nt.CONNECT_MESSAGE_BASED_PASSIVE;
  t.check(context, 1);
  if (ofMessages !== (t.blockAt(context)?.kind === MESSAGE_TABLE)) {
    t.fail(
      "not-an-interrupt",
      `The ConnectionContext is ${ofMessages ? "no" : "a"} table of messages. Pass the Version that IoConnectInterruptEx gave back.`,
    );
  }
  if (!ofMessages) return { interrupts: [context], table: 0 };
  const interrupts = Array.from({ length: get(t, context, TABLE.MessageCount) }, (_, message) =>
    get(t, entryOf(context, message), ENTRY.InterruptObject),
  );
  return { interrupts, table: context };
}

async function ioDisconnectInterruptEx(t: WdmThread, parameters: number): Promise<void> {
  const { interrupts, table } = connectionIn(t, parameters);
  await disconnectInterrupt(t, ...interrupts);
  if (table) t.free(table, MESSAGE_TABLE);
}

/** Its parameters are laid out as those of IoDisconnectInterruptEx. */
function reporting(active: boolean): WdmFunction {
  return upToDispatch(async (t, parameters: number) => {
    await switchPoint(t, "report the interrupt's state");
    for (const interrupt of connectionIn(t, parameters).interrupts)
      setInterruptActive(t, interrupt, active);
  });
}

function withSpinLock(t: WdmThread, interrupt: number): number {
  if (irqlOfInterrupt(t, interrupt) !== nt.PASSIVE_LEVEL) return interrupt;
  return t.fail(
    "passive-interrupt-has-no-spin-lock",
    "The interrupt's routine runs at PASSIVE_LEVEL, so it has no spin lock. That is bug check 0x13B. Use KeSynchronizeExecution.",
  );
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
        shares: number,
        processors: bigint,
      ) =>
        connectFully(
          t,
          { interruptOut, routine, context, spinLock, synchronizeIrql: synchronizeIrql & 0xff },
          { vector, irql: irql & 0xff, processors: Number(processors), shares: isTrue(shares) },
        ),
    ),
    IoConnectInterruptEx: atPassive(ioConnectInterruptEx),
    IoDisconnectInterrupt: atPassive((t, interrupt: number) => disconnectInterrupt(t, interrupt)),
    IoDisconnectInterruptEx: atPassive(ioDisconnectInterruptEx),
    IoReportInterruptActive: reporting(true),
    IoReportInterruptInactive: reporting(false),
    KeSynchronizeExecution: atAnyIrql(keSynchronizeExecution),
    KeAcquireInterruptSpinLock: atAnyIrql((t, interrupt: number) =>
      acquireInterruptLock(t, withSpinLock(t, interrupt)),
    ),
    KeReleaseInterruptSpinLock: atAnyIrql((t, interrupt: number, irql: number) =>
      releaseInterruptLock(t, withSpinLock(t, interrupt), irql),
    ),
  },
  rules: {
    "wrong-interrupt-resource":
      "The vector or IRQL to connect is not that of a translated resource.",
    "interrupt-connected-twice":
      "A line or a message is connected again without having been disconnected.",
    [INTERRUPT_LOCK_RULE]:
      "The `SpinLock` of a connected interrupt is acquired or overwritten below the interrupt's IRQL.",
    "not-an-interrupt":
      "An interrupt object is not one, or a line is taken for a table of messages or the reverse.",
    "passive-interrupt-has-no-spin-lock":
      "KeAcquireInterruptSpinLock or KeReleaseInterruptSpinLock is given a passive-level interrupt.",
  },
  leaks: [INTERRUPT, MESSAGE_TABLE],
};
