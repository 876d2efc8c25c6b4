import { Code, DmadError } from "../../client/protocol/error.js";
import { Part, type RoutineReturn, type Run } from "../../gen/dma/v1/attach_pb.js";
import type { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import type { Stack } from "../../gen/dma/v1/common_pb.js";
import type { ReportFindingRequest } from "../../gen/dma/v1/hosting_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { TaskId } from "../base/task-id.js";
import { releaseAbandonedLocks } from "../kernel/abandoned-locks.js";
import type { Agent } from "../kernel/agent.js";
import { blocks } from "../kernel/gate.js";
import type { Thread, Variant } from "../kernel/thread.js";
import { ActiveCall, openCall } from "../machine/active-call.js";
import { type Answer, type Call, failure } from "../machine/call.js";
import type { Machine } from "../machine/machine.js";
import { ReturnOfRoutine } from "../machine/routine-return.js";
import { History } from "./loops.js";
import type { Participant } from "./participants.js";
import { isAtomic, type Move, type Task, Tasks } from "./tasks.js";

export const OVER: Answer = failure(new DmadError(Code.ABORTED, "This schedule is over."));

/** The set-up runs on thread 0, the check on thread 1, and the scenario's threads from here up. */
export const FIRST_THREAD = 2;

/** What agents are told of a schedule. */
export type RunTerms = Pick<Run, "wantSources" | "switchSites" | "allocationsCanFail">;

/** A part of the scenario that is to begin. */
export interface PartStart {
  readonly participant: Participant;
  readonly part: Part;
  readonly name: string;
  readonly thread: number;
}

/** Carries out the moves of one schedule on its machine, and delivers their effects to the agents. */
export class Executor {
  readonly tasks: Tasks;
  /** The one thread that an agent is running now. */
  running: Thread | undefined;
  readonly cancelOutcomes = new Set<CancelReason>();
  /** The places that agents have named in data races. */
  readonly racingSites = new Set<number>();
  private readonly agents = new Map<Participant, Agent>();
  private readonly participants = new Map<Agent, Participant>();
  /** The threads that have begun and not ended. */
  private readonly threads = new Map<Thread, Task>();
  private readonly setUpId = new TaskId(undefined, 0);

  constructor(
    readonly machine: Machine,
    participants: readonly Participant[],
    private readonly terms: RunTerms,
  ) {
    this.tasks = new Tasks(machine);
    for (const participant of participants) {
      const agent = machine.attach(participant.hello);
      this.agents.set(participant, agent);
      this.participants.set(agent, participant);
    }
  }

  get liveThreads(): Thread[] {
    return [...this.threads.keys()];
  }

  find(participant: Participant, id: number): Thread | undefined {
    const thread = this.agents.get(participant)?.threads.get(id);
    return thread && this.threads.has(thread) ? thread : undefined;
  }

  /** Where each thread of a hosted driver stands. */
  get stacks(): Stack[] {
    return this.liveThreads.flatMap((thread): Stack[] => {
      const frames = openCall(thread)?.call.request.caller?.segment?.stack ?? [];
      return frames.length > 0 ? [{ $typeName: "dma.v1.Stack", what: thread.name, frames }] : [];
    });
  }

  taskOf(thread: Thread): Task {
    return this.threads.get(thread) as Task;
  }

  /** Whether the thread's frames are those of a set-up itself, and not of a routine inside it. */
  isInSetUp(thread: Thread): boolean {
    return thread.routines.length === 0 && this.threads.get(thread)?.part === Part.SETUP;
  }

  begin({ participant, part, name, thread: id }: PartStart): void {
    const thread = (this.agents.get(participant) as Agent).thread(id);
    thread.name = name;
    if (!this.machine.state.replaysVersion1) {
      thread.task = id < FIRST_THREAD ? this.setUpId : new TaskId(undefined, id - FIRST_THREAD + 1);
    }
    const task = this.tasks.add(thread);
    task.part = part;
    this.track(thread, task);
    this.running = thread;
    participant.peer.send({
      case: "run",
      value: {
        $typeName: "dma.v1.Run",
        thread: id,
        part,
        name,
        task: thread.task.hash,
        ...this.terms,
      },
    });
  }

  submit(thread: Thread, call: Call): void {
    this.running = undefined;
    this.machine.submit(thread.agent, call);
  }

  /** Answers the call that a thread has just submitted, and keeps it from the machine. */
  answerInstead(thread: Thread, answer: Answer): void {
    this.running = thread;
    this.machine.unwindCall(thread)?.reply(answer);
  }

  returnRoutine(thread: Thread, frame: RoutineReturn): void {
    this.running = undefined;
    if (!isAtomic(thread)) this.taskOf(thread).history.loop = undefined;
    this.machine.returnRoutine(thread.agent, frame);
  }

  endPart(thread: Thread, error: string): void {
    const m = this.machine.state;
    this.end(thread);
    if (!error && thread.locks.length + thread.mutexes.length === 0) return;
    const event = m.begin(EventKind.THREAD_END, "End", thread);
    if (error) event.results = { error };
    releaseAbandonedLocks(m, thread, !error);
    m.end();
  }

  make(move: Move): void {
    const task = this.tasks.get(move.task);
    if (move.step) {
      this.machine.takeStep(move.step, move.fault);
      this.deliver();
      return;
    }
    const next = task.thread?.next;
    if (next instanceof ActiveCall && next.phase === "start" && !isAtomic(task.thread)) {
      const consumes = move.wait?.gates.some((gate) => gate.isConsumed && gate.isOpen()) ?? false;
      task.history.proceeds(move.wait !== undefined && blocks(move.wait), consumes);
    }
    this.advance(task, move);
  }

  advance(task: Task, variant?: Variant): void {
    const thread = task.thread as Thread;
    this.machine.advance(thread, variant);
    if (thread.start?.phase === "ended") {
      this.end(thread);
      // The call that the routine ran inline in goes on as part of the same move.
      if (task.thread?.next?.immediate) this.machine.advance(task.thread);
    }
    this.deliver();
  }

  /** Makes a thread unwind, now that the schedule is over, unless its agent is running it. */
  dismiss(thread: Thread): void {
    if (thread.next instanceof ReturnOfRoutine) {
      thread.stack.pop();
      thread.routines.pop();
    }
    const call = this.machine.unwindCall(thread);
    if (call) call.reply(OVER);
    else if (thread.start && thread.routines.length === 0) this.end(thread);
  }

  end(thread: Thread): void {
    const task = this.taskOf(thread);
    this.threads.delete(thread);
    task.threads.splice(task.threads.indexOf(thread), 1);
    if (task.threads.length === 0) this.tasks.live.splice(this.tasks.live.indexOf(task), 1);
    if (this.running === thread) this.running = undefined;
  }

  private track(thread: Thread, task: Task): void {
    this.threads.set(thread, task);
    if (task.threads.push(thread) === 1) this.tasks.live.push(task);
  }

  private deliver(): void {
    const { messages, bug } = this.machine.takeEffects();
    if (bug) throw bug.error;
    for (const message of messages) {
      const { thread } = message;
      if (thread) this.running = thread;
      if (message.call) {
        if (thread) this.noteAnswer(thread, message.call, message.answer);
        message.call.reply(message.answer);
      } else {
        const { agent, frame } = message;
        if (thread && frame.case === "routineCall") this.noteRoutine(thread, frame.value.kind);
        this.participants.get(agent)?.peer.send(frame);
      }
    }
  }

  private noteAnswer(thread: Thread, call: Call, answer: Answer): void {
    if (answer.case === "cancelAdapterChannel") this.cancelOutcomes.add(answer.value.reason);
    if (this.isInSetUp(thread)) this.participants.get(thread.agent)?.setUpHears(answer);
    if (!isAtomic(thread)) this.taskOf(thread).history.hears(call, answer);
    if (answer.case === "reportFinding") {
      for (const site of (call.request as ReportFindingRequest).switchSites)
        this.racingSites.add(site);
    }
  }

  private noteRoutine(thread: Thread, args: object): void {
    if (!this.threads.has(thread)) {
      const task = thread.host ? this.taskOf(thread.host) : this.tasks.of(thread);
      // A service routine that is called again at once is the same task, but remembers nothing.
      if (!thread.host) task.history = new History();
      this.track(thread, task);
    }
    if (!isAtomic(thread)) this.taskOf(thread).history.routineBegins(args);
  }
}
