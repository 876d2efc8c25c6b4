import type { ResponseOf } from "../../client/protocol/methods.js";
import type { RequestStatus } from "../../gen/dma/v1/trace_pb.js";
import type { Init } from "../base/base.js";
import type { Request } from "../hal/request.js";
import { describeWait } from "../kernel/gate.js";
import { busyKernelObjects } from "../kernel/objects.js";
import type { State } from "./state.js";

const LIST_ENTRIES = 1000;

export function firstOf<T>(items: Iterable<T>): T[] {
  const first: T[] = [];
  for (const item of items) if (first.push(item) === LIST_ENTRIES) break;
  return first;
}

export function getStatus(m: State): Init<ResponseOf<"getStatus">> {
  return {
    machine: m.name,
    profile: m.settings,
    halted: m.halted?.message,
    sequence: BigInt(m.trace.length),
    freeMapRegisters: m.arbiter.freeRegisters,
    withheldMapRegisters: m.faults.withheldRegisters,
    agents: firstOf(m.agents.values()).map(({ id, name }) => ({ agent: id, name })),
    adapters: firstOf(m.adapters).map((adapter) => ({
      adapter: adapter.handle,
      device: adapter.device.handle,
      mapRegisterLimit: adapter.traits.registerLimit,
      owner: adapter.owner?.call,
      waiting: adapter.queue.size + Number(adapter.owner?.waiting ?? false),
      commonBuffers: adapter.commonBuffers.size,
    })),
    requests: liveRequests(m),
    waitingRequests: m.arbiter.waiters,
    blockedThreads: firstOf(m.waiting.blocked).map(([thread, { wait }]) => ({
      agent: thread.agentName,
      thread: thread.name,
      waitsFor: describeWait(wait),
      heldUpCalls: thread.backlog.length,
    })),
    retainedFindings: firstOf(m.retainedFindings),
    totalFindings: BigInt(m.totalFindings),
    kernelObjects: firstOf(busyKernelObjects(m)),
    clockMs: BigInt(m.clock.nowMs),
    touchedBytes: BigInt(m.memory.touchedBytes),
  };
}

export function liveRequests(m: State): RequestStatus[] {
  function* all(): Generator<Request> {
    for (const { holders } of m.adapters) yield* holders;
    for (const { queue } of m.adapters) yield* queue;
  }
  return firstOf(all()).map((request) => request.status());
}
