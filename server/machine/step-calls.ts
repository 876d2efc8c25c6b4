import { edit } from "../../client/protocol/edits.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { Step as StepMessage } from "../../gen/dma/v1/machines_pb.js";
import { Scheduler } from "../../gen/dma/v1/profile_pb.js";
import type { Init } from "../base/base.js";
import type { Step } from "../base/steps.js";
import type { Continuation, Thread } from "../kernel/thread.js";
import type { ActiveCall } from "./active-call.js";
import type { State } from "./state.js";
import { firstOf } from "./status.js";

export function listSteps(m: State): Init<ResponseOf<"listSteps">> {
  return { steps: firstOf(m.steps.enabled).map(describe) };
}

export function takeStep(
  m: State,
  { id }: RequestOf<"takeStep">,
  thread: Thread,
): Init<ResponseOf<"takeStep">> {
  if (m.settings.scheduler !== Scheduler.MANUAL) {
    throw new DmadError(
      Code.FAILED_PRECONDITION,
      "Steps here are not a test's to take. Create a machine whose profile has the manual scheduler.",
    );
  }
  const wanted = Number(id);
  for (const step of m.steps.enabled) {
    if (wanted !== 0 && step.id !== wanted) continue;
    edit(thread.stack).push(new TakeStep(step));
    return { step: describe(step) };
  }
  const which = wanted === 0 ? "No step is" : `Step ${id} is not`;
  throw new DmadError(
    Code.FAILED_PRECONDITION,
    `${which} enabled. ListSteps gives those that are.`,
  );
}

/** The step is an event of its own, after that of the call which chose it. */
class TakeStep implements Continuation {
  readonly name = "the step";
  readonly immediate = true;

  constructor(private readonly step: Step) {}

  run(m: State, thread: Thread): void {
    const call = thread.next as ActiveCall;
    call.recordResultsEarly(m, thread);
    call.addFindings(m.takeStep(this.step));
  }
}

function describe({ id, kind, name, handle, actor }: Step): Init<StepMessage> {
  const about = handle === 0n ? "" : ` for ${handle}`;
  const where = actor.agentName ? ` in agent ${actor.agentName}` : "";
  return { id: BigInt(id), kind, handle, description: `${name}${about}${where}` };
}
