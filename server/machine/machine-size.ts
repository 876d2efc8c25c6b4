import type { State } from "./state.js";

/** About what a trace event, a handle's object, a finding or a blocked call takes in the heap. */
const OBJECT_BYTES = 700;

// Rough sizes. They only rank machines, and say how many to free: the daemon's total is measured.

export function traceBytes(m: State): number {
  return m.trace.retained * OBJECT_BYTES;
}

export function machineBytes(m: State): number {
  let objects = m.handles.size + m.retainedFindings.length + m.arbiter.waiters;
  for (const { blockedCalls, threads } of m.agents.values()) objects += blockedCalls + threads.size;
  return m.memory.touchedBytes + objects * OBJECT_BYTES;
}
