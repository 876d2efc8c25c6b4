import type { Step } from "../base/steps.js";
import { ManualScheduler } from "./manual.js";

/** A long transfer gives way to other calls and machines after this many steps. */
const STEPS_PER_TURN = 32;

/** Takes each step at once, oldest first, or when its delay has passed. */
export class FreeScheduler extends ManualScheduler {
  private readonly due = new Set<Step>();
  private readonly timers = new Map<Step, NodeJS.Timeout>();

  protected override stepChanged(step: Step): void {
    this.due.delete(step);
    if (this.timers.size > 0) {
      clearTimeout(this.timers.get(step));
      this.timers.delete(step);
    }
    if (step.id === 0) return;
    if (step.delayMs === 0) {
      this.due.add(step);
      return;
    }
    const fire = (): void => {
      this.due.add(step);
      this.resume();
    };
    this.timers.set(step, setTimeout(fire, step.delayMs));
  }

  protected override afterInput(): void {
    super.afterInput();
    let budget = STEPS_PER_TURN;
    // A set's iterator also visits what is added while it runs.
    for (const step of this.due) {
      this.machine.takeStep(step);
      super.afterInput();
      if (--budget === 0) break;
    }
    if (this.due.size > 0) this.continueNextTurn();
  }
}
