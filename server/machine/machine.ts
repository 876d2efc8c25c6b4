// One emulated computer, put together from the layers below: the table of operations, the state
// machine of a thread, the trace, the status and profiles.
//
// Invariants:
// - A machine is synchronous and deterministic. It does no I/O, and has no timers or promises.
// - It changes only through the methods of `Machine`. Each takes all its inputs as arguments.
// - It runs no agent's code. What an input leads to is listed in its `Effects`, which a scheduler takes.
// - It never moves a thread or takes a step by itself.
// - Nothing that an agent sends makes it throw, and a bug of ours halts this machine alone.

import { edit } from "../../client/protocol/edits.js";
import { Code, DmadError, messageOf } from "../../client/protocol/error.js";
import { hex } from "../../client/protocol/notation.js";
import type { Hello, RoutineReturn, ThreadSegment } from "../../gen/dma/v1/attach_pb.js";
import { FaultKind } from "../../gen/dma/v1/profile_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { Scheduling, type Settings } from "../base/base.js";
import { type Limits, limitError } from "../base/limits.js";
import type { Actor, Step } from "../base/steps.js";
import { TaskId } from "../base/task-id.js";
import { reclaimRequests } from "../hal/reclaim.js";
import { releaseAbandonedLocks } from "../kernel/abandoned-locks.js";
import { Agent } from "../kernel/agent.js";
import { blocks, type Wait } from "../kernel/gate.js";
import { disconnectInterrupts } from "../kernel/interrupts.js";
import { type Continuation, type Thread, USUAL, type Variant } from "../kernel/thread.js";
import { cancelTimersOf } from "../kernel/timers.js";
import { ActiveCall, openCall } from "./active-call.js";
import { type Call, checkCall, failure } from "./call.js";
import { Effects } from "./effects.js";
import { ReturnOfRoutine, refuseReturn } from "./routine-return.js";
import { admitSegment, noteSegment, storesToSend } from "./segments.js";
import { State } from "./state.js";

export class Machine {
  readonly state: State;
  private unaryAgent: Agent | undefined;
  private lastAgent = 0;

  constructor(name: string, settings: Settings, limits: Limits, scheduling = Scheduling.EAGER) {
    this.state = new State(name, settings, limits, scheduling);
  }

  /** Stands for unary callers that name no agent. */
  get unary(): Agent {
    this.unaryAgent ??= new Agent(this.state, 0, "", false);
    return this.unaryAgent;
  }

  /** What the inputs since the last call of this have led to. Later ones go in `next`. */
  takeEffects(next = new Effects()): Effects {
    const { effects, memory } = this.state;
    // An agent must have what a device has written before it hears of anything that followed.
    if (memory.hosted.some(({ pages }) => pages.changes?.isEmpty === false))
      effects.messages.unshift(...storesToSend(this.state));
    this.state.effects = next;
    return effects;
  }

  attach({ name, reportDroppedRoutines }: Hello): Agent {
    const m = this.state;
    const id = ++this.lastAgent;
    // Traces tell agents apart by name.
    const taken = m.agents.size > 0 && [...m.agents.values()].some((other) => other.name === name);
    const unique = name && !taken ? name : `${name || "agent"} ${id}`;
    const agent = new Agent(m, id, unique, reportDroppedRoutines);
    edit(m.agents).set(id, agent);
    m.begin(EventKind.AGENT, "Attached", actorOf(agent));
    m.end();
    return agent;
  }

  detach(agent: Agent, saidGoodbye: boolean): void {
    const m = this.state;
    edit(agent).gone = true;
    edit(m.agents).delete(agent.id);
    const left = `Agent ${agent.name} left while this call was waiting.`;
    for (const thread of agent.threads.values()) {
      this.failAll(thread, new DmadError(Code.ABORTED, left));
    }
    if (m.halted) return;
    this.guarded(undefined, () => {
      m.begin(EventKind.AGENT, saidGoodbye ? "Goodbye" : "Lost", actorOf(agent));
      reclaimRequests(m, agent, saidGoodbye);
      disconnectInterrupts(m, agent);
      cancelTimersOf(m, agent);
      for (const memory of m.memory.hosted.filter((it) => it.agent === agent.id)) memory.end();
      for (const thread of agent.threads.values()) {
        releaseAbandonedLocks(m, thread, false);
        thread.start?.end();
      }
      for (const step of agent.pendingRoutines) step.withdraw();
      m.end();
    });
  }

