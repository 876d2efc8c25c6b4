// A happens-before race detector with vector clocks, after FastTrack (Flanagan and Freund).
//
// Each word remembers the accesses that no later one stands in for. So a race may first show only
// between the last of several sites. Once the search switches at those, it meets the earlier ones.

/** Up to this size, a block's history is made whole at once. */
const DENSE_BYTES = 1 << 16;

/** For each thread, by its index, the last of its epochs that happens before now. */
type Clock = number[];

export class Actor {
  readonly clock: Clock = [];

  constructor(
    readonly index: number,
    readonly task: number,
  ) {
    for (let i = 0; i <= index; i++) this.clock.push(i === index ? 1 : 0);
  }

  acquire(released: Clock | undefined): void {
    if (released) merge(this.clock, released);
  }

  /** Returns `earlier` with this thread's past added, and begins a new epoch. */
  release(earlier: Clock = []): Clock {
    merge(earlier, this.clock);
    (this.clock[this.index] as number)++;
    return earlier;
  }
}

function merge(into: Clock, from: Clock): void {
  for (let i = 0; i < from.length; i++) into[i] = Math.max(into[i] ?? 0, from[i] as number);
}

/** Never changed once made, so that all the words of a large access can share one. */
export interface PastAccess {
  readonly actor: Actor;
  readonly epoch: number;
  readonly site: number;
  /** A bit for each byte of the word. */
  readonly bytes: number;
  readonly write: boolean;
  readonly atomic: boolean;
  readonly next: PastAccess | undefined;
}

/** What the detector needs of a block. */
interface Tracked {
  readonly address: number;
  readonly size: number;
  history: (PastAccess | undefined)[] | undefined;
}

/** A thread, as the detector sees it. */
export interface Racer<B> {
  readonly actor: Actor;
  readonly userSite: number;
  onRace(block: B, address: number, earlier: PastAccess, write: boolean): void;
}

/** Reports the earlier accesses that race with this one, and remembers it. */
export function recordAccess<B extends Tracked>(
  racer: Racer<B>,
  block: B,
  address: number,
  size: number,
  write: boolean,
  atomic: boolean,
): void {
  const { actor, userSite: site } = racer;
  const epoch = actor.clock[actor.index] as number;
  const end = address + size;
  block.history ??= block.size <= DENSE_BYTES ? new Array((block.size >> 3) + 2) : [];
  const { history } = block;
  let before: PastAccess | undefined;
  let after: PastAccess | undefined;
  for (let word = address & ~7; word < end; word += 8) {
    const bytes = (0xff << Math.max(0, address - word)) & (0xff >> Math.max(0, word + 8 - end));
    const index = (word >> 3) - (block.address >> 3);
    // A word with the same past as the one before it has the same races, and the same future.
    if (after === undefined || history[index] !== before || bytes !== after.bytes) {
      before = history[index];
      let next: PastAccess | undefined;
      for (let past = before; past; past = past.next) {
        const ordered = isOrdered(past, actor);
        if (!ordered && past.bytes & bytes && (write || past.write) && !(atomic && past.atomic))
          racer.onRace(block, Math.max(word, address), past, write);
        // This access stands in for an earlier one if whatever races with that races with this too.
        const replaced =
          ordered && !(past.bytes & ~bytes) && (write || !past.write) && (!atomic || past.atomic);
        if (!replaced) next = past.next === next ? past : linked(past, next);
      }
      after = { actor, epoch, site, bytes, write, atomic, next };
    }
    history[index] = after;
  }
}

function linked(past: PastAccess, next: PastAccess | undefined): PastAccess {
  const { actor, epoch, site, bytes, write, atomic } = past;
  return { actor, epoch, site, bytes, write, atomic, next };
}

/** The end of a block counts as a write to all of it. */
export function recordEnd<B extends Tracked>(racer: Racer<B>, block: B): void {
  const { history = [] } = block;
  for (let index = 0; index < history.length; index++) {
    for (let past = history[index]; past; past = past.next) {
      if (isOrdered(past, racer.actor)) continue;
      racer.onRace(block, Math.max(block.address, (block.address & ~7) + index * 8), past, true);
    }
  }
  block.history = undefined;
}

function isOrdered(past: PastAccess, actor: Actor): boolean {
  return past.epoch <= (actor.clock[past.actor.index] ?? 0);
}
