import type { DmadError } from "../../client/protocol/error.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { MAX_DELAY_MS } from "../base/arguments.js";
import { limitError } from "../base/limits.js";
import { type Place, Queue } from "../base/queue.js";
import type { Step } from "../base/steps.js";
import type { Gate, Wait } from "../kernel/gate.js";
import type { Thread } from "../kernel/thread.js";
import { type Call, failure } from "./call.js";
import type { State } from "./state.js";

/** Thousands of large calls can be held up. The rest go on after other machines have had a turn. */
const FRAMES_PER_RESUME = 16;

/** A frame that arrived while its thread was blocked. */
interface Deferred {
  readonly call: Call | undefined;
  run(): void;
}

interface Parked {
  readonly call: Call;
  readonly thread: Thread;
  readonly gate: Gate;
  place?: Place<Parked>;
  timeout?: Step;
}

/** Blocked calls. Each holds up its own thread's later frames, and nobody else's. */
export class Waiting {
  private readonly parked = new Map<Thread, Parked>();
  private readonly atGate = new Map<Gate, Queue<Parked>>();
  private readonly backlogs = new Map<Thread, Deferred[]>();
  private readonly resumable = new Queue<Thread>();
  private timedOut: Parked | undefined;

  constructor(
    private readonly m: State,
    private readonly execute: (call: Call, thread: Thread) => void,
  ) {}

  park(call: Call, thread: Thread, { gate, timeoutMs }: Wait): void {
    if (!this.admit(thread, call)) return;
    const { m } = this;
    const parked: Parked = { call, thread, gate };
    const queue = this.atGate.get(gate) ?? new Queue();
    this.atGate.set(gate, queue);
    parked.place = queue.push(parked);
    this.parked.set(thread, parked);
    m.blocked.set(thread, gate);
    thread.blocked = true;
    traceBlocked(m, call, thread);
    if (timeoutMs === undefined) return;
    parked.timeout = {
      id: 0,
      kind: StepKind.TIMEOUT,
      actor: thread,
      name: "Timeout",
      handle: gate.handle,
      delayMs: Math.min(timeoutMs, MAX_DELAY_MS),
      take: () => {
        this.timedOut = parked;
        return { timeoutMs };
      },
    };
    m.steps.enable(parked.timeout);
  }

  /** False if the agent has too much waiting already. A call has then been told so. */
  defer(thread: Thread, deferred: Deferred): boolean {
    if (!this.admit(thread, deferred.call)) return false;
    const backlog = this.backlogs.get(thread) ?? [];
    this.backlogs.set(thread, backlog);
    thread.heldUpFrames = backlog.push(deferred);
    return true;
  }

  get hasFramesToRun(): boolean {
    return this.resumable.size > 0;
  }

  /** Runs what the last event has unblocked. A gate's waiters go before any later frame. */
  resume(): void {
    const { m } = this;
    let budget = FRAMES_PER_RESUME;
    while (this.timedOut || m.woken.size > 0 || (this.hasFramesToRun && budget > 0)) {
      const gate = m.woken.first;
      const parked = this.timedOut ?? (gate?.isOpen() ? this.atGate.get(gate)?.first : undefined);
      this.timedOut = undefined;
      if (parked) {
        this.unpark(parked);
        this.execute(parked.call, parked.thread);
      } else if (gate) {
        m.woken.shift();
      } else {
        budget--;
        this.runNextDeferred(this.resumable.first as Thread);
      }
    }
  }

  /** The caller has gone, so the call must not take a lock or a signal for it. */
  abandon(call: Call): void {
    for (const parked of this.parked.values()) if (parked.call === call) this.unpark(parked);
    for (const [thread, backlog] of this.backlogs) {
      const index = backlog.findIndex((deferred) => deferred.call === call);
      if (index < 0) continue;
      backlog.splice(index, 1);
      thread.heldUpFrames--;
      thread.agent.blockedCalls--;
    }
  }

  rejectAll(error: DmadError, which: (thread: Thread) => boolean): void {
    for (const parked of this.parked.values()) {
      if (!which(parked.thread)) continue;
      this.unpark(parked);
      parked.call.reply(failure(error));
    }
    for (const [thread, backlog] of this.backlogs) {
      if (!which(thread)) continue;
      this.backlogs.delete(thread);
      thread.agent.blockedCalls -= backlog.length;
      thread.heldUpFrames = 0;
      for (const { call, run } of backlog) {
        if (call) call.reply(failure(error));
        // On a halted machine a routine's return still ends the call that waits for it.
        else if (this.m.halted) run();
      }
    }
  }

  private admit({ agent }: Thread, call: Call | undefined): boolean {
    if (agent.blockedCalls >= this.m.limits.callsInFlight) {
      call?.reply(failure(limitError(this.m.limits, "callsInFlight")));
      return false;
    }
    agent.blockedCalls++;
    return true;
  }

  private unpark({ thread, gate, place, timeout }: Parked): void {
    place?.queue.remove(place);
    if (place?.queue.size === 0) this.atGate.delete(gate);
    if (timeout) this.m.steps.disable(timeout);
    this.parked.delete(thread);
    this.m.blocked.delete(thread);
    thread.blocked = false;
    thread.agent.blockedCalls--;
    if (this.backlogs.has(thread)) this.resumable.push(thread);
  }

  private runNextDeferred(thread: Thread): void {
    const backlog = this.backlogs.get(thread);
    const next = thread.blocked ? undefined : backlog?.shift();
    if (backlog?.length === 0) this.backlogs.delete(thread);
    if (!next) {
      this.resumable.shift();
      return;
    }
    thread.agent.blockedCalls--;
    thread.heldUpFrames--;
    next.run();
  }
}

export function traceBlocked(m: State, { method, request }: Call, thread: Thread): void {
  const event = m.begin(EventKind.BLOCKED, method.name, thread);
  event.source = request.caller?.source ?? "";
  event.arguments = request;
  m.end();
}
