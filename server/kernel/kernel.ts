// The part of Windows' kernel that a driver's DMA logic leans on: agents and their threads,
// routines, IRQL, spin locks, interrupts, DPCs, timers, dispatcher objects and I/O requests.
//
// Invariants:
// - A thread's unfinished work is on its stack of continuations (thread.ts), and nowhere else. An
//   operation that has more to do after its own event pushes a continuation.
// - An operation that can block declares a `Wait`. It runs only once that is satisfied or has timed
//   out, so no operation ever waits in the middle.
// - Whatever reads or changes a gate calls `observeGate` first, and whatever opens one calls `m.wake`.
// - State holds data and class instances, never closures, so that it can be copied and compared.

import type { Finding } from "../../gen/dma/v1/common_pb.js";
import type { Step } from "../base/steps.js";
import type { Hardware } from "../hardware/hardware.js";
import type { CancelLock } from "./cancel-lock.js";
import type { Clock } from "./clock.js";
import type { DpcRun } from "./dpcs.js";
import type { Gate } from "./gate.js";
import type { IoRequest } from "./io-requests.js";
import type { Name } from "./names.js";
import type { Invocation } from "./routines.js";
import type { Thread } from "./thread.js";

export interface Kernel extends Hardware {
  readonly effects: Hardware["effects"] & { readonly ready: Thread[] };
  readonly names: Map<string, Name>;
  readonly incompleteRequests: Set<IoRequest>;
  readonly cancelLock: CancelLock;
  readonly clock: Clock;
  /** The DPCs that are queued or running. */
  readonly dpcRuns: Set<DpcRun>;
  /** The thread on which the event in progress may run the routines that it grants, if any. */
  readonly inlineHost: Thread | undefined;
  /** Raises a finding of a rule that an agent checks by itself. */
  reportForAgent(kind: Pick<Finding, "rule" | "severity" | "stacks">, text: string): void;
  /** Tells every agent of findings that no call of theirs will carry. */
  broadcastFindings(findings: readonly Finding[]): void;
  /** The calls that wait at this gate may go on, in order, once the event in progress has ended. */
  wake(gate: Gate): void;
  /** Takes a step, as an event of its own, and gives that event's findings. */
  takeStep(step: Step): readonly Finding[];
  /** Begins a routine on a thread, inside the event in progress. Gives its arguments. */
  enterRoutine(thread: Thread, invocation: Invocation): object;
  /** Begins a routine on a thread, as an event of its own. */
  callRoutine(thread: Thread, invocation: Invocation): void;
}
