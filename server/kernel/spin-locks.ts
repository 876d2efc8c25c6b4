import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { irqlName } from "../../client/protocol/notation.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import type { Key } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import { cite, refuse, say } from "../verifier/refusal.js";
import { type Gate, label, observeGate, type Wait } from "./gate.js";
import { HIGH_LEVEL, isAbove, requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { KernelObject } from "./kernel-object.js";
import type { Thread } from "./thread.js";

interface Holder {
  readonly thread: Thread;
  readonly since: CallReference;
  /** It was acquired by a call that raises IRQL, so the release must lower it. */
  readonly raised: boolean;
}

/** A driver's own spin lock, the cancel lock, or the lock of an interrupt. */
export class SpinLock implements Gate, KernelObject {
  readonly isLock = true;
  /** What its holder runs at. */
  irql = DISPATCH_LEVEL;
  holder: Holder | undefined;

  constructor(
    readonly handle: bigint,
    readonly key: Key,
    readonly label: string,
  ) {}

  isOpen(): boolean {
    return !this.holder;
  }

  describe(): string {
    const { holder } = this;
    return holder ? `${this.label}, held by ${holder.thread} (${cite(holder.since)})` : this.label;
  }

  status(): string | undefined {
    return this.holder && this.describe();
  }

  free(m: Kernel): void {
    if (!observeGate(m, this).isOpen()) {
      throw refuse("freed-while-in-use", say`cannot free ${this.describe()}.`);
    }
  }

  /** A call that is going to be refused does not wait first. */
  waitOf(thread: Thread, highestIrql = this.irql): Wait | undefined {
    const refused =
      isAbove(thread, highestIrql) || (this.holder && thread.isWithin(this.holder.thread));
    return refused ? undefined : { gates: [this] };
  }

  /** For a call whose wait is over: whoever still holds the lock is the caller itself. */
  requireNotHeld(thread: Thread): void {
    const { holder } = this;
    if (!holder) return;
    throw refuse(
      "lock-acquired-twice",
      holder.thread === thread
        ? say`this thread already holds ${this.label} (${holder.since}) and would spin for ever.`
        : say`this routine runs inline in a call of ${holder.thread.name}, which holds ${this.label}
            (${holder.since}), so it would spin for ever. Release the lock before that call.`,
    );
  }

  requireHeld(thread: Thread): Holder {
    const { holder } = this;
    if (holder && thread.actsFor(holder.thread) && holder.thread.locks.includes(this))
      return holder;
    throw refuse("lock-not-held", say`this thread does not hold ${this.describe()}.`);
  }

  acquire(m: Kernel, thread: Thread, raised = true, since = m.here()): void {
    m.footprint?.write(this.key);
    edit(this).holder = { thread, since, raised };
    edit(thread.locks).push(this);
  }

  release(m: Kernel): void {
    observeGate(m, this);
    m.footprint?.write(this.key);
    const held = this.holder?.thread.locks ?? [];
    if (held.includes(this)) edit(held).splice(held.lastIndexOf(this), 1);
    edit(this).holder = undefined;
    m.wake(this);
  }
}

export const SPIN_LOCK = defineKind<SpinLock>("spin lock");

export function createSpinLock(
  m: Kernel,
  { name }: RequestOf<"createSpinLock">,
): Init<ResponseOf<"createSpinLock">> {
  const make = (handle: bigint): SpinLock =>
    new SpinLock(handle, Number(handle), label("spin lock", handle, name));
  return { lock: m.handles.add(SPIN_LOCK, make).handle };
}

export function lockWait(
  m: Kernel,
  { lock, atDpcLevel }: RequestOf<"acquireSpinLock">,
  thread: Thread,
): Wait | undefined {
  if (atDpcLevel && isBelowDispatch(thread)) return undefined;
  return m.handles.find(SPIN_LOCK, lock)?.waitOf(thread, highestIrql(atDpcLevel));
}

export function acquireSpinLock(
  m: Kernel,
  request: RequestOf<"acquireSpinLock">,
  thread: Thread,
): undefined {
  const lock = lookUp(m, request, thread);
  lock.requireNotHeld(thread);
  lock.acquire(m, thread, !request.atDpcLevel);
}

export function tryAcquireSpinLock(
  m: Kernel,
  request: RequestOf<"tryAcquireSpinLock">,
  thread: Thread,
): Init<ResponseOf<"tryAcquireSpinLock">> {
  const lock = lookUp(m, { lock: request.lock, atDpcLevel: false }, thread);
  requireDispatch(thread);
  const acquired = lock.isOpen();
  if (acquired) lock.acquire(m, thread, false);
  return { acquired };
}

export function releaseSpinLock(
  m: Kernel,
  request: RequestOf<"releaseSpinLock">,
  thread: Thread,
): undefined {
  const lock = lookUp(m, request, thread);
  const { raised, since } = lock.requireHeld(thread);
  if (raised && request.atDpcLevel) {
    throw refuse(
      "wrong-release-routine",
      say`${since} raised IRQL to acquire ${lock.label}, and a release at DPC level would not
        restore it.`,
    );
  }
  lock.release(m);
}

function lookUp(
  m: Kernel,
  { lock: handle, atDpcLevel }: { lock: bigint; atDpcLevel: boolean },
  thread: Thread,
): SpinLock {
  const lock = observeGate(m, m.handles.get(SPIN_LOCK, handle));
  requireAtMost(thread, highestIrql(atDpcLevel));
  if (atDpcLevel) requireDispatch(thread);
  return lock;
}

/** The forms that leave IRQL alone may be called above DISPATCH_LEVEL too. */
function highestIrql(atDpcLevel: boolean): number {
  return atDpcLevel ? HIGH_LEVEL : DISPATCH_LEVEL;
}

function isBelowDispatch({ irql = DISPATCH_LEVEL }: Thread): boolean {
  return irql < DISPATCH_LEVEL;
}

function requireDispatch(thread: Thread): void {
  if (!isBelowDispatch(thread)) return;
  throw refuse(
    "kernel-call-at-low-irql",
    say`called at ${irqlName(thread.irql ?? 0)}, but it does not raise IRQL, so it needs
      DISPATCH_LEVEL.`,
  );
}
