// An agent's thread cannot be copied. To learn what one does next, the real agents are told again all
// that they have heard on the simulation's path. The machine takes no part in that, and neither does
// any pure function, so a driver is not loaded again. If the path has only grown, they just go on.
import type { Delegated, Outcome } from "../../../client/protocol/local.js";
import {
  type Done,
  Part,
  type RoutineCall,
  type RoutineReturn,
  type ThreadSegment,
} from "../../../gen/dma/v1/attach_pb.js";
import type { Routine, Segment } from "../../../gen/dma/v1/common_pb.js";
import { malformed } from "../../base/arguments.js";
import type { Thread } from "../../kernel/thread.js";
import type { Call } from "../../machine/call.js";
import type { Message } from "../../machine/effects.js";
import type { Machine } from "../../machine/machine.js";
import { Divergence } from "../choice.js";
import {
  answerWhenOver,
  type Listener,
  OVER,
  outOfTurn,
  refusalOf,
  runFrame,
  SCHEDULE_IS_OVER,
  tellRaceBegins,
  type waitIn,
} from "../conversation.js";
import type { PartStart } from "../executor.js";
import type { Failure } from "../failures.js";
import { History, type Probe } from "../loops.js";
import type { Participant } from "../participants.js";
import type { SearchContext } from "../search.js";
import { isAtomic } from "../tasks.js";
import { requireSameFrame } from "./frames.js";
import { type Frame, routinesOf, type ThreadState } from "./thread-memo.js";
import type { UnreadFields } from "./unread-fields.js";

/** One thing that the agents have been told on a path. */
export class Told {
  readonly depth: number;
  /** Where its thread then stopped, once that is known. */
  state: ThreadState | undefined;
  /** A routine's thread has its number only while it runs. */
  readonly number: number;

  constructor(
    readonly previous: Told | undefined,
    readonly what: PartStart | Message | Outcome | "race begins",
    readonly thread: Thread | undefined,
    readonly wait?: ReturnType<typeof waitIn>,
    /** For an answer: its unread fields are no part of the state that it leads to. */
    readonly isWatched = false,
  ) {
    this.depth = (previous?.depth ?? 0) + 1;
    this.number = thread?.id ?? 0;
  }
}

/** What a thread has sent after the last thing that it was told. */
export interface Sent {
  readonly frame: Frame;
  readonly segments: readonly Segment[];
  readonly history: History;
}

/** An agent has gone or is silent. */
export class GivenUp {
  constructor(readonly failure: Failure) {}
}

/** A thread of a real agent. */
interface Live {
  readonly participant: Participant;
  readonly number: number;
  readonly name: string;
  readonly part: Part | undefined;
  readonly history: History;
  /** Innermost last: what it waits for, and the routines that run inside that. */
  readonly open: (Call | ((outcome: Outcome) => void) | "routine")[];
}

const ABORTED: Outcome = { threw: true, value: SCHEDULE_IS_OVER };

export class Playback implements Listener {
  givenUp: GivenUp | undefined;
  private threads: Live[] = [];
  /** The latest thing that they have been told, and what is still to come, last first. */
  private position: Told | undefined;
  private todo: Told[] = [];
  private running: Live | undefined;
  private segments: Segment[] = [];
  private probe: Probe | undefined;
  private isUnwinding = false;
  private callsWhileUnwinding = 0;
  /** For each routine that the machine holds, the one that its agent has handed over this time. */
  private readonly routines = new Map<Routine, Routine>();
  private resolve: (sent?: Sent | "all known") => void = () => {};
  private reject: (error: unknown) => void = () => {};

  constructor(
    readonly machine: Machine,
    private readonly context: SearchContext,
    private readonly unread: UnreadFields,
  ) {}

  get awaited(): readonly string[] {
    const { running, threads } = this;
    return (this.isUnwinding ? threads : running ? [running] : []).map(({ name }) => name);
  }

  /** Throws a `Divergence` if a thread does not do what it did before. */
  async ask(last: Told): Promise<Sent> {
    return (await this.playTo(last)) as Sent;
  }

  /** Likewise for a path on which every frame is known, if only from other paths. */
  async confirm(last: Told): Promise<void> {
    if (last !== this.position) await this.playTo(last);
  }

