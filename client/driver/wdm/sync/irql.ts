// IRQL, and the regions that disable APCs. Both are a thread's own, so they cost no machine call:
// there are always other processors, and raising IRQL on one keeps nothing from running.

import { APC_LEVEL, DISPATCH_LEVEL, HIGH_LEVEL } from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import { defineLocal } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { warn } from "../enter.js";
import { atAnyIrql, type Family, upToApc, upToDispatch, type WdmFunction } from "../family.js";
import { placeOf } from "./stamps.js";

/** A lock that a thread holds, and the lowest IRQL at which it may. */
export interface Held {
  readonly address: number;
  readonly name: string;
  readonly irql: number;
  /** It was acquired where no interrupt can come. */
  readonly masked?: boolean;
}

/** The thread's locks, in the order of acquisition. */
export const heldLocks = defineLocal<readonly Held[]>([]);
/** How many regions of each kind the thread is in. A mutex that it owns disables APCs too. */
export const regions = defineLocal({ critical: 0, guarded: 0, mutexes: 0 });

/** Gives the new count. */
export function changeRegions(
  t: WdmThread,
  kind: "critical" | "guarded" | "mutexes",
  change: number,
): number {
  const counts = regions.get(t);
  regions.set(t, { ...counts, [kind]: counts[kind] + change });
  return counts[kind] + change;
}

export function noteLock(t: WdmThread, lock: Held): void {
  heldLocks.set(t, [...heldLocks.get(t), lock]);
}

/** For a function whose page names a lower IRQL than its header, and that Windows does not check. */
export function documentedUpTo(level: number, declared: WdmFunction): WdmFunction {
  return {
    ...declared,
    run(t, ...args) {
      const { irql } = t.context;
      if (irql <= level) return declared.run(t, ...args);
      const message = `${t.inside} was called at ${irqlName(irql)}. Its page allows at most ${irqlName(level)}.`;
      return warn(t, "call-above-documented-irql", message).then(() => declared.run(t, ...args));
    },
  };
}

export function holds(t: WdmThread, address: number): boolean {
  return heldLocks.get(t).some((held) => held.address === address);
}

/** Removes the latest record of that lock, and gives it. */
export function forgetLock(t: WdmThread, address: number): Held | undefined {
  const held = heldLocks.get(t);
  const index = held.findLastIndex((lock) => lock.address === address);
  if (index >= 0) heldLocks.set(t, held.toSpliced(index, 1));
  return held[index];
}

/** Gives the earlier IRQL. */
export function raiseIrql(t: WdmThread, to: number): number {
  const from = t.context.irql;
  if (to < from || to > HIGH_LEVEL)
    t.fail("bad-irql-change", `IRQL cannot be raised from ${irqlName(from)} to ${irqlName(to)}.`);
  t.context.irql = to;
  return from;
}

export function lowerIrql(t: WdmThread, to: number): void {
  const { irql, routine } = t.context;
  const refuse = (why: string): never =>
    t.fail("bad-irql-change", `IRQL cannot be lowered to ${irqlName(to)} ${why}.`);
  if (to > irql) refuse(`from ${irqlName(irql)}`);
  if (to < DISPATCH_LEVEL && routine === "DPC") refuse("in a DPC");
  const lock = heldLocks.get(t).find((held) => to < held.irql);
  if (lock) refuse(`while the ${lock.name} at ${placeOf(t, lock.address)} is held`);
  t.context.irql = to;
}

/** For a limit that depends on the arguments. `what` is the call, as a sentence begins. */
export function requireIrqlAtMost(t: WdmThread, highest: number, what: string): void {
  const { irql } = t.context;
  if (irql <= highest) return;
  t.fail(
    "kernel-call-at-high-irql",
    `${what} is allowed only up to ${irqlName(highest)}, and this is ${irqlName(irql)}.`,
  );
}

export function areApcsDisabled(t: WdmThread): boolean {
  const { critical, guarded, mutexes } = regions.get(t);
  return critical + guarded + mutexes > 0;
}

export function enterRegion(t: WdmThread, kind: "critical" | "guarded"): void {
  changeRegions(t, kind, 1);
}

export function leaveRegion(t: WdmThread, kind: "critical" | "guarded"): void {
  if (changeRegions(t, kind, -1) < 0)
    t.fail("unbalanced-region", `The thread leaves a ${kind} region that it has not entered.`);
}

export const IRQL: Family = {
  title: "IRQL and critical regions",
  functions: {
    KeGetCurrentIrql: atAnyIrql((t) => t.context.irql),
    KfRaiseIrql: atAnyIrql(raiseIrql),
    KeLowerIrql: atAnyIrql(lowerIrql),
    KeEnterCriticalRegion: upToApc((t) => enterRegion(t, "critical")),
    KeLeaveCriticalRegion: upToApc((t) => leaveRegion(t, "critical")),
    KeEnterGuardedRegion: upToApc((t) => enterRegion(t, "guarded")),
    KeLeaveGuardedRegion: upToApc((t) => leaveRegion(t, "guarded")),
    KeAreApcsDisabled: upToDispatch(areApcsDisabled),
    KeAreAllApcsDisabled: upToDispatch(
      (t) => regions.get(t).guarded > 0 || t.context.irql >= APC_LEVEL,
    ),
  },
  rules: {
    "bad-irql-change":
      "IRQL is raised to a lower level, or lowered to a higher one, under a lock or in a DPC.",
    "call-above-documented-irql":
      "A warning: a function is called above the IRQL of its page, where its header allows that.",
    "unbalanced-region": "A critical or guarded region is left without being entered, or never.",
    "ended-with-lock-held": "A thread leaves the driver while it holds a lock.",
  },
  leave(t) {
    const [lock] = heldLocks.get(t);
    if (lock) {
      t.fail(
        "ended-with-lock-held",
        `The ${t.context.routine} leaves the driver while it holds the ${lock.name} at ${placeOf(t, lock.address)}.`,
      );
    }
    const { critical, guarded, mutexes } = regions.get(t);
    if (mutexes > 0)
      t.fail(
        "ended-with-lock-held",
        `The ${t.context.routine} leaves the driver while it owns a mutex.`,
      );
    if (critical + guarded === 0) return;
    t.fail(
      "unbalanced-region",
      `The ${t.context.routine} leaves the driver inside a ${critical ? "critical" : "guarded"} region.`,
    );
  },
};
