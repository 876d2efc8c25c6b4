import { PAGE_SIZE } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { requireWithin } from "../base/limits.js";
import { refuse, say } from "../verifier/refusal.js";
import { hiddenMappings, readSpans, spanAt, writeSpans } from "./cpu.js";
import type { Hardware } from "./hardware.js";
import type { Mapping } from "./mapping.js";
import { MDL, requireLive } from "./mdl.js";
import { virtualAddressOf } from "./memory.js";
import { pagesSpanned } from "./pages.js";
import { overlaps, type Span } from "./region.js";

// The CPU's accesses to buffers, in the batches that an agent needs which hosts a driver's own code.

export function loadMemory(
  m: Hardware,
  { virtualAddress, length, surroundings }: RequestOf<"loadMemory">,
): Init<ResponseOf<"loadMemory">> {
  requireWithin(m.limits, "dataBytes", length + 2 * surroundings);
  const span = spanAt(m, virtualAddress, length, "buffer-overread");
  const wanted = readSpans(m, [span]);
  if (surroundings === 0) return { data: wanted };

  const { region, offset } = span;
  let start = Math.max(region.shape.start, offset - surroundings);
  let end = Math.min(region.shape.start + region.shape.length, offset + length + surroundings);
  // The surroundings stop short of a transfer whose bytes are stale, so that reading those is judged.
  const hidden = hiddenMappings({ region, offset: start, length: end - start });
  for (const { source, deviceMayWrite } of hidden) {
    if (!deviceMayWrite || overlaps(source, span)) continue;
    if (source.offset < offset) start = Math.max(start, source.offset + source.length);
    else end = Math.min(end, source.offset);
  }
  return { data: region.cpu.read(start, new Uint8Array(end - start)), before: offset - start };
}

export function storeMemory(m: Hardware, { pieces, movesIn }: RequestOf<"storeMemory">): undefined {
  const total = pieces.reduce((sum, { data }) => sum + data.length, 0);
  requireWithin(m.limits, "dataBytes", total);
  const spans: Span[] = [];
  const joined = new Uint8Array(total);
  let length = 0;
  for (const { virtualAddress, data } of pieces) {
    const span = spanAt(m, virtualAddress, data.length, "buffer-overrun");
    if (movesIn && span.region.shape.kind === "common buffer") {
      // Its first contents, which no cache holds back.
      writeSpans(m, [span], data);
      span.region.writeBack(span.offset, span.length);
      continue;
    }
    if (movesIn && mappingOver(span)) continue;
    spans.push(span);
    joined.set(data, length);
    length += data.length;
  }
  writeSpans(m, spans, joined);
}

export function exchangeMemory(
  m: Hardware,
  { virtualAddress, expected, data }: RequestOf<"exchangeMemory">,
): Init<ResponseOf<"exchangeMemory">> {
  if (expected.length !== data.length) throw malformed("expected and data differ in length.");
  requireWithin(m.limits, "dataBytes", data.length);
  const spans = [spanAt(m, virtualAddress, data.length, "buffer-overrun")];
  const previous = readSpans(m, spans);
  if (previous.every((byte, at) => byte === expected[at])) writeSpans(m, spans, data);
  return { previous };
}

export function reclaimMemory(
  m: Hardware,
  { virtualAddress, length, required, completesRequest }: RequestOf<"reclaimMemory">,
): Init<ResponseOf<"reclaimMemory">> {
  requireWithin(m.limits, "dataBytes", length);
  const span = spanAt(m, virtualAddress, length, "buffer-overread");
  const mapping = mappingOver(span);
  if (!mapping && span.region.waiters === 0) return { data: readSpans(m, [span]) };
  if (!required) return {};
  if (mapping && completesRequest) {
    throw refuse(
      "request-completed-while-mapped",
      say`the request's buffer is still mapped (${mapping.call}). Flush it or put its list first.`,
    );
  }
  throw refuse(
    "freed-while-in-use",
    mapping
      ? say`the buffer is given up while it is still mapped (${mapping.call}). Flush it, put its list
          or free its common buffer first.`
      : say`the buffer is given up while a request still waits to map it. Cancel that first.`,
  );
}

export function getPageFrames(
  m: Hardware,
  { virtualAddress, length }: RequestOf<"getPageFrames">,
): Init<ResponseOf<"getPageFrames">> {
  const { region, offset } = spanAt(m, virtualAddress, length, "buffer-overread");
  const pages = pagesSpanned(offset, length);
  requireWithin(m.limits, "mapRegisters", pages);
  const frameOf = (_: unknown, page: number): bigint =>
    BigInt(region.frameAt(offset + page * PAGE_SIZE));
  return { frames: Array.from({ length: pages }, frameOf) };
}

export function flushMemory(m: Hardware, request: RequestOf<"flushMemory">): undefined {
  const { virtualAddress, length } = request;
  const { region, offset } = spanAt(m, virtualAddress, length, "buffer-overread");
  if (!region.shape.cached) return;
  requireWithin(m.limits, "mapRegisters", pagesSpanned(offset, length));
  m.memory.requireRoom();
  m.footprint?.write(region.key);
  region.writeBack(offset, length);
  if (request.readOperation) region.invalidate(offset, length);
}

export function describeMdl(
  m: Hardware,
  request: RequestOf<"describeMdl">,
): Init<ResponseOf<"describeMdl">> {
  const { region, offset, length, next } = requireLive(m, m.handles.get(MDL, request.mdl));
  const virtualAddress = virtualAddressOf(region, offset);
  return { virtualAddress, length: BigInt(length), next: next?.handle };
}

function mappingOver(span: Span): Mapping | undefined {
  return [...span.region.mappings].find(({ source }) => overlaps(source, span));
}
