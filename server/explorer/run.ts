import { edit } from "../../client/protocol/edits.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { Done, RoutineReturn, Run as RunFrame } from "../../gen/dma/v1/attach_pb.js";
import type { Stack } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import type { Footprint } from "../base/footprint.js";
import { blocks } from "../kernel/gate.js";
import type { Thread } from "../kernel/thread.js";
import { ActiveCall, openCall } from "../machine/active-call.js";
import { type Answer, type Call, checkCall, failure } from "../machine/call.js";
import type { Message } from "../machine/effects.js";
import type { Machine } from "../machine/machine.js";
import { ReturnOfRoutine } from "../machine/routine-return.js";
import { type Chooser, type Decision, Divergence } from "./choice.js";
import { requireSameChoices } from "./determinism.js";
import type { AgentSide, Executor, PartStart } from "./executor.js";
import { type Failure, inDriverTerms, nondeterminism } from "./failures.js";
import { History, type LoopLengths, type Probe } from "./loops.js";
import { Observations } from "./observations.js";
import type { Participant } from "./participants.js";
import type { Plan } from "./plan.js";
import type { Outcome } from "./runner.js";
import { Schedule } from "./schedule.js";
import type { ThreadTracker } from "./states/thread-tracker.js";
import { isAtomic, type Move } from "./tasks.js";

interface RunOptions {
  readonly participants: readonly Participant[];
  readonly plan: Plan;
  readonly loopLengths: LoopLengths;
  readonly chooser: Chooser;
  /** What the chooser has decided already, in a run that was cut off to measure a loop. */
  readonly decided: readonly Decision[];
  /** What agents are told of the schedule. */
  readonly terms: Pick<RunFrame, "wantSources" | "switchSites" | "allocationsCanFail">;
  readonly tracker: ThreadTracker | undefined;
  onOutcome(outcome: Outcome): void;
}

const OVER: Answer = failure(new DmadError(Code.ABORTED, "This schedule is over."));

/** One schedule with the real agents: checks their frames, asks the chooser, and unwinds at the end. */
export class Run implements AgentSide {
  private readonly schedule: Schedule;
  private readonly executor: Executor;
  private readonly decisions: Decision[] = [];
  private readonly observations = new Observations();
  private readonly histories = new Map<Thread, History>();
  private state: "running" | "unwinding" | "over" = "running";
  private footprint: Footprint | undefined;
  private callsWhileUnwinding = 0;
  private probe: Probe | undefined;
  private failure: Failure | undefined;
  private pruned = false;

  constructor(
    readonly machine: Machine,
    private readonly options: RunOptions,
  ) {
    for (const participant of options.participants) participant.beginSchedule();
    this.schedule = new Schedule(machine, options.participants, options.plan, this);
    this.executor = this.schedule.executor;
  }

  /** The threads that agents owe a frame for. */
  get awaited(): Thread[] {
    const { running, liveThreads } = this.executor;
    return this.state === "unwinding" || !running ? liveThreads : [running];
  }

  start(): void {
    this.proceed(() => {});
  }

  call(participant: Participant, call: Call): void {
    const { executor } = this;
    const id = call.request.caller?.thread ?? 0;
    const thread = this.speaker(participant, id, "called", call.method.name);
    const probed = this.state === "running" ? this.probe?.answer(call) : undefined;
    if (!probed) this.endProbe();
    const answer = probed ?? this.refusalOf(thread, call);
    if (answer) {
      call.reply(answer);
      return;
    }
    this.proceed(() => {
      executor.submit(thread, call);
      const repeated = executor.isInSetUp(thread) && participant.setUpCalls(call);
      this.probe = repeated ? undefined : this.watchForLoop(thread, call);
      const instead = repeated || this.probe?.answer(call);
      this.observations.noteSegment(call.request.caller?.segment);
      if (!instead) return this.options.tracker?.record(thread, { call }, this.historyOf(thread));
      edit(executor).running = thread;
      this.machine.unwindCall(thread)?.reply(instead);
    });
  }

