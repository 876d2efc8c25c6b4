import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { DeviceEventKind } from "../../gen/dma/v1/models_pb.js";
import { DevicePower } from "../../gen/dma/v1/pci_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import { type Init, Scheduling } from "../base/base.js";
import { type Key, stateOf } from "../base/footprint.js";
import type { TaskId } from "../base/task-id.js";
import { DEVICE, type Device, type Model, readDevice } from "../hardware/device.js";
import { createDevice } from "../hardware/device-calls.js";
import { Command } from "../hardware/pci-config.js";
import type { Gate, Wait } from "./gate.js";
import type { Kernel } from "./kernel.js";
import { MAX_STATE_BYTES, ModelCall, tooLarge } from "./model-call.js";
import { type Callback, callbackOf, RoutineStep } from "./routines.js";
import type { Continuation, Thread } from "./thread.js";

// A device model is a routine that plays a device. The machine keeps its state as bytes, which go
// out with each call of the routine and come back with its return.
//
// One call of a model runs at a time. Under the explorer that call is one transition and cannot
// wait, so no other transition finds the model busy, and its gate needs no place in footprints.

const MAX_WORK = 255;

export class DeviceModel implements Model, Gate {
  readonly handle: bigint;
  readonly key: Key;
  readonly isLock = true;
  state: Uint8Array;
  running: ModelCall | undefined;
  /** The work that has yet to begin, by the model's number for it. */
  readonly queued = new Map<number, WorkStep>();
  /** Work is numbered by the device, so it does not matter whose access queued it. */
  private readonly task: TaskId;

  constructor(
    private readonly m: Kernel,
    readonly device: Device,
    readonly callback: Callback,
    private readonly initialState: Uint8Array,
    /** It is called for each change of power state, and each reset. */
    readonly hearsPower: boolean,
  ) {
    this.handle = device.handle;
    this.key = `model ${device.handle}`;
    this.state = initialState;
    this.task = m.task.child();
  }

  get transfer(): WorkStep | undefined {
    return [...this.queued.values()].find(({ isTransfer }) => isTransfer);
  }

  get hasWorkDue(): boolean {
    return [...this.queued.values()].some((step) => !step.spontaneous && !this.holdsBack(step));
  }

  isOpen(): boolean {
    return this.running === undefined;
  }

  describe(): string {
    return `the model of device ${this.handle}, which is busy in agent ${this.callback.agent.name}`;
  }

  /** Tells whether it differs from the last. */
  setState(state: Uint8Array): boolean {
    if (Buffer.compare(state, this.state) === 0) return false;
    this.m.footprint?.write(stateOf(this));
    // A copy, because decoded bytes pin the whole message that they came in.
    edit(this).state = new Uint8Array(state);
    return true;
  }

  queue(work: number, isTransfer: boolean, spontaneous: boolean): void {
    const { m, device } = this;
    if (device.removed || this.callback.agent.gone) return;
    const step = new WorkStep(m, this, work, isTransfer, spontaneous, this.task.child());
    edit(this.queued).set(work, step);
    if (isTransfer) m.faults.transferStarted(step);
    this.refresh();
  }

  withdraw(work: number): void {
    this.queued.get(work)?.withdraw();
    edit(this.queued).delete(work);
  }

  refresh(): void {
    const { m, device, running } = this;
    for (const [work, step] of this.queued) {
      if (device.removed) this.withdraw(work);
      else if (this.holdsBack(step)) m.steps.disable(step);
      else if (!running) step.enable();
      // The free scheduler would start the latency afresh, and a driver that polls would starve it.
      else if (m.scheduling !== Scheduling.EAGER) m.steps.disable(step);
    }
  }

  private holdsBack({ isTransfer }: WorkStep): boolean {
    const { stalled, power, pci } = this.device;
    return stalled || power !== DevicePower.D0 || (isTransfer && !pci.enables(Command.BUS_MASTER));
  }

  reset(): void {
    for (const work of this.queued.keys()) this.withdraw(work);
    edit(this).state = this.initialState;
  }

  release(): void {
    this.callback.agent.drop(this.callback.routine);
  }
}

