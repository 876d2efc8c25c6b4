import { edit } from "../../client/protocol/edits.js";
import { hex } from "../../client/protocol/notation.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { DevicePower, InterruptKind } from "../../gen/dma/v1/pci_pb.js";
import { stateOf } from "../base/footprint.js";
import { say } from "../verifier/refusal.js";
import type { Device } from "./device.js";
import type { Hardware } from "./hardware.js";
import type { Message } from "./msi-x-table.js";
import { Command } from "./pci-config.js";

/** What the kernel connects to a device's line, or to one of its messages. */
export interface InterruptReceiver {
  readonly handle: bigint;
  /** The call that connected a routine to it or acquired its lock, while either lasts. */
  readonly user: CallReference | undefined;
  /** The line, or an edge for this receiver, has changed. */
  update(): void;
  /** The device has changed in a way that may yet let its line drop. */
  noteProgress(): void;
  disconnect(): void;
  status(): string | undefined;
}

/**
 * A device's way to the processors: a line, or messages. Interrupts are numbered by their message,
 * and the line has number 0. For the reduction all of this is part of the device's state.
 */
export class InterruptSignals {
  /** By number. Each is made when it is first used. */
  readonly receivers: (InterruptReceiver | undefined)[] = [];
  /** What the device drives its level-triggered line to. */
  asserted = false;
  /** A bit for each interrupt with an edge that no call of its service routine has answered yet. */
  private edges = 0n;

  constructor(
    private readonly m: Hardware,
    private readonly device: Device,
  ) {}

  /** Whether the line is asserted, and nothing keeps that from the processors. */
  get lineIsActive(): boolean {
    const { power, pci } = this.device;
    return this.asserted && power === DevicePower.D0 && pci.drivesLine;
  }

  get user(): CallReference | undefined {
    return this.receivers.find((receiver) => receiver?.user)?.user;
  }

  setReceiver(number: number, receiver: InterruptReceiver): void {
    while (this.receivers.length < number) edit(this.receivers).push(undefined);
    edit(this.receivers)[number] = receiver;
  }

  hasEdge(number: number): boolean {
    return ((this.edges >> BigInt(number)) & 1n) !== 0n;
  }

  setLine(asserted: boolean): void {
    this.m.footprint?.write(stateOf(this.device));
    edit(this).asserted = asserted && !this.device.removed;
    this.receivers[0]?.update();
  }

  /** The message for one of the device's vectors or, if it has none enabled, an edge on its line. */
  raise(vector: number): void {
    const { pci, removed, power } = this.device;
    this.m.footprint?.write(stateOf(this.device));
    if (removed || power !== DevicePower.D0) return;
    if (pci.interruptKind !== InterruptKind.LINE) this.send(pci.signal(vector));
    else if (pci.assignedMessages === 0) this.setEdge(0, true);
  }

  /** Call after a change to configuration space, the MSI-X table or the power state. */
  refresh(): void {
    if (this.device.power === DevicePower.D0) this.send(this.device.pci.takeUnmasked());
    this.receivers[0]?.update();
  }

  setEdge(number: number, pending: boolean): void {
    const bit = 1n << BigInt(number);
    this.m.footprint?.write(stateOf(this.device));
    edit(this).edges = pending ? this.edges | bit : this.edges & ~bit;
    this.receivers[number]?.update();
  }

  /** Takes back all that no service routine has begun to answer. */
  withdraw(): void {
    edit(this).asserted = false;
    this.dropEdges();
  }

  dropEdges(): void {
    this.m.footprint?.write(stateOf(this.device));
    edit(this).edges = 0n;
    this.device.pci.table?.dropPending();
    for (const receiver of this.receivers) receiver?.update();
  }

  /** A message is a write to memory, so a device that may not master the bus loses it. */
  private send(messages: readonly Message[]): void {
    const { pci, handle } = this.device;
    for (const message of pci.enables(Command.BUS_MASTER) ? messages : []) {
      const number = pci.numberOf(message);
      if (number !== undefined) this.setEdge(number, true);
      else {
        this.m.report(
          "bad-interrupt-message",
          say`device ${handle} wrote ${hex(message.data)} to ${hex(message.address)}, which is none of
            the ${pci.assignedMessages} messages that it was assigned. Leave MSI and the MSI-X table to
            the bus driver.`,
        );
      }
    }
  }
}
