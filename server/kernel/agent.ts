import { edit } from "../../client/protocol/edits.js";
import type { DaemonFrame } from "../../gen/dma/v1/attach_pb.js";
import type { Routine } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import { Scheduling } from "../base/base.js";
import { type Limits, requireWithin } from "../base/limits.js";
import { TaskId } from "../base/task-id.js";
import type { RoutineStep } from "./routines.js";
import { FIRST_ROUTINE_THREAD, Thread } from "./thread.js";

/** What an agent needs of its machine. */
interface AgentHome {
  readonly limits: Limits;
  readonly scheduling: Scheduling;
  /** Adds a frame for the agent to the effects of the input in progress. */
  send(agent: Agent, frame: DaemonFrame["frame"]): void;
}

/** A client that holds a stream. Agent 0 has none, and stands for all unary callers that name no other. */
export class Agent {
  readonly threads = new Map<number, Thread>();
  /** Routines that are about to be called, each of which will need a thread. */
  readonly pendingRoutines = new Set<RoutineStep>();
  gone = false;
  /** Its blocked calls, and the frames that wait behind them. */
  blockedCalls = 0;
  /** It has acquired or released the cancel lock, so its cancel routines know to release it. */
  usesCancelLock = false;
  private routineThreads = 0;
  /** Running routines of one kind are numbered, and numbers are reused to keep traces narrow. */
  private readonly runningNames = new Set<string>();

  constructor(
    private readonly m: AgentHome,
    readonly id: number,
    readonly name: string,
    private readonly reportsDrops: boolean,
  ) {}

  get hasStream(): boolean {
    return this.id !== 0;
  }

  thread(id: number): Thread {
    const known = this.threads.get(id);
    if (known) return known;
    if (id >= FIRST_ROUTINE_THREAD) {
      throw malformed(`Thread ${id} is not running a routine of this agent; it may have returned.`);
    }
    if (this.id === 0 && id === 0) return new Thread(this, 0, "unary", TaskId.SHARED);
    this.requireThreadRoom();
    const thread = new Thread(this, id, id === 0 ? "main" : `thread ${id}`, TaskId.SHARED);
    edit(this.threads).set(id, thread);
    return thread;
  }

  /** Forgets idle threads if that makes room for one more. */
  hasThreadRoom(): boolean {
    const fits = (): boolean =>
      this.threads.size + this.pendingRoutines.size < this.m.limits.threads;
    if (fits()) return true;
    // The explorer follows each thread to its end.
    if (this.m.scheduling !== Scheduling.EAGER) return false;
    for (const [id, thread] of this.threads) if (thread.idle) edit(this.threads).delete(id);
    return fits();
  }

  requireThreadRoom(): void {
    if (this.hasThreadRoom()) return;
    requireWithin(this.m.limits, "threads", this.threads.size + this.pendingRoutines.size + 1);
  }

  startRoutineThread(thread: Thread): void {
    const kind = thread.name;
    for (let nth = 2; this.runningNames.has(thread.name); nth++)
      edit(thread).name = `${kind} ${nth}`;
    edit(this.runningNames).add(thread.name);
    edit(thread).id = FIRST_ROUTINE_THREAD + (edit(this).routineThreads++ % FIRST_ROUTINE_THREAD);
    edit(this.threads).set(thread.id, thread);
  }

  endRoutineThread(thread: Thread): void {
    edit(this.runningNames).delete(thread.name);
    edit(this.threads).delete(thread.id);
  }

  /** Tells the agent that the machine has let go of a routine without a last call of it. */
  drop(routine: Routine): void {
    if (this.reportsDrops && !this.gone)
      this.m.send(this, { case: "routineDropped", value: routine });
  }
}
