import { edit } from "../../client/protocol/edits.js";

// A B+ tree. A search copies each object that a move has changed, so a collection that can grow large
// is kept in small blocks. A block that empties is dropped, and none is ever merged with another.

const MAX_KEYS = 16;

abstract class Block<Item> {
  constructor(
    /** In rising order. */
    readonly keys: number[],
    readonly items: Item[],
  ) {}

  /** The index of the last key that is at most this one, or -1. */
  indexOf(key: number): number {
    const { keys } = this;
    let low = 0;
    for (let high = keys.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((keys[middle] as number) <= key) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  insert(at: number, key: number, item: Item): void {
    const { keys, items } = edit(this);
    for (let to = keys.length; to > at; to--) {
      keys[to] = keys[to - 1] as number;
      items[to] = items[to - 1] as Item;
    }
    keys[at] = key;
    items[at] = item;
  }

  remove(at: number): void {
    const { keys, items } = edit(this);
    for (let to = at; to < keys.length - 1; to++) {
      keys[to] = keys[to + 1] as number;
      items[to] = items[to + 1] as Item;
    }
    keys.pop();
    items.pop();
  }

  /** Gives up the later half of its keys and items. */
  split(): [number[], Item[]] {
    const { keys, items } = edit(this);
    return [keys.splice(MAX_KEYS / 2), items.splice(MAX_KEYS / 2)];
  }
}

export class Leaf<V> extends Block<V> {}

/** Each key is at most the least one in its item, and greater than all in the items before. */
export class Branch<V> extends Block<Tree<V>> {}

type Tree<V> = Leaf<V> | Branch<V>;

/** A map with numbers as keys, in their order. Each operation takes logarithmic time. */
export class SortedMap<V> {
  size = 0;
  private root: Tree<V> = new Leaf<V>([], []);

  get(key: number): V | undefined {
    let tree = this.root;
    while (tree instanceof Branch) tree = tree.items[Math.max(0, tree.indexOf(key))] as Tree<V>;
    const at = tree.indexOf(key);
    return at >= 0 && tree.keys[at] === key ? (tree.items[at] as V) : undefined;
  }

  /** The value of the greatest key that is at most this one. */
  floor(key: number): V | undefined {
    return floorIn(this.root, key);
  }

  /** The value of the least key that is greater than this one. */
  after(key: number): V | undefined {
    return afterIn(this.root, key);
  }

  set(key: number, value: V): void {
    const { root } = this;
    const later = this.setIn(root, key, value);
    if (later)
      edit(this).root = new Branch([root.keys[0], later.keys[0]] as number[], [root, later]);
  }

  delete(key: number): void {
    this.deleteIn(this.root, key);
    while (this.root instanceof Branch && this.root.items.length === 1)
      edit(this).root = this.root.items[0] as Tree<V>;
  }

  entries(): Generator<[number, V]> {
    return entriesIn(this.root);
  }

  /** Gives the block that has split off, if one has. */
  private setIn(tree: Tree<V>, key: number, value: V): Tree<V> | undefined {
    let at = tree.indexOf(key);
    if (tree instanceof Branch) {
      if (at < 0) edit(tree).keys[++at] = key;
      const later = this.setIn(tree.items[at] as Tree<V>, key, value);
      if (later) tree.insert(at + 1, later.keys[0] as number, later);
      return tree.keys.length > MAX_KEYS ? new Branch(...tree.split()) : undefined;
    }
    if (at >= 0 && tree.keys[at] === key) {
      edit(tree).items[at] = value;
      return undefined;
    }
    tree.insert(at + 1, key, value);
    edit(this).size++;
    return tree.keys.length > MAX_KEYS ? new Leaf(...tree.split()) : undefined;
  }

  private deleteIn(tree: Tree<V>, key: number): void {
    const at = tree.indexOf(key);
    if (at < 0) return;
    if (tree instanceof Branch) {
      const child = tree.items[at] as Tree<V>;
      this.deleteIn(child, key);
      if (child.keys.length === 0) tree.remove(at);
    } else if (tree.keys[at] === key) {
      tree.remove(at);
      edit(this).size--;
    }
  }
}

function floorIn<V>(tree: Tree<V>, key: number): V | undefined {
  const at = tree.indexOf(key);
  if (at < 0) return undefined;
  if (!(tree instanceof Branch)) return tree.items[at];
  // The key that a block was filed under may have been deleted since.
  const found = floorIn(tree.items[at] as Tree<V>, key);
  return found ?? (at > 0 ? floorIn(tree.items[at - 1] as Tree<V>, key) : undefined);
}

function afterIn<V>(tree: Tree<V>, key: number): V | undefined {
  const at = tree.indexOf(key);
  if (!(tree instanceof Branch)) return tree.items[at + 1];
  const found = at < 0 ? undefined : afterIn(tree.items[at] as Tree<V>, key);
  const next = tree.items[at + 1];
  return found ?? (next && afterIn(next, key));
}

function* entriesIn<V>(tree: Tree<V>): Generator<[number, V]> {
  if (tree instanceof Branch) for (const child of tree.items) yield* entriesIn(child);
  else for (const [at, key] of tree.keys.entries()) yield [key, tree.items[at] as V];
}
