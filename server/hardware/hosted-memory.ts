// The address space of a hosted driver. The driver's code reads and writes these very pages if it
// runs in this process, and otherwise a replica of them.
import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import { AccessLog } from "../../client/protocol/memory/access-log.js";
import { Pages } from "../../client/protocol/memory/pages.js";
import { Changes, receive } from "../../client/protocol/memory/replica.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { Segment } from "../../gen/dma/v1/common_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import { type Init, Scheduling } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { requireWithin } from "../base/limits.js";
import { refuse, say } from "../verifier/refusal.js";
import { spanAt } from "./cpu.js";
import type { Hardware } from "./hardware.js";
import { MDL, requireLive } from "./mdl.js";
import { virtualAddressOf } from "./memory.js";
import { offsetInPage, pageOf, pagesSpanned } from "./pages.js";
import { overlaps } from "./region.js";

export const MEMORY_BYTES = 2 ** 32;

export class HostedMemory {
  readonly pages: Pages;

  constructor(
    private readonly m: Hardware,
    readonly handle: bigint,
    /** The number of its agent. */
    readonly agent: number,
    { fill, replica }: RequestOf<"createMemory">,
  ) {
    const pages = new Pages(fill);
    if (m.scheduling === Scheduling.EXPLORED) pages.log = new AccessLog(Number(handle));
    if (replica) pages.changes = new Changes();
    this.pages = pages;
  }

  /** Takes over what the agent has done to its replica. */
  receive(segment: Segment): void {
    const { pages } = this;
    const before = pages.size;
    receive(pages, segment);
    if (pages.changes) edit(this.m.memory).touchedBytes += (pages.size - before) * PAGE_SIZE;
  }

  /** Its agent has gone. Buffers that are windows on it keep their bytes. */
  end(): void {
    const { m, pages, handle } = this;
    if (pages.changes) edit(m.memory).touchedBytes -= pages.size * PAGE_SIZE;
    edit(pages).changes = undefined;
    edit(m.memory.hosted).splice(m.memory.hosted.indexOf(this), 1);
    m.handles.free(handle);
  }
}

export const MEMORY = defineKind<HostedMemory>("memory");

export function createMemory(
  m: Hardware,
  request: RequestOf<"createMemory">,
  { agent }: { readonly agent: { readonly id: number; readonly hasStream: boolean } },
): Init<ResponseOf<"createMemory">> {
  if (!agent.hasStream) throw malformed("A memory needs an agent with a stream.");
  inRange("fill", request.fill, 0, 0xff);
  const memory = m.handles.add(MEMORY, (handle) => new HostedMemory(m, handle, agent.id, request));
  edit(m.memory.hosted).push(memory);
  return { memory: memory.handle };
}

/** Throws unless a buffer of that shape can be a window at `address`. */
export function hostOf(
  m: Hardware,
  { memory, address }: { readonly memory: bigint; readonly address: number },
  { start, length }: { readonly start: number; readonly length: number },
): HostedMemory {
  if (address % PAGE_SIZE !== start)
    throw malformed("address must have the same offset in its page as the buffer.");
  inRange("address plus the buffer's length", address + length, 0, MEMORY_BYTES);
  return m.handles.get(MEMORY, memory);
}

export function shareMemory(
  m: Hardware,
  request: RequestOf<"shareMemory">,
): Init<ResponseOf<"shareMemory">> {
  const { region } = spanAt(m, request.virtualAddress, 1, "buffer-overread");
  const memory = hostOf(m, request, region.shape);
  m.footprint?.write(region.key);
  region.openOn(memory, request.address, request.keepsContents);
  const { kind, cached = false } = region.shape;
  return { judged: cached || kind === "buffer" };
}

export function reclaimMemory(
  m: Hardware,
  { virtualAddress, length, onlyMdl, completesRequest }: RequestOf<"reclaimMemory">,
): Init<ResponseOf<"reclaimMemory">> {
  const span = spanAt(m, virtualAddress, length, "buffer-overread");
  const mapping = [...span.region.mappings].find(
    ({ source }) => overlaps(source, span) && (onlyMdl === undefined || source.mdl === onlyMdl),
  );
  if (!mapping && (span.region.waiters === 0 || onlyMdl !== undefined))
    return { unread: span.region.unread };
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

export function findMemory(
  m: Hardware,
  { memory, physicalAddress, length }: RequestOf<"findMemory">,
): Init<ResponseOf<"findMemory">> {
  const hosted = m.handles.get(MEMORY, memory);
  const [first, start] = [pageOf(physicalAddress), offsetInPage(physicalAddress)];
  const region = m.memory.physical.find(first)?.owner;
  if (!region) return {};
  m.footprint?.read(region.key);
  const base = region.cpu.baseIn(hosted);
  const index = region.layout.indexOf(first - region.firstFrame);
  const pages = pagesSpanned(start, length);
  if (base === undefined || index < 0 || index + pages > region.layout.frames) return {};
  for (let page = 1; page < pages; page++)
    if (region.layout.indexOf(first + page - region.firstFrame) !== index + page) return {};
  return { address: base + index * PAGE_SIZE + start, bufferAddress: base + region.shape.start };
}

export function getMemoryUse(
  m: Hardware,
  { virtualAddress }: RequestOf<"getMemoryUse">,
): Init<ResponseOf<"getMemoryUse">> {
  const { writtenByDevice } = spanAt(m, virtualAddress, 1, "buffer-overread").region;
  return { writtenByDevice };
}
