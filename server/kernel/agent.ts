import type { DaemonFrame } from "../../gen/dma/v1/attach_pb.js";
import type { Routine } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import { type Limits, requireWithin } from "../base/limits.js";
import { FIRST_ROUTINE_THREAD, Thread } from "./thread.js";

/** The machine's end of an agent's stream. Sending never calls back into the machine. */
export interface Port {
  send(frame: DaemonFrame["frame"]): void;
}

/** A client that holds a stream. Agent 0 stands for all unary callers that name none. */
export class Agent {
  readonly threads = new Map<number, Thread>();
  gone = false;
  blockedCalls = 0;
  /** Routines that are about to be called, each of which will need a thread. */
  pendingRoutines = 0;
  private routineThreads = 0;
  /** Running routines of one kind are numbered, and numbers are reused to keep traces narrow. */
  private readonly runningNames = new Set<string>();

  constructor(
    readonly id: number,
    readonly name: string,
    private readonly limits: Limits,
    readonly port: Port | undefined,
    private readonly reportsDrops: boolean,
  ) {}

  thread(id: number): Thread {
    const known = this.threads.get(id);
    if (known) return known;
    if (id >= FIRST_ROUTINE_THREAD) {
      throw malformed(`Thread ${id} is not running a routine of this agent; it may have returned.`);
    }
    if (this.id === 0 && id === 0) return new Thread(this, 0, "unary");
    this.requireThreadRoom();
    const thread = new Thread(this, id, id === 0 ? "main" : `thread ${id}`);
    this.threads.set(id, thread);
    return thread;
  }

  requireThreadRoom(): void {
    if (this.threads.size + this.pendingRoutines < this.limits.threads) return;
    for (const [id, thread] of this.threads) if (thread.idle) this.threads.delete(id);
    requireWithin(this.limits, "threads", this.threads.size + this.pendingRoutines + 1);
  }

  startRoutineThread(thread: Thread): void {
    const kind = thread.name;
    for (let nth = 2; this.runningNames.has(thread.name); nth++) thread.name = `${kind} ${nth}`;
    this.runningNames.add(thread.name);
    thread.id = FIRST_ROUTINE_THREAD + (this.routineThreads++ % FIRST_ROUTINE_THREAD);
    this.threads.set(thread.id, thread);
  }

  endRoutineThread(thread: Thread): void {
    this.runningNames.delete(thread.name);
    this.threads.delete(thread.id);
  }

  drop(routine: Routine): void {
    if (this.reportsDrops && !this.gone)
      this.port?.send({ case: "routineDropped", value: routine });
  }
}
