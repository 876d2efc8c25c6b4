import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { MDL, offsetOfAddress, requireLive, spansOf, totalLength } from "../hardware/mdl.js";
import { overlaps, type Span } from "../hardware/region.js";
import { callbackOf } from "../kernel/routines.js";
import type { Thread } from "../kernel/thread.js";
import { type Refusal, refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import type { Hal } from "./hal.js";
import {
  bounceForbidden,
  elementsOf,
  firstPages,
  fit,
  isOneRun,
  LIST_ELEMENT_BYTES,
  LIST_HEADER_BYTES,
  mapSpans,
  registersFor,
  requireMappable,
} from "./plan.js";
import { type Batch, type Registers, registersAt } from "./registers.js";
import { prepareChannel } from "./system-dma.js";

export function mapTransferEx(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"mapTransferEx">,
  thread: Thread,
): Init<ResponseOf<"mapTransferEx">> {
  const { traits } = adapter;
  const { writeToDevice: toDevice, deviceOffset } = request;
  const registers = registersAt(m, adapter, request.mapRegisterBase);
  const completion = callbackOf(thread, request.dmaCompletionRoutine);
  if (!traits.system && (completion || deviceOffset !== 0)) {
    throw refuse(
      "wrong-adapter-kind",
      say`a bus master takes no completion routine and no device offset.`,
    );
  }
  const elements = listCapacity(adapter, request.scatterGatherBufferLength);
  const wanted = spansOf(m, m.handles.get(MDL, request.mdl), request.offset, request.length);
  requireMappable(m, wanted);
  if (registers.request) requireNothingMapped(m, registers, wanted);
  if (registers.transferCancelled) return { status: NtStatus.CANCELLED };
  if (request.length === 0) return mapNothing(m, registers, completion);

  const room = Math.min(traits.registerLimit, registers.count - registers.mapped);
  const spans = fit(m, adapter, wanted, { registers: room, elements });
  const flags = registers.request?.flags ?? 0;
  if (bounceForbidden(m, adapter, spans, flags)) return { status: NtStatus.NOT_SUPPORTED };
  const start =
    traits.system && prepareChannel(m, registers, { spans, toDevice, deviceOffset, completion });
  const batch = spans.length > 0 && addBatch(m, registers, spans, toDevice);
  if (!batch) return { status: NtStatus.INSUFFICIENT_RESOURCES };
  start?.(batch);
  return { length: batch.length, scatterGatherList: { elements: elementsOf(batch.mappings) } };
}

export function mapTransfer(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"mapTransfer">,
): Init<ResponseOf<"mapTransfer">> {
  const { system, scatterGather } = adapter.traits;
  const { writeToDevice: toDevice } = request;
  const registers = registersAt(m, adapter, request.mapRegisterBase);
  let span = spanInOneMdl(m, request);
  if (span.length === 0) {
    mapNothing(m, registers);
    return {};
  }
  requireMappable(m, [span]);

  // Only a scatter/gather bus master may map run after run before it flushes.
  const piecewise = scatterGather && !system;
  if (!piecewise) requireNothingMapped(m, registers, [span]);
  else if (registers.request) requireNoOverlap(registers, [span]);
  if (registers.transferCancelled) return {};
  const earlier = registers.batches.findLast((batch) => continues(batch, span, toDevice));
  const sharedPage = earlier && span.offset % PAGE_SIZE !== 0 ? 1 : 0;
  const room = registers.count - registers.mapped + sharedPage;
  if (piecewise && room > 0) {
    span = firstPages(span, room);
    if (!isOneRun(m, adapter, span)) span = firstPages(span, 1);
  }
  if (registersFor([span]) > room) {
    throw refuse(
      "missing-flush",
      say`${span.length} bytes need ${registersFor([span])} registers, and ${room} of the
        ${registers.count} are free. Flush, or map less.`,
    );
  }

  const spans = [span];
  const start = system && prepareChannel(m, registers, { spans, toDevice, deviceOffset: 0 });
  const batch = addBatch(m, registers, spans, toDevice);
  if (!batch) return {};
  start?.(batch);
  if (earlier) {
    edit(registers.batches).pop();
    edit(earlier.mappings).push(...batch.mappings);
    edit(earlier).length += batch.length;
    edit(earlier).registers += batch.registers - sharedPage;
  }
  return { logicalAddress: batch.mappings[0]?.logicalAddress, length: span.length };
}

function spanInOneMdl(m: Hal, { mdl: handle, currentVa, length }: RequestOf<"mapTransfer">): Span {
  const mdl = requireLive(m, m.handles.get(MDL, handle));
  const offset = offsetOfAddress(mdl, currentVa);
  if (length > mdl.length - offset) {
    throw refuse(
      "transfer-past-mdl",
      say`length ${length} passes the end of MDL ${handle}, which has ${mdl.length - offset} bytes
        left. Map one MDL at a time.`,
    );
  }
  return { region: mdl.region, offset: mdl.offset + offset, length, mdl: handle };
}

/** The legacy flush takes one MDL, so a batch never runs on into the next. */
function continues(batch: Batch, span: Span, toDevice: boolean): boolean {
  const last = batch.mappings.at(-1)?.source;
  return (
    batch.toDevice === toDevice &&
    last !== undefined &&
    last.mdl === span.mdl &&
    last.offset + last.length === span.offset
  );
}

function listCapacity({ traits }: Adapter, bufferLength: number): number {
  // The controller is programmed by the HAL, so its own ability is the limit.
  const controllerLimit = traits.system && !traits.scatterGather ? 1 : Number.POSITIVE_INFINITY;
  if (traits.system && bufferLength === 0) return controllerLimit;
  const elements = Math.floor((bufferLength - LIST_HEADER_BYTES) / LIST_ELEMENT_BYTES);
  if (elements >= 1) return Math.min(elements, controllerLimit);
  throw refuse(
    "invalid-parameter",
    say`scatter_gather_buffer_length is ${bufferLength}; one element needs
      ${LIST_HEADER_BYTES + LIST_ELEMENT_BYTES} bytes.`,
  );
}

/** The reference page allows a length of 0, and Driver Verifier does not. */
function mapNothing(m: Hal, registers: Registers, completion?: Batch["completion"]): { length: 0 } {
  m.report("zero-length-transfer", say`length is 0, so nothing was mapped.`);
  edit(registers).expectsEmptyFlush = true;
  completion?.agent.drop(completion.routine);
  return { length: 0 };
}

function addBatch(
  m: Hal,
  registers: Registers,
  spans: Span[],
  toDevice: boolean,
): Batch | undefined {
  const call = m.here();
  const flags = registers.request?.flags ?? 0;
  const mappings = mapSpans(m, registers.adapter, { spans, toDevice, flags }, call);
  if (!mappings) return undefined;
  const batch = {
    call,
    toDevice,
    mappings,
    length: totalLength(spans),
    registers: registersFor(spans),
  };
  edit(registers.batches).push(batch);
  return batch;
}

function requireNothingMapped(m: Hal, registers: Registers, spans: readonly Span[]): void {
  const [batch] = registers.batches;
  if (!batch) return;
  const repeat = overlapRefusal(registers, spans);
  if (repeat) m.report(repeat.rule, repeat.sentence);
  throw refuse(
    "missing-flush",
    say`these registers still map ${batch.length} bytes (${batch.call}). Flush them first.`,
  );
}

function requireNoOverlap(registers: Registers, spans: readonly Span[]): void {
  const repeat = overlapRefusal(registers, spans);
  if (repeat) throw repeat;
}

function overlapRefusal(registers: Registers, spans: readonly Span[]): Refusal | undefined {
  for (const { mappings } of registers.batches) {
    const twin = mappings.find(({ source }) => spans.some((span) => overlaps(source, span)));
    if (twin)
      return refuse("mapped-twice", say`part of this range is already mapped (${twin.call}).`);
  }
  return undefined;
}
