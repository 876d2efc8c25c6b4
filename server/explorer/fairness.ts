import { edit } from "../../client/protocol/edits.js";
import { isHostedSearch } from "../kernel/hosting.js";
import { isSystemThread } from "../kernel/system-threads.js";
import type { Thread } from "../kernel/thread.js";
import { Timer } from "../kernel/timers.js";
import type { State } from "../machine/state.js";
import { leftovers } from "./failures.js";
import type { Hold, HostedLoops } from "./hosted/index.js";
import type { Move, Task, Tasks } from "./tasks.js";

// Fair scheduling, after Musuvathi and Qadeer, "Fair stateless model checking". The first turns of an
// endless loop, and the first expiries of a timer that repeats, run in every order. After that the
// task is idle: it moves only when nothing else can. Nothing is lost if its turns are alike, because
// the ordering in which it sees a change on a late turn is also run with it seeing that on an early one.
//
// Whether a task is idle depends on its own past alone, and not on the order of others' moves. That
// keeps the reduction sound.
//
// That is all that can be done for an agent, which shows only its calls. hosted/ knows more of a
// driver's threads, and says which of those are idle.

/** A loop is recognised at the start of its third turn. */
export const RECOGNISED_TURNS = 2;
/** With the threads ended and a request still open, idle tasks get this many turns to finish it. */
const TURNS_TO_FINISH = 64;
/** A timer that has expired this often with nothing else to do is in a livelock. */
const MAX_IDLE_EXPIRIES = 1000;
/** The same for the timers and system threads of a hosted driver, which are idle only while they count. */
const MAX_HOSTED_IDLE_MOVES = 20_000;

const WAITS_FOR_CHANGE: readonly (Hold | undefined)[] = ["asleep", "endless"];
const NONE: readonly never[] = [];

export class Fairness {
  /** The names of the tasks that it has held back in this schedule. */
  readonly heldBack = new Set<string>();
  /** The moves that `select` has last left out because they would do nothing new. */
  asleep: readonly Move[] = NONE;
  /** Those and the others of a driver's loops that wait for some other task to change something. */
  held: readonly Move[] = NONE;
  /** The handles of the steps that it has last held back, for whatever reason. */
  heldSteps: readonly bigint[] = NONE;
  /** How many moves each task has had while it was idle. */
  private readonly idleMoves = new Map<Task | bigint, number>();
  /** How many turns each idle task has had since the scenario's own threads last ran. */
  private readonly idleTurns = new Map<Task | bigint, number>();

  constructor(
    private readonly m: State,
    private readonly tasks: Tasks,
    private readonly freeTurns: number,
    private readonly hosted: HostedLoops,
  ) {}

  /** The moves that can be chosen now: all but the idle ones or, if there are none, one idle one. */
  select(all: Move[]): Move[] {
    // What the check does, such as freeing what a timer's DPC reads, earns idle tasks another look.
    if (this.idleTurns.size > 0 && this.tasks.live.some(({ part }) => part !== undefined))
      edit(this.idleTurns).clear();
    let idle: Move[] | undefined;
    const mayHold = this.hosted.hasAny;
    const asleep: readonly Move[] = mayHold
      ? all.filter((move) => this.hosted.holdOf(move) === "asleep")
      : NONE;
    const moves = asleep.length > 0 ? all.filter((move) => !asleep.includes(move)) : all;
    this.asleep = asleep;
    this.held = mayHold
      ? all.filter((move) => WAITS_FOR_CHANGE.includes(this.hosted.holdOf(move)))
      : NONE;
    this.heldSteps = mayHold
      ? all.flatMap((move) => (move.step && this.hosted.holdOf(move) ? move.step.handle : []))
      : NONE;
    for (const move of moves) {
      const task = this.tasks.get(move.task);
      const hold = mayHold ? this.hosted.holdOf(move) : undefined;
      if (hold === "counting") move.timesOut = true;
      else if (hold) idle = [...(idle ?? []), move];
      if (hold && hold !== "in turn") this.heldBack.add(task.name);
      if (hold) continue;
      if (!move.step && !move.timesOut && !task.history.loop) continue;
      if (this.isInLongLoop(task)) {
        move.timesOut = true;
      } else if (this.isIdle(task, move)) {
        idle = [...(idle ?? []), move];
        this.heldBack.add(task.name);
      }
    }
    if (!idle) return moves;
    if (idle.length < moves.length) return moves.filter((move) => !idle.includes(move));
    return this.takeInTurn(idle);
  }

