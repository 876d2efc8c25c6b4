import { edit } from "../../client/protocol/edits.js";
import { hex } from "../../client/protocol/notation.js";
import { type CallReference, NtStatus } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import { defineKind } from "../base/handles.js";
import { requireWithin } from "../base/limits.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Hardware } from "./hardware.js";
import { virtualAddressOf } from "./memory.js";
import type { Span } from "./region.js";

export interface Mdl extends Span {
  readonly handle: bigint;
  /** What frees it. */
  readonly owner: "FreeBuffer" | "FreeMdl" | "FreeCommonBuffer" | "PutScatterGatherList";
  hasSystemAddress: boolean;
  next: Mdl | undefined;
  freed: CallReference | undefined;
}

export const MDL = defineKind<Mdl>("MDL");

export function createMdl(m: Hardware, span: Span, owner: Mdl["owner"], next?: Mdl): Mdl {
  const { region, offset, length } = span;
  return m.handles.add(MDL, (handle) => ({
    handle,
    region,
    offset,
    length,
    owner,
    hasSystemAddress: true,
    next,
    freed: undefined,
  }));
}

export function destroyMdl(m: Hardware, mdl: Mdl): void {
  edit(mdl).freed = m.here();
  m.handles.free(mdl.handle);
}

export function requireLive(m: Hardware, mdl: Mdl): Mdl {
  m.footprint?.read(Number(mdl.handle));
  m.footprint?.read(mdl.region.key);
  const freed = mdl.freed ?? mdl.region.freed;
  if (freed) {
    throw refuse("use-after-free", say`MDL ${mdl.handle} or its buffer was freed (${freed}).`);
  }
  return mdl;
}

export function chainOf(m: Hardware, head: Mdl): Mdl[] {
  const chain: Mdl[] = [];
  for (let mdl: Mdl | undefined = head; mdl; mdl = mdl.next) {
    requireWithin(m.limits, "chainLength", chain.push(requireLive(m, mdl)));
  }
  return chain;
}

/** The MDL that may follow `previous`, or a new MDL if there is no previous yet. */
export function successor(m: Hardware, handle: bigint, previous?: Mdl): Mdl | undefined {
  if (handle === 0n) return undefined;
  const chain = chainOf(m, m.handles.get(MDL, handle));
  if (previous && chain.includes(previous)) {
    throw malformed(
      `Linking MDL ${previous.handle} to MDL ${handle} would make the chain a cycle.`,
    );
  }
  requireWithin(m.limits, "chainLength", chain.length + 1);
  return chain[0];
}

export function totalLength(spans: readonly Span[]): number {
  return spans.reduce((sum, span) => sum + span.length, 0);
}

/** The part of each MDL that a range of the chain covers. */
export function spansOf(
  m: Hardware,
  head: Mdl,
  offset: bigint | number,
  length: number,
  tooShort: NtStatus = NtStatus.INVALID_PARAMETER,
): Span[] {
  const chain = chainOf(m, head);
  const total = totalLength(chain);
  let skip = Number(offset);
  if (skip >= total) {
    throw refuse(
      "address-outside-mdl",
      say`offset ${offset} is outside the ${total} bytes of MDL chain ${head.handle}.`,
    );
  }
  if (length > total - skip) {
    throw refuse(
      "buffer-too-short",
      say`length ${length} from offset ${offset} passes the end of MDL chain ${head.handle} by
        ${length - (total - skip)} bytes.`,
      tooShort,
    );
  }
  const spans: Span[] = [];
  let left = length;
  for (const mdl of chain) {
    const count = Math.min(left, mdl.length - skip);
    if (count > 0) {
      spans.push({ region: mdl.region, offset: mdl.offset + skip, length: count, mdl: mdl.handle });
      left -= count;
    }
    skip = Math.max(0, skip - mdl.length);
  }
  return spans;
}

/** Turns the CurrentVa of the legacy routines into an offset in the MDL. */
export function offsetOfAddress(mdl: Mdl, address: bigint): number {
  const start = virtualAddressOf(mdl.region, mdl.offset);
  if (address < start || address - start >= mdl.length) {
    throw refuse(
      "address-outside-mdl",
      say`CurrentVa ${hex(address)} is outside MDL ${mdl.handle}, which has ${mdl.length} bytes
        from ${hex(start)}.`,
    );
  }
  return Number(address - start);
}
