import { edit } from "../../client/protocol/edits.js";
import { type Done, Part, type RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import { Footprint } from "../base/footprint.js";
import type { Thread } from "../kernel/thread.js";
import type { Machine } from "../machine/machine.js";
import { collectAccesses } from "../machine/segments.js";
import type { Blocked } from "./choice.js";
import { type AgentSide, Executor, FIRST_THREAD, type PartStart } from "./executor.js";
import { type Failure, findingFailure, leftovers, thrown } from "./failures.js";
import { Fairness } from "./fairness.js";
import { HostedLoops } from "./hosted/index.js";
import type { MeasuredLoops } from "./hosted/long-loop.js";
import { assignThreads, type Participant } from "./participants.js";
import type { Plan } from "./plan.js";
import { deadlockOf, livelockOf, stepLimit, tooLong } from "./stuck.js";
import { guardOf, isAtomic, type Move, type Task } from "./tasks.js";
import { isLeftForRace, unchosenMove } from "./unchosen-moves.js";

/** Only the race has choices. Followers repeat a set-up after their leaders have done it. */
type Phase = "start" | "set-up" | "repeat" | "race" | "check";

/** What a schedule needs before it can go on: a choice among these moves, or one of four things. */
export type Need =
  | Move[]
  /** The running thread's next frame. */
  | "frame"
  /** The race has ended, and nothing is stuck. `beginCheck` goes on. */
  | "check"
  /** It has measured a loop, and its last choice must be made again from the state before. */
  | "again"
  /** It is over, and has failed if it has a `failure`. */
  | "nothing";

const NONE: readonly never[] = [];

/**
 * The course of one schedule, from set-up to check. It decides nothing and talks to no agent, so a
 * `Run` can drive it with real agents and a `Simulation` with what is remembered of them.
 *
 * A transition is one chosen move, and all that the thread which it resumes does up to its next frame.
 */
export class Schedule {
  readonly executor: Executor;
  readonly fairness: Fairness;
  readonly loops: HostedLoops;
  phase: Phase = "start";
  failure: Failure | undefined;
  /** Whose transition was the last. */
  current: Task | undefined;
  /** Who has moved last, whether or not that was a choice. */
  private mover: Task | undefined;
  private starts: PartStart[] = [];
  private moves = 0;
  private lastIdleMove = 0;
  private faults = 0;

  constructor(
    readonly machine: Machine,
    private readonly participants: readonly Participant[],
    private readonly plan: Plan,
    private readonly agents: AgentSide,
    measured: MeasuredLoops,
  ) {
    const m = machine.state;
    this.executor = new Executor(machine, participants, agents, (answer) =>
      this.loops.hears(answer),
    );
    const { tasks } = this.executor;
    const terms = { freeTurns: plan.loopTurns, maxSteps: plan.hostedSteps, measured };
    this.loops = new HostedLoops(m, tasks, agents, terms);
    this.fairness = new Fairness(m, tasks, plan.loopTurns, this.loops);
  }

  get isHosted(): boolean {
    return this.machine.state.memory.hosted.length > 0;
  }

  /** Makes every move that is not a choice. */
  next(): Need {
    for (;;) {
      const need = this.takeTurn();
      if (need) return need;
    }
  }

  /** Begins a transition. Its footprint is complete once `next` has asked for anything but a frame. */
  choose(move: Move, wantFootprint: boolean): Footprint | undefined {
    const footprint = wantFootprint || this.isHosted ? new Footprint() : undefined;
    this.machine.state.footprint = footprint;
    edit(this).current = this.executor.tasks.get(move.task);
    if (move.fault !== undefined) edit(this).faults++;
    this.begin(move);
    return footprint;
  }

  beginCheck(): void {
    edit(this).phase = "check";
    edit(this).starts = this.startsOf(
      Part.CHECK,
      "check",
      (it) => !it.leader && it.declared?.hasCheck,
    );
  }

  routineReturn(thread: Thread, frame: RoutineReturn): void {
    const { executor } = this;
    const routine = thread.routines.at(-1)?.invocation.name;
    executor.returnRoutine(thread, frame);
    if (!frame.error) return;
    executor.advance(executor.taskOf(thread));
    edit(this).failure = thrown(`${routine}`, frame.error);
  }

  done(thread: Thread, { error }: Done): void {
    this.executor.endPart(thread, error);
    if (error) edit(this).failure = thrown(thread.name, error);
  }

  get blocked(): Blocked[] {
    const { tasks } = this.executor;
    return tasks.live.flatMap((task): Blocked[] => {
      const wait = tasks.obstacle(task);
      return wait && wait.gates.length > 0 ? [{ task: task.index, guard: guardOf(wait) }] : [];
    });
  }

  /** Undefined if it has moved on by itself. */
  private takeTurn(): Need | undefined {
    const { executor, fairness, loops, current, mover, isHosted } = this;
    const { tasks } = executor;
    const m = this.machine.state;
    if (isHosted) collectAccesses(m);
    if (m.firstError) edit(this).failure ??= findingFailure(m.firstError);
    if (this.failure) {
      m.footprint = undefined;
      return "nothing";
    }
    if (executor.running) return "frame";
    // Listing moves looks objects up, which is no part of any transition.
    const { footprint } = m;
    m.footprint = undefined;
    const moves = tasks.moves();
    const own = mover && moves.find(({ task }) => task === mover.index);
    if (own && (isAtomic(mover.thread) || (mover === current && fairness.isInLongLoop(mover)))) {
      m.footprint = footprint;
      if (isHosted && isAtomic(mover.thread)) executor.make(own);
      else if (this.mayMake(own)) this.make(own);
      return undefined;
    }
    if (isHosted && loops.end(own !== undefined, this.phase === "race")) return "again";
    if (own && loops.longLoop) {
      loops.begin(mover, own, this.phase === "race");
      executor.make(own);
      return undefined;
    }
    const start = this.starts.length > 0 ? edit(this.starts).shift() : undefined;
    if (start) {
      const task = executor.begin(start);
      edit(this).mover = task;
      if (isHosted) loops.begin(task, undefined, false);
      return "frame";
    }

    if (this.phase !== "race") {
      const endsSetUp = this.phase !== "check" && !this.hasLivePart;
      const due = endsSetUp ? moves.filter((move) => !isLeftForRace(move, tasks)) : moves;
      const move = unchosenMove(fairness.select(due), tasks);
      return move ? this.makeUnchosen(move) : this.endPhase();
    }
    const faults = this.faults < this.plan.maxFaults ? this.plan.faults : NONE;
    const choices = tasks.arrange(fairness.select(moves), current, faults);
    if (choices.length === 0) return this.endPhase();
    if (
      loops.hasAny &&
      choices.every(({ step, task }) => !step && loops.goesRound(tasks.get(task)))
    ) {
      edit(this).failure = livelockOf(this.machine, tasks, fairness);
      return undefined;
    }
    return this.mayMake(choices[0] as Move) ? choices : undefined;
  }

  private get hasLivePart(): boolean {
    return this.executor.tasks.live.some(({ part }) => part !== undefined);
  }

  private makeUnchosen(move: Move): undefined {
    if (this.mayMake(move)) this.begin(move);
  }

  private begin(move: Move): void {
    const task = this.executor.tasks.get(move.task);
    edit(this).mover = task;
    if (this.isHosted) this.loops.begin(task, move, this.phase === "race");
    this.make(move);
  }

  private make(move: Move): void {
    edit(this).moves++;
    if (move.idle) {
      edit(this).lastIdleMove = this.moves;
      this.fairness.noteIdleMove(move);
    }
    this.executor.make(move);
  }

  /** Fails the schedule if it may not have another move. */
  private mayMake(move: Move): boolean {
    const { plan, fairness, isHosted } = this;
    const maxSteps = isHosted ? plan.hostedSteps : plan.maxSteps;
    const isSpent = fairness.isSpent(move);
    if (this.moves < maxSteps && !isSpent) return true;
    // A driver that is still getting somewhere is only long, which is no fault of the driver's.
    if (isHosted && !isSpent) throw tooLong(maxSteps, this.executor.tasks.get(move.task));
    const onlyLoopsMove = isHosted || this.lastIdleMove > this.moves / 2;
    edit(this).failure = onlyLoopsMove
      ? livelockOf(this.machine, this.executor.tasks, fairness)
      : stepLimit(maxSteps, this.current);
    return false;
  }

  private endPhase(): Need | undefined {
    const { phase, machine } = this;
    // A routine that the set-up left blocked may yet be woken by a thread.
    const stuck =
      phase === "race" || phase === "check" ? this.fairness.isAwaited() : this.hasLivePart;
    edit(this).current = undefined;
    // The step limit is for each of a driver's load, its race and its unload.
    if (this.isHosted) edit(this).moves = 0;
    if (stuck) {
      const { tasks } = this.executor;
      edit(this).failure =
        this.fairness.asleep.length > 0
          ? livelockOf(machine, tasks, this.fairness)
          : deadlockOf(machine, tasks);
    } else if (phase === "start") {
      edit(this).phase = "set-up";
      edit(this).starts = this.startsOf(Part.SETUP, "set-up", ({ leader }) => !leader);
    } else if (phase === "set-up") {
      edit(this).phase = "repeat";
      edit(this).starts = this.startsOf(Part.SETUP, "set-up", ({ leader }) => leader);
    } else if (phase === "repeat") {
      edit(this).phase = "race";
      this.agents.raceBegins();
      edit(this).starts = assignThreads(this.participants, this.plan.limits).map(
        ({ name, participant }, at) => ({
          participant,
          part: Part.THREAD,
          name,
          thread: FIRST_THREAD + at,
        }),
      );
    } else if (phase === "race") {
      return "check";
    } else {
      edit(this).failure = leftovers(machine.state);
      return "nothing";
    }
    return undefined;
  }

  private startsOf(part: Part, name: string, who: (it: Participant) => unknown): PartStart[] {
    const thread = Number(part === Part.CHECK);
    return this.participants
      .filter(who)
      .map((participant) => ({ participant, part, name, thread }));
  }
}
