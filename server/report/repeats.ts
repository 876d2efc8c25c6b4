import type { TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { OBJECT_KINDS } from "./object-names.js";

const LONGEST_TURN = 100;
/** Fewer events are quicker to read than a remark about them. */
const FEWEST_FOLDED = 12;

/** The turns of a loop between its first and its last. */
export interface Repeat {
  /** The events of the first turn, which come just before. */
  readonly turn: readonly TraceEvent[];
  readonly times: number;
  /** Whether the arguments and results were the same in every turn, apart from the clock. */
  readonly exact: boolean;
}

/**
 * The events, with the middle turns of each loop replaced by a Repeat. Turns count as the same if
 * the same threads make the same calls on the same objects. An event that `matters` is always kept.
 */
export function foldRepeats(
  events: readonly TraceEvent[],
  matters: (event: TraceEvent) => boolean,
): (TraceEvent | Repeat)[] {
  const numbers = new Map<string, number>();
  const shapes = events.map((event, at) => {
    if (matters(event)) return at;
    const shape = shapeOf(event);
    if (!numbers.has(shape)) numbers.set(shape, at);
    return numbers.get(shape) as number;
  });
  const folded: (TraceEvent | Repeat)[] = [];
  for (let at = 0; at < events.length; ) {
    const { length, times } = loopAt(shapes, at);
    const turn = events.slice(at, at + length);
    folded.push(...turn);
    at += length;
    if (times === 0) continue;
    const values = turn.map(valuesOf);
    const rest = events.slice(at, at + length * times);
    const exact = rest.every((event, index) => valuesOf(event) === values[index % length]);
    folded.push({ turn, times, exact });
    at += rest.length;
  }
  return folded;
}

/** The shortest turn that begins here and is worth folding. With none, one event and 0 times. */
function loopAt(shapes: readonly number[], at: number): { length: number; times: number } {
  for (let length = 1; length <= LONGEST_TURN; length++) {
    let end = at + length;
    while (end < shapes.length && shapes[end] === shapes[end - length]) end++;
    const times = Math.floor((end - at) / length) - 2;
    if (times >= 2 && times * length >= FEWEST_FOLDED) return { length, times };
  }
  return { length: 1, times: 0 };
}

function shapeOf({ kind, name, agent, thread, source, arguments: args }: TraceEvent): string {
  const objects = [...OBJECT_KINDS.keys(), "objects", "device"].map((field) => args[field]);
  return JSON.stringify([kind, name, agent, thread, source, objects]);
}

function valuesOf({ arguments: args, results }: TraceEvent): string {
  return JSON.stringify([{ ...args, clockMs: undefined }, results]);
}
