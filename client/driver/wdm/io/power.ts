// The power manager.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { callDriver, warn } from "../enter.js";
import { type Family, upToApc, upToDispatch, withoutEffect } from "../family.js";
import { get, set, setAll, succeeded } from "../fields.js";
import { isRunning, rootNode, subtree } from "../pnp/nodes.js";
import { allocatePrivate, freePrivate, privateLayout } from "../records.js";
import { requireIrqlAtMost } from "../sync/irql.js";
import { requireDevice, topOfStack } from "./devices.js";
import { sendIrp } from "./dispatch.js";
import { nextLocation, Origin, ownedStateOf, STATE, stateOf } from "./irp.js";
import { allocateIrp } from "./own-irps.js";
import { hasGone } from "./pnp.js";
import { manager } from "./pnp-lock.js";
import { checkPowerIrp } from "./pnp-rules.js";
import { sendAndWait } from "./requests.js";
import { runOnWorkItem } from "./system-work.js";

const { IO_STACK_LOCATION: LOCATION, DEVICE_OBJECT } = nt;

function describe(t: WdmThread, irp: number, minor: number, type: number, state: number): void {
  const location = nextLocation(t, irp);
  const { Power, WaitWake } = LOCATION.Parameters;
  set(t, irp, nt.IRP.IoStatus.Status, nt.STATUS_NOT_SUPPORTED);
  setAll(t, location, LOCATION, { MajorFunction: nt.IRP_MJ_POWER, MinorFunction: minor });
  const sleeps = type === nt.SystemPowerState && state !== nt.PowerSystemWorking;
  const ShutdownType = sleeps ? nt.PowerActionSleep : nt.PowerActionNone;
  if (minor === nt.IRP_MN_WAIT_WAKE) set(t, location, WaitWake.PowerState, state);
  else setAll(t, location, Power, { Type: type, State: state, ShutdownType });
}

/** Sends a power IRP to the top of the stack that `device` is in, and gives its status. */
export async function sendPower(
  t: WdmThread,
  device: number,
  { minor, type, state }: { minor: number; type: number; state: number },
): Promise<number> {
  const completion = await sendAndWait(t, {
    device: topOfStack(t, device),
    describe: (irp) => describe(t, irp, minor, type, state),
  });
  const system = type === nt.SystemPowerState;
  await checkPowerIrp(t, { minor, system, hasGone: hasGone(t) }, completion);
  return completion.status;
}

/** Children go to sleep before their bus, and wake after it. Tells whether all have succeeded. */
async function sendSystemPower(t: WdmThread, minor: number, state: number): Promise<boolean> {
  const wakes = state === nt.PowerSystemWorking;
  const nodes = subtree(t, rootNode(t)).filter((node) => isRunning(node));
  for (const { pdo, parent, raw } of wakes ? nodes.reverse() : nodes) {
    const status = await sendPower(t, pdo, { minor, type: nt.SystemPowerState, state });
    if (minor === nt.IRP_MN_QUERY_POWER && !succeeded(status)) return false;
    if (minor === nt.IRP_MN_QUERY_POWER || !parent || raw) continue;
    // The child's function driver would own its power policy, and answer so.
    const own = wakes ? nt.PowerDeviceD0 : nt.PowerDeviceD3;
    await sendPower(t, pdo, { minor, type: nt.DevicePowerState, state: own });
  }
  return true;
}

/** Takes the system to S3. False if the driver refused, and the system stays awake. */
export async function sleep(t: WdmThread): Promise<boolean> {
  const agreed = await sendSystemPower(t, nt.IRP_MN_QUERY_POWER, nt.PowerSystemSleeping3);
  const state = agreed ? nt.PowerSystemSleeping3 : nt.PowerSystemWorking;
  await sendSystemPower(t, nt.IRP_MN_SET_POWER, state);
  manager(t).asleep = Number(agreed);
  return agreed;
}

export async function wake(t: WdmThread): Promise<void> {
  await sendSystemPower(t, nt.IRP_MN_SET_POWER, nt.PowerSystemWorking);
  manager(t).asleep = 0;
}

const FINISH = "Po.FinishIrp";

/** What PoRequestPowerIrp was given, after the routine that the I/O manager calls with it. */
const POWER_CALLBACK = privateLayout("finish", "routine", "device", "minor", "state", "context");

