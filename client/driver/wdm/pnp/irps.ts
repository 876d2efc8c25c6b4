// Sending a PnP IRP to the top of a stack, and waiting for it.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { set, setAll, succeeded } from "../fields.js";
import { dereferenceDevice, referenceDevice, topOfStack } from "../io/devices.js";
import { nameOfLocation } from "../io/irp.js";
import { checkPnpIrp } from "../io/pnp-rules.js";
import { type Completion, sendAndWait } from "../io/requests.js";
import { withScratch } from "../records.js";

const { IO_STACK_LOCATION: LOCATION, DEVICE_CAPABILITIES } = nt;

function describePnp(t: WdmThread, irp: number, location: number, minor: number): void {
  set(t, irp, nt.IRP.IoStatus.Status, nt.STATUS_NOT_SUPPORTED);
  setAll(t, location, LOCATION, { MajorFunction: nt.IRP_MJ_PNP, MinorFunction: minor });
}

/** `member` is any device object of the stack. */
export async function sendPnpTo(
  t: WdmThread,
  member: number,
  minor: number,
  parameters?: (location: number, irp: number) => void,
): Promise<Completion> {
  const device = topOfStack(t, member);
  // So a routine can still read its extension after IoDeleteDevice, as on Windows.
  referenceDevice(t, device);
  let name = "";
  const completion = await sendAndWait(t, {
    device,
    describe(irp, location) {
      describePnp(t, irp, location, minor);
      parameters?.(location, irp);
      name = nameOfLocation(t, location);
    },
  });
  dereferenceDevice(t, device);
  checkPnpIrp(t, name, minor, completion);
  return completion;
}

/** Makes the IRP an IRP_MN_QUERY_CAPABILITIES. `capabilities` is a zeroed DEVICE_CAPABILITIES. */
export function describeCapabilities(
  t: WdmThread,
  irp: number,
  location: number,
  capabilities: number,
): void {
  describePnp(t, irp, location, nt.IRP_MN_QUERY_CAPABILITIES);
  const header = { Size: DEVICE_CAPABILITIES.bytes, Version: 1, Address: -1, UINumber: -1 };
  setAll(t, capabilities, DEVICE_CAPABILITIES, header);
  set(t, location, LOCATION.Parameters.DeviceCapabilities.Capabilities, capabilities);
}

/** Asks a stack for its DEVICE_CAPABILITIES, and gives the status. `read` sees them after a success. */
export function withCapabilities(
  t: WdmThread,
  member: number,
  read?: (capabilities: number) => void,
): Promise<number> {
  return withScratch(t, DEVICE_CAPABILITIES.bytes, async (capabilities) => {
    const { status } = await sendPnpTo(t, member, nt.IRP_MN_QUERY_CAPABILITIES, (location, irp) =>
      describeCapabilities(t, irp, location, capabilities),
    );
    if (succeeded(status)) read?.(capabilities);
    return status;
  });
}

/** Whether the stack says that its device has failed or gone. */
export async function reportsFailure(t: WdmThread, pdo: number): Promise<boolean> {
  const { status, information } = await sendPnpTo(t, pdo, nt.IRP_MN_QUERY_PNP_DEVICE_STATE);
  const bits = BigInt(nt.PNP_DEVICE_FAILED | nt.PNP_DEVICE_REMOVED);
  return succeeded(status) && (information & bits) !== 0n;
}
