// This folder is the driver's way to its device: adapters, MDLs, registers, interrupts and PCI.
//
//   records.ts, backing.ts                      the machine's buffer for a block, and its MDLs
//   mdl.ts, mdl-functions.ts, pages.ts          MDLs and physical pages
//   user-buffers.ts, ram-mappings.ts            an application's memory, and MmMapIoSpace of RAM
//   operations.ts                               the DMA table, whose routines are in channels.ts,
//                                               contexts.ts, lists.ts and common-buffers.ts
//   resources.ts, resource-lists.ts             what the device has, and how a start describes it
//   registers.ts, bus-interface.ts              its registers and its configuration space
//   interrupts.ts, connect-interrupts.ts        its interrupts, with msi-x-table.ts
//   device-power.ts                             its power state
//   alignment.ts                                ARM64's faults on uncached memory
//   narrow-access.ts                            pointers that were cut to 32 bits
//
// 1. A device reaches the very bytes that the driver does, so no access to them costs a call.
// 2. The machine's verifier judges DMA. A rule here is one that needs the driver's memory.
// 3. A machine call lets other threads run before it takes effect. So a pointer that Windows would
//    use at that moment is checked after the call, and not only before it.
import type { Family } from "../family.js";
import { ALIGNMENT } from "./alignment.js";
import { BUS } from "./bus-interface.js";
import { INTERRUPTS } from "./connect-interrupts.js";
import { MDLS } from "./mdl-functions.js";
import { MSI_X_TABLE } from "./msi-x-table.js";
import { POINTER_WIDTH } from "./narrow-access.js";
import { ADAPTERS } from "./operations.js";
import { PHYSICAL_PAGES } from "./pages.js";
import { DEVICE_REGISTERS } from "./registers.js";

export const DMA: readonly Family[] = [
  ADAPTERS,
  MDLS,
  PHYSICAL_PAGES,
  ALIGNMENT,
  POINTER_WIDTH,
  DEVICE_REGISTERS,
  BUS,
  INTERRUPTS,
  MSI_X_TABLE,
];
