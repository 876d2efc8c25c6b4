// Packet-based and system DMA: allocating a channel, mapping, flushing and freeing.
import type { AdapterControl, DmaCompletion } from "../../../../gen/dma/v1/attach_pb.js";
import { DMA_SYNCHRONOUS_CALLBACK, STATUS_INVALID_PARAMETER } from "../../../../gen/wdm/layouts.js";
import type { AdapterControlRoutine } from "../../../thread.js";
import { isTrue, optionalOutput64, output32 } from "../arguments.js";
import type { WdmThread } from "../context.js";
import { succeeded } from "../fields.js";
import {
  adapterHandle,
  adapterRoutine,
  type Callback,
  deviceOf,
  handleFrom,
  invoke,
  OWNER_OFFSET,
} from "./adapter.js";
import { allocateWith, currentIrp, leaveQueue } from "./contexts.js";
import { writeList } from "./lists.js";
import { describedBy, machineChain, transferAt, whileMapping } from "./mdl.js";

/** The one function of dmad's controller. It takes a ULONG. */
const SET_BURST_BYTES = 1;

function executionRoutine(
  t: WdmThread,
  request: { adapter: number; deviceObject: number; context: number },
  routine: Callback,
  routineContext: number,
): AdapterControlRoutine | undefined {
  const { adapter, deviceObject, context } = request;
  const irp = currentIrp(t, deviceObject, context);
  if (!routine) return undefined;
  return adapterRoutine(t, "AdapterControl", (t, args: AdapterControl) => {
    if (context !== 0) leaveQueue(t, context, args.transferContext);
    noteOwner(t, adapter, deviceObject);
    return invoke(t, routine, deviceObject, irp, Number(args.mapRegisterBase), routineContext);
  });
}

/** A completion routine is given the device object that holds the channel. It seldom changes. */
function noteOwner(t: WdmThread, adapter: number, deviceObject: number): void {
  if (t.pointer(adapter + OWNER_OFFSET) !== deviceObject)
    t.setPointer(adapter + OWNER_OFFSET, deviceObject);
}

export async function allocateAdapterChannel(
  t: WdmThread,
  adapter: number,
  deviceObject: number,
  numberOfMapRegisters: number,
  routine: Callback,
  routineContext: number,
): Promise<number> {
  const request = {
    adapter: adapterHandle(t, adapter),
    device: deviceOf(t),
    numberOfMapRegisters,
    executionRoutine: executionRoutine(
      t,
      { adapter, deviceObject, context: 0 },
      routine,
      routineContext,
    ),
  };
  return (await t.k.allocateAdapterChannel(request)).status;
}

export async function allocateAdapterChannelEx(
  t: WdmThread,
  adapter: number,
  deviceObject: number,
  context: number,
  numberOfMapRegisters: number,
  flags: number,
  routine: Callback,
  routineContext: number,
  baseOut: number,
): Promise<number> {
  const synchronous = (flags & DMA_SYNCHRONOUS_CALLBACK) !== 0;
  if (synchronous ? !routine && baseOut === 0 : baseOut !== 0) return STATUS_INVALID_PARAMETER;
  const parties = { adapter, deviceObject, context, hasRoutine: !!routine };
  const request = {
    adapter: adapterHandle(t, adapter),
    device: deviceOf(t),
    numberOfMapRegisters,
    flags,
    executionRoutine: executionRoutine(t, parties, routine, routineContext),
  };
  const { status, mapRegisterBase } = await allocateWith(t, parties, (transferContext) =>
    t.k.allocateAdapterChannelEx({ ...request, transferContext }),
  );
  if (!synchronous || !succeeded(status)) return status;
  if (!routine) noteOwner(t, adapter, deviceObject);
  optionalOutput64(t, baseOut, mapRegisterBase);
  return status;
}

export async function freeAdapterChannel(t: WdmThread, adapter: number): Promise<void> {
  const request = { adapter: adapterHandle(t, adapter) };
  await t.k.freeAdapterChannel(request);
}

export async function freeAdapterObject(
  t: WdmThread,
  adapter: number,
  action: number,
): Promise<void> {
  const request = { adapter: adapterHandle(t, adapter), action };
  await t.k.freeAdapterObject(request);
}

export async function freeMapRegisters(
  t: WdmThread,
  adapter: number,
  base: number,
  numberOfMapRegisters: number,
): Promise<void> {
  const request = { ...registersOf(t, adapter, base), numberOfMapRegisters };
  await t.k.freeMapRegisters(request);
}

function registersOf(
  t: WdmThread,
  adapter: number,
  base: number,
): { adapter: bigint; mapRegisterBase: bigint } {
  return { adapter: adapterHandle(t, adapter), mapRegisterBase: handleFrom(base) };
}

