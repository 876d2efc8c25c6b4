import { PAGE_SIZE } from "../../../client/protocol/constants.js";
import type { Routine } from "../../../gen/dma/v1/common_pb.js";
import { Queue } from "../../base/queue.js";
import { TaskId } from "../../base/task-id.js";
import { Fifo } from "../../hardware/fifo.js";
import { PageStore } from "../../hardware/page-store.js";
import { isListed, isStepNumber, NOT_IDENTITY, NOT_STATE } from "./fields.js";
import { Hash } from "./hash.js";
import { type ThreadMemo, ThreadState } from "./thread-memo.js";

// The hash of a state must not depend on the order in which its objects were made. So each object
// that others refer to has a name that does not: its handle, its task or its address. A reference
// adds only that name, and the state's hash is the sum of the named objects' hashes. Any other object
// belongs to the one that holds it, and is hashed in its place. Sets and maps are unordered: their
// order decides only which of several things a message mentions first.

type Fields = Record<string, unknown>;
type Walk = (object: never, walker: StateHasher) => void;

/** Only a cycle of objects that have no names goes this deep. */
const MAX_DEPTH = 4000;

/** Code that gives an object's name, by the first of these fields that it has. */
const NAMES: readonly [field: string, code: string][] = [
  ["actor", "hash.add(object.actor.task.hash);"],
  ["step", "hash.add(object.step.actor.task.hash);"],
  ["task", "hash.add(object.task.hash);"],
  ["handle", "hash.addScalar(object.handle);"],
];

/** Where `NAMES` would go wrong or find nothing. */
const OWN_NAMES: Readonly<Record<string, string | undefined>> = {
  State: "",
  Memory: "",
  Agent: "hash.add(object.id);",
  Task: "hash.add(object.id.hash);",
  Request: "hash.add(object.task.hash);",
  Interrupt: "hash.addScalar(object.handle);",
  Registers: "hash.addScalar(object.handle); hash.addScalar(object.adapter.handle);",
  Domain: "hash.addScalar(object.logical.name);",
  Region: `hash.addScalar(object.firstFrame); hash.addScalar(object.freed === undefined);
    hash.addScalar(object.layout.frames); hash.add(object.layout.frameOf(0)); hash.add(object.layout.frameOf(1));`,
};

export class StateHasher {
  readonly hash = new Hash();
  private readonly seen = new Set<object>();
  private readonly pending: (object | Walk)[] = [];
  private depth = 0;

  constructor(private readonly memo: ThreadMemo) {}

  /** Leaves the hash of all that the roots lead to in `hash`. */
  hashState(roots: readonly unknown[]): Hash {
    const { hash, pending } = this;
    this.seen.clear();
    hash.reset();
    this.add(roots);
    let { low, high } = hash.finish();
    while (pending.length > 0) {
      const walk = pending.pop() as Walk;
      hash.reset();
      walk(pending.pop() as never, this);
      hash.finish();
      low = (low + hash.low) | 0;
      high = (high + hash.high) | 0;
    }
    hash.low = low;
    hash.high = high;
    return hash;
  }

  add(value: unknown): void {
    if (typeof value !== "object" || value === null) {
      this.hash.addScalar(value);
      return;
    }
    if (++this.depth > MAX_DEPTH)
      throw new Error(`A ${value.constructor.name} is in a cycle of objects without names.`);
    walkOf(value)(value as never, this);
    this.depth--;
  }

  /** Arranges for a named object's own fields to be hashed, once. */
  refer(object: object, walkFields: Walk): void {
    const { seen } = this;
    if (seen.size < seen.add(object).size) this.pending.push(object, walkFields);
  }

  addUnordered(
    items: { size: number; forEach(visit: (value: unknown, key: unknown) => void): void },
    keyed: boolean,
  ): void {
    const { hash } = this;
    const { low, high } = hash;
    let [lows, highs] = [items.size, 0];
    if (items.size > 0) {
      items.forEach((value, key) => {
        hash.reset();
        if (keyed) this.add(key);
        this.add(value);
        hash.finish();
        lows = (lows + hash.low) | 0;
        highs = (highs + hash.high) | 0;
      });
    }
    hash.low = low;
    hash.high = high;
    hash.add(lows);
    hash.add(highs);
  }

