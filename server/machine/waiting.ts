import { edit } from "../../client/protocol/edits.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { EventKind } from "../../gen/dma/v1/trace_pb.js";
import { MAX_DELAY_MS } from "../base/arguments.js";
import { type Place, Queue } from "../base/queue.js";
import type { Step } from "../base/steps.js";
import { blocks, type Gate, type Wait } from "../kernel/gate.js";
import { AwaitInlineRoutine } from "../kernel/inline.js";
import type { Thread } from "../kernel/thread.js";
import { openCall } from "./active-call.js";
import type { State } from "./state.js";
import { locate } from "./trace.js";

/** The step that ends a blocked thread's wait because its time is up. */
class Timeout implements Step {
  id = 0;
  readonly kind = StepKind.TIMEOUT;
  readonly name = "Timeout";
  readonly delayMs: number;

  constructor(
    private readonly m: State,
    readonly actor: Thread,
    readonly handle: bigint,
    private readonly timeoutMs: number,
  ) {
    this.delayMs = Math.min(timeoutMs, MAX_DELAY_MS);
  }

  take(): object {
    this.m.effects.timedOut.push(this.actor);
    return { timeoutMs: this.timeoutMs };
  }
}

interface Blocked {
  readonly wait: Wait;
  /** Its place at each of the wait's gates. */
  readonly places: readonly Place<Thread>[];
  readonly timeout: Timeout | undefined;
}

/**
 * The threads that a scheduler has put to sleep, in the order in which they reached each gate. The
 * explorer puts none here: it tries every order, and so looks at each thread's wait before each move.
 */
export class Waiting {
  readonly blocked = new Map<Thread, Blocked>();
  private readonly atGate = new Map<Gate, Queue<Thread>>();

  constructor(private readonly m: State) {}

  block(thread: Thread, wait: Wait): void {
    const { gates, timeoutMs } = wait;
    const places = gates.map((gate) => {
      const queue = this.atGate.get(gate) ?? new Queue();
      this.atGate.set(gate, queue);
      return queue.push(thread);
    });
    const timeout = timeoutMs
      ? new Timeout(this.m, thread, gates[0]?.handle ?? 0n, timeoutMs)
      : undefined;
    this.blocked.set(thread, { wait, places, timeout });
    edit(thread.agent).blockedCalls++;
    if (!(thread.next instanceof AwaitInlineRoutine)) traceBlocked(this.m, thread);
    if (timeout) this.m.steps.enable(timeout);
  }

  unblock(thread: Thread): void {
    const blocked = this.blocked.get(thread);
    if (!blocked) return;
    blocked.places.forEach((place, at) => {
      place.queue.remove(place);
      if (place.queue.size === 0) this.atGate.delete(blocked.wait.gates[at] as Gate);
    });
    if (blocked.timeout) this.m.steps.disable(blocked.timeout);
    this.blocked.delete(thread);
    edit(thread.agent).blockedCalls--;
  }

  has(gate: Gate): boolean {
    return this.atGate.has(gate);
  }

  /** The thread that has waited longest at this gate, of those that can now go on. */
  firstReady(gate: Gate): Thread | undefined {
    if (!gate.isOpen()) return undefined;
    for (const thread of this.atGate.get(gate) ?? []) {
      const wait = thread.next?.wait?.(this.m, thread);
      if (!wait || !blocks(wait)) return thread;
    }
    return undefined;
  }
}

export function traceBlocked(m: State, thread: Thread): void {
  const call = openCall(thread)?.call;
  if (!call) return;
  const event = m.begin(EventKind.BLOCKED, call.method.name, thread);
  locate(event, call.request.caller);
  event.arguments = call.request;
  m.end();
}
