import type { Caller } from "../gen/dma/v1/common_pb.js";
import { Code, DmadError } from "./error.js";
import type { Session } from "./session.js";
import { sourceLine } from "./source-line.js";
import { type CallOptions, INVOKE, type Method, ThreadBase } from "./thread.js";

/** What a `k` is, on a stream. */
export class StreamThread extends ThreadBase {
  readonly #session: Session;
  readonly #caller: Caller | undefined;
  /** Under the explorer a thread's calls go one at a time. This settles after the latest. */
  #latest: Promise<unknown> | undefined;
  #unanswered = 0;
  #ended = false;

  constructor(session: Session, thread: number) {
    super();
    this.#session = session;
    this.#caller = thread === 0 ? undefined : { ...NO_CALLER, thread };
  }

  [INVOKE](
    method: Method,
    request: unknown,
    options: CallOptions | undefined,
    entry: object,
  ): Promise<unknown> {
    const session = this.#session;
    if (this.#ended) {
      const message = `${method.descriptor.name} was called with the k of a routine, thread or set-up that has ended. Use the k that this function was given.`;
      return Promise.reject(new DmadError(Code.FAILED_PRECONDITION, message));
    }
    const caller = session.wantSources
      ? { ...(this.#caller ?? NO_CALLER), source: sourceLine(entry) }
      : this.#caller;
    if (!session.exploring) return session.call(method, request, caller, options);

    const send = (): Promise<unknown> => session.call(method, request, caller, options);
    const answer =
      this.#unanswered++ === 0 ? send() : (this.#latest as Promise<unknown>).then(send);
    this.#latest = answer.then(this.#answered, this.#answered);
    return answer;
  }

  /** Calls back when the function that was given this `k` has no call left in flight. */
  static end(thread: StreamThread, then: () => void): void {
    if (thread.#unanswered > 0) {
      thread.#latest?.then(() => StreamThread.end(thread, then));
      return;
    }
    thread.#ended = true;
    then();
  }

  readonly #answered = (): void => {
    this.#unanswered--;
  };
}

const NO_CALLER: Caller = {
  $typeName: "dma.v1.Caller",
  machine: "",
  agent: 0,
  thread: 0,
  source: "",
};
