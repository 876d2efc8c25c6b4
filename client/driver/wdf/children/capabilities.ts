// What a driver says of its device's capabilities and state. Each field that it leaves at its
// default keeps what it said before, or else what the drivers below say.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { type Family, upToDispatch } from "../../wdm/family.js";
import { type Field, get, set, succeeded } from "../../wdm/fields.js";
import { currentLocation } from "../../wdm/io/irp.js";
import { withCapabilities } from "../../wdm/pnp/irps.js";
import { askManager, nodeOf } from "../../wdm/pnp/nodes.js";
import { keepCopy } from "../../wdm/views.js";
import { settingsOf } from "../device-init.js";
import { askBelow, finish, passDown } from "../passing.js";
import { requireValid, TRI_STATE } from "../refusals.js";
import { DEVICE, type Device, DevicePower } from "../types.js";
import { isChild, onPnpDevice } from "./kinds.js";

const { DEVICE_CAPABILITIES: CAPABILITIES } = nt;
const { WDF_DEVICE_PNP_CAPABILITIES: PNP, WDF_DEVICE_POWER_CAPABILITIES: POWER } = wdf;
const { WDF_DEVICE_STATE: STATE, WdfUseDefault } = wdf;
const NO_NUMBER = 0xffffffff;

/** A field of the driver's structure, its default, and the field of the kernel's that it stands for. */
type Setting = readonly [given: Field, unset: number, reported?: Field];

function sameNames<Name extends keyof typeof CAPABILITIES & `${Uppercase<string>}${string}`>(
  layout: NoInfer<Record<Name, Field>>,
  unset: number,
  ...names: Name[]
): Setting[] {
  return names.map((name) => [layout[name], unset, CAPABILITIES[name] as Field]);
}

const deviceStates = (array: { offset: number }, index: number): Field => ({
  offset: array.offset + 4 * index,
  bytes: 4,
});

/** By the name in WDF_DEVICE_STATE, the bit of a PNP_DEVICE_STATE. */
const STATE_BITS = {
  Disabled: nt.PNP_DEVICE_DISABLED,
  DontDisplayInUI: nt.PNP_DEVICE_DONT_DISPLAY_IN_UI,
  Failed: nt.PNP_DEVICE_FAILED,
  NotDisableable: nt.PNP_DEVICE_NOT_DISABLEABLE,
  Removed: nt.PNP_DEVICE_REMOVED,
  ResourcesChanged: nt.PNP_DEVICE_RESOURCE_REQUIREMENTS_CHANGED,
  AssignedToGuest: 0x100,
} as const;
const STATE_NAMES = Object.keys(STATE_BITS) as (keyof typeof STATE_BITS)[];

const SETTINGS = {
  pnpCapabilities: [
    ...sameNames(PNP, WdfUseDefault, "LockSupported", "EjectSupported", "Removable", "DockDevice"),
    ...sameNames(PNP, WdfUseDefault, "UniqueID", "SilentInstall", "SurpriseRemovalOK"),
    ...sameNames(PNP, WdfUseDefault, "HardwareDisabled", "NoDisplayInUI"),
    ...sameNames(PNP, NO_NUMBER, "Address", "UINumber"),
  ],
  powerCapabilities: [
    ...sameNames(POWER, WdfUseDefault, "DeviceD1", "DeviceD2", "WakeFromD0", "WakeFromD1"),
    ...sameNames(POWER, WdfUseDefault, "WakeFromD2", "WakeFromD3"),
    ...sameNames(POWER, nt.PowerDeviceMaximum, "DeviceWake"),
    ...sameNames(POWER, nt.PowerSystemMaximum, "SystemWake"),
    ...sameNames(POWER, NO_NUMBER, "D1Latency", "D2Latency", "D3Latency"),
    ...Array.from(
      { length: nt.PowerSystemMaximum },
      (_, i): Setting => [
        deviceStates(POWER.DeviceState, i),
        nt.PowerDeviceMaximum,
        deviceStates(CAPABILITIES.DeviceState, i),
      ],
    ),
  ],
  deviceState: STATE_NAMES.map((name): Setting => [STATE[name], WdfUseDefault]),
};

/** Keeps what a valid structure of the driver's says. */
export function keepSettings(
  t: WdmThread,
  device: Device,
  which: keyof typeof SETTINGS,
  from: number,
): void {
  const settings = settingsOf(t, device);
  // A new state replaces the last one whole.
  if (!settings[which] || which === "deviceState") settings[which] = keepCopy(t, from, t.u32(from));
  for (const [field, unset] of SETTINGS[which])
    if (get(t, from, field) !== unset) set(t, settings[which], field, get(t, from, field));
}

