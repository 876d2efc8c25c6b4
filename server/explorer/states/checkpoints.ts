import { Fifo } from "../../hardware/fifo.js";
import { PageStore } from "../../hardware/page-store.js";
import { isListed, NOT_STATE } from "./fields.js";
import { ThreadState } from "./thread-memo.js";

// A checkpoint lists each object of a schedule with the values of its fields. Restoring writes those
// values back into the same objects, so no reference has to be translated. Checkpoints are made and
// dropped in stack order, so they all share one array.

/** Writes an object's values back from `data[at]` on. Returns where the next object starts. */
type Restore = (object: never, data: unknown[], at: number) => number;
/** Appends an object, its `Restore` and its values at `data[at]`. Returns where they end. */
type Save = (object: never, data: unknown[], at: number, visit: (child: object) => void) => number;

export interface Checkpoint {
  readonly start: number;
  readonly end: number;
}

export class Checkpoints {
  private readonly data: unknown[] = [];
  private readonly seen = new Set<object>();
  private readonly pending: object[] = [];

  constructor(private readonly roots: readonly object[]) {}

  /** Drops every checkpoint that was made after `previous`. */
  save(previous: Checkpoint | undefined): Checkpoint {
    const { data, pending, visit } = this;
    const start = previous?.end ?? 0;
    let end = start;
    this.seen.clear();
    for (const root of this.roots) visit(root);
    for (let object = pending.pop(); object; object = pending.pop()) {
      end = saverOf(object)(object as never, data, end, visit);
    }
    return { start, end };
  }

  restore({ start, end }: Checkpoint): void {
    const { data } = this;
    for (let at = start; at < end; )
      at = (data[at + 1] as Restore)(data[at] as never, data, at + 2);
  }

  private readonly visit = (child: object): void => {
    // A list belongs to one object, so it cannot be met twice.
    if (!Array.isArray(child)) {
      const { seen } = this;
      if (seen.size === seen.add(child).size) return;
    }
    this.pending.push(child);
  };
}

const saveNothing: Save = (_, __, at) => at;

function saveItems(restore: Restore, itemsOf: (object: never) => Iterable<unknown>): Save {
  return (object, data, start, visit) => {
    data[start] = object;
    data[start + 1] = restore;
    data[start + 2] = 0;
    let at = start + 3;
    for (const item of itemsOf(object)) {
      data[at++] = item;
      if (typeof item === "object" && item !== null) visit(item);
    }
    data[start + 2] = at;
    return at;
  };
}

const restoreArray: Restore = (array: unknown[], data, at) => {
  const end = data[at] as number;
  const length = end - at - 1;
  if (array.length !== length) array.length = length;
  for (let index = 0; index < length; index++) array[index] = data[at + 1 + index];
  return end;
};

/** Emptying a table is slow, so one that has not changed is left alone. */
const restoreSet: Restore = (set: Set<unknown>, data, start) => {
  const end = data[start] as number;
  let at = start + 1;
  if (set.size > 0) for (const item of set) if (at < end && item === data[at]) at++;
  if (at === end && set.size === end - start - 1) return end;
  set.clear();
  for (at = start + 1; at < end; at++) set.add(data[at]);
  return end;
};

const restoreMap: Restore = (map: Map<unknown, unknown>, data, start) => {
  const end = data[start] as number;
  let at = start + 1;
  if (map.size > 0) {
    map.forEach((value, key) => {
      if (at < end && key === data[at] && value === data[at + 1]) at += 2;
    });
  }
  if (at === end && 2 * map.size === end - start - 1) return end;
  map.clear();
  for (at = start + 1; at < end; at += 2) map.set(data[at], data[at + 1]);
  return end;
};

const saveArray: Save = (array: unknown[], data, start, visit) => {
  const end = start + 3 + array.length;
  data[start] = array;
  data[start + 1] = restoreArray;
  data[start + 2] = end;
  for (let index = 0; index < array.length; index++) {
    const item = array[index];
    data[start + 3 + index] = item;
    if (typeof item === "object" && item !== null) visit(item);
  }
  return end;
};