  private async playTo(last: Told): Promise<Sent | "all known"> {
    for (;;) {
      const todo: Told[] = [];
      let told: Told | undefined = last;
      for (; told && told.depth > (this.position?.depth ?? 0); told = told.previous)
        todo.push(told);
      if (told !== this.position || todo.length === 0) {
        await this.dismiss();
        continue;
      }
      if (!told) this.begin();
      this.todo = todo;
      const sent = await this.until(() => this.tellNext());
      if (sent) return sent;
      // A loop has been measured, with answers that the machine never gave.
      await this.dismiss();
    }
  }

  /** Ends every thread of the agents, so that they can begin another schedule. */
  async dismiss(): Promise<void> {
    const { running } = this;
    this.position = this.probe = this.running = undefined;
    if (this.threads.length === 0 || this.givenUp) return;
    this.isUnwinding = true;
    this.callsWhileUnwinding = 0;
    await this.until(() => {
      for (const thread of [...this.threads]) if (thread !== running) this.unwind(thread);
    });
    this.isUnwinding = false;
  }

  call(participant: Participant, call: Call): void {
    const { caller } = call.request;
    const thread = this.speaker(participant, caller?.thread ?? 0, "called", call.method.name);
    const { plan } = this.context;
    const instead = this.isUnwinding
      ? answerWhenOver(thread.name, ++this.callsWhileUnwinding, plan)
      : ((caller?.segment ? undefined : this.probe?.answer(call)) ??
        refusalOf(this.machine.state, undefined, call));
    if (instead) {
      call.reply(instead);
      return;
    }
    const isInSetUp = thread.part === Part.SETUP && thread.open.length === 0;
    thread.open.push(call);
    this.stopped(thread, { call }, () => {
      const repeated = isInSetUp ? participant.setUpCalls(call) : undefined;
      if (caller?.segment) this.addSegment(thread, caller.segment);
      else if (!repeated) this.probe = this.watchForLoop(thread, call);
      const answer = repeated ?? this.probe?.answer(call);
      if (answer) (thread.open.pop() as Call).reply(answer);
      return answer === undefined;
    });
  }

  segment(participant: Participant, { thread: number, segment }: ThreadSegment): void {
    const thread = this.speaker(participant, number, "sent", "a segment");
    if (segment) this.addSegment(thread, segment);
  }

  delegate(
    participant: Participant,
    number: number,
    entry: Delegated,
    settle: (outcome: Outcome) => void,
  ): void {
    const thread = this.speaker(participant, number, "entered", "a driver");
    if (this.isUnwinding) {
      settle(ABORTED);
      return;
    }
    thread.open.push(settle);
    thread.history.enteredDriver();
    this.stopped(thread, { enter: entry });
  }

  routineReturn(participant: Participant, frame: RoutineReturn): void {
    const thread = this.speaker(participant, frame.thread, "sent", "routine_return");
    if (thread.open.pop() !== "routine")
      throw malformed(`${thread.name} sent routine_return, but runs no routine.`);
    thread.history.loop = undefined;
    if (thread.open.length === 0 && thread.part === undefined) this.end(thread);
    else if (this.isUnwinding) this.unwind(thread);
    if (!this.isUnwinding) this.stopped(thread, { returned: frame });
  }

  done(participant: Participant, frame: Done): void {
    const thread = this.speaker(participant, frame.thread, "sent", "done");
    if (thread.open.length > 0)
      throw malformed(
        `${thread.name} sent done inside a routine. A routine ends with routine_return.`,
      );
    this.end(thread);
    if (this.isUnwinding) return;
    this.stopped(thread, { done: frame }, () => {
      if (thread.part === Part.SETUP && !frame.error) participant.setUpEnds(frame);
      return true;
    });
  }

  giveUp(failure: Failure): void {
    this.givenUp = new GivenUp(failure);
    this.reject(this.givenUp);
  }

  private begin(): void {
    this.context.listen(this);
    this.routines.clear();
    for (const participant of this.context.participants) participant.beginSchedule("playback");
  }

  private until(start: () => void): Promise<Sent | "all known" | undefined> {
    return new Promise((resolve, reject) => {
      if (this.givenUp) return reject(this.givenUp);
      this.resolve = resolve;
      this.reject = reject;
      start();
    });
  }

