import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { DeviceState } from "../../gen/dma/v1/devices_pb.js";
import { DevicePower } from "../../gen/dma/v1/pci_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import { stateOf } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import type { Actor } from "../base/steps.js";
import type { BusMasterTransfer } from "./bus-master.js";
import type { FaultTarget } from "./faults.js";
import { Fifo } from "./fifo.js";
import type { Hardware } from "./hardware.js";
import { InterruptSignals } from "./interrupt-signals.js";
import { Domain } from "./mapping.js";
import { PageStore } from "./page-store.js";
import { windowOfWidth } from "./pages.js";
import { PciFunction } from "./pci.js";
import { BUS_ADDRESSES } from "./pci-blocks.js";
import type { Transfer } from "./transfer.js";

const DEFAULT_BYTES = 2 ** 16;
const MAX_BYTES = 2 ** 20;
/** On x64 a vector's upper four bits are its IRQL, so these are the sixteen of IRQL 5. */
const FIRST_VECTOR = 0x50;
const VECTORS = 16n;

export const DEVICE = defineKind<Device>("device");

/** What the kernel puts behind a device's registers. */
export interface Model {
  readonly state: Uint8Array;
  /** It has work that will happen with no more help from the driver, and that the driver began. */
  readonly hasWorkDue: boolean;
  /** The oldest of its transfers that have yet to happen. */
  readonly transfer: FaultTarget | undefined;
  /** Something has changed that decides whether its work can go on. */
  refresh(): void;
  reset(): void;
  release(): void;
}

/** A device object, and the hardware behind it. */
export class Device {
  readonly addressWidth: number;
  readonly lastPage: number;
  readonly maxDescriptors: number;
  readonly alignment: number;
  readonly bytesPerStep: number;
  readonly requestLine: number;
  /** Whether an IOMMU translates and checks the addresses that it puts on the bus. */
  readonly translated: boolean;
  readonly pci: PciFunction;
  readonly signals: InterruptSignals;
  model: Model | undefined;
  readonly storage: PageStore;
  readonly ownDomain: Domain;
  domain: Domain;
  /** Running ones: its engine's, and the system controller's on its behalf. */
  readonly transfers = new Set<Transfer>();
  /** The engine's latest transfer. */
  engine: BusMasterTransfer | undefined;
  state = DeviceState.IDLE;
  stalled = false;
  power = DevicePower.D0;
  /** The legacy AllocateAdapterChannel that uses the device object's one wait block. */
  waitBlockUser: CallReference | undefined;
  /** Set if Windows would have run that call's routine before it returned: the thread that made it. */
  waitBlockCaller: Actor | undefined;
  private readonly keepsStateInD3: boolean;
  private readonly fifoBytes: number;
  private readonly fifos = new Map<string, Fifo>();

  constructor(
    private readonly m: Hardware,
    readonly handle: bigint,
    request: RequestOf<"createDevice">,
  ) {
    this.addressWidth = inRange("address_width", request.addressWidth || 64, 24, 64);
    this.lastPage = windowOfWidth(this.addressWidth).high;
    this.maxDescriptors = request.maxDescriptors;
    this.alignment = inRange("alignment", request.alignment || 1, 1, PAGE_SIZE);
    if (this.alignment & (this.alignment - 1)) {
      throw malformed(`alignment is ${this.alignment}; it must be a power of two.`);
    }
    this.bytesPerStep = inRange(
      "bytes_per_step",
      request.bytesPerStep || DEFAULT_BYTES,
      1,
      MAX_BYTES,
    );
    this.fifoBytes = inRange("fifo_bytes", request.fifoBytes || DEFAULT_BYTES, 8, MAX_BYTES);
    this.requestLine = request.requestLine;
    this.pci = new PciFunction(m, request, FIRST_VECTOR + Number((handle / 100n) % VECTORS));
    this.signals = new InterruptSignals(m, this);
    this.keepsStateInD3 = request.keepsStateInD3;
    this.translated = m.settings.iommu && !request.bypassIommu;
    this.domain = this.ownDomain = new Domain(m, handle);
    this.storage = new PageStore(m.memory);
  }

  get removed(): boolean {
    return this.state === DeviceState.REMOVED;
  }

  /** The built-in engine raises edges, and so do messages. */
  get hasLevelTriggeredLine(): boolean {
    return this.model !== undefined && this.pci.assignedMessages === 0;
  }

  /** Each DeviceOffset has a FIFO in each direction. */
  fifo(deviceOffset: number, toDevice: boolean): Fifo {
    const key = `${deviceOffset} ${toDevice}`;
    let fifo = this.fifos.get(key);
    if (!fifo) {
      this.m.memory.requireRoom(this.fifoCost);
      edit(this.m.memory).touchedBytes += this.fifoCost;
      fifo = new Fifo(this.fifoBytes);
      edit(this.fifos).set(key, fifo);
    }
    return fifo;
  }

  setPower(power: DevicePower): void {
    edit(this).power = power;
    if (power === DevicePower.D3 && !this.keepsStateInD3) this.reset();
    this.refresh();
    this.signals.refresh();
  }

  /** Something has happened in the device that its model's state does not show. */
  noteProgress(): void {
    this.signals.receivers[0]?.noteProgress();
  }

  /** Call after anything that can start or stop the progress of a transfer. */
  refresh(): void {
    this.m.footprint?.write(stateOf(this));
    for (const transfer of this.transfers) transfer.refresh();
    this.model?.refresh();
    this.noteProgress();
  }

  stopEngine(): void {
    if (!this.engine?.running) return;
    this.engine.stop();
    edit(this).state = DeviceState.STOPPED;
  }

  reset(): void {
    this.stopEngine();
    edit(this).engine = undefined;
    this.model?.reset();
    if (!this.removed) edit(this).state = DeviceState.IDLE;
    edit(this).stalled = false;
    for (const fifo of this.fifos.values()) fifo.pop(fifo.size);
    this.signals.withdraw();
    this.refresh();
  }

  remove(): void {
    this.stopEngine();
    edit(this).state = DeviceState.REMOVED;
    this.signals.withdraw();
    this.refresh();
  }

  release(): void {
    this.remove();
    for (const receiver of this.signals.receivers) receiver?.disconnect();
    this.model?.release();
    if (this.pci.blocks.length > 0) this.m.footprint?.write(BUS_ADDRESSES);
    this.storage.release();
    edit(this.m.memory).touchedBytes -= this.fifos.size * this.fifoCost;
    edit(this.fifos).clear();
  }

  private get fifoCost(): number {
    return Math.max(this.fifoBytes, PAGE_SIZE);
  }
}

/** Looks a device up for a call that reads its state. */
export function readDevice(m: Hardware, handle: bigint): Device {
  const device = m.handles.get(DEVICE, handle);
  m.footprint?.read(stateOf(device));
  return device;
}

/** Looks a device up for a call that may change its state. */
export function changeDevice(m: Hardware, handle: bigint): Device {
  const device = m.handles.get(DEVICE, handle);
  m.footprint?.write(stateOf(device));
  return device;
}
