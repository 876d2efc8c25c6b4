import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { inRange } from "../base/arguments.js";
import { DEVICE, type Device, type InterruptLine } from "../hardware/device.js";
import { bytesTransferred } from "../hardware/device-calls.js";
import type { Agent } from "./agent.js";
import type { Kernel } from "./kernel.js";
import {
  type Callback,
  callbackOf,
  type Invocation,
  type RoutineStep,
  scheduleRoutine,
} from "./routines.js";
import type { Thread } from "./thread.js";

const DEFAULT_DEVICE_IRQL = 5;
const HIGHEST_DEVICE_IRQL = 12;

class Connection implements InterruptLine, Invocation {
  readonly name = "Interrupt";
  private step: RoutineStep | undefined;
  private servicing = false;

  constructor(
    private readonly m: Kernel,
    private readonly device: Device,
    readonly callback: Callback,
    readonly irql: number,
  ) {}

  update(): void {
    const { device } = this;
    if (device.line === this && device.interruptPending && !this.servicing) {
      this.step ??= scheduleRoutine(this.m, this, device.handle, StepKind.INTERRUPT);
    } else {
      this.step?.withdraw();
      this.step = undefined;
    }
  }

  disconnect(): void {
    this.device.line = undefined;
    this.update();
    this.callback.agent.drop(this.callback.routine);
  }

  called(): RoutineCall["kind"] {
    const { device } = this;
    this.servicing = true;
    device.setInterrupt(false);
    return {
      case: "interrupt",
      value: {
        $typeName: "dma.v1.Interrupt",
        device: device.handle,
        state: device.state,
        bytesTransferred: bytesTransferred(device),
      },
    };
  }

  returned(): void {
    this.servicing = false;
    this.update();
  }
}

export function connectInterrupt(
  m: Kernel,
  request: RequestOf<"connectInterrupt">,
  thread: Thread,
): undefined {
  const device = m.handles.get(DEVICE, request.device);
  const irql = inRange(
    "irql",
    request.irql ?? DEFAULT_DEVICE_IRQL,
    DISPATCH_LEVEL,
    HIGHEST_DEVICE_IRQL,
  );
  const callback = callbackOf(thread, request.serviceRoutine);
  device.line?.disconnect();
  if (!callback) return;
  device.line = new Connection(m, device, callback, irql);
  device.line.update();
}

export function disconnectInterrupts(m: Kernel, agent: Agent): void {
  for (const { line } of m.devices) {
    if (line instanceof Connection && line.callback.agent === agent) line.disconnect();
  }
}
