import type { Task } from "../tasks.js";
import type { Transition } from "./simulation.js";
import type { Edge, MemoryEffect } from "./thread-memo.js";

// An agent finds data races only in schedules that it really runs, and a search that remembers states
// runs few. So the search watches for the situation that every race comes down to: one thread touches
// a word while another has touched it since it last did anything that others could see. The first time
// that happens between two states of threads, the schedule is run for real, and the agent judges it.

/** What tasks have done in memory since their last moves that others could see, latest first. */
export interface Unpublished {
  readonly task: Task;
  readonly edge: Edge;
  readonly next: Unpublished | undefined;
}

export class PossibleRaces {
  /** For each edge, the edges that it has been compared with. */
  private readonly compared = new WeakMap<Edge, Set<Edge>>();
  private readonly witnessed = new Set<string>();

  /** Whether the transition conflicts with unpublished accesses in a way that no real run has been shown. */
  needsWitness(unpublished: Unpublished | undefined, { task, edges }: Transition): boolean {
    let needed = false;
    for (const edge of edges) {
      let compared = this.compared.get(edge);
      if (!compared) {
        compared = new Set();
        this.compared.set(edge, compared);
      }
      for (let earlier = unpublished; earlier; earlier = earlier.next) {
        if (earlier.task === task || compared.size === compared.add(earlier.edge).size) continue;
        if (!conflict(earlier.edge.memory as MemoryEffect, edge.memory as MemoryEffect)) continue;
        const { witnessed } = this;
        const pair = `${earlier.edge.target.id} ${edge.target.id}`;
        if (witnessed.size < witnessed.add(pair).size) needed = true;
      }
    }
    return needed;
  }
}

/** The unpublished accesses after a transition. */
export function after(
  before: Unpublished | undefined,
  { task, edges }: Transition,
  isPrivate: boolean,
): Unpublished | undefined {
  let list = isPrivate ? before : without(before, task);
  for (const edge of edges) list = { task, edge, next: list };
  return list;
}

function without(list: Unpublished | undefined, task: Task): Unpublished | undefined {
  const kept: Unpublished[] = [];
  for (let item = list; item; item = item.next) if (item.task !== task) kept.push(item);
  return kept.reduce<Unpublished | undefined>((next, item) => ({ ...item, next }), undefined);
}

/** Whether one writes a word that the other touches. */
function conflict(a: MemoryEffect, b: MemoryEffect): boolean {
  const positions = new Map(a.words.map((word, at) => [word, at]));
  return b.words.some((word, at) => {
    const other = positions.get(word);
    return other !== undefined && (at < b.after.length || other < a.after.length);
  });
}
