import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { Scheduling } from "../base/base.js";
import type { Key } from "../base/footprint.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Rule } from "../verifier/rules.js";
import type { Agent } from "./agent.js";
import { type Gate, observeGate, type Wait } from "./gate.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import { SpinLock } from "./spin-locks.js";
import type { Thread } from "./thread.js";

// Windows calls a cancel routine with the cancel lock held, and the routine must release it. A
// scenario that never mentions the lock stands for a driver that releases it first thing. So a
// routine holds the lock itself only if its agent is known to use the lock. Any other routine holds
// a share of it, which keeps out AcquireCancelLock but not other such routines, and which it may
// release or leave for dmad to release.

/** The cancel routines that hold a share. Taking or returning one is noted as a read: they commute. */
class Shares implements Gate {
  readonly key: Key = "shares of the cancel lock";
  readonly handle = 0n;
  readonly isLock = true;
  readonly threads = new Set<Thread>();
  /** For each of them, its first call that is wrong if it turns out to release the lock later. */
  readonly earlyCalls = new Map<Thread, { readonly rule: Rule; readonly call: CallReference }>();

  isOpen(): boolean {
    return this.threads.size === 0;
  }

  describe(): string {
    return `the cancel lock, held by ${[...this.threads][0]}`;
  }

  heldBy(thread: Thread): Thread | undefined {
    return [...this.threads].findLast((holder) => thread.isWithin(holder));
  }
}

export class CancelLock extends SpinLock {
  readonly shares = new Shares();
  /** Some agent has acquired or released it, or has said that its cancel routine will. */
  used = false;

  constructor() {
    super(0n, "cancel lock", "the cancel lock");
  }

  noteUse(m: Kernel, agent: Agent): void {
    observeGate(m, this);
    m.footprint?.write(this.key);
    edit(this).used = edit(agent).usesCancelLock = true;
  }

  /** Whether this agent's cancel routines release the lock themselves. */
  isReleasedBy(m: Kernel, agent: Agent): boolean {
    // An exploration is one driver, and must not depend on how its threads are shared among agents.
    return m.scheduling === Scheduling.EAGER ? agent.usesCancelLock : this.used;
  }

  takeShare(m: Kernel, thread: Thread): void {
    edit(observeGate(m, this.shares).threads).add(thread);
  }

  /** The call in progress breaks this rule unless the cancel lock has been released by now. */
  noteNeedsRelease(m: Kernel, thread: Thread, rule: Rule): void {
    const { shares } = this;
    const sharer = shares.heldBy(thread);
    if (sharer && !shares.earlyCalls.has(sharer))
      edit(shares.earlyCalls).set(sharer, { rule, call: m.here() });
  }

  returnShare(m: Kernel, thread: Thread): void {
    if (!this.shares.threads.has(thread)) return;
    edit(observeGate(m, this.shares).threads).delete(thread);
    if (this.shares.earlyCalls.size > 0) edit(this.shares.earlyCalls).delete(thread);
    m.wake(this.shares);
  }
}

export function cancelLockWait(m: Kernel, _: object, thread: Thread): Wait | undefined {
  const { cancelLock } = m;
  if (!cancelLock.waitOf(thread) || cancelLock.shares.heldBy(thread)) return undefined;
  return { gates: [cancelLock, cancelLock.shares], all: true };
}

export function acquireCancelLock(m: Kernel, _: object, thread: Thread): undefined {
  const lock = observeGate(m, m.cancelLock);
  requireAtMost(thread, DISPATCH_LEVEL);
  lock.requireNotHeld(thread);
  if (observeGate(m, lock.shares).heldBy(thread)) {
    throw refuse(
      "lock-acquired-twice",
      say`a cancel routine is called with the cancel lock held, so this would spin for ever. Call
        ReleaseCancelLock first.`,
    );
  }
  m.footprint?.write(lock.shares.key);
  lock.noteUse(m, thread.agent);
  lock.acquire(m, thread);
}

export function releaseCancelLock(m: Kernel, _: object, thread: Thread): undefined {
  const lock = observeGate(m, m.cancelLock);
  requireAtMost(thread, DISPATCH_LEVEL);
  const sharer = lock.shares.heldBy(thread);
  const holder = sharer ?? lock.requireHeld(thread).thread;
  lock.noteUse(m, thread.agent);
  const early = lock.shares.earlyCalls.get(holder);
  if (early) {
    m.report(
      early.rule,
      say`the cancel routine still held the cancel lock at ${early.call}. Release it first.`,
    );
  }
  if (sharer) lock.returnShare(m, sharer);
  else lock.release(m);
  const [activation] = holder.routines;
  if (activation?.invocation.irqlAfterCancelLock) {
    edit(activation).irql = activation.invocation.irqlAfterCancelLock.irql;
  }
}
