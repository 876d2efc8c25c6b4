import { edit } from "../../client/protocol/edits.js";
import type { StepKind } from "../../gen/dma/v1/machines_pb.js";
import type { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { Base } from "./base.js";
import type { TaskId } from "./task-id.js";

/** A thread, a timer or a piece of hardware: a column of a schedule. */
export interface Actor {
  readonly name: string;
  readonly agentName: string;
  readonly task: TaskId;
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
  /** A device takes it on its own, and not because a driver has asked for anything. */
  readonly spontaneous?: boolean;
  /** Takes the steps that are certain to come first, each as an event of its own. */
  takeEarlierSteps?(): void;
  /** Runs inside the step's event, and returns what the trace shows as its arguments. */
  take(): object | undefined;
  /** Present if a device fault can be injected just before it. */
  strike?(fault: FaultKind): void;
}

export class Steps {
  /** Oldest first. */
  readonly enabled = new Set<Step>();
  private lastId = 0;

  constructor(private readonly m: Base) {}

  enable(step: Step): void {
    if (step.id !== 0) return;
    edit(step).id = ++edit(this).lastId;
    edit(this.enabled).add(step);
    // A transfer enables its step again as soon as that is taken, and one mention says it all.
    const { steps } = this.m.effects;
    if (steps[steps.length - 1] !== step) steps.push(step);
  }

  disable(step: Step): void {
    if (step.id === 0) return;
    edit(step).id = 0;
    edit(this.enabled).delete(step);
    this.m.effects.steps.push(step);
  }
}
