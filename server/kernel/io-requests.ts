import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { RoutineCall } from "../../gen/dma/v1/attach_pb.js";
import type { CallReference, NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { DMA_STATE } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import type { Mapping } from "../hardware/mapping.js";
import { chainOf, MDL, type Mdl } from "../hardware/mdl.js";
import { overlaps } from "../hardware/region.js";
import { refuse, say } from "../verifier/refusal.js";
import { label } from "./gate.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import { type Callback, callbackOf, scheduleRoutine } from "./routines.js";
import type { Thread } from "./thread.js";

/** An IRP. */
export class IoRequest {
  cancelRequested = false;
  cancelRoutine: (Callback & { readonly call: CallReference }) | undefined;
  completion: { call: CallReference; status: NtStatus; information: bigint } | undefined;

  constructor(
    readonly handle: bigint,
    readonly name: string,
    readonly mdl: Mdl | undefined,
    readonly made: CallReference,
  ) {}

  get label(): string {
    return label("I/O request", this.handle, this.name);
  }

  /** Clears the cancel routine and returns it. One whose agent has left counts as none. */
  takeCancelRoutine(): IoRequest["cancelRoutine"] {
    const { cancelRoutine } = this;
    this.cancelRoutine = undefined;
    return cancelRoutine?.agent.gone ? undefined : cancelRoutine;
  }

  dropCancelRoutine(): IoRequest["cancelRoutine"] {
    const dropped = this.takeCancelRoutine();
    dropped?.agent.drop(dropped.routine);
    return dropped;
  }
}

export const IO_REQUEST = defineKind<IoRequest>("I/O request");

export function createIoRequest(
  m: Kernel,
  request: RequestOf<"createIoRequest">,
): Init<ResponseOf<"createIoRequest">> {
  const mdl = request.mdl === 0n ? undefined : m.handles.get(MDL, request.mdl);
  const irp = m.handles.add(
    IO_REQUEST,
    (handle) => new IoRequest(handle, request.name, mdl, m.here()),
  );
  m.incompleteRequests.add(irp);
  return { ioRequest: irp.handle };
}

export function setCancelRoutine(
  m: Kernel,
  request: RequestOf<"setCancelRoutine">,
  thread: Thread,
): Init<ResponseOf<"setCancelRoutine">> {
  const irp = change(m, request.ioRequest, thread);
  const callback = callbackOf(thread, request.cancelRoutine);
  if (irp.completion) {
    throw refuse(
      "use-after-free",
      say`${irp.label} was completed (${irp.completion.call}) and is no longer the driver's.`,
    );
  }
  const hadRoutine = irp.dropCancelRoutine() !== undefined;
  irp.cancelRoutine = callback && { ...callback, call: m.here() };
  return { hadRoutine, cancelRequested: irp.cancelRequested };
}

export function cancelIoRequest(
  m: Kernel,
  request: RequestOf<"cancelIoRequest">,
  thread: Thread,
): Init<ResponseOf<"cancelIoRequest">> {
  const irp = change(m, request.ioRequest, thread);
  irp.cancelRequested = true;
  const callback = irp.takeCancelRoutine();
  if (!callback) return {};
  const called = (): RoutineCall["kind"] => ({
    case: "ioCancel",
    value: { $typeName: "dma.v1.IoCancel", ioRequest: irp.handle },
  });
  scheduleRoutine(m, { name: "CancelRoutine", callback, irql: DISPATCH_LEVEL, called }, irp.handle);
  return { hadRoutine: true };
}

export function completeIoRequest(
  m: Kernel,
  { ioRequest, status, information }: RequestOf<"completeIoRequest">,
  thread: Thread,
): undefined {
  const irp = change(m, ioRequest, thread);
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
  if (cancelRoutine) {
    m.report(
      "request-completed-with-cancel-routine",
      say`${irp.label} still has a cancel routine (${cancelRoutine.call}). Clear it first.`,
    );
  }
  irp.completion = { call: m.here(), status, information };
  m.incompleteRequests.delete(irp);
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

function change(m: Kernel, handle: bigint, thread: Thread): IoRequest {
  const irp = m.handles.get(IO_REQUEST, handle);
  requireAtMost(thread, DISPATCH_LEVEL);
  m.footprint?.write(Number(handle));
  return irp;
}

function liveMapping(m: Kernel, head: Mdl): Mapping | undefined {
  m.footprint?.read(DMA_STATE);
  for (const mdl of chainOf(m, head)) {
    for (const mapping of mdl.region.mappings) {
      if (!mapping.common && overlaps(mapping.source, mdl)) return mapping;
    }
  }
  return undefined;
}