/** Slow work, such as a transfer. */
class WorkStep extends RoutineStep {
  override readonly delayMs: number;
  declare readonly invocation: ModelCall;

  constructor(
    m: Kernel,
    readonly model: DeviceModel,
    readonly work: number,
    readonly isTransfer: boolean,
    readonly spontaneous: boolean,
    task: TaskId,
  ) {
    super(m, new ModelCall(m, model, { kind: DeviceEventKind.WORK, work }), {
      handle: model.handle,
      task,
      kind: StepKind.DEVICE,
      threadName: `device ${model.handle}`,
    });
    this.delayMs = m.settings.deviceLatencyMs;
  }

  get device(): Device {
    return this.model.device;
  }

  override take(): object {
    const { m, model, work, actor, invocation } = this;
    if (model.isOpen()) {
      edit(model.queued).delete(work);
      super.take();
    } else {
      this.startThread();
      edit(actor.stack).push(new BeginWork(this));
      m.effects.ready.push(actor);
    }
    return invocation.fault ? { work, fault: FaultKind[invocation.fault] } : { work };
  }

  strike(fault: FaultKind, amount = 0): void {
    const { device, invocation } = this;
    if (fault === FaultKind.STALL_DEVICE) edit(device).stalled = true;
    else if (fault === FaultKind.SURPRISE_REMOVAL) device.remove();
    else if (invocation.fault !== FaultKind.DMA_ERROR) {
      edit(invocation).fault = fault;
      edit(invocation).faultAmount = amount;
    }
    device.refresh();
  }
}

/** Work whose time came while the model was busy takes its turn among the accesses that wait. */
class BeginWork implements Continuation {
  readonly name = "the work";
  readonly immediate = false;

  constructor(private readonly step: WorkStep) {}

  wait(): Wait {
    return { gates: [this.step.model] };
  }

  run(m: Kernel, thread: Thread): void {
    const { model, work, invocation } = this.step;
    if (model.queued.get(work) === this.step) {
      edit(model.queued).delete(work);
      m.callRoutine(thread, invocation);
    } else {
      thread.agent.endRoutineThread(thread);
      this.step.end();
    }
  }
}

export function createDeviceWithModel(
  m: Kernel,
  request: RequestOf<"createDevice">,
  thread: Thread,
): Init<ResponseOf<"createDevice">> {
  const { registerBlocks, modelState } = request;
  const callback = callbackOf(thread, request.modelRoutine);
  if (!callback && registerBlocks.length + modelState.length > 0)
    throw malformed("register_blocks and model_state need a model_routine.");
  if (modelState.length > MAX_STATE_BYTES) throw malformed(tooLarge(modelState));
  const device = createDevice(m, request);
  if (callback)
    edit(device).model = new DeviceModel(
      m,
      device,
      callback,
      new Uint8Array(modelState),
      request.modelHearsPower,
    );
  return { device: device.handle };
}

/** For calls that must not come in the middle of a call of the model. */
export function modelWait(
  m: Kernel,
  { device }: { readonly device: bigint },
  thread: Thread,
): Wait | undefined {
  const model = m.handles.find(DEVICE, device)?.model as DeviceModel | undefined;
  if (!model?.running || model.running === thread.start?.invocation) return undefined;
  return { gates: [model] };
}

export function queueDeviceWork(
  m: Kernel,
  request: RequestOf<"queueDeviceWork">,
): Init<ResponseOf<"queueDeviceWork">> {
  const model = readDevice(m, request.device).model as DeviceModel | undefined;
  if (!model) throw malformed(`Device ${request.device} has no model to do the work.`);
  const work = inRange("work", request.work, 0, MAX_WORK);
  const wasQueued = model.queued.has(work);
  if (wasQueued !== request.withdraw) return { wasQueued };
  if (!wasQueued) model.callback.agent.requireThreadRoom();
  m.footprint?.write(stateOf(model));
  if (wasQueued) model.withdraw(work);
  else model.queue(work, request.transfer, request.spontaneous);
  model.device.noteProgress();
  return { wasQueued };
}
