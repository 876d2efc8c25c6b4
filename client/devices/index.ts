// Device models: code that plays the hardware behind a device's registers. model.ts is the helper
// for writing one, state.ts turns its state into bytes, and register-map.ts answers accesses from a
// table. named.ts lists the models that ship.
//
// Invariants:
// - A model is a function of its state, the access and the answers to its calls. The machine keeps
//   that state, and the only copy here is a cache that is checked against it.
// - A model never waits. What takes time is queued as work, which the scheduler orders.
// - A driver's mistake is reported as a finding. A model throws only for a mistake of its own.

export type { ModelContext } from "./context.js";
export { type EduOptions, edu } from "./edu.js";
export type { MappedDeviceModel } from "./mapped-model.js";
export {
  createModelDevice,
  type DeviceAction,
  type DeviceChange,
  type DeviceModel,
  type DeviceWork,
  type RegisterRead,
  type RegisterWrite,
} from "./model.js";
export { type Plx9656Options, plx9656 } from "./plx9656.js";
export { type Register, RegisterMap } from "./register-map.js";
export { type ConsolePort, type VirtioConsoleOptions, virtioConsole } from "./virtio/console.js";
export type { VirtioBuffer, VirtioContext, VirtioDevice, VirtioState } from "./virtio/device.js";
export { virtioRng } from "./virtio/entropy.js";
export { createVirtioDevice, type VirtioOptions } from "./virtio/pci.js";
export { type XdmaOptions, xdma } from "./xdma/index.js";
