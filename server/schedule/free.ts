import type { Step, StepWatcher } from "../base/steps.js";
import type { Machine } from "../machine/machine.js";
import { ManualScheduler } from "./manual.js";

/** A long transfer gives way to other calls and machines after this many steps. */
const STEPS_PER_TURN = 32;

/** Takes each step at once, oldest first, or when its delay has passed. */
export class FreeScheduler extends ManualScheduler implements StepWatcher {
  private readonly due = new Set<Step>();
  private readonly timers = new Map<Step, NodeJS.Timeout>();

  constructor(machine: Machine) {
    super(machine);
    machine.state.steps.watcher = this;
  }

  enabled(step: Step): void {
    if (step.delayMs === 0) {
      this.due.add(step);
      return;
    }
    const fire = (): void => {
      this.due.add(step);
      this.afterChange();
    };
    this.timers.set(step, setTimeout(fire, step.delayMs));
  }

  disabled(step: Step): void {
    this.due.delete(step);
    if (step.delayMs === 0) return;
    clearTimeout(this.timers.get(step));
    this.timers.delete(step);
  }

  protected override afterChange(): void {
    let budget = STEPS_PER_TURN;
    // A set's iterator also visits what is added while it runs.
    for (const step of this.due) {
      this.machine.takeStep(step);
      if (--budget === 0) break;
    }
    if (this.due.size > 0) this.continueNextTurn();
    super.afterChange();
  }
}
