import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { NtStatus, type ScatterGatherList } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { DEVICE } from "../hardware/device.js";
import { chainOf, createMdl, MDL, type Mdl, offsetOfAddress, spansOf } from "../hardware/mdl.js";
import { offsetInPage, pagesSpanned } from "../hardware/pages.js";
import type { Span } from "../hardware/region.js";
import { callbackOf } from "../kernel/routines.js";
import type { Thread } from "../kernel/thread.js";
import { refuse, say } from "../verifier/refusal.js";
import { type Adapter, requireBusMaster } from "./adapter.js";
import { allocate } from "./allocate.js";
import { type Context, contextOf } from "./contexts.js";
import { listOf } from "./execution-routine.js";
import type { Hal } from "./hal.js";
import { elementsFor, listBytes, registersFor, requireMappable } from "./plan.js";
import { LIST, requireOwn } from "./registers.js";

type ListRequest = RequestOf<
  | "getScatterGatherList"
  | "buildScatterGatherList"
  | "getScatterGatherListEx"
  | "buildScatterGatherListEx"
>;

interface ListResult {
  status: NtStatus;
  scatterGatherList?: ScatterGatherList | undefined;
}

/** GetScatterGatherListEx and BuildScatterGatherListEx. */
export function allocateListEx(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"getScatterGatherListEx" | "buildScatterGatherListEx">,
  thread: Thread,
): ListResult {
  requireBusMaster(adapter);
  const context = contextOf(m, adapter, request.transferContext);
  const spans = spansOf(m, m.handles.get(MDL, request.mdl), request.offset, request.length);
  return allocateList(m, adapter, request, thread, { spans, context, flags: request.flags });
}

/** GetScatterGatherList and BuildScatterGatherList. */
export function allocateLegacyList(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"getScatterGatherList" | "buildScatterGatherList">,
  thread: Thread,
): ListResult {
  const spans = legacySpans(m, request);
  return allocateList(m, adapter, request, thread, { spans, context: undefined, flags: 0 });
}

function allocateList(
  m: Hal,
  adapter: Adapter,
  request: ListRequest,
  thread: Thread,
  { spans, context, flags }: { spans: Span[]; context: Context | undefined; flags: number },
): ListResult {
  const device = m.handles.get(DEVICE, request.device);
  const callback = callbackOf(thread, request.executionRoutine);
  if (request.length === 0) throw refuse("zero-length-transfer", say`length is 0.`);
  requireMappable(m, spans);
  const count = registersFor(spans);
  if ("scatterGatherLength" in request && request.scatterGatherLength < listBytes(count)) {
    return { status: NtStatus.BUFFER_TOO_SMALL };
  }
  const list = { spans, toDevice: request.writeToDevice, flags };
  const order = { adapter, device, context, count, flags, callback, list };
  const { status, granted } = allocate(m, order, thread, request.caller);
  return { status, scatterGatherList: granted && listOf(granted) };
}

function legacySpans(m: Hal, range: { mdl: bigint; currentVa: bigint; length: number }): Span[] {
  const mdl = m.handles.get(MDL, range.mdl);
  const offset = offsetOfAddress(mdl, range.currentVa);
  return spansOf(m, mdl, offset, range.length, NtStatus.BUFFER_TOO_SMALL);
}

export function calculateScatterGatherList(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"calculateScatterGatherList">,
): Init<ResponseOf<"calculateScatterGatherList">> {
  const count =
    request.mdl === 0n
      ? pagesSpanned(offsetInPage(request.currentVa), request.length)
      : registersFor(legacySpans(m, request));
  if (count > adapter.traits.registerLimit) return { status: NtStatus.INSUFFICIENT_RESOURCES };
  return { scatterGatherListSize: listBytes(count), numberOfMapRegisters: count };
}

export function getDmaTransferInfo(
  m: Hal,
  adapter: Adapter,
  { mdl, offset, length, version = 1 }: RequestOf<"getDmaTransferInfo">,
): Init<ResponseOf<"getDmaTransferInfo">> {
  if (version !== 1 && version !== 2) return { status: NtStatus.NOT_SUPPORTED };
  const spans = spansOf(m, m.handles.get(MDL, mdl), offset, length);
  if (length === 0) throw refuse("invalid-parameter", say`length is 0.`);
  const pages = registersFor(spans);
  return {
    mapRegisterCount: adapter.traits.usesRegisters ? pages : 0,
    scatterGatherElementCount: elementsFor(m, adapter, spans),
    scatterGatherListSize: listBytes(pages),
    logicalPageCount: version === 2 ? pages : 0,
  };
}

export function buildMdlFromScatterGatherList(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"buildMdlFromScatterGatherList">,
): Init<ResponseOf<"buildMdlFromScatterGatherList">> {
  const registers = requireOwn(adapter, m.handles.get(LIST, request.scatterGatherList));
  const original = m.handles.get(MDL, request.originalMdl);
  const mappings = registers.batches[0]?.mappings ?? [];
  if (!chainOf(m, original).some(({ handle }) => handle === mappings[0]?.source.mdl)) {
    throw refuse(
      "mismatched-arguments",
      say`list ${registers.handle} (${registers.request?.call ?? ""}) was not built from MDL ${original.handle}.`,
    );
  }
  if (!mappings.some((mapping) => mapping.bounced)) return { targetMdl: original.handle };
  if (registers.derivedMdls) return { status: NtStatus.NONE_MAPPED };
  m.handles.requireRoom(mappings.length);
  if (m.faults.allocationFails()) return { status: NtStatus.INSUFFICIENT_RESOURCES };

  const chain: Mdl[] = [];
  for (const { target } of mappings.toReversed()) {
    m.memory.mapIntoSystemSpace(target.region);
    chain.push(createMdl(m, target, "PutScatterGatherList", chain.at(-1)));
  }
  edit(registers).derivedMdls = chain;
  return { targetMdl: chain.at(-1)?.handle };
}
