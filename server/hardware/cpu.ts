import { PAGE_SIZE } from "../../client/protocol/constants.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { hex } from "../../client/protocol/notation.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { requireWithin } from "../base/limits.js";
import { Refusal, refuse, say } from "../verifier/refusal.js";
import type { Hardware } from "./hardware.js";
import type { Mapping } from "./mapping.js";
import { MDL, spansOf, totalLength } from "./mdl.js";
import { addressOf, offsetInPage, pageOf } from "./pages.js";
import { overlaps, type Span } from "./region.js";

type Location = Pick<RequestOf<"readBuffer">, "mdl" | "virtualAddress" | "offset">;

export function readBuffer(
  m: Hardware,
  request: RequestOf<"readBuffer">,
): Init<ResponseOf<"readBuffer">> {
  const spans = locate(m, request, request.length, "buffer-overread");
  const data = new Uint8Array(totalLength(spans));
  let done = 0;
  for (const { region, offset, length } of spans) {
    region.cpu.read(offset, data.subarray(done, done + length));
    done += length;
  }
  judgeRead(m, spans);
  return { data };
}

/** The CPU has read these bytes. */
export function judgeRead(m: Hardware, spans: readonly Span[]): void {
  let unflushed: Mapping | undefined;
  for (const span of spans) {
    for (const mapping of hiddenMappings(span)) {
      // FlushDmaBuffer can bring a cache up to date while the mapping lasts.
      if (!mapping.deviceMayWrite || !(mapping.bounced || differsFromRam(span))) continue;
      unflushed ??= mapping;
      if (!mapping.hidesWriteTo(span)) continue;
      m.report(
        "stale-read",
        say`these bytes are stale: what the device has written reaches them only at the flush or put
          that ends the mapping (${mapping.call}).`,
      );
      return;
    }
  }
  if (unflushed) {
    m.report(
      "read-before-flush",
      say`these bytes are stale: what the device writes reaches them only at the flush or put that
        ends the mapping (${unflushed.call}).`,
    );
  }
}

export function writeBuffer(m: Hardware, request: RequestOf<"writeBuffer">): undefined {
  const { data } = request;
  const spans = locate(m, request, data.length, "buffer-overrun");
  m.memory.requireRoom(
    spans.reduce(
      (sum, { region, offset, length }) => sum + region.cpu.untouchedBytes(offset, length),
      0,
    ),
  );
  let done = 0;
  for (const { region, offset, length } of spans) {
    region.cpu.write(offset, data.subarray(done, done + length));
    region.markDirty(offset, length);
    done += length;
  }
  judgeWrite(m, spans);
}

/** The CPU has written these bytes. */
export function judgeWrite(m: Hardware, spans: readonly Span[]): void {
  let unseen: Mapping | undefined;
  for (const span of spans) {
    m.footprint?.write(span.region.key);
    for (const mapping of hiddenMappings(span)) {
      if (mapping.deviceMayWrite) mapping.noteCpuWrite(span, m.here());
      else unseen = mapping;
    }
  }
  if (unseen) {
    m.report(
      "write-after-map",
      say`the device will not see these bytes: it has the buffer as it was at ${unseen.call}. Fill
        it before mapping it.`,
    );
  }
}

export function getPhysicalAddress(
  m: Hardware,
  request: RequestOf<"getPhysicalAddress">,
): Init<ResponseOf<"getPhysicalAddress">> {
  const { region, offset } = spanAt(m, request.virtualAddress, 1, "buffer-overread");
  return { physicalAddress: addressOf(region.frameAt(offset), offset % PAGE_SIZE) };
}

type Overflow = "buffer-overread" | "buffer-overrun";

function locate(m: Hardware, at: Location, length: number, overflow: Overflow): Span[] {
  requireWithin(m.limits, "dataBytes", length);
  if ((at.mdl === 0n) === (at.virtualAddress === 0n)) {
    throw malformed("Give either mdl or virtual_address; neither may be NULL.");
  }
  if (at.mdl !== 0n) return spansOf(m, m.handles.get(MDL, at.mdl), at.offset, length);
  return [spanAt(m, at.virtualAddress + at.offset, length, overflow)];
}

export function spanAt(m: Hardware, address: bigint, length: number, overflow: Overflow): Span {
  const page = pageOf(address);
  const range = m.memory.virtual.find(page);
  if (!range) {
    const former = m.memory.virtual.formerOwner(page);
    if (!former?.freed) throw refuse(overflow, say`no buffer is at ${hex(address)}.`);
    throw refuse(
      "use-after-free",
      say`${hex(address)} is in a ${former.shape.kind} (${former.made}) that was freed
        (${former.freed}).`,
    );
  }
  const region = range.owner;
  m.footprint?.read(region.key);
  const offset = (page - range.first) * PAGE_SIZE + offsetInPage(address);
  const { start, kind, length: size } = region.shape;
  if (offset < start || offset + length > start + size) {
    throw refuse(
      overflow,
      say`${length} bytes at ${hex(address)} do not fit in the ${size} bytes of the ${kind} from
        ${region.made}.`,
    );
  }
  return { region, offset, length };
}

/** Undefined unless they lie in a buffer. */
export function findSpan(m: Hardware, address: bigint, length: number): Span | undefined {
  try {
    return spanAt(m, address, length, "buffer-overread");
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** Transfers over these bytes in which the CPU and the device see different copies. */
export function hiddenMappings(span: Span): Mapping[] {
  return [...span.region.mappings].filter(
    (mapping) =>
      !mapping.common &&
      (mapping.bounced || span.region.shape.cached) &&
      overlaps(mapping.source, span),
  );
}

function differsFromRam({ region, offset, length }: Span): boolean {
  const seen = region.cpu.read(offset, new Uint8Array(length));
  return region.ram.read(offset, new Uint8Array(length)).some((byte, at) => byte !== seen[at]);
}
