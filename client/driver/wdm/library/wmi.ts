// WMI events. No application listens to them, and no other driver provides any.
import { STATUS_SUCCESS } from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { store } from "../driver-memory.js";
import { type Family, upToApc, upToDispatch, withoutEffect } from "../family.js";
import { requireDevice } from "../io/devices.js";
import { freePool, isPaged } from "../io/pool.js";
import { createObject, kindOf, WMI_BLOCK } from "../sync/objects.js";

/** WMI owns the memory of an event that it has accepted, and frees it. */
function deliver(t: WdmThread, event: number): number {
  if (isPaged(t, event)) t.fail("invalid-parameter", "A WMI event must be in nonpaged pool.");
  freePool(t, event);
  return STATUS_SUCCESS;
}

export const WMI_EVENTS: Family = {
  title: "WMI events",
  functions: {
    IoWMIDeviceObjectToProviderId: upToDispatch((t, device: number) => {
      requireDevice(t, device);
      return device;
    }),
    IoWMIOpenBlock: upToApc(async (t, _guid: number, _access: number, to: number) => {
      await store(t, to, 8, createObject(t, WMI_BLOCK, 8));
      return STATUS_SUCCESS;
    }),
    IoWMISetNotificationCallback: withoutEffect(
      upToApc((t, block: number) => {
        if (kindOf(t, block) !== WMI_BLOCK)
          t.fail("invalid-parameter", "This is not an object from IoWMIOpenBlock.");
        return STATUS_SUCCESS;
      }),
    ),
    IoWMIWriteEvent: upToApc(deliver),
    WmiFireEvent: upToDispatch((t, ...[device, , , , data]: [number, 0, 0, 0, number]) => {
      requireDevice(t, device);
      return data ? deliver(t, data) : STATUS_SUCCESS;
    }),
  },
};
