// The WdfInterrupt functions.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import { isTrue } from "../../wdm/arguments.js";
import type { WdmThread } from "../../wdm/context.js";
import {
  acquireInterruptLock,
  releaseInterruptLock,
  setInterruptActive,
} from "../../wdm/dma/interrupts.js";
import { ALL_PROCESSORS, interruptOf } from "../../wdm/dma/resources.js";
import { switchPoint, warn } from "../../wdm/enter.js";
import {
  atAnyIrql,
  atDispatch,
  atPassive,
  type Family,
  upToDispatch,
  type WdmFunction,
  withoutEffect,
} from "../../wdm/family.js";
import { get, setAll } from "../../wdm/fields.js";
import { queueDpc } from "../../wdm/sync/dpcs.js";
import { holds, requireIrqlAtMost } from "../../wdm/sync/irql.js";
import { acquireWaitLock, releaseWaitLock } from "../locks.js";
import { breakIn, requireInRange } from "../refusals.js";
import { DEVICE } from "../types.js";
import { calledFunction, required, violate } from "../violations.js";
import {
  callLocked,
  connect,
  disconnect,
  INTERRUPT,
  type Interrupt,
  queueWork,
  runDpc,
  waitLockOf,
} from "./connection.js";
import { createInterrupt, DPC_ROUTINE } from "./create-interrupt.js";

const { WDF_INTERRUPT_INFO: INFO, WDF_INTERRUPT_EXTENDED_POLICY: POLICY } = wdf;
/** KMDF 1.7 had no Group. */
const INFO_SIZES: readonly number[] = [INFO.Group.offset, INFO.bytes];

function requireCallback(t: WdmThread, interrupt: Interrupt, callback: number, name: string): void {
  if (callback !== 0) return;
  violate(
    t,
    "wdf-interrupt-without-callback",
    `${calledFunction(t)} was given an interrupt that has no ${name}.`,
    { about: [interrupt.address] },
  );
}

/** Gives its KINTERRUPT. */
function requireConnected(t: WdmThread, { address, connection, resource }: Interrupt): number {
  if (connection !== 0) return connection;
  const why = resource
    ? "It is connected only from EvtInterruptEnable to EvtInterruptDisable."
    : "The device has no resource for it.";
  return violate(
    t,
    "wdf-interrupt-not-connected",
    `${calledFunction(t)} was given an interrupt that is not connected. ${why}`,
    { about: [address] },
  );
}

function requirePassive(t: WdmThread): void {
  requireIrqlAtMost(t, nt.PASSIVE_LEVEL, `${calledFunction(t)} with PassiveHandling`);
}

/** For a function whose page says DISPATCH_LEVEL at most, and whose code works at a device's IRQL. */
function advisedUpToDispatch(
  run: (t: WdmThread, interrupt: Interrupt, ...args: number[]) => unknown,
): WdmFunction {
  return atAnyIrql(
    INTERRUPT.method(async (t, interrupt, ...args: number[]) => {
      const { irql } = t.context;
      if (irql > nt.DISPATCH_LEVEL) {
        const message = `${calledFunction(t)} was called at ${irqlName(irql)}. Its page allows only up to DISPATCH_LEVEL, although KMDF does not check.`;
        await warn(t, "wdf-interrupt-call-at-device-irql", message);
      }
      return (await run(t, interrupt, ...args)) as number | undefined;
    }),
  );
}

async function acquireLock(t: WdmThread, interrupt: Interrupt): Promise<void> {
  if (interrupt.waitLock) {
    requirePassive(t);
    await acquireWaitLock(t, waitLockOf(interrupt));
  } else {
    interrupt.oldIrql = await acquireInterruptLock(t, requireConnected(t, interrupt));
  }
}

async function tryToAcquireLock(t: WdmThread, interrupt: Interrupt): Promise<boolean> {
  if (!interrupt.waitLock) breakIn(t, "was given an interrupt without PassiveHandling");
  return (await acquireWaitLock(t, waitLockOf(interrupt), 0n)) === nt.STATUS_SUCCESS;
}

async function releaseLock(t: WdmThread, interrupt: Interrupt): Promise<void> {
  if (interrupt.waitLock) {
    requirePassive(t);
    return releaseWaitLock(t, waitLockOf(interrupt));
  }
  const connection = requireConnected(t, interrupt);
  if (!holds(t, connection)) {
    violate(t, "lock-not-held", "This thread has not acquired the interrupt's lock.", {
      about: [interrupt.address],
    });
  }
  const { oldIrql } = interrupt;
  // So that who held the lock last leaves no trace in the state.
  interrupt.oldIrql = 0;
  await releaseInterruptLock(t, connection, oldIrql);
}

async function synchronize(
  t: WdmThread,
  interrupt: Interrupt,
  callback: number,
  context: number,
): Promise<boolean> {
  required(t, callback, "Callback");
  requireConnected(t, interrupt);
  return isTrue(await callLocked(t, interrupt, callback, context));
}

