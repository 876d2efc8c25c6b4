// This folder is KMDF. It is a WDM driver on wdm/, written in TypeScript, and keeps to the rules at
// the top of wdm/index.ts: all of its state is in the driver's memory or in the machine.
//
//   handles.ts                    types of object, their hooks and their handles
//   attributes.ts, object*.ts     contexts; creating, deleting and referencing
//   types.ts                      the types of object that several files work on
//   violations.ts                 reporting a misuse, and calling the driver
//   refusals.ts                   arguments that KMDF does not accept
//   callback-locks.ts, locks.ts   synchronization scopes; spin locks and wait locks
//   driver.ts, *device*.ts        the driver and its devices
//   pnp.ts, power*.ts             starting, stopping, sleeping and removing a device
//   removal.ts, passing.ts        deleting it; leaving an IRP to the driver below
//   io.ts, files.ts, arrival.ts   routing an IRP; file objects; a new request, and its cancel
//   queue*.ts, dispatch.ts        queues, their dispatch loop, and completion
//   request*.ts                   what the driver does with a request and its buffers
//   deferred.ts                   DPCs, timers and work items
//   targets/, children/           I/O targets; child devices, and the PnP IRPs that ask something
//   hardware/, dma/               resource lists and interrupts; enablers and transactions
//   special/                      what few drivers use
//
// Each of the other files is one kind of object, and is named for it.
//
// 1. The framework has no locks of its own. What KMDF does under one is done here between two
//    machine calls. A function begins with `ObjectType.enter` if its result depends on other threads.
// 2. Anything may have changed after an `await`. An object is still there only if a reference is held.
// 3. A view of a record belongs to its thread. A routine captures addresses, and makes its own views.

import type { Family } from "../wdm/family.js";
import { WDF_CHILDREN } from "./children/index.js";
import { WDF_PROPERTIES } from "./children/properties.js";
import { WDF_COLLECTIONS } from "./collections.js";
import { WDF_DEFERRED } from "./deferred.js";
import { WDF_DEVICES } from "./device.js";
import { WDF_DEVICE_INIT } from "./device-init.js";
import { WDF_DMA } from "./dma/index.js";
import { WDF_DRIVER, WDF_ENTRY } from "./driver.js";
import { WDF_FILES } from "./files.js";
import { WDF_HARDWARE } from "./hardware/index.js";
import { WDF_IO } from "./io.js";
import { WDF_LOCKS } from "./locks.js";
import { WDF_MEMORY } from "./memory.js";
import { WDF_OBJECTS } from "./object-functions.js";
import { WDF_PNP } from "./pnp.js";
import { WDF_POWER_POLICY } from "./power-policy.js";
import { WDF_QUEUES } from "./queue-functions.js";
import { WDF_REGISTRY } from "./registry.js";
import { WDF_REQUEST_BUFFERS } from "./request-buffers.js";
import { WDF_REQUESTS } from "./request-functions.js";
import { WDF_SPECIAL } from "./special/index.js";
import { WDF_STRINGS } from "./strings.js";
import { WDF_TARGETS } from "./targets/index.js";
import { WDF_WMI } from "./wmi.js";

/** At an unload the driver object is deleted first, and what is left after that has leaked. */
export const KMDF: readonly Family[] = [
  WDF_DRIVER,
  WDF_OBJECTS,
  WDF_DEVICE_INIT,
  WDF_DEVICES,
  WDF_PNP,
  WDF_POWER_POLICY,
  WDF_IO,
  WDF_FILES,
  WDF_QUEUES,
  WDF_REQUESTS,
  WDF_MEMORY,
  WDF_REQUEST_BUFFERS,
  WDF_DEFERRED,
  WDF_LOCKS,
  WDF_STRINGS,
  WDF_COLLECTIONS,
  WDF_REGISTRY,
  WDF_WMI,
  WDF_HARDWARE,
  WDF_DMA,
  WDF_PROPERTIES,
  WDF_TARGETS,
  WDF_CHILDREN,
  WDF_SPECIAL,
];

/** KMDF for a program with those imports. One that has a Wdf function among them is a KMDF driver. */
export function kmdfFor(imports: readonly string[]): readonly Family[] {
  return imports.some((name) => /^Wdf[A-Z]/.test(name)) ? [...KMDF, WDF_ENTRY] : KMDF;
}
