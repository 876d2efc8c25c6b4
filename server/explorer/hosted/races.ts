// A plain access is no choice at first: it belongs to the transition of the call before it. That is
// sound as long as nobody else touches its word between that call and the thread's next one which
// others can see (Lipton, "Reduction", 1975). So the search looks for exactly that. Each site where it
// happens becomes a switch site, and the search starts again. The other party may be a thread, the
// kernel or a device, and nothing is assumed about what orders them.
import type { Effect } from "../../../client/protocol/memory/effect.js";
import { mix } from "../../base/random.js";

/** The plain accesses that tasks have made since their last moves that others could see. */
export interface Unpublished {
  /** The hash of the task. */
  readonly task: number;
  readonly effect: Effect;
  readonly next: Unpublished | undefined;
}

/** An effect is left out of the list if one of so many latest has the same plain accesses. */
const RECENT = 16;

export class RaceFinder {
  /** The sites that have been found. */
  readonly sites = new Set<number>();
  /** For each effect, the earlier ones that it has been compared with. */
  private readonly compared = new WeakMap<Effect, WeakSet<Effect>>();

  /** Compares what a task has just done with what the others have not published. */
  check(unpublished: Unpublished | undefined, task: number, effects: readonly Effect[]): void {
    if (!unpublished) return;
    for (const later of effects) {
      let compared = this.compared.get(later);
      for (let it: Unpublished | undefined = unpublished; it; it = it.next) {
        const earlier = it.effect;
        if (it.task === task || earlier.memory !== later.memory || compared?.has(earlier)) continue;
        if (!compared) {
          compared = new WeakSet();
          this.compared.set(later, compared);
        }
        compared.add(earlier);
        this.compare(earlier, later);
      }
    }
  }

  private compare(earlier: Effect, later: Effect): void {
    for (let at = 0; at < earlier.plain.length; at += 2) {
      const [key, access] = [earlier.plain[at] as number, earlier.plain[at + 1] as number];
      if (!later.conflictsAt(key, access % 2 === 1)) continue;
      this.sites.add(access >> 1);
      // A race is reported when both threads stand before it, so the other needs a switch point too.
      for (let other = 0; other < later.plain.length; other += 2) {
        const its = later.plain[other + 1] as number;
        if (later.plain[other] === key && (its | access) & 1) this.sites.add(its >> 1);
      }
    }
  }
}

/** The list after a transition. A move that no other task can see publishes nothing. */
export function unpublishedAfter(
  before: Unpublished | undefined,
  task: number,
  effects: readonly Effect[],
  isPrivate: boolean,
): Unpublished | undefined {
  let list = isPrivate ? before : without(before, task);
  for (const effect of effects) {
    if (effect.plain.length === 0) continue;
    // A loop makes the same accesses in each turn, and the list must not grow with it.
    let known = list;
    for (
      let left = RECENT;
      known && !(known.task === task && known.effect.plainHash === effect.plainHash);
    )
      known = left-- > 0 ? known.next : undefined;
    if (!known) list = { task, effect, next: list };
  }
  return list;
}

function without(list: Unpublished | undefined, task: number): Unpublished | undefined {
  let last = list;
  while (last && last.task !== task) last = last.next;
  if (!last) return list;
  const kept: Unpublished[] = [];
  for (let it = list; it; it = it.next) if (it.task !== task) kept.push(it);
  return kept.reduceRight<Unpublished | undefined>((next, it) => ({ ...it, next }), undefined);
}

/**
 * Two paths can lead to one state with different accesses unpublished, and each must be compared with
 * what follows. So this is part of the identity of a state.
 */
export function digestOf(list: Unpublished | undefined): number {
  let sum = 0;
  for (let it = list; it; it = it.next) sum = (sum + mix(it.task, it.effect.plainHash)) | 0;
  return sum;
}
