import { DISPATCH_LEVEL, PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { inRange } from "../base/arguments.js";
import { stateOf } from "../base/footprint.js";
import type { TaskId } from "../base/task-id.js";
import { DEVICE, type Device, type InterruptLine } from "../hardware/device.js";
import { bytesTransferred } from "../hardware/device-calls.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Agent } from "./agent.js";
import { observeGate, type Wait } from "./gate.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import { type Callback, callbackOf, type Invocation, RoutineStep } from "./routines.js";
import { SpinLock } from "./spin-locks.js";
import type { Thread } from "./thread.js";

export const DEFAULT_DEVICE_IRQL = 5;
const HIGHEST_DEVICE_IRQL = 12;
/** A routine may deal with one cause for each call, so a few calls in a row prove nothing. */
const STORM_CALLS = 100;

interface Connection {
  readonly callback: Callback;
  readonly call: CallReference;
  /** Its calls are numbered by the connection, so it does not matter what raised them. */
  readonly task: TaskId;
  /** The name of the next call. It is kept while that call is withdrawn and offered again. */
  nextTask: TaskId;
}

/**
 * A device's interrupt object. It is its own lock, which a running service routine holds too, so
 * the routine overlaps neither itself nor a holder of the lock. All of it is part of the device's
 * state for the reduction.
 */
class Interrupt extends SpinLock implements InterruptLine {
  connection: Connection | undefined;
  /** The call that disconnected it, until another connects it. */
  disconnected: CallReference | undefined;
  private step: RoutineStep | undefined;
  /** Calls of the routine since the level-triggered line was last deasserted. */
  private unacknowledged = 0;

  constructor(
    private readonly m: Kernel,
    readonly device: Device,
  ) {
    super(device.handle, stateOf(device), `the interrupt lock of device ${device.handle}`);
    this.irql = DEFAULT_DEVICE_IRQL;
  }

  get user(): CallReference | undefined {
    return this.connection?.call ?? this.holder?.since;
  }

  override status(): string | undefined {
    const { interruptAsserted, handle } = this.device;
    const line = interruptAsserted ? [`the interrupt line of device ${handle}, asserted`] : [];
    return [...line, super.status() ?? []].flat().join("; ");
  }

  connect(callback: Callback, irql: number): void {
    const task = this.m.task.child();
    edit(this).connection = { callback, call: this.m.here(), task, nextTask: task.child() };
    edit(this).disconnected = undefined;
    edit(this).irql = irql;
    edit(this).unacknowledged = 0;
    this.update();
  }

  disconnect(): void {
    const callback = this.connection?.callback;
    if (!callback) return;
    edit(this).connection = undefined;
    edit(this).disconnected = this.m.here();
    this.update();
    callback.agent.drop(callback.routine);
  }

  update(): void {
    const { m, device, connection } = this;
    observeGate(m, this);
    if (!device.interruptAsserted) edit(this).unacknowledged = 0;
    // After a storm the line is masked, or the machine would do nothing else.
    const asserted = device.interruptAsserted && this.unacknowledged < STORM_CALLS;
    if (connection && !this.holder && (device.interruptPending || asserted)) {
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
    if (device.interruptAsserted) edit(this).unacknowledged++;
    device.setInterrupt(false);
  }

  endService(): void {
    const { m, connection, unacknowledged } = this;
    // A line that is still asserted interrupts the same processor again, so the same task goes on.
    if (connection && unacknowledged === 0) edit(connection).nextTask = connection.task.child();
    if (connection && unacknowledged === STORM_CALLS) {
      m.report(
        "interrupt-storm",
        say`the service routine (${connection.call}) has returned ${STORM_CALLS} times in a row with
          the line of device ${this.handle} still asserted. It must acknowledge the interrupt itself:
          a DPC may never get to run.`,
      );
    }
    this.release(m);
  }
}

class ServiceRoutine implements Invocation {
  readonly name = "Interrupt";
  private begun = false;

  constructor(
    private readonly interrupt: Interrupt,
    readonly callback: Callback,
    readonly irql: number,
  ) {}

  called(thread: Thread): RoutineCall["kind"] {
    const { device } = this.interrupt;
    edit(this).begun = true;
    this.interrupt.beginService(thread);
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

  ended(): void {
    if (this.begun) this.interrupt.endService();
  }
}

function interruptOf(m: Kernel, handle: bigint): Interrupt {
  const device = m.handles.get(DEVICE, handle);
  edit(device).line ??= new Interrupt(m, device);
  return observeGate(m, device.line as Interrupt);
}

function findInterrupt(m: Kernel, handle: bigint): Interrupt | undefined {
  return m.handles.find(DEVICE, handle)?.line as Interrupt | undefined;
}

/** Connecting and disconnecting wait for a running routine, and for a holder of the lock. */
export function connectWait(
  m: Kernel,
  { device }: RequestOf<"connectInterrupt">,
  thread: Thread,
): Wait | undefined {
  return findInterrupt(m, device)?.waitOf(thread, PASSIVE_LEVEL);
}

export function connectInterrupt(
  m: Kernel,
  request: RequestOf<"connectInterrupt">,
  thread: Thread,
): undefined {
  const interrupt = interruptOf(m, request.device);
  const irql = inRange(
    "irql",
    request.irql ?? DEFAULT_DEVICE_IRQL,
    DISPATCH_LEVEL,
    HIGHEST_DEVICE_IRQL,
  );
  const callback = callbackOf(thread, request.serviceRoutine);
  requireAtMost(thread, PASSIVE_LEVEL);
  interrupt.requireNotHeld(thread);
  m.footprint?.write(interrupt.key);
  interrupt.disconnect();
  if (callback) interrupt.connect(callback, irql);
}

export function disconnectInterrupts(m: Kernel, agent: Agent): void {
  for (const { line } of m.devices) {
    if (line instanceof Interrupt && line.connection?.callback.agent === agent) line.disconnect();
  }
}

export function setInterruptLine(m: Kernel, request: RequestOf<"setInterruptLine">): undefined {
  interruptOf(m, request.device).device.setInterruptLine(request.asserted);
}

export function interruptLockWait(
  m: Kernel,
  { device }: RequestOf<"acquireInterruptLock">,
  thread: Thread,
): Wait | undefined {
  return findInterrupt(m, device)?.waitOf(thread);
}

export function acquireInterruptLock(
  m: Kernel,
  request: RequestOf<"acquireInterruptLock">,
  thread: Thread,
): undefined {
  const interrupt = interruptOf(m, request.device);
  requireAtMost(thread, interrupt.irql);
  interrupt.requireNotHeld(thread);
  if (interrupt.disconnected) {
    throw refuse(
      "use-after-free",
      say`the interrupt of device ${request.device} was disconnected (${interrupt.disconnected}), which
        frees the object that this call needs.`,
    );
  }
  interrupt.acquire(m, thread);
}

export function releaseInterruptLock(
  m: Kernel,
  request: RequestOf<"releaseInterruptLock">,
  thread: Thread,
): undefined {
  const interrupt = interruptOf(m, request.device);
  interrupt.requireHeld(thread);
  requireAtMost(thread, interrupt.irql);
  interrupt.release(m);
}
