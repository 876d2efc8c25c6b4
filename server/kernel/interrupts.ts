import { DISPATCH_LEVEL, PASSIVE_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import { inRange, malformed } from "../base/arguments.js";
import { type Key, stateOf } from "../base/footprint.js";
import { changeDevice, DEVICE, type Device } from "../hardware/device.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Agent } from "./agent.js";
import { observeGate, type Wait } from "./gate.js";
import { DEFAULT_DEVICE_IRQL, Interrupt, isServing } from "./interrupt.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import { callbackOf } from "./routines.js";
import type { Thread } from "./thread.js";

// The calls that connect, raise and lock interrupts.

const HIGHEST_DEVICE_IRQL = 12;

/** Stands in footprints for which interrupts a device has been assigned. */
export function assignmentOf({ handle }: Device): Key {
  return `interrupts of ${handle}`;
}

interface Named {
  readonly device: bigint;
  readonly message: number;
}

function interruptOf(m: Kernel, { device: handle, message }: Named): Interrupt {
  const device = m.handles.get(DEVICE, handle);
  const { assignedMessages } = device.pci;
  if (message > 0) m.footprint?.read(assignmentOf(device));
  if (message > 0 && message >= assignedMessages) {
    const has = assignedMessages ? `${assignedMessages} messages` : "a line";
    throw malformed(`Device ${handle} was assigned ${has}, and so has no message ${message}.`);
  }
  const { signals } = device;
  if (!signals.receivers[message]) signals.setReceiver(message, new Interrupt(m, device, message));
  return observeGate(m, signals.receivers[message] as Interrupt);
}

function findInterrupt(m: Kernel, { device, message }: Named): Interrupt | undefined {
  return m.handles.find(DEVICE, device)?.signals.receivers[message] as Interrupt | undefined;
}

/** Connecting and disconnecting wait for a running routine, and for a holder of the lock. */
export function connectWait(
  m: Kernel,
  request: RequestOf<"connectInterrupt">,
  thread: Thread,
): Wait | undefined {
  return findInterrupt(m, request)?.waitOf(thread, PASSIVE_LEVEL);
}

export function connectInterrupt(
  m: Kernel,
  request: RequestOf<"connectInterrupt">,
  thread: Thread,
): undefined {
  const interrupt = interruptOf(m, request);
  const { irql = DEFAULT_DEVICE_IRQL } = request;
  if (irql !== PASSIVE_LEVEL) inRange("irql", irql, DISPATCH_LEVEL, HIGHEST_DEVICE_IRQL);
  const callback = callbackOf(thread, request.serviceRoutine);
  requireAtMost(thread, PASSIVE_LEVEL);
  interrupt.requireNotHeld(thread);
  m.footprint?.write(interrupt.key);
  m.footprint?.read(stateOf(interrupt.device));
  interrupt.disconnect();
  if (callback) interrupt.connect(callback, irql, request.exclusive);
}

export function disconnectInterrupts(m: Kernel, agent: Agent): void {
  for (const interrupt of [...m.devices].flatMap(({ signals }) => signals.receivers)) {
    if (interrupt instanceof Interrupt && interrupt.connection?.callback.agent === agent)
      interrupt.disconnect();
  }
}

export function raiseInterrupt(m: Kernel, request: RequestOf<"raiseInterrupt">): undefined {
  const { signals } = changeDevice(m, request.device);
  if (request.otherDevice) (signals.receivers[0] as Interrupt | undefined)?.raiseForOtherDevice();
  else signals.raise(request.message);
}

export function setInterruptLine(
  m: Kernel,
  request: RequestOf<"setInterruptLine">,
  thread: Thread,
): undefined {
  const { device, line } = interruptOf(m, { device: request.device, message: 0 });
  // A model drops the line for whoever has accessed its register.
  const cause = thread.isAtomic ? thread.host : thread;
  if (!cause || !isServing(device, cause)) device.noteProgress();
  else if (!request.asserted) line?.noteAcknowledgement();
  device.signals.setLine(request.asserted);
}

export function interruptLockWait(
  m: Kernel,
  request: RequestOf<"acquireInterruptLock">,
  thread: Thread,
): Wait | undefined {
  return findInterrupt(m, request)?.waitOf(thread);
}

export function acquireInterruptLock(
  m: Kernel,
  request: RequestOf<"acquireInterruptLock">,
  thread: Thread,
): undefined {
  const interrupt = interruptOf(m, request);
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
  const interrupt = interruptOf(m, request);
  interrupt.requireHeld(thread);
  requireAtMost(thread, interrupt.irql);
  interrupt.release(m);
}
