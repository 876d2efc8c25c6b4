// A loop of a hosted thread is a cycle of its states. Each time that it stands in a loop, the thread
// says where, and gives a hash of its live state.
//
// | Its last turn | It then |
// |---|---|
// | Ended in the state that it began in, and left nothing behind | Sleeps until another task changes something that the turn read. Nothing is lost: another turn would do the same. |
// | Was like many before it, and it counts, but nothing tests the count | Sleeps too or, if the count is in memory, moves only when nothing else can. |
// | Was like many before it, but it counts | Has one move, which runs the loop almost to its end. The first turns and the last run in every order. |
// | Was of a counting loop that has been measured and does not end | Moves only when nothing else can. |
//
// All of this is a value that never changes, so a search keeps it with each state.
import { addTerm, type Halves } from "../../../client/protocol/memory/page.js";
import type { Segment } from "../../../gen/dma/v1/common_pb.js";
import type { Key } from "../../base/footprint.js";
import { mix } from "../../base/random.js";
import { CLOCK } from "../../kernel/clock.js";
import { EVENT } from "../../kernel/events.js";
import type { Kernel } from "../../kernel/kernel.js";
import { MUTEX } from "../../kernel/mutexes.js";
import { TIMER } from "../../kernel/timers.js";
import type { Task } from "../tasks.js";
import { disturbs, isLocking, isOfKind, type Stretch } from "./stretch.js";

/** The longest turn that is recognised, in stretches. */
const LONGEST_TURN = 256;
/** A loop that changes only its own locals runs so many turns in every order. */
const FREE_QUIET_TURNS = 32;
/** The same for a loop, or a timer, that changes more. */
export const FREE_BUSY_TURNS = 128;

const REMEMBERED_STATES = 64;
/** A stretch that changes the machine may yet be getting somewhere, so it counts for less. */
const LASTING_REPEAT = 1 / 32;

/** The thread has come to a place in a loop. */
interface Visit {
  /** What led here. */
  readonly stretch: Stretch;
  readonly place: number;
  readonly state: bigint;
  /** Running sums over its track: of changes to memory, of what was touched, and of answers heard. */
  readonly change: number;
  readonly shape: number;
  readonly heard: number;
  /** Running counts: of stretches that changed the machine for good, that read the clock, and that slept. */
  readonly lasting: number;
  readonly clockReads: number;
  readonly sleeps: number;
  /** Which of the track's events and mutexes are signalled. */
  readonly signals: number;
  /** `shape` over the turn that ends here, and how many such turns have come in a row. */
  readonly turnShape: number;
  readonly turns: number;
  /** How many stretches that turn had, and how many turns of that length have come in a row. */
  readonly period: number;
  readonly rounds: number;
  /** As `shape`, `turnShape` and `turns`, for the values that its code has tested. */
  readonly tested: number;
  readonly turnTested: number;
  readonly steadyTurns: number;
}

/** A thread that is in a loop. */
export interface Track {
  readonly task: Task;
  readonly visits: readonly Visit[];
  /** How many of the latest stretches nobody has disturbed since. */
  readonly clean: number;
  /** The events and mutexes that it has written. */
  readonly signalKeys: readonly Key[];
  readonly status: "awake" | "asleep" | "counting" | "endless";
  /** Unless it is awake: where its turns begin, and how many stretches each has. */
  readonly place: number;
  readonly period: number;
  /** A place whose loop is known not to end, or 0. */
  readonly endlessAt: number;
  /** It is near the end of a long loop, and is not held back for so many stretches. */
  readonly grace: number;
  /** Hashes of its latest different states, each with all memory, and how many of its stretches in a row have ended in one. */
  readonly seen: readonly number[];
  readonly repeats: number;
}

export function turnOf({ visits, period }: Track): Stretch[] {
  return visits.slice(-period).map(({ stretch }) => stretch);
}

/** Whether its last turn changed nothing but its own locals. */
export function isQuiet({ visits, period }: Track): boolean {
  return leftNothing(visits.at(-1 - period) as Visit, visits.at(-1) as Visit);
}

/** Equal where a counting thread, left alone, would go on in the same way. */
export function keyOf(track: Track): string {
  return `${track.visits.at(-1)?.state} ${inputsOf(track)}`;
}

/** Stands for what its last turn has read and heard. */
export function inputsOf(track: Track): string {
  const [first, last] = [track.visits.at(-1 - track.period), track.visits.at(-1)] as [Visit, Visit];
  const values: Halves = { low: 0, high: 0 };
  for (const { footprint } of turnOf(track))
    for (const effect of footprint.effects) effect.addValuesTo(values);
  return `${values.low} ${values.high} ${(last.heard - first.heard) | 0}`;
}

/** Another task's stretch may wake it. */
export function afterOther(track: Track, stretch: Stretch): Track {
  const { visits, clean } = track;
  if (clean === 0 || (stretch.change === 0 && stretch.footprint.writes.length === 0)) return track;
  const turn = visits.slice(-clean).map((visit) => visit.stretch);
  return disturbs(stretch, turn, true) ? { ...track, clean: 0, status: "awake" } : track;
}

