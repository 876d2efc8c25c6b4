import { compile } from "../../../client/protocol/compile.js";
import { SelfSaving } from "../../../client/protocol/edits.js";
import { Hash } from "../../../client/protocol/hash.js";
import { Branch, Leaf } from "../../base/sorted-map.js";
import { isListed, isStepNumber, NOT_IDENTITY, NOT_STATE } from "./fields.js";
import { type Namer, namerOf } from "./names.js";
import { contentOf, type Slot } from "./node.js";
import { ThreadState } from "./thread-memo.js";

/** What the position of a slot means. */
export enum Layout {
  /** Each is a field, and `counts` says how much of it counts. */
  FIELDS,
  LIST,
  /** Their order does not count. */
  SET,
  /** Keys and values alternate, and the order of the pairs does not count. */
  PAIRS,
  /** The pairs of a leaf of a `SortedMap`. */
  LEAF,
  /** Pairs too, but only what is in the values counts: how a tree is divided is chance. */
  BRANCH,
}

export enum Counts {
  ALL,
  NOTHING,
  WHETHER_ZERO,
}

/** How the content of one kind of object is copied out, put back, and hashed. */
export interface Shape {
  readonly layout: Layout;
  /** Gives a new list. */
  read(object: never): Slot[];
  /** `now` is what the object holds, so that what is the same can be left. */
  write(object: never, slots: readonly Slot[], now: readonly Slot[]): void;
  /** Its slots are an image, which is not looked into, and the halves of that image's hash. */
  readonly isWhole: boolean;
  /** For a class: the field that each slot is from. */
  readonly fields: readonly string[];
  readonly counts: readonly Counts[];
  /** Tells classes apart in a hash. */
  readonly tag: number;
  readonly namer: Namer | undefined;
}

type Fields = Record<string, unknown>;
type Access = Pick<Shape, "read" | "write">;

/** Every shape has the same fields in the same order, which keeps the code that reads them fast. */
function defineShape(layout: Layout, { read, write }: Access, rest: Partial<Shape> = {}): Shape {
  const { isWhole = false, fields = [], counts = [], tag = 0, namer } = rest;
  return { layout, read, write, isWhole, fields, counts, tag, namer };
}

/** How many slots pass before the keys differ. The rest are put in again, to keep their order. */
function commonStart(a: readonly Slot[], b: readonly Slot[], entrySize: number): number {
  let at = 0;
  while (at < a.length && at < b.length && a[at] === b[at]) at += entrySize;
  return at;
}

const ARRAY = defineShape(Layout.LIST, {
  read: (array: unknown[]) => array.slice(),
  write(array: unknown[], slots) {
    while (array.length > slots.length) array.pop();
    for (let at = 0; at < slots.length; at++) array[at] = contentOf(slots[at]);
  },
});

const SET = defineShape(Layout.SET, {
  read: (set: Set<unknown>) => [...set],
  write(set: Set<unknown>, slots, now) {
    const kept = commonStart(slots, now, 1);
    for (let at = kept; at < now.length; at++) set.delete(contentOf(now[at]));
    for (let at = kept; at < slots.length; at++) set.add(contentOf(slots[at]));
  },
});

const MAP = defineShape(Layout.PAIRS, {
  read(map: Map<unknown, unknown>) {
    const slots: Slot[] = new Array(2 * map.size);
    let at = 0;
    for (const key of map.keys()) slots[2 * at++] = key;
    at = 0;
    for (const value of map.values()) slots[2 * at++ + 1] = value;
    return slots;
  },
  write(map: Map<unknown, unknown>, slots, now) {
    const kept = commonStart(slots, now, 2);
    for (let at = kept; at < now.length; at += 2) map.delete(contentOf(now[at]));
    for (let at = 0; at < slots.length; at += 2) {
      if (at >= kept || slots[at + 1] !== now[at + 1])
        map.set(contentOf(slots[at]), contentOf(slots[at + 1]));
    }
  },
});

