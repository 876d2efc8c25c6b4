import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { Caller } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { stateOf } from "../base/footprint.js";
import { requireWithin } from "../base/limits.js";
import { chainOf, MDL, type Mdl, offsetOfAddress, spansOf, totalLength } from "../hardware/mdl.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import type { Hal } from "./hal.js";
import { type Batch, type Registers, registersAt, requireDirection } from "./registers.js";

interface Flush {
  readonly caller?: Caller | undefined;
  readonly mapRegisterBase: bigint;
  readonly length: number;
  readonly writeToDevice: boolean;
}

export function flushAdapterBuffersEx(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"flushAdapterBuffersEx">,
): undefined {
  flush(m, adapter, request, m.handles.get(MDL, request.mdl), request.offset);
}

export function flushAdapterBuffers(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"flushAdapterBuffers">,
): Init<ResponseOf<"flushAdapterBuffers">> {
  const mdl = m.handles.get(MDL, request.mdl);
  flush(m, adapter, request, mdl, offsetOfAddress(mdl, request.currentVa));
  return { flushed: true };
}

function flush(m: Hal, adapter: Adapter, request: Flush, mdl: Mdl, offset: bigint | number): void {
  const registers = registersAt(m, adapter, request.mapRegisterBase);
  m.footprint?.read(stateOf(adapter.device));
  const mayBeEmpty =
    registers.transferCancelled ||
    registers.expectsEmptyFlush ||
    (request.caller?.framework && request.length === 0);
  const isEmpty = registers.batches.length === 0;
  if (isEmpty && !mayBeEmpty && adapter.traits.system && request.length === 0) {
    // KMDF does this when it stops a transaction between two transfers.
    m.report(
      "empty-flush",
      say`map register base ${registers.handle} maps nothing, so this flush of 0 bytes does nothing.`,
    );
  } else if (!isEmpty || !mayBeEmpty) {
    const batch = batchAt(m, registers, mdl, offset);
    checkFlush(m, batch, request);
    registers.flush(m, batch, request.length);
  }
  registers.clearTransferCancel();
  edit(registers).expectsEmptyFlush = false;
}

function batchAt(m: Hal, registers: Registers, mdl: Mdl, offset: bigint | number): Batch {
  const [start] = spansOf(m, mdl, offset, 1);
  const [oldest] = registers.batches;
  if (!oldest) {
    throw refuse(
      "flush-of-unmapped-registers",
      say`map register base ${registers.handle} maps nothing. It was flushed already, or never mapped.`,
    );
  }
  const batch = registers.batches.find(({ mappings: [first] }) => {
    return first?.source.region === start?.region && first?.source.offset === start?.offset;
  });
  if (batch) return batch;
  throw refuse(
    "flush-of-unmapped-buffer",
    say`no mapping starts at offset ${offset} of MDL ${mdl.handle}. Flush from where ${oldest.call}
      began.`,
  );
}

function checkFlush(m: Hal, batch: Batch, { length, writeToDevice }: Flush): void {
  if (length > batch.length) {
    throw refuse("flush-too-long", say`${batch.call} mapped ${batch.length} bytes, not ${length}.`);
  }
  requireDirection(batch, writeToDevice);
  if (!writeToDevice) m.memory.requireRoom();
  // A flush is how an auto-initialising transfer is meant to end.
  if (batch.transfer?.running && !batch.transfer.program.autoInitialize) {
    m.report(
      "flush-while-running",
      say`the controller is still running the transfer from ${batch.call}, and now stops. Wait for
        its completion or call CancelMappedTransfer first.`,
    );
  }
}

export function flushDmaBuffer(
  m: Hal,
  _: Adapter,
  request: RequestOf<"flushDmaBuffer">,
): undefined {
  const chain = chainOf(m, m.handles.get(MDL, request.mdl));
  const cached = chain.filter(({ region }) => region.shape.cached);
  requireWithin(m.limits, "mapRegisters", Math.ceil(totalLength(cached) / PAGE_SIZE));
  m.memory.requireRoom();
  for (const { region, offset, length } of cached) {
    m.footprint?.write(region.key);
    region.writeBack(offset, length);
    if (request.readOperation) region.invalidate(offset, length);
  }
}
