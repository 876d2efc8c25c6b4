import { edit } from "../../client/protocol/edits.js";
import { RequestState } from "../../gen/dma/v1/trace_pb.js";
import type { Agent } from "../kernel/agent.js";
import { cancelWaiting } from "./cancel.js";
import { ExecutionRoutine } from "./execution-routine.js";
import type { Hal } from "./hal.js";
import type { Request } from "./request.js";

/**
 * Takes back the requests of an agent that leaves. After a goodbye, what it was handed stays for
 * others to free; a grant whose routine will now never run or return cannot be freed by anyone.
 */
export function reclaimRequests(m: Hal, agent: Agent, saidGoodbye: boolean): void {
  // A routine can outlive all that its request held, except the device object's wait block.
  for (const { routines } of agent.threads.values()) {
    for (const { invocation } of routines)
      if (invocation instanceof ExecutionRoutine) invocation.request.freeWaitBlock(m);
  }
  // Its queued requests go first, so that none of them is granted what the others give up.
  for (const adapter of m.adapters) {
    for (const request of [...adapter.queue])
      if (request.agent === agent) cancelWaiting(m, request);
  }
  const holders = [...m.adapters].flatMap((adapter) => [...adapter.holders]);
  const own = holders.filter((request) => request.agent === agent);
  for (const request of own) {
    if (request.waiting) cancelWaiting(m, request);
  }
  for (const request of own) {
    const unfinished = request.state === RequestState.GRANTED || request.routineRunning;
    if (unfinished || (!saidGoodbye && request.state === RequestState.CALLED)) takeBack(m, request);
  }
}

function takeBack(m: Hal, request: Request): void {
  request.step?.withdraw();
  edit(request).routineRunning = false;
  request.freeWaitBlock(m);
  const { device } = request.adapter;
  const mappings = request.registers?.batches.flatMap((batch) => batch.mappings) ?? [];
  if (device.engine?.running && device.engine.needs(mappings)) device.stopEngine();
  m.arbiter.release(request, { adapter: true, registers: true });
}
