// Scatter/gather lists. The Reserved field of a list that must be put points to the HAL's record of it.
import type { AdapterListControl } from "../../../../gen/dma/v1/attach_pb.js";
import type { ScatterGatherElement, ScatterGatherList } from "../../../../gen/dma/v1/common_pb.js";
import {
  DMA_SYNCHRONOUS_CALLBACK,
  DMA_TRANSFER_INFO,
  DMA_TRANSFER_INFO_VERSION2,
  SCATTER_GATHER_ELEMENT,
  SCATTER_GATHER_LIST,
  STATUS_INVALID_PARAMETER,
} from "../../../../gen/wdm/layouts.js";
import type { AdapterListControlRoutine } from "../../../thread.js";
import { defineLocal } from "../../runtime/index.js";
import { isTrue, optionalOutput32, optionalOutput64, output32 } from "../arguments.js";
import type { WdmThread } from "../context.js";
import { get, get64, setAll, succeeded } from "../fields.js";
import { privateLayout } from "../records.js";
import {
  adapterHandle,
  adapterRoutine,
  type Callback,
  deviceOf,
  handleFrom,
  invoke,
} from "./adapter.js";
import { allocateWith, currentIrp, leaveQueue } from "./contexts.js";
import {
  chainOf,
  describedBy,
  MDL_BLOCK,
  machineChain,
  type Transfer,
  transferAt,
  whileMapping,
} from "./mdl.js";

const LIST_BLOCK = "scatter/gather list";
const RECORD_BLOCK = "list record";
export const BOUNCE_BUFFER = "bounce buffer";
/** `allocated` is the list if the HAL allocated it. `derived` is BuildMdlFromScatterGatherList's chain. */
export const RECORD = privateLayout("handle", "mdl", "offset", "length", "allocated", "derived");

/** The size of a SCATTER_GATHER_LIST with so many elements. */
export function listBytes(elements: number): number {
  return SCATTER_GATHER_LIST.bytes + elements * SCATTER_GATHER_ELEMENT.bytes;
}

export function writeList(
  t: WdmThread,
  list: number,
  elements: readonly ScatterGatherElement[],
  record: number,
): void {
  t.check(list, listBytes(elements.length), "write");
  setAll(t, list, SCATTER_GATHER_LIST, { NumberOfElements: elements.length, Reserved: record });
  elements.forEach(({ address, length }, index) => {
    const element = list + SCATTER_GATHER_LIST.bytes + index * SCATTER_GATHER_ELEMENT.bytes;
    setAll(t, element, SCATTER_GATHER_ELEMENT, { Address: address, Length: length, Reserved: 0 });
  });
}

/** A call of one of the four routines that make a list. */
interface ListRequest {
  readonly adapter: number;
  readonly deviceObject: number;
  /** 0 for a legacy routine. */
  readonly context: number;
  readonly transfer: Transfer;
  readonly routine: Callback;
  readonly routineContext: number;
  /** The caller's memory for the list, if the routine is a Build one. */
  readonly buffer?: { readonly address: number; readonly bytes: number };
}

function createList(t: WdmThread, request: ListRequest, granted: ScatterGatherList): number {
  const { transfer, buffer } = request;
  describedBy(t, transfer.mdl);
  const allocated = buffer
    ? 0
    : t.allocate(listBytes(granted.elements.length), { kind: LIST_BLOCK });
  const record = t.allocate(RECORD.bytes, { kind: RECORD_BLOCK });
  setAll(t, record, RECORD, { ...transfer, handle: granted.handle, allocated, derived: 0 });
  const list = buffer?.address ?? allocated;
  writeList(t, list, granted.elements, record);
  return list;
}

/** `created` hears of the list first. It is for a synchronous call, whose routine is on its own thread. */
/** What a synchronous routine was given, for the call that it has run in. */
const listOfRoutine = defineLocal(0);

