import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import { type Init, Scheduling } from "../base/base.js";
import type { TaskId } from "../base/task-id.js";
import { refuse, say } from "../verifier/refusal.js";
import { observeGate, type Wait } from "./gate.js";
import { dispatchRoutine, Inline } from "./inline.js";
import { changeIoRequest, IO_REQUEST, type IoRequest, outstandingRequests } from "./io-requests.js";
import type { Kernel } from "./kernel.js";
import { type Callback, callbackOf, type Invocation, RoutineStep } from "./routines.js";
import type { Continuation, Thread } from "./thread.js";

type Exchanged = { hadRoutine: boolean; cancelRequested: boolean };

export function setCancelRoutine(
  m: Kernel,
  request: RequestOf<"setCancelRoutine">,
  thread: Thread,
): Exchanged {
  const irp = changeIoRequest(m, request.ioRequest, thread);
  const callback = callbackOf(thread, request.cancelRoutine);
  if (irp.completion) {
    throw refuse(
      "use-after-free",
      say`${irp.label} was completed (${irp.completion.call}) and is no longer the driver's.`,
    );
  }
  if (request.releasesCancelLock) m.cancelLock.noteUse(m, thread.agent);
  const hadRoutine = irp.dropCancelRoutine() !== undefined;
  edit(irp).cancelRoutine = callback && { ...callback, call: m.here() };
  if (request.exchangeOnly) return { hadRoutine, cancelRequested: false };
  const response = { hadRoutine, cancelRequested: irp.cancelRequested };
  // The flag is never cleared, and cannot change while the caller holds the cancel lock.
  const mayChange = !irp.cancelRequested && !thread.locks.includes(m.cancelLock);
  if (mayChange && !request.byFramework && m.scheduling === Scheduling.EXPLORED) {
    edit(thread.stack).push(new ReadCancelFlag(irp, response));
  }
  return response;
}

/** A driver reads Irp->Cancel after IoSetCancelRoutine has returned, and a cancel can come between. */
class ReadCancelFlag implements Continuation {
  readonly name = "the read of Irp->Cancel";
  readonly immediate = false;

  constructor(
    private readonly irp: IoRequest,
    private readonly response: Exchanged,
  ) {}

  run(m: Kernel): void {
    m.footprint?.read(Number(this.irp.handle));
    edit(this.response).cancelRequested = this.irp.cancelRequested;
  }
}

/** IoCancelIrp begins by acquiring the cancel lock. */
export function cancelWait(
  m: Kernel,
  { ioRequest, file }: RequestOf<"cancelIoRequest">,
  thread: Thread,
): Wait | undefined {
  const waits = m.cancelLock.used && (file !== 0n || m.handles.find(IO_REQUEST, ioRequest));
  return waits ? m.cancelLock.waitOf(thread) : undefined;
}

export function cancelIoRequest(
  m: Kernel,
  request: RequestOf<"cancelIoRequest">,
  thread: Thread,
): Init<ResponseOf<"cancelIoRequest">> {
  const { ioRequest, file } = request;
  if (ioRequest !== 0n && file !== 0n) throw malformed("Give io_request or file, not both.");
  const found = file === 0n ? [] : outstandingRequests(m, file);
  const outstanding = file === 0n ? undefined : found.length;
  const lock = observeGate(m, m.cancelLock);
  if (outstanding === 0) return { outstanding };
  const irp = changeIoRequest(m, found[0]?.handle ?? ioRequest, thread);
  lock.requireNotHeld(thread);
  lock.noteNeedsRelease(m, thread, "lock-acquired-twice");
  // With no routine to win back, only a driver that sees the flag and then sets one could tell.
  // One that uses the lock, as every C driver with a routine does, gets even that ordering.
  const mayHaveRoutine = irp.cancelRoutine !== undefined || (lock.used && !irp.completion);
  const canComeBetween = mayHaveRoutine && !irp.cancelRequested;
  edit(irp).cancelRequested = true;
  irp.leaveFile(m);
  const response = { hadRoutine: false, outstanding };
  const take = new TakeCancelRoutine(m, thread, irp, response);
  if (canComeBetween && m.scheduling === Scheduling.EXPLORED && !thread.isAtomic) {
    take.putOff();
  } else {
    take.run();
  }
  return response;
}

