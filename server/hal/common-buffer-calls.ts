import type { RequestOf } from "../../client/protocol/methods.js";
import { hex } from "../../client/protocol/notation.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import { pageOf } from "../hardware/pages.js";
import { type Refusal, refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import {
  type Addresses,
  addressesOf,
  type CommonBuffer,
  type CommonBufferParameters,
  checkParameters,
  destroyCommonBuffer,
  MM_NON_CACHED,
  makeCommonBuffer,
  requireIdle,
} from "./common-buffer.js";
import { DOMAIN } from "./domains.js";
import type { Hal } from "./hal.js";

/** AllocateCommonBuffer and its WithBounds form, whose requests serve as they are. */
export function allocateCommonBuffer(
  m: Hal,
  adapter: Adapter,
  parameters: CommonBufferParameters,
): Addresses {
  checkParameters(parameters);
  m.handles.requireRoom(1);
  return m.faults.allocationFails() ? {} : addressesOf(makeCommonBuffer(m, adapter, parameters));
}

/** Unlike AllocateCommonBuffer, it follows a wish for no caching. */
export function allocateCommonBufferEx(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"allocateCommonBufferEx">,
): Addresses {
  const cacheType = request.cacheEnabled ? undefined : MM_NON_CACHED;
  return allocateCommonBuffer(m, adapter, { ...request, cacheType });
}

export function allocateDomainCommonBuffer(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"allocateDomainCommonBuffer">,
): Addresses & { status?: NtStatus } {
  if (!m.settings.iommu) return { status: NtStatus.NOT_SUPPORTED };
  const domain = m.handles.get(DOMAIN, request.domain);
  const addresses = allocateCommonBuffer(m, adapter, { ...request, domain });
  return addresses.virtualAddress ? addresses : { status: NtStatus.INSUFFICIENT_RESOURCES };
}

export function freeCommonBuffer(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"freeCommonBuffer">,
): undefined {
  const { virtualAddress, logicalAddress, length } = request;
  const region = m.memory.virtual.find(pageOf(virtualAddress))?.owner;
  const candidates = region ? adapter.commonBuffers.in(region) : [];
  const buffer =
    candidates.find(({ mapping }) => mapping.logicalAddress === logicalAddress) ?? candidates[0];
  if (!buffer) throw explainMissing(m, adapter, virtualAddress);

  const made = addressesOf(buffer);
  const madeLength = buffer.mapping.source.length;
  if (
    made.virtualAddress !== virtualAddress ||
    made.logicalAddress !== logicalAddress ||
    madeLength !== length
  ) {
    throw refuse(
      "mismatched-arguments",
      say`${buffer.call} gave ${madeLength} bytes at ${hex(made.virtualAddress ?? 0)}, logical
        ${hex(made.logicalAddress ?? 0)}; this frees ${length} at ${hex(virtualAddress)}, logical
        ${hex(logicalAddress)}.`,
    );
  }
  if (buffer.inVector) {
    throw refuse(
      "wrong-release-routine",
      say`this buffer is part of a vector (${buffer.call}). Use FreeCommonBufferFromVector.`,
    );
  }
  requireIdle(m, buffer);
  checkCacheEnabled(m, buffer, request);
  destroyCommonBuffer(m, adapter, buffer);
}

function checkCacheEnabled(
  m: Hal,
  { call, cacheEnabled: allocated }: CommonBuffer,
  { cacheEnabled, cacheEnabledStated }: RequestOf<"freeCommonBuffer">,
): void {
  if (allocated === undefined || allocated === cacheEnabled) return;
  // The field has no presence, so a bare false may be a caller that left it out.
  if (cacheEnabled || cacheEnabledStated) {
    m.report(
      "cache-enabled-mismatch",
      say`cache_enabled is ${String(cacheEnabled)}, but it was ${String(allocated)} at ${call}. Pass
        the same value.`,
    );
  } else {
    m.report(
      "cache-enabled-omitted",
      say`cache_enabled is false or left out, but it was true at ${call}. Pass the same value.`,
    );
  }
}

function explainMissing(m: Hal, adapter: Adapter, address: bigint): Refusal {
  const page = pageOf(address);
  const live = m.memory.virtual.find(page)?.owner;
  const lent = live?.unmapped.findLast((mapping) => mapping.common)?.ended;
  const freed = live ? lent : m.memory.virtual.formerOwner(page)?.freed;
  if (freed) {
    return refuse(
      "common-buffer-freed-twice",
      say`the buffer at ${hex(address)} was already freed (${freed}).`,
    );
  }
  return refuse(
    "mismatched-arguments",
    say`adapter ${adapter.handle} has no common buffer at ${hex(address)}.`,
  );
}
