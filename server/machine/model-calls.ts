import { edit } from "../../client/protocol/edits.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { Device } from "../hardware/device.js";
import type { DeviceModel } from "../kernel/device-model.js";
import { Inline, InlineRoutine } from "../kernel/inline.js";
import { ModelCall, type Stimulus } from "../kernel/model-call.js";
import { RoutineStep } from "../kernel/routines.js";
import type { Continuation, Thread } from "../kernel/thread.js";
import type { ActiveCall } from "./active-call.js";
import type { State } from "./state.js";

/** Runs the device's model inside the call that `thread` is making. A read fills in `response`. */
export function callModel(
  m: State,
  device: Device,
  stimulus: Stimulus,
  thread: Thread,
  response?: { value: bigint },
): void {
  const { handle } = device;
  const model = device.model as DeviceModel;
  const call = new ModelCall(m, model, stimulus, thread);
  if (model.callback.agent.gone) throw modelFailure(handle, call);
  model.callback.agent.requireThreadRoom();
  // The caller's own task, so that a loop which polls leaves no count of its turns in the state.
  const start = { handle, task: thread.task, threadName: `device ${handle}` };
  edit(thread.stack).push(
    new FinishAccess(handle, call, response),
    new InlineRoutine(m, new AccessStep(m, call, start), Inline.AT_ONCE),
  );
}

class AccessStep extends RoutineStep {
  /** The call's own event, just before, has said what the access is. */
  override take(): object {
    super.take();
    return {};
  }
}

/** Hands what the model did to the call that it ran in. */
class FinishAccess implements Continuation {
  readonly name = "the model's answer";
  readonly immediate = true;

  constructor(
    private readonly device: bigint,
    private readonly call: ModelCall,
    private readonly response: { value: bigint } | undefined,
  ) {}

  run(_: State, thread: Thread): void {
    const { call, response } = this;
    const caller = thread.next as ActiveCall;
    caller.addFindings(call.findings);
    if (call.failure !== undefined) caller.fail(modelFailure(this.device, call));
    else if (response) edit(response).value = truncate(call.value, call.stimulus.width as number);
  }
}

function modelFailure(device: bigint, { failure }: ModelCall): DmadError {
  return new DmadError(
    Code.FAILED_PRECONDITION,
    `The model of device ${device} failed: ${failure}`,
  );
}

export function truncate(value: bigint, width: number): bigint {
  return BigInt.asUintN(8 * Math.min(width, 8), value);
}
