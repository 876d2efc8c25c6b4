import type { Caller } from "../gen/dma/v1/common_pb.js";
import { HOSTING, type HostedThread, joinSegments, type SegmentSource } from "./hosting.js";
import { Code, DmadError } from "./protocol/error.js";
import type { Session } from "./session.js";
import { sourceLine } from "./source-line.js";
import { type CallOptions, INVOKE, type Method, NO_CALLER, ThreadBase } from "./thread.js";
import { atUserFrame } from "./user-frames.js";

/**
 * Keeps one function's calls in order. They are sent at once, except behind a call that must be
 * answered first: one whose routine may run inside it, since the daemon would take what follows for that
 * routine's calls, and under the explorer any.
 */
export class CallOrder {
  /** Set while a synchronous routine of that function runs. Whatever is called then is the routine's. */
  inner: CallOrder | undefined;
  ended = false;
  /** The hosted drivers that have run on it. */
  segmentSources: Map<object, SegmentSource> | undefined;
  isHeld = false;
  private waiting: (() => void)[] | undefined;

  constructor(
    readonly thread: number,
    /** From the explorer. Elsewhere the thread's number serves. */
    readonly task = thread,
    /** It is a scenario's set-up or check. */
    readonly alone = false,
  ) {}

  /** What its hosted drivers have done since its last frame. */
  takeSegment(shown: boolean): ReturnType<typeof joinSegments> | undefined {
    const sources = this.segmentSources?.values();
    return sources && joinSegments([...sources].map((source) => source(shown)));
  }

  inTurn(action: () => void): void {
    if (!this.isHeld) action();
    else if (this.waiting) this.waiting.push(action);
    else this.waiting = [action];
  }

  hold(): void {
    this.isHeld = true;
  }

  release(): void {
    const { waiting } = this;
    this.isHeld = false;
    this.waiting = undefined;
    if (waiting) for (const action of waiting) this.inTurn(action);
  }

  /** Its function has returned. Calls back once the calls that it made have been sent. */
  end(then: () => void): void {
    this.ended = true;
    this.inTurn(then);
  }
}

/** What a `k` is, on a stream. */
export class StreamThread extends ThreadBase {
  readonly #session: Session;
  readonly #order: CallOrder;
  readonly #caller: Caller | undefined;

  constructor(session: Session, order: CallOrder) {
    super();
    this.#session = session;
    this.#order = order;
    this.#caller = order.thread === 0 ? undefined : { ...NO_CALLER, thread: order.thread };
  }

  get [HOSTING](): HostedThread {
    const order = this.#order;
    const { exploring, switchSites, allocationsCanFail, shown } = this.#session;
    return {
      task: order.task,
      alone: order.alone,
      exploring,
      switchSites,
      allocationsCanFail,
      shown,
      describeWith(owner, source) {
        order.segmentSources ??= new Map();
        order.segmentSources.set(owner, source);
      },
    };
  }

  [INVOKE](
    method: Method,
    request: unknown,
    options: CallOptions | undefined,
    entry: object,
  ): Promise<unknown> {
    const session = this.#session;
    let order = this.#order;
    while (order.inner && !order.inner.ended) order = order.inner;
    if (order.ended) {
      const message = `${method.descriptor.name}${atUserFrame()} was called with the k of a routine, thread or set-up that has ended. Use the k that this function was given, and await every call and every function that makes one.`;
      return Promise.reject(new DmadError(Code.FAILED_PRECONDITION, message));
    }
    let caller = this.#caller;
    if (session.wantSources) caller = { ...(caller ?? NO_CALLER), source: sourceLine(entry) };
    const hosted = order.takeSegment(session.shown);
    if (hosted) {
      const { segment, source } = hosted;
      // A hosted driver's own line says more than the line of its runtime that made the call.
      caller = { ...(caller ?? NO_CALLER), segment, source };
    }
    return session.call(order, method, request, caller, options);
  }
}
