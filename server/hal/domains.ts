import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { type Key, stateOf } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import type { Domain } from "../hardware/mapping.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import type { Hal } from "./hal.js";

export const DOMAIN = defineKind<Domain>("DMA domain");

/** Stands in footprints for which devices are in which domain. */
const DOMAINS: Key = "domains";

export function getDmaDomain(m: Hal, { device }: Adapter): Init<ResponseOf<"getDmaDomain">> {
  m.footprint?.write(DOMAINS);
  const { domain } = device;
  if (m.settings.iommu && domain.handle === 0n) {
    m.handles.add(DOMAIN, (handle) => Object.assign(edit(domain), { handle }));
  }
  return { domain: domain.handle };
}

export function joinDmaDomain(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"joinDmaDomain">,
): { status?: NtStatus } {
  if (!m.settings.iommu) return { status: NtStatus.NOT_SUPPORTED };
  moveTo(m, adapter, m.handles.get(DOMAIN, request.domain));
  return {};
}

export function leaveDmaDomain(m: Hal, adapter: Adapter): { status?: NtStatus } {
  if (!m.settings.iommu) return { status: NtStatus.NOT_SUPPORTED };
  const { device } = adapter;
  m.footprint?.write(DOMAINS);
  if (device.domain === device.ownDomain) return { status: NtStatus.INVALID_DEVICE_STATE };
  moveTo(m, adapter, device.ownDomain);
  return {};
}

/** A domain lasts while any device owns it or has joined it. */
export function freeIfDeserted(m: Hal, domain: Domain): void {
  m.footprint?.write(DOMAINS);
  if (domain.handle === 0n) return;
  for (const device of m.devices)
    if (device.domain === domain || device.ownDomain === domain) return;
  m.handles.free(domain.handle);
}

function moveTo(m: Hal, { device }: Adapter, domain: Domain): void {
  m.footprint?.write(DOMAINS);
  m.footprint?.write(stateOf(device));
  const live = [...device.domain.logical.owners()].find((mapping) => mapping.device === device);
  if (live && domain !== device.domain) {
    throw refuse(
      "domain-change-while-mapped",
      say`device ${device.handle} would lose what ${live.call} mapped. End that mapping first.`,
      NtStatus.INVALID_DEVICE_STATE,
    );
  }
  const left = device.domain;
  edit(device).domain = domain;
  freeIfDeserted(m, left);
}