const saveMap: Save = (map: Map<unknown, unknown>, data, start, visit) => {
  const end = start + 3 + 2 * map.size;
  data[start] = map;
  data[start + 1] = restoreMap;
  data[start + 2] = end;
  let at = start + 3;
  if (map.size === 0) return end;
  // A key is an object only where the same object is reached in some other way too.
  map.forEach((value, key) => {
    data[at++] = key;
    data[at++] = value;
    if (typeof value === "object" && value !== null) visit(value);
  });
  return end;
};

/** For what is too large to walk each time: it gives one value that stands for its content. */
function saveWhole<T>(take: (object: never) => T, put: (object: never, value: T) => void): Save {
  const restore: Restore = (object, data, at) => {
    put(object, data[at] as T);
    return at + 1;
  };
  return (object, data, at) => {
    data[at] = object;
    data[at + 1] = restore;
    data[at + 2] = take(object);
    return at + 3;
  };
}

const restorePlain: Restore = (object: Record<string, unknown>, data, start) => {
  const end = data[start] as number;
  let fields = 0;
  for (let at = start + 1; at < end; at += 2) object[data[at] as string] = data[at + 1];
  // Fields that were added since come last.
  for (const field in object) if (2 * ++fields > end - start - 1) delete object[field];
  return end;
};

const savePlain: Save = (object: Record<string, unknown>, data, start, visit) => {
  // A message of the protocol is never changed once the machine has it.
  if (object.$typeName !== undefined) return start;
  data[start] = object;
  data[start + 1] = restorePlain;
  data[start + 2] = 0;
  let at = start + 3;
  for (const field in object) {
    const value = object[field];
    data[at++] = field;
    data[at++] = value;
    if (typeof value === "object" && value !== null) visit(value);
  }
  data[start + 2] = at;
  return at;
};

const savers = new Map<unknown, Save>([
  [Array, saveArray],
  [Object, savePlain],
  [Map, saveMap],
  [Set, saveItems(restoreSet, (set: Set<unknown>) => (set.size === 0 ? NOTHING : set))],
  [
    Uint8Array,
    saveWhole(
      (bytes: Uint8Array) => bytes.slice(),
      (bytes: Uint8Array, copy) => bytes.set(copy),
    ),
  ],
  [
    PageStore,
    saveWhole(
      (store: PageStore) => store.image,
      (store: PageStore, image) => store.restore(image),
    ),
  ],
  [
    Fifo,
    saveWhole(
      (fifo: Fifo) => fifo.image,
      (fifo: Fifo, image) => fifo.restore(image),
    ),
  ],
  [ThreadState, saveNothing],
]);
savers.set(
  Buffer,
  saveWhole(
    (bytes: Buffer) => Uint8Array.from(bytes),
    (bytes: Buffer, copy) => bytes.set(copy),
  ),
);
const NOTHING: readonly never[] = [];

function saverOf(object: object): Save {
  let save = savers.get(object.constructor);
  if (!save) {
    save = compileSaver(object);
    savers.set(object.constructor, save);
  }
  return save;
}

/** Code of its own for each class reads its fields several times faster than a loop over their names. */
function compileSaver(sample: object): Save {
  const type = sample.constructor.name;
  const fields = Object.keys(sample).filter((field) => !isListed(NOT_STATE, type, field));
  const restore = new Function(
    "object, data, at",
    `${fields.map((field, index) => `object.${field} = data[at + ${index}];`).join("\n")}
    return at + ${fields.length};`,
  );
  const saves = fields.map(
    (field, index) => `data[at + ${index + 2}] = value = object.${field};
      if (typeof value === "object" && value !== null) visit(value);`,
  );
  return new Function(
    "restore",
    `return (object, data, at, visit) => {
      let value;
      data[at] = object;
      data[at + 1] = restore;
      ${saves.join("\n")}
      return at + ${fields.length + 2};
    };`,
  )(restore) as Save;
}
