import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { CommonBufferConfiguration } from "../../gen/dma/v1/common_buffers_pb.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { requireWithin } from "../base/limits.js";
import { Mapping } from "../hardware/mapping.js";
import { MDL, type Mdl, requireLive, spansOf } from "../hardware/mdl.js";
import { narrow } from "../hardware/pages.js";
import type { Span } from "../hardware/region.js";
import { refuse, say } from "../verifier/refusal.js";
import { type Adapter, Table } from "./adapter.js";
import type { Hal } from "./hal.js";
import { isContiguous, isWithinReach, requireMappable } from "./plan.js";

const [LIMITS, SUBSECTION, ACCESS] = [0, 1, 2];
const [READ_ONLY, WRITE_ONLY, READ_WRITE] = [0, 1, 2];

export function createCommonBufferFromMdl(
  m: Hal,
  adapter: Adapter,
  { mdl: handle, extendedConfigs }: RequestOf<"createCommonBufferFromMdl">,
): Init<ResponseOf<"createCommonBufferFromMdl">> {
  if (adapter.traits.table < Table.V3_FROM_MDL) {
    throw new DmadError(
      Code.FAILED_PRECONDITION,
      `The version 3 table of adapter ${adapter.handle} has no CreateCommonBufferFromMdl. ` +
        "That needs Windows 11 or later.",
    );
  }
  const configs = byType(extendedConfigs);
  const span = wholePages(m, requireLive(m, m.handles.get(MDL, handle)), configs.get(SUBSECTION));
  const access = configs.get(ACCESS)?.access ?? READ_WRITE;
  if (access > READ_WRITE) throw refuse("invalid-parameter", say`access ${access} is not 0 to 2.`);
  const limits = configs.get(LIMITS);
  const window = narrow(adapter.window, limits?.minimumAddress, limits?.maximumAddress);
  if (span.region.shape.cached) requireWithin(m.limits, "mapRegisters", span.length / PAGE_SIZE);
  m.handles.requireRoom(1);

  // Without remapping the device gets the pages as they lie.
  if (!m.settings.iommu) {
    if (access !== READ_WRITE) return { status: NtStatus.NOT_SUPPORTED };
    const usable =
      isContiguous(span) &&
      span.region.frameAt(span.offset) >= window.low &&
      isWithinReach(span, window.high);
    if (!usable) return { status: NtStatus.INVALID_PARAMETER };
  }
  const { device } = adapter;
  const call = m.here();
  const mapping =
    !m.faults.allocationFails() &&
    Mapping.create(m, span, {
      device,
      domain: device.domain,
      window,
      deviceMayRead: access !== WRITE_ONLY,
      deviceMayWrite: access !== READ_ONLY,
      common: true,
      call,
    });
  if (!mapping) return { status: NtStatus.INSUFFICIENT_RESOURCES };
  edit(m.handles).others++;
  adapter.commonBuffers.add({ call, mapping, mdl: undefined, inVector: false });
  return { logicalAddress: mapping.logicalAddress };
}

function byType(
  configs: readonly CommonBufferConfiguration[],
): Map<number, CommonBufferConfiguration> {
  const found = new Map<number, CommonBufferConfiguration>();
  for (const config of configs) {
    if (config.type > ACCESS || found.has(config.type)) {
      throw refuse(
        "invalid-parameter",
        say`configuration type ${config.type} is unknown or given twice.`,
      );
    }
    found.set(config.type, config);
  }
  return found;
}

function wholePages(m: Hal, mdl: Mdl, subsection: CommonBufferConfiguration | undefined): Span {
  const spans = subsection
    ? spansOf(m, mdl, subsection.offset, subsection.length)
    : [{ region: mdl.region, offset: mdl.offset, length: mdl.length, mdl: mdl.handle }];
  const [span] = spans;
  if (!span || spans.length > 1 || (!subsection && mdl.next)) {
    throw refuse(
      "invalid-parameter",
      say`the buffer must lie in one MDL. For a chain, give a subsection.`,
    );
  }
  if (span.offset % PAGE_SIZE !== 0 || span.length % PAGE_SIZE !== 0) {
    throw refuse("invalid-parameter", say`the buffer must start and end on page boundaries.`);
  }
  if (span.length >= 2 ** 32) {
    throw refuse(
      "invalid-parameter",
      say`FreeCommonBuffer could not name a length of 4 GiB or more.`,
    );
  }
  requireMappable(m, spans);
  const { handle, hasSystemAddress } = m.handles.get(MDL, span.mdl ?? mdl.handle);
  if (!hasSystemAddress) {
    throw refuse("no-system-address", say`MDL ${handle} is not mapped into system space.`);
  }
  return span;
}