function listRoutine(
  t: WdmThread,
  request: ListRequest,
  synchronous = false,
): AdapterListControlRoutine | undefined {
  const { deviceObject, context, routine, routineContext, buffer } = request;
  if (buffer) t.check(buffer.address, buffer.bytes, "write");
  const irp = currentIrp(t, deviceObject, context);
  if (!routine) return undefined;
  return adapterRoutine(t, "AdapterListControl", async (t, args: AdapterListControl) => {
    if (context !== 0) leaveQueue(t, context, args.transferContext);
    const list = createList(t, request, args.scatterGatherList as ScatterGatherList);
    await invoke(t, routine, deviceObject, irp, list, routineContext);
    if (synchronous) listOfRoutine.set(t, list);
  });
}

async function allocateLegacyList(
  t: WdmThread,
  request: ListRequest,
  currentVa: number,
  toDevice: number,
): Promise<number> {
  const { adapter, transfer, buffer } = request;
  const fields = {
    adapter: adapterHandle(t, adapter),
    device: deviceOf(t),
    length: transfer.length,
    executionRoutine: listRoutine(t, request),
    writeToDevice: isTrue(toDevice),
  };
  const { status } = await whileMapping(
    t,
    transfer,
    !fields.writeToDevice,
    (chain): Promise<{ status: number }> => {
      const all = { ...fields, mdl: chain.mdl, currentVa: chain.addressOf(currentVa) };
      return buffer
        ? t.k.buildScatterGatherList({ ...all, scatterGatherLength: buffer.bytes })
        : t.k.getScatterGatherList(all);
    },
  );
  return status;
}

async function allocateListEx(
  t: WdmThread,
  request: ListRequest,
  { flags, toDevice, listOut }: { flags: number; toDevice: number; listOut: number },
): Promise<number> {
  const { adapter, transfer, buffer, routine } = request;
  const synchronous = (flags & DMA_SYNCHRONOUS_CALLBACK) !== 0;
  if (synchronous && !routine && listOut === 0) return STATUS_INVALID_PARAMETER;
  const fields = {
    adapter: adapterHandle(t, adapter),
    device: deviceOf(t),
    offset: Math.min(transfer.offset, Number.MAX_SAFE_INTEGER),
    length: transfer.length,
    flags,
    executionRoutine: listRoutine(t, request, synchronous),
    writeToDevice: isTrue(toDevice),
  };
  type Answer = { status: number; scatterGatherList?: ScatterGatherList | undefined };
  const { status, scatterGatherList } = await whileMapping(
    t,
    transfer,
    !fields.writeToDevice,
    ({ mdl }) =>
      allocateWith<Answer>(t, { ...request, hasRoutine: !!routine }, (transferContext) => {
        const all = { ...fields, mdl, transferContext };
        return buffer
          ? t.k.buildScatterGatherListEx({ ...all, scatterGatherLength: buffer.bytes })
          : t.k.getScatterGatherListEx(all);
      }),
  );
  if (!synchronous || !succeeded(status)) return status;
  const list = routine
    ? listOfRoutine.get(t)
    : createList(t, request, scatterGatherList as ScatterGatherList);
  listOfRoutine.set(t, 0);
  optionalOutput64(t, listOut, list);
  return status;
}

export function getScatterGatherList(
  t: WdmThread,
  adapter: number,
  deviceObject: number,
  mdl: number,
  currentVa: number,
  length: number,
  routine: Callback,
  routineContext: number,
  toDevice: number,
): Promise<number> {
  const transfer = transferAt(t, mdl, currentVa, length);
  const request = { adapter, deviceObject, context: 0, transfer, routine, routineContext };
  return allocateLegacyList(t, request, currentVa, toDevice);
}

export function buildScatterGatherList(
  t: WdmThread,
  adapter: number,
  deviceObject: number,
  mdl: number,
  currentVa: number,
  length: number,
  routine: Callback,
  routineContext: number,
  toDevice: number,
  address: number,
  bytes: number,
): Promise<number> {
  const transfer = transferAt(t, mdl, currentVa, length);
  const request = { adapter, deviceObject, context: 0, transfer, routine, routineContext };
  return allocateLegacyList(t, { ...request, buffer: { address, bytes } }, currentVa, toDevice);
}

