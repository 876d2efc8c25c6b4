import { edit } from "../../client/protocol/edits.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { stateOf } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import type { Mapping } from "../hardware/mapping.js";
import { destroyMdl, type Mdl } from "../hardware/mdl.js";
import type { ControllerTransfer } from "../hardware/system-controller.js";
import type { Callback, RoutineStep } from "../kernel/routines.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import type { Hal } from "./hal.js";
import type { Request } from "./request.js";

/** The mappings that one flush or put ends. */
export interface Batch {
  readonly call: CallReference;
  readonly toDevice: boolean;
  readonly mappings: Mapping[];
  length: number;
  registers: number;
  transfer?: ControllerTransfer;
  /** Its completion routine, until the last call of it is scheduled. */
  completion?: Callback | undefined;
  /** The call of it for the latest lap of an auto-initialising transfer. */
  lapReport?: RoutineStep | undefined;
}

/** The map registers of one grant, behind a map register base or a scatter/gather list. */
export class Registers {
  readonly batches: Batch[] = [];
  /** From BuildMdlFromScatterGatherList. */
  derivedMdls: Mdl[] | undefined;
  /** A map call mapped nothing, and the flush that follows it is in order. */
  expectsEmptyFlush = false;

  constructor(
    readonly handle: bigint,
    readonly adapter: Adapter,
    readonly count: number,
    /** Undefined behind a NULL base, which belongs to no one request. */
    readonly request: Request | undefined,
  ) {}

  get transferCancelled(): boolean {
    return this.request?.context?.transferCancelled ?? false;
  }

  clearTransferCancel(): void {
    if (this.request?.context) edit(this.request.context).transferCancelled = false;
  }

  get mapped(): number {
    return this.batches.reduce((sum, batch) => sum + batch.registers, 0);
  }

  /** Hands `length` bytes to the CPU, and ends the batch. */
  flush(m: Hal, batch: Batch, length: number): void {
    m.footprint?.read(stateOf(this.adapter.device));
    const { engine } = this.adapter.device;
    if (engine?.running && engine.needs(batch.mappings)) {
      m.report(
        "unmapped-while-device-runs",
        say`device ${engine.handle} has yet to finish with this buffer (${engine.call}). Stop it or
          wait for its interrupt first.`,
      );
    }
    let left = length;
    for (const mapping of batch.mappings) {
      mapping.flush(m, Math.min(left, mapping.source.length));
      left -= mapping.source.length;
    }
    this.discard(m, batch);
  }

  /** Ends whatever is mapped, without a flush. */
  end(m: Hal): void {
    for (const batch of [...this.batches]) this.discard(m, batch);
    for (const mdl of this.derivedMdls ?? []) destroyMdl(m, mdl);
    this.clearTransferCancel();
    if (this.handle !== 0n) m.handles.free(this.handle);
  }

  private discard(m: Hal, batch: Batch): void {
    batch.transfer?.stop();
    batch.lapReport?.withdraw();
    batch.completion?.agent.drop(batch.completion.routine);
    for (const mapping of batch.mappings) mapping.end(m);
    edit(this.batches).splice(this.batches.indexOf(batch), 1);
  }
}

export const BASE = defineKind<Registers>("map register base");
export const LIST = defineKind<Registers>("scatter/gather list");

export function requireOwn(adapter: Adapter, registers: Registers): Registers {
  if (registers.adapter === adapter) return registers;
  throw refuse(
    "mismatched-arguments",
    say`${registers.handle} came from adapter ${registers.adapter.handle}
      (${registers.request?.call ?? "a NULL base"}), not from adapter ${adapter.handle}.`,
  );
}

export function requireDirection({ toDevice, call }: Batch, writeToDevice: boolean): void {
  if (writeToDevice === toDevice) return;
  throw refuse(
    "mismatched-arguments",
    say`write_to_device is ${String(writeToDevice)}, but it was the opposite at ${call}.`,
  );
}

export function registersAt(m: Hal, adapter: Adapter, base: bigint): Registers {
  if (base !== 0n || adapter.traits.usesRegisters)
    return requireOwn(adapter, m.handles.get(BASE, base));
  const registers =
    adapter.nullBase ?? new Registers(0n, adapter, m.limits.mapRegisters, undefined);
  edit(adapter).nullBase = registers;
  return registers;
}
