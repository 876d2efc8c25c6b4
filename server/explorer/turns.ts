import type { ReplayToken } from "../../gen/dma/v1/explorer_pb.js";
import { mix } from "../base/random.js";
import type { TaskId } from "../base/task-id.js";
import { type Choice, type Chooser, chosen, type Decision, type StoredSchedule } from "./choice.js";

// A replay token names who moved by `TaskId`, so it does not depend on the order of choices. It is
// a list of turns, and leaves out the moves that had no alternative. Each turn is a task, and then
// moves * VARIANTS + the variant of its first move. A task that has had a turn is its number, from 1.
// A new one is 0, the number of its nearest ancestor that has had a turn or else 0, how many ordinals
// follow, and the ordinals from that ancestor down.

const VARIANTS = 32;
const DEFERS = 1;
const NEW_TASK = 0;

interface Turn {
  readonly path: string;
  readonly moves: number;
  readonly variant: number;
}

function variantOf({ fault, defers }: Choice): number {
  return fault === undefined ? Number(defers) : DEFERS + fault;
}

export function writeTurns(decisions: readonly Decision[]): number[] {
  const turns: number[] = [];
  const numbers = new Map<TaskId, number>();
  let last: TaskId | undefined;
  for (const choice of decisions.filter(({ choices }) => choices.length > 1).map(chosen)) {
    const { id } = choice;
    const variant = variantOf(choice);
    if (id === last && variant === 0) {
      turns.push((turns.pop() as number) + VARIANTS);
      continue;
    }
    last = id;
    const ordinals: number[] = [];
    let known: TaskId | undefined = id;
    for (; known && !numbers.has(known); known = known.parent) ordinals.unshift(known.ordinal);
    const number = known ? (numbers.get(known) as number) : 0;
    if (known === id) {
      turns.push(number);
    } else {
      turns.push(NEW_TASK, number, ordinals.length, ...ordinals);
      numbers.set(id, numbers.size + 1);
    }
    turns.push(VARIANTS + variant);
  }
  return turns;
}

/** Of the codes of the moves, and of the names that the scenario gave its threads. */
export function hashMoves(decisions: readonly Decision[]): number {
  let hash = 0;
  for (const choice of decisions.map(chosen)) {
    const { id, who, code } = choice;
    hash = mix(mix(mix(hash, id.ordinal), code), variantOf(choice));
    if (!id.parent) for (const byte of Buffer.from(who)) hash = mix(hash, byte);
  }
  return hash;
}

/** Undefined if the token is damaged. */
export function readTurns(token: ReplayToken): StoredSchedule | undefined {
  const turns = parseTurns(token.turns);
  // The hash is written last.
  if (!turns || token.movesHash === undefined) return undefined;
  return {
    follow: () => followTurns(turns),
    matches: (decisions) =>
      hashMoves(decisions) === token.movesHash &&
      writeTurns(decisions).join() === token.turns.join(),
  };
}

function parseTurns(numbers: readonly number[]): Turn[] | undefined {
  const paths: string[] = [];
  const turns: Turn[] = [];
  let at = 0;
  while (at < numbers.length) {
    let number = numbers[at++] as number;
    if (number === NEW_TASK) {
      const [ancestor = 0, count = 0] = numbers.slice(at, at + 2);
      const ordinals = numbers.slice(at + 2, at + 2 + count).join(".");
      if (ancestor > paths.length) return undefined;
      number = paths.push(ancestor === 0 ? ordinals : `${paths[ancestor - 1]}.${ordinals}`);
      at += 2 + count;
    }
    const [path, code = 0] = [paths[number - 1], numbers[at++]];
    if (path === undefined || code < VARIANTS) return undefined;
    turns.push({ path, moves: Math.floor(code / VARIANTS), variant: code % VARIANTS });
  }
  return turns;
}

function followTurns(turns: readonly Turn[]): Chooser {
  let at = 0;
  let moves = 0;
  return {
    choose(choices) {
      const turn = turns[at];
      if (!turn || choices.length === 1) return 0;
      const variant = moves === 0 ? turn.variant : 0;
      if (++moves === turn.moves) [at, moves] = [at + 1, 0];
      const isIt = (choice: Choice): boolean =>
        variantOf(choice) === variant && choice.id.path === turn.path;
      return Math.max(0, choices.findIndex(isIt));
    },
    finish: () => true,
  };
}
