// How an application waits for a child that its bus has yet to report.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { resolveName } from "../io/names.js";
import { waitForManager } from "../io/pnp-lock.js";
import { callKernel, withScratch } from "../records.js";
import { refusesOpens, rootNode } from "./nodes.js";

/** In milliseconds. A bus may hear of a child from its hardware, some time after its start. */
const PATIENCE = [10, 100, 1000, 5000];

/** Gives a bus the time to report a child, as an application waits for a device to arrive. */
export async function waitForArrival(t: WdmThread, name: string): Promise<void> {
  const hasArrived = (): boolean => {
    const found = resolveName(t, name);
    return found !== undefined && !refusesOpens(t, found.device);
  };
  if (hasArrived() || !rootNode(t).isBus) return;
  await waitForManager(t);
  const { exploring, alone } = t.host;
  // Among racing threads a delay may end at any moment, so it would only multiply the schedules.
  for (const delay of exploring && !alone ? [] : PATIENCE) {
    if (hasArrived()) return;
    await withScratch(t, 8, (interval) => {
      t.setU64(interval, BigInt(-10_000 * delay));
      return callKernel(t, "KeDelayExecutionThread", nt.KernelMode, 0, interval);
    });
    await waitForManager(t);
  }
}
