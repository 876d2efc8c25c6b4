// What the machine makes of a hosted driver's segments, and what it sends back to a replica.
import { emptySegment, splitSegment } from "../../client/protocol/memory/replica.js";
import type { BufferAccess, Segment } from "../../gen/dma/v1/common_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { inRange, malformed } from "../base/arguments.js";
import { Scheduling } from "../base/base.js";
import { findSpan, hiddenMappings, judgeRead, judgeWrite } from "../hardware/cpu.js";
import { type HostedMemory, MEMORY_BYTES } from "../hardware/hosted-memory.js";
import type { Agent } from "../kernel/agent.js";
import type { Thread } from "../kernel/thread.js";
import type { Message } from "./effects.js";
import type { State } from "./state.js";

/** Looking a memory up is no part of a footprint: it lasts as long as its agent. */
export function memoryOf(m: State, handle: bigint): HostedMemory | undefined {
  for (const memory of m.memory.hosted) if (memory.handle === handle) return memory;
  return undefined;
}

/** Throws unless the machine can take this segment from that agent. */
export function admitSegment(m: State, agent: number, { memory, stores }: Segment): void {
  if (memory === 0n)
    throw malformed(
      "A segment names no memory. A C driver needs the same version of dmad in its agent as in the daemon.",
    );
  if (memoryOf(m, memory)?.agent !== agent) throw malformed(`This agent has no memory ${memory}.`);
  for (const { address, data } of stores)
    inRange("The end of a store", address + data.length, 0, MEMORY_BYTES);
  if (stores.length > 0) m.memory.requireRoom();
}

/** Takes note of what a thread did in its driver before the frame that has just come. */
export function noteSegment(m: State, thread: Thread, segment: Segment | undefined): void {
  if (!segment || m.halted) return;
  const { reads, stores, plain, bufferAccesses, output } = segment;
  if (reads.length + stores.length + plain.length > 0)
    memoryOf(m, segment.memory)?.receive(segment);
  if (m.footprint) m.footprint.tested += segment.tested;
  for (const access of bufferAccesses) judge(m, thread, access);
  m.print(thread, output);
}

/** An access is an event only if a device has another copy of those bytes. */
function judge(m: State, thread: Thread, access: BufferAccess): void {
  const { virtualAddress, length, writes, stack } = access;
  const span = findSpan(m, virtualAddress, length);
  if (!span) return;
  const { region, offset } = span;
  if (writes && region.shape.cached) {
    m.footprint?.write(region.key);
    region.markDirty(offset, length);
  }
  if (region.mappings.size === 0 || hiddenMappings(span).length === 0) return;
  const event = m.begin(EventKind.CALL, writes ? "WriteBuffer" : "ReadBuffer", thread);
  event.arguments = { virtualAddress, length };
  event.stack = stack;
  if (stack[0])
    event.source = `${stack[0].file.replace(/.*[\\/]/, "").slice(-80)}:${stack[0].line}`;
  if (writes) judgeWrite(m, [span]);
  else judgeRead(m, [span]);
  m.end();
  if (m.scheduling === Scheduling.EAGER) m.sendFindings(thread.agent, event.findings ?? []);
}

/** Moves what the memories have logged into the footprint. */
export function collectAccesses(m: State): void {
  for (const { pages } of m.memory.hosted) {
    const effect = pages.log?.take();
    if (effect) m.footprint?.addEffect(effect);
  }
}

/** What the machine has written to memories of which agents have replicas. */
export function storesToSend(m: State): Message[] {
  return m.memory.hosted.flatMap(({ handle, pages, agent }) => {
    if (!pages.changes || pages.changes.isEmpty) return [];
    return splitSegment(emptySegment(handle), pages, undefined).map(
      (value): Message => ({
        call: undefined,
        agent: m.agents.get(agent) as Agent,
        frame: { case: "stores", value },
        thread: undefined,
      }),
    );
  });
}
