// The PnP manager's dealings with more than the one device, whose own life is in io/pnp.ts.
//
//   nodes.ts, manager.ts         the tree of devices; the work that drivers leave to the manager
//   irps.ts, queries.ts          sending a PnP IRP; the questions, and their answers in pool
//   enumeration.ts, removal.ts   how a child comes, with child-resources.ts, and how it goes
//   arrival.ts                   how an application waits for one
//   notifications.ts             PnP notifications, whose tables are in listeners.ts
//   properties.ts, acpi.ts       the properties of devices, and the firmware's answers
import type { Family } from "../family.js";
import { DISK } from "../files/disk.js";
import { FILE_FUNCTIONS } from "../files/functions.js";
import { PNP_MANAGER } from "./manager.js";
import { NOTIFICATIONS } from "./notifications.js";
import { PROPERTIES } from "./properties.js";

export const STACKS: readonly Family[] = [
  PNP_MANAGER,
  NOTIFICATIONS,
  PROPERTIES,
  DISK,
  FILE_FUNCTIONS,
];
