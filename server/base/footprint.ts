/**
 * Names a resource that transitions can conflict on. Keys stay the same from one schedule to the
 * next. A handle's own number stands for the object's existence and, for a simple one, its content.
 */
export type Key = number | string;

/** What changes in an adapter or a device. Many calls depend only on its existence, and commute. */
export function stateOf({ handle }: { readonly handle: bigint }): Key {
  return -Number(handle);
}

/**
 * What one transition read and wrote. The explorer's reduction takes two transitions to commute
 * unless one writes what the other reads or writes, so every resource must note each access to it.
 */
export class Footprint {
  readonly reads: Key[] = [];
  readonly writes: Key[] = [];
  /** For each gate that the transition looked at, whether it was open just before the transition. */
  gates: Map<Key, boolean> | undefined;

  read(key: Key): void {
    if (!this.reads.includes(key)) this.reads.push(key);
  }

  write(key: Key): void {
    if (!this.writes.includes(key)) this.writes.push(key);
  }

  observeGate(key: Key, open: boolean): void {
    this.read(key);
    this.gates ??= new Map();
    if (!this.gates.has(key)) this.gates.set(key, open);
  }

  conflictsWith(other: Footprint): boolean {
    return (
      this.writes.some((key) => other.writes.includes(key) || other.reads.includes(key)) ||
      this.reads.some((key) => other.writes.includes(key))
    );
  }
}
