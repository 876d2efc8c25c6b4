import type { DmadError } from "../../client/protocol/error.js";
import { type Done, Part, type RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import type { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import { abridge, malformed } from "../base/arguments.js";
import { Footprint } from "../base/footprint.js";
import type { Thread } from "../kernel/thread.js";
import { type Call, checkCall, failure } from "../machine/call.js";
import type { Machine } from "../machine/machine.js";
import { type Blocked, type Chooser, type Decision, Divergence } from "./choice.js";
import { requireSameChoices } from "./determinism.js";
import { Executor, FIRST_THREAD, OVER, type PartStart, type RunTerms } from "./executor.js";
import { type Failure, findingFailure, leftovers, nondeterminism, thrown } from "./failures.js";
import { Fairness } from "./fairness.js";
import type { LoopLengths, Probe } from "./loops.js";
import { assignThreads, type Participant } from "./participants.js";
import type { Plan } from "./plan.js";
import { deadlockOf, livelockOf, stepLimit } from "./stuck.js";
import { guardOf, isAtomic, type Move, type Task } from "./tasks.js";
import { isLeftForRace, unchosenMove } from "./unchosen-moves.js";

export interface Outcome {
  readonly machine: Machine;
  readonly decisions: readonly Decision[];
  readonly cancelOutcomes: ReadonlySet<CancelReason>;
  readonly heldBack: ReadonlySet<string>;
  readonly racingSites: ReadonlySet<number>;
  /** Where plain accesses were switch points in this schedule. */
  readonly switchSites: readonly number[];
  readonly failure: Failure | undefined;
  /** Abandoned as redundant, or another shard's. */
  readonly pruned: boolean;
  /** It was cut off to measure a loop, and must be run again. */
  readonly probed: boolean;
}

export type Runner = (chooser: Chooser, wantSources?: boolean) => Promise<Outcome>;

export interface RunOptions {
  readonly participants: readonly Participant[];
  readonly plan: Plan;
  readonly loopLengths: LoopLengths;
  readonly chooser: Chooser;
  /** What the chooser has decided already, in a run that was cut off to measure a loop. */
  readonly decided: readonly Decision[];
  readonly terms: RunTerms;
  onOutcome(outcome: Outcome): void;
}

/** Only the race has choices. Followers repeat a set-up after their leaders have done it. */
type Phase = "start" | "set-up" | "repeat" | "race" | "check" | "unwind" | "over";

const NONE: readonly never[] = [];

/**
 * One schedule. It moves only when the running thread has said what it does next. A transition is
 * one move, and all that the thread which it resumes does up to its next frame.
 */
export class Run {
  private readonly executor: Executor;
  private readonly fairness: Fairness;
  private phase: Phase = "start";
  private starts: PartStart[] = [];
  private readonly decisions: Decision[] = [];
  private current: Task | undefined;
  private moves = 0;
  private lastIdleMove = 0;
  private faults = 0;
  private probe: Probe | undefined;
  private failure: Failure | undefined;
  private pruned = false;

  constructor(
    readonly machine: Machine,
    private readonly options: RunOptions,
  ) {
    for (const participant of options.participants) participant.beginSchedule();
    this.executor = new Executor(machine, options.participants, options.terms);
    this.fairness = new Fairness(machine.state, this.executor.tasks, options.plan.loopTurns);
  }

  /** The threads that agents owe a frame for. */
  get awaited(): Thread[] {
    const { running, liveThreads } = this.executor;
    return this.phase === "unwind" || !running ? liveThreads : [running];
  }

  start(): void {
    this.proceed(() => {});
  }

  call(participant: Participant, call: Call): void {
    const { executor } = this;
    const id = call.request.caller?.thread ?? 0;
    const thread = this.speaker(participant, id, "called", call.method.name);
    if (this.continueProbe(call)) return;
    if (this.phase === "unwind") {
      this.countUnwinding(thread);
      call.reply(OVER);
      return;
    }
    try {
      checkCall(this.options.plan.limits, call.request);
    } catch (error) {
      call.reply(failure(error as DmadError));
      return;
    }
    this.proceed(() => {
      executor.submit(thread, call);
      const repeated = executor.isInSetUp(thread) && participant.setUpCalls(call);
      this.probe = repeated ? undefined : this.watchForLoop(thread, call);
      const answer = repeated || this.probe?.answer(call);
      if (answer) executor.answerInstead(thread, answer);
    });
  }

  routineReturn(participant: Participant, frame: RoutineReturn): void {
    const { executor } = this;
    const thread = this.speaker(participant, frame.thread, "sent", "routine_return");
    const routine = thread.routines.at(-1)?.invocation.name;
    if (!routine) throw malformed(`${thread} sent routine_return, but runs no routine.`);
    this.endProbe();
    executor.returnRoutine(thread, frame);
    this.proceed(() => {
      if (this.phase === "unwind") {
        executor.dismiss(thread);
      } else if (frame.error) {
        executor.advance(executor.taskOf(thread));
        this.conclude(thrown(routine, frame.error));
      }
    });
  }

  done(participant: Participant, frame: Done): void {
    const { executor } = this;
    const thread = this.speaker(participant, frame.thread, "sent", "done");
    if (thread.routines.length > 0) {
      throw malformed(`${thread} sent done inside a routine. A routine ends with routine_return.`);
    }
    this.endProbe();
    this.proceed(() => {
      if (this.phase === "unwind") return executor.end(thread);
      const endsSetUp = executor.isInSetUp(thread);
      this.machine.noteSegment(thread, frame.segment);
      executor.endPart(thread, abridge(frame.error));
      if (frame.error) this.conclude(thrown(thread.name, frame.error));
      else if (endsSetUp) participant.setUpEnds(frame);
    });
  }

  /** Ends the schedule without waiting for the agents. */
  giveUp(failure: Failure): void {
    const earlier = this.failure
      ? `\nThe schedule had already failed: ${this.failure.message}`
      : "";
    this.failure = { ...failure, message: failure.message + earlier };
    this.pruned = false;
    this.probe = undefined;
    this.report();
  }

  private speaker(participant: Participant, id: number, verb: string, what: string): Thread {
    const { executor, phase } = this;
    const thread = executor.find(participant, id);
    if (thread && (phase === "unwind" || thread === executor.running)) return thread;
    const who = thread ?? `Thread ${id} of ${participant.name}`;
    throw malformed(
      `${who} ${verb} ${what} out of turn. Under the explorer a thread makes one call at a time, and none after it ends.`,
    );
  }

  private countUnwinding(thread: Thread): void {
    if (++this.moves <= 2 * this.options.plan.maxSteps + 1000) return;
    throw malformed(`${thread} keeps calling after ABORTED. It must let that error end it.`);
  }

  private watchForLoop(thread: Thread, call: Call): Probe | undefined {
    if (this.machine.state.replaysVersion1 || isAtomic(thread)) return undefined;
    const { history, id } = this.executor.taskOf(thread);
    const probe = history.makes(call, id, this.options.loopLengths);
    if (this.phase !== "check") return probe;
    // The chooser has finished with this schedule. And with no choices left, nothing is lost.
    if (probe) history.assumeEndless(probe);
    return undefined;
  }

  /** Answers the call if a loop is being measured and goes on. */
  private continueProbe(call: Call): boolean {
    const answer = this.phase === "unwind" ? undefined : this.probe?.answer(call);
    if (answer) call.reply(answer);
    else this.endProbe();
    return answer !== undefined;
  }

  private endProbe(): void {
    if (!this.probe || this.phase === "unwind") return;
    this.probe.finish();
    this.unwind(undefined);
  }

  private proceed(first: () => void): void {
    try {
      first();
      while (this.phase !== "unwind" && this.phase !== "over" && this.takeTurn());
    } catch (error) {
      if (!(error instanceof Divergence)) throw error;
      this.probe = undefined;
      this.unwind(nondeterminism(error.message));
    }
    if (this.phase === "unwind" && this.executor.tasks.live.length === 0) this.report();
  }

  /** False when it has to wait for an agent. */
  private takeTurn(): boolean {
    const { executor, fairness, current } = this;
    const { tasks } = executor;
    const m = this.machine.state;
    if (m.firstError) {
      this.conclude(findingFailure(m.firstError));
      return false;
    }
    if (executor.running) return false;
    const start = this.starts.shift();
    if (start) {
      executor.begin(start);
      return false;
    }
    if (current && (isAtomic(current.thread) || fairness.isInLongLoop(current))) {
      const move = tasks.moves().find(({ task }) => task === current.index);
      if (move) return this.make(move);
    }
    this.endTransition();

    if (this.phase !== "race") {
      const endsSetUp =
        this.phase !== "check" && !tasks.live.some(({ part }) => part !== undefined);
      const moves = tasks.moves().filter((move) => !(endsSetUp && isLeftForRace(move, tasks)));
      const move = unchosenMove(fairness.select(moves), tasks);
      return move ? this.make(move) : this.endPhase();
    }
    const { plan } = this.options;
    const faults = this.faults < plan.maxFaults ? plan.faults : NONE;
    const choices = tasks.arrange(fairness.select(tasks.moves()), current, faults);
    return choices.length === 0 ? this.endPhase() : this.decide(choices);
  }

  private decide(choices: Move[]): boolean {
    const { chooser, decided } = this.options;
    if (this.isOverLimit(choices[0] as Move)) return false;
    const depth = this.decisions.length;
    const earlier = decided[depth];
    if (earlier) requireSameChoices(earlier, choices, depth);
    const index = earlier ? earlier.index : chooser.choose(choices);
    if (index === undefined) {
      chooser.abandoned?.(this.blocked());
      this.pruned = true;
      this.unwind(undefined);
      return false;
    }
    const move = choices[index] as Move;
    this.decisions.push({ choices, index });
    this.current = this.executor.tasks.get(move.task);
    if (move.fault !== undefined) this.faults++;
    // The last of the earlier decisions was cut off before its transition had ended.
    if (chooser.took && depth >= decided.length - 1) this.machine.state.footprint = new Footprint();
    return this.make(move);
  }

  private make(move: Move): boolean {
    if (this.isOverLimit(move)) return false;
    this.moves++;
    if (move.idle) {
      this.lastIdleMove = this.moves;
      this.fairness.noteIdleMove(move);
    }
    this.executor.make(move);
    return true;
  }

  /** Fails the schedule if it may not have another move. */
  private isOverLimit(move: Move): boolean {
    const { maxSteps } = this.options.plan;
    if (this.moves < maxSteps && !this.fairness.isSpent(move)) return false;
    const onlyLoopsMove = this.lastIdleMove > this.moves / 2;
    this.conclude(
      onlyLoopsMove
        ? livelockOf(this.machine, this.executor.tasks)
        : stepLimit(maxSteps, this.current),
    );
    return true;
  }

  private endTransition(): void {
    const m = this.machine.state;
    const { footprint } = m;
    m.footprint = undefined;
    if (footprint) this.options.chooser.took?.(footprint);
  }

  private endPhase(): boolean {
    const { phase, executor } = this;
    const { participants, plan, chooser } = this.options;
    const startsOf = (part: Part, name: string, who: (it: Participant) => unknown): PartStart[] =>
      participants
        .filter(who)
        .map((participant) => ({ participant, part, name, thread: Number(part === Part.CHECK) }));
    // A routine that the set-up left blocked may yet be woken by a thread.
    const stuck =
      phase === "race" || phase === "check"
        ? this.fairness.isAwaited()
        : executor.tasks.live.some(({ part }) => part !== undefined);
    this.current = undefined;
    if (stuck) {
      this.conclude(deadlockOf(this.machine, executor.tasks));
    } else if (phase === "start") {
      this.phase = "set-up";
      this.starts = startsOf(Part.SETUP, "set-up", ({ leader }) => !leader);
    } else if (phase === "set-up") {
      this.phase = "repeat";
      this.starts = startsOf(Part.SETUP, "set-up", ({ leader }) => leader);
    } else if (phase === "repeat") {
      this.phase = "race";
      this.starts = assignThreads(participants, plan.limits).map(([name, participant], at) => {
        return { participant, part: Part.THREAD, name, thread: FIRST_THREAD + at };
      });
    } else if (phase === "race") {
      this.pruned = !chooser.finish(this.blocked());
      this.phase = "check";
      if (this.pruned) this.unwind(undefined);
      else this.starts = startsOf(Part.CHECK, "check", (it) => !it.leader && it.declared?.hasCheck);
    } else {
      this.unwind(leftovers(this.machine.state));
    }
    return true;
  }

  private blocked(): Blocked[] {
    const { tasks } = this.executor;
    return tasks.live.flatMap((task): Blocked[] => {
      const wait = tasks.obstacle(task);
      return wait && wait.gates.length > 0 ? [{ task: task.index, guard: guardOf(wait) }] : [];
    });
  }

  private conclude(failure: Failure): void {
    this.endTransition();
    if (this.phase === "race") this.pruned = !this.options.chooser.finish(this.blocked());
    this.unwind(this.pruned ? undefined : failure);
  }

  private unwind(failure: Failure | undefined): void {
    this.failure = failure && { ...failure, stacks: [...failure.stacks, ...this.executor.stacks] };
    this.phase = "unwind";
    for (const thread of this.executor.liveThreads) this.executor.dismiss(thread);
  }

  private report(): void {
    const { machine, decisions, failure, pruned } = this;
    this.phase = "over";
    this.options.onOutcome({
      machine,
      decisions,
      failure,
      pruned,
      probed: this.probe !== undefined,
      cancelOutcomes: this.executor.cancelOutcomes,
      racingSites: this.executor.racingSites,
      switchSites: this.options.terms.switchSites,
      heldBack: this.fairness.heldBack,
    });
  }
}
