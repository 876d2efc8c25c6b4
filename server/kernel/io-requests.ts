import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { type CallReference, NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import type { Mapping } from "../hardware/mapping.js";
import { chainOf, MDL, type Mdl } from "../hardware/mdl.js";
import { overlaps } from "../hardware/region.js";
import { refuse, say } from "../verifier/refusal.js";
import { DispatcherObject } from "./dispatcher-object.js";
import { EVENT } from "./events.js";
import { observeGate } from "./gate.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { Callback } from "./routines.js";
import type { Thread } from "./thread.js";

/** An IRP. */
export class IoRequest extends DispatcherObject {
  cancelRequested = false;
  cancelRoutine: (Callback & { readonly call: CallReference }) | undefined;
  /** The calls of CancelIoRequest that have taken a cancel routine which has not begun yet. */
  readonly cancelsUnderWay: CallReference[] = [];
  completion: { call: CallReference; status: NtStatus; information: bigint } | undefined;

  constructor(
    handle: bigint,
    readonly name: string,
    readonly mdl: Mdl | undefined,
    /** The handle of the event that stands for its file, or 0. */
    readonly file: bigint,
    readonly made: CallReference,
  ) {
    super("I/O request", handle, name);
  }

  protected isSignaled(): boolean {
    return this.completion !== undefined;
  }

  describe(): string {
    return `${this.label}, which is not complete`;
  }

  /** It is no longer among the requests that a cancel of its file can find. */
  leaveFile(m: Kernel): void {
    const file = this.file === 0n ? undefined : m.handles.find(EVENT, this.file);
    if (file) m.footprint?.write(observeGate(m, file).key);
  }

  /** Clears the cancel routine and returns it. One whose agent has left counts as none. */
  takeCancelRoutine(): IoRequest["cancelRoutine"] {
    const { cancelRoutine } = this;
    edit(this).cancelRoutine = undefined;
    return cancelRoutine?.agent.gone ? undefined : cancelRoutine;
  }

  dropCancelRoutine(): IoRequest["cancelRoutine"] {
    const dropped = this.takeCancelRoutine();
    dropped?.agent.drop(dropped.routine);
    return dropped;
  }

  override free(m: Kernel): void {
    super.free(m);
    this.leaveFile(m);
    this.dropCancelRoutine();
    edit(m.incompleteRequests).delete(this);
  }
}

export const IO_REQUEST = defineKind<IoRequest>("I/O request");

/** Looks a request up for a call that changes it. */
export function changeIoRequest(m: Kernel, handle: bigint, thread: Thread): IoRequest {
  const irp = observeGate(m, m.handles.get(IO_REQUEST, handle));
  requireAtMost(thread, DISPATCH_LEVEL);
  m.footprint?.write(Number(handle));
  return irp;
}

/** The requests of a file that are neither complete nor cancelled, by handle. */
export function outstandingRequests(m: Kernel, file: bigint): IoRequest[] {
  m.footprint?.write(observeGate(m, m.handles.get(EVENT, file)).key);
  return [...m.incompleteRequests]
    .filter((irp) => irp.file === file && !irp.cancelRequested)
    .sort((a, b) => Number(a.handle - b.handle));
}

export function createIoRequest(
  m: Kernel,
  request: RequestOf<"createIoRequest">,
): Init<ResponseOf<"createIoRequest">> {
  const mdl = request.mdl === 0n ? undefined : m.handles.get(MDL, request.mdl);
  const file = request.file === 0n ? undefined : m.handles.get(EVENT, request.file);
  const irp = m.handles.add(
    IO_REQUEST,
    (handle) => new IoRequest(handle, request.name, mdl, request.file, m.here()),
  );
  file?.signal(m, true);
  edit(m.incompleteRequests).add(irp);
  return { ioRequest: irp.handle };
}

export function completeIoRequest(
  m: Kernel,
  { ioRequest, status, information, byFramework }: RequestOf<"completeIoRequest">,
  thread: Thread,
): undefined {
  const irp = changeIoRequest(m, ioRequest, thread);
  if (irp.completion) {
    throw refuse(
      "request-completed-twice",
      say`${irp.label} was already completed (${irp.completion.call}).`,
    );
  }
  const mapping = irp.mdl && liveMapping(m, irp.mdl);
  if (mapping) {
    m.report(
      "request-completed-while-mapped",
      say`the buffer of ${irp.label} is still mapped (${mapping.call}). Flush it or put its list
        first.`,
    );
  }
  const cancelRoutine = irp.dropCancelRoutine();
  if (cancelRoutine && !byFramework) {
    m.report(
      "request-completed-with-cancel-routine",
      say`${irp.label} still has a cancel routine (${cancelRoutine.call}). Clear it first.`,
    );
  }
  if (!byFramework) checkCompletion(m, irp, status, thread);
  edit(irp).completion = { call: m.here(), status, information };
  m.wake(irp);
  irp.leaveFile(m);
  edit(m.incompleteRequests).delete(irp);
}

function checkCompletion(m: Kernel, irp: IoRequest, status: number, thread: Thread): void {
  const [cancel] = irp.cancelsUnderWay;
  if (cancel) {
    m.report(
      "request-completed-before-cancel-routine",
      say`${cancel} has taken the cancel routine of ${irp.label}, and is about to call it with a
        completed request. When clearing the routine finds none, leave the request to it.`,
    );
  }
  const lock = thread.heldSpinLock;
  if (lock?.holder) {
    const { thread: holder, since } = lock.holder;
    const who =
      holder === thread ? "this thread" : `this routine runs inline in ${holder.name}, which`;
    m.report(
      "request-completed-under-spin-lock",
      say`${who} holds ${lock.label} (${since}). Completion routines run inside this call, and may
        need that lock or take long. Release it first.`,
    );
  }
  m.cancelLock.noteNeedsRelease(m, thread, "request-completed-under-spin-lock");
  if (status === NtStatus.PENDING || status === -1) {
    m.report(
      "request-completed-with-invalid-status",
      say`${status === -1 ? "-1" : "STATUS_PENDING"} is no final status for ${irp.label}.`,
    );
  }
}

export function getIoRequest(
  m: Kernel,
  request: RequestOf<"getIoRequest">,
): Init<ResponseOf<"getIoRequest">> {
  const { cancelRequested, completion } = m.handles.get(IO_REQUEST, request.ioRequest);
  return {
    cancelRequested,
    completed: completion !== undefined,
    ioStatus: completion?.status,
    information: completion?.information,
  };
}

function liveMapping(m: Kernel, head: Mdl): Mapping | undefined {
  for (const mdl of chainOf(m, head)) {
    for (const mapping of mdl.region.mappings) {
      if (!mapping.common && overlaps(mapping.source, mdl)) return mapping;
    }
  }
  return undefined;
}
