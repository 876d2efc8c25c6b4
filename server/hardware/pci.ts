import { FIRST_MESSAGE_VECTOR, MESSAGE_ADDRESS } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { PciIdentity } from "../../gen/dma/v1/models_pb.js";
import { DevicePower, InterruptKind, type PciCapabilities } from "../../gen/dma/v1/pci_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import type { Hardware } from "./hardware.js";
import { type Message, MsiXTable } from "./msi-x-table.js";
import { type PlacedBlock, placeBlocks } from "./pci-blocks.js";
import {
  COMMAND,
  Command,
  type ConfigLayout,
  layOutConfig,
  MSI,
  MSI_X,
  POWER,
  STATUS,
} from "./pci-config.js";

const INTERRUPT_STATUS = 0x08;
/** The most that Windows documents for MSI, although a device may ask for 32. */
const MAX_MSI_GRANTED = 16;

/** A device as the PCI bus sees it: its blocks, its configuration space, and its messages. */
export class PciFunction {
  readonly identity: PciIdentity | undefined;
  readonly capabilities: PciCapabilities | undefined;
  readonly blocks: readonly PlacedBlock[];
  readonly table: MsiXTable | undefined;
  /** What the system has assigned. A driver that writes to configuration space cannot change it. */
  assignedKind = InterruptKind.LINE;
  /** 0 for a line. */
  assignedMessages = 0;
  private readonly offsets: ConfigLayout["offsets"];
  private readonly writable: Uint8Array;
  /** A write replaces it, and never changes it in place. */
  private config: Uint8Array;

  constructor(
    m: Hardware,
    request: RequestOf<"createDevice">,
    /** Of its line. */
    readonly vector: number,
  ) {
    const { pci, capabilities, registerBlocks } = request;
    this.identity = pci;
    this.capabilities = capabilities;
    this.blocks = placeBlocks(m, registerBlocks);
    this.table = capabilities?.msiX && new MsiXTable(capabilities.msiX, this.blocks);
    const { bytes, writable, offsets } = layOutConfig(request, this.blocks, this.table, vector);
    this.config = bytes;
    this.writable = writable;
    this.offsets = offsets;
  }

  enables(bit: Command): boolean {
    return (this.word(COMMAND) & bit) !== 0;
  }

  /** How the device interrupts now, by the enable bits of its capabilities. */
  get interruptKind(): InterruptKind {
    const { msi, msiX } = this.offsets;
    if (msiX && this.word(msiX + MSI_X.control) & MSI_X.enable) return InterruptKind.MSI_X;
    if (msi && this.word(msi + MSI.control) & MSI.enable) return InterruptKind.MSI;
    return InterruptKind.LINE;
  }

  /** Whether asserting the line reaches the interrupt that was assigned. */
  get drivesLine(): boolean {
    const onLine = this.assignedMessages === 0 && this.interruptKind === InterruptKind.LINE;
    return onLine && !this.enables(Command.LINE_DISABLED);
  }

  read(offset: number, length: number, asserted: boolean, power: DevicePower): Uint8Array {
    const config = this.config.slice();
    if (asserted && this.interruptKind === InterruptKind.LINE)
      config[STATUS] = this.word(STATUS) | INTERRUPT_STATUS;
    const control = this.offsets.power + POWER.control;
    if (this.offsets.power) config[control] = this.word(control) | (power - DevicePower.D0);
    const data = new Uint8Array(length);
    data.set(config.subarray(offset, offset + length));
    return data;
  }

  /** Tells whether it changed anything. */
  write(offset: number, data: Uint8Array): boolean {
    const before = this.config;
    const after = before.map((byte, at) => {
      const mask = this.writable[at] as number;
      return (byte & ~mask) | ((data[at - offset] ?? byte) & mask);
    });
    if (Buffer.compare(before, after) === 0) return false;
    edit(this).config = after;
    return true;
  }

