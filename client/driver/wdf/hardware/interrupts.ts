// The WdfInterrupt functions.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { isTrue } from "../../wdm/arguments.js";
import { defineLocal, SHARED_STATE, type WdmThread } from "../../wdm/context.js";
import {
  acquireInterruptLock,
  keSynchronizeExecution,
  releaseInterruptLock,
} from "../../wdm/dma/interrupts.js";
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
import { type Field, get, setAll, succeeded } from "../../wdm/fields.js";
import { initializeDpc, queueDpc } from "../../wdm/sync/dpcs.js";
import { serializationOf } from "../callback-locks.js";
import { typeOf } from "../handles.js";
import { SPIN_LOCK } from "../locks.js";
import { createObject } from "../objects.js";
import { DEVICE, type Device } from "../types.js";
import { callEvent, calledFunction, required, violate } from "../violations.js";
import {
  connect,
  disconnect,
  INTERRUPT,
  type Interrupt,
  interruptsOf,
  isLatched,
  linesOf,
  queueWork,
  runDpc,
} from "./connection.js";
import { descriptorsOf } from "./resources.js";

const { WDF_INTERRUPT_CONFIG: CONFIG, WDF_INTERRUPT_INFO: INFO } = wdf;
const DPC_ROUTINE = "Wdf.EvtInterruptDpc";

/** For each interrupt whose lock this thread has acquired, the IRQL to go back to. */
const earlierIrqls = defineLocal(() => new Map<number, number>());

/** It is created either with its device, or in EvtDevicePrepareHardware for one of the resources. */
function checkConfig(t: WdmThread, device: Device, config: number): number {
  const read = (field: Field): number => get(t, config, field);
  if (read(CONFIG.Size) !== CONFIG.bytes) return nt.STATUS_INFO_LENGTH_MISMATCH;
  if (read(CONFIG.EvtInterruptIsr) === 0) return nt.STATUS_INVALID_PARAMETER;
  if (!device.preparing) return nt.STATUS_INVALID_DEVICE_STATE;
  const [raw, translated] = [read(CONFIG.InterruptRaw), read(CONFIG.InterruptTranslated)];
  if (descriptorsOf(t, device.translatedResources).length === 0) {
    if (raw || translated) return nt.STATUS_INVALID_PARAMETER;
  } else {
    if (!raw || !translated || read(CONFIG.ShareVector) !== wdf.WdfUseDefault)
      return nt.STATUS_INVALID_DEVICE_STATE;
    const taken = interruptsOf(t, device.address).some(({ resource }) => resource === translated);
    if (taken || !linesOf(t, device.address).includes(translated))
      return nt.STATUS_INVALID_PARAMETER;
  }
  if (read(CONFIG.PassiveHandling))
    t.fail("unsupported-code", "dmad does not model an interrupt with PassiveHandling.");
  const both = read(CONFIG.EvtInterruptDpc) && read(CONFIG.EvtInterruptWorkItem);
  if (both || read(CONFIG.WaitLock) || read(CONFIG.CanWakeDevice))
    return nt.STATUS_INVALID_PARAMETER;
  return nt.STATUS_SUCCESS;
}

function create(
  t: WdmThread,
  device: Device,
  config: number,
  attributes: number,
  result: number,
): number | Promise<number> {
  required(t, result, "Interrupt");
  const checked = checkConfig(t, device, required(t, config, "Configuration"));
  if (!succeeded(checked)) return checked;
  const read = (field: Field): number => get(t, config, field);
  const automatic = read(CONFIG.AutomaticSerialization) !== 0;
  const creation = { attributes, result, parent: device.address };
  const allowed = automatic ? {} : ({ parentObject: "forbidden" } as const);
  return createObject(t, INTERRUPT, { ...creation, ...allowed }, async (interrupt) => {
    const { parent, address } = interrupt;
    const underQueue =
      typeOf(t, parent)?.name === "WDFQUEUE" && interrupt.device === device.address;
    if (parent !== device.address && !underQueue) return nt.STATUS_INVALID_PARAMETER;
    const workCallback = read(CONFIG.EvtInterruptWorkItem);
    const { status, lock } = serializationOf(t, parent, { automatic, passive: workCallback !== 0 });
    if (!succeeded(status)) return status;
    const spinLock = read(CONFIG.SpinLock);
    if (spinLock) {
      SPIN_LOCK.of(t, spinLock).ofInterrupt = 1;
      t.remember(spinLock, "given to an interrupt");
    }
    const resource = read(CONFIG.InterruptTranslated);
    Object.assign(interrupt, {
      isr: read(CONFIG.EvtInterruptIsr),
      dpcCallback: read(CONFIG.EvtInterruptDpc),
      workCallback,
      enableCallback: read(CONFIG.EvtInterruptEnable),
      disableCallback: read(CONFIG.EvtInterruptDisable),
      serialLock: lock,
      messageNumber: interruptsOf(t, device.address).length,
      temporary: Number(resource !== 0),
      resource,
      dpc: t.allocate(nt.KDPC.bytes, { kind: SHARED_STATE, zero: true }),
    });
    await initializeDpc(t, interrupt.dpc, t.instance.pointerTo(DPC_ROUTINE) as number, address);
    return nt.STATUS_SUCCESS;
  });
}

