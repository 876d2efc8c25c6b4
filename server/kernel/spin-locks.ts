import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { cite, refuse, say } from "../verifier/refusal.js";
import { type Gate, label, observe, type Wait } from "./gate.js";
import { isAbove, requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

export class SpinLock implements Gate {
  readonly key: number;
  holder: { readonly thread: Thread; readonly since: CallReference } | undefined;

  constructor(
    readonly handle: bigint,
    readonly name: string,
  ) {
    this.key = Number(handle);
  }

  get label(): string {
    return label("spin lock", this.handle, this.name);
  }

  isOpen(): boolean {
    return !this.holder;
  }

  describe(): string {
    const { holder } = this;
    return holder ? `${this.label}, held by ${holder.thread} (${cite(holder.since)})` : this.label;
  }
}

export const SPIN_LOCK = defineKind<SpinLock>("spin lock");

export function createSpinLock(
  m: Kernel,
  { name }: RequestOf<"createSpinLock">,
): Init<ResponseOf<"createSpinLock">> {
  return { lock: m.handles.add(SPIN_LOCK, (handle) => new SpinLock(handle, name)).handle };
}

/** A call that is going to be refused does not wait first. */
export function lockWait(
  m: Kernel,
  request: RequestOf<"acquireSpinLock">,
  thread: Thread,
): Wait | undefined {
  const gate = m.handles.find(SPIN_LOCK, request.lock);
  if (!gate || gate.holder?.thread === thread || isAbove(thread, DISPATCH_LEVEL)) return undefined;
  return { gate };
}

export function acquireSpinLock(
  m: Kernel,
  request: RequestOf<"acquireSpinLock">,
  thread: Thread,
): undefined {
  const lock = lookUp(m, request.lock, thread);
  if (lock.holder) {
    throw refuse(
      "lock-acquired-twice",
      say`this thread already holds ${lock.label} (${lock.holder.since}) and would spin for ever.`,
    );
  }
  take(m, lock, thread);
}

export function tryAcquireSpinLock(
  m: Kernel,
  request: RequestOf<"tryAcquireSpinLock">,
  thread: Thread,
): Init<ResponseOf<"tryAcquireSpinLock">> {
  const lock = lookUp(m, request.lock, thread);
  const acquired = lock.isOpen();
  if (acquired) take(m, lock, thread);
  return { acquired };
}

export function releaseSpinLock(
  m: Kernel,
  request: RequestOf<"releaseSpinLock">,
  thread: Thread,
): undefined {
  const lock = lookUp(m, request.lock, thread);
  const holder = lock.holder?.thread;
  if (holder !== thread && !(holder?.anonymous && thread.anonymous)) {
    throw refuse("lock-not-held", say`this thread does not hold ${lock.describe()}.`);
  }
  release(m, lock);
}

/** For a routine or thread that ends: frees all but its first `keep` locks, so nobody hangs. */
export function releaseAbandonedLocks(
  m: Kernel,
  thread: Thread,
  keep: number,
  blame: boolean,
): void {
  for (const lock of thread.locks.slice(keep)) {
    if (blame && lock.holder) {
      m.report(
        "ended-with-lock-held",
        say`${thread.name} ended while it held ${lock.label} (${lock.holder.since}).`,
      );
    }
    release(m, observe(m, lock));
  }
}

function lookUp(m: Kernel, handle: bigint, thread: Thread): SpinLock {
  const lock = observe(m, m.handles.get(SPIN_LOCK, handle));
  requireAtMost(thread, DISPATCH_LEVEL);
  return lock;
}

function take(m: Kernel, lock: SpinLock, thread: Thread): void {
  m.footprint?.write(lock.key);
  lock.holder = { thread, since: m.here() };
  thread.locks.push(lock);
}

function release(m: Kernel, lock: SpinLock): void {
  m.footprint?.write(lock.key);
  const held = lock.holder?.thread.locks ?? [];
  held.splice(held.lastIndexOf(lock), 1);
  lock.holder = undefined;
  m.wake(lock);
}
