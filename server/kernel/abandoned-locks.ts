import { say } from "../verifier/refusal.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

/**
 * For a routine or thread that ends: releases the spin locks and mutexes that it acquired and still
 * holds, so that nobody hangs. `before` counts those that the thread held when the routine began.
 */
export function releaseAbandonedLocks(
  m: Kernel,
  thread: Thread,
  blame: boolean,
  before: { readonly locks: number; readonly mutexes: number } = { locks: 0, mutexes: 0 },
): void {
  if (thread.locks.length + thread.mutexes.length === 0) return;
  for (const lock of [
    ...thread.locks.slice(before.locks),
    ...thread.mutexes.slice(before.mutexes),
  ]) {
    if (blame && lock.holder) {
      m.report(
        "ended-with-lock-held",
        say`${thread.name} ended while it held ${lock.label} (${lock.holder.since}).`,
      );
    }
    lock.release(m);
  }
}