  routineReturn(participant: Participant, frame: RoutineReturn): void {
    const thread = this.speaker(participant, frame.thread, "sent", "routine_return");
    if (thread.routines.length === 0) {
      throw malformed(`${thread} sent routine_return, but runs no routine.`);
    }
    this.endProbe();
    this.proceed(() => {
      if (this.state === "unwinding") {
        edit(thread.routines).pop();
        return this.dismiss(thread);
      }
      const history = this.historyOf(thread);
      history.loop = undefined;
      try {
        this.observations.noteSegment(frame.segment);
        this.options.tracker?.record(thread, { returned: frame }, history);
      } finally {
        this.schedule.routineReturn(thread, frame);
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
      if (this.state === "unwinding") return executor.end(thread);
      const endsSetUp = executor.isInSetUp(thread) && !frame.error;
      try {
        this.observations.noteSegment(frame.segment);
        this.options.tracker?.record(thread, { done: frame }, this.historyOf(thread));
      } finally {
        this.schedule.done(thread, frame);
      }
      if (endsSetUp) participant.setUpEnds(frame);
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

  partBegins(thread: Thread, start: PartStart): void {
    const { participant, part, name } = start;
    const { terms, tracker } = this.options;
    const { wantSources, switchSites, allocationsCanFail } = terms;
    tracker?.partBegins(thread, start);
    participant.peer.send({
      case: "run",
      value: {
        $typeName: "dma.v1.Run",
        thread: thread.id,
        part,
        name,
        task: thread.task.hash,
        wantSources,
        switchSites,
        allocationsCanFail,
      },
    });
  }

  moves(thread: Thread, { wait }: Move): void {
    const { next } = thread;
    if (!wait || !(next instanceof ActiveCall)) return;
    const consumes = wait.gates.some((gate) => gate.isConsumed && gate.isOpen());
    this.historyOf(thread).proceeds(blocks(wait), consumes);
  }

  hears(message: Message): void {
    const { thread } = message;
    this.observations.note(message);
    this.options.tracker?.hears(message);
    if (!message.call) {
      const { frame, agent } = message;
      if (thread && frame.case === "routineCall")
        this.historyOf(thread).routineBegins(frame.value.kind);
      this.participantOf(agent).peer.send(frame);
      return;
    }
    const { call, answer } = message;
    if (thread) {
      if (this.executor.isInSetUp(thread)) this.participantOf(thread.agent).setUpHears(answer);
      this.historyOf(thread).hears(call, answer);
    }
    call.reply(answer);
  }

  ends(thread: Thread): void {
    this.options.tracker?.ends(thread);
  }

  /** Agents are attached in the order of the participants. */
  private participantOf(agent: { readonly id: number }): Participant {
    return this.options.participants[agent.id - 1] as Participant;
  }

  private historyOf(thread: Thread): History {
    let history = this.histories.get(thread);
    if (!history) {
      history = new History();
      this.histories.set(thread, history);
      this.executor.taskOf(thread).setHistory(thread, history);
    }
    return history;
  }

  private speaker(participant: Participant, id: number, verb: string, what: string): Thread {
    const { executor, state } = this;
    const thread = executor.find(participant, id);
    if (thread && (state === "unwinding" || thread === executor.running)) return thread;
    const who = thread ?? `Thread ${id} of ${participant.name}`;
    throw malformed(
      `${who} ${verb} ${what} out of turn. Under the explorer a thread makes one call at a time, and none after it ends.`,
    );
  }

  private refusalOf(thread: Thread, call: Call): Answer | undefined {
    const { maxSteps, limits } = this.options.plan;
    if (this.state === "unwinding") {
      if (++this.callsWhileUnwinding <= maxSteps + 1000) return OVER;
      throw malformed(`${thread} keeps calling after ABORTED. It must let that error end it.`);
    }
    try {
      checkCall(limits, call.request);
      return undefined;
    } catch (error) {
      return failure(error as DmadError);
    }
  }

  private watchForLoop(thread: Thread, call: Call): Probe | undefined {
    if (isAtomic(thread)) return undefined;
    const history = this.historyOf(thread);
    const probe = history.makes(call, thread.task, this.options.loopLengths);
    if (this.schedule.phase !== "check") return probe;
    // The chooser has finished with this schedule. And with no choices left, nothing is lost.
    if (probe) history.assumeEndless(probe);
    return undefined;
  }

  private endProbe(): void {
    if (!this.probe || this.state !== "running") return;
    this.probe.finish();
    this.unwind(undefined);
  }

  private proceed(first: () => void): void {
    try {
      first();
      while (this.state === "running" && this.takeTurn());
    } catch (error) {
      if (!(error instanceof Divergence)) throw error;
      this.probe = undefined;
      this.unwind(nondeterminism(error.message));
    }
    if (this.state === "unwinding" && this.executor.tasks.live.length === 0) this.report();
  }

  /** False when it has to wait for an agent. */
  private takeTurn(): boolean {
    const { schedule, footprint } = this;
    const { chooser } = this.options;
    const need = schedule.next();
    if (need === "frame") return false;
    this.footprint = undefined;
    if (footprint) chooser.took?.(footprint);
    if (typeof need !== "string") {
      this.decide(need);
      return true;
    }
    if (schedule.phase === "race") this.pruned = !chooser.finish(schedule.blocked);
    if (this.pruned) this.unwind(undefined);
    else if (need === "check") schedule.beginCheck();
    else this.unwind(schedule.failure);
    return true;
  }

  private decide(choices: Move[]): void {
    const { chooser, decided } = this.options;
    const depth = this.decisions.length;
    const earlier = decided[depth];
    if (earlier) requireSameChoices(earlier, choices, depth);
    const index = earlier ? earlier.index : chooser.choose(choices);
    if (index === undefined) {
      chooser.abandoned?.(this.schedule.blocked);
      this.pruned = true;
      this.unwind(undefined);
      return;
    }
    this.decisions.push({ choices, index });
    // The last of the earlier decisions was cut off before its transition had ended.
    const wantFootprint = chooser.took !== undefined && depth >= decided.length - 1;
    this.footprint = this.schedule.choose(choices[index] as Move, wantFootprint);
  }

  private unwind(failure: Failure | undefined): void {
    const threads = this.executor.liveThreads;
    const told = failure && inDriverTerms(failure, this.machine.state);
    this.failure = told && { ...told, stacks: [...told.stacks, ...threads.flatMap(stackOf)] };
    this.state = "unwinding";
    for (const thread of threads) this.dismiss(thread);
  }

  /** Makes a thread unwind, now that the schedule is over, unless its agent is running it. */
  private dismiss(thread: Thread): void {
    if (thread.next instanceof ReturnOfRoutine) {
      edit(thread.stack).pop();
      edit(thread.routines).pop();
    }
    const call = this.machine.unwindCall(thread);
    if (call) call.reply(OVER);
    else if (thread.start && thread.routines.length === 0) this.executor.end(thread);
  }

  private report(): void {
    const { machine, decisions, observations, failure, pruned } = this;
    this.state = "over";
    this.options.onOutcome({
      machine,
      decisions,
      observations,
      failure,
      pruned,
      probed: this.probe !== undefined,
      heldBack: this.schedule.fairness.heldBack,
      switchSites: this.options.terms.switchSites,
    });
  }
}

/** Where a thread of a hosted driver stands. */
function stackOf(thread: Thread): Stack[] {
  const frames = openCall(thread)?.call.request.caller?.segment?.stack ?? [];
  return frames.length > 0 ? [{ $typeName: "dma.v1.Stack", what: thread.name, frames }] : [];
}
