// What has to do with KMDF's own state machines, or with a device that idles or wakes the system.
// None of those is here, so each function checks its arguments and warns of its callbacks.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { atPassive, type Family, type WdmFunction, withoutEffect } from "../../wdm/family.js";
import { get } from "../../wdm/fields.js";
import { isChild, onPnpDevice } from "../children/kinds.js";
import { neverCalled, onInit } from "../device-init.js";
import { ownsPolicy } from "../power-policy.js";
import { breakIn, refuse, requireValid } from "../refusals.js";
import { type Device, DevicePower } from "../types.js";
import { notExercised, required } from "../violations.js";

const { WDF_POWER_FRAMEWORK_SETTINGS: SETTINGS, PO_FX_COMPONENT: COMPONENT } = wdf;

/** A machine's states are from `first` to just below `end`. */
function registering(role: string, first: number, end: number): WdmFunction {
  const register = onInit(async (t, _, given: number, callback: number, types: number) => {
    required(t, callback, role);
    const state = given & ~wdf.WdfDevStateNP;
    if (state < first || state >= end)
      return refuse(t, nt.STATUS_INVALID_PARAMETER, "the state is not of that machine");
    if (types === 0 || types & ~wdf.StateNotificationAllStates)
      return refuse(t, nt.STATUS_INVALID_PARAMETER, "CallbackTypes is 0, or has an unknown bit");
    await notExercised(t, { [role]: callback });
    return nt.STATUS_SUCCESS;
  });
  return withoutEffect(atPassive(register));
}

function indicateWake(t: WdmThread, device: Device, status: number): number {
  if ([nt.STATUS_PENDING, nt.STATUS_CANCELLED].includes(status >>> 0))
    return refuse(t, nt.STATUS_INVALID_PARAMETER, "a wait for a wake cannot end with that status");
  if (!isChild(device)) return refuse(t, nt.STATUS_INVALID_DEVICE_STATE, "it is for a child");
  if (device.armed) return nt.STATUS_SUCCESS;
  return refuse(t, nt.STATUS_INVALID_DEVICE_REQUEST, "nobody waits for the child to wake");
}

async function assignSettings(t: WdmThread, device: Device, given: number): Promise<number> {
  if (!ownsPolicy(t, device)) breakIn(t, "is for the owner of the device's power policy");
  requireValid(t, given, SETTINGS);
  if (device.power === DevicePower.IN_D0)
    breakIn(t, "must come before the device's first start has ended");
  const component = get(t, given, SETTINGS.Component);
  const { IdleStateCount, IdleStates } = COMPONENT;
  if (component && !(get(t, component, IdleStateCount) && get(t, component, IdleStates)))
    breakIn(t, "was given a component that has no idle states");
  await neverCalled(
    t,
    given,
    SETTINGS,
    "EvtDeviceWdmPostPoFxRegisterDevice",
    "EvtDeviceWdmPrePoFxUnregisterDevice",
    "ComponentActiveConditionCallback",
    "ComponentIdleConditionCallback",
    "ComponentIdleStateCallback",
    "PowerControlCallback",
  );
  return nt.STATUS_SUCCESS;
}

export const POWER_FUNCTIONS: Family["functions"] = {
  WdfDeviceInitRegisterPnpStateChangeCallback: registering(
    "EvtDevicePnpStateChange",
    wdf.WdfDevStatePnpObjectCreated,
    wdf.WdfDevStatePnpNull,
  ),
  WdfDeviceInitRegisterPowerStateChangeCallback: registering(
    "EvtDevicePowerStateChange",
    wdf.WdfDevStatePowerObjectCreated,
    wdf.WdfDevStatePowerNull,
  ),
  WdfDeviceInitRegisterPowerPolicyStateChangeCallback: registering(
    "EvtDevicePowerPolicyStateChange",
    wdf.WdfDevStatePwrPolObjectCreated,
    wdf.WdfDevStatePwrPolNull,
  ),
  WdfDeviceIndicateWakeStatus: withoutEffect(onPnpDevice(indicateWake)),
  WdfDeviceWdmAssignPowerFrameworkSettings: withoutEffect(onPnpDevice(assignSettings)),
};