  /** The state that a write asks for. The hardware ignores D1 and D2, which it does not have. */
  powerAskedBy(offset: number, data: Uint8Array): DevicePower | undefined {
    const byte = this.offsets.power ? data[this.offsets.power + POWER.control - offset] : undefined;
    const state = byte === undefined ? undefined : DevicePower.D0 + (byte & POWER.state);
    return state === DevicePower.D0 || state === DevicePower.D3 ? state : undefined;
  }

  /** Programs the function as the bus driver does at a start. A `limit` of 0 is none. */
  assign(kind: InterruptKind, limit: number): void {
    const { msi, msiX } = this.offsets;
    const [isMsi, isMsiX] = [kind === InterruptKind.MSI, kind === InterruptKind.MSI_X];
    if ((isMsi && !msi) || (isMsiX && !msiX))
      throw malformed(`The device has no ${isMsi ? "MSI" : "MSI-X"} capability.`);
    const asked = (isMsi ? this.capabilities?.msiMessages : this.table?.entries) ?? 0;
    const most = Math.min(asked, limit || asked);
    const msiBits = isMsi ? Math.floor(Math.log2(Math.min(most, MAX_MSI_GRANTED))) : 0;
    edit(this).assignedKind = kind;
    edit(this).assignedMessages = isMsi ? 2 ** msiBits : isMsiX ? most : 0;
    const command = this.word(COMMAND) & ~Command.LINE_DISABLED;
    this.set(COMMAND, 2, command | (isMsi || isMsiX ? Command.LINE_DISABLED : 0));
    if (msi) {
      this.set(msi + MSI.control, 2, isMsi ? MSI.enable | (msiBits << 4) : 0);
      this.set(msi + MSI.address, 4, isMsi ? MESSAGE_ADDRESS : 0);
      this.set(msi + MSI.addressHigh, 4, 0);
      this.set(msi + MSI.data, 2, isMsi ? FIRST_MESSAGE_VECTOR : 0);
    }
    if (msiX) this.set(msiX + MSI_X.control, 2, isMsiX ? MSI_X.enable : 0);
    this.table?.program(isMsiX ? most : 0);
  }

  /** What the device writes for one of its vectors, with messages enabled. A masked one waits. */
  signal(vector: number): Message[] {
    const { table, offsets } = this;
    if (table && this.interruptKind === InterruptKind.MSI_X) {
      table.hold(inRange("message", vector, 0, table.entries - 1));
      return this.takeUnmasked();
    }
    const field = (at: number): number => this.word(offsets.msi + at);
    // The device may change only as many low bits of the data as it was granted messages for.
    const mask = (1 << ((field(MSI.control) >> 4) & 7)) - 1;
    const address = Number(Buffer.from(this.config).readBigUInt64LE(offsets.msi + MSI.address));
    return [{ address, data: (field(MSI.data) & ~mask) | (vector & mask) }];
  }

  /** The MSI-X messages that have waited for a mask to be cleared. */
  takeUnmasked(): Message[] {
    const { table, offsets } = this;
    if (!table || this.interruptKind !== InterruptKind.MSI_X) return [];
    return this.word(offsets.msiX + MSI_X.control) & MSI_X.functionMask ? [] : table.takeUnmasked();
  }

  /** Which of the assigned messages a write is, if any. */
  numberOf({ address, data }: Message): number | undefined {
    const number = data - FIRST_MESSAGE_VECTOR;
    const isAssigned = address === MESSAGE_ADDRESS && number >= 0 && number < this.assignedMessages;
    return isAssigned ? number : undefined;
  }

  private word(at: number): number {
    return (this.config[at] as number) | ((this.config[at + 1] as number) << 8);
  }

  private set(at: number, bytes: number, value: number): void {
    const data = Buffer.alloc(bytes);
    data.writeUIntLE(value, 0, bytes);
    this.write(at, data);
  }
}
