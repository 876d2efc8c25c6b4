import { edit } from "../../../client/protocol/edits.js";
import { Hash } from "../../../client/protocol/hash.js";
import { Part, type RoutineCall } from "../../../gen/dma/v1/attach_pb.js";
import type { Routine, Segment } from "../../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../../gen/dma/v1/machines_pb.js";
import { wordKey } from "../../base/footprint.js";
import type { TaskId } from "../../base/task-id.js";
import type { Thread } from "../../kernel/thread.js";
import type { Message } from "../../machine/effects.js";
import { Divergence } from "../choice.js";
import { describeCall, sameMessage } from "../determinism.js";
import type { PartStart } from "../executor.js";
import type { History } from "../loops.js";
import { MemoryMirror } from "./memory-mirror.js";
import type { Edge, Frame, MemoryEffect, ThreadMemo, ThreadState } from "./thread-memo.js";

const hash = new Hash();

/** Follows the threads of one schedule through the memo: it records real ones, and predicts others. */
export class ThreadTracker {
  readonly states = new Map<Thread, ThreadState>();
  readonly mirror = new MemoryMirror();
  /** A service routine that is called again at once goes on from where its task was. */
  private readonly interrupted = new Map<TaskId, ThreadState>();
  /** The hash of what the running thread has just been told. */
  private input = 0;
  private checking = false;
  /** Set once a hosted driver's check has begun. It may look at memory that its segments do not list. */
  private stopped = false;

  constructor(private readonly memo: ThreadMemo) {}

  partBegins(thread: Thread, { participant, part, name }: PartStart): void {
    this.checking = part === Part.CHECK;
    // A follower's set-up only hears its leader's answers again.
    if (part === Part.SETUP && participant.leader) return;
    edit(this.states).set(thread, this.memo.start(`${participant.id} ${part} ${name}`));
    this.input = 0;
  }

  hears(message: Message): void {
    const { thread } = message;
    if (!thread || this.stopped) return;
    hash.reset();
    if (message.call) {
      hash.addMessage(message.answer);
    } else {
      const { routine, kind } = message.frame.value as RoutineCall;
      hash.add(this.memo.creatorOf(routine as Routine).id);
      hash.addMessage(kind);
      if (!this.states.has(thread)) edit(this.states).set(thread, this.startOf(thread));
    }
    this.input = hash.finish().key;
  }

  ends(thread: Thread): void {
    const state = this.states.get(thread);
    edit(this.states).delete(thread);
    if (state && thread.start?.kind === StepKind.INTERRUPT)
      edit(this.interrupted).set(thread.task, state);
  }

  /** Moves the running thread on, if a real run has shown what it does now. */
  predict(thread: Thread): Edge | undefined {
    const edges = this.states.get(thread)?.edges.get(this.input);
    const edge = edges?.find(({ memory }) => !memory || this.mirror.holds(memory));
    if (edge?.memory) this.mirror.apply(edge.memory);
    if (edge) edit(this.states).set(thread, edge.target);
    return edge;
  }

  /** Adds what a real thread did to the memo. Throws a `Divergence` if it did otherwise before. */
  record(thread: Thread, frame: Frame, history: History): void {
    const source = this.states.get(thread);
    const segment = frame.call?.request.caller?.segment ?? (frame.returned ?? frame.done)?.segment;
    this.stopped ||= this.checking && segment !== undefined;
    if (!source || this.stopped) return;
    const { target } = this.predict(thread) ?? this.learn(thread, source, frame, segment, history);
    const before = target.frame as Frame;
    if (!isSame(before, frame)) {
      throw new Divergence(
        `${thread.name} ${describe(frame)}. After the same answers before, it ${describe(before)}. ` +
          "Threads may share state only through the machine, and not in a variable of their own.",
      );
    }
    if (frame.call) this.memo.noteRoutines(frame.call, target);
  }

  private startOf({ task }: Thread): ThreadState {
    const earlier = this.interrupted.get(task);
    return this.memo.start(earlier ? `${task.hash} after ${earlier.id}` : task.hash);
  }

  private learn(
    thread: Thread,
    source: ThreadState,
    frame: Frame,
    segment: Segment | undefined,
    history: History,
  ): Edge {
    const { memo, input } = this;
    const readHash = segment?.readHash ?? 0n;
    // Edges that differ only in what they overwrite lead to one state. The hash has the values that
    // were read, but not whether their memory was still there, which shows in the frame.
    let target = source.edges
      .get(input)
      ?.map((edge) => edge.target)
      .find((known) => known.readHash === readHash && isSame(known.frame as Frame, frame));
    if (!target) {
      const kept = withoutSegment(frame);
      const isLast = frame.returned && thread.start && thread.routines.length === 1;
      hash.reset().addMessage(kept.returned);
      // A thread that has only its last return to make has no past that matters.
      const identity = isLast ? -hash.finish().key : undefined;
      target = memo.add(kept, history, readHash, identity);
      if (kept.call) memo.noteRoutines(kept.call, target);
    }
    memo.link(source, input, { memory: segment && this.effectOf(thread, segment), target });
    return this.predict(thread) as Edge;
  }

  private effectOf(
    { agent }: Thread,
    { reads, writes, values, memoryChange }: Segment,
  ): MemoryEffect {
    const words = [...writes, ...reads].map((word) => wordKey(agent.id, word));
    const after = writes.map((_, at) => {
      hash.reset().add(values[2 * at] as number);
      hash.add(values[2 * at + 1] as number);
      return hash.finish().key;
    });
    return {
      words,
      before: words.map((word) => this.mirror.valueOf(word)),
      after,
      low: Number(BigInt.asIntN(32, memoryChange)),
      high: Number(BigInt.asIntN(32, memoryChange >> 32n)),
    };
  }
}

/** A thread's number differs from one schedule to the next, and its segment is on the edge. */
function withoutSegment({ call, returned, done }: Frame): Frame {
  if (returned) return { returned: { ...returned, thread: 0, segment: undefined } };
  if (!call) return { done: done && { ...done, thread: 0, segment: undefined } };
  const { method, request } = call;
  const caller = request.caller && { ...request.caller, segment: undefined };
  return { call: { method, request: { ...request, caller }, reply() {} } };
}

function isSame(known: Frame, sent: Frame): boolean {
  if (!known.call || !sent.call) return sameMessage(known, withoutSegment(sent));
  const [before, now] = [known.call.request, sent.call.request];
  return (
    known.call.method === sent.call.method &&
    before.caller?.irql === now.caller?.irql &&
    sameMessage(before, now)
  );
}

function describe({ call, returned, done }: Frame): string {
  if (call) return `called ${describeCall(call.method.name, call.request)}`;
  const error = (returned ?? done)?.error;
  if (error) return `failed (${error})`;
  return returned
    ? `ended with ${describeCall("its return", { ...returned, thread: 0, segment: undefined })}`
    : "ended";
}
