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
import * as hostedMemory from "../hardware/hosted-memory.js";
import { assertThat } from "../kernel/assertions.js";
import * as cancelLock from "../kernel/cancel-lock.js";
import * as cancels from "../kernel/cancel-routines.js";
import * as cells from "../kernel/cells.js";
import { queryTime } from "../kernel/clock.js";
import { switchPoint } from "../kernel/data-races.js";
import { createDeviceWithModel, modelWait, queueDeviceWork } from "../kernel/device-model.js";
import * as dpcs from "../kernel/dpcs.js";
import * as events from "../kernel/events.js";
import * as hosting from "../kernel/hosting.js";
import * as interrupts from "../kernel/interrupts.js";
import * as irps from "../kernel/io-requests.js";
import * as irql from "../kernel/irql.js";
import * as mutexes from "../kernel/mutexes.js";
import * as names from "../kernel/names.js";
import { freeKernelObject } from "../kernel/objects.js";
import * as semaphores from "../kernel/semaphores.js";
import * as locks from "../kernel/spin-locks.js";
import { createSystemThread } from "../kernel/system-threads.js";
import * as timers from "../kernel/timers.js";
import * as waits from "../kernel/waits.js";
import * as workItems from "../kernel/work-items.js";
import * as bus from "./bus-calls.js";
import {
  ANY_IRQL,
  checkIrql,
  DISPATCH,
  type Operation,
  PASSIVE,
  routine,
  UP_TO_DISPATCH,
} from "./operation.js";
import * as registers from "./register-calls.js";
import { getStatus } from "./status.js";
import { listSteps, takeStep } from "./step-calls.js";

const { V1, V2, V3, V3_EXTENDED } = Table;
const allocates = { allocates: true };
const makesRoom = { makesRoom: true };
const frees = { hostsRoutines: true };
const asks = {
  ...allocates,
  adapterState: "queues" as const,
  hostsRoutines: true,
  leavesRoutine: (request: { executionRoutine?: object }) => request.executionRoutine !== undefined,
};
const reads = { adapterState: "reads" } as const;
const ignores = { adapterState: "ignores" } as const;
const givesData = { answerBytes: ({ length }: { length: number }) => length };