/** A child begins with the power states of its bus. */
async function fillForChild(t: WdmThread, child: Device, to: number): Promise<number> {
  const { parentDevice, raw } = settingsOf(t, child);
  const { DeviceState, D1Latency } = CAPABILITIES;
  if (raw)
    for (const field of [CAPABILITIES.RawDeviceOK, CAPABILITIES.SilentInstall])
      set(t, to, field, 1);
  return withCapabilities(t, DEVICE.at(t, parentDevice).deviceObject, (from) =>
    t.setBytes(
      to + DeviceState.offset,
      t.bytes(from + DeviceState.offset, D1Latency.offset - DeviceState.offset),
    ),
  );
}

export async function answerCapabilities(
  t: WdmThread,
  device: Device,
  irp: number,
): Promise<number> {
  const settings = settingsOf(t, device);
  const kinds = (["pnpCapabilities", "powerCapabilities"] as const).filter(
    (kind) => settings[kind],
  );
  if (!isChild(device) && kinds.length === 0) return passDown(t, device, irp);
  const { Capabilities } = nt.IO_STACK_LOCATION.Parameters.DeviceCapabilities;
  const to = get(t, currentLocation(t, irp), Capabilities);
  const status = await (isChild(device) ? fillForChild(t, device, to) : askBelow(t, device, irp));
  for (const kind of succeeded(status) ? kinds : []) {
    for (const [field, unset, reported] of SETTINGS[kind])
      if (reported && get(t, settings[kind], field) !== unset)
        set(t, to, reported, get(t, settings[kind], field));
  }
  return finish(t, irp, status);
}

export function answerState(t: WdmThread, device: Device, irp: number): number | undefined {
  const { deviceState } = settingsOf(t, device);
  if (!deviceState && !device.failed && !isChild(device)) return undefined;
  let bits = get(t, irp, nt.IRP.IoStatus.Information);
  for (const name of deviceState ? STATE_NAMES : []) {
    const value = get(t, deviceState, STATE[name]);
    if (value !== WdfUseDefault) bits = value ? bits | STATE_BITS[name] : bits & ~STATE_BITS[name];
  }
  set(t, irp, nt.IRP.IoStatus.Information, device.failed ? bits | nt.PNP_DEVICE_FAILED : bits);
  return nt.STATUS_SUCCESS;
}

/** A child that the PnP manager does not know yet is asked after its start. */
export async function invalidateState(t: WdmThread, device: Device): Promise<void> {
  const node = nodeOf(t, device.physicalDevice);
  if (node) await askManager(t, node, "stateInvalid");
}

function pnpStateOf({ started, tornDown, hasHardware, preparing }: Device): number {
  if (tornDown) return wdf.WdfDevStatePnpRemoved;
  if (!started) return wdf.WdfDevStatePnpInit;
  if (!hasHardware) return wdf.WdfDevStatePnpStopped;
  return preparing ? wdf.WdfDevStatePnpHardwareAvailable : wdf.WdfDevStatePnpStarted;
}

/** A function that gives one of three states by the device's DevicePower, or `created` before its start. */
function byPower(created: number, states: Record<DevicePower, number>) {
  return upToDispatch(async (t, handle: number) => {
    const { started, power } = await DEVICE.enter(t, handle, "read the device's power state");
    return started ? states[power as DevicePower] : created;
  });
}

export const STATE_FUNCTIONS: Family["functions"] = {
  WdfDeviceSetDeviceState: onPnpDevice((t, device, from: number) => {
    requireValid(t, from, STATE, Object.fromEntries(STATE_NAMES.map((name) => [name, TRI_STATE])));
    keepSettings(t, device, "deviceState", from);
    return invalidateState(t, device);
  }),
  WdfDeviceGetDeviceState: onPnpDevice((t, device, to: number) => {
    requireValid(t, to, STATE);
    const { deviceState } = settingsOf(t, device);
    for (const name of STATE_NAMES)
      set(t, to, STATE[name], deviceState ? get(t, deviceState, STATE[name]) : WdfUseDefault);
  }),
  WdfDeviceGetDevicePnpState: upToDispatch(async (t, handle: number) =>
    pnpStateOf(await DEVICE.enter(t, handle, "read the device's PnP state")),
  ),
  WdfDeviceGetDevicePowerState: byPower(wdf.WdfDevStatePowerObjectCreated, {
    [DevicePower.STOPPED]: wdf.WdfDevStatePowerStopped,
    [DevicePower.AWAY]: wdf.WdfDevStatePowerDx,
    [DevicePower.IN_D0]: wdf.WdfDevStatePowerD0,
  }),
  WdfDeviceGetDevicePowerPolicyState: byPower(wdf.WdfDevStatePwrPolObjectCreated, {
    [DevicePower.STOPPED]: wdf.WdfDevStatePwrPolStopped,
    [DevicePower.AWAY]: wdf.WdfDevStatePwrPolSystemAsleepNoWake,
    [DevicePower.IN_D0]: wdf.WdfDevStatePwrPolStarted,
  }),
};
