import { edit } from "../../client/protocol/edits.js";
import type { Done, RoutineReturn, ThreadSegment } from "../../gen/dma/v1/attach_pb.js";
import type { Stack } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import type { Footprint } from "../base/footprint.js";
import type { Thread } from "../kernel/thread.js";
import { openCall } from "../machine/active-call.js";
import type { Answer, Call } from "../machine/call.js";
import type { Message } from "../machine/effects.js";
import type { Machine } from "../machine/machine.js";
import { ReturnOfRoutine } from "../machine/routine-return.js";
import { admitSegment, noteSegment } from "../machine/segments.js";
import { type Chooser, chosen, type Decision, Divergence } from "./choice.js";
import {
  answerWhenOver,
  type Conversation,
  type Listener,
  OVER,
  outOfTurn,
  refusalOf,
  runFrame,
  tellRaceBegins,
  waitIn,
} from "./conversation.js";
import { requireSameChoices } from "./determinism.js";
import type { AgentSide, Executor, PartStart } from "./executor.js";
import { type Failure, inDriverTerms, nondeterminism } from "./failures.js";
import { RaceFinder, type Unpublished, unpublishedAfter } from "./hosted/races.js";
import { History, type Probe } from "./loops.js";
import { Observations } from "./observations.js";
import type { Participant } from "./participants.js";
import type { Outcome } from "./runner.js";
import { Schedule } from "./schedule.js";
import { isAtomic, type Move } from "./tasks.js";

interface RunOptions extends Conversation {
  readonly chooser: Chooser;
  /** What the chooser has decided already, in a run that was cut off to measure a loop. */
  readonly decided: readonly Decision[];
  readonly wantSources: boolean;
  onOutcome(outcome: Outcome): void;
}

/** One schedule with the real agents: checks their frames, asks the chooser, and unwinds at the end. */
export class Run implements AgentSide, Listener {
  private readonly schedule: Schedule;
  private readonly executor: Executor;
  private readonly decisions: Decision[] = [];
  private readonly observations = new Observations();
  private readonly histories = new Map<Thread, History>();
  private state: "running" | "unwinding" | "over" = "running";
  private footprint: Footprint | undefined;
  private wantsFootprint = false;
  private readonly races = new RaceFinder();
  private unpublished: Unpublished | undefined;
  private callsWhileUnwinding = 0;
  private probe: Probe | undefined;
  /** A hosted driver's loop has been measured. */
  private measured = false;
  private failure: Failure | undefined;
  private pruned = false;

  constructor(
    readonly machine: Machine,
    private readonly options: RunOptions,
  ) {
    for (const participant of options.participants) participant.beginSchedule("run");
    this.schedule = new Schedule(
      machine,
      options.participants,
      options.plan,
      this,
      options.measuredLoops,
    );
    this.executor = this.schedule.executor;
  }

  /** The threads that agents owe a frame for. */
  get awaited(): readonly Thread[] {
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
    const isHosted = call.request.caller?.segment !== undefined;
    const probed = this.state === "running" && !isHosted ? this.probe?.answer(call) : undefined;
    if (!probed) this.endProbe();
    const answer = probed ?? this.refusalOf(thread, call);
    if (answer) {
      call.reply(answer);
      return;
    }
    this.proceed(() => {
      const follows = executor.isInSetUp(thread) && participant.leader !== undefined;
      if (!follows) executor.submit(thread, call);
      const repeated = executor.isInSetUp(thread) && participant.setUpCalls(call);
      if (follows && repeated) return call.reply(repeated);
      if (isHosted) this.historyOf(thread).enteredDriver();
      this.probe = repeated || isHosted ? undefined : this.watchForLoop(thread, call);
      const instead = repeated || this.probe?.answer(call);
      if (!instead) return;
      edit(executor).running = thread;
      this.machine.unwindCall(thread)?.reply(instead);
    });
  }