const PLAIN = defineShape(Layout.PAIRS, {
  read(object: Fields) {
    const slots: Slot[] = [];
    for (const field in object) slots.push(field, object[field]);
    return slots;
  },
  write(object: Fields, slots, now) {
    const kept = commonStart(slots, now, 2);
    for (let at = kept; at < now.length; at += 2) delete object[now[at] as string];
    for (let at = 0; at < slots.length; at += 2) {
      if (at >= kept || slots[at + 1] !== now[at + 1])
        object[slots[at] as string] = contentOf(slots[at + 1]);
    }
  },
});

const BLOCK: Access = {
  read({ keys, items }: Leaf<unknown>) {
    const slots: Slot[] = new Array(2 * keys.length);
    for (let at = 0; at < keys.length; at++) {
      slots[2 * at] = keys[at];
      slots[2 * at + 1] = items[at];
    }
    return slots;
  },
  write({ keys, items }: Leaf<unknown>, slots, now) {
    while (2 * keys.length > slots.length) {
      keys.pop();
      items.pop();
    }
    for (let at = commonStart(slots, now, 1) >> 1; 2 * at < slots.length; at++) {
      keys[at] = slots[2 * at] as number;
      items[at] = contentOf(slots[2 * at + 1]);
    }
  },
};

const hash = new Hash();
const WHOLE = { isWhole: true, counts: [Counts.NOTHING, Counts.ALL, Counts.ALL] };

const BYTES = defineShape(
  Layout.FIELDS,
  {
    read(bytes: Uint8Array) {
      hash.reset().addBytes(bytes);
      return [new Uint8Array(bytes), hash.low, hash.high];
    },
    write: (bytes: Uint8Array, [image]) => bytes.set(image as Uint8Array),
  },
  WHOLE,
);

const SELF_SAVING: Access = {
  read(object: SelfSaving<unknown>) {
    object.addTo(hash.reset());
    return [object.image, hash.low, hash.high];
  },
  write: (object: SelfSaving<unknown>, slots) => object.restore(slots[0]),
};

const shapes = new Map<unknown, Shape>([
  [Array, ARRAY],
  [Set, SET],
  [Map, MAP],
  [Object, PLAIN],
  [Leaf, defineShape(Layout.LEAF, BLOCK)],
  [Branch, defineShape(Layout.BRANCH, BLOCK)],
  [Uint8Array, BYTES],
  [Buffer, BYTES],
]);

/** Whether a value can change. A message of the protocol never does once the machine has it. */
export function isMutable(value: unknown): value is object {
  if (typeof value !== "object" || value === null || value instanceof ThreadState) return false;
  return value.constructor !== Object || !("$typeName" in value);
}

export function shapeOf(object: object): Shape {
  let shape = shapes.get(object.constructor);
  if (!shape) {
    shape = shapeOfClass(object);
    shapes.set(object.constructor, shape);
  }
  return shape;
}

/** An instance has all its class's fields from the start, even the optional ones. */
function shapeOfClass(sample: object): Shape {
  const type = sample.constructor.name;
  hash.reset().addScalar(type);
  const identity = { tag: hash.finish().low, namer: namerOf(sample) };
  if (sample instanceof SelfSaving)
    return defineShape(Layout.FIELDS, SELF_SAVING, { ...WHOLE, ...identity });
  if (Object.prototype.toString.call(sample) !== "[object Object]")
    throw new Error(`A state holds a ${type}, whose content is not in its fields.`);
  const fields = Object.keys(sample).filter((field) => !isListed(NOT_STATE, type, field));
  const counts = fields.map((field) => {
    if (isListed(NOT_IDENTITY, type, field)) return Counts.NOTHING;
    return isStepNumber(sample, field) ? Counts.WHETHER_ZERO : Counts.ALL;
  });
  const writes = fields.map(
    (field, at) => `if (slots[${at}] !== now[${at}]) object.${field} = contentOf(slots[${at}]);`,
  );
  const access: Access = {
    read: compile(`(object) => [${fields.map((field) => `object.${field}`)}]`),
    write: compile(`(object, slots, now) => { ${writes.join("\n")} }`, { contentOf }),
  };
  return defineShape(Layout.FIELDS, access, { fields, counts, ...identity });
}
