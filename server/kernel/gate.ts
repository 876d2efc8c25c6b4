import type { Key } from "../base/footprint.js";
import type { Kernel } from "./kernel.js";

/** Something that a call can block on. */
export interface Gate {
  readonly key: Key;
  /** 0 if it has none. */
  readonly handle: bigint;
  isOpen(): boolean;
  /** What a blocked thread waits for, and who is in the way. */
  describe(): string;
}

export interface Wait {
  readonly gate: Gate;
  readonly timeoutMs?: number | undefined;
}

/** Call before reading or changing a gate: a waiter cannot be moved to before a closed one. */
export function observe<G extends Gate>(m: Kernel, gate: G): G {
  if (m.footprint) {
    m.footprint.read(gate.key);
    if (!gate.isOpen()) m.footprint.closed = gate.key;
  }
  return gate;
}

export function label(kind: string, handle: bigint, name: string): string {
  return name ? `${kind} "${name}"` : `${kind} ${handle}`;
}
