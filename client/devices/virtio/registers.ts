import { type Register, RegisterMap } from "../register-map.js";
import { resetQueue, type Virtio } from "./device.js";
import type { Queue } from "./split-ring.js";

// The registers of virtio over PCI: the common configuration of a modern device, and the header of a
// legacy one. A register that keeps its own value keeps it in the device's state.

type Scope = Virtio<unknown>;

const LEGACY_PAGE = 4096n;

/** A field of the selected queue. That of a queue which does not exist is 0. */
function ofQueue(
  field: "size" | "descriptors" | "available" | "used",
  offset: number,
  width: number,
): Register<Scope> {
  return {
    offset,
    width,
    read: ({ selected }) => selected?.[field] ?? 0,
    written({ selected }, value: never) {
      if (selected && !selected.enabled) selected[field] = value;
    },
  };
}

function status(offset: number): Register<Scope> {
  return {
    offset,
    width: 1,
    read: ({ state }) => state.status,
    written: (virtio, value: number) => virtio.setStatus(value),
  };
}

/** A vector that the table lacks reads back as NO_VECTOR, by which the driver learns of it. */
function vectors(config: number, queue: number): Record<string, Register<Scope>> {
  return {
    configVector: {
      offset: config,
      width: 2,
      written(virtio, value: number) {
        virtio.state.configVector = virtio.validVector(value);
      },
    },
    queueVector: {
      offset: queue,
      width: 2,
      read: ({ selected }) => selected?.vector ?? resetQueue(0).vector,
      written(virtio, value: number) {
        if (virtio.selected) virtio.selected.vector = virtio.validVector(value);
      },
    },
  };
}

function wordOf(features: bigint, select: number): bigint {
  return select < 2 ? features >> BigInt(32 * select) : 0n;
}

function flawOf({ size, descriptors, available, used }: Queue, most: number): string | undefined {
  if (size === 0 || size > most || size & (size - 1))
    return `its size of ${size} is no power of two up to ${most}`;
  if (descriptors % 16n || available % 2n || used % 4n) return "its rings are not aligned";
  return undefined;
}

export const COMMON_CONFIG_BYTES = 0x38;

export const COMMON_CONFIG = new RegisterMap<Scope>({
  deviceFeatureSelect: { offset: 0x00 },
  deviceFeatures: {
    offset: 0x04,
    read: ({ offered, state }) => wordOf(offered, state.deviceFeatureSelect),
  },
  driverFeatureSelect: { offset: 0x08 },
  driverFeatures: {
    offset: 0x0c,
    read: ({ state }) => wordOf(state.features, state.driverFeatureSelect),
    written({ state }, value: number) {
      if (state.driverFeatureSelect > 1) return;
      const shift = BigInt(32 * state.driverFeatureSelect);
      state.features = (state.features & ~(0xffff_ffffn << shift)) | (BigInt(value) << shift);
    },
  },
  ...vectors(0x10, 0x1a),
  queueCount: { offset: 0x12, width: 2, read: ({ state }) => state.queues.length },
  deviceStatus: status(0x14),
  configGeneration: { offset: 0x15, width: 1, access: "read-only" },
  queueSelect: { offset: 0x16, width: 2 },
  queueSize: ofQueue("size", 0x18, 2),
  queueEnable: {
    offset: 0x1c,
    width: 2,
    read: ({ selected }) => selected?.enabled ?? 0,
    async written(virtio, value: number) {
      const { selected, state, queueSize } = virtio;
      if (!selected || value === 0) return;
      const flaw = flawOf(selected, queueSize);
      if (flaw) await virtio.fail(`virtqueue ${state.queueSelect} is enabled, but ${flaw}.`);
      else selected.enabled = 1;
    },
  },
  queueNotifyOffset: { offset: 0x1e, width: 2, read: ({ state }) => state.queueSelect },
  queueDescriptors: ofQueue("descriptors", 0x20, 8),
  queueAvailable: ofQueue("available", 0x28, 8),
  queueUsed: ofQueue("used", 0x30, 8),
});

/** A legacy queue is one range of memory, with its used ring on a page boundary. 0 takes it away. */
function placeLegacyQueue({ selected, queueSize }: Scope, page: number): void {
  if (!selected) return;
  const descriptors = BigInt(page) * LEGACY_PAGE;
  const available = descriptors + BigInt(16 * queueSize);
  const used = (available + BigInt(6 + 2 * queueSize) + LEGACY_PAGE - 1n) & -LEGACY_PAGE;
  const { vector, queued } = selected;
  const placed = page === 0 ? {} : { descriptors, available, used, enabled: 1, vector };
  Object.assign(selected, resetQueue(queueSize), placed, { queued });
}

/** The last two registers exist only while MSI-X is enabled. The device's configuration follows. */
export const LEGACY_HEADER_BYTES = { withLine: 0x14, withMessages: 0x18 };

export const LEGACY_HEADER = new RegisterMap<Scope>({
  deviceFeatures: { offset: 0x00, read: ({ offered }) => offered },
  driverFeatures: {
    offset: 0x04,
    read: ({ state }) => state.features,
    written({ state, offered }, value: number) {
      state.features = BigInt(value) & offered;
    },
  },
  queuePage: {
    offset: 0x08,
    read: ({ selected }) => (selected?.descriptors ?? 0n) / LEGACY_PAGE,
    written: placeLegacyQueue,
  },
  queueSize: { offset: 0x0c, width: 2, read: ({ selected }) => selected?.size ?? 0 },
  queueSelect: { offset: 0x0e, width: 2 },
  queueNotify: {
    offset: 0x10,
    width: 2,
    access: "write-only",
    written: (virtio, queue: number) => virtio.notify(queue),
  },
  deviceStatus: status(0x12),
  causes: { offset: 0x13, width: 1, access: "read-to-clear" },
  ...vectors(0x14, 0x16),
});
