import { edit } from "../../client/protocol/edits.js";
import type { RoutineCall, RoutineReturn } from "../../gen/dma/v1/attach_pb.js";
import type { CallReference, IoAllocationAction } from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { stateOf } from "../base/footprint.js";
import type { TaskId } from "../base/task-id.js";
import type { Device } from "../hardware/device.js";
import { bytesTransferred } from "../hardware/device-calls.js";
import type { InterruptReceiver } from "../hardware/interrupt-signals.js";
import { observeGate } from "./gate.js";
import type { Kernel } from "./kernel.js";
import { LineVerifier } from "./line-verifier.js";
import { type Callback, type Invocation, RoutineStep } from "./routines.js";
import { SpinLock } from "./spin-locks.js";
import type { Thread } from "./thread.js";

export const DEFAULT_DEVICE_IRQL = 5;

interface Connection {
  readonly callback: Callback;
  readonly call: CallReference;
  /** No other device can be on its line. */
  readonly exclusive: boolean;
  /** Its calls are numbered by the connection, so it does not matter what raised them. */
  readonly task: TaskId;
  /** The name of the next call. It is kept while that call is withdrawn and offered again. */
  nextTask: TaskId;
}

/**
 * The interrupt object of a device's line, or of one message. It is its own lock, which a running
 * service routine holds too, so the routine overlaps neither itself nor a holder of the lock. Number 0
 * may be the line, which any access can change, so for the reduction it is part of the device's state.
 */
export class Interrupt extends SpinLock implements InterruptReceiver {
  connection: Connection | undefined;
  /** The call that disconnected it, until another connects it. */
  disconnected: CallReference | undefined;
  /** Only number 0 has one. */
  readonly line: LineVerifier | undefined;
  private step: RoutineStep | undefined;

  constructor(
    private readonly m: Kernel,
    readonly device: Device,
    readonly message: number,
  ) {
    const { handle } = device;
    super(
      handle,
      message ? `interrupt ${handle} ${message}` : stateOf(device),
      `the interrupt lock of ${message ? `message ${message} of ` : ""}device ${handle}`,
    );
    this.irql = DEFAULT_DEVICE_IRQL;
    this.line = message ? undefined : new LineVerifier(m, device);
  }

  get user(): CallReference | undefined {
    return this.connection?.call ?? this.holder?.since;
  }

  override status(): string | undefined {
    const { signals, handle } = this.device;
    const asserted = this.line && signals.lineIsActive;
    const line = asserted ? [`the interrupt line of device ${handle}, asserted`] : [];
    return [...line, super.status() ?? []].flat().join("; ");
  }

  connect(callback: Callback, irql: number, exclusive: boolean): void {
    const { m } = this;
    const task = m.task.child();
    edit(this).connection = { callback, call: m.here(), exclusive, task, nextTask: task.child() };
    edit(this).disconnected = undefined;
    edit(this).irql = irql;
    this.line?.restart();
    if (m.settings.sharedInterruptLines) this.raiseForOtherDevice();
    this.update();
  }

  disconnect(): void {
    const callback = this.connection?.callback;
    if (!callback) return;
    edit(this).connection = undefined;
    edit(this).disconnected = this.m.here();
    this.line?.setOtherDevice(false);
    this.update();
    callback.agent.drop(callback.routine);
  }

  raiseForOtherDevice(): void {
    const { connection, device, line } = this;
    if (!line || !connection || connection.exclusive || !device.hasLevelTriggeredLine) return;
    line.setOtherDevice(true);
    this.update();
  }

  noteProgress(): void {
    if (this.line?.noteProgress()) this.update();
  }

  update(): void {
    const { m, device, connection, line } = this;
    observeGate(m, this);
    line?.update();
    if (
      connection &&
      !this.holder &&
      (device.signals.hasEdge(this.message) || line?.callsRoutine)
    ) {
      edit(this).step ??= new RoutineStep(
        m,
        new ServiceRoutine(this, connection.callback, this.irql),
        {
          handle: device.handle,
          task: connection.nextTask,
          kind: StepKind.INTERRUPT,
        },
      ).enable();
    } else {
      this.step?.withdraw();
      edit(this).step = undefined;
    }
  }

  override acquire(m: Kernel, thread: Thread): void {
    super.acquire(m, thread);
    this.update();
  }

  override release(m: Kernel): void {
    super.release(m);
    this.update();
  }

  /** The routine holds the lock, but not as one of its thread's: it cannot release it. */
  beginService(thread: Thread): void {
    const { m, device } = this;
    edit(observeGate(m, this)).holder = { thread, since: m.here(), raised: false };
    m.footprint?.write(this.key);
    this.line?.begin();
    device.signals.setEdge(this.message, false);
  }

  endService(claimed: boolean | undefined): void {
    const { m, connection, line } = this;
    line?.end(claimed, connection?.call);
    // A line that is still asserted interrupts the same processor again, so the same task goes on.
    if (connection && !line?.calls) edit(connection).nextTask = connection.task.child();
    this.release(m);
  }
}

class ServiceRoutine implements Invocation {
  readonly name = "Interrupt";
  private begun = false;
  private claimed: boolean | undefined = undefined;

  constructor(
    private readonly interrupt: Interrupt,
    readonly callback: Callback,
    readonly irql: number,
  ) {}

  called(thread: Thread): RoutineCall["kind"] {
    const { device, message } = this.interrupt;
    edit(this).begun = true;
    this.interrupt.beginService(thread);
    return {
      case: "interrupt",
      value: {
        $typeName: "dma.v1.Interrupt",
        device: device.handle,
        state: device.state,
        bytesTransferred: bytesTransferred(device),
        message,
      },
    };
  }

  returned(_: IoAllocationAction | undefined, { claimed }: RoutineReturn): void {
    edit(this).claimed = claimed;
  }

  ended(): void {
    if (this.begun) this.interrupt.endService(this.claimed);
  }
}

/** Whether the thread runs the service routine of the device's line. */
export function isServing({ signals }: Device, thread: Thread): boolean {
  const holder = (signals.receivers[0] as Interrupt | undefined)?.holder;
  return holder !== undefined && !holder.raised && thread.isWithin(holder.thread);
}
