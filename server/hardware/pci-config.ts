import { edit } from "../../client/protocol/edits.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { PciIdentity } from "../../gen/dma/v1/models_pb.js";
import type { ExtendedCapability, PciCapabilities } from "../../gen/dma/v1/pci_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import type { MsiXTable } from "./msi-x-table.js";
import type { PlacedBlock } from "./pci-blocks.js";

// What configuration space holds at first: a type 0 header, and the two lists of capabilities.

export const CONFIG_BYTES = 4096;
const HEADER_BYTES = 0x40;
const FIRST_EXTENDED = 0x100;

export const COMMAND = 0x04;
export const STATUS = 0x06;
const FIRST_BAR = 0x10;
const CAPABILITIES_POINTER = 0x34;
const HAS_CAPABILITIES = 0x10;

/** Bits of the command register. Windows has set the first three by the time that a driver starts. */
export enum Command {
  PORTS = 1,
  MEMORY = 2,
  BUS_MASTER = 4,
  LINE_DISABLED = 0x400,
}

enum CapabilityId {
  POWER = 0x01,
  MSI = 0x05,
  VENDOR = 0x09,
  EXPRESS = 0x10,
  MSI_X = 0x11,
}

/** Offsets within each capability, and the bits of its control register. */
export const POWER = { control: 4, state: 0x3, noSoftReset: 0x8, pmeEnable: 0x100 };
export const MSI = { control: 2, address: 4, addressHigh: 8, data: 12, enable: 0x1, is64Bit: 0x80 };
export const MSI_X = { control: 2, functionMask: 0x4000, enable: 0x8000 };

/** A register: where it lies, its bytes, its first value, and the bits that a write can change. */
type Register = readonly [offset: number, bytes: number, value: number, writable?: number];

export interface ConfigLayout {
  /** It ends with the last capability. The rest of the space reads as zeros. */
  readonly bytes: Uint8Array;
  readonly writable: Uint8Array;
  /** Where each of these capabilities begins, or 0. */
  readonly offsets: { readonly power: number; readonly msi: number; readonly msiX: number };
}

class Builder {
  readonly bytes = Buffer.alloc(CONFIG_BYTES);
  readonly writable = Buffer.alloc(CONFIG_BYTES);
  end = HEADER_BYTES;
  /** The byte that points to the next capability. */
  private link = CAPABILITIES_POINTER;

  put(base: number, registers: readonly Register[]): void {
    for (const [offset, bytes, value, writable = 0] of registers) {
      this.bytes.writeUIntLE(value, base + offset, bytes);
      this.writable.writeUIntLE(writable, base + offset, bytes);
    }
  }

  /** Gives its offset. */
  addCapability(id: CapabilityId, length: number, registers: readonly Register[]): number {
    const at = this.reserve(length, FIRST_EXTENDED, "capabilities");
    edit(this.bytes)[this.link] = at;
    edit(this).link = at + 1;
    this.put(0, [[STATUS, 2, HAS_CAPABILITIES]]);
    this.put(at, [[0, 1, id], ...registers]);
    return at;
  }

  addExtended(capabilities: readonly ExtendedCapability[]): void {
    for (const [index, { id, version, data }] of capabilities.entries()) {
      inRange("The id of an extended capability", id, 1, 0xffff);
      inRange("The version of an extended capability", version, 0, 15);
      edit(this).end = Math.max(this.end, FIRST_EXTENDED);
      const at = this.reserve(4 + data.length, CONFIG_BYTES, "extended capabilities");
      const next = index + 1 < capabilities.length ? this.end % CONFIG_BYTES : 0;
      this.put(at, [
        [0, 2, id],
        [2, 2, version | (next << 4)],
      ]);
      edit(this.bytes).set(data, at + 4);
    }
  }

  private reserve(length: number, limit: number, what: string): number {
    const at = this.end;
    edit(this).end += Math.ceil(length / 4) * 4;
    if (this.end > limit)
      throw malformed(`The ${what} do not fit in the first ${limit} bytes of configuration space.`);
    return at;
  }
}

