import { edit } from "../../../client/protocol/edits.js";
import { StepKind } from "../../../gen/dma/v1/machines_pb.js";
import type { TaskId } from "../../base/task-id.js";
import type { Thread } from "../../kernel/thread.js";
import type { ThreadState } from "./thread-memo.js";

/** A state that waits for a function which runs on the same thread. It never changes. */
export class Outer {
  constructor(
    readonly state: ThreadState,
    /** How many routines the thread runs, with that function. 0 if it is no routine. */
    readonly routines: number,
    readonly next: Outer | undefined,
  ) {}
}

/** Where each thread of a simulation stands. It is a part of that simulation's state. */
export class ThreadTracker {
  readonly states = new Map<Thread, ThreadState>();
  readonly outers = new Map<Thread, Outer>();
  /** An agent's service routine that is called again at once goes on from where its task was. */
  readonly interrupted = new Map<TaskId, ThreadState>();

  set(thread: Thread, state: ThreadState): void {
    edit(this.states).set(thread, state);
  }

  /** Starts a function on the thread, inside whatever that is running. */
  push(thread: Thread, start: ThreadState, routines: number): void {
    const state = this.states.get(thread);
    if (state) edit(this.outers).set(thread, new Outer(state, routines, this.outers.get(thread)));
    this.set(thread, start);
  }

  pop(thread: Thread): void {
    const { state, next } = this.outers.get(thread) as Outer;
    if (next) edit(this.outers).set(thread, next);
    else edit(this.outers).delete(thread);
    this.set(thread, state);
  }

  ends(thread: Thread): void {
    const state = this.states.get(thread);
    edit(this.states).delete(thread);
    if (state && !state.isPure && thread.start?.kind === StepKind.INTERRUPT)
      edit(this.interrupted).set(thread.task, state);
  }
}