  /** Puts a call on its thread. Nothing happens until the scheduler advances that thread. */
  submit(agent: Agent, call: Call): void {
    let thread: Thread;
    try {
      checkCall(this.state.limits, call.request);
      const { segment, thread: id = 0 } = call.request.caller ?? {};
      if (segment) admitSegment(this.state, agent.id, segment);
      thread = agent.thread(id);
    } catch (error) {
      this.state.answer(call, failure(error as DmadError), undefined);
      return;
    }
    this.submitOn(thread, call);
  }

  /** For a call that has been checked already, whatever thread it names. */
  submitOn(thread: Thread, call: Call): void {
    if (!this.receive(thread, new ActiveCall(call))) this.refuseCall(call);
  }

  /** Likewise a routine's return. Only the agent that was sent a routine can return it. */
  returnRoutine(agent: Agent, frame: RoutineReturn): void {
    const thread = agent.threads.get(frame.thread);
    if (thread) this.returnOn(thread, frame);
    else refuseReturn(this.state, agent, frame);
  }

  returnOn(thread: Thread, frame: RoutineReturn): void {
    const m = this.state;
    if (!this.receive(thread, new ReturnOfRoutine(frame))) {
      m.send(thread.agent, failure(limitError(m.limits, "callsInFlight")));
    }
  }

  /** For a segment that no call carries. */
  submitSegment(agent: Agent, { thread, segment }: ThreadSegment): void {
    const m = this.state;
    if (!segment) return;
    try {
      admitSegment(m, agent.id, segment);
      const owner = agent.thread(thread);
      this.guarded(undefined, () => noteSegment(m, owner, segment));
    } catch (error) {
      m.send(agent, failure(error as DmadError));
    }
  }

  /** What the thread's next continuation waits for. It may be satisfied already. */
  waitOf(thread: Thread): Wait | undefined {
    return this.state.halted ? undefined : thread.next?.wait?.(this.state, thread);
  }

  /**
   * One move of a thread: runs its next continuation, and then those that follow immediately. If
   * that continuation's wait is not satisfied, this means that its time is up.
   */
  advance(thread: Thread, variant: Variant = USUAL): void {
    const m = this.state;
    m.waiting.unblock(thread);
    this.guarded(thread, () => {
      if (variant.fault !== undefined) this.traceFault(variant.fault, thread);
      this.runNext(thread, variant);
      while (thread.next?.immediate && !this.isBlocked(thread)) this.runNext(thread, USUAL);
    });
  }

  /** Puts a thread to sleep until an effect names one of its gates, or its timeout is taken. */
  block(thread: Thread, wait: Wait): void {
    const m = this.state;
    const { next } = thread;
    // A call that has taken effect can no longer be refused.
    if (next instanceof ActiveCall && !this.hasRoomToWait(thread)) {
      edit(thread.stack).pop();
      this.refuseCall(next.call);
    } else {
      m.waiting.block(thread, wait);
    }
  }

  /** Makes the oldest frame of a thread's backlog its next continuation. */
  promote(thread: Thread): void {
    edit(thread.agent).blockedCalls--;
    this.push(thread, edit(thread.backlog).shift() as Continuation);
  }

  takeStep(step: Step, fault?: FaultKind): void {
    const m = this.state;
    this.guarded(undefined, () => {
      if (fault !== undefined) this.traceFault(fault, step.actor, step);
      // The fault may have stopped the transfer.
      if (step.id !== 0) m.takeStep(step);
    });
  }

  /** The caller has gone, so the call must not take a lock or a signal for it. It gets no answer. */
  abandon(call: Call): void {
    const isIt = (continuation: object | undefined): boolean =>
      continuation instanceof ActiveCall && continuation.call === call;
    for (const thread of this.busyThreads()) {
      const queued = thread.backlog.findIndex(isIt);
      if (queued >= 0) {
        edit(thread.backlog).splice(queued, 1);
        edit(thread.agent).blockedCalls--;
      } else if (isIt(openCall(thread))) {
        this.unwindCall(thread);
        this.state.effects.ready.push(thread);
      }
    }
  }