  addPlain(object: Fields): void {
    const { hash } = this;
    const type = object.$typeName;
    if (type === undefined) {
      for (const field in object) this.add(object[field]);
    } else if (type === "dma.v1.Routine") {
      hash.add(this.memo.creatorOf(object as Routine).id);
    } else if (type === "dma.v1.CallReference") {
      // Which call it was only feeds the wording of findings.
      hash.add(1);
    } else {
      hash.addMessage(object);
    }
  }
}

const imageKeys = new WeakMap<object, number>();

/** An image is never changed, so it is hashed once. */
function keyOfImage<Image extends object>(
  image: Image,
  add: (hash: Hash, image: Image) => void,
): number {
  let key = imageKeys.get(image);
  if (key === undefined) {
    const hash = new Hash();
    add(hash, image);
    key = hash.finish().key;
    imageKeys.set(image, key);
  }
  return key;
}

function addPages(store: PageStore, { hash }: StateHasher): void {
  const { image, fill } = store;
  hash.add(fill);
  if (image.length === 0) return;
  const key = keyOfImage(image, (pages) => {
    for (const [index, bytes] of image) {
      // A page that holds only what unwritten bytes read as might as well not exist.
      if (bytes.every((byte) => byte === fill)) continue;
      pages.addScalar(index);
      pages.addBytes(bytes.subarray(0, PAGE_SIZE));
    }
  });
  if (key !== BLANK) hash.addScalar(key);
}

const BLANK = new Hash().finish().key;

const walks = new Map<unknown, Walk>([
  [Object, (object: Fields, walker) => walker.addPlain(object)],
  [
    Array,
    (items: unknown[], walker) => {
      for (let at = 0; at < items.length; at++) walker.add(items[at]);
      walker.hash.add(items.length);
    },
  ],
  [
    Queue,
    (queue: Queue<unknown>, walker) => {
      if (queue.size > 0) for (const item of queue) walker.add(item);
      walker.hash.add(queue.size);
    },
  ],
  [Set, (set: Set<unknown>, walker) => walker.addUnordered(set, false)],
  [Map, (map: Map<unknown, unknown>, walker) => walker.addUnordered(map, true)],
  [Uint8Array, (bytes: Uint8Array, { hash }) => hash.addBytes(bytes)],
  [Buffer, (bytes: Uint8Array, { hash }) => hash.addBytes(bytes)],
  [PageStore, addPages],
  [
    Fifo,
    (fifo: Fifo, { hash }) =>
      hash.addScalar(keyOfImage(fifo.image, (bytes, image) => bytes.addBytes(image))),
  ],
  // How many children and handles it has had only chooses later names.
  [TaskId, (id: TaskId, { hash }) => hash.add(id.hash)],
  [ThreadState, (state: ThreadState, { hash }) => hash.addScalar(state.identity)],
]);

function walkOf(object: object): Walk {
  let walk = walks.get(object.constructor);
  if (!walk) {
    walk = compileWalk(object);
    walks.set(object.constructor, walk);
  }
  return walk;
}

/** Code of its own for each class reads its fields several times faster than a loop over their names. */
function compileWalk(sample: object): Walk {
  const type = sample.constructor.name;
  const fields = Object.keys(sample).filter(
    (field) => !isListed(NOT_STATE, type, field) && !isListed(NOT_IDENTITY, type, field),
  );
  const tag = new Hash();
  tag.addScalar(type);
  const name = Object.hasOwn(OWN_NAMES, type) ? OWN_NAMES[type] : nameOf(sample);
  const head = `const { hash } = walker; hash.add(${tag.finish().low}); ${name ?? ""}`;
  const body = fields.map((field) =>
    isStepNumber(sample, field)
      ? "hash.add(Number(object.id !== 0));"
      : `walker.add(object.${field});`,
  );
  const walkFields = new Function("object, walker", `${head}\n${body.join("\n")}`) as Walk;
  if (name === undefined) return walkFields;
  return new Function(
    "walkFields",
    `return (object, walker) => { ${head} walker.refer(object, walkFields); };`,
  )(walkFields) as Walk;
}

function nameOf(sample: object): string | undefined {
  return NAMES.find(([field]) => Object.hasOwn(sample, field))?.[1];
}
