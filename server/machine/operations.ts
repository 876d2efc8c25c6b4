import type { CallName, RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { CancelReason } from "../../gen/dma/v1/channels_pb.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { Table } from "../hal/adapter.js";
import * as adapters from "../hal/adapter-calls.js";
import * as channels from "../hal/allocate.js";
import { cancelAdapterChannel } from "../hal/cancel.js";
import * as common from "../hal/common-buffer-calls.js";
import { createCommonBufferFromMdl } from "../hal/common-buffer-from-mdl.js";
import * as vectors from "../hal/common-buffer-vectors.js";
import * as contexts from "../hal/contexts.js";
import * as domains from "../hal/domains.js";
import * as flush from "../hal/flush.js";
import * as lists from "../hal/lists.js";
import * as map from "../hal/map.js";
import * as release from "../hal/release.js";
import * as system from "../hal/system-dma.js";
import * as buffers from "../hardware/buffers.js";
import { startTransfer } from "../hardware/bus-master.js";
import * as cpu from "../hardware/cpu.js";
import * as devices from "../hardware/device-calls.js";
import { assertThat } from "../kernel/assertions.js";
import * as cells from "../kernel/cells.js";
import * as events from "../kernel/events.js";
import { connectInterrupt } from "../kernel/interrupts.js";
import * as irps from "../kernel/io-requests.js";
import * as irql from "../kernel/irql.js";
import * as names from "../kernel/names.js";
import { freeKernelObject } from "../kernel/objects.js";
import { queueDpc } from "../kernel/routines.js";
import * as locks from "../kernel/spin-locks.js";
import {
  ANY_IRQL,
  checkIrql,
  DISPATCH,
  type Operation,
  PASSIVE,
  routine,
  UP_TO_DISPATCH,
} from "./operation.js";
import { getStatus } from "./status.js";
import { listSteps, takeStep } from "./step-calls.js";

const { V1, V2, V3, V3_EXTENDED } = Table;
const allocates = { allocates: true };
const reads = { dma: "reads" } as const;
const declared = { dma: "declared" } as const;

/** Unary, stream and embedded calls all pass through here. The compiler checks that it is complete. */
// biome-ignore format: one line for each call
export const OPERATIONS: { [Name in CallName]: Operation<RequestOf<Name>, Init<ResponseOf<Name>>> } = {
  ioGetDmaAdapter: { ...allocates, run(m, request, thread) {
    checkIrql(m, thread, PASSIVE);
    return adapters.ioGetDmaAdapter(m, request);
  } },
  putDmaAdapter: routine(V1, UP_TO_DISPATCH, adapters.putDmaAdapter),
  allocateCommonBuffer: routine(V1, PASSIVE, common.allocateCommonBuffer, allocates),
  freeCommonBuffer: routine(V1, PASSIVE, common.freeCommonBuffer),
  allocateAdapterChannel: routine(V1, DISPATCH, channels.allocateAdapterChannel, allocates),
  flushAdapterBuffers: routine(V1, UP_TO_DISPATCH, flush.flushAdapterBuffers),
  freeAdapterChannel: routine(V1, DISPATCH, release.freeAdapterChannel),
  freeMapRegisters: routine(V1, DISPATCH, release.freeMapRegisters),
  mapTransfer: routine(V1, UP_TO_DISPATCH, map.mapTransfer),
  getDmaAlignment: routine(V1, PASSIVE, adapters.getDmaAlignment, declared),
  readDmaCounter: routine(V1, UP_TO_DISPATCH, system.readDmaCounter, reads),
  getScatterGatherList: routine(V1, DISPATCH, lists.allocateLegacyList, allocates),
  putScatterGatherList: routine(V1, DISPATCH, release.putScatterGatherList),
  calculateScatterGatherList: routine(V2, ANY_IRQL, lists.calculateScatterGatherList, reads),
  buildScatterGatherList: routine(V2, DISPATCH, lists.allocateLegacyList, allocates),
  buildMdlFromScatterGatherList: routine(V2, UP_TO_DISPATCH, lists.buildMdlFromScatterGatherList, allocates),
  getDmaAdapterInfo: routine(V3, UP_TO_DISPATCH, adapters.getDmaAdapterInfo, declared),
  getDmaTransferInfo: routine(V3, UP_TO_DISPATCH, lists.getDmaTransferInfo, reads),
  initializeDmaTransferContext: routine(V3, UP_TO_DISPATCH, contexts.initializeDmaTransferContext, declared),
  allocateCommonBufferEx: routine(V3, PASSIVE, common.allocateCommonBuffer, allocates),
  allocateAdapterChannelEx: routine(V3, DISPATCH, channels.allocateAdapterChannelEx, allocates),
  configureAdapterChannel: routine(V3, UP_TO_DISPATCH, system.configureAdapterChannel),
  cancelAdapterChannel: routine(V3, UP_TO_DISPATCH, cancelAdapterChannel, { ...declared, refused: { reason: CancelReason.INVALID } }),
  mapTransferEx: routine(V3, UP_TO_DISPATCH, map.mapTransferEx),
  getScatterGatherListEx: routine(V3, UP_TO_DISPATCH, lists.allocateListEx, allocates),
  buildScatterGatherListEx: routine(V3, DISPATCH, lists.allocateListEx, allocates),
  flushAdapterBuffersEx: routine(V3, UP_TO_DISPATCH, flush.flushAdapterBuffersEx),
  freeAdapterObject: routine(V3, UP_TO_DISPATCH, release.freeAdapterObject),
  cancelMappedTransfer: routine(V3, UP_TO_DISPATCH, system.cancelMappedTransfer),
  allocateDomainCommonBuffer: routine(V3_EXTENDED, PASSIVE, common.allocateDomainCommonBuffer, allocates),
  flushDmaBuffer: routine(V3_EXTENDED, UP_TO_DISPATCH, flush.flushDmaBuffer),
  joinDmaDomain: routine(V3_EXTENDED, PASSIVE, domains.joinDmaDomain),
  leaveDmaDomain: routine(V3_EXTENDED, PASSIVE, domains.leaveDmaDomain),
  getDmaDomain: routine(V3_EXTENDED, PASSIVE, domains.getDmaDomain),
  allocateCommonBufferWithBounds: routine(V3_EXTENDED, PASSIVE, common.allocateCommonBuffer, allocates),
  allocateCommonBufferVector: routine(V3_EXTENDED, PASSIVE, vectors.allocateCommonBufferVector, allocates),
  getCommonBufferFromVectorByIndex: routine(V3_EXTENDED, UP_TO_DISPATCH, vectors.getCommonBufferFromVectorByIndex, reads),
  freeCommonBufferFromVector: routine(V3_EXTENDED, PASSIVE, vectors.freeCommonBufferFromVector),
  freeCommonBufferVector: routine(V3_EXTENDED, PASSIVE, vectors.freeCommonBufferVector),
  createCommonBufferFromMdl: routine(V3, PASSIVE, createCommonBufferFromMdl, allocates),

  createDevice: { run: devices.createDevice },
  deleteDevice: { run: adapters.deleteDevice },
  allocateBuffer: { run: buffers.allocateBuffer },
  freeBuffer: { run: buffers.freeBuffer },
  buildPartialMdl: { run: buffers.buildPartialMdl },
  freeMdl: { run: buffers.freeMdl },
  chainMdl: { run: buffers.chainMdl },
  setBufferLocked: { run: buffers.setBufferLocked },
  getPhysicalAddress: { run: cpu.getPhysicalAddress, ...reads },
  readBuffer: { run: cpu.readBuffer, ...reads },
  writeBuffer: { run: cpu.writeBuffer, ...reads },
  createTransferContext: { run: contexts.createTransferContext, ...declared },
  freeTransferContext: { run: contexts.freeTransferContext, ...declared },
  publishHandle: { run: names.publishHandle, ...declared },
  awaitHandle: { run: names.awaitHandle, wait: names.nameWait, ...declared },
  injectFault: { run(m, { fault }) {
    if (!fault) throw malformed("fault is missing.");
    m.faults.inject(fault);
  } },
  clearFaults: { run: (m, { kind }) => void m.faults.clear(kind) },
  listSteps: { run: listSteps, observes: true },
  takeStep: { run: takeStep },
  getStatus: { run: getStatus, observes: true },

  startTransfer: { run: startTransfer },
  stopDevice: { run: devices.stopDevice },
  resetDevice: { run: devices.resetDevice },
  getDeviceState: { run: devices.getDeviceState, ...reads },
  connectInterrupt: { run: connectInterrupt },
  raiseInterrupt: { run: devices.raiseInterrupt },
  deviceRead: { run: devices.deviceRead },
  deviceWrite: { run: devices.deviceWrite },
  readDeviceStorage: { run: devices.readDeviceStorage, ...reads },
  writeDeviceStorage: { run: devices.writeDeviceStorage },
  pushFifo: { run: devices.pushFifo },
  popFifo: { run: devices.popFifo },

  createCell: { run: cells.createCell, ...declared },
  readCell: { run: cells.readCell, ...declared },
  writeCell: { run: cells.writeCell, ...declared },
  interlockedAdd: { run: cells.interlockedAdd, ...declared },
  interlockedExchange: { run: cells.interlockedExchange, ...declared },
  interlockedCompareExchange: { run: cells.interlockedCompareExchange, ...declared },
  createSpinLock: { run: locks.createSpinLock, ...declared },
  acquireSpinLock: { run: locks.acquireSpinLock, wait: locks.lockWait, ...declared },
  tryAcquireSpinLock: { run: locks.tryAcquireSpinLock, ...declared },
  releaseSpinLock: { run: locks.releaseSpinLock, ...declared },
  raiseIrql: { run: irql.raiseIrql, ...declared },
  lowerIrql: { run: irql.lowerIrql, ...declared },
  createEvent: { run: events.createEvent, ...declared },
  setEvent: { run: events.setEvent, ...declared },
  resetEvent: { run: events.resetEvent, ...declared },
  waitForEvent: { run: events.waitForEvent, wait: events.eventWait, ...declared },
  queueDpc: { run: queueDpc, ...declared },
  assertThat: { run: assertThat, ...declared },
  createIoRequest: { run: irps.createIoRequest, ...declared },
  setCancelRoutine: { run: irps.setCancelRoutine, ...declared },
  cancelIoRequest: { run: irps.cancelIoRequest, ...declared },
  completeIoRequest: { run: irps.completeIoRequest, ...declared },
  getIoRequest: { run: irps.getIoRequest, ...declared },
  freeKernelObject: { run: freeKernelObject, ...declared },
};
