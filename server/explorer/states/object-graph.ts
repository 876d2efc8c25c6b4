import type { Description } from "./identity.js";
import { ARRAY, isMutable, type Shape, shapeOf } from "./shapes.js";

// The machine is ordinary objects, which do not say when they change. So the graph keeps a copy of
// each one's content, and finds the few that a transition has changed by comparing. It logs the copies
// that it replaces, and going back writes them into the same objects, so no reference is translated.

/** What an object held at some time. */
export class Version {
  /** What the state's hash needs of it. */
  description: Description | undefined;

  constructor(
    readonly values: readonly unknown[],
    /** For each value, its node if it can change. */
    readonly children: readonly (Node | undefined)[],
    readonly isEmptyCollection = false,
  ) {}
}

const EMPTY = new Version([], []);

export class Node {
  version = EMPTY;
  /** The latest walk that has been here. */
  walk = 0;

  constructor(
    readonly object: object,
    readonly shape: Shape,
  ) {}

  /** Whether the object has changed since its version. */
  get differs(): boolean {
    const { object, shape, version } = this;
    // Most objects are arrays, and only a call that names its shape can be inlined.
    return shape === ARRAY
      ? ARRAY.differs(object as never, version.values)
      : shape.differs(object as never, version.values);
  }
}

/** Checkpoints are made and dropped in stack order. */
export interface Checkpoint {
  readonly changes: number;
  readonly watched: Node[];
  readonly length: number;
  readonly sweepAt: number;
}

/** A node's version before a change, or that the node was added or dropped. */
type Change = Version | "added" | "dropped";

/** Unreachable objects are dropped once the list has grown by this factor. */
const GROWTH_BEFORE_SWEEP = 1.4;

export class ObjectGraph {
  readonly roots: readonly Node[];
  private readonly nodes = new Map<object, Node>();
  /** All that the roots lead to, and some that they no longer do. */
  private watched: Node[] = [];
  private sweepAt = 0;
  private readonly changedNodes: Node[] = [];
  private readonly changes: Change[] = [];
  private walks = 0;
  private isCurrent = false;

  constructor(roots: readonly object[]) {
    this.roots = roots.map((root) => this.nodeOf(root));
  }

  /** Call this before any object is changed. */
  invalidate(): void {
    this.isCurrent = false;
  }

  /** A number that no node has as its `walk` yet. */
  beginWalk(): number {
    return ++this.walks;
  }

  /** Brings every copy up to date. */
  refresh(): void {
    if (this.isCurrent) return;
    this.isCurrent = true;
    const { watched } = this;
    // New objects join the list as they are found.
    for (let at = 0; at < watched.length; at++) {
      const node = watched[at] as Node;
      if (node.version === EMPTY || node.differs) this.copy(node);
    }
  }

  save(): Checkpoint {
    this.refresh();
    if (this.watched.length > this.sweepAt) this.sweep();
    const { watched, sweepAt } = this;
    return { changes: this.changes.length, watched, length: watched.length, sweepAt };
  }

  restore(checkpoint: Checkpoint): void {
    const { changedNodes, changes, nodes } = this;
    if (!this.isCurrent) {
      for (const node of this.watched)
        if (node.differs) node.shape.write(node.object as never, node.version.values);
    }
    while (changes.length > checkpoint.changes) {
      const node = changedNodes.pop() as Node;
      const change = changes.pop() as Change;
      if (typeof change === "object") {
        node.version = change;
        node.shape.write(node.object as never, change.values);
      } else if (change === "added") nodes.delete(node.object);
      else nodes.set(node.object, node);
    }
    this.watched = checkpoint.watched;
    while (this.watched.length > checkpoint.length) this.watched.pop();
    this.sweepAt = checkpoint.sweepAt;
    this.isCurrent = true;
  }

  private copy(node: Node): void {
    const { shape, version: before } = node;
    const values = shape.read(node.object as never);
    const children: (Node | undefined)[] = [];
    for (let at = 0; at < values.length && !shape.isWhole; at++) {
      const value = values[at];
      if (typeof value !== "object") children.push(undefined);
      else if (at < before.values.length && value === before.values[at])
        children.push(before.children[at]);
      else children.push(isMutable(value) ? this.nodeOf(value) : undefined);
    }
    if (before !== EMPTY) this.log(node, before);
    node.version = new Version(values, children, values.length === 0 && !shape.fields);
  }

  private nodeOf(object: object): Node {
    let node = this.nodes.get(object);
    if (!node) {
      node = new Node(object, shapeOf(object));
      this.nodes.set(object, node);
      this.watched.push(node);
      this.log(node, "added");
    }
    return node;
  }

  private sweep(): void {
    const walk = this.beginWalk();
    const reached = [...this.roots];
    for (const root of reached) root.walk = walk;
    for (const { version } of reached) {
      for (const child of version.children) {
        if (!child || child.walk === walk) continue;
        child.walk = walk;
        reached.push(child);
      }
    }
    for (const node of this.watched) {
      if (node.walk === walk) continue;
      this.nodes.delete(node.object);
      this.log(node, "dropped");
    }
    this.watched = reached;
    this.sweepAt = GROWTH_BEFORE_SWEEP * reached.length;
  }

  private log(node: Node, change: Change): void {
    this.changedNodes.push(node);
    this.changes.push(change);
  }
}
