// IRP_MN_REMOVE_DEVICE, and the end of the children that a bus still has then.
import * as nt from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { CHILD_LIST, type ChildList, type Entry, entriesOf, Presence } from "./children/entries.js";
import { leaveList, listsOf, loseChildren, staysAfterRemoval } from "./children/life.js";
import { deleteObject, waitForWorkItems } from "./objects.js";
import { finish, passDown } from "./passing.js";
import { callPnp, changing, tearDown } from "./power.js";
import { purgeQueues } from "./queue-power.js";
import { DEVICE, type Device } from "./types.js";

// A bus whose EvtDriverDeviceAdd has failed is deleted without the IRP.
CHILD_LIST.behaves({ dispose: emptyList });

async function emptyList(t: WdmThread, list: ChildList): Promise<void> {
  if (!list.entries) return;
  await loseChildren(t, DEVICE.at(t, list.device));
  const next = (): Entry | undefined =>
    entriesOf(t, list).find(({ presence }) => presence === Presence.REPORTED_MISSING);
  for (let entry = next(); entry; entry = next()) await endDevice(t, DEVICE.at(t, entry.device));
}

/** Before a bus's own last callbacks. */
async function deleteChildren(t: WdmThread, bus: Device): Promise<void> {
  for (const list of listsOf(t, bus)) await emptyList(t, list);
}

/** Deletes a device for good, after its children. `irp` is its IRP_MN_REMOVE_DEVICE, if it has one. */
async function endDevice(t: WdmThread, device: Device, irp = 0): Promise<number> {
  await changing(t, device, () => tearDown(t, device));
  await deleteChildren(t, device);
  return leaveList(t, device, async () => {
    await changing(t, device, async () => {
      await purgeQueues(t, device, false);
      if (device.selfManaged) await callPnp(t, device, "EvtDeviceSelfManagedIoCleanup");
    });
    await waitForWorkItems(t);
    const status = irp && (await passDown(t, device, irp, nt.STATUS_SUCCESS));
    await deleteObject(t, device);
    await waitForWorkItems(t);
    return status;
  });
}

export async function remove(t: WdmThread, device: Device, irp: number): Promise<number> {
  if (!staysAfterRemoval(t, device)) return endDevice(t, device, irp);
  await changing(t, device, () => tearDown(t, device));
  await deleteChildren(t, device);
  return finish(t, irp, nt.STATUS_SUCCESS);
}
