import { edit } from "../../client/protocol/edits.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { isSystemThread } from "../kernel/system-threads.js";
import { Timer } from "../kernel/timers.js";
import type { State } from "../machine/state.js";
import { leftovers } from "./failures.js";
import type { Move, Task, Tasks } from "./tasks.js";

// Fair scheduling, after Musuvathi and Qadeer, "Fair stateless model checking". The first turns of an
// endless loop, and the first expiries of a timer that repeats, run in every order. After that the
// task is idle: it moves only when nothing else can. Nothing is lost if its turns are alike, because
// the ordering in which it sees a change on a late turn is also run with it seeing that on an early one.
//
// Whether a task is idle depends on its own past alone, and not on the order of others' moves. That
// keeps the reduction sound.

/** A loop is recognised at the start of its third turn. */
export const RECOGNISED_TURNS = 2;
/** With the threads ended and a request still open, idle tasks get this many turns to finish it. */
const TURNS_TO_FINISH = 64;
/** A timer that has expired this often with nothing else to do is in a livelock. */
const MAX_IDLE_EXPIRIES = 1000;

export class Fairness {
  /** The names of the tasks that it has held back in this schedule. */
  readonly heldBack = new Set<string>();
  /** How many moves each task has had while it was idle. */
  private readonly idleMoves = new Map<Task, number>();
  /** How many turns each idle task has had since the scenario's own threads last ran. */
  private readonly idleTurns = new Map<Task, number>();

  constructor(
    private readonly m: State,
    private readonly tasks: Tasks,
    private readonly freeTurns: number,
  ) {}

  /** The moves that can be chosen now: all but the idle ones or, if there are none, one idle one. */
  select(moves: Move[]): Move[] {
    // What the check does, such as freeing what a timer's DPC reads, earns idle tasks another look.
    if (this.idleTurns.size > 0 && this.tasks.live.some(({ part }) => part !== undefined))
      edit(this.idleTurns).clear();
    let idle: Move[] | undefined;
    for (const move of moves) {
      const task = this.tasks.get(move.task);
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

  /** Whether a timer that moves only when nothing else can has been given every chance. */
  isSpent({ step, idle, task }: Move): boolean {
    return idle && step !== undefined && this.movesOf(this.tasks.get(task)) >= MAX_IDLE_EXPIRIES;
  }

  noteIdleMove(move: Move): void {
    const task = this.tasks.get(move.task);
    edit(this.idleMoves).set(task, this.movesOf(task) + 1);
    if (!this.isAwaited()) edit(this.idleTurns).set(task, this.turnsOf(task) + turnsIn(task, move));
  }

  /** Whether some thread has yet to end, other than a system thread that waits for work. */
  isAwaited(): boolean {
    return this.tasks.live.some((task) => {
      const [own] = task.threads;
      const waitsForLock = this.tasks.obstacle(task)?.gates.some(({ isLock }) => isLock);
      return !(own && isSystemThread(own)) || waitsForLock;
    });
  }

  movesOf(task: Task): number {
    return this.idleMoves.get(task) ?? 0;
  }

  private turnsOf(task: Task): number {
    return this.idleTurns.get(task) ?? 0;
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
    const taskOf = ({ task }: Move): Task => this.tasks.get(task);
    let allowance = Number.POSITIVE_INFINITY;
    if (!this.isAwaited()) allowance = leftovers(this.m) ? TURNS_TO_FINISH : 1;
    const [next] = idle
      .filter((move) => this.turnsOf(taskOf(move)) < allowance || turnsIn(taskOf(move), move) === 0)
      .sort(
        (a, b) =>
          this.movesOf(taskOf(a)) - this.movesOf(taskOf(b)) || (a.id.path < b.id.path ? -1 : 1),
      );
    return next ? [{ ...next, idle: true }] : [];
  }
}

/** How much of a turn a move is. A loop that sleeps is never left between two sleeps. */
function turnsIn({ history: { loop } }: Task, { step, timesOut }: Move): number {
  if (step?.kind === StepKind.TIMER || timesOut) return 1;
  return loop && !loop.sleeps ? 1 / loop.period : 0;
}
