import { Hash } from "../../../client/protocol/hash.js";
import type { Routine } from "../../../gen/dma/v1/common_pb.js";
import { type Holder, Node, type Slot } from "./node.js";
import type { GraphObserver, ObjectGraph } from "./object-graph.js";
import { Counts, Layout, shapeOf } from "./shapes.js";
import { type ThreadMemo, ThreadState } from "./thread-memo.js";

// The hash of a state must not depend on the order in which its objects were made. So each object
// that others refer to has a name that does not. A reference adds only that name, and the state's hash
// is the sum of the hashes of the live named objects. Any other object is a part of those that hold it,
// and is hashed in its place there. Sets and maps are unordered: their order decides only which of
// several things a message mentions first.
//
// An object's hash is a sum too, with a term for each slot. So a change to a slot takes one term out
// and puts one in, and the difference is passed up through the holders to a named object.
//
// An object is live while the roots lead to it through fields that count. Counting references would
// keep a cycle alive for ever, so each object is ranked as it becomes live, and only references from a
// lower rank support it. Those form no cycle. What loses all its support is taken out, with all that it
// alone supported. Whatever of that is still referred to then comes back, with a new rank.

/** Only a cycle of objects that have no names goes this deep. */
const MAX_DEPTH = 4000;
const NONE: readonly Slot[] = [undefined].slice(1);

export class StateHasher implements GraphObserver {
  private readonly result = new Hash();
  /** It holds the roots. Its hash is the state's, so the graph saves that with the rest. */
  private readonly total = new Node([], shapeOf([]), 0);
  private ranks = 0;
  private depth = 0;
  /** Named objects that have become live, and have yet to be hashed. */
  private readonly arrived: Node[] = [];
  private readonly unsupported: Node[] = [];
  private readonly removed: Node[] = [];
  /** Where `hashValue` and `termOf` leave their results. */
  private readonly value = new Hash();
  private readonly term = new Hash();
  /** The sum of the terms that have been counted for the object in hand. */
  private low = 0;
  private high = 0;

  /** It must be made before the graph's first checkpoint. */
  constructor(
    private readonly graph: ObjectGraph,
    private readonly memo: ThreadMemo,
  ) {
    graph.refresh();
    graph.observer = this;
    this.total.slots = graph.roots;
    this.arrive(this.total);
    this.hashArrivals();
  }

  /** The hash of all that the graph's roots lead to. The next call overwrites it. */
  hashState(): Hash {
    this.graph.refresh();
    const { result, total } = this;
    result.low = total.low;
    result.high = total.high;
    return result;
  }

  update(changed: Node[], before: (readonly Slot[])[]): void {
    const { unsupported, removed } = this;
    while (changed.length > 0) {
      const node = changed.pop() as Node;
      this.low = this.high = 0;
      this.exchange(node, before.pop() as Slot[], node.slots);
      this.addTo(node, this.low, this.high);
    }
    this.hashArrivals();
    while (unsupported.length > 0) {
      const node = unsupported.pop() as Node;
      if (node.support === 0 && node.rank !== 0) this.remove(node);
    }
    while (removed.length > 0) {
      const node = removed.pop() as Node;
      if (node.references > 0 && node.rank === 0) this.arrive(node);
    }
    this.hashArrivals();
  }

  private arrive(node: Node, rank = ++this.ranks): void {
    node.rank = rank;
    node.support = node.references;
    const { namer } = node.shape;
    if (namer === undefined) {
      this.hashWhole(node);
      return;
    }
    if (node.nameLow === 0) {
      const { value } = this;
      value.reset().add(node.shape.tag);
      namer(node.object as never, value);
      node.nameLow = value.finish().low;
      node.nameHigh = value.high;
    }
    this.arrived.push(node);
  }

  /** Breadth first, so that what lasts is supported by what lasts. */
  private hashArrivals(): void {
    const { arrived } = this;
    for (let at = 0; at < arrived.length; at++) {
      const node = arrived[at] as Node;
      this.hashWhole(node);
      this.addToTotal(node, 1);
    }
    while (arrived.length > 0) arrived.pop();
  }

