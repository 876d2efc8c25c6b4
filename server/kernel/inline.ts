import { edit } from "../../client/protocol/edits.js";
import { Scheduling } from "../base/base.js";
import type { Wait } from "./gate.js";
import type { Kernel } from "./kernel.js";
import type { RoutineStep } from "./routines.js";
import type { Continuation, Thread, Variant } from "./thread.js";

// Windows may run a routine inside the call that makes it runnable, on the caller's thread and under
// the caller's locks. Here such a routine still gets a thread of its own, so that it can belong to
// another agent. The caller waits for it, and the caller's locks count as the routine's.

/** What Windows promises about a routine that a call has made runnable. */
export enum Inline {
  /** It may run inside that call, or later on any processor. */
  MAYBE,
  /** It runs inside that call, at once. */
  AT_ONCE,
  /** It runs inside that call, but other processors can act before it begins. */
  BEFORE_RETURN,
}

/** Arranges for a routine to start: inside the call that `host` is making, or as a step. */
export function dispatchRoutine(
  m: Kernel,
  step: RoutineStep,
  host: Thread | undefined,
  inline: Inline,
): void {
  if (!host || !triesInline(m, host, inline)) {
    step.enable();
    return;
  }
  // Routines that one call grants run in the order of their grants.
  let at = host.stack.length;
  while (host.stack[at - 1] instanceof InlineRoutine) at--;
  edit(host.stack).splice(at, 0, new InlineRoutine(m, step, inline));
}

function triesInline(m: Kernel, host: Thread, inline: Inline): boolean {
  if (m.scheduling === Scheduling.EAGER) return m.settings.inlineRoutines;
  // With no lock held, running inline is just one of the orderings of a deferred routine.
  return inline !== Inline.MAYBE || host.heldSpinLock !== undefined;
}

export class InlineRoutine implements Continuation {
  constructor(
    private readonly m: Kernel,
    readonly step: RoutineStep,
    private readonly inline: Inline,
  ) {}

  get name(): string {
    return `${this.step.name}, inline`;
  }

  get immediate(): boolean {
    return this.inline === Inline.AT_ONCE;
  }

  get mayDefer(): boolean {
    return this.inline === Inline.MAYBE;
  }

  run(m: Kernel, host: Thread, { defers }: Variant): void {
    const { step } = this;
    if (defers || step.phase !== "pending") {
      step.enable();
      return;
    }
    edit(step.actor).host = host;
    edit(host.stack).push(new AwaitInlineRoutine(step));
    m.takeStep(step);
  }

  /** The routine may be another agent's, and must not be lost with its caller. */
  abandon(): void {
    if (!this.m.halted) this.step.enable();
  }
}

export class AwaitInlineRoutine implements Continuation {
  readonly immediate = true;

  constructor(private readonly step: RoutineStep) {}

  get name(): string {
    return `the return of ${this.step.name}`;
  }

  wait(): Wait {
    return { gates: [this.step] };
  }

  run(): void {}

  abandon(): void {
    edit(this.step.actor).host = undefined;
  }
}