/** Unary, stream and embedded calls all pass through here. The compiler checks that it is complete. */
// biome-ignore format: one line for each call
export const OPERATIONS: { [Name in CallName]: Operation<RequestOf<Name>, Init<ResponseOf<Name>>> } = {
  ioGetDmaAdapter: { ...allocates, run(m, request, thread) {
    checkIrql(m, thread, PASSIVE);
    return adapters.ioGetDmaAdapter(m, request);
  } },
  putDmaAdapter: routine(V1, UP_TO_DISPATCH, adapters.putDmaAdapter, makesRoom),
  allocateCommonBuffer: routine(V1, PASSIVE, common.allocateCommonBuffer, allocates),
  freeCommonBuffer: routine(V1, PASSIVE, common.freeCommonBuffer, makesRoom),
  allocateAdapterChannel: routine(V1, DISPATCH, channels.allocateAdapterChannel, asks),
  flushAdapterBuffers: routine(V1, UP_TO_DISPATCH, flush.flushAdapterBuffers, makesRoom),
  freeAdapterChannel: routine(V1, DISPATCH, release.freeAdapterChannel, frees),
  freeMapRegisters: routine(V1, DISPATCH, release.freeMapRegisters, frees),
  mapTransfer: routine(V1, UP_TO_DISPATCH, map.mapTransfer),
  getDmaAlignment: routine(V1, PASSIVE, adapters.getDmaAlignment, ignores),
  readDmaCounter: routine(V1, UP_TO_DISPATCH, system.readDmaCounter, reads),
  getScatterGatherList: routine(V1, DISPATCH, lists.allocateLegacyList, asks),
  putScatterGatherList: routine(V1, DISPATCH, release.putScatterGatherList, { ...frees, ...ignores }),
  calculateScatterGatherList: routine(V2, ANY_IRQL, lists.calculateScatterGatherList, ignores),
  buildScatterGatherList: routine(V2, DISPATCH, lists.allocateLegacyList, asks),
  buildMdlFromScatterGatherList: routine(V2, UP_TO_DISPATCH, lists.buildMdlFromScatterGatherList, allocates),
  getDmaAdapterInfo: routine(V3, UP_TO_DISPATCH, adapters.getDmaAdapterInfo, ignores),
  getDmaTransferInfo: routine(V3, UP_TO_DISPATCH, lists.getDmaTransferInfo, ignores),
  initializeDmaTransferContext: routine(V3, UP_TO_DISPATCH, contexts.initializeDmaTransferContext, ignores),
  allocateCommonBufferEx: routine(V3, PASSIVE, common.allocateCommonBufferEx, allocates),
  allocateAdapterChannelEx: routine(V3, DISPATCH, channels.allocateAdapterChannelEx, asks),
  configureAdapterChannel: routine(V3, UP_TO_DISPATCH, system.configureAdapterChannel),
  cancelAdapterChannel: routine(V3, UP_TO_DISPATCH, cancelAdapterChannel, { ...ignores, refused: { reason: CancelReason.INVALID } }),
  mapTransferEx: routine(V3, UP_TO_DISPATCH, map.mapTransferEx, { leavesRoutine: (request) => request.dmaCompletionRoutine !== undefined }),
  getScatterGatherListEx: routine(V3, UP_TO_DISPATCH, lists.allocateListEx, asks),
  buildScatterGatherListEx: routine(V3, DISPATCH, lists.allocateListEx, asks),
  flushAdapterBuffersEx: routine(V3, UP_TO_DISPATCH, flush.flushAdapterBuffersEx, makesRoom),
  freeAdapterObject: routine(V3, UP_TO_DISPATCH, release.freeAdapterObject, frees),
  cancelMappedTransfer: routine(V3, UP_TO_DISPATCH, system.cancelMappedTransfer),
  allocateDomainCommonBuffer: routine(V3_EXTENDED, PASSIVE, common.allocateDomainCommonBuffer, allocates),
  flushDmaBuffer: routine(V3_EXTENDED, UP_TO_DISPATCH, flush.flushDmaBuffer),
  joinDmaDomain: routine(V3_EXTENDED, PASSIVE, domains.joinDmaDomain, makesRoom),
  leaveDmaDomain: routine(V3_EXTENDED, PASSIVE, domains.leaveDmaDomain, makesRoom),
  getDmaDomain: routine(V3_EXTENDED, PASSIVE, domains.getDmaDomain),
  allocateCommonBufferWithBounds: routine(V3_EXTENDED, PASSIVE, common.allocateCommonBuffer, allocates),
  allocateCommonBufferVector: routine(V3_EXTENDED, PASSIVE, vectors.allocateCommonBufferVector, allocates),
  getCommonBufferFromVectorByIndex: routine(V3_EXTENDED, UP_TO_DISPATCH, vectors.getCommonBufferFromVectorByIndex, reads),
  freeCommonBufferFromVector: routine(V3_EXTENDED, PASSIVE, vectors.freeCommonBufferFromVector, makesRoom),
  freeCommonBufferVector: routine(V3_EXTENDED, PASSIVE, vectors.freeCommonBufferVector, makesRoom),
  createCommonBufferFromMdl: routine(V3, PASSIVE, createCommonBufferFromMdl, allocates),

  createDevice: { run: createDeviceWithModel },
  deleteDevice: { run: adapters.deleteDevice, wait: modelWait },
  allocateBuffer: { run: buffers.allocateBuffer },
  freeBuffer: { run: buffers.freeBuffer, ...makesRoom },
  buildPartialMdl: { run: buffers.buildPartialMdl },
  freeMdl: { run: buffers.freeMdl },
  chainMdl: { run: buffers.chainMdl },
  setBufferLocked: { run: buffers.setBufferLocked },
  getPhysicalAddress: { run: cpu.getPhysicalAddress },
  readBuffer: { run: cpu.readBuffer, ...givesData },
  writeBuffer: { run: cpu.writeBuffer },
  createTransferContext: { run: contexts.createTransferContext },
  freeTransferContext: { run: contexts.freeTransferContext },
  publishHandle: { run: names.publishHandle },
  awaitHandle: { run: names.awaitHandle, wait: names.nameWait },
  injectFault: { ...makesRoom, run(m, { fault }) {
    if (!fault) throw malformed("fault is missing.");
    m.faults.inject(fault);
  } },
  clearFaults: { run: (m, { kind }) => void m.faults.clear(kind), ...makesRoom },
  listSteps: { run: listSteps, observes: true },
  takeStep: { run: takeStep },
  getStatus: { run: getStatus, observes: true },

  startTransfer: { run: startTransfer },
  stopDevice: { run: devices.stopDevice },
  resetDevice: { run: bus.resetDevice, wait: modelWait },
  getDeviceState: { run: devices.getDeviceState },
  connectInterrupt: { run: interrupts.connectInterrupt, wait: interrupts.connectWait },
  acquireInterruptLock: { run: interrupts.acquireInterruptLock, wait: interrupts.interruptLockWait },
  releaseInterruptLock: { run: interrupts.releaseInterruptLock },
  setInterruptLine: { run: interrupts.setInterruptLine },
  raiseInterrupt: { run: interrupts.raiseInterrupt },
  deviceRead: { run: devices.deviceRead, ...givesData },
  deviceWrite: { run: devices.deviceWrite },
  readDeviceStorage: { run: devices.readDeviceStorage, ...givesData },
  writeDeviceStorage: { run: devices.writeDeviceStorage },
  pushFifo: { run: devices.pushFifo },
  popFifo: { run: devices.popFifo, ...givesData },

  getDeviceResources: { run: bus.getDeviceResources },
  readRegister: { run: registers.readRegister, wait: modelWait },
  writeRegister: { run: registers.writeRegister, wait: modelWait },
  readPciConfig: { run: bus.readPciConfig },
  writePciConfig: { run: bus.writePciConfig, wait: modelWait },
  queueDeviceWork: { run: queueDeviceWork },
  assignInterrupts: { run: bus.assignInterrupts, wait: modelWait },
  setDevicePower: { run: bus.setDevicePower, wait: modelWait },

  createCell: { run: cells.createCell },
  readCell: { run: cells.readCell },
  writeCell: { run: cells.writeCell },
  interlockedAdd: { run: cells.interlockedAdd },
  interlockedExchange: { run: cells.interlockedExchange },
  interlockedCompareExchange: { run: cells.interlockedCompareExchange },
  createSpinLock: { run: locks.createSpinLock },
  acquireSpinLock: { run: locks.acquireSpinLock, wait: locks.lockWait },
  tryAcquireSpinLock: { run: locks.tryAcquireSpinLock },
  releaseSpinLock: { run: locks.releaseSpinLock },
  raiseIrql: { run: irql.raiseIrql },
  lowerIrql: { run: irql.lowerIrql },
  createEvent: { run: events.createEvent },
  setEvent: { run: events.setEvent },
  resetEvent: { run: events.resetEvent },
  waitForEvent: { run: waits.waitForEvent, wait: waits.eventWait },
  waitForObjects: { run: waits.waitForObjects, wait: waits.objectsWait },
  delay: { run: waits.delay, wait: waits.delayWait },
  createSemaphore: { run: semaphores.createSemaphore },
  releaseSemaphore: { run: semaphores.releaseSemaphore },
  createMutex: { run: mutexes.createMutex },
  releaseMutex: { run: mutexes.releaseMutex },
  createTimer: { run: timers.createTimer },
  setTimer: { run: timers.setTimer },
  cancelTimer: { run: timers.cancelTimer },
  queryTime: { run: queryTime },
  createWorkItem: { run: workItems.createWorkItem },
  queueWorkItem: { run: workItems.queueWorkItem },
  createSystemThread: { run: createSystemThread },
  createDpc: { run: dpcs.createDpc },
  queueDpc: { run: dpcs.queueDpc },
  removeQueuedDpc: { run: dpcs.removeQueuedDpc },
  flushQueuedDpcs: { run: dpcs.flushQueuedDpcs },
  assertThat: { run: assertThat, longText: "message" },
  createIoRequest: { run: irps.createIoRequest },
  setCancelRoutine: { run: cancels.setCancelRoutine },
  cancelIoRequest: { run: cancels.cancelIoRequest, wait: cancels.cancelWait },
  acquireCancelLock: { run: cancelLock.acquireCancelLock, wait: cancelLock.cancelLockWait },
  releaseCancelLock: { run: cancelLock.releaseCancelLock },
  completeIoRequest: { run: irps.completeIoRequest },
  getIoRequest: { run: irps.getIoRequest },
  freeKernelObject: { run: freeKernelObject },

  switchPoint: { run: switchPoint },
  tryAllocation: { run: hosting.tryAllocation, ...allocates },
  reportFinding: { run: hosting.reportFinding, longText: "message" },
  createMemory: { run: hostedMemory.createMemory },
  shareMemory: { run: hostedMemory.shareMemory },
  reclaimMemory: { run: hostedMemory.reclaimMemory },
  getPageFrames: { run: hostedMemory.getPageFrames },
  flushMemory: { run: hostedMemory.flushMemory },
  describeMdl: { run: hostedMemory.describeMdl },
  findMemory: { run: hostedMemory.findMemory },
  getMemoryUse: { run: hostedMemory.getMemoryUse },
};
