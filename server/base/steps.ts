import type { StepKind } from "../../gen/dma/v1/machines_pb.js";
import type { FaultKind } from "../../gen/dma/v1/profile_pb.js";

/** A thread or a piece of hardware: a column of a schedule. */
export interface Actor {
  readonly name: string;
  readonly agentName: string;
}

/** Something that the machine could do next. Only a scheduler makes it happen. */
export interface Step {
  /** 0 while the step is not enabled. */
  id: number;
  readonly kind: StepKind;
  readonly actor: Actor;
  /** Names its trace event. */
  readonly name: string;
  readonly handle: bigint;
  /** How long the free scheduler waits before taking it. */
  readonly delayMs: number;
  /** Returns what the trace shows as its arguments. */
  take(): object | undefined;
  strike?(fault: FaultKind): void;
}

export interface StepWatcher {
  enabled(step: Step): void;
  disabled(step: Step): void;
}

export class Steps {
  /** Oldest first. */
  readonly enabled = new Set<Step>();
  watcher: StepWatcher | undefined;
  lastId = 0;

  enable(step: Step): void {
    if (step.id !== 0) return;
    step.id = ++this.lastId;
    this.enabled.add(step);
    this.watcher?.enabled(step);
  }

  disable(step: Step): void {
    if (step.id === 0) return;
    step.id = 0;
    this.enabled.delete(step);
    this.watcher?.disabled(step);
  }
}
