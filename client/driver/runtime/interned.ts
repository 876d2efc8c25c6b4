/**
 * Numbers for values that never change, such that equal values have one number. A word of memory can
 * then stand for a whole value, and is journalled, hashed and compared like any other. The table only
 * grows, and is true in every schedule.
 */
export class Interned {
  private readonly values: unknown[];
  private readonly ids: Map<unknown, number>;

  constructor(first?: Interned) {
    this.values = [...(first?.values ?? [])];
    this.ids = new Map(first?.ids);
  }

  /** `key` must be equal exactly where the values are. */
  intern<T>(key: unknown, make: (id: number) => T): T {
    const known = this.ids.get(key);
    if (known !== undefined) return this.values[known] as T;
    const id = this.values.push(undefined) - 1;
    const value = make(id);
    this.ids.set(key, id);
    this.values[id] = value;
    return value;
  }

  /** For a constant of a module, such as a guard, which is equal only to itself. */
  idOfConstant(constant: object): number {
    this.intern(constant, () => constant);
    return this.ids.get(constant) as number;
  }

  /** For plain data. The caller must not change it afterwards. */
  idOfData(data: unknown): number {
    const key = JSON.stringify([data], (_, it) => (typeof it === "bigint" ? `${it}n` : it));
    this.intern(key, () => data);
    return this.ids.get(key) as number;
  }

  get<T>(id: number): T {
    return this.values[id] as T;
  }
}
