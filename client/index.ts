/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />
export { CancelReason } from "../gen/dma/v1/channels_pb.js";
export {
  DmaCompletionStatus,
  type Finding,
  IoAllocationAction,
  NtStatus,
  type ScatterGatherElement,
  type ScatterGatherList,
  Severity,
} from "../gen/dma/v1/common_pb.js";
export { DeviceState } from "../gen/dma/v1/devices_pb.js";
export { PageLayout, StepKind } from "../gen/dma/v1/machines_pb.js";
export { Dialect, FaultKind, Scheduler, WindowsVersion } from "../gen/dma/v1/profile_pb.js";
export { EventKind, RequestState, Resource, type TraceEvent } from "../gen/dma/v1/trace_pb.js";
export type { Agent, AgentOptions } from "./agent.js";
export type { DialOptions } from "./credentials.js";
export { type ConnectOptions, connect, type Daemon, dial, type MachineOptions } from "./daemon.js";
export {
  DISPATCH_LEVEL,
  DMA_FAIL_ON_BOUNCE,
  DMA_SYNCHRONOUS_CALLBACK,
  DMA_ZERO_BUFFERS,
  PAGE_SIZE,
  PASSIVE_LEVEL,
} from "./protocol/constants.js";
export { Code, DmadError } from "./protocol/error.js";
export { type JoinOptions, joinExploration, type Scenario } from "./scenario.js";
export type {
  AdapterControlRoutine,
  AdapterListControlRoutine,
  CallOptions,
  RequestFields,
  Thread,
} from "./thread.js";
