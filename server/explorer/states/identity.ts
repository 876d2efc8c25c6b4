import { PAGE_SIZE } from "../../../client/protocol/constants.js";
import { Hash } from "../../../client/protocol/hash.js";
import type { Routine } from "../../../gen/dma/v1/common_pb.js";
import { TaskId } from "../../base/task-id.js";
import { PageStore } from "../../hardware/page-store.js";
import { isListed, isStepNumber, NOT_IDENTITY } from "./fields.js";
import { type Namer, namerOf } from "./names.js";
import type { Node, ObjectGraph } from "./object-graph.js";
import type { Shape } from "./shapes.js";
import { type ThreadMemo, ThreadState } from "./thread-memo.js";

// The hash of a state must not depend on the order in which its objects were made. So each object
// that others refer to has a name that does not. A reference adds only that name, and the state's hash
// is the sum of the named objects' hashes. Any other object belongs to the one that holds it, and is
// hashed in its place. Sets and maps are unordered: their order decides only which of several things
// a message mentions first.

/** Only a cycle of objects that have no names goes this deep. */
const MAX_DEPTH = 4000;

/** One version of an object, ready to be hashed. Each pair of numbers is the halves of a hash. */
export class Description {
  /** Of its type and of the values that cannot change by themselves. */
  low = 0;
  high = 0;
  isNamed = false;
  nameLow = 0;
  nameHigh = 0;
  readonly parts: Node[] = [];
  /** Two numbers for each part, which say where it is held. */
  readonly places: number[] = [];
}

/** What the instances of one class have in common. */
interface ClassFacts {
  readonly tag: number;
  readonly namer: Namer | undefined;
  /** For each field, how much of it counts. */
  readonly counts: readonly ("all" | "nothing" | "whether zero")[];
}

const classFacts = new Map<Shape, ClassFacts>();

export class StateHasher {
  private readonly hash = new Hash();
  private readonly result = new Hash();
  private readonly pending: Node[] = [];
  private walk = 0;
  /** What `hashContent` gives. */
  private low = 0;
  private high = 0;

  constructor(
    private readonly graph: ObjectGraph,
    private readonly memo: ThreadMemo,
  ) {}

  /** The hash of all that the graph's roots lead to. The next call overwrites it. */
  hashState(): Hash {
    const { graph, pending, result } = this;
    graph.refresh();
    this.walk = graph.beginWalk();
    pending.length = 0;
    for (const root of graph.roots) this.refer(root);
    let [low, high] = [0, 0];
    for (let node = pending.pop(); node; node = pending.pop()) {
      this.hashContent(this.descriptionOf(node), 0);
      low = (low + this.low) | 0;
      high = (high + this.high) | 0;
    }
    result.low = low;
    result.high = high;
    return result;
  }

  /** Arranges for a named object's content to be hashed, once. */
  private refer(node: Node): void {
    if (node.walk === this.walk) return;
    node.walk = this.walk;
    this.pending.push(node);
  }

  private hashContent(description: Description, depth: number): void {
    const { parts, places } = description;
    const { hash } = this;
    let { low, high } = description;
    for (let at = 0; at < parts.length; at++) {
      const node = parts[at] as Node;
      // Its holder's own hash says that there is a part in this place.
      if (node.version.isEmptyCollection) continue;
      const part = node.version.description ?? this.descriptionOf(node);
      let partLow = part.low;
      let partHigh = part.high;
      if (part.isNamed) {
        this.refer(node);
        partLow = part.nameLow;
        partHigh = part.nameHigh;
      } else if (part.parts.length > 0) {
        if (depth > MAX_DEPTH)
          throw new Error(
            `A ${node.object.constructor.name} is in a cycle of objects without names.`,
          );
        this.hashContent(part, depth + 1);
        partLow = this.low;
        partHigh = this.high;
      }
      hash.mix(places[2 * at] as number, places[2 * at + 1] as number, partLow, partHigh);
      low = (low + hash.low) | 0;
      high = (high + hash.high) | 0;
    }
    // Without this, two objects could swap their parts and leave the state's sum the same.
    hash.mix(description.low, description.high, low, high);
    this.low = hash.low;
    this.high = hash.high;
  }

  private descriptionOf(node: Node): Description {
    node.version.description ??= this.describe(node);
    return node.version.description;
  }