export async function mapTransfer(
  t: WdmThread,
  adapter: number,
  mdl: number,
  base: number,
  currentVa: number,
  lengthInOut: number,
  toDevice: number,
): Promise<bigint> {
  const registers = registersOf(t, adapter, base);
  const length = t.u32(lengthInOut);
  const transfer = transferAt(t, mdl, currentVa, length);
  const mapped = await whileMapping(t, transfer, !isTrue(toDevice), (chain) =>
    t.k.mapTransfer({
      ...registers,
      mdl: chain.mdl,
      currentVa: chain.addressOf(currentVa),
      length,
      writeToDevice: isTrue(toDevice),
    }),
  );
  describedBy(t, mdl);
  output32(t, lengthInOut, mapped.length);
  return mapped.logicalAddress;
}

export async function mapTransferEx(
  t: WdmThread,
  adapter: number,
  mdl: number,
  base: number,
  offset: bigint,
  deviceOffset: number,
  lengthInOut: number,
  toDevice: number,
  list: number,
  listBytes: number,
  completion: Callback,
  completionContext: number,
): Promise<number> {
  const length = t.u32(lengthInOut);
  // The completion routine may run before this call returns. It must find the length stored, and
  // may free the MDL and the length's memory. So whichever comes first stores it, and the routine
  // sets this flag if it has.
  const stored = completion ? t.allocate(1, { kind: "flag", zero: true }) : 0;
  const complete = async (t: WdmThread, { status, mappedLength }: DmaCompletion): Promise<void> => {
    if (t.blockAt(stored) && !t.u8(stored)) {
      t.setU8(stored, true);
      output32(t, lengthInOut, mappedLength);
    }
    await invoke(
      t,
      completion,
      adapter,
      t.pointer(adapter + OWNER_OFFSET),
      completionContext,
      status,
    );
  };
  const request = {
    ...registersOf(t, adapter, base),
    offset,
    length,
    deviceOffset,
    writeToDevice: isTrue(toDevice),
    scatterGatherBufferLength: list === 0 ? 0 : listBytes,
    dmaCompletionRoutine: completion ? adapterRoutine(t, "DmaCompletion", complete) : undefined,
  };
  const transfer = { mdl, offset: Number(offset), length };
  const mapped = await whileMapping(t, transfer, !isTrue(toDevice), (chain) => {
    return t.k.mapTransferEx({ ...request, mdl: chain.mdl });
  });
  const completed = stored !== 0 && t.u8(stored) !== 0;
  if (stored !== 0) t.free(stored, "flag");
  if (!succeeded(mapped.status)) return mapped.status;
  if (!completed) {
    describedBy(t, mdl);
    output32(t, lengthInOut, mapped.length);
  }
  if (request.scatterGatherBufferLength > 0 && (!completed || t.blockAt(list)))
    writeList(t, list, mapped.scatterGatherList?.elements ?? [], 0);
  return mapped.status;
}

export async function flushAdapterBuffers(
  t: WdmThread,
  adapter: number,
  mdl: number,
  base: number,
  currentVa: number,
  length: number,
  toDevice: number,
): Promise<boolean> {
  const registers = registersOf(t, adapter, base);
  const chain = await machineChain(t, mdl);
  const { flushed } = await t.k.flushAdapterBuffers({
    ...registers,
    mdl: chain.mdl,
    currentVa: chain.addressOf(currentVa),
    length,
    writeToDevice: isTrue(toDevice),
  });
  describedBy(t, mdl);
  return flushed;
}

export async function flushAdapterBuffersEx(
  t: WdmThread,
  adapter: number,
  mdl: number,
  base: number,
  offset: bigint,
  length: number,
  toDevice: number,
): Promise<number> {
  const { status } = await t.k.flushAdapterBuffersEx({
    ...registersOf(t, adapter, base),
    mdl: (await machineChain(t, mdl)).mdl,
    offset,
    length,
    writeToDevice: isTrue(toDevice),
  });
  describedBy(t, mdl);
  return status;
}

export async function flushDmaBuffer(
  t: WdmThread,
  adapter: number,
  mdl: number,
  read: number,
): Promise<number> {
  const { status } = await t.k.flushDmaBuffer({
    adapter: adapterHandle(t, adapter),
    mdl: (await machineChain(t, mdl)).mdl,
    readOperation: isTrue(read),
  });
  return status;
}

export async function readDmaCounter(t: WdmThread, adapter: number): Promise<number> {
  return (await t.k.readDmaCounter({ adapter: adapterHandle(t, adapter) })).bytesRemaining;
}

export async function configureAdapterChannel(
  t: WdmThread,
  adapter: number,
  functionNumber: number,
  parameter: number,
): Promise<number> {
  const { status } = await t.k.configureAdapterChannel({
    adapter: adapterHandle(t, adapter),
    functionNumber,
    context: functionNumber === SET_BURST_BYTES ? await t.read(parameter, 4) : undefined,
  });
  return status;
}
