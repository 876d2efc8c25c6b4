import type { Blocked, Choice, Search } from "./choice.js";
import { requireSameChoices } from "./determinism.js";
import { type Shard, WHOLE_SEARCH } from "./shard.js";

export interface Node {
  readonly choices: readonly Choice[];
  index: number;
  /** The product of the numbers of choices above it. */
  readonly width: number;
}

/**
 * Walks the tree of schedules by running each from the start, and keeps only the current path.
 */
export abstract class DepthFirst<N extends Node> implements Search {
  cut = false;
  protected readonly path: N[] = [];
  protected depth = 0;
  private subtrees = 0;
  /** The latest choices that were found to be as in an earlier schedule. */
  private passed: readonly Choice[] = [];

  constructor(private readonly shard: Shard) {}

  /** Undefined if nothing below it needs to run. */
  protected abstract open(choices: readonly Choice[], width: number): N | undefined;
  /** Moves the node to its next choice. False if it has none. */
  protected abstract advance(node: N): boolean;

  choose(choices: readonly Choice[]): number | undefined {
    const known = this.path[this.depth];
    if (known) {
      requireSameChoices(known, choices, this.depth++, this.passed);
      this.passed = choices;
      return known.index;
    }
    const parent = this.path.at(-1);
    const width = parent ? parent.width * parent.choices.length : 1;
    if (!this.isShared(width) && this.isAtTop() && !this.ownsNextSubtree()) return undefined;
    const node = this.open(choices, width);
    if (node) this.depth = this.path.push(node);
    return node?.index;
  }

  finish(_: readonly Blocked[]): boolean {
    const expected = this.path[this.depth];
    if (expected) requireSameChoices(expected, [], this.depth);
    return !this.isAtTop() || this.ownsNextSubtree();
  }

  next(): boolean {
    this.depth = 0;
    this.passed = [];
    for (let node = this.path.at(-1); node; node = this.path.at(-1)) {
      if (this.advance(node)) return true;
      this.path.pop();
    }
    return false;
  }

  protected isShared(width: number): boolean {
    return this.shard.isShared(width);
  }

  private isAtTop(): boolean {
    return this.isShared(this.path.at(-1)?.width ?? 1);
  }

  private ownsNextSubtree(): boolean {
    return this.shard.owns(this.subtrees++);
  }
}

interface CountedNode extends Node {
  /** How many came before it. */
  readonly preemptions: number;
}

/** Every schedule with at most so many preemptions. */
export class Exhaustive extends DepthFirst<CountedNode> {
  constructor(
    private readonly bound: number,
    shard: Shard = WHOLE_SEARCH,
  ) {
    super(shard);
  }

  protected open(choices: readonly Choice[], width: number): CountedNode {
    const parent = this.path.at(-1);
    const preemptions = parent
      ? parent.preemptions + Number(parent.choices[parent.index]?.preempts)
      : 0;
    return { choices, index: 0, width, preemptions };
  }

  protected advance(node: CountedNode): boolean {
    while (++node.index < node.choices.length) {
      if (!node.choices[node.index]?.preempts || node.preemptions < this.bound) return true;
      this.cut = true;
    }
    return false;
  }
}