  private describe(node: Node): Description {
    const { object, shape } = node;
    const { values } = node.version;
    const description = new Description();
    const hash = new Hash();
    if (shape.isWhole) {
      addWhole(hash, object, values[0] as object);
    } else if (shape.fields) {
      this.describeInstance(node, description, hash);
    } else if (object instanceof Set || object instanceof Map) {
      this.describeEntries(node, object instanceof Map ? 2 : 1, description, hash);
    } else {
      for (let at = 0; at < values.length; at++) this.addValue(node, at, description, hash);
      hash.add(values.length);
    }
    hash.finish();
    description.low = hash.low;
    description.high = hash.high;
    return description;
  }

  private describeInstance(node: Node, description: Description, hash: Hash): void {
    const { tag, namer, counts } = factsOf(node);
    hash.add(tag);
    if (namer) {
      namer(node.object as never, hash);
      hash.finish();
      description.isNamed = true;
      description.nameLow = hash.low;
      description.nameHigh = hash.high;
    }
    for (let at = 0; at < counts.length; at++) {
      if (counts[at] === "all") this.addValue(node, at, description, hash);
      else if (counts[at] === "whether zero") hash.add(Number(node.version.values[at] !== 0));
    }
  }

  /** Each entry is hashed by itself, and is the place of the parts that it holds. */
  private describeEntries(node: Node, size: number, description: Description, hash: Hash): void {
    const { values, children } = node.version;
    const entry = new Hash();
    for (let start = 0; start < values.length; start += size) {
      entry.reset();
      for (let at = start; at < start + size; at++) {
        const child = children[at];
        if (!child) this.addConstant(values[at], entry);
        else if (at < start + size - 1) this.addKey(child, entry);
      }
      entry.finish();
      hash.low = (hash.low + entry.low) | 0;
      hash.high = (hash.high + entry.high) | 0;
      for (let at = start; at < start + size; at++) {
        const child = children[at];
        if (!child) continue;
        description.parts.push(child);
        description.places.push(entry.low, entry.high ^ (at - start));
      }
    }
  }

  private addKey(key: Node, hash: Hash): void {
    const { isNamed, nameLow, nameHigh } = this.descriptionOf(key);
    if (!isNamed) throw new Error(`A ${key.object.constructor.name} is a key, and has no name.`);
    hash.add(nameLow);
    hash.add(nameHigh);
  }

  private addValue({ version }: Node, at: number, description: Description, hash: Hash): void {
    const child = version.children[at];
    if (!child) {
      this.addConstant(version.values[at], hash);
    } else if (child.object instanceof TaskId) {
      // All that counts of it, without the cost of a part.
      hash.add(child.object.hash);
    } else {
      description.parts.push(child);
      description.places.push(at, 0);
      hash.add(-at);
    }
  }

  private addConstant(value: unknown, hash: Hash): void {
    if (typeof value !== "object" || value === null) {
      hash.addScalar(value);
    } else if (value instanceof ThreadState) {
      hash.addScalar(value.identity);
    } else if ((value as Routine).$typeName === "dma.v1.Routine") {
      hash.add(this.memo.creatorOf(value as Routine).id);
    } else if ((value as { $typeName: string }).$typeName === "dma.v1.CallReference") {
      // Which call it was only feeds the wording of findings.
      hash.add(1);
    } else {
      hash.addMessage(value);
    }
  }
}

function factsOf({ object, shape }: Node): ClassFacts {
  let facts = classFacts.get(shape);
  if (!facts) {
    const type = object.constructor.name;
    const tag = new Hash();
    tag.addScalar(type);
    const counts = (shape.fields ?? []).map((field) => {
      if (isListed(NOT_IDENTITY, type, field)) return "nothing";
      return isStepNumber(object, field) ? "whether zero" : "all";
    });
    facts = { tag: tag.finish().low, namer: namerOf(object), counts };
    classFacts.set(shape, facts);
  }
  return facts;
}

/** An image is never changed, so it is hashed once. */
const imageKeys = new WeakMap<object, number>();

function addWhole(hash: Hash, object: object, image: object): void {
  let key = imageKeys.get(image);
  if (key === undefined) {
    const content = new Hash();
    if (object instanceof PageStore) {
      for (const [index, bytes] of image as PageStore["image"]) {
        // A page that holds only what unwritten bytes read as might as well not exist.
        if (bytes.every((byte) => byte === object.fill)) continue;
        content.addScalar(index);
        content.addBytes(bytes.subarray(0, PAGE_SIZE));
      }
    } else {
      content.addBytes(image as Uint8Array);
    }
    key = content.finish().key;
    imageKeys.set(image, key);
  }
  if (object instanceof PageStore) hash.add(object.fill);
  hash.addScalar(key);
}