  /**
   * The middle of a loop that ends by itself, but only after many turns, is one move, and counts as
   * held back. Its last turns run in every order again, because they race with giving up.
   */
  isInLongLoop(task: Task): boolean {
    const { loop, calls } = task.history;
    if (!loop || loop.until === Infinity || !this.hasHadFreeTurns(task)) return false;
    if (calls > loop.until - this.freeTurns * loop.period) return false;
    this.heldBack.add(task.name);
    return true;
  }

  /** Whether a task that moves only when nothing else can has been given every chance. */
  isSpent({ step, idle, task: index }: Move): boolean {
    if (!idle) return false;
    const task = this.tasks.get(index);
    if (!isHostedSearch(this.m))
      return step !== undefined && this.movesOf(step.handle) >= MAX_IDLE_EXPIRIES;
    const isBackground = step !== undefined || isSystemThread(task.threads[0] as Thread);
    const moves = [...this.idleMoves.values()].reduce((sum, count) => sum + count, 0);
    return (
      (isBackground || task.history.loop !== undefined || this.hosted.cannotEnd(task)) &&
      moves >= MAX_HOSTED_IDLE_MOVES
    );
  }

  noteIdleMove(move: Move): void {
    const who = this.whoRepeats(move);
    edit(this.idleMoves).set(who, this.movesOf(who) + 1);
    if (!this.isAwaited()) edit(this.idleTurns).set(who, this.turnsOf(who) + this.turnsIn(move));
  }

  /** Whether some thread has yet to end, other than a system thread that waits for work. */
  isAwaited(): boolean {
    return this.tasks.live.some((task) => {
      const [own] = task.threads;
      const waitsForLock = this.tasks.obstacle(task)?.gates.some(({ isLock }) => isLock);
      return !(own && isSystemThread(own)) || waitsForLock;
    });
  }

  /** Whether a livelock is to name it as a loop. */
  repeats(task: Task): boolean {
    const sleeps = this.held.some((move) => !move.step && move.task === task.index);
    return sleeps || this.movesOf(task) > 0 || this.hosted.goesRound(task);
  }

  movesOf(who: Task | bigint): number {
    return this.idleMoves.get(who) ?? 0;
  }

  /** Each run of a DPC is a task of its own, so a step counts as its object's. */
  private whoRepeats({ step, task }: Move): Task | bigint {
    return step ? step.handle : this.tasks.get(task);
  }

  private turnsOf(who: Task | bigint): number {
    return this.idleTurns.get(who) ?? 0;
  }

  private hasHadFreeTurns({ history: { loop, calls } }: Task): boolean {
    return (
      loop !== undefined && calls > loop.since + (this.freeTurns - RECOGNISED_TURNS) * loop.period
    );
  }

  private isIdle(task: Task, { step, timesOut }: Move): boolean {
    if (step) return step instanceof Timer && step.expiries >= this.freeTurns;
    const { loop, sleepsTooOften } = task.history;
    if (loop && loop.until < Infinity) return false;
    return this.hasHadFreeTurns(task) || (timesOut && sleepsTooOften);
  }

  /** Once nobody waits for them, idle tasks get one more look at the machine, and are then left. */
  private takeInTurn(idle: readonly Move[]): Move[] {
    const who = (move: Move): Task | bigint => this.whoRepeats(move);
    let allowance = Number.POSITIVE_INFINITY;
    if (!this.isAwaited()) allowance = leftovers(this.m) ? TURNS_TO_FINISH : 1;
    const [next] = idle
      .filter((move) => this.turnsOf(who(move)) < allowance || this.turnsIn(move) === 0)
      .sort(
        (a, b) => this.movesOf(who(a)) - this.movesOf(who(b)) || (a.id.path < b.id.path ? -1 : 1),
      );
    return next ? [{ ...next, idle: true }] : [];
  }

  /** How much of a turn a move is. A loop that sleeps is never left between two sleeps. */
  private turnsIn(move: Move): number {
    const task = this.tasks.get(move.task);
    const { loop } = task.history;
    if (move.step) return 1;
    if (this.hosted.holdOf(move)) return Number(this.hosted.beginsTurn(task));
    if (move.timesOut) return 1;
    return loop && !loop.sleeps ? 1 / loop.period : 0;
  }
}
