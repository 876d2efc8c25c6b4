import {
  deliverEdits,
  stopWatching,
  type Watcher,
  watchEdits,
} from "../../../client/protocol/edits.js";
import { type Holder, Node, type Slot } from "./node.js";
import { isMutable, shapeOf } from "./shapes.js";

// The graph keeps a copy of the content of each object that its roots have led to. Objects announce
// their changes with `edit`, so only those are copied again. It logs the copies that it replaces, and
// going back writes them into the same objects, so no reference is translated.

/** A node as it was at the checkpoint before its first change since. */
interface Undo {
  readonly node: Node;
  readonly slots: readonly Slot[];
  readonly low: number;
  readonly high: number;
  readonly holders: Holder | undefined;
  readonly rank: number;
  readonly references: number;
  readonly support: number;
  readonly previous: Undo | undefined;
}

/** Checkpoints are made and dropped in stack order. */
export interface Checkpoint {
  readonly undo: Undo | undefined;
  readonly nodes: number;
}

/** What keeps the hash and the ranks of nodes up to date. */
export interface GraphObserver {
  /** These live nodes have new slots, and had those. It empties both lists. */
  update(changed: Node[], before: (readonly Slot[])[]): void;
}

export class ObjectGraph implements Watcher {
  readonly roots: readonly Node[];
  observer: GraphObserver | undefined;
  /** Oldest first. One that the roots no longer lead to stays, since going back may revive it. */
  readonly nodes: Node[] = [];
  private readonly byObject = new Map<object, Node>();
  /** The nodes whose slots are out of date. */
  private readonly edited: Node[] = [];
  private readonly changed: Node[] = [];
  private readonly before: (readonly Slot[])[] = [];
  private undo: Undo | undefined;
  private epoch = 0;

  /** The roots are first read at the first save or hash. */
  constructor(roots: readonly object[]) {
    this.roots = roots.map((root) => this.nodeOf(root));
    watchEdits(this);
  }

  /** Spares other machines the cost of being watched. It must not be used afterwards. */
  close(): void {
    stopWatching(this);
  }

  noteEdit(object: object): void {
    const node = this.byObject.get(object);
    if (node === undefined || node.isEdited) return;
    node.isEdited = true;
    this.edited.push(node);
  }

  /** Brings every copy up to date. */
  refresh(): void {
    deliverEdits(this);
    const { edited, changed } = this;
    // New objects join the list as they are found.
    while (edited.length > 0) this.copy(edited.pop() as Node);
    if (changed.length > 0) this.observer?.update(changed, this.before);
  }

  save(): Checkpoint {
    this.refresh();
    this.epoch++;
    return { undo: this.undo, nodes: this.nodes.length };
  }

  restore(checkpoint: Checkpoint): void {
    deliverEdits(this);
    const { edited, nodes, byObject } = this;
    while (edited.length > 0) {
      const node = edited.pop() as Node;
      const { object, shape } = node;
      node.isEdited = false;
      shape.write(
        object as never,
        node.slots,
        shape.isWhole ? node.slots : shape.read(object as never),
      );
    }
    for (let { undo } = this; undo && undo !== checkpoint.undo; undo = undo.previous) {
      const { node, slots } = undo;
      if (node.slots !== slots) node.shape.write(node.object as never, slots, node.slots);
      node.slots = slots;
      node.low = undo.low;
      node.high = undo.high;
      node.holders = undo.holders;
      node.rank = undo.rank;
      node.references = undo.references;
      node.support = undo.support;
    }
    this.undo = checkpoint.undo;
    while (nodes.length > checkpoint.nodes) byObject.delete((nodes.pop() as Node).object);
    this.epoch++;
  }

  /** Call this before any field of a node changes. */
  log(node: Node): void {
    if (node.epoch === this.epoch) return;
    node.epoch = this.epoch;
    const { slots, low, high, holders, rank, references, support } = node;
    this.undo = { node, slots, low, high, holders, rank, references, support, previous: this.undo };
  }

  private copy(node: Node): void {
    const { shape, slots: before } = node;
    const slots = shape.read(node.object as never);
    let isSame = slots.length === before.length;
    for (let at = 0; at < slots.length; at++) {
      const value = slots[at];
      const old = at < before.length ? before[at] : undefined;
      if (value === old) continue;
      if (typeof value === "object" && !shape.isWhole) {
        if (old instanceof Node && old.object === value) {
          slots[at] = old;
          continue;
        }
        if (isMutable(value)) slots[at] = this.nodeOf(value);
      }
      isSame = false;
    }
    node.isEdited = false;
    if (isSame) return;
    this.log(node);
    node.slots = slots;
    if (node.rank === 0) return;
    this.changed.push(node);
    this.before.push(before);
  }

  private nodeOf(object: object): Node {
    let node = this.byObject.get(object);
    if (node === undefined) {
      node = new Node(object, shapeOf(object), this.epoch);
      node.isEdited = true;
      this.byObject.set(object, node);
      this.nodes.push(node);
      this.edited.push(node);
    }
    return node;
  }
}
