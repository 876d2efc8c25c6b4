import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { DeviceState } from "../../gen/dma/v1/devices_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import { stateOf } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import type { Actor } from "../base/steps.js";
import type { BusMasterTransfer } from "./bus-master.js";
import type { FaultTarget } from "./faults.js";
import { Fifo } from "./fifo.js";
import type { Hardware } from "./hardware.js";
import { Domain, type Mapping } from "./mapping.js";
import { PageStore } from "./page-store.js";
import { windowOfWidth } from "./pages.js";
import { BUS_ADDRESSES, PciFunction } from "./pci.js";
import type { Transfer } from "./transfer.js";

const DEFAULT_BYTES = 2 ** 16;
const MAX_BYTES = 2 ** 20;
/** On x64 a vector's upper four bits are its IRQL, so these are the sixteen of IRQL 5. */
const FIRST_VECTOR = 0x50;
const VECTORS = 16n;

export const DEVICE = defineKind<Device>("device");

/** What the kernel connects to a device's interrupt. */
export interface InterruptLine {
  readonly handle: bigint;
  /** The call that connected a routine to it or acquired its lock, while either lasts. */
  readonly user: CallReference | undefined;
  /** `interruptPending` or `interruptAsserted` changed. */
  update(): void;
  disconnect(): void;
  status(): string | undefined;
}

/** What the kernel puts behind a device's registers. */
export interface Model {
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
  model: Model | undefined;
  readonly storage: PageStore;
  readonly ownDomain: Domain;
  domain: Domain;
  readonly mappings = new Set<Mapping>();
  /** Running ones: its engine's, and the system controller's on its behalf. */
  readonly transfers = new Set<Transfer>();
  /** The engine's latest transfer. */
  engine: BusMasterTransfer | undefined;
  state = DeviceState.IDLE;
  stalled = false;
  /** An edge that no call of the service routine has answered yet. */
  interruptPending = false;
  /** The level-triggered line. */
  interruptAsserted = false;
  line: InterruptLine | undefined;
  /** The legacy AllocateAdapterChannel that uses the device object's one wait block. */
  waitBlockUser: CallReference | undefined;
  /** Set if Windows would have run that call's routine before it returned: the thread that made it. */
  waitBlockCaller: Actor | undefined;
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
    this.translated = m.settings.iommu && !request.bypassIommu;
    this.domain = this.ownDomain = new Domain(m, handle);
    this.storage = new PageStore(m.memory);
  }

  get removed(): boolean {
    return this.state === DeviceState.REMOVED;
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

  setInterruptLine(asserted: boolean): void {
    edit(this).interruptAsserted = asserted && !this.removed;
    this.setInterrupt(this.interruptPending);
  }

  setInterrupt(pending: boolean): void {
    this.m.footprint?.write(stateOf(this));
    edit(this).interruptPending = pending && !this.removed;
    this.line?.update();
  }

  /** Call after anything that can start or stop the progress of a transfer. */
  refresh(): void {
    this.m.footprint?.write(stateOf(this));
    for (const transfer of this.transfers) transfer.refresh();
    this.model?.refresh();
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
    edit(this).stalled = edit(this).interruptAsserted = false;
    for (const fifo of this.fifos.values()) fifo.pop(fifo.size);
    this.setInterrupt(false);
    this.refresh();
  }

  remove(): void {
    this.stopEngine();
    edit(this).state = DeviceState.REMOVED;
    edit(this).interruptAsserted = false;
    this.setInterrupt(false);
    this.refresh();
  }

  release(): void {
    this.remove();
    this.line?.disconnect();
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
