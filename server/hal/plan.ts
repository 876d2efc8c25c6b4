import {
  DMA_FAIL_ON_BOUNCE,
  DMA_ZERO_BUFFERS,
  PAGE_SIZE,
} from "../../client/protocol/constants.js";
import type { CallReference, ScatterGatherElement } from "../../gen/dma/v1/common_pb.js";
import { Mapping } from "../hardware/mapping.js";
import { pagesSpanned } from "../hardware/pages.js";
import type { Span } from "../hardware/region.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import type { Hal } from "./hal.js";

// How a range of memory becomes registers, bounce buffers and list elements.

export const LIST_HEADER_BYTES = 16;
export const LIST_ELEMENT_BYTES = 24;
/** The HAL's own space in a list. Windows does not publish its size. */
const LIST_PRIVATE_BYTES = 64;
/** Real bounce pages hold an earlier transfer's bytes, unless the driver asks for zeros. */
const STALE_BYTE = 0xdd;

export function listBytes(pages: number): number {
  return LIST_HEADER_BYTES + LIST_ELEMENT_BYTES * pages + LIST_PRIVATE_BYTES;
}

export function registersFor(spans: readonly Span[]): number {
  return spans.reduce((sum, { offset, length }) => sum + pagesSpanned(offset, length), 0);
}

export function isContiguous({ region, offset, length }: Span): boolean {
  return region.layout.contiguous || pagesSpanned(offset, length) === 1;
}

export function isWithinReach({ region, offset, length }: Span, lastPage: number): boolean {
  if (region.firstFrame + region.layout.frames - 1 <= lastPage) return true;
  for (let at = offset - (offset % PAGE_SIZE); at < offset + length; at += PAGE_SIZE) {
    if (region.frameAt(at) > lastPage) return false;
  }
  return true;
}

function isCommonBuffer({ region, offset, length }: Span): boolean {
  for (const { common, source } of region.mappings) {
    if (common && source.offset <= offset && offset + length <= source.offset + source.length)
      return true;
  }
  return false;
}

function mustBounce(m: Hal, adapter: Adapter, span: Span): boolean {
  if (m.settings.bounceEverything && !isCommonBuffer(span)) return true;
  if (m.settings.iommu) return false;
  if (!adapter.traits.scatterGather && !isContiguous(span)) return true;
  return !isWithinReach(span, adapter.window.high);
}

/** Whether the device sees the span as one run of logical addresses. */
export function isOneRun(m: Hal, adapter: Adapter, span: Span): boolean {
  return m.settings.iommu || isContiguous(span) || mustBounce(m, adapter, span);
}

export function elementsFor(m: Hal, adapter: Adapter, spans: readonly Span[]): number {
  return spans.reduce(
    (sum, span) => sum + (isOneRun(m, adapter, span) ? 1 : registersFor([span])),
    0,
  );
}

export function firstPages(span: Span, pages: number): Span {
  const length = Math.min(span.length, pages * PAGE_SIZE - (span.offset % PAGE_SIZE));
  return { ...span, length };
}

/** The longest start of the range that so many registers and elements can describe. */
export function fit(
  m: Hal,
  adapter: Adapter,
  spans: readonly Span[],
  room: { registers: number; elements: number },
): Span[] {
  let { registers, elements } = room;
  const fitted: Span[] = [];
  for (const whole of spans) {
    if (registers === 0 || elements === 0) break;
    let span = firstPages(whole, registers);
    if (!isOneRun(m, adapter, span)) span = firstPages(span, elements);
    fitted.push(span);
    registers -= registersFor([span]);
    elements -= elementsFor(m, adapter, [span]);
    if (span.length < whole.length) break;
  }
  return fitted;
}

export function requireMappable(m: Hal, spans: readonly Span[]): void {
  const pageable = spans.find(({ region }) => !region.locked);
  if (pageable) {
    throw refuse(
      "buffer-not-locked",
      say`the buffer from ${pageable.region.made} is pageable. Lock it first.`,
    );
  }
  // Only PutScatterGatherList decides how long bounce pages live.
  if (spans.some(({ region }) => region.shape.kind === "bounce buffer")) {
    throw refuse(
      "invalid-parameter",
      say`the MDL describes bounce pages, which cannot be mapped again.`,
    );
  }
  m.memory.requireRoom();
}

export function bounceForbidden(
  m: Hal,
  adapter: Adapter,
  spans: readonly Span[],
  flags: number,
): boolean {
  return (flags & DMA_FAIL_ON_BOUNCE) !== 0 && spans.some((span) => mustBounce(m, adapter, span));
}

export interface MapOrder {
  readonly spans: readonly Span[];
  readonly toDevice: boolean;
  readonly flags: number;
}

/** All of the spans or, if the device's address space is full, none. */
export function mapSpans(
  m: Hal,
  adapter: Adapter,
  { spans, toDevice, flags }: MapOrder,
  call: CallReference,
  task = m.task,
): Mapping[] | undefined {
  const { device, window } = adapter;
  const fill = flags & DMA_ZERO_BUFFERS ? 0 : STALE_BYTE;
  const mappings: Mapping[] = [];
  for (const span of spans) {
    const mapping = Mapping.create(m, span, {
      device,
      domain: device.domain,
      window,
      bounceFill: mustBounce(m, adapter, span) ? fill : undefined,
      deviceMayRead: true,
      deviceMayWrite: !toDevice,
      common: false,
      call,
      task,
    });
    if (!mapping) {
      for (const made of mappings) made.end(m);
      return undefined;
    }
    mappings.push(mapping);
  }
  return mappings;
}

export function elementsOf(mappings: readonly Mapping[]): ScatterGatherElement[] {
  const elements: ScatterGatherElement[] = [];
  for (const mapping of mappings) mapping.appendElements(elements);
  return elements;
}
