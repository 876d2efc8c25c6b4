import { edit } from "../../client/protocol/edits.js";
import type { Part } from "../../gen/dma/v1/attach_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import type { Actor, Step } from "../base/steps.js";
import type { TaskId } from "../base/task-id.js";
import { DEVICE_FAULTS } from "../hardware/faults.js";
import { blocks, type Wait } from "../kernel/gate.js";
import { InlineRoutine } from "../kernel/inline.js";
import type { Thread } from "../kernel/thread.js";
import { ActiveCall } from "../machine/active-call.js";
import type { Machine } from "../machine/machine.js";
import { ReturnOfRoutine } from "../machine/routine-return.js";
import type { Choice, Guard } from "./choice.js";
import { type LoopPosition, NO_LOOP } from "./loops.js";

/** Replay tokens hash these. A call's code is its number in a Call frame, and its result's the negative. */
const RETURN_CODE = 1;
const FIRST_STEP_CODE = 10_000;

const ROW = 64;

/** A thread, a routine, a transfer or a timer, as the explorer follows it through one schedule. */
export class Task {
  /** Its own thread, then those of the routines that run inline in it. Empty unless it is running. */
  readonly threads: Thread[] = [];
  /** Undefined unless it is the set-up, the check or one of the scenario's threads. */
  part: Part | undefined;
  /** One for each of its threads. */
  readonly histories: LoopPosition[] = [];

  constructor(
    /** Counts the tasks of this schedule as they appear. */
    readonly index: number,
    readonly id: TaskId,
    readonly name: string,
  ) {}

  /** The one that can move. */
  get thread(): Thread | undefined {
    return this.threads.at(-1);
  }

  get history(): LoopPosition {
    return this.histories.at(-1) ?? NO_LOOP;
  }

  setHistory(thread: Thread, history: LoopPosition): void {
    edit(this.histories)[this.threads.lastIndexOf(thread)] = history;
  }
}

export interface Move extends Choice {
  /** Undefined for a thread's move. */
  readonly step: Step | undefined;
  /** What the thread waits for, whether or not that is satisfied. */
  readonly wait: Wait | undefined;
}

/** The tasks of one schedule, and what each could do next. */
export class Tasks {
  /** Those with a thread, oldest first. */
  readonly live: Task[] = [];
  /** By index, in rows, so that a search need not copy all of a long list when one more is added. */
  private readonly all: Task[][] = [[]];

  constructor(private readonly machine: Machine) {}

  add({ task: id, name }: Actor): Task {
    const { all } = this;
    const row = all[all.length - 1] as Task[];
    const task = new Task((all.length - 1) * ROW + row.length, id, name);
    if (edit(row).push(task) === ROW) edit(all).push([]);
    return task;
  }

  /** The task of a step, and of the thread that it starts. */
  of(actor: Actor): Task {
    const { index } = actor.task;
    if (index !== undefined) return this.get(index);
    const task = this.add(actor);
    edit(actor.task).index = task.index;
    return task;
  }

  get(index: number): Task {
    return (this.all[Math.floor(index / ROW)] as Task[])[index % ROW] as Task;
  }

  /** What a task's thread waits for, if it cannot go on yet. */
  obstacle({ thread }: Task): Wait | undefined {
    const wait = thread && this.machine.waitOf(thread);
    return wait && blocks(wait) ? wait : undefined;
  }

  /** The usual move of each task that has one: threads oldest first, and then the machine's steps. */
  moves(): Move[] {
    const moves: Move[] = [];
    for (const task of this.live) {
      const move = this.threadMove(task);
      if (move) moves.push(move);
    }
    const { enabled } = this.machine.state.steps;
    if (enabled.size === 0) return moves;
    for (const step of enabled) {
      const move = makeMove(this.of(step.actor), step.name, FIRST_STEP_CODE + step.kind, step);
      move.timesOut = step.kind === StepKind.TIMER;
      moves.push(move);
    }
    return moves;
  }

  /**
   * Marks the preemptions, and puts moves in the order in which searches try them: whoever moved
   * last, the other threads, steps, what needs time to pass, and then the variants of all these.
   */
  arrange(usual: readonly Move[], current: Task | undefined, faults: readonly FaultKind[]): Move[] {
    const moves: Move[] = [];
    const mover = current?.index;
    for (let at = usual.length - 1; at >= 0; at--) {
      const move = usual[at] as Move;
      if (move.task === mover && !move.timesOut) moves.push(move);
    }
    const goesOn = moves.length > 0;
    for (const move of usual) if (move.task !== mover && !move.timesOut) moves.push(move);
    const untimed = moves.length;
    for (let at = 1; goesOn && at < untimed; at++) (moves[at] as Move).preempts = true;
    for (let at = 0; moves.length < usual.length; at++) {
      const move = usual[at] as Move;
      if (!move.timesOut) continue;
      move.preempts = untimed > 0;
      moves.push(move);
    }
    for (let at = 0; at < usual.length; at++) this.addVariants(moves[at] as Move, faults, moves);
    return moves;
  }

  private threadMove(task: Task): Move | undefined {
    const { thread } = task;
    const next = thread?.next;
    if (!thread || !next) return undefined;
    const wait = this.machine.waitOf(thread);
    const timed = wait?.timeoutMs !== undefined;
    if (wait && !timed && blocks(wait)) return undefined;
    let move: Move;
    if (next instanceof ActiveCall) {
      const { method, request } = next.call;
      const starts = next.phase === "start";
      move = makeMove(task, next.name, starts ? method.number : -method.number, undefined, wait);
      if (starts) move.message = request;
    } else if (next instanceof ReturnOfRoutine) {
      move = makeMove(task, next.name, RETURN_CODE);
      move.message = next.frame;
    } else {
      move = makeMove(task, next.name, 0, undefined, wait);
    }
    if (wait && timed) move.timesOut = blocks(wait);
    else if (wait) move.guard = guardOf(wait);
    return move;
  }

  private addVariants(move: Move, faults: readonly FaultKind[], into: Move[]): void {
    // Only a fault varies a call, a return or a step.
    if (move.code !== 0 && faults.length === 0) return;
    const next = move.step ? undefined : this.get(move.task).thread?.next;
    if (next instanceof InlineRoutine && next.mayDefer) {
      edit(into).push({ ...move, defers: true, what: `${next.step.name}, deferred` });
    }
    const allocates =
      next instanceof ActiveCall && next.phase === "start" && next.call.method.allocates;
    for (const fault of faults) {
      const strikes = move.step?.strike && DEVICE_FAULTS.includes(fault);
      if (fault === FaultKind.FAIL_ALLOCATION ? allocates : strikes) {
        edit(into).push({ ...move, fault, what: `${move.what} with ${FaultKind[fault]}` });
      }
    }
  }
}

/** Whether the thread runs a routine that is one transition, however many calls it makes. */
export function isAtomic(thread: Thread | undefined): boolean {
  return thread?.start?.invocation.atomic === true;
}

export function guardOf({ gates, all = false }: Wait): Guard {
  return { keys: gates.map(({ key }) => key), all };
}

function makeMove(task: Task, what: string, code: number, step?: Step, wait?: Wait): Move {
  return {
    task: task.index,
    id: task.id,
    who: task.name,
    what,
    code,
    message: undefined,
    isStep: step !== undefined,
    guard: undefined,
    timesOut: false,
    idle: false,
    fault: undefined,
    defers: false,
    preempts: false,
    step,
    wait,
  };
}
