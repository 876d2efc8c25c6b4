// Telling a function device from a child and from a control device.

import type { WdmThread } from "../../wdm/context.js";
import { upToDispatch, type WdmFunction } from "../../wdm/family.js";
import { nodeOf } from "../../wdm/pnp/nodes.js";
import { breakIn } from "../refusals.js";
import type { Device } from "../types.js";
import { DEVICE } from "../types.js";
import { calledFunction } from "../violations.js";

/** A child is the bottom of its own stack. */
export function isChild({ physicalDevice, deviceObject }: Device): boolean {
  return physicalDevice === deviceObject;
}

export function isFdo({ lowerDevice }: Device): boolean {
  return lowerDevice !== 0;
}

/** For what KMDF ignores, and its verifier stops at. */
export function misuse(t: WdmThread, needed: string): never {
  return breakIn(t, `needs ${needed}`);
}

export function requireFdo(t: WdmThread, device: Device): Device {
  return isFdo(device) ? device : misuse(t, "a device from EvtDriverDeviceAdd");
}

/** So an application that finds no device of a name waits for it to arrive. */
export function markAsBus(t: WdmThread, { physicalDevice }: Device): void {
  const node = nodeOf(t, physicalDevice);
  if (node) node.isBus = 1;
}

/** A function for a PnP device. KMDF follows a null pointer if it is given a control device. */
export function onPnpDevice<Args extends unknown[]>(
  run: (t: WdmThread, device: Device, ...args: Args) => ReturnType<WdmFunction["run"]>,
): WdmFunction {
  return upToDispatch(
    DEVICE.method((t, device, ...args: Args) =>
      device.physicalDevice
        ? run(t, device, ...args)
        : t.fail("wdf-wrong-handle", `${calledFunction(t)} was given a control device.`),
    ),
  );
}
