// A device extension: what a driver's threads and routines share. Each field is a cell, because the
// explorer cannot see a JavaScript variable, and its reduction would skip orderings that differ in one.
import type { Thread } from "dmad";

export interface Extension<Field extends string> {
  read(k: Thread): Promise<Record<Field, number>>;
  /** A field holds 32 bits: a count, a handle or a flag. */
  write(k: Thread, values: Record<Field, number | bigint | boolean>): Promise<void>;
}

export async function createExtension<Field extends string>(
  k: Thread,
  fields: readonly Field[],
): Promise<Extension<Field>> {
  const cells = new Map<Field, bigint>();
  for (const name of fields) cells.set(name, (await k.createCell({ name })).cell);
  return {
    async read(k) {
      const values = {} as Record<Field, number>;
      for (const [name, cell] of cells) values[name] = (await k.readCell({ cell })).value;
      return values;
    },
    async write(k, values) {
      for (const [name, cell] of cells) await k.writeCell({ cell, value: Number(values[name]) });
    },
  };
}