  segment(participant: Participant, { thread: id, segment }: ThreadSegment): void {
    const thread = this.speaker(participant, id, "sent", "a segment");
    this.endProbe();
    // A follower's set-up only repeats what its leader's has done.
    const follows = this.executor.isInSetUp(thread) && participant.leader;
    if (!segment || follows || this.state !== "running") return;
    admitSegment(this.machine.state, thread.agent.id, segment);
    noteSegment(this.machine.state, thread, segment);
    this.historyOf(thread).enteredDriver();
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
      this.historyOf(thread).loop = undefined;
      this.schedule.routineReturn(thread, frame);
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
      this.schedule.done(thread, frame);
      if (endsSetUp) participant.setUpEnds(frame);
    });
  }

  /** Ends the schedule without waiting for the agents. */
  giveUp(failure: Failure): void {
    const earlier = this.failure
      ? `\nThe schedule had already failed: ${this.failure.message}`
      : "";
    this.failure = { ...failure, message: failure.message + earlier };
    this.pruned = this.measured = false;
    this.probe = undefined;
    this.report();
  }

  partBegins(thread: Thread, start: PartStart): void {
    start.participant.peer.send(
      runFrame(thread, start, this.options.plan, this.options.wantSources),
    );
  }

  raceBegins(): void {
    tellRaceBegins(this.options);
  }

  moves(thread: Thread, move: Move): void {
    const wait = waitIn(thread, move);
    if (wait) this.historyOf(thread).proceeds(wait.slept, wait.consumed);
  }

  hears(message: Message): void {
    const { thread } = message;
    this.observations.note(message);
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
      if (!call.request.caller?.segment) this.historyOf(thread).hears(call, answer);
    }
    call.reply(answer);
  }

  ends(): void {}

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
    throw outOfTurn(`${thread ?? `Thread ${id} of ${participant.name}`}`, verb, what);
  }

  private refusalOf(thread: Thread, call: Call): Answer | undefined {
    const { plan } = this.options;
    if (this.state === "unwinding")
      return answerWhenOver(`${thread}`, ++this.callsWhileUnwinding, plan);
    const follows = this.executor.isInSetUp(thread) && this.participantOf(thread.agent).leader;
    return refusalOf(this.machine.state, follows ? undefined : thread.agent.id, call);
  }

  private watchForLoop(thread: Thread, call: Call): Probe | undefined {
    if (isAtomic(thread)) return undefined;
    const { loopLengths } = this.options;
    return this.historyOf(thread).watch(
      call,
      thread.task,
      loopLengths,
      this.schedule.phase === "check",
    );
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
    if (need === "again") {
      this.measured = true;
      this.unwind(undefined);
      return true;
    }
    if (footprint) this.took(footprint);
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

  private took(footprint: Footprint): void {
    const { unpublished } = this;
    const task = chosen(this.decisions.at(-1) as Decision).id.hash;
    const { effects } = footprint;
    this.races.check(unpublished, task, effects);
    this.unpublished = unpublishedAfter(unpublished, task, effects, false);
    if (!this.wantsFootprint) return;
    // A race shows only while the first access is unpublished, so the move that publishes it must not
    // commute with the other's.
    for (let it = unpublished; it; it = it.next)
      if (it.task === task) footprint.addEffect(it.effect);
    this.options.chooser.took?.(footprint);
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
    this.wantsFootprint = chooser.took !== undefined && depth >= decided.length - 1;
    this.footprint = this.schedule.choose(choices[index] as Move, this.wantsFootprint);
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
      seen: {
        cancelOutcomes: observations.cancelOutcomes,
        heldBack: this.schedule.fairness.heldBack,
        findings: machine.state.retainedFindings,
      },
      racingSites: this.races.sites,
      failure,
      pruned,
      probed: this.probe !== undefined || this.measured,
      switchSites: this.options.switchSites,
    });
  }
}

/** Where a thread of a hosted driver stands. */
function stackOf(thread: Thread): Stack[] {
  const frames = openCall(thread)?.call.request.caller?.segment?.stack ?? [];
  return frames.length > 0 ? [{ $typeName: "dma.v1.Stack", what: thread.name, frames }] : [];
}
