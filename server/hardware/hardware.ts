// What lies below the kernel: sparse memory, mappings and the IOMMU, devices, the system DMA
// controller, and injected faults.
//
// Invariants:
// - An address is a page number and an offset, which fit a double. `bigint` appears only at the edges.
// - A device reaches memory only through a `Bus`, which judges every access.
// - For the reduction, each device, each region of memory and each tile of an address space is one
//   resource, and whatever touches one notes that in the footprint.

import type { Base } from "../base/base.js";
import type { Device } from "./device.js";
import type { Faults } from "./faults.js";
import type { Memory } from "./memory.js";

export interface Hardware extends Base {
  readonly memory: Memory;
  readonly faults: Faults;
  readonly devices: Set<Device>;
}
