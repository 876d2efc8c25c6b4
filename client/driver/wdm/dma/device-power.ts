// The bus driver's part in the device's power. It takes the power away as soon as it gets the IRP, and
// has given it back only when it completes the IRP, so a driver that is early or late is found.
import { DevicePower } from "../../../../gen/dma/v1/pci_pb.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { defineShared, type WdmThread } from "../context.js";
import { get } from "../fields.js";

const { IO_STACK_LOCATION: LOCATION } = nt;

const isPoweredDown = defineShared(8);

/** The DEVICE_POWER_STATE that an IRP for the bus driver leads to, if it is one that leads to any. */
function powerAfter(t: WdmThread, location: number): number | undefined {
  const major = get(t, location, LOCATION.MajorFunction);
  const minor = get(t, location, LOCATION.MinorFunction);
  const { Type, State } = LOCATION.Parameters.Power;
  if (t.context.driver.device === 0n) return undefined;
  if (major === nt.IRP_MJ_PNP && minor === nt.IRP_MN_START_DEVICE) return nt.PowerDeviceD0;
  if (major !== nt.IRP_MJ_POWER || minor !== nt.IRP_MN_SET_POWER) return undefined;
  return get(t, location, Type) === nt.DevicePowerState ? get(t, location, State) : undefined;
}

/** Call when the bus driver receives an IRP. */
export async function lowerPowerFor(t: WdmThread, location: number): Promise<void> {
  const power = powerAfter(t, location) ?? nt.PowerDeviceD0;
  if (power <= nt.PowerDeviceD0 || power > nt.PowerDeviceD3) return;
  await t.k.setDevicePower({ device: t.context.driver.device, power });
  t.setU8(isPoweredDown(t), 1);
}

/** Call just before the bus driver completes an IRP with success. */
export async function raisePowerFor(t: WdmThread, location: number): Promise<void> {
  if (powerAfter(t, location) !== nt.PowerDeviceD0 || !t.u8(isPoweredDown(t))) return;
  await t.k.setDevicePower({ device: t.context.driver.device, power: DevicePower.D0 });
  t.setU8(isPoweredDown(t), 0);
}
