// A thread holds a seat while it is in the driver. The seat decides where its stack lies, and has a
// record of the thread's own values. A task's seat is a hash of the task unless another sits there,
// so it does not depend on the order of threads.
import { LimitError } from "../../protocol/error.js";
import { BLANK, RECORD_WORDS, RECORDS, SEATS, scramble } from "./layout.js";
import type { LoggedMemory } from "./logged-memory.js";

/** Tasks ask for one of so many. More would mean fewer collisions, and more pages in use. */
const WANTED_SEATS = 256;

// The first words of a record.
/** The task, and how many entries it has open. */
const OWNER = 0;
/** How many tasks wanted this seat and sit elsewhere. Only then need a task be looked for. */
const DISPLACED = 1;
let reserved = 2;

/** Reserves a word in every thread's record, for `CThread.local`. Call it at the top of a module. */
export function reserveLocal(): number {
  if (reserved === RECORD_WORDS) throw new RangeError("A thread's record is full.");
  return reserved++;
}

export function recordOf(seat: number): number {
  return RECORDS + seat * RECORD_WORDS;
}

function wantedBy(task: number): number {
  return scramble(task + 1) % WANTED_SEATS;
}

/** Takes a seat, or enters once more on the one that the task has. */
export function takeSeat<C>(memory: LoggedMemory<C>, task: number): number {
  const wanted = wantedBy(task);
  const hasDisplaced = memory.loadWord(recordOf(wanted) + DISPLACED) !== BLANK;
  let free: number | undefined;
  for (let probe = 0; probe < SEATS && (hasDisplaced || free === undefined); probe++) {
    const seat = (wanted + probe) % SEATS;
    const owner = memory.loadWord(recordOf(seat) + OWNER);
    if (memory.high === BLANK) free ??= seat;
    else if (owner === (task | 0) && countEntries(memory, task, seat, 1) > 0) return seat;
  }
  if (free === undefined)
    throw new LimitError(`dmad can have at most ${SEATS} threads in one driver at a time.`);
  memory.storeWord(recordOf(free) + OWNER, task, 1);
  if (free !== wanted) countDisplaced(memory, wanted, 1);
  return free;
}

/** Gives the new count. At 0 the seat is free again, and its record is blank. */
export function countEntries<C>(
  memory: LoggedMemory<C>,
  task: number,
  seat: number,
  change: number,
): number {
  const record = recordOf(seat);
  memory.loadWord(record + OWNER);
  const entries = memory.high + change;
  memory.storeWord(record + OWNER, entries ? task : BLANK, entries || BLANK);
  if (entries > 0) return entries;
  for (let word = DISPLACED + 1; word < reserved; word++)
    memory.storeWord(record + word, BLANK, BLANK);
  if (seat !== wantedBy(task)) countDisplaced(memory, wantedBy(task), -1);
  return 0;
}

function countDisplaced<C>(memory: LoggedMemory<C>, seat: number, change: number): void {
  const word = recordOf(seat) + DISPLACED;
  const count = Math.max(0, memory.loadWord(word)) + change;
  memory.storeWord(word, count || BLANK, count ? 0 : BLANK);
}
