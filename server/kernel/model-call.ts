import { edit } from "../../client/protocol/edits.js";
import type { RoutineCall, RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import type { Finding, IoAllocationAction } from "../../gen/dma/v1/common_pb.js";
import { type DeviceEvent, DeviceEventKind } from "../../gen/dma/v1/models_pb.js";
import { DevicePower } from "../../gen/dma/v1/pci_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { say } from "../verifier/refusal.js";
import type { DeviceModel } from "./device-model.js";
import { isServing } from "./interrupt.js";
import type { Kernel } from "./kernel.js";
import type { Callback, Invocation } from "./routines.js";
import type { Thread } from "./thread.js";

export const MAX_STATE_BYTES = 65_536;

const NO_BYTES = new Uint8Array();
const NAMES: Partial<Record<DeviceEventKind, string>> = {
  [DeviceEventKind.WORK]: "DeviceWork",
  [DeviceEventKind.POWER]: "DevicePowerChange",
  [DeviceEventKind.RESET]: "DeviceReset",
};

/** What tells one call of a model from another. Its `offset` may have more than 32 bits. */
export type Stimulus = Pick<DeviceEvent, "kind"> &
  Partial<Pick<DeviceEvent, "block" | "offset" | "width" | "value" | "work" | "earlierModelState">>;

/** One call of a model: for a register access, for work, or to tell it of a change. */
export class ModelCall implements Invocation {
  readonly name: string;
  readonly callback: Callback;
  readonly irql = undefined;
  readonly atomic = true;
  fault = FaultKind.UNSPECIFIED;
  faultAmount = 0;
  /** What a read gave. */
  value = 0n;
  /** Why it has no result. It ends without returning only if its agent goes. */
  failure: string | undefined;
  /** What its calls found, for the caller of a register access. */
  readonly findings: Finding[] = [];

  constructor(
    private readonly m: Kernel,
    private readonly model: DeviceModel,
    readonly stimulus: Stimulus,
    /** Whose call it runs in. Work has none. */
    private readonly caller?: Thread,
  ) {
    this.name = NAMES[stimulus.kind] ?? "RegisterAccess";
    this.callback = model.callback;
    this.failure = `its agent, ${model.callback.agent.name}, has left`;
  }

  called(): RoutineCall["kind"] {
    const { model, fault } = this;
    const { kind, block = 0, offset = 0, width = 0, value = 0n, work = 0 } = this.stimulus;
    edit(model).running = this;
    // Work leaves the queue as it begins. A register access has changed nothing yet.
    if (kind === DeviceEventKind.WORK) model.device.refresh();
    else model.refresh();
    return {
      case: "deviceEvent",
      value: {
        $typeName: "dma.v1.DeviceEvent",
        device: model.handle,
        kind,
        modelState: model.state,
        block,
        offset: offset % 2 ** 32,
        offsetHigh: Math.floor(offset / 2 ** 32),
        width,
        value,
        work,
        fault,
        faultAmount: BigInt(this.faultAmount),
        interruptKind: model.device.pci.interruptKind,
        power: kind === DeviceEventKind.POWER ? model.device.power : DevicePower.UNSPECIFIED,
        earlierModelState: this.stimulus.earlierModelState ?? NO_BYTES,
      },
    };
  }

  /** A stray access to memory is the driver's doing, so it is the driver that must hear of it. */
  divertFindings(findings: readonly Finding[]): void {
    if (this.stimulus.kind === DeviceEventKind.WORK) this.m.broadcastFindings(findings);
    else if (this.findings.length < this.m.limits.findings) edit(this.findings).push(...findings);
  }

  returned(_: IoAllocationAction | undefined, { error, value, modelState }: RoutineReturn): void {
    if (error) {
      edit(this).failure = error;
    } else if (modelState && modelState.length > MAX_STATE_BYTES) {
      edit(this).failure = tooLarge(modelState);
      this.m.report("routine-failed", say`${tooLarge(modelState)}`);
    } else {
      edit(this).failure = undefined;
      edit(this).value = value;
      const { model, caller } = this;
      const changed = modelState && model.setState(modelState);
      // What a service routine changes is judged when it returns, since it may yet change it back.
      if (changed && !(caller && isServing(model.device, caller))) model.device.noteProgress();
    }
  }

  ended(): void {
    const { m, model } = this;
    if (model.running !== this) return;
    edit(model).running = undefined;
    model.refresh();
    m.wake(model);
  }
}

export function tooLarge({ length }: Uint8Array): string {
  return (
    `model_state has ${length} bytes, over the limit of ${MAX_STATE_BYTES}. ` +
    "Keep large memories in the device's storage."
  );
}
