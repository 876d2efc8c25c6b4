import type { Key } from "../base/footprint.js";
import type { Kernel } from "./kernel.js";

/** Something that a call can block on. */
export interface Gate {
  /** The rule that a schedule breaks by being stuck here, if there is one. */
  readonly ruleIfNeverOpen?: string;
  readonly key: Key;
  /** 0 if it has none. */
  readonly handle: bigint;
  /** A thread holds it while it is closed. Waiting for such a gate for ever is never idleness. */
  readonly isLock?: boolean;
  /** Passing it uses up a signal, so a loop that keeps passing it is working and not polling. */
  readonly isConsumed?: boolean;
  isOpen(): boolean;
  /** What a blocked thread waits for, and who is in the way. */
  describe(): string;
}

export interface Wait {
  /** With none, only the timeout ends the wait. */
  readonly gates: readonly Gate[];
  /** All must be open at one moment. Otherwise any one will do. */
  readonly all?: boolean;
  /** Undefined waits for ever, and 0 does not wait. */
  readonly timeoutMs?: number | undefined;
  /** A busy wait. Its length is rounded up from microseconds, so its end proves no timer expired. */
  readonly stall?: boolean;
}

const isOpen = (gate: Gate): boolean => gate.isOpen();

export function blocks({ gates, all, timeoutMs }: Wait): boolean {
  return timeoutMs !== 0 && !(all ? gates.every(isOpen) : gates.some(isOpen));
}

export function describeWait({ gates, all, timeoutMs }: Wait): string {
  const closed = gates.filter((gate) => !gate.isOpen());
  if (closed.length === 0) return `the end of a delay of ${timeoutMs} ms`;
  const named = closed.slice(0, 4).map((gate) => gate.describe());
  if (closed.length > named.length) named.push(`${closed.length - named.length} more`);
  return named.join(all ? "; and " : "; or ");
}

/**
 * Call this before reading or changing a gate. The reduction needs to know whether the gate was
 * closed just before a transition, because a thread that waits at it could not have gone then.
 */
export function observeGate<G extends Gate>(m: Kernel, gate: G): G {
  m.footprint?.observeGate(gate.key, gate.isOpen());
  return gate;
}

export function label(kind: string, handle: bigint, name: string): string {
  return name ? `${kind} "${name}"` : `${kind} ${handle}`;
}
