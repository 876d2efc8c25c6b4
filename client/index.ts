// The client library, `dmad`. An agent (agent.ts) or a scenario's player (scenario.ts) owns a session
// (session.ts), which carries the calls of its threads (thread.ts) over a link and runs the routines
// that come back. The link is a gRPC stream (channel.ts) or, in `dmad/testing`, a machine in this
// process. protocol/ holds what both ends share.
//
// - Methods and their types are derived from the descriptors in gen/, so a new RPC needs no code here.
// - A request is checked before it is sent, and a slip is refused by name. None may pass for a default.
// - The calls of one thread take effect in order, and none is ever sent twice.
// - Nothing here imports server/. What this file exports stays compatible from release to release.

/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />
export type { Finding, ScatterGatherElement, ScatterGatherList } from "../gen/dma/v1/common_pb.js";
export type { TraceEvent } from "../gen/dma/v1/trace_pb.js";
export type { Agent, AgentOptions } from "./agent.js";
export type { DialOptions } from "./credentials.js";
export { type ConnectOptions, connect, type Daemon, dial, type MachineOptions } from "./daemon.js";
export * from "./enums.js";
export {
  DISPATCH_LEVEL,
  DMA_FAIL_ON_BOUNCE,
  DMA_SYNCHRONOUS_CALLBACK,
  DMA_ZERO_BUFFERS,
  PAGE_SIZE,
  PASSIVE_LEVEL,
} from "./protocol/constants.js";
export { DmadError } from "./protocol/error.js";
export { type JoinOptions, joinExploration, type Scenario } from "./scenario.js";
export type {
  AdapterControlRoutine,
  AdapterListControlRoutine,
  CallOptions,
  RequestFields,
  ServiceResult,
  Thread,
} from "./thread.js";
