// A driver whose IRPs the framework never sees can still use its objects, such as DMA enablers.
import type { WdmThread } from "../../wdm/context.js";
import { atPassive, type Family } from "../../wdm/family.js";
import { requireDevice } from "../../wdm/io/devices.js";
import { adopt, DEVICE_ATTRIBUTES, setConstraints } from "../device.js";
import { newSettings } from "../device-init.js";
import { unload } from "../driver.js";
import { createObject } from "../objects.js";
import { DEVICE, DRIVER } from "../types.js";
import { required } from "../violations.js";

function create(
  t: WdmThread,
  _driver: unknown,
  ...[attributes, deviceObject, lowerDevice, physicalDevice, result]: [
    number,
    number,
    number,
    number,
    number,
  ]
): Promise<number> {
  requireDevice(t, required(t, deviceObject, "DeviceObject"));
  if (physicalDevice) required(t, lowerDevice, "AttachedDeviceObject");
  if (lowerDevice) required(t, physicalDevice, "Pdo");
  const creation = { ...DEVICE_ATTRIBUTES, attributes, result: required(t, result, "Device") };
  return createObject(t, DEVICE, creation, async (device, given) => {
    const settings = newSettings(t, physicalDevice);
    setConstraints(t, device, settings, given);
    Object.assign(device, { deviceObject, lowerDevice, physicalDevice, miniport: 1 });
    await adopt(t, device, settings);
  });
}

export const MINIPORT_FUNCTIONS: Family["functions"] = {
  WdfDeviceMiniportCreate: atPassive(DRIVER.method(create)),
  WdfDriverMiniportUnload: atPassive(DRIVER.method(unload)),
};
