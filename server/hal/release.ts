import type { RequestOf } from "../../client/protocol/methods.js";
import { IoAllocationAction } from "../../gen/dma/v1/common_pb.js";
import { RequestState } from "../../gen/dma/v1/trace_pb.js";
import { refuse, type Sentence, say } from "../verifier/refusal.js";
import { type Adapter, Table } from "./adapter.js";
import type { Hal } from "./hal.js";
import { BASE, LIST, type Registers, requireDirection, requireOwn } from "./registers.js";
import type { Request } from "./request.js";

const { KEEP_OBJECT, DEALLOCATE_OBJECT, DEALLOCATE_OBJECT_KEEP_REGISTERS } = IoAllocationAction;

export function freeAdapterObject(
  m: Hal,
  adapter: Adapter,
  { action }: RequestOf<"freeAdapterObject">,
): undefined {
  if (action === KEEP_OBJECT) return;
  if (action !== DEALLOCATE_OBJECT && action !== DEALLOCATE_OBJECT_KEEP_REGISTERS) {
    throw refuse("wrong-allocation-action", say`${action} is no IO_ALLOCATION_ACTION.`);
  }
  const owner = calledOwner(adapter);
  if (!owner) {
    // Only a warning: Microsoft's own network class extension does this after a failed build.
    m.report(
      "adapter-not-held",
      say`no driver holds adapter ${adapter.handle}, so nothing was freed.`,
    );
    return;
  }
  const registers = action === DEALLOCATE_OBJECT;
  if (!registers) checkChannelKept(m, owner);
  if (registers && owner.registers) {
    if (owner.list) flushList(m, owner.registers);
    else requireFlushed(owner.registers);
  }
  m.arbiter.release(owner, { adapter: true, registers });
}

export function freeAdapterChannel(m: Hal, adapter: Adapter): undefined {
  const owner = calledOwner(adapter);
  if (!owner) {
    throw refuse(
      "channel-freed-twice",
      say`no driver holds adapter ${adapter.handle}. Its channel was freed already, never granted,
        or given up by the routine's return value.`,
    );
  }
  if (owner.list) {
    throw refuse(
      "wrong-release-routine",
      say`adapter ${adapter.handle} is held for a scatter/gather list (${owner.call}). Use
        FreeAdapterObject and PutScatterGatherList.`,
    );
  }
  if (owner.registers) requireFlushed(owner.registers);
  m.arbiter.release(owner, { adapter: true, registers: true });
}

export function freeMapRegisters(
  m: Hal,
  adapter: Adapter,
  { mapRegisterBase, numberOfMapRegisters }: RequestOf<"freeMapRegisters">,
): undefined {
  if (mapRegisterBase === 0n) {
    // A driver must pass back whatever base it was given, and this adapter gives NULL.
    if (!adapter.traits.usesRegisters) return;
    throw refuse(
      "invalid-handle",
      say`the map register base is NULL: there are no registers to free.`,
    );
  }
  const registers = requireOwn(
    adapter,
    m.handles.get(BASE, mapRegisterBase, "registers-freed-twice"),
  );
  const request = requestOf(registers);
  if (numberOfMapRegisters !== registers.count) {
    throw refuse(
      "mismatched-arguments",
      say`${request.call} allocated ${registers.count} registers, not ${numberOfMapRegisters}.`,
    );
  }
  requireFlushed(registers);
  if (request.holdsAdapter && !request.routineRunning) {
    throw refuse(
      "wrong-release-routine",
      say`these registers are held along with the adapter (${request.call}). Use FreeAdapterChannel
        or FreeAdapterObject.`,
    );
  }
  m.arbiter.release(request, { adapter: false, registers: true });
}

export function putScatterGatherList(
  m: Hal,
  adapter: Adapter,
  { scatterGatherList, writeToDevice }: RequestOf<"putScatterGatherList">,
): undefined {
  const registers = requireOwn(adapter, m.handles.get(LIST, scatterGatherList, "list-put-twice"));
  if (registers.request) m.footprint?.read(registers.request.key);
  const request = requestOf(registers);
  for (const batch of registers.batches) requireDirection(batch, writeToDevice);
  flushList(m, registers);
  m.arbiter.release(request, { adapter: false, registers: true });
}

/** For DeallocateObjectKeepRegisters, from a routine or from FreeAdapterObject. */
export function checkChannelKept(m: Hal, { adapter, list, call }: Request): void {
  if (!adapter.traits.system || list) return;
  m.report(
    "wrong-allocation-action",
    say`system DMA needs its channel for the whole transfer (${call}). Use KeepObject.`,
  );
}

export function stillMapped(registers: Registers): Sentence {
  const { mapped, count, batches, adapter } = registers;
  const flush = adapter.traits.table >= Table.V3 ? "FlushAdapterBuffersEx" : "FlushAdapterBuffers";
  return say`${mapped} of ${count} registers are still mapped (${batches[0]?.call ?? ""}). Call
    ${flush} first.`;
}

/** Neither FreeAdapterChannel nor FreeAdapterObject names a request: both act on the owner. */
export function calledOwner({ owner }: Adapter): Request | undefined {
  return owner?.state === RequestState.CALLED ? owner : undefined;
}

function requestOf({ request, handle }: Registers): Request {
  if (request?.state === RequestState.CALLED) return request;
  throw refuse("invalid-handle", say`${handle} has not been given to the driver yet.`);
}

function requireFlushed(registers: Registers): void {
  if (registers.batches.length > 0)
    throw refuse("registers-freed-while-mapped", stillMapped(registers));
}

function flushList(m: Hal, registers: Registers): void {
  const [batch] = registers.batches;
  if (!batch) return;
  if (!batch.toDevice) m.memory.requireRoom();
  registers.flush(m, batch, batch.length);
}
