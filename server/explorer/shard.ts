/** The top of the tree is cut into about this many subtrees for each shard, or for each job. */
const SUBTREES_PER_SHARD = 32;
const SUBTREES_PER_JOB = 256;

/**
 * One part of a search. Shards run anywhere, with no coordinator, and a shard's jobs split its part
 * again. So what a shard covers does not depend on how many jobs it or the others use.
 *
 * Every part walks the top of the tree in the same way, and takes some of the subtrees below it.
 */
export class Shard {
  constructor(
    private readonly index: number,
    private readonly count: number,
    private readonly job = 0,
    private readonly jobs = 1,
  ) {}

  get parts(): number {
    return this.count * this.jobs;
  }

  /** Whether a node is in the top, given the product of the numbers of choices above it. */
  isShared(width: number): boolean {
    if (this.parts === 1) return false;
    return (
      width < (this.count > 1 ? this.count * SUBTREES_PER_SHARD : this.jobs * SUBTREES_PER_JOB)
    );
  }

  /** Whether the nth subtree, or the nth sample, is this part's. */
  owns(nth: number): boolean {
    return nth % this.count === this.index && Math.floor(nth / this.count) % this.jobs === this.job;
  }
}

export const WHOLE_SEARCH = new Shard(0, 1);