/**
 * IoCancelIrp exchanges the routine after it has set the flag, and a driver can come between: it can
 * see the flag and still win its routine back. Meanwhile the canceller's share of the cancel lock
 * keeps out a driver that relies on that lock.
 */
class TakeCancelRoutine implements Continuation {
  readonly name = "the exchange of the cancel routine";
  readonly immediate = false;
  /** These two are known only during the event of the call. */
  private readonly call: CallReference;
  private readonly irql: number | undefined;
  private holdsShare = false;

  constructor(
    private readonly m: Kernel,
    private readonly thread: Thread,
    private readonly irp: IoRequest,
    private readonly response: { hadRoutine: boolean },
  ) {
    this.call = m.here();
    this.irql = thread.irql;
  }

  /** A cancel routine that cancels has a share already, and keeps it. */
  putOff(): void {
    edit(this).holdsShare = !this.m.cancelLock.shares.threads.has(this.thread);
    this.m.cancelLock.takeShare(this.m, this.thread);
    edit(this.thread.stack).push(this);
  }

  wait(): Wait | undefined {
    const { cancelLock } = this.m;
    return cancelLock.used ? cancelLock.waitOf(this.thread) : undefined;
  }

  run(): void {
    const { m, thread, irp, call, irql } = this;
    const lock = observeGate(m, m.cancelLock);
    this.returnShare();
    m.footprint?.read(Number(irp.handle));
    const callback = irp.takeCancelRoutine();
    if (!callback) return;
    m.footprint?.write(Number(irp.handle));
    const { step } = new CancelRoutine(m, irp, callback, call, { irql }, thread.task.child());
    if (lock.isReleasedBy(m, callback.agent)) lock.acquire(m, step.actor, true, call);
    else lock.takeShare(m, step.actor);
    dispatchRoutine(m, step, thread, Inline.BEFORE_RETURN);
    edit(this.response).hadRoutine = true;
  }

  abandon(): void {
    this.returnShare();
  }

  private returnShare(): void {
    if (this.holdsShare) this.m.cancelLock.returnShare(this.m, this.thread);
  }
}

class CancelRoutine implements Invocation {
  readonly name = "CancelRoutine";
  readonly irql = DISPATCH_LEVEL;
  readonly step: RoutineStep;
  private begun = false;

  constructor(
    private readonly m: Kernel,
    private readonly irp: IoRequest,
    readonly callback: Callback,
    private readonly call: CallReference,
    readonly irqlAfterCancelLock: { readonly irql: number | undefined },
    task: TaskId,
  ) {
    edit(irp.cancelsUnderWay).push(call);
    this.step = new RoutineStep(m, this, { handle: irp.handle, task });
  }

  called(): RoutineCall["kind"] {
    this.begin();
    return {
      case: "ioCancel",
      value: {
        $typeName: "dma.v1.IoCancel",
        ioRequest: this.irp.handle,
        cancelIrql: this.irqlAfterCancelLock.irql ?? 0,
      },
    };
  }

  ended(): void {
    const { m, step } = this;
    if (!this.begun) this.begin();
    m.cancelLock.returnShare(m, step.actor);
    // Only if it was withdrawn: a routine that has run has had its locks released already.
    if (m.cancelLock.holder?.thread === step.actor) m.cancelLock.release(m);
  }

  private begin(): void {
    const { handle, cancelsUnderWay } = this.irp;
    this.m.footprint?.write(Number(handle));
    edit(this).begun = true;
    edit(cancelsUnderWay).splice(cancelsUnderWay.indexOf(this.call), 1);
  }
}
