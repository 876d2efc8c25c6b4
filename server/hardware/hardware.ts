import type { Base } from "../base/base.js";
import type { Device } from "./device.js";
import type { Faults } from "./faults.js";
import type { Memory } from "./memory.js";

export interface Hardware extends Base {
  readonly memory: Memory;
  readonly faults: Faults;
  readonly devices: Set<Device>;
}