  /** Up to the next thing that makes a thread run. */
  private tellNext(): void {
    for (let told = this.todo.pop(); told; told = this.todo.pop()) {
      this.position = told;
      const { what, thread } = told;
      if (thread) {
        this.resume(told, thread);
        return;
      }
      if (what !== "race begins") {
        const { agent, frame } = what as Message & { call: undefined };
        this.participantOf(agent).peer.send(frame);
      } else {
        tellRaceBegins(this.context.conversation());
      }
    }
    this.resolve("all known");
  }

  private resume(told: Told, owner: Thread): void {
    const { number, wait } = told;
    const what = told.what as Exclude<Told["what"], string>;
    const participant = this.participantOf(owner.agent);
    let thread = this.find(participant, number);
    if (!thread) {
      const part = "part" in what ? what.part : undefined;
      thread = { participant, number, name: owner.name, part, history: new History(), open: [] };
      this.threads.push(thread);
    }
    const { history, open } = thread;
    this.running = thread;
    this.segments = [];
    if (wait) history.proceeds(wait.slept, wait.consumed);
    if ("part" in what) {
      participant.peer.send(runFrame(owner, what, this.context.plan, false));
    } else if ("threw" in what) {
      (open.pop() as (outcome: Outcome) => void)({ threw: what.threw, value: what.value });
    } else if (what.call) {
      const call = open.pop() as Call;
      if (thread.part === Part.SETUP && open.length === 0) participant.setUpHears(what.answer);
      // The history gets the same copy, since a loop is recognised by its answers.
      const answer = told.isWatched ? this.unread.watched(what.call, what.answer) : what.answer;
      if (!call.request.caller?.segment) history.hears(call, answer);
      call.reply(answer);
    } else {
      const value = what.frame.value as RoutineCall;
      const routine = this.routines.get(value.routine as Routine) ?? value.routine;
      open.push("routine");
      history.routineBegins(value.kind);
      participant.peer.send({ case: "routineCall", value: { ...value, routine } });
    }
  }

  /** The running thread has sent a frame. `take` says whether it waits, or has been answered already. */
  private stopped(thread: Live, frame: Frame, take = (): boolean => true): void {
    const { probe } = this;
    const known = this.position?.state?.frame;
    this.running = undefined;
    try {
      probe?.finish();
      if (probe) {
        this.resolve();
        return;
      }
      if (!take()) this.running = thread;
      else if (!known) this.resolve({ frame, segments: this.segments, history: thread.history });
      else this.repeated(thread, known, frame);
    } catch (error) {
      if (!(error instanceof Divergence)) throw error;
      this.reject(error);
    }
  }

  private repeated({ name }: Live, known: Frame, sent: Frame): void {
    requireSameFrame(name, known, sent);
    const handedOver = sent.call ? routinesOf(sent.call) : [];
    if (handedOver.length > 0) {
      for (const [nth, routine] of routinesOf(known.call as Call).entries())
        this.routines.set(routine, handedOver[nth] as Routine);
    }
    this.tellNext();
  }

  private watchForLoop({ history }: Live, call: Call): Probe | undefined {
    const owner = this.position?.thread as Thread;
    if (isAtomic(owner)) return undefined;
    const isInCheck = this.threads.some((it) => it.part === Part.CHECK);
    return history.watch(call, owner.task, this.context.conversation().loopLengths, isInCheck);
  }

  private addSegment(thread: Live, segment: Segment): void {
    thread.history.enteredDriver();
    // A follower's set-up only repeats what its leader's has done.
    if (thread.part !== Part.SETUP || !thread.participant.leader) this.segments.push(segment);
  }

  private unwind({ open }: Live): void {
    const waiting = open.at(-1);
    if (waiting === undefined || waiting === "routine") return;
    open.pop();
    if (typeof waiting === "function") waiting(ABORTED);
    else waiting.reply(OVER);
  }

  private end(thread: Live): void {
    this.threads = this.threads.filter((it) => it !== thread);
    if (this.isUnwinding && this.threads.length === 0) this.resolve();
  }

  private speaker(participant: Participant, number: number, verb: string, what: string): Live {
    const thread = this.find(participant, number);
    if (thread && (this.isUnwinding || thread === this.running)) return thread;
    throw outOfTurn(thread?.name ?? `Thread ${number} of ${participant.name}`, verb, what);
  }

  private find(participant: Participant, number: number): Live | undefined {
    return this.threads.find((it) => it.number === number && it.participant === participant);
  }

  private participantOf({ id }: { readonly id: number }): Participant {
    return this.context.participants[id - 1] as Participant;
  }
}