  /** Fails the calls that wait, and all that come later. Status and trace stay readable. */
  halt(error: DmadError): void {
    const m = this.state;
    edit(m).halted ??= error;
    for (const step of m.steps.enabled) m.steps.disable(step);
    for (const thread of this.busyThreads()) {
      m.waiting.unblock(thread);
      while (thread.held) {
        if (!thread.next) this.promote(thread);
        this.runNext(thread, USUAL);
      }
    }
  }

  /** Halts, and also fails the calls that wait for a synchronous routine to return. */
  close(error: DmadError): void {
    this.halt(error);
    for (const thread of this.busyThreads()) this.failAll(thread, error);
  }

  /** Takes the thread's open call off its stack, with all that the call had yet to do. */
  unwindCall(thread: Thread): Call | undefined {
    const call = openCall(thread)?.call;
    this.state.waiting.unblock(thread);
    while (thread.next) edit(thread.stack).pop()?.abandon?.();
    return call;
  }

  private receive(thread: Thread, continuation: Continuation): boolean {
    if (!thread.held) {
      this.push(thread, continuation);
      this.state.effects.ready.push(thread);
      return true;
    }
    if (!this.hasRoomToWait(thread)) return false;
    edit(thread.agent).blockedCalls++;
    edit(thread.backlog).push(continuation);
    return true;
  }

  private push(thread: Thread, continuation: Continuation): void {
    edit(thread.stack).push(continuation);
    if (continuation instanceof ActiveCall) {
      noteSegment(this.state, thread, continuation.call.request.caller?.segment);
      continuation.arrive(this.state, thread);
    }
  }

  private runNext(thread: Thread, variant: Variant): void {
    const m = this.state;
    const next = thread.next as Continuation;
    const worksWhenHalted = (): boolean =>
      next instanceof ReturnOfRoutine ||
      (next instanceof ActiveCall && !!next.call.method.observes);
    if (m.halted && !worksWhenHalted()) {
      const call = this.unwindCall(thread);
      if (call) m.answer(call, failure(m.halted), thread);
    } else {
      edit(thread.stack).pop();
      next.run(m, thread, variant);
    }
  }

  private isBlocked(thread: Thread): boolean {
    const wait = this.waitOf(thread);
    return wait !== undefined && blocks(wait);
  }

  private hasRoomToWait({ agent }: Thread): boolean {
    return agent.blockedCalls < this.state.limits.callsInFlight;
  }

  private refuseCall(call: Call): void {
    this.state.answer(call, failure(limitError(this.state.limits, "callsInFlight")), undefined);
  }

  /** Anonymous unary callers have threads that no agent lists. */
  private busyThreads(): Set<Thread> {
    const { agents, waiting } = this.state;
    const named = [this.unary, ...agents.values()].flatMap(({ threads }) => [...threads.values()]);
    return new Set([...waiting.blocked.keys(), ...named.filter((thread) => !thread.idle)]);
  }

  private failAll(thread: Thread, error: DmadError): void {
    const m = this.state;
    m.waiting.unblock(thread);
    edit(thread.agent).blockedCalls -= thread.backlog.length;
    for (const continuation of [
      ...edit(thread.stack).splice(0),
      ...edit(thread.backlog).splice(0),
    ]) {
      continuation.abandon?.();
      if (continuation instanceof ActiveCall)
        m.answer(continuation.call, failure(error), undefined);
    }
  }

  private traceFault(fault: FaultKind, actor: Actor, step?: Step): void {
    this.state.begin(EventKind.FAULT, FaultKind[fault], actor);
    step?.strike?.(fault);
    this.state.end();
  }

  private guarded(thread: Thread | undefined, work: () => void): void {
    const m = this.state;
    try {
      work();
      if (m.firstError && m.settings.haltOnError && !m.halted) this.bugCheck();
    } catch (error) {
      const message = `A bug in dmad halted machine "${m.name}": ${messageOf(error)}`;
      const halted = new DmadError(Code.INTERNAL, message);
      m.effects.bug = { error };
      this.halt(halted);
      if (thread) this.failAll(thread, halted);
    }
  }

  private bugCheck(): void {
    const { subcode, rule, message } = this.state.firstError ?? {};
    const cause = subcode === undefined ? rule : `bug check 0xE6, subcode ${hex(subcode)}`;
    this.halt(new DmadError(Code.FAILED_PRECONDITION, `The machine halted (${cause}). ${message}`));
  }
}

function actorOf({ name }: Agent): Actor {
  return { name: "", agentName: name, task: TaskId.SHARED };
}
