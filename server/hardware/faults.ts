import { edit } from "../../client/protocol/edits.js";
import { type Fault, FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { inRange, malformed, requireKnown } from "../base/arguments.js";
import type { Key } from "../base/footprint.js";
import { requireWithin } from "../base/limits.js";
import { Random } from "../base/random.js";
import { changeDevice, type Device } from "./device.js";
import type { Hardware } from "./hardware.js";

export const DEVICE_FAULTS: readonly FaultKind[] = [
  FaultKind.STALL_DEVICE,
  FaultKind.SHORT_TRANSFER,
  FaultKind.DMA_ERROR,
  FaultKind.SURPRISE_REMOVAL,
];

/** Stands in footprints for all that is injected and has yet to be cleared. */
export const FAULTS: Key = "faults";

/** A transfer, of a built-in engine or of a model. */
export interface FaultTarget {
  readonly device: Device;
  strike(fault: FaultKind, amount: number): void;
}

/** A fault that waits for its chance. */
interface Armed {
  readonly fault: Fault;
  readonly device: Device | undefined;
  chancesLeft: number;
}

export function checkFault(fault: Fault): void {
  requireKnown("fault.kind", fault.kind, FaultKind);
  if (fault.kind === FaultKind.UNSPECIFIED) throw malformed("fault.kind is missing.");
  inRange("fault.probability", fault.probability, 0, 1);
  if (fault.nth > 0 && fault.probability > 0) {
    throw malformed("A fault takes nth or probability, not both.");
  }
}

export class Faults {
  private contiguousBytes = Number.POSITIVE_INFINITY;
  withheldRegisters = 0;
  private readonly random: Random;
  private armed: Armed[] = [];
  private failedAllocation = false;

  constructor(private readonly m: Hardware) {
    this.random = new Random(m.settings.seed);
  }

  inject(fault: Fault): void {
    checkFault(fault);
    this.m.footprint?.write(FAULTS);
    const { kind } = fault;
    const amount = Number(fault.amount);
    const device = fault.device === 0n ? undefined : changeDevice(this.m, fault.device);
    const atOnce = fault.nth === 0 && fault.probability === 0;
    const [running = device?.model?.transfer] = device?.transfers ?? [];
    if (kind === FaultKind.CAP_CONTIGUOUS_MEMORY) {
      edit(this).contiguousBytes = amount;
    } else if (kind === FaultKind.WITHHOLD_REGISTERS) {
      edit(this).withheldRegisters = Math.min(amount, this.m.settings.mapRegisters);
    } else if (atOnce && running && DEVICE_FAULTS.includes(kind)) {
      running.strike(kind, amount);
    } else if (atOnce && device && kind === FaultKind.STALL_DEVICE) {
      edit(device).stalled = true;
      device.refresh();
    } else if (atOnce && device && kind === FaultKind.SURPRISE_REMOVAL) {
      device.remove();
    } else {
      requireWithin(this.m.limits, "faults", this.armed.length + 1);
      edit(this.armed).push({ fault, device, chancesLeft: fault.nth || 1 });
    }
  }

  clear(kind: FaultKind): void {
    requireKnown("kind", kind, FaultKind);
    this.m.footprint?.write(FAULTS);
    const clears = (other: FaultKind): boolean => kind === FaultKind.UNSPECIFIED || kind === other;
    edit(this).armed = this.armed.filter(({ fault }) => !clears(fault.kind));
    if (clears(FaultKind.CAP_CONTIGUOUS_MEMORY))
      edit(this).contiguousBytes = Number.POSITIVE_INFINITY;
    if (clears(FaultKind.WITHHOLD_REGISTERS)) edit(this).withheldRegisters = 0;
    if (!clears(FaultKind.STALL_DEVICE)) return;
    for (const device of this.m.devices) {
      edit(device).stalled = false;
      device.refresh();
    }
  }

  /** Ask once per allocation, after its parameters have passed. */
  allocationFails(): boolean {
    this.m.footprint?.read(FAULTS);
    const struck =
      this.armed.length > 0 &&
      this.offerChance(({ fault }) => fault.kind === FaultKind.FAIL_ALLOCATION).length > 0;
    if (!struck && !this.m.failsAllocation) return false;
    this.m.footprint?.write(FAULTS);
    edit(this).failedAllocation = true;
    return true;
  }

  hasFailedAllocation(): boolean {
    this.m.footprint?.read(FAULTS);
    return this.failedAllocation;
  }

  /** Whether a contiguous allocation of this size is allowed. */
  allowsContiguous(bytes: number): boolean {
    this.m.footprint?.read(FAULTS);
    return bytes <= this.contiguousBytes;
  }

  /** A seeded random number. */
  below(bound: number): number {
    this.m.footprint?.write(FAULTS);
    return this.random.below(bound);
  }

  transferStarted(transfer: FaultTarget): void {
    const struck = this.offerChance(
      ({ fault, device = transfer.device }) =>
        DEVICE_FAULTS.includes(fault.kind) && device === transfer.device,
    );
    for (const { kind, amount } of struck) transfer.strike(kind, Number(amount));
  }

  private offerChance(applies: (armed: Armed) => boolean): Fault[] {
    const struck: Fault[] = [];
    this.m.footprint?.read(FAULTS);
    for (const armed of this.armed.filter(applies)) {
      this.m.footprint?.write(FAULTS);
      const { probability } = armed.fault;
      const strikes =
        probability > 0 ? this.random.fraction() < probability : --edit(armed).chancesLeft === 0;
      if (strikes) struck.push(armed.fault);
    }
    edit(this).armed = this.armed.filter(({ chancesLeft }) => chancesLeft > 0);
    return struck;
  }
}