  private hashWhole(node: Node): void {
    const { low, high } = this;
    this.descend(node);
    this.low = node.shape.tag;
    this.high = 0;
    this.exchange(node, NONE, node.slots);
    node.low = this.low;
    node.high = this.high;
    this.low = low;
    this.high = high;
    this.depth--;
  }

  private remove(node: Node): void {
    const { shape, slots } = node;
    if (shape.namer !== undefined) this.addToTotal(node, -1);
    for (let at = 0; at < slots.length; at++) {
      const slot = slots[at];
      if (!(slot instanceof Node)) continue;
      if (shape.layout === Layout.FIELDS && shape.counts[at] !== Counts.ALL) continue;
      this.release(node, slot);
      slot.holders = without(slot.holders, node);
    }
    node.rank = 0;
    this.removed.push(node);
  }

  /** Counts out the slots that only `before` has, and counts in those that only `now` has. */
  private exchange(node: Node, before: readonly Slot[], now: readonly Slot[]): void {
    const { layout, counts } = node.shape;
    if (layout === Layout.FIELDS) {
      for (let at = 0; at < now.length; at++) {
        const old = before === NONE ? undefined : before[at];
        const slot = now[at];
        if (old === slot || counts[at] === Counts.NOTHING) continue;
        if (counts[at] === Counts.WHETHER_ZERO) {
          this.count(node, true, at, 0, Number(Boolean(slot)) - Number(Boolean(old)));
          continue;
        }
        if (old !== undefined) this.count(node, old, at, 0, -1);
        if (slot !== undefined) this.count(node, slot, at, 0, 1);
      }
      return;
    }
    const size = layout === Layout.LIST || layout === Layout.SET ? 1 : 2;
    let start = 0;
    let oldEnd = before.length;
    let end = now.length;
    while (start < oldEnd && start < end && areSame(before, start, now, start, size)) start += size;
    // The items of a list that have moved are in other places.
    if (layout !== Layout.LIST || end === oldEnd) {
      while (
        start < oldEnd &&
        start < end &&
        areSame(before, oldEnd - size, now, end - size, size)
      ) {
        oldEnd -= size;
        end -= size;
      }
    }
    for (let at = start; at < oldEnd; at += size) this.countEntry(node, before, at, -1);
    for (let at = start; at < end; at += size) this.countEntry(node, now, at, 1);
  }

  private countEntry(node: Node, slots: readonly Slot[], at: number, sign: number): void {
    const { layout } = node.shape;
    const slot = slots[at];
    if (layout === Layout.LIST) {
      this.count(node, slot, at, 0, sign);
    } else if (layout === Layout.SET) {
      this.count(node, slot, 0, 0, sign);
    } else {
      if (slot instanceof Node) {
        if (slot.shape.namer === undefined)
          throw new Error(`A ${slot.object.constructor.name} is a key, and has no name.`);
        if (sign > 0) this.retain(node, slot);
        else this.release(node, slot);
      }
      const { low, high } = this.hashValue(slot);
      this.count(node, slots[at + 1], low, high, sign);
    }
  }

  /** Adds the term of one slot to the sum in hand, or takes it out. */
  private count(node: Node, slot: Slot, placeLow: number, placeHigh: number, sign: number): void {
    if (slot instanceof Node) {
      const isPart = slot.shape.namer === undefined;
      if (sign > 0) {
        this.retain(node, slot);
        if (isPart) slot.holders = { node, placeLow, placeHigh, next: slot.holders };
      } else {
        this.release(node, slot);
        if (isPart) slot.holders = without(slot.holders, node, placeLow, placeHigh);
      }
    }
    const { low, high } = this.hashValue(slot);
    const term = this.termOf(node, placeLow, placeHigh, low, high);
    this.low = (this.low + Math.imul(sign, term.low)) | 0;
    this.high = (this.high + Math.imul(sign, term.high)) | 0;
  }

  private retain(holder: Node, node: Node): void {
    this.graph.log(node);
    node.references++;
    if (node.rank === 0) this.arrive(node, isBlock(node) ? holder.rank : undefined);
    else if (supports(holder, node)) node.support++;
  }

  private release(holder: Node, node: Node): void {
    this.graph.log(node);
    node.references--;
    if (supports(holder, node) && --node.support === 0) this.unsupported.push(node);
  }