export function getScatterGatherListEx(
  t: WdmThread,
  adapter: number,
  deviceObject: number,
  context: number,
  mdl: number,
  offset: bigint,
  length: number,
  flags: number,
  routine: Callback,
  routineContext: number,
  toDevice: number,
  _completion: number,
  _completionContext: number,
  listOut: number,
): Promise<number> {
  const transfer = { mdl, offset: Number(offset), length };
  const request = { adapter, deviceObject, context, transfer, routine, routineContext };
  return allocateListEx(t, request, { flags, toDevice, listOut });
}

export function buildScatterGatherListEx(
  t: WdmThread,
  adapter: number,
  deviceObject: number,
  context: number,
  mdl: number,
  offset: bigint,
  length: number,
  flags: number,
  routine: Callback,
  routineContext: number,
  toDevice: number,
  address: number,
  bytes: number,
  _completion: number,
  _completionContext: number,
  listOut: number,
): Promise<number> {
  const transfer = { mdl, offset: Number(offset), length };
  const request = { adapter, deviceObject, context, transfer, routine, routineContext };
  return allocateListEx(
    t,
    { ...request, buffer: { address, bytes } },
    { flags, toDevice, listOut },
  );
}

export function recordOf(t: WdmThread, list: number): number {
  t.check(list, SCATTER_GATHER_LIST.bytes);
  const record = get(t, list, SCATTER_GATHER_LIST.Reserved);
  if (t.blockAt(record)?.kind === RECORD_BLOCK) return record;
  return t.fail(
    "not-a-dma-object",
    "This list was put already, was written over, or did not come from a Get or Build routine.",
  );
}

export async function putScatterGatherList(
  t: WdmThread,
  adapter: number,
  list: number,
  toDevice: number,
): Promise<void> {
  const record = recordOf(t, list);
  const request = {
    adapter: adapterHandle(t, adapter),
    scatterGatherList: get64(t, record, RECORD.handle),
    writeToDevice: isTrue(toDevice),
  };
  const [mdl, allocated, derived] = (["mdl", "allocated", "derived"] as const).map((field) =>
    get(t, record, RECORD[field]),
  ) as [number, number, number];
  await t.k.putScatterGatherList(request);
  for (const link of derived === 0 ? [] : chainOf(t, derived)) {
    t.free(link.address, BOUNCE_BUFFER);
    t.free(link.mdl, MDL_BLOCK);
  }
  t.free(record, RECORD_BLOCK);
  if (allocated !== 0) t.free(allocated, LIST_BLOCK);
  // The HAL has used the MDLs just now.
  chainOf(t, mdl);
}

export async function calculateScatterGatherList(
  t: WdmThread,
  adapter: number,
  mdl: number,
  currentVa: number,
  length: number,
  sizeOut: number,
  registersOut: number,
): Promise<number> {
  const chain = mdl === 0 ? undefined : await machineChain(t, mdl);
  const answer = await t.k.calculateScatterGatherList({
    adapter: adapterHandle(t, adapter),
    mdl: chain?.mdl,
    currentVa: chain ? chain.addressOf(currentVa) : handleFrom(currentVa),
    length,
  });
  if (!succeeded(answer.status)) return answer.status;
  output32(t, sizeOut, answer.scatterGatherListSize);
  optionalOutput32(t, registersOut, answer.numberOfMapRegisters);
  return answer.status;
}

export async function getDmaTransferInfo(
  t: WdmThread,
  adapter: number,
  mdl: number,
  offset: bigint,
  length: number,
  writeOnly: number,
  info: number,
): Promise<number> {
  const version = get(t, info, DMA_TRANSFER_INFO.Version);
  const answer = await t.k.getDmaTransferInfo({
    adapter: adapterHandle(t, adapter),
    mdl: (await machineChain(t, mdl)).mdl,
    offset,
    length,
    writeOnly: isTrue(writeOnly),
    version,
  });
  if (!succeeded(answer.status)) return answer.status;
  setAll(t, info, DMA_TRANSFER_INFO.V2, {
    MapRegisterCount: answer.mapRegisterCount,
    ScatterGatherElementCount: answer.scatterGatherElementCount,
    ScatterGatherListSize: answer.scatterGatherListSize,
    ...(version === DMA_TRANSFER_INFO_VERSION2 && { LogicalPageCount: answer.logicalPageCount }),
  });
  return answer.status;
}
