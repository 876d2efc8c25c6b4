import {
  FIRST_MESSAGE_VECTOR,
  MESSAGE_ADDRESS,
  MSI_X_ENTRY,
} from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { MsiXCapability } from "../../gen/dma/v1/pci_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import type { PlacedBlock } from "./pci-blocks.js";

const MAX_ENTRIES = 2048;

/** The write by which a device interrupts. */
export interface Message {
  readonly address: number;
  readonly data: number;
}

/** The MSI-X table and its pending bits, which lie in one of the device's register blocks. */
export class MsiXTable {
  readonly entries: number;
  readonly block: number;
  readonly tableOffset: number;
  readonly pendingOffset: number;
  /** A bit for each entry whose message is held back by a mask. */
  private pending = 0n;
  /** How many messages the bus driver has programmed. With 0 every entry is masked. */
  private granted = 0;
  /** The bytes that differ from what the bus driver programmed, by offset in the table. */
  private readonly written = new Map<number, number>();

  constructor(capability: MsiXCapability, blocks: readonly PlacedBlock[]) {
    this.entries = inRange("capabilities.msi_x.entries", capability.entries, 1, MAX_ENTRIES);
    this.block = capability.block;
    this.tableOffset = capability.tableOffset;
    this.pendingOffset = capability.pendingOffset ?? this.tableEnd;
    const block = blocks[this.block];
    if (!block || block.port)
      throw malformed(`capabilities.msi_x.block is ${this.block}, which is no block of memory.`);
    if (this.tableOffset % 8 || this.pendingOffset % 8)
      throw malformed("The offsets in capabilities.msi_x must be multiples of 8.");
    if (this.tableOffset < this.pendingEnd && this.pendingOffset < this.tableEnd)
      throw malformed("The MSI-X table and its pending bits overlap.");
    const end = Math.max(this.tableEnd, this.pendingEnd);
    if (end > Math.min(block.length, 2 ** 32)) {
      throw malformed(
        `The MSI-X table and its pending bits end at ${end}, and block ${this.block} has ${block.length} bytes.`,
      );
    }
  }

  private get tableEnd(): number {
    return this.tableOffset + MSI_X_ENTRY.bytes * this.entries;
  }

  private get pendingEnd(): number {
    return this.pendingOffset + 8 * Math.ceil(this.entries / 64);
  }

  holds(block: number, offset: number): boolean {
    const inTable = offset >= this.tableOffset && offset < this.tableEnd;
    const inPending = offset >= this.pendingOffset && offset < this.pendingEnd;
    return block === this.block && (inTable || inPending);
  }

  /** As Windows does: entry n gets message n, and the entries that are left over get message 0. */
  program(granted: number): void {
    edit(this).granted = granted;
    edit(this).pending = 0n;
    edit(this.written).clear();
  }

  read(offset: number, width: number): bigint {
    if (offset >= this.pendingOffset && offset < this.pendingEnd)
      return BigInt.asUintN(8 * width, this.pending >> BigInt(8 * (offset - this.pendingOffset)));
    const start = offset - this.tableOffset;
    let value = 0n;
    for (let at = start + width - 1; at >= start; at--)
      value = (value << 8n) | BigInt(this.written.get(at) ?? this.programmedByte(at));
    return value;
  }

  /** The pending bits are read-only. */
  write(offset: number, width: number, value: bigint): void {
    if (offset < this.tableOffset) return;
    for (let index = 0; index < width && offset + index < this.tableEnd; index++) {
      const at = offset + index - this.tableOffset;
      const byte = Number(BigInt.asUintN(8, value >> BigInt(8 * index)));
      if (byte === this.programmedByte(at)) edit(this.written).delete(at);
      else edit(this.written).set(at, byte);
    }
  }

  hold(entry: number): void {
    edit(this).pending |= 1n << BigInt(entry);
  }

  dropPending(): void {
    edit(this).pending = 0n;
  }

  /** Takes the messages of the pending entries that are not masked. */
  takeUnmasked(): Message[] {
    const messages: Message[] = [];
    for (let entry = 0; this.pending >> BigInt(entry) !== 0n; entry++) {
      const bit = 1n << BigInt(entry);
      if (!(this.pending & bit)) continue;
      const field = (at: number, width: number): number =>
        Number(this.read(this.tableOffset + MSI_X_ENTRY.bytes * entry + at, width));
      if (field(MSI_X_ENTRY.control, 1) & MSI_X_ENTRY.masked) continue;
      edit(this).pending &= ~bit;
      messages.push({ address: field(MSI_X_ENTRY.address, 8), data: field(MSI_X_ENTRY.data, 4) });
    }
    return messages;
  }

  private programmedByte(at: number): number {
    const entry = Math.floor(at / MSI_X_ENTRY.bytes);
    const data = FIRST_MESSAGE_VECTOR + (entry < this.granted ? entry : 0);
    const words = this.granted ? [MESSAGE_ADDRESS, 0, data, 0] : [0, 0, 0, MSI_X_ENTRY.masked];
    return ((words[(at >> 2) & 3] as number) >>> (8 * (at & 3))) & 0xff;
  }
}
