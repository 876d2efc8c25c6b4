import { edit } from "../../client/protocol/edits.js";
import { Part, type RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { TaskId } from "../base/task-id.js";
import { releaseAbandonedLocks } from "../kernel/abandoned-locks.js";
import type { Agent } from "../kernel/agent.js";
import type { Thread, Variant } from "../kernel/thread.js";
import type { Answer, Call } from "../machine/call.js";
import type { Effects, Message } from "../machine/effects.js";
import type { Machine } from "../machine/machine.js";
import { NO_LOOP } from "./loops.js";
import type { Participant } from "./participants.js";
import { type Move, type Task, Tasks } from "./tasks.js";

/** The set-up runs on thread 0, the check on thread 1, and the scenario's threads from here up. */
export const FIRST_THREAD = 2;

/** A part of the scenario that is to begin. */
export interface PartStart {
  readonly participant: Participant;
  readonly part: Part;
  readonly name: string;
  readonly thread: number;
}

/** Whatever runs the threads. None of these may move the machine. */
export interface AgentSide {
  partBegins(thread: Thread, start: PartStart): void;
  /** The thread is about to make this move. */
  moves?(thread: Thread, move: Move): void;
  hears(message: Message): void;
  ends(thread: Thread): void;
  raceBegins(): void;
  /** Present if it can put a hosted thread back into a state that it has had. */
  stateOf?(thread: Thread): unknown;
  /** Puts it into a state of its loop in which it stands before the same call. False if it cannot. */
  skipTo?(thread: Thread, state: unknown): boolean;
}

/** Carries out the moves of one schedule on its machine, and follows each thread to its end. */
export class Executor {
  readonly tasks: Tasks;
  /** The one thread that an agent is running now. */
  running: Thread | undefined;
  private readonly agents = new Map<Participant, Agent>();
  /** The threads that have begun and not ended. */
  private readonly threads = new Map<Thread, Task>();
  private readonly setUpId = new TaskId(undefined, 0);
  private spare: Effects | undefined;

  constructor(
    private readonly machine: Machine,
    participants: readonly Participant[],
    private readonly side: AgentSide,
    private readonly onAnswer: (answer: Answer) => void,
  ) {
    this.tasks = new Tasks(machine);
    for (const participant of participants)
      this.agents.set(participant, machine.attach(participant.hello));
  }

  get liveThreads(): Thread[] {
    return [...this.threads.keys()];
  }

  find(participant: Participant, id: number): Thread | undefined {
    const thread = this.agents.get(participant)?.threads.get(id);
    return thread && this.threads.has(thread) ? thread : undefined;
  }

  taskOf(thread: Thread): Task {
    return this.threads.get(thread) as Task;
  }

  /** Whether the thread's frames are those of a set-up itself, and not of a routine inside it. */
  isInSetUp(thread: Thread): boolean {
    return thread.routines.length === 0 && this.threads.get(thread)?.part === Part.SETUP;
  }

  begin(start: PartStart): Task {
    const { participant, part, name, thread: id } = start;
    const thread = (this.agents.get(participant) as Agent).thread(id);
    edit(thread).name = name;
    edit(thread).task =
      id < FIRST_THREAD ? this.setUpId : new TaskId(undefined, id - FIRST_THREAD + 1);
    const task = this.tasks.add(thread);
    edit(task).part = part;
    this.track(thread, task);
    edit(this).running = thread;
    this.side.partBegins(thread, start);
    return task;
  }

  submit(thread: Thread, call: Call): void {
    edit(this).running = undefined;
    this.machine.submitOn(thread, call);
  }

  returnRoutine(thread: Thread, frame: RoutineReturn): void {
    edit(this).running = undefined;
    this.machine.returnOn(thread, frame);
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
    } else {
      this.side.moves?.(task.thread as Thread, move);
      this.advance(task, move);
    }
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

  end(thread: Thread): void {
    const task = this.taskOf(thread);
    const { live } = this.tasks;
    const at = task.threads.indexOf(thread);
    edit(this.threads).delete(thread);
    removeAt(task.threads, at);
    removeAt(task.histories, at);
    if (task.threads.length === 0) removeAt(live, live.indexOf(task));
    if (this.running === thread) edit(this).running = undefined;
    this.side.ends(thread);
  }

  private track(thread: Thread, task: Task): void {
    edit(this.threads).set(thread, task);
    edit(task.histories).push(NO_LOOP);
    if (edit(task.threads).push(thread) === 1) edit(this.tasks.live).push(task);
  }

  private deliver(): void {
    const effects = this.machine.takeEffects(this.spare);
    const { messages, bug } = effects;
    this.spare = undefined;
    if (bug) throw bug.error;
    for (const message of messages) {
      const { thread } = message;
      if (thread && !this.threads.has(thread)) {
        this.track(thread, thread.host ? this.taskOf(thread.host) : this.tasks.of(thread));
      }
      if (thread) edit(this).running = thread;
      if (message.call) this.onAnswer(message.answer);
      this.side.hears(message);
    }
    this.spare = effects.emptied();
  }
}

/** Unlike `splice`, it makes no list of what it removes. */
function removeAt(list: unknown[], index: number): void {
  for (let at = index + 1; at < list.length; at++) edit(list)[at - 1] = list[at];
  edit(list).pop();
}