async function finishPowerIrp(t: WdmThread, irp: number, callback: number): Promise<void> {
  const [routine, device, minor, state, context] = (
    ["routine", "device", "minor", "state", "context"] as const
  ).map((name) => get(t, callback, POWER_CALLBACK[name])) as [
    number,
    number,
    number,
    number,
    number,
  ];
  const status = get(t, irp, nt.IRP.IoStatus.Status);
  const reachedBus = get(t, stateOf(t, irp), STATE.reachedBus) !== 0;
  if (minor !== nt.IRP_MN_WAIT_WAKE)
    await checkPowerIrp(t, { minor, system: false, hasGone: hasGone(t) }, { status, reachedBus });
  if (routine)
    await callDriver(t, routine, device, minor, state, context, irp + nt.IRP.IoStatus.offset);
  freePrivate(t, callback);
}

async function requestPowerIrp(t: WdmThread, ...args: (number | bigint)[]): Promise<number> {
  const [device = 0, code = 0, state = 0, routine = 0, context = 0, result = 0] = args.map(Number);
  const minor = code & 0xff;
  requireDevice(t, device);
  if (![nt.IRP_MN_SET_POWER, nt.IRP_MN_QUERY_POWER, nt.IRP_MN_WAIT_WAKE].includes(minor))
    return nt.STATUS_INVALID_PARAMETER_2;
  // A driver keeps a wait/wake IRP in order to cancel it.
  if (result && minor !== nt.IRP_MN_WAIT_WAKE)
    await warn(
      t,
      "power-irp-pointer-kept",
      "PoRequestPowerIrp is asked for an IRP that may be gone when it returns.",
    );
  const top = topOfStack(t, device);
  const irp = await allocateIrp(t, get(t, top, DEVICE_OBJECT.StackSize), Origin.POWER);
  if (!irp) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const callback = allocatePrivate(t, POWER_CALLBACK.bytes);
  setAll(t, callback, POWER_CALLBACK, { routine, device, minor, state, context });
  set(t, callback, POWER_CALLBACK.finish, t.instance.pointerTo(FINISH) as number);
  set(t, stateOf(t, irp), STATE.callback, callback);
  describe(t, irp, minor, nt.DevicePowerState, state);
  if (result) t.setPointer(result, irp);
  const { irql } = t.context;
  if (irql === nt.PASSIVE_LEVEL || !(get(t, top, DEVICE_OBJECT.Flags) & nt.DO_POWER_PAGABLE)) {
    await sendIrp(t, top, irp);
    return nt.STATUS_PENDING;
  }
  // A driver whose power code is pageable gets its IRPs at PASSIVE_LEVEL.
  await runOnWorkItem(t, "power IRP", (t) => sendIrp(t, top, irp));
  return nt.STATUS_PENDING;
}

export const POWER: Family = {
  title: "Power",
  rules: {
    "power-irp-pointer-kept":
      "A warning: PoRequestPowerIrp is asked for the address of a set or query IRP.",
  },
  functions: {
    [FINISH]: upToDispatch(finishPowerIrp),
    PoCallDriver: upToDispatch(sendIrp),
    PoStartNextPowerIrp: withoutEffect(upToDispatch((t, irp: number) => void ownedStateOf(t, irp))),
    PoRequestPowerIrp: upToDispatch(requestPowerIrp),
    PoSetPowerState: upToDispatch((t, device: number, type: number, state: number) => {
      requireDevice(t, device);
      if (type === nt.DevicePowerState && state !== nt.PowerDeviceD0)
        requireIrqlAtMost(t, nt.APC_LEVEL, "PoSetPowerState for another state than D0");
      // PowerFlags has the system's state in its first byte, and the device's in its second.
      const extension = get(t, device, DEVICE_OBJECT.DeviceObjectExtension);
      const at = extension + nt.DEVOBJ_EXTENSION.PowerFlags.offset + (type & 1);
      const earlier = t.u8(at);
      t.setU8(at, state);
      return earlier;
    }),
    // NULL says that idle detection is not to be had, which a driver must allow for.
    PoRegisterDeviceForIdleDetection: withoutEffect(upToApc(() => 0)),
  },
};
