// Finds which locals a function still needs at each place, and numbers them.
//
// This is strong liveness. An operand of an effect, a call or a branch is live. An operand of an
// assignment is live only if the target is, so a counter that feeds nothing but itself is dead.
import type { Local } from "./code.js";
import { forEachLocal, type Label, type Statement } from "./statements.js";

export interface Liveness {
  /** By position: whether the statement is an assignment that nothing needs. */
  readonly dead: Uint8Array;
  /** By site, for each `suspend`: the locals that are live after it. */
  readonly liveAfter: ReadonlyMap<number, readonly Local[]>;
  /** The first and the last position at which each local is set or live. */
  readonly ranges: ReadonlyMap<Local, { first: number; last: number }>;
}

/** Goes through the statements backwards, until a pass adds nothing at the target of a jump back. */
export function analyze(statements: readonly Statement[]): Liveness {
  const liveAt = new Map<Label, ReadonlySet<Local>>();
  for (;;) {
    const dead = new Uint8Array(statements.length);
    const liveAfter = new Map<number, Local[]>();
    const ranges = new Map<Local, { first: number; last: number }>();
    const jumpedTo = new Set<Label>();
    let live = new Set<Local>();
    let stale = false;
    let position = statements.length;
    const touch = (local: Local): void => {
      const range = ranges.get(local);
      if (range) range.first = position;
      else ranges.set(local, { first: position, last: position });
    };
    const use = (local: Local): void => {
      live.add(local);
      touch(local);
    };

    while (--position >= 0) {
      const statement = statements[position] as Statement;
      switch (statement.kind) {
        case "label": {
          const { label } = statement;
          // The sets only grow, so their sizes tell whether one has changed.
          stale ||= jumpedTo.has(label) && live.size > (liveAt.get(label)?.size ?? 0);
          liveAt.set(label, new Set(live));
          live.forEach(touch);
          continue;
        }
        case "assign":
          if (!live.delete(statement.target)) {
            dead[position] = 1;
            continue;
          }
          touch(statement.target);
          break;
        case "effect":
          if (statement.target) {
            live.delete(statement.target);
            touch(statement.target);
          }
          break;
        case "suspend":
          liveAfter.set(statement.site, [...live]);
          break;
        case "jump":
          if (statement.code === undefined) live = new Set();
          jumpedTo.add(statement.label);
          liveAt.get(statement.label)?.forEach(use);
          break;
        case "exit":
          live = new Set();
          break;
      }
      forEachLocal(statement.code, use);
    }
    if (!stale) return { dead, liveAfter, ranges };
  }
}

/**
 * Numbers the locals from `first` on, by linear scan, and gives how many numbers that took. Locals
 * whose ranges do not overlap share one, because each number is copied at every suspension.
 */
export function numberLocals({ ranges }: Liveness, first: number): number {
  const byStart = [...ranges].sort(([, a], [, b]) => a.first - b.first);
  const byEnd = [...ranges].sort(([, a], [, b]) => a.last - b.last);
  const spare: number[] = [];
  let count = 0;
  let ended = 0;
  for (const [local, range] of byStart) {
    for (let next = byEnd[ended]; next && next[1].last < range.first; next = byEnd[++ended])
      spare.push(next[0].index);
    local.index = spare.pop() ?? first + count++;
  }
  return count;
}
