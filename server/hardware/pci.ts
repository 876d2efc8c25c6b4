import { edit } from "../../client/protocol/edits.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { PciIdentity, RegisterBlock } from "../../gen/dma/v1/models_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import type { Key } from "../base/footprint.js";
import type { Hardware } from "./hardware.js";

// Where a device's registers lie on the bus, and the configuration header that says so.

export const CONFIG_BYTES = 4096;
const HEADER_BYTES = 64;
const MAX_BLOCKS = 6;

const COMMAND = 0x04;
const STATUS = 0x06;
const FIRST_BAR = 0x10;
const INTERRUPT_STATUS = 0x08;

/** Bits of the command register. Windows has set all three by the time that a driver starts. */
export enum Command {
  PORTS = 1,
  MEMORY = 2,
  BUS_MASTER = 4,
}

/** For each byte of the header outside the BARs, the bits that a write can change. */
const WRITABLE: Readonly<Record<number, number>> = {
  [COMMAND]: 0x57,
  [COMMAND + 1]: 0x05,
  12: 0xff, // Cache line size
  13: 0xff, // Latency timer
  60: 0xff, // Interrupt line
};

const MEMORY_SPACE = { start: 0xe000_0000, end: 0xfec0_0000, smallest: 4096, largest: 2 ** 28 };
const PORT_SPACE = { start: 0x1000, end: 0x1_0000, smallest: 4, largest: 256 };

/** Stands in footprints for which bus addresses are taken. */
export const BUS_ADDRESSES: Key = "bus addresses";

export interface PlacedBlock {
  readonly address: number;
  readonly length: number;
  readonly port: boolean;
  /** What its BAR decodes: a power of two, to which the address is aligned. */
  readonly span: number;
}

/** A device as the PCI bus sees it. */
export class PciFunction {
  readonly identity: PciIdentity | undefined;
  readonly blocks: PlacedBlock[] = [];
  /** The bytes of the header that writes have changed, by offset. */
  private readonly written = new Map<number, number>();

  constructor(
    m: Hardware,
    { pci, registerBlocks }: RequestOf<"createDevice">,
    readonly vector: number,
  ) {
    if (pci) checkIdentity(pci);
    this.identity = pci;
    inRange("The number of register_blocks", registerBlocks.length, 0, MAX_BLOCKS);
    for (const block of registerBlocks) edit(this.blocks).push(this.place(m, block));
  }

  enables(bit: Command): boolean {
    return ((this.written.get(COMMAND) ?? bit) & bit) !== 0;
  }

  read(offset: number, length: number, interrupting: boolean): Uint8Array {
    const header = this.initialHeader();
    for (const [at, byte] of this.written) header[at] = byte;
    if (interrupting) header[STATUS] = INTERRUPT_STATUS;
    const data = new Uint8Array(length);
    data.set(header.subarray(offset, offset + length));
    return data;
  }

  write(offset: number, data: Uint8Array): void {
    const header = this.initialHeader();
    for (let at = offset; at < Math.min(HEADER_BYTES, offset + data.length); at++) {
      const mask = this.writableBits(at);
      const byte = ((header[at] as number) & ~mask) | ((data[at - offset] as number) & mask);
      if (byte === header[at]) edit(this.written).delete(at);
      else edit(this.written).set(at, byte);
    }
  }

  /** A BAR keeps only the bits above its span, which is how software learns that span. */
  private writableBits(at: number): number {
    const block = this.blocks[(at - FIRST_BAR) >> 2];
    return block ? (-block.span >>> (8 * (at % 4))) & 0xff : (WRITABLE[at] ?? 0);
  }

  private initialHeader(): Uint8Array {
    const { identity: id, blocks } = this;
    const view = new DataView(new ArrayBuffer(HEADER_BYTES));
    const put = (at: number, value: number): void => view.setUint32(at, value, true);
    if (id) {
      put(0x00, (id.deviceId << 16) | id.vendorId);
      put(0x08, (id.classCode << 8) | id.revisionId);
      put(0x2c, (id.subsystemId << 16) | id.subsystemVendorId);
    }
    put(COMMAND, Command.PORTS | Command.MEMORY | Command.BUS_MASTER);
    for (const [index, { address, port }] of blocks.entries())
      put(FIRST_BAR + 4 * index, address + Number(port));
    // The interrupt line, and pin INTA.
    put(0x3c, 0x100 | this.vector);
    return new Uint8Array(view.buffer);
  }

  /** Takes the lowest aligned address that is free. */
  private place(m: Hardware, { length, port }: RegisterBlock): PlacedBlock {
    const { start, end, smallest, largest } = port ? PORT_SPACE : MEMORY_SPACE;
    inRange("The length of a register block", length, 1, largest);
    m.footprint?.write(BUS_ADDRESSES);
    const span = Math.max(smallest, 2 ** Math.ceil(Math.log2(length)));
    const taken = [...[...m.devices].flatMap(({ pci }) => pci.blocks), ...this.blocks]
      .filter((other) => other.port === port)
      .sort((a, b) => a.address - b.address);
    let address = start;
    for (const other of taken) {
      if (address + span <= other.address) break;
      address = Math.ceil((other.address + other.span) / span) * span;
    }
    if (address + span > end)
      throw malformed(`The bus has no room for another register block of ${length} bytes.`);
    return { address, length, port, span };
  }
}

function checkIdentity(pci: PciIdentity): void {
  inRange("pci.vendor_id", pci.vendorId, 0, 0xfffe);
  inRange("pci.device_id", pci.deviceId, 0, 0xffff);
  inRange("pci.subsystem_vendor_id", pci.subsystemVendorId, 0, 0xffff);
  inRange("pci.subsystem_id", pci.subsystemId, 0, 0xffff);
  inRange("pci.class_code", pci.classCode, 0, 0xff_ffff);
  inRange("pci.revision_id", pci.revisionId, 0, 0xff);
}