/** The track of a thread that has made a stretch, and now stands before a call with this segment. */
export function afterOwn(
  m: Kernel,
  earlier: Track | undefined,
  stretch: Stretch,
  { place, stateHash }: Segment,
  { heard, freeTurns, memory }: { heard: number; freeTurns: number; memory: number },
): Track {
  const { signalKeys, lasts } = classify(stretch, earlier?.signalKeys ?? []);
  const visits = earlier?.visits ?? [];
  const last = visits.at(-1);
  const shape = ((last?.shape ?? 0) + shapeOf(stretch, place)) | 0;
  const at = visits.findLastIndex((visit) => visit.place === place);
  const previous = visits[at];
  const sleeps = (last?.sleeps ?? 0) + Number(stretch.slept);
  const turnShape = (shape - (previous?.shape ?? 0)) | 0;
  // A loop that sleeps is waiting whatever else it does. Any other that touches new things is working.
  const isAlike = previous && (turnShape === previous.turnShape || sleeps > previous.sleeps);
  const tested = ((last?.tested ?? 0) + stretch.footprint.tested) | 0;
  const turnTested = (tested - (previous?.tested ?? 0)) | 0;
  const period = previous ? visits.length - at : 0;
  const visit: Visit = {
    stretch,
    place,
    state: stateHash,
    shape,
    sleeps,
    turnShape,
    tested,
    turnTested,
    steadyTurns: turnTested === previous?.turnTested ? previous.steadyTurns + 1 : 0,
    period,
    rounds: period === previous?.period ? previous.rounds + 1 : 1,
    change: ((last?.change ?? 0) + stretch.change) | 0,
    heard: ((last?.heard ?? 0) + heard) | 0,
    lasting: (last?.lasting ?? 0) + Number(lasts),
    clockReads: (last?.clockReads ?? 0) + Number(stretch.call === "queryTime"),
    signals: signalKeys.reduce<number>((sum, key) => (sum + signalOf(m, key)) | 0, 0),
    turns: isAlike ? previous.turns + 1 : 1,
  };
  const clean = Math.min((earlier?.clean ?? 0) + 1, visits.length, LONGEST_TURN);
  // Only the last few turns of a long loop matter, and copying more would slow it down.
  const isLong = visit.rounds > 16 && (visit.turns > 2 || previous?.lasting !== visit.lasting);
  const kept = visits.slice(isLong ? -2 * period : -LONGEST_TURN);
  kept.push(visit);
  const whole = mix(mix(memory, visit.clockReads), Number(BigInt.asIntN(32, stateHash)));
  const seen = earlier?.seen ?? [];
  const isRepeat = seen.includes(whole);
  const track: Track = {
    seen: isRepeat ? seen : [...seen.slice(-REMEMBERED_STATES), whole],
    repeats: isRepeat ? (earlier as Track).repeats + (lasts ? LASTING_REPEAT : 1) : 0,
    task: stretch.task,
    visits: kept,
    clean,
    signalKeys,
    status: "awake",
    place: 0,
    period: 0,
    endlessAt: earlier?.endlessAt ?? 0,
    grace: Math.max(0, (earlier?.grace ?? 0) - 1),
  };
  const hold = (status: Track["status"], period: number): Track => ({
    ...track,
    status,
    place,
    period,
    clean: Math.min(clean, period),
  });
  for (let length = 1; length <= clean && length < kept.length; length++) {
    const before = visits[visits.length - length] as Visit;
    if (before.lasting !== visit.lasting || before.clockReads !== visit.clockReads) break;
    if (leftNothing(before, visit) && before.state === stateHash) return hold("asleep", length);
  }
  if (earlier?.status === "endless" && place !== earlier.place) {
    const isInTurn = visits.slice(-earlier.period).some((it) => it.place === earlier.place);
    if (isInTurn) return { ...hold("endless", earlier.period), place: earlier.place };
  }
  if (!previous || period > clean || track.grace > 0) return track;
  const free = leftNothing(previous, visit) ? FREE_QUIET_TURNS : FREE_BUSY_TURNS;
  if (visit.turns < Math.max(free, freeTurns)) return track;
  if (isSteady(previous, visit))
    return hold(leftNothing(previous, visit) ? "asleep" : "endless", period);
  if (track.endlessAt === place) return hold("endless", period);
  return track.endlessAt && earlier?.status === "endless" ? track : hold("counting", period);
}

/** Whether its turns take the same way, whatever they count, for as long as nobody else acts. */
function isSteady(from: Visit, to: Visit): boolean {
  return to.steadyTurns >= 2 && from.lasting === to.lasting && from.signals === to.signals;
}

/** Whether it is sure not to end by itself. */
export function cannotEnd({ status, visits, period }: Track): boolean {
  const [from, to] = [visits.at(-1 - period), visits.at(-1)];
  return status === "endless" && from !== undefined && isSteady(from, to as Visit);
}

function leftNothing(from: Visit, to: Visit): boolean {
  return from.change === to.change && from.lasting === to.lasting && from.signals === to.signals;
}

/** Sorts what a stretch has written in the machine. Setting a timer and waiting for it is a sleep. */
function classify(
  stretch: Stretch,
  known: readonly Key[],
): { signalKeys: readonly Key[]; lasts: boolean } {
  let signalKeys = known;
  let lasts = false;
  for (const key of isLocking(stretch) ? [] : stretch.footprint.writes) {
    if (key === CLOCK || isOfKind(key, TIMER) || signalKeys.includes(key)) continue;
    if (isOfKind(key, EVENT) || isOfKind(key, MUTEX)) signalKeys = [...signalKeys, key];
    else lasts = true;
  }
  return { signalKeys, lasts };
}

function signalOf(m: Kernel, key: Key): number {
  const handle = BigInt(key);
  const object = m.handles.find(EVENT, handle) ?? m.handles.find(MUTEX, handle);
  return mix(Number(key), Number(object?.isOpen() ?? 2));
}

/** A hash of where a stretch ended, and of the words that it touched. */
function shapeOf({ footprint }: Stretch, place: number): number {
  const sum: Halves = { low: place, high: 0 };
  for (const { reads, writes } of footprint.effects) {
    for (let at = 0; at < reads.length; at += 3) addTerm(sum, 1, reads[at] as number, place, 0);
    for (let at = 0; at < writes.length; at += 3) addTerm(sum, 1, writes[at] as number, place, 1);
  }
  return sum.low;
}
