// IoGetDmaAdapter, and the table that it gives. The machine's verifier judges each routine, its IRQL
// included, so none is checked here.
import {
  DEVICE_DESCRIPTION,
  DEVICE_DESCRIPTION_VERSION3,
  DEVICE_OBJECT,
  DMA_ADAPTER,
  DMA_ADAPTER_INFO,
  DMA_OPERATIONS,
  HAL_DMA_ADAPTER_VERSION_1,
} from "../../../../gen/wdm/layouts.js";
import type { KernelFunction } from "../../runtime/index.js";
import { output32 } from "../arguments.js";
import type { Context, WdmThread } from "../context.js";
import { atAnyIrql, atPassive, type Family } from "../family.js";
import { type Field, get, set, setAll, succeeded } from "../fields.js";
import {
  ADAPTER,
  adapterHandle,
  deviceOf,
  HANDLE_OFFSET,
  handleFrom,
  TABLE_OFFSET,
} from "./adapter.js";
import { buildMdlFromScatterGatherList } from "./bounce-mdls.js";
import * as channels from "./channels.js";
import * as common from "./common-buffers.js";
import * as contexts from "./contexts.js";
import * as lists from "./lists.js";

type RoutineName = Exclude<keyof typeof DMA_OPERATIONS, "bytes" | "Size">;

export async function ioGetDmaAdapter(
  t: WdmThread,
  physicalDeviceObject: number,
  description: number,
  registersOut: number,
): Promise<number> {
  if (physicalDeviceObject !== 0) t.check(physicalDeviceObject, DEVICE_OBJECT.bytes);
  const read = (field: Field): number => get(t, description, field);
  const D = DEVICE_DESCRIPTION;
  const version = read(D.Version);
  const made = await t.k.ioGetDmaAdapter({
    device: deviceOf(t),
    description: {
      version,
      master: !!read(D.Master),
      scatterGather: !!read(D.ScatterGather),
      maximumLength: read(D.MaximumLength),
      dma32BitAddresses: !!read(D.Dma32BitAddresses),
      dma64BitAddresses: !!read(D.Dma64BitAddresses),
      autoInitialize: !!read(D.AutoInitialize),
      dmaChannel: read(D.DmaChannel),
      dmaWidth: read(D.DmaWidth),
      interfaceType: read(D.InterfaceType),
      // An older description ends before these.
      ...(version === DEVICE_DESCRIPTION_VERSION3 && {
        dmaAddressWidth: read(D.DmaAddressWidth),
        dmaRequestLine: read(D.DmaRequestLine),
      }),
    },
  });
  if (made.adapter === 0n) return 0;
  output32(t, registersOut, made.numberOfMapRegisters);

  const adapter = t.allocate(TABLE_OFFSET + DMA_OPERATIONS.bytes, { kind: ADAPTER, zero: true });
  const table = adapter + TABLE_OFFSET;
  setAll(t, adapter, DMA_ADAPTER, {
    Version: HAL_DMA_ADAPTER_VERSION_1,
    Size: DMA_ADAPTER.bytes,
    DmaOperations: table,
  });
  t.setU64(adapter + HANDLE_OFFSET, made.adapter);
  set(t, table, DMA_OPERATIONS.Size, made.operationsSize);
  for (const name of Object.keys(ROUTINES) as RoutineName[]) {
    const field = DMA_OPERATIONS[name];
    if (field.offset < made.operationsSize)
      set(t, table, field, t.instance.pointerTo(`DmaOperations.${name}`) as number);
  }
  return adapter;
}

export async function putDmaAdapter(t: WdmThread, adapter: number): Promise<void> {
  await t.k.putDmaAdapter({ adapter: adapterHandle(t, adapter) });
  // The machine has found the adapter idle, so everything that used it comes before this.
  t.free(adapter, ADAPTER);
}

export async function getDmaAlignment(t: WdmThread, adapter: number): Promise<number> {
  return (await t.k.getDmaAlignment({ adapter: adapterHandle(t, adapter) })).alignment;
}

async function getDmaAdapterInfo(t: WdmThread, adapter: number, info: number): Promise<number> {
  const answer = await t.k.getDmaAdapterInfo({
    adapter: adapterHandle(t, adapter),
    version: get(t, info, DMA_ADAPTER_INFO.Version),
  });
  if (!succeeded(answer.status)) return answer.status;
  setAll(t, info, DMA_ADAPTER_INFO.V1, {
    ReadDmaCounterAvailable: answer.readDmaCounterAvailable,
    ScatterGatherLimit: answer.scatterGatherLimit,
    DmaAddressWidth: answer.dmaAddressWidth,
    Flags: answer.flags,
    MinimumTransferUnit: answer.minimumTransferUnit,
  });
  return answer.status;
}

