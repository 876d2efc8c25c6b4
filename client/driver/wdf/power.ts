// A device's way into D0 and out of it, and the hardware that it has meanwhile.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { get, succeeded } from "../wdm/fields.js";
import { waitUntil, wakeWaiters } from "../wdm/sync/conditions.js";
import { setInterfaces } from "./device.js";
import { settingsOf } from "./device-init.js";
import type { Behaviour } from "./handles.js";
import { dropResources, keepResources } from "./hardware/resources.js";
import {
  activeDescendantsOf,
  behaviourOf,
  dereference,
  ObjectState,
  reference,
} from "./objects.js";
import { purgeQueues, resumeQueues, stopQueues } from "./queue-power.js";
import { type Device, DevicePower } from "./types.js";
import { callEvent } from "./violations.js";

const { WDF_PNPPOWER_EVENT_CALLBACKS: PNP, WDF_POWER_POLICY_EVENT_CALLBACKS: POLICY } = wdf;

type Evt<Layout> = Extract<keyof Layout, `Evt${string}`>;

const ANSWERS_AN_IRP: readonly Evt<typeof PNP>[] = [
  "EvtDevicePrepareHardware",
  "EvtDeviceReleaseHardware",
  "EvtDeviceQueryStop",
  "EvtDeviceQueryRemove",
];

/** Calls one of the device's PnP and power callbacks. One that it lacks succeeds. */
export async function callPnp(
  t: WdmThread,
  device: Device,
  name: Evt<typeof PNP>,
  ...args: number[]
): Promise<number> {
  const { pnpCallbacks } = settingsOf(t, device);
  const callback = pnpCallbacks && get(t, pnpCallbacks, PNP[name]);
  const status = (await callEvent(t, callback, device.address, ...args)) >>> 0;
  if (status === nt.STATUS_NOT_SUPPORTED && ANSWERS_AN_IRP.includes(name))
    t.fail(
      "pnp-status-not-supported",
      `${t.instance.functionName(callback)} returned STATUS_NOT_SUPPORTED, which to the PnP manager means that no driver has seen the IRP. KMDF's verifier breaks there.`,
    );
  return status;
}

function policyCallback(t: WdmThread, device: Device, name: Evt<typeof POLICY>): number {
  const { policyCallbacks } = settingsOf(t, device);
  return policyCallbacks && get(t, policyCallbacks, POLICY[name]);
}

type Hook = Exclude<
  keyof Behaviour<never>,
  "passive" | "undeletable" | "dispose" | "cleansUpFirst" | "destroy" | "cancelled" | "idle"
>;

/** Runs a hook of each object below the device. Gives the first failure, which ends the way up. */
async function runHooks(t: WdmThread, device: Device, hook: Hook, up: boolean): Promise<number> {
  const objects = activeDescendantsOf(t, device).filter((object) => behaviourOf(t, object)[hook]);
  for (const object of objects) reference(object);
  let status: number = nt.STATUS_SUCCESS;
  for (const object of objects) {
    if (object.state === ObjectState.LIVE && (succeeded(status) || !up)) {
      const result = await behaviourOf(t, object)[hook]?.(t, object);
      if (succeeded(status)) status = result ?? status;
    }
    await dereference(t, object);
  }
  return status;
}

/** `state` is the one that the device comes from, or the one that it goes to. */
// biome-ignore lint/suspicious/noConfusingVoidType: some steps cannot fail.
type Action = (t: WdmThread, device: Device, state: number) => Promise<number | void>;

interface Step {
  readonly up: Action;
  readonly down: Action;
  /** `down` follows an `up` that failed, too. */
  readonly partial?: true;
}

function callbacks(up: Evt<typeof PNP>, down: Evt<typeof PNP>): Step {
  return {
    up: (t, device, state) => callPnp(t, device, up, state),
    down: (t, device, state) => callPnp(t, device, down, state),
  };
}

function hooks(up: Hook, down: Hook): Step {
  return {
    up: (t, device) => runHooks(t, device, up, true),
    down: (t, device) => runHooks(t, device, down, false),
    partial: true,
  };
}

/** Only a sleep arms the device. If that fails it sleeps all the same, and is disarmed at once. */
const WAKE: Step = {
  async up(t, device) {
    if (!device.armed) return;
    device.armed = 0;
    await callEvent(t, policyCallback(t, device, "EvtDeviceDisarmWakeFromSx"), device.address);
  },
  async down(t, device, state) {
    if (!device.wakeEnabled || state === wdf.WdfPowerDeviceD3Final) return;
    const arm =
      policyCallback(t, device, "EvtDeviceArmWakeFromSx") ||
      policyCallback(t, device, "EvtDeviceArmWakeFromSxWithReason");
    device.armed = 1;
    if (!succeeded(await callEvent(t, arm, device.address, true, false)))
      await WAKE.up(t, device, 0);
  },
};

