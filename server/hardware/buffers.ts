import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf } from "../../client/protocol/methods.js";
import { PageLayout } from "../../gen/dma/v1/machines_pb.js";
import { inRange, malformed, requireKnown } from "../base/arguments.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Hardware } from "./hardware.js";
import { hostOf } from "./hosted-memory.js";
import { createMdl, destroyMdl, MDL, type Mdl, requireLive, successor } from "./mdl.js";
import { virtualAddressOf } from "./memory.js";
import { narrow, windowOfWidth } from "./pages.js";
import type { Region } from "./region.js";

const MAX_BUFFER_BYTES = 2 ** 36;

type NewMdl = { mdl?: bigint; virtualAddress?: bigint };

export function allocateBuffer(m: Hardware, request: RequestOf<"allocateBuffer">): NewMdl {
  const length = inRange("length", request.length, 1, MAX_BUFFER_BYTES);
  const start = inRange("page_offset", request.pageOffset, 0, PAGE_SIZE - 1);
  requireKnown("layout", request.layout, PageLayout);
  const next = successor(m, request.next);
  const host = request.memory === 0n ? undefined : hostOf(m, request, { start, length });
  m.handles.requireRoom(1);

  const contiguous = request.layout === PageLayout.CONTIGUOUS;
  if (contiguous && !m.faults.allowsContiguous(length)) return {};
  const region = m.memory.allocate(
    { kind: "buffer", start, length, cached: m.settings.nonCoherentCache },
    {
      window: narrow(windowOfWidth(64), request.minimumAddress, request.maximumAddress),
      seed: contiguous ? undefined : (request.seed ?? m.memory.nextSeed),
    },
  );
  if (!region) return {};
  if (!m.memory.mapIntoSystemSpace(region)) {
    m.memory.free(region);
    return {};
  }
  edit(region).locked = !request.unlocked;
  if (host) region.openOn(host, request.address, false);
  const mdl = createMdl(m, { region, offset: start, length }, "FreeBuffer", next);
  edit(mdl).hasSystemAddress = !request.noSystemAddress;
  return describe(mdl);
}

export function freeBuffer(m: Hardware, request: RequestOf<"freeBuffer">): undefined {
  const mdl = ownedBy(m, request.mdl, "FreeBuffer");
  requireUnmapped(m, mdl.region);
  destroyMdl(m, mdl);
  m.memory.free(mdl.region);
}

export function buildPartialMdl(m: Hardware, request: RequestOf<"buildPartialMdl">): NewMdl {
  const source = requireLive(m, m.handles.get(MDL, request.mdl));
  const offset = inRange("offset", request.offset, 0, source.length - 1);
  const length = inRange("length", request.length, 1, source.length - offset);
  const span = { region: source.region, offset: source.offset + offset, length };
  const mdl = createMdl(m, span, "FreeMdl", successor(m, request.next));
  edit(mdl).hasSystemAddress = source.hasSystemAddress;
  return describe(mdl);
}

export function freeMdl(m: Hardware, request: RequestOf<"freeMdl">): undefined {
  const mdl = ownedBy(m, request.mdl, "FreeMdl");
  m.footprint?.read(mdl.region.key);
  const mapping = [...mdl.region.mappings].find(({ source }) => source.mdl === mdl.handle);
  if (mapping) {
    throw refuse(
      "freed-while-in-use",
      say`MDL ${mdl.handle} is still mapped (${mapping.call}). End that mapping first.`,
    );
  }
  destroyMdl(m, mdl);
}

export function chainMdl(m: Hardware, request: RequestOf<"chainMdl">): undefined {
  const mdl = m.handles.get(MDL, request.mdl);
  edit(mdl).next = successor(m, request.next, mdl);
  m.footprint?.write(Number(mdl.handle));
}

export function setBufferLocked(m: Hardware, request: RequestOf<"setBufferLocked">): undefined {
  const { region } = ownedBy(m, request.mdl, "FreeBuffer");
  if (!request.locked) requireUnmapped(m, region);
  m.footprint?.write(region.key);
  edit(region).locked = request.locked;
}

/** `own` is the mapping that goes with the memory, if it is a common buffer. */
export function requireUnmapped(m: Hardware, region: Region, own?: object): void {
  m.footprint?.read(region.key);
  for (const mapping of region.mappings) {
    if (mapping === own) continue;
    throw refuse(
      "freed-while-in-use",
      say`the ${region.shape.kind} is still mapped (${mapping.call}). Flush it, put its list or free
        its common buffer first.`,
    );
  }
  if (region.waiters > 0) {
    throw refuse(
      "freed-while-in-use",
      say`a request still waits to map the ${region.shape.kind} from ${region.made}. Cancel it
        first.`,
    );
  }
}

function ownedBy(m: Hardware, handle: bigint, owner: Mdl["owner"]): Mdl {
  const mdl = m.handles.get(MDL, handle);
  if (mdl.owner !== owner) {
    throw malformed(
      `MDL ${handle} is one that ${mdl.owner} frees; this call takes one for ${owner}.`,
    );
  }
  return mdl;
}

function describe(mdl: Mdl): NewMdl {
  return { mdl: mdl.handle, virtualAddress: virtualAddressOf(mdl.region, mdl.offset) };
}
