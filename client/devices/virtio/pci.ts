import { InterruptKind } from "../../../gen/dma/v1/pci_pb.js";
import type { Keys } from "../../spelling.js";
import type { Thread } from "../../thread.js";
import { pack, unpack } from "../bytes.js";
import { createModelDevice, type RegisterRead, type RegisterWrite } from "../model.js";
import {
  isRunning,
  resetState,
  Virtio,
  type VirtioContext,
  type VirtioDevice,
  type VirtioState,
} from "./device.js";
import {
  COMMON_CONFIG,
  COMMON_CONFIG_BYTES,
  LEGACY_HEADER,
  LEGACY_HEADER_BYTES,
} from "./registers.js";

// Virtio over PCI, as the OASIS specification describes it. The BARs are where QEMU has them: 0 for the
// legacy ports, 1 for the MSI-X table, and 4 for the structures of a modern device.

/** A modern device's structures, in the order of their pages. Their `cfg_type` is one more. */
enum Structure {
  COMMON,
  NOTIFY,
  CAUSES,
  DEVICE,
}

const PAGE = 0x1000;
const MODERN_BAR = 4;
const NOTIFY_MULTIPLIER = 4;
const LEGACY_PORTS = 256;
const TRANSPORTS = ["modern", "legacy", "transitional"] as const;

/** Options for any virtio device. */
export interface VirtioOptions {
  /** A transitional device has the registers of both the others. Default "modern". */
  transport?: (typeof TRANSPORTS)[number] | undefined;
  /** The entries of each queue: a power of two up to 32,768. Default 8. */
  queueSize?: number | undefined;
}

export const VIRTIO_KEYS: Keys<VirtioOptions> = { transport: true, queueSize: true };

/** Creates a virtio device of any kind, with split rings and MSI-X. */
export async function createVirtioDevice<Own>(
  k: Thread,
  device: VirtioDevice<Own>,
  { transport = "modern", queueSize = 8 }: VirtioOptions = {},
): Promise<{ device: bigint }> {
  if (!TRANSPORTS.includes(transport))
    throw new TypeError(
      `transport is ${JSON.stringify(transport)}, not one of ${TRANSPORTS.join(", ")}.`,
    );
  if (!(queueSize >= 1 && queueSize <= 2 ** 15 && Number.isInteger(Math.log2(queueSize))))
    throw new RangeError(`queueSize is ${queueSize}; it must be a power of two up to 32768.`);
  const [legacy, modern] = [transport !== "modern", transport !== "legacy"];
  const { type, legacyId, classCode = 0x00ff00, queues, actions = [] } = device;
  if (legacy && legacyId === undefined)
    throw new TypeError(`A ${transport} device needs a legacyId.`);
  const state = resetState(device, queueSize);
  const open = (context: VirtioContext<Own>): Virtio<Own> => new Virtio(context, device, queueSize);
  const tableBlock = Number(legacy);
  return createModelDevice<VirtioState<Own>>(k, {
    pci: {
      vendorId: 0x1af4,
      deviceId: legacy ? (legacyId as number) : 0x1040 + type,
      subsystemVendorId: 0x1af4,
      subsystemId: legacy ? type : 0x1100,
      revisionId: legacy ? 0 : 1,
      classCode,
    },
    registerBlocks: [
      ...(legacy ? [{ length: LEGACY_PORTS, port: true }] : []),
      { length: 2 * PAGE, bar: 1 },
      ...(modern ? [{ length: 4 * PAGE, bar: MODERN_BAR, wide: true, prefetchable: true }] : []),
    ],
    capabilities: {
      msiX: { entries: queues.length + 1, block: tableBlock },
      vendor: modern ? describeStructures(queues.length, device.config?.(state).length ?? 0) : [],
    },
    state,
    read(context, access) {
      if (access.block === tableBlock) return 0;
      return (access.block < tableBlock ? readLegacy : readModern)(open(context), access);
    },
    async write(context, access) {
      if (access.block === tableBlock) return;
      await (access.block < tableBlock ? writeLegacy : writeModern)(open(context), access);
    },
    work: (context, work) => open(context).work(work),
    interrupting: ({ causes }) => causes !== 0,
    actions: actions.map((action) => ({
      ...action,
      when: (state) => isRunning(state) && action.when(state),
      run: (context, work) => open(context).react(() => action.run(context, work)),
    })),
  });
}

/** The vendor capabilities, by which a driver finds each structure. */
function describeStructures(queues: number, configBytes: number): Uint8Array[] {
  const describe = (
    structure: Structure,
    length: number,
    ...more: [number, number][]
  ): Uint8Array =>
    pack([1, structure + 1], [1, MODERN_BAR], [3, 0], [4, structure * PAGE], [4, length], ...more);
  return [
    describe(Structure.COMMON, COMMON_CONFIG_BYTES),
    describe(Structure.NOTIFY, queues * NOTIFY_MULTIPLIER, [4, NOTIFY_MULTIPLIER]),
    describe(Structure.CAUSES, 1),
    ...(configBytes > 0 ? [describe(Structure.DEVICE, configBytes)] : []),
  ];
}

function readConfig({ config }: Virtio<unknown>, offset: number, width: number): bigint {
  return unpack(config.subarray(offset, offset + width));
}

function writeConfig(
  virtio: Virtio<unknown>,
  offset: number,
  access: RegisterWrite,
): Promise<void> {
  const data = pack([access.width, access.value]);
  return virtio.react(() => virtio.device.configWritten?.(virtio.context, offset, data), false);
}

async function readModern(
  virtio: Virtio<unknown>,
  { offset, width }: RegisterRead,
): Promise<number | bigint> {
  const structure = Math.floor(offset / PAGE);
  if (structure === Structure.DEVICE) return readConfig(virtio, offset % PAGE, width);
  if (offset === Structure.CAUSES * PAGE) return virtio.takeCauses();
  return (await COMMON_CONFIG.read(virtio.state, virtio, { block: 0, offset, width })) ?? 0;
}

async function writeModern(virtio: Virtio<unknown>, access: RegisterWrite): Promise<void> {
  const { offset, width, value } = access;
  const structure = Math.floor(offset / PAGE);
  if (structure === Structure.DEVICE) await writeConfig(virtio, offset % PAGE, access);
  else if (structure === Structure.NOTIFY) await virtio.notify((offset % PAGE) / NOTIFY_MULTIPLIER);
  else await COMMON_CONFIG.write(virtio.state, virtio, { block: 0, offset, width, value });
}

function legacyHeaderBytes({ context }: Virtio<unknown>): number {
  const { withLine, withMessages } = LEGACY_HEADER_BYTES;
  return context.interruptKind === InterruptKind.MSI_X ? withMessages : withLine;
}

async function readLegacy(virtio: Virtio<unknown>, access: RegisterRead): Promise<bigint> {
  const inConfig = access.offset - legacyHeaderBytes(virtio);
  if (inConfig >= 0) return readConfig(virtio, inConfig, access.width);
  return (await LEGACY_HEADER.read(virtio.state, virtio, access)) ?? 0n;
}

async function writeLegacy(virtio: Virtio<unknown>, access: RegisterWrite): Promise<void> {
  const inConfig = access.offset - legacyHeaderBytes(virtio);
  if (inConfig >= 0) await writeConfig(virtio, inConfig, access);
  else await LEGACY_HEADER.write(virtio.state, virtio, access);
}