  /** Changes the hash of a live object, and so those of all that hold it. */
  private addTo(node: Node, low: number, high: number): void {
    if (low === 0 && high === 0) return;
    const { low: oldLow, high: oldHigh, shape } = node;
    this.graph.log(node);
    if (shape.namer !== undefined) this.addToTotal(node, -1);
    node.low = (oldLow + low) | 0;
    node.high = (oldHigh + high) | 0;
    if (shape.namer !== undefined) this.addToTotal(node, 1);
    this.descend(node);
    for (let holder = node.holders; holder !== undefined; holder = holder.next) {
      const { node: owner, placeLow, placeHigh } = holder;
      const { low: lowOut, high: highOut } = this.termOf(
        owner,
        placeLow,
        placeHigh,
        oldLow,
        oldHigh,
      );
      const term = this.termOf(owner, placeLow, placeHigh, node.low, node.high);
      this.addTo(owner, (term.low - lowOut) | 0, (term.high - highOut) | 0);
    }
    this.depth--;
  }

  private addToTotal({ nameLow, nameHigh, low, high }: Node, sign: number): void {
    const { total } = this;
    const term = this.termOf(total, nameLow, nameHigh, low, high);
    this.graph.log(total);
    total.low = (total.low + Math.imul(sign, term.low)) | 0;
    total.high = (total.high + Math.imul(sign, term.high)) | 0;
  }

  /** What a value in a place adds to its holder. Unless they were mixed, two could swap unseen. */
  private termOf(
    holder: Node,
    placeLow: number,
    placeHigh: number,
    low: number,
    high: number,
  ): Hash {
    const { term } = this;
    term.low = low;
    term.high = high;
    if (holder.shape.layout === Layout.BRANCH) return term;
    term.add(0x243f6a88);
    term.add(placeLow);
    term.add(placeHigh);
    term.add(0x13198a2e);
    return term;
  }

  private hashValue(slot: Slot): Hash {
    const value = this.value.reset();
    if (typeof slot !== "object" || slot === null) {
      value.addScalar(slot);
    } else if (slot instanceof Node) {
      const isPart = slot.shape.namer === undefined;
      value.low = isPart ? slot.low : slot.nameLow;
      value.high = isPart ? slot.high : slot.nameHigh;
    } else if (slot instanceof ThreadState) {
      value.add(slot.low);
      value.add(slot.high);
    } else if ((slot as Routine).$typeName === "dma.v1.Routine") {
      value.addScalar(this.memo.closureOf(slot as Routine));
    } else if ((slot as { $typeName: string }).$typeName === "dma.v1.CallReference") {
      // Which call it was only feeds the wording of findings.
      value.add(1);
    } else {
      value.addMessage(slot);
    }
    return value;
  }

  private descend({ object }: Node): void {
    if (++this.depth > MAX_DEPTH)
      throw new Error(`A ${object.constructor.name} is in a cycle of objects without names.`);
  }
}

function supports(holder: Node, node: Node): boolean {
  return holder.rank < node.rank || isBlock(node);
}

/** All blocks of a `SortedMap` have its rank, so that a split takes no support from what it moves. */
function isBlock({ shape }: Node): boolean {
  return shape.layout === Layout.LEAF || shape.layout === Layout.BRANCH;
}

function areSame(
  a: readonly Slot[],
  atA: number,
  b: readonly Slot[],
  atB: number,
  size: number,
): boolean {
  return a[atA] === b[atB] && (size === 1 || a[atA + 1] === b[atB + 1]);
}

/** The list without one place in a node: the one that is given, or else any. */
function without(
  list: Holder | undefined,
  node: Node,
  placeLow?: number,
  placeHigh?: number,
): Holder | undefined {
  for (let found = list; found !== undefined; found = found.next) {
    const isThere =
      placeLow === undefined || (found.placeLow === placeLow && found.placeHigh === placeHigh);
    if (found.node !== node || !isThere) continue;
    let rest = found.next;
    for (let kept = list as Holder; kept !== found; kept = kept.next as Holder)
      rest = { ...kept, next: rest };
    return rest;
  }
  return list;
}
