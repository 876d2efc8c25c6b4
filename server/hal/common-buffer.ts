import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import { hex } from "../../client/protocol/notation.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { requireUnmapped } from "../hardware/buffers.js";
import { type Domain, Mapping } from "../hardware/mapping.js";
import { createMdl, destroyMdl, type Mdl } from "../hardware/mdl.js";
import { virtualAddressOf } from "../hardware/memory.js";
import { narrow, windowOfWidth } from "../hardware/pages.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import type { Hal } from "./hal.js";

const LARGE_PAGE_FLAG = 1;
const LARGE_PAGE_BYTES = 2 ** 21;
export const MM_NON_CACHED = 0;
const MM_CACHED = 1;
const LAST_32_BIT_ADDRESS = 0xffff_ffffn;
export const ANY_NODE = 0x80000000;

/** Memory that the CPU and a device share. It never bounces. */
export interface CommonBuffer {
  readonly call: CallReference;
  readonly mapping: Mapping;
  /** Undefined if the memory is the caller's, from CreateCommonBufferFromMdl. */
  readonly mdl: Mdl | undefined;
  readonly inVector: boolean;
  readonly uncached?: boolean;
  /** What FreeCommonBuffer must repeat. Undefined if the allocating routine has no such argument. */
  readonly cacheEnabled?: boolean | undefined;
}

export interface Addresses {
  virtualAddress?: bigint;
  logicalAddress?: bigint;
  mdl?: bigint | undefined;
  uncached?: boolean;
}

export interface CommonBufferParameters {
  readonly length: number;
  readonly minimumAddress?: bigint | undefined;
  readonly maximumAddress?: bigint | undefined;
  readonly flags?: number;
  /** Decides nothing: Windows caches the buffer only for a device that snoops the cache. */
  readonly cacheEnabled?: boolean;
  /** Followed on any hardware. */
  readonly cacheType?: number | undefined;
  readonly preferredNode?: number;
  readonly domain?: Domain;
  readonly inVector?: boolean;
}

export function checkParameters({
  length,
  flags = 0,
  cacheType = 0,
  preferredNode = 0,
}: CommonBufferParameters): void {
  const problem =
    (length === 0 && "the length is 0") ||
    (flags & ~LARGE_PAGE_FLAG && `flags ${hex(flags)} has unknown bits`) ||
    (cacheType > MM_CACHED && `cache type ${cacheType} is neither MmNonCached nor MmCached`) ||
    (preferredNode & ~ANY_NODE && `the machine has no node ${preferredNode % ANY_NODE}`);
  if (problem) throw refuse("invalid-parameter", say`${problem}.`);
}

/** Undefined if there is no such memory. */
export function makeCommonBuffer(
  m: Hal,
  adapter: Adapter,
  parameters: CommonBufferParameters,
): CommonBuffer | undefined {
  const { length, cacheEnabled, inVector = false } = parameters;
  const { device } = adapter;
  const { iommu, nonCoherentCache } = m.settings;
  const granuleBytes = parameters.flags === LARGE_PAGE_FLAG ? LARGE_PAGE_BYTES : PAGE_SIZE;
  if (!m.faults.allowsContiguous(Math.ceil(length / granuleBytes) * granuleBytes)) return undefined;
  const granule = granuleBytes / PAGE_SIZE;
  const allowed = narrow(adapter.window, parameters.minimumAddress, parameters.maximumAddress);
  const low = narrow(allowed, undefined, LAST_32_BIT_ADDRESS);
  const window = m.settings.lowCommonBuffers && low.low <= low.high ? low : allowed;
  const cached = nonCoherentCache && parameters.cacheType === MM_CACHED;
  const region = m.memory.allocate(
    { kind: "common buffer", start: 0, length, cached },
    { window: iommu ? windowOfWidth(64) : window, granule },
  );
  if (!region) return undefined;

  const span = { region, offset: 0, length };
  const call = m.here();
  const domain = parameters.domain ?? device.domain;
  const access = { deviceMayRead: true, deviceMayWrite: true, common: true };
  const mapping =
    m.memory.mapIntoSystemSpace(region) &&
    Mapping.create(m, span, { device, domain, window, granule, call, ...access });
  if (!mapping) {
    m.memory.free(region);
    return undefined;
  }
  const buffer = {
    call,
    mapping,
    mdl: createMdl(m, span, "FreeCommonBuffer"),
    inVector,
    uncached:
      parameters.cacheType === undefined ? nonCoherentCache : parameters.cacheType !== MM_CACHED,
    cacheEnabled,
  };
  adapter.commonBuffers.add(buffer);
  return buffer;
}

export function requireIdle(m: Hal, { mapping, mdl }: CommonBuffer): void {
  if (mdl) requireUnmapped(m, mdl.region, mapping);
}

export function destroyCommonBuffer(m: Hal, adapter: Adapter, buffer: CommonBuffer): void {
  const { mapping, mdl } = buffer;
  adapter.commonBuffers.delete(buffer);
  mapping.end(m);
  if (mdl) {
    destroyMdl(m, mdl);
    m.memory.free(mdl.region);
  } else {
    edit(m.handles).others--;
  }
}

export function addressesOf(buffer: CommonBuffer | undefined): Addresses {
  if (!buffer) return {};
  const { source, logicalAddress } = buffer.mapping;
  const virtualAddress = virtualAddressOf(source.region, source.offset);
  return {
    virtualAddress,
    logicalAddress,
    mdl: buffer.mdl?.handle,
    uncached: buffer.uncached ?? false,
  };
}