function requireCallback(t: WdmThread, interrupt: Interrupt, callback: number, name: string): void {
  if (callback !== 0) return;
  violate(
    t,
    "wdf-interrupt-without-callback",
    `${calledFunction(t)} was given an interrupt that has no ${name}.`,
    { about: [interrupt.address] },
  );
}

function notConnected(t: WdmThread): string {
  return `${calledFunction(t)} was given an interrupt that is not connected. It is connected only from EvtInterruptEnable to EvtInterruptDisable.`;
}

function warnNotConnected(t: WdmThread): Promise<void> {
  return warn(t, "wdf-interrupt-not-connected", `${notConnected(t)} KMDF does nothing.`);
}

async function acquireLock(t: WdmThread, { address, connection }: Interrupt): Promise<void> {
  if (connection === 0) return warnNotConnected(t);
  earlierIrqls(t).set(address, await acquireInterruptLock(t, connection));
}

async function releaseLock(t: WdmThread, { address, connection }: Interrupt): Promise<void> {
  const irql = earlierIrqls(t).get(address);
  if (irql !== undefined) {
    earlierIrqls(t).delete(address);
    await releaseInterruptLock(t, connection, irql);
  } else if (connection !== 0) {
    violate(t, "lock-not-held", "This thread has not acquired the interrupt's lock.", {
      about: [address],
    });
  }
}

async function synchronize(
  t: WdmThread,
  { address, connection }: Interrupt,
  callback: number,
  context: number,
): Promise<boolean> {
  required(t, callback, "Callback");
  if (connection === 0)
    violate(t, "wdf-interrupt-not-connected", notConnected(t), { about: [address] });
  const call = (t: WdmThread): Promise<number> => callEvent(t, callback, address, context);
  return isTrue(await keSynchronizeExecution(t, connection, call, 0));
}

function getInfo(t: WdmThread, interrupt: Interrupt, info: number): void {
  t.check(required(t, info, "Info"), INFO.bytes, "write");
  if (get(t, info, INFO.Size) !== INFO.bytes) return;
  const { resource, messageNumber } = interrupt;
  t.setBytes(info, new Uint8Array(INFO.bytes));
  setAll(t, info, INFO, { Size: INFO.bytes, MessageNumber: messageNumber });
  if (resource === 0) return;
  const { ShareDisposition, u } = nt.CM_PARTIAL_RESOURCE_DESCRIPTOR;
  setAll(t, info, INFO, {
    TargetProcessorSet: get(t, resource, u.Interrupt.Affinity),
    Vector: get(t, resource, u.Interrupt.Vector),
    Irql: get(t, resource, u.Interrupt.Level),
    Mode: isLatched(t, interrupt) ? nt.Latched : nt.LevelSensitive,
    ShareDisposition: get(t, resource, ShareDisposition),
  });
}

function reporting(inactive: number): WdmFunction {
  return upToDispatch(async (t, handle: number) => {
    const interrupt = await INTERRUPT.enter(t, handle, "report the interrupt's state");
    if (interrupt.connection) interrupt.inactive = inactive;
    else await warnNotConnected(t);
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

const ignored = withoutEffect(upToDispatch(INTERRUPT.method(() => {})));

export const INTERRUPT_FUNCTIONS: Family["functions"] = {
  [DPC_ROUTINE]: atDispatch(runDpc),
  WdfInterruptCreate: upToDispatch(DEVICE.method(create)),
  WdfInterruptGetDevice: atAnyIrql(INTERRUPT.method((_, { device }) => device)),
  WdfInterruptGetInfo: upToDispatch(INTERRUPT.method(getInfo)),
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
  WdfInterruptSynchronize: upToDispatch(INTERRUPT.method(synchronize)),
  WdfInterruptAcquireLock: upToDispatch(INTERRUPT.method(acquireLock)),
  WdfInterruptReleaseLock: atAnyIrql(INTERRUPT.method(releaseLock)),
  // Only the lock of an interrupt with PassiveHandling can be tried.
  WdfInterruptTryToAcquireLock: atPassive(INTERRUPT.method(() => false)),
  WdfInterruptEnable: forcing(0, connect),
  WdfInterruptDisable: forcing(1, disconnect),
  WdfInterruptReportActive: reporting(0),
  WdfInterruptReportInactive: reporting(1),
  WdfInterruptSetPolicy: ignored,
  WdfInterruptSetExtendedPolicy: ignored,
};