async function getDmaDomain(t: WdmThread, adapter: number): Promise<bigint> {
  return (await t.k.getDmaDomain({ adapter: adapterHandle(t, adapter) })).domain;
}

async function joinDmaDomain(t: WdmThread, adapter: number, domain: number): Promise<number> {
  const request = { adapter: adapterHandle(t, adapter), domain: handleFrom(domain) };
  return (await t.k.joinDmaDomain(request)).status;
}

async function leaveDmaDomain(t: WdmThread, adapter: number): Promise<number> {
  return (await t.k.leaveDmaDomain({ adapter: adapterHandle(t, adapter) })).status;
}

const ROUTINES: Readonly<Record<RoutineName, KernelFunction<Context>>> = {
  PutDmaAdapter: putDmaAdapter,
  AllocateCommonBuffer: common.allocateCommonBuffer,
  FreeCommonBuffer: common.freeCommonBuffer,
  AllocateAdapterChannel: channels.allocateAdapterChannel,
  FlushAdapterBuffers: channels.flushAdapterBuffers,
  FreeAdapterChannel: channels.freeAdapterChannel,
  FreeMapRegisters: channels.freeMapRegisters,
  MapTransfer: channels.mapTransfer,
  GetDmaAlignment: getDmaAlignment,
  ReadDmaCounter: channels.readDmaCounter,
  GetScatterGatherList: lists.getScatterGatherList,
  PutScatterGatherList: lists.putScatterGatherList,
  CalculateScatterGatherList: lists.calculateScatterGatherList,
  BuildScatterGatherList: lists.buildScatterGatherList,
  BuildMdlFromScatterGatherList: buildMdlFromScatterGatherList,
  GetDmaAdapterInfo: getDmaAdapterInfo,
  GetDmaTransferInfo: lists.getDmaTransferInfo,
  InitializeDmaTransferContext: contexts.initializeDmaTransferContext,
  AllocateCommonBufferEx: common.allocateCommonBufferEx,
  AllocateAdapterChannelEx: channels.allocateAdapterChannelEx,
  ConfigureAdapterChannel: channels.configureAdapterChannel,
  CancelAdapterChannel: contexts.cancelAdapterChannel,
  MapTransferEx: channels.mapTransferEx,
  GetScatterGatherListEx: lists.getScatterGatherListEx,
  BuildScatterGatherListEx: lists.buildScatterGatherListEx,
  FlushAdapterBuffersEx: channels.flushAdapterBuffersEx,
  FreeAdapterObject: channels.freeAdapterObject,
  CancelMappedTransfer: contexts.cancelMappedTransfer,
  AllocateDomainCommonBuffer: common.allocateDomainCommonBuffer,
  FlushDmaBuffer: channels.flushDmaBuffer,
  JoinDmaDomain: joinDmaDomain,
  LeaveDmaDomain: leaveDmaDomain,
  GetDmaDomain: getDmaDomain,
  AllocateCommonBufferWithBounds: common.allocateCommonBufferWithBounds,
  AllocateCommonBufferVector: common.allocateCommonBufferVector,
  GetCommonBufferFromVectorByIndex: common.getCommonBufferFromVectorByIndex,
  FreeCommonBufferFromVector: common.freeCommonBufferFromVector,
  FreeCommonBufferVector: common.freeCommonBufferVector,
  CreateCommonBufferFromMdl: common.createCommonBufferFromMdl,
};

export const ADAPTERS: Family = {
  title: "DMA",
  functions: {
    IoGetDmaAdapter: atPassive(ioGetDmaAdapter),
    HalGetAdapter: atPassive((t, description: number, registersOut: number) =>
      ioGetDmaAdapter(t, 0, description, registersOut),
    ),
    ...Object.fromEntries(
      Object.entries(ROUTINES).map(([name, run]) => [`DmaOperations.${name}`, atAnyIrql(run)]),
    ),
  },
  rules: {
    "no-device": "A driver that was loaded without a device uses hardware.",
    "not-a-dma-object":
      "An adapter, list or vector is not one that the HAL gave, or a list is put twice.",
    "context-ended-in-use":
      "A transfer context is freed, or its function returns, while its routine has yet to be called.",
    "context-overwritten": "The driver writes over a transfer context whose request waits.",
    "null-device-object": "A warning: an Ex allocation is given NULL for its device object.",
    "wrong-device-object": "CancelAdapterChannel names another device object than the request did.",
  },
  leaks: [ADAPTER, common.COMMON_BUFFER, common.VECTOR_BLOCK],
};
