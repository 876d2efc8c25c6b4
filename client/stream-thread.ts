import type { Caller } from "../gen/dma/v1/common_pb.js";
import type { Fiber } from "./hosting/fiber.js";
import { HOSTING, type HostedThread } from "./hosting/index.js";
import { StreamHost } from "./hosting/stream.js";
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
  /** For a synchronous routine: the function whose call it runs in. */
  outer: CallOrder | undefined;
  ended = false;
  /** Its latest entry into a hosted driver, and whether that is under way. */
  fiber: Fiber | undefined;
  isInDriver = false;
  isHeld = false;
  private waiting: (() => void)[] | undefined;

  constructor(
    readonly thread: number,
    /** From the explorer. Elsewhere the thread's number serves. */
    readonly task = thread,
    /** It is a scenario's set-up or check. */
    readonly alone = false,
  ) {}

  requireRunning(called: string): void {
    if (!this.ended) return;
    const message = `${called}${atUserFrame()} was called with the k of a routine, thread or set-up that has ended. Use the k that this function was given, and await every call and every function that makes one.`;
    throw new DmadError(Code.FAILED_PRECONDITION, message);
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
    const order = this.#innermost;
    const host = new StreamHost(this.#session, order);
    return { host, run: (run, memory, key) => host.run({ run, key }, memory) as never };
  }

  get #innermost(): CallOrder {
    let order = this.#order;
    while (order.inner && !order.inner.ended) order = order.inner;
    return order;
  }

  [INVOKE](
    method: Method,
    request: unknown,
    options: CallOptions | undefined,
    entry: object,
  ): Promise<unknown> {
    const session = this.#session;
    const order = this.#innermost;
    try {
      order.requireRunning(method.descriptor.name);
    } catch (error) {
      return Promise.reject(error);
    }
    let caller = this.#caller;
    if (session.wantSources) caller = { ...(caller ?? NO_CALLER), source: sourceLine(entry) };
    return session.call(order, method, request, caller, options);
  }
}
