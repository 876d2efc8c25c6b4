const SLOTS = 512;

/**
 * A map for ids that count up and are soon deleted. A Map that is used so replaces its storage again
 * and again, and each old storage keeps the next alive, which is slow.
 */
export class IdTable<T> {
  size = 0;
  private readonly ids = new Float64Array(SLOTS);
  private readonly slots = new Array<T | undefined>(SLOTS).fill(undefined);
  /** Those that outlasted a whole round of the slots. */
  private readonly older = new Map<number, T>();

  /** The id must not be in the table. */
  add(id: number, value: T): void {
    const slot = id & (SLOTS - 1);
    const occupant = this.slots[slot];
    if (occupant !== undefined) this.older.set(this.ids[slot] as number, occupant);
    this.ids[slot] = id;
    this.slots[slot] = value;
    this.size++;
  }

  get(id: number): T | undefined {
    const slot = id & (SLOTS - 1);
    return this.ids[slot] === id ? this.slots[slot] : this.older.get(id);
  }

  delete(id: number): void {
    const slot = id & (SLOTS - 1);
    if (this.ids[slot] === id && this.slots[slot] !== undefined) this.slots[slot] = undefined;
    else if (!this.older.delete(id)) return;
    this.size--;
  }

  /** Empties the table. Gives what it held, by ascending id. */
  takeAll(): T[] {
    if (this.size === 0) return [];
    const entries = [...this.older];
    this.slots.forEach((value, slot) => {
      if (value !== undefined) entries.push([this.ids[slot] as number, value]);
    });
    this.older.clear();
    this.slots.fill(undefined);
    this.size = 0;
    return entries.sort(([a], [b]) => a - b).map(([, value]) => value);
  }
}
