import { compile } from "../../../client/protocol/compile.js";
import { Fifo } from "../../hardware/fifo.js";
import { PageStore } from "../../hardware/page-store.js";
import { isListed, NOT_STATE } from "./fields.js";
import { ThreadState } from "./thread-memo.js";

/** How the content of one kind of object is copied out, compared with such a copy, and put back. */
export interface Shape {
  read(object: never): unknown[];
  differs(object: never, values: readonly unknown[]): boolean;
  write(object: never, values: readonly unknown[]): void;
  /** Its one value stands for all its content, and is not looked into. */
  readonly isWhole?: true;
  /** For a class: the field that each value is from. */
  readonly fields?: readonly string[];
}

type Fields = Record<string, unknown>;

export const ARRAY: Shape = {
  read: (array: unknown[]) => array.slice(),
  differs(array: unknown[], values) {
    if (array.length !== values.length) return true;
    for (let at = 0; at < values.length; at++) if (array[at] !== values[at]) return true;
    return false;
  },
  write(array: unknown[], values) {
    while (array.length > values.length) array.pop();
    for (let at = 0; at < values.length; at++) array[at] = values[at];
  },
};

const SET: Shape = {
  read: (set: Set<unknown>) => [...set],
  differs(set: Set<unknown>, values) {
    if (set.size !== values.length) return true;
    let at = 0;
    if (set.size > 0) for (const item of set) if (item !== values[at++]) return true;
    return false;
  },
  write(set: Set<unknown>, values) {
    set.clear();
    for (const item of values) set.add(item);
  },
};

/** Keys and values alternate, here and in a plain object. */
const MAP: Shape = {
  read(map: Map<unknown, unknown>) {
    const values: unknown[] = [];
    map.forEach((value, key) => void values.push(key, value));
    return values;
  },
  differs(map: Map<unknown, unknown>, values) {
    if (2 * map.size !== values.length) return true;
    if (map.size === 0) return false;
    let at = 0;
    for (const key of map.keys()) if (key !== values[2 * at++]) return true;
    at = 0;
    for (const value of map.values()) if (value !== values[2 * at++ + 1]) return true;
    return false;
  },
  write(map: Map<unknown, unknown>, values) {
    // A large map changes near its end, so the entries before that stay.
    let at = 0;
    let same = true;
    map.forEach((value, key) => {
      same &&= at < values.length && key === values[at] && value === values[at + 1];
      if (same) at += 2;
      else map.delete(key);
    });
    for (; at < values.length; at += 2) map.set(values[at], values[at + 1]);
  },
};

const PLAIN: Shape = {
  read(object: Fields) {
    const values: unknown[] = [];
    for (const field in object) values.push(field, object[field]);
    return values;
  },
  differs(object: Fields, values) {
    let at = 0;
    for (const field in object) {
      if (field !== values[at] || object[field] !== values[at + 1]) return true;
      at += 2;
    }
    return at !== values.length;
  },
  write(object: Fields, values) {
    for (let at = 0; at < values.length; at += 2) object[values[at] as string] = values[at + 1];
    // Fields that were added since come last.
    let fields = 0;
    for (const field in object) if (2 * ++fields > values.length) delete object[field];
  },
};

const BYTES: Shape = {
  isWhole: true,
  read: (bytes: Uint8Array) => [Uint8Array.from(bytes)],
  differs: (bytes: Uint8Array, values) => Buffer.compare(bytes, values[0] as Uint8Array) !== 0,
  write: (bytes: Uint8Array, values) => bytes.set(values[0] as Uint8Array),
};

/** Too large to compare each time. It gives the same image until it is changed. */
const IMAGE: Shape = {
  isWhole: true,
  read: (store: PageStore | Fifo) => [store.image],
  differs: (store: PageStore | Fifo, values) => store.image !== values[0],
  write: (store: PageStore | Fifo, values) => store.restore(values[0] as never),
};

const shapes = new Map<unknown, Shape>([
  [Array, ARRAY],
  [Set, SET],
  [Map, MAP],
  [Object, PLAIN],
  [Uint8Array, BYTES],
  [Buffer, BYTES],
  [PageStore, IMAGE],
  [Fifo, IMAGE],
]);

/** Whether a value can change. A message of the protocol never does once the machine has it. */
export function isMutable(value: unknown): value is object {
  if (typeof value !== "object" || value === null || value instanceof ThreadState) return false;
  return value.constructor !== Object || !("$typeName" in value);
}

export function shapeOf(object: object): Shape {
  let shape = shapes.get(object.constructor);
  if (!shape) {
    shape = compileShape(object);
    shapes.set(object.constructor, shape);
  }
  return shape;
}

/** An instance has all its class's fields from the start, even the optional ones. */
function compileShape(sample: object): Shape {
  const type = sample.constructor.name;
  if (Object.prototype.toString.call(sample) !== "[object Object]")
    throw new Error(`A state holds a ${type}, whose content is not in its fields.`);
  const fields = Object.keys(sample).filter((field) => !isListed(NOT_STATE, type, field));
  const each = (code: (field: string, value: string) => string): string[] =>
    fields.map((field, at) => code(`object.${field}`, `values[${at}]`));
  const method = <T>(body: string): T => compile(`(object, values) => { ${body} }`);
  return {
    fields,
    read: method(`return [${each((field) => field)}];`),
    differs: method(`return ${[...each((a, b) => `${a} !== ${b}`), "false"].join(" || ")};`),
    write: method(each((field, value) => `${field} = ${value};`).join("\n")),
  };
}