function getInfo(t: WdmThread, interrupt: Interrupt, info: number): void {
  t.check(required(t, info, "Info"), INFO.Size.bytes);
  const Size = get(t, info, INFO.Size);
  if (!INFO_SIZES.includes(Size))
    breakIn(t, `was given a WDF_INTERRUPT_INFO whose Size is ${Size}`);
  t.check(info, Size, "write");
  t.setBytes(info, new Uint8Array(Size));
  setAll(t, info, INFO, { Size, MessageNumber: interrupt.messageNumber });
  if (interrupt.resource === 0) return;
  const { vector, irql, levelSensitive, messages } = interruptOf(t);
  const shared = levelSensitive && !interrupt.exclusive;
  setAll(t, info, INFO, {
    TargetProcessorSet: ALL_PROCESSORS,
    Vector: vector + interrupt.message,
    Irql: interrupt.waitLock ? nt.PASSIVE_LEVEL : irql,
    Mode: levelSensitive ? nt.LevelSensitive : nt.Latched,
    MessageSignaled: messages > 0,
    ShareDisposition: shared ? nt.CmResourceShareShared : nt.CmResourceShareDeviceExclusive,
  });
}

/** Every interrupt can reach every processor here, so a policy is only checked. */
function setPolicy(t: WdmThread, interrupt: Interrupt, policy: number, priority: number): void {
  requireInRange(t, "Policy", policy, [
    wdf.WdfIrqPolicyMachineDefault,
    wdf.WdfIrqPolicySpreadMessagesAcrossAllProcessors,
  ]);
  requireInRange(t, "Priority", priority, [wdf.WdfIrqPriorityLow, wdf.WdfIrqPriorityHigh]);
  if (interrupt.temporary)
    breakIn(
      t,
      "was given an interrupt from EvtDevicePrepareHardware, which is too late for a policy",
    );
}

function setExtendedPolicy(t: WdmThread, interrupt: Interrupt, policy: number): void {
  t.check(required(t, policy, "PolicyAndGroup"), POLICY.bytes);
  if (get(t, policy, POLICY.Size) !== POLICY.bytes)
    breakIn(t, "was given a policy of the wrong Size");
  setPolicy(t, interrupt, get(t, policy, POLICY.Policy), get(t, policy, POLICY.Priority));
}

function reporting(active: boolean): WdmFunction {
  return upToDispatch(async (t, handle: number) => {
    const interrupt = await INTERRUPT.enter(t, handle, "report the interrupt's state");
    setInterruptActive(t, requireConnected(t, interrupt), active);
  });
}

function forcing(forcedOff: number, change: typeof connect): WdmFunction {
  return atPassive(
    INTERRUPT.method(async (t, interrupt) => {
      interrupt.forcedOff = forcedOff;
      await change(t, interrupt);
    }),
  );
}

export const INTERRUPT_FUNCTIONS: Family["functions"] = {
  [DPC_ROUTINE]: atDispatch(runDpc),
  WdfInterruptCreate: upToDispatch(DEVICE.method(createInterrupt)),
  WdfInterruptGetDevice: atAnyIrql(INTERRUPT.method((_, { device }) => device)),
  WdfInterruptGetInfo: advisedUpToDispatch(getInfo),
  WdfInterruptWdmGetInterrupt: atAnyIrql(INTERRUPT.method((_, { connection }) => connection)),
  WdfInterruptQueueDpcForIsr: atAnyIrql(
    INTERRUPT.method((t, interrupt) => {
      requireCallback(
        t,
        interrupt,
        interrupt.dpcCallback || interrupt.workCallback,
        "EvtInterruptDpc",
      );
      return queueDpc(t, interrupt.dpc);
    }),
  ),
  WdfInterruptQueueWorkItemForIsr: atAnyIrql(
    INTERRUPT.method(async (t, interrupt) => {
      requireCallback(t, interrupt, interrupt.workCallback, "EvtInterruptWorkItem");
      if (t.context.irql > nt.DISPATCH_LEVEL) return queueDpc(t, interrupt.dpc);
      await switchPoint(t, "queue the interrupt's work item");
      return queueWork(t, interrupt);
    }),
  ),
  WdfInterruptSynchronize: advisedUpToDispatch(synchronize),
  WdfInterruptAcquireLock: advisedUpToDispatch(acquireLock),
  WdfInterruptReleaseLock: atAnyIrql(INTERRUPT.method(releaseLock)),
  WdfInterruptTryToAcquireLock: atPassive(INTERRUPT.method(tryToAcquireLock)),
  WdfInterruptEnable: forcing(0, connect),
  WdfInterruptDisable: forcing(1, disconnect),
  WdfInterruptReportActive: reporting(true),
  WdfInterruptReportInactive: reporting(false),
  WdfInterruptSetPolicy: withoutEffect(upToDispatch(INTERRUPT.method(setPolicy))),
  WdfInterruptSetExtendedPolicy: withoutEffect(upToDispatch(INTERRUPT.method(setExtendedPolicy))),
};
