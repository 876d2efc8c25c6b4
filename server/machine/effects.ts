import type { DaemonFrame } from "../../gen/dma/v1/attach_pb.js";
import type { Step } from "../base/steps.js";
import type { Agent } from "../kernel/agent.js";
import type { Gate } from "../kernel/gate.js";
import type { Thread } from "../kernel/thread.js";
import type { Answer, Call } from "./call.js";

/** Something for an agent to hear. With a `thread`, the agent runs that thread from then on. */
export type Message =
  | { readonly call: Call; readonly answer: Answer; readonly thread: Thread | undefined }
  | {
      readonly call: undefined;
      readonly agent: Agent;
      readonly frame: DaemonFrame["frame"];
      readonly thread: Thread | undefined;
    };

/** What the inputs to a machine have led to. The machine only lists these; its scheduler acts on them. */
export class Effects {
  /** To be delivered in this order. */
  readonly messages: Message[] = [];
  /** Steps that were enabled or disabled. Each one's `id` says which it is now. */
  readonly steps: Step[] = [];
  /** Gates that blocked threads may now be able to pass. */
  readonly opened: Gate[] = [];
  /** Blocked threads whose time is up. */
  readonly timedOut: Thread[] = [];
  /** Threads that may have something new to do. */
  readonly ready: Thread[] = [];
  /** What was thrown, if a bug of ours has halted the machine. */
  bug: { readonly error: unknown } | undefined;

  /** For one that has been acted on. Every call has effects, and new lists for each cost the most. */
  emptied(): this {
    // Setting a length to 0 would give the list's storage away.
    while (this.messages.pop());
    while (this.steps.pop());
    while (this.opened.pop());
    while (this.timedOut.pop());
    while (this.ready.pop());
    this.bug = undefined;
    return this;
  }
}
