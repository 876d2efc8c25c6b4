// WdfInterruptCreate.
import { InterruptKind } from "../../../../gen/dma/v1/pci_pb.js";
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { SHARED_STATE, type WdmThread } from "../../wdm/context.js";
import { interruptOf } from "../../wdm/dma/resources.js";
import { type Field, get, succeeded } from "../../wdm/fields.js";
import { initializeDpc } from "../../wdm/sync/dpcs.js";
import { serializationOf } from "../callback-locks.js";
import { typeOf } from "../handles.js";
import { createWaitLock, SPIN_LOCK, WAIT_LOCK } from "../locks.js";
import { createObject } from "../objects.js";
import { breakIn, refuse } from "../refusals.js";
import type { Device } from "../types.js";
import { required } from "../violations.js";
import {
  assign,
  INTERRUPT,
  type Interrupt,
  interruptResourcesOf,
  interruptsOf,
} from "./connection.js";
import { descriptorsOf } from "./resources.js";

const { WDF_INTERRUPT_CONFIG: CONFIG } = wdf;
/** As KMDF 1.9, 1.11 and the later versions have it. */
const CONFIG_SIZES: readonly number[] = [
  CONFIG.EvtInterruptWorkItem.offset,
  CONFIG.CanWakeDevice.offset,
  CONFIG.bytes,
];

export const DPC_ROUTINE = "Wdf.EvtInterruptDpc";

/** Reads a field of the configuration. One that an older version lacks is 0. */
type Read = (field: Field) => number;

function checkConfig(t: WdmThread, device: Device, read: Read): number {
  const invalid = (why: string): number => refuse(t, nt.STATUS_INVALID_PARAMETER, why);
  const untimely = (why: string): number => refuse(t, nt.STATUS_INVALID_DEVICE_STATE, why);
  if (!CONFIG_SIZES.includes(read(CONFIG.Size)))
    return refuse(t, nt.STATUS_INFO_LENGTH_MISMATCH, "the configuration's Size is wrong");
  if (read(CONFIG.EvtInterruptIsr) === 0) return invalid("EvtInterruptIsr is NULL");
  if (!device.preparing)
    return untimely("it is called after EvtDriverDeviceAdd, and outside EvtDevicePrepareHardware");
  const [raw, translated] = [read(CONFIG.InterruptRaw), read(CONFIG.InterruptTranslated)];
  if (descriptorsOf(t, device.translatedResources).length === 0) {
    if (raw || translated) return invalid("the device has no resources yet");
  } else if (!raw || !translated) {
    return untimely("in EvtDevicePrepareHardware it needs InterruptRaw and InterruptTranslated");
  } else if (read(CONFIG.ShareVector) !== wdf.WdfUseDefault) {
    return untimely("in EvtDevicePrepareHardware it is too late for ShareVector");
  }
  if (read(CONFIG.CanWakeDevice)) return invalid("the interrupt is not one that can wake");
  if (read(CONFIG.EvtInterruptDpc) && read(CONFIG.EvtInterruptWorkItem))
    return invalid("it has both EvtInterruptDpc and EvtInterruptWorkItem");
  const passive = read(CONFIG.PassiveHandling) !== 0;
  if (passive && read(CONFIG.SpinLock)) return invalid("PassiveHandling allows no SpinLock");
  if (!passive && read(CONFIG.WaitLock)) return invalid("a WaitLock needs PassiveHandling");
  if (translated) requireFreeResource(t, device, raw, translated);
  return nt.STATUS_SUCCESS;
}

function requireFreeResource(t: WdmThread, device: Device, raw: number, translated: number): void {
  const index = descriptorsOf(t, device.translatedResources).indexOf(translated);
  const isInterrupt = interruptResourcesOf(t, device.address).includes(translated);
  if (!isInterrupt || descriptorsOf(t, device.rawResources)[index] !== raw)
    breakIn(
      t,
      "was not given the raw and the translated descriptor of one of the device's interrupts",
    );
  const { kind, messages } = interruptOf(t);
  const room = kind === InterruptKind.MSI ? messages : 1;
  const users = interruptsOf(t, device.address).filter(({ resource }) => resource === translated);
  if (users.length < room) return;
  if (messages === 0)
    t.fail("unsupported-code", "dmad does not model two interrupt objects on one line.");
  t.fail(
    "wrong-interrupt-resource",
    `The descriptor has ${room} of the device's messages, and each has an interrupt object already. Fewer messages may be granted than were asked for.`,
  );
}

async function takeLocks(t: WdmThread, interrupt: Interrupt, read: Read): Promise<void> {
  const [spinLock, waitLock] = [read(CONFIG.SpinLock), read(CONFIG.WaitLock)];
  if (spinLock) {
    const given = SPIN_LOCK.of(t, spinLock);
    given.ofInterrupt = 1;
    interrupt.spinLock = given.lock;
    t.remember(spinLock, "given to an interrupt");
  }
  if (!read(CONFIG.PassiveHandling)) return;
  interrupt.waitLock = waitLock ? WAIT_LOCK.of(t, waitLock).lock : await createWaitLock(t);
  interrupt.waitLockOwner = waitLock || interrupt.address;
}

/** It is created either with its device, or in EvtDevicePrepareHardware for one of the resources. */
export function createInterrupt(
  t: WdmThread,
  device: Device,
  config: number,
  attributes: number,
  result: number,
): number | Promise<number> {
  required(t, result, "Interrupt");
  const size = get(t, required(t, config, "Configuration"), CONFIG.Size);
  const read: Read = (field) => (field.offset < size ? get(t, config, field) : 0);
  const checked = checkConfig(t, device, read);
  if (!succeeded(checked)) return checked;
  const automatic = read(CONFIG.AutomaticSerialization) !== 0;
  const creation = { attributes, result, parent: device.address };
  const allowed = automatic ? {} : ({ parentObject: "forbidden" } as const);
  return createObject(t, INTERRUPT, { ...creation, ...allowed }, async (interrupt) => {
    const { parent, address } = interrupt;
    const underQueue =
      typeOf(t, parent)?.name === "WDFQUEUE" && interrupt.device === device.address;
    if (parent !== device.address && !underQueue)
      return refuse(
        t,
        nt.STATUS_INVALID_PARAMETER,
        "its parent is not the device or a queue of it",
      );
    const dpcCallback = read(CONFIG.EvtInterruptDpc);
    const workCallback = read(CONFIG.EvtInterruptWorkItem);
    const passive = workCallback !== 0 || (!dpcCallback && read(CONFIG.PassiveHandling) !== 0);
    const { status, lock } = serializationOf(t, parent, { automatic, passive });
    if (!succeeded(status)) return status;
    await takeLocks(t, interrupt, read);
    const resource = read(CONFIG.InterruptTranslated);
    Object.assign(interrupt, {
      isr: read(CONFIG.EvtInterruptIsr),
      dpcCallback,
      workCallback,
      enableCallback: read(CONFIG.EvtInterruptEnable),
      disableCallback: read(CONFIG.EvtInterruptDisable),
      serialLock: lock,
      messageNumber: interruptsOf(t, device.address).length,
      temporary: Number(resource !== 0),
      exclusive: Number(read(CONFIG.ShareVector) === wdf.WdfFalse),
      dpc: t.allocate(nt.KDPC.bytes, { kind: SHARED_STATE, zero: true }),
    });
    assign(t, interrupt, resource);
    await initializeDpc(t, interrupt.dpc, t.instance.pointerTo(DPC_ROUTINE) as number, address);
    return nt.STATUS_SUCCESS;
  });
}
