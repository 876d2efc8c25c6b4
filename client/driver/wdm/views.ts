// Structures of the kernel's or the framework's own, in the driver's memory, with their fields as properties.
import { SHARED_STATE, type WdmThread } from "./context.js";

/** Each read or assignment of a field is an access to memory by the thread that made the view. */
export type View<Field extends string> = Record<Field, number> & { readonly address: number };

export interface Layout<Field extends string> {
  readonly bytes: number;
  at(t: WdmThread, address: number): View<Field>;
  offsetOf(field: Field): number;
  /** A zeroed one. */
  allocate(t: WdmThread, kind?: string): View<Field>;
}

/** Every field has 8 bytes, and holds a pointer, a count, a flag or a handle of the machine. */
export function defineRecord<const Field extends string>(...fields: Field[]): Layout<Field> {
  class Fields {
    constructor(
      readonly t: WdmThread,
      readonly address: number,
    ) {}
  }
  fields.forEach((name, index) => {
    Object.defineProperty(Fields.prototype, name, {
      get(this: Fields) {
        return this.t.pointer(this.address + 8 * index);
      },
      set(this: Fields, value: number) {
        this.t.setPointer(this.address + 8 * index, value);
      },
    });
  });
  const bytes = 8 * fields.length;
  const at = (t: WdmThread, address: number) => new Fields(t, address) as unknown as View<Field>;
  return {
    bytes,
    at,
    offsetOf: (field) => 8 * fields.indexOf(field),
    allocate: (t, kind = SHARED_STATE) => at(t, t.allocate(bytes, { kind, zero: true })),
  };
}

/** The members of a list that is linked through their field `next`. */
export function listFrom<Node extends { next: number }>(
  t: WdmThread,
  layout: { at(t: WdmThread, address: number): Node },
  first: number,
): Node[] {
  const nodes: Node[] = [];
  for (let at = first; at !== 0; at = (nodes.at(-1) as Node).next) nodes.push(layout.at(t, at));
  return nodes;
}

/** A copy, to keep, of a structure of the driver's. NULL gives NULL. */
export function keepCopy(t: WdmThread, from: number, bytes: number): number {
  if (from === 0) return 0;
  const copy = t.allocate(bytes, { kind: SHARED_STATE });
  t.setBytes(copy, t.bytes(from, bytes));
  return copy;
}
