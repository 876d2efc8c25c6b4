import { edit } from "../../client/protocol/edits.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { stateOf } from "../base/footprint.js";
import { limitError } from "../base/limits.js";
import type { Actor, Step } from "../base/steps.js";
import { say } from "../verifier/refusal.js";
import type { Device } from "./device.js";
import type { Hardware } from "./hardware.js";

/** Data on the move. It is its own step, enabled whenever it could make progress. */
export abstract class Transfer implements Step {
  id = 0;
  readonly kind = StepKind.DEVICE;
  readonly actor: Actor;
  readonly handle: bigint;
  readonly delayMs: number;
  moved = 0;
  running = false;
  /** Less than the total once a fault has cut the transfer short. */
  private end: number;
  private doomed = false;

  constructor(
    protected readonly m: Hardware,
    readonly device: Device,
    readonly name: string,
    readonly total: number,
  ) {
    this.actor = { name: `device ${device.handle}`, agentName: "", task: m.task.child() };
    this.handle = device.handle;
    this.delayMs = m.settings.deviceLatencyMs;
    this.end = total;
  }

  /** Moves at most this many bytes and adds them to `moved`. False on a fault. */
  protected abstract move(most: number): boolean;
  protected abstract finished(succeeded: boolean): void;

  /** Whether the other side has data or room. */
  protected ready(): boolean {
    return true;
  }

  start(): void {
    edit(this).running = true;
    edit(this.device.transfers).add(this);
    this.m.faults.transferStarted(this);
    this.refresh();
  }

  stop(): void {
    edit(this).running = false;
    edit(this.device.transfers).delete(this);
    this.refresh();
  }

  refresh(): void {
    const { running, device } = this;
    this.m.footprint?.write(stateOf(device));
    const hasWork = this.doomed || this.moved >= this.end || this.ready();
    if (running && hasWork && !device.stalled && !device.removed) this.m.steps.enable(this);
    else this.m.steps.disable(this);
  }

  take(): object {
    const before = this.moved;
    const ok = !this.doomed && this.hasMemory() && this.move(this.end - this.moved);
    const details = { bytes: this.moved - before, moved: this.moved, total: this.total };
    if (ok && this.moved < this.end) {
      this.refresh();
      return details;
    }
    this.stop();
    this.finished(ok);
    return { ...details, ended: ok ? "complete" : "error" };
  }

  strike(fault: FaultKind, amount = 0): void {
    if (fault === FaultKind.DMA_ERROR) edit(this).doomed = true;
    else if (fault === FaultKind.STALL_DEVICE) edit(this.device).stalled = true;
    else if (fault === FaultKind.SURPRISE_REMOVAL) this.device.remove();
    else {
      const cut = amount || this.moved + this.m.faults.below(this.end - this.moved);
      edit(this).end = Math.max(this.moved, Math.min(this.end, cut));
    }
    this.device.refresh();
  }

  /** A step has no caller to give RESOURCE_EXHAUSTED to. */
  private hasMemory(): boolean {
    const { m } = this;
    if (m.memory.touchedBytes <= m.limits.memoryBytes) return true;
    m.report("memory-limit-reached", say`${limitError(m.limits, "memoryBytes").message}`);
    return false;
  }
}