/** In the order of a start. Leaving D0 undoes them from the last to the first. */
const STEPS: readonly Step[] = [
  callbacks("EvtDeviceD0Entry", "EvtDeviceD0Exit"),
  hooks("enableInterrupt", "disableInterrupt"),
  callbacks("EvtDeviceD0EntryPostInterruptsEnabled", "EvtDeviceD0ExitPreInterruptsDisabled"),
  hooks("startDma", "stopDma"),
  { up: (t, device) => runHooks(t, device, "scanForChildren", true), down: async () => {} },
  WAKE,
  { up: resumeQueues, down: stopQueues },
  {
    up(t, device) {
      const again = device.selfManaged;
      device.selfManaged = 1;
      return callPnp(
        t,
        device,
        again ? "EvtDeviceSelfManagedIoRestart" : "EvtDeviceSelfManagedIoInit",
      );
    },
    down: (t, device) => callPnp(t, device, "EvtDeviceSelfManagedIoSuspend"),
  },
];

export function isInD0(device: Device): boolean {
  return device.steps === STEPS.length;
}

function setPower(t: WdmThread, device: Device, power: DevicePower): Promise<void> {
  device.power = power;
  return wakeWaiters(t, device);
}

/** After a failure, the steps that were taken stay so until `tearDown`. */
export async function powerUp(t: WdmThread, device: Device): Promise<number> {
  const from = device.powerState;
  device.power = DevicePower.AWAY;
  for (const step of STEPS.slice(device.steps)) {
    const status = (await step.up(t, device, from)) ?? nt.STATUS_SUCCESS;
    if (succeeded(status) || step.partial) device.steps++;
    if (succeeded(status)) continue;
    await setPower(t, device, DevicePower.STOPPED);
    return status;
  }
  await setPower(t, device, DevicePower.IN_D0);
  return nt.STATUS_SUCCESS;
}

/** It goes on after a failure, and gives the first. */
export async function powerDown(t: WdmThread, device: Device, to: number): Promise<number> {
  let result: number = nt.STATUS_SUCCESS;
  device.powerState = to;
  while (device.steps > 0) {
    const status = await (STEPS[--device.steps] as Step).down(t, device, to);
    if (succeeded(result)) result = status ?? result;
  }
  await setPower(
    t,
    device,
    to === wdf.WdfPowerDeviceD3Final ? DevicePower.STOPPED : DevicePower.AWAY,
  );
  return result;
}

/** `raw` and `translated` are CM_RESOURCE_LISTs. */
export async function prepareHardware(
  t: WdmThread,
  device: Device,
  raw: number,
  translated: number,
): Promise<number> {
  const { rawResources, translatedResources } = device;
  keepResources(t, device, { raw, translated });
  Object.assign(device, { hasHardware: 1, preparing: 1 });
  let status = await runHooks(t, device, "assignResources", true);
  if (succeeded(status))
    status = await callPnp(
      t,
      device,
      "EvtDevicePrepareHardware",
      rawResources,
      translatedResources,
    );
  device.preparing = 0;
  return status;
}

/** Leaves D0 and releases the hardware. Each is skipped if it has been done. Gives the first failure. */
export async function stopDevice(t: WdmThread, device: Device): Promise<number> {
  const left = await powerDown(t, device, wdf.WdfPowerDeviceD3Final);
  if (!device.hasHardware) return left;
  device.hasHardware = 0;
  const released = await callPnp(t, device, "EvtDeviceReleaseHardware", device.translatedResources);
  await runHooks(t, device, "revokeResources", false);
  dropResources(t, device);
  return succeeded(left) ? released : left;
}

/** Stops the device for good. What is left waits for IRP_MN_REMOVE_DEVICE. */
export async function tearDown(t: WdmThread, device: Device): Promise<void> {
  if (device.tornDown) return;
  device.tornDown = 1;
  await stopDevice(t, device);
  await setInterfaces(t, device, false);
  await purgeQueues(t, device, true);
  if (device.selfManaged) await callPnp(t, device, "EvtDeviceSelfManagedIoFlush");
}

/** Runs one change of PnP or power state at a time. */
export async function changing<T>(
  t: WdmThread,
  device: Device,
  change: () => Promise<T>,
): Promise<T> {
  await waitUntil(t, device, "the device's last change of state ends", () => !device.changing);
  device.changing = 1;
  const result = await change();
  device.changing = 0;
  await wakeWaiters(t, device);
  return result;
}