export function layOutConfig(
  { pci, capabilities, keepsStateInD3 }: RequestOf<"createDevice">,
  blocks: readonly PlacedBlock[],
  table: MsiXTable | undefined,
  vector: number,
): ConfigLayout {
  const config = new Builder();
  config.put(0, [
    ...(pci ? identityRegisters(pci) : []),
    [COMMAND, 2, Command.PORTS | Command.MEMORY | Command.BUS_MASTER, 0x0557],
    [0x0c, 2, 0, 0xffff], // Cache line size and latency timer
    ...blocks.flatMap(barRegisters),
    [0x3c, 2, 0x100 | vector, 0xff], // Interrupt line, and pin INTA
  ]);
  const offsets = { power: 0, msi: 0, msiX: 0 };
  if (capabilities?.power) {
    offsets.power = config.addCapability(CapabilityId.POWER, 8, [
      [2, 2, 0xc803], // Version 1.2, with no D1 or D2, and PME from D0 and D3
      [POWER.control, 2, keepsStateInD3 ? POWER.noSoftReset : 0, POWER.pmeEnable],
    ]);
  }
  if (capabilities?.msiMessages)
    offsets.msi = config.addCapability(CapabilityId.MSI, 14, msiRegisters(capabilities));
  if (table) {
    const { bar } = blocks[table.block] as PlacedBlock;
    offsets.msiX = config.addCapability(CapabilityId.MSI_X, 12, [
      [MSI_X.control, 2, table.entries - 1, MSI_X.enable | MSI_X.functionMask],
      [4, 4, table.tableOffset + bar],
      [8, 4, table.pendingOffset + bar],
    ]);
  }
  if (capabilities?.express) config.addCapability(CapabilityId.EXPRESS, 0x3c, EXPRESS_ENDPOINT);
  for (const body of capabilities?.vendor ?? []) {
    const length = 3 + body.length;
    edit(config.bytes).set(
      body,
      config.addCapability(CapabilityId.VENDOR, length, [[2, 1, length]]) + 3,
    );
  }
  if (capabilities?.extended.length && !capabilities.express)
    throw malformed("capabilities.extended needs capabilities.express.");
  config.addExtended(capabilities?.extended ?? []);
  const used = (bytes: Buffer): Uint8Array => new Uint8Array(bytes.subarray(0, config.end));
  return { bytes: used(config.bytes), writable: used(config.writable), offsets };
}

function identityRegisters(pci: PciIdentity): Register[] {
  return [
    [0x00, 2, inRange("pci.vendor_id", pci.vendorId, 0, 0xfffe)],
    [0x02, 2, inRange("pci.device_id", pci.deviceId, 0, 0xffff)],
    [0x08, 1, inRange("pci.revision_id", pci.revisionId, 0, 0xff)],
    [0x09, 3, inRange("pci.class_code", pci.classCode, 0, 0xff_ffff)],
    [0x2c, 2, inRange("pci.subsystem_vendor_id", pci.subsystemVendorId, 0, 0xffff)],
    [0x2e, 2, inRange("pci.subsystem_id", pci.subsystemId, 0, 0xffff)],
  ];
}

/** A BAR keeps only the bits above its span, which is how software learns that span. */
function barRegisters({ address, span, port, wide, prefetchable, bar }: PlacedBlock): Register[] {
  const value = BigInt(address + (port ? 0x1 : 0) + (wide ? 0x4 : 0) + (prefetchable ? 0x8 : 0));
  const half = (whole: bigint, index: number): number =>
    Number(BigInt.asUintN(32, whole >> BigInt(32 * index)));
  return (wide ? [0, 1] : [0]).map((index) => [
    FIRST_BAR + 4 * (bar + index),
    4,
    half(value, index),
    half(BigInt(-span), index),
  ]);
}

function msiRegisters({ msiMessages }: PciCapabilities): Register[] {
  if (![1, 2, 4, 8, 16, 32].includes(msiMessages))
    throw malformed(
      `capabilities.msi_messages is ${msiMessages}; it must be 1, 2, 4, 8, 16 or 32.`,
    );
  return [
    // Bits 3:1 are the logarithm of the messages asked for, and bits 6:4 that of those granted.
    [MSI.control, 2, MSI.is64Bit | (Math.log2(msiMessages) << 1), 0x70 | MSI.enable],
    [MSI.address, 4, 0, 0xffff_fffc],
    [MSI.addressHigh, 4, 0, 0xffff_ffff],
    [MSI.data, 2, 0, 0xffff],
  ];
}

/** Four lanes at 8 GT/s, with payloads of 256 bytes and read requests of 512. */
const EXPRESS_ENDPOINT: readonly Register[] = [
  [0x02, 2, 0x0002], // Version 2
  [0x04, 4, 0x8021], // Device capabilities
  [0x08, 2, 0x2830, 0x79ff], // Device control
  [0x0c, 4, 0x0043], // Link capabilities
  [0x10, 2, 0x0000, 0x00cb], // Link control
  [0x12, 2, 0x0043], // Link status
  [0x24, 4, 0x001f], // Device capabilities 2: every completion timeout
  [0x28, 2, 0x0000, 0x001f], // Device control 2
  [0x2c, 4, 0x000e], // Link capabilities 2
  [0x30, 2, 0x0003], // Link control 2
];
