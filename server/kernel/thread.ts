import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { Actor } from "../base/steps.js";
import type { Agent } from "./agent.js";
import type { Invocation } from "./routines.js";
import type { SpinLock } from "./spin-locks.js";

/** Numbers from here up are dmad's to give; those below are the agent's. */
export const FIRST_ROUTINE_THREAD = 2 ** 31;

/** A routine that is running, and the thread's state when it began. */
interface Activation {
  readonly invocation: Invocation;
  readonly locks: number;
  readonly raises: number;
}

export class Thread implements Actor {
  /** Innermost last. */
  readonly routines: Activation[] = [];
  readonly locks: SpinLock[] = [];
  readonly raises: { readonly from: number; readonly to: number }[] = [];
  /** Set by a call that runs a routine on this thread before it returns. */
  nextRoutine: Invocation | undefined;
  /** What the call in progress says that its IRQL is. */
  statedIrql: number | undefined;
  /** It has a call that waits at a gate. */
  blocked = false;
  /** Its frames that wait behind that call. */
  heldUpFrames = 0;

  constructor(
    readonly agent: Agent,
    public id: number,
    public name: string,
  ) {}

  get agentName(): string {
    return this.agent.name;
  }

  /** Undefined where nothing tells. */
  get irql(): number | undefined {
    if (this.statedIrql !== undefined) return this.statedIrql;
    const level = Math.max(
      this.routines.at(-1)?.invocation.irql ?? -1,
      this.raises.at(-1)?.to ?? -1,
      this.locks.length > 0 ? DISPATCH_LEVEL : -1,
    );
    return level < 0 ? undefined : level;
  }

  /** A unary caller that named neither agent nor thread. */
  get anonymous(): boolean {
    return this.agent.id === 0 && this.id === 0;
  }

  /** Its next frame has to wait. */
  get held(): boolean {
    return this.blocked || this.heldUpFrames > 0;
  }

  get idle(): boolean {
    return !this.held && this.routines.length + this.locks.length + this.raises.length === 0;
  }

  toString(): string {
    return this.agent.name ? `${this.name} of ${this.agent.name}` : this.name;
  }
}
