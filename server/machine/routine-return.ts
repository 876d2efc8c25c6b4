import { edit } from "../../client/protocol/edits.js";
import type { RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import { IoAllocationAction } from "../../gen/dma/v1/common_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { malformed } from "../base/arguments.js";
import { releaseAbandonedLocks } from "../kernel/abandoned-locks.js";
import type { Agent } from "../kernel/agent.js";
import type { Continuation, Thread } from "../kernel/thread.js";
import { say } from "../verifier/refusal.js";
import { openCall } from "./active-call.js";
import { failure } from "./call.js";
import type { State } from "./state.js";

/** The return of a thread's innermost routine. */
export class ReturnOfRoutine implements Continuation {
  readonly name = "its return";
  readonly immediate = false;

  constructor(readonly frame: RoutineReturn) {}

  run(m: State, thread: Thread): void {
    const { action, error } = this.frame;
    const activation = edit(thread.routines).pop();
    if (!activation) {
      refuseReturn(m, thread.agent, this.frame);
      return;
    }
    const { invocation } = activation;
    const caller = openCall(thread);
    const start = caller ? undefined : thread.start;
    if (start) thread.agent.endRoutineThread(thread);
    if (m.halted) return;

    // What it frees can be granted at once, on the thread that it ran on.
    const inlineHost = caller ? thread : thread.host;
    const event = m.begin(EventKind.ROUTINE_RETURN, invocation.name, thread, { inlineHost });
    if (error) m.report("routine-failed", say`${error}`);
    else if (action) event.results = { action: IoAllocationAction[action] ?? action };
    releaseAbandonedLocks(m, thread, !error, activation);
    if (thread.raises.length > activation.raises) {
      edit(thread.raises).length = activation.raises;
      if (!error)
        m.report("bad-irql-change", say`the routine returned without undoing its RaiseIrql.`);
    }
    invocation.returned?.(error ? undefined : action, this.frame);
    start?.end();
    m.end();

    if (caller) caller.addFindings(event.findings);
    else if (event.findings && !error) m.sendFindings(thread.agent, event.findings);
  }
}

export function refuseReturn(m: State, agent: Agent, { thread }: RoutineReturn): void {
  const message = `routine_return for thread ${thread}, which runs no routine of this agent.`;
  m.send(agent, failure(malformed(message)));
}
