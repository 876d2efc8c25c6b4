// The work that a driver leaves to the PnP manager, such as looking for new children.
// io/pnp-lock.ts decides when it is done, and on which thread.

import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { atPassive, type Family, upToDispatch } from "../family.js";
import { announceRemoval } from "../io/pnp.js";
import { DO_WORK } from "../io/pnp-lock.js";
import { enumerate, NOT_STARTED } from "./enumeration.js";
import { reportsFailure } from "./irps.js";
import {
  askManager,
  type DeviceNode,
  isRunning,
  PNP_FATAL,
  parentNode,
  requireNode,
  rootNode,
  subtree,
} from "./nodes.js";
import { deliverNotification, hasNotifications } from "./notifications.js";
import { awaitsRemoval, eject, finishRemoval, surpriseRemoveSubtree } from "./removal.js";

function nextJob(t: WdmThread): (() => Promise<void>) | undefined {
  if (hasNotifications(t)) return () => deliverNotification(t);
  for (const node of subtree(t, rootNode(t))) {
    // The children of a bus that is going are removed with it.
    if (node.parent && !isRunning(parentNode(t, node))) continue;
    if (node.parent && awaitsRemoval(t, node)) return () => finishRemoval(t, node);
    if (node.parent && node.ejectRequested) return () => eject(t, node);
    if (!isRunning(node)) continue;
    if (node.stateInvalid) return () => queryState(t, node);
    if (node.relationsInvalid) return () => enumerate(t, node);
  }
  return undefined;
}

/** A device whose driver says that it has failed or gone is removed as by surprise. */
async function queryState(t: WdmThread, node: DeviceNode): Promise<void> {
  node.stateInvalid = 0;
  if (!(await reportsFailure(t, node.pdo))) return;
  await (node.parent ? surpriseRemoveSubtree(t, node) : announceRemoval(t));
}

export const PNP_MANAGER: Family = {
  title: "Children",
  functions: {
    [DO_WORK]: atPassive(async (t) => {
      for (let job = nextJob(t); job; job = nextJob(t)) await job();
    }),
    // The other relations are asked for each time that they are needed.
    IoInvalidateDeviceRelations: upToDispatch(async (t, pdo: number, type: number) => {
      const node = requireNode(t, pdo);
      if (type !== nt.BusRelations) return;
      node.isBus = 1;
      await askManager(t, node, "relationsInvalid");
    }),
    IoInvalidateDeviceState: upToDispatch((t, pdo: number) =>
      askManager(t, requireNode(t, pdo), "stateInvalid"),
    ),
    IoRequestDeviceEject: upToDispatch((t, pdo: number) =>
      askManager(t, requireNode(t, pdo), "ejectRequested"),
    ),
  },
  rules: {
    [PNP_FATAL]:
      "A bus reports a child twice, with a bad ID, deleted or unreferenced, or a function is given what is no PDO.",
    [NOT_STARTED]: "A warning: a child has no device ID, or fails its start.",
  },
};
