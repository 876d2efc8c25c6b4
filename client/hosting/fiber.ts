// A fiber is one thread of hosted code. Its stack has scripts, which are JavaScript, and whatever a
// runtime puts between them, such as C. Each time it makes a call, that stack is frozen into a list
// of frames that never changes. The list is the thread's live state: equal lists have equal futures,
// and a new fiber can go on from one, any number of times. Only the innermost frame is built again
// at first, and each of the others when the one above it returns.
import type { Segment } from "../../gen/dma/v1/common_pb.js";
import type { Hash } from "../protocol/hash.js";
import type { Outcome, PureFunction } from "../protocol/local.js";
import { type CallOptions, INVOKE, type Method, ThreadBase } from "../thread.js";
import { HOSTING, type Host, type HostedThread } from "./index.js";
import { type Body, outcomeOf, Script, type ScriptFrame, settle } from "./script.js";

/** A suspended function. The halves of its hash cover the frames below it too. */
export interface Frame {
  readonly parent: Frame | undefined;
  readonly low: number;
  readonly high: number;
  /** Goes on with the outcome of what it waits for. It first pushes an activation for itself. */
  resume(fiber: Fiber, outcome: Outcome): unknown;
}

/** A function that is running on a fiber. */
export interface Activation {
  /** Its frame, for as long as it has not run again. */
  frozen: Frame | undefined;
  freeze(parent: Frame | undefined): Frame;
}

export interface FiberCall {
  readonly method: Method;
  /** As the caller wrote it. */
  readonly request: object;
  readonly options: CallOptions | undefined;
}

/** Where a fiber has stopped: at a call, or at its end. */
export type Stop = FiberCall | Outcome;

/** The part of a runtime that tells the machine what a fiber has done in a driver. */
export interface Reporter {
  /** What has happened since it was last asked, and where the thread stands. */
  takeReport(): { segment: Segment; source: string; loopStack: number | undefined };
}

/** The `k` of the code on a fiber. Its calls take effect one at a time, in order. */
class FiberThread extends ThreadBase {
  readonly [HOSTING]: HostedThread;
  readonly #fiber: Fiber;
  #open = 0;
  #last: Promise<unknown> | undefined;

  constructor(fiber: Fiber) {
    super();
    this.#fiber = fiber;
    this[HOSTING] = { host: fiber.host, run: async (body) => body(this) };
  }

  static fiberOf(k: object): Fiber {
    return (k as FiberThread).#fiber;
  }

  /** Settles once every call so far has been answered. */
  static idle(k: FiberThread): Promise<unknown> | undefined {
    return k.#open > 0 ? k.#last?.then(() => FiberThread.idle(k)) : undefined;
  }

  [INVOKE](method: Method, request: unknown, options: CallOptions | undefined): Promise<unknown> {
    const call = { method, request: request as object, options };
    const make = (): Promise<unknown> => this.#fiber.call(call);
    const answer = this.#open++ === 0 ? make() : (this.#last as Promise<unknown>).then(make);
    const close = (): number => this.#open--;
    this.#last = answer.then(close, close);
    return answer;
  }
}

/** The fiber that a `k` from `HostedThread.run` belongs to. */
export const fiberOf = FiberThread.fiberOf;

class RootBody implements Body {
  readonly position = undefined;

  constructor(
    private readonly run: PureFunction,
    private readonly args: unknown,
    private readonly identity: number,
  ) {}

  async restart({ k }: Fiber): Promise<unknown> {
    const value = await this.run(k as never, this.args as never);
    const busy = FiberThread.idle(k);
    if (busy) await busy;
    return value;
  }

  identify(hash: Hash): void {
    hash.addScalar(this.identity);
  }
}

export class Fiber {
  readonly k: FiberThread;
  /** The innermost activation, if that is a script. Whatever is read must then go through it. */
  script: Script | undefined;
  reporter: Reporter | undefined;
  /** How many calls it has stopped at. */
  calls = 0;
  private readonly stack: Activation[] = [];
  /** The frames below `stack`, which have not been built again yet. */
  private base: Frame | undefined;
  private stopped!: (stop: Stop) => void;
  private answer!: (outcome: Outcome) => void;

  constructor(
    readonly host: Host,
    /** For a routine that runs inside a call of another fiber: `Body.position` of that call. */
    readonly outerPosition: unknown,
  ) {
    this.k = new FiberThread(this);
  }

  /** `identity` is equal only where the function and its arguments are. */
  start(run: PureFunction, args: unknown, identity: number): Promise<Stop> {
    const stop = this.nextStop();
    const body = new RootBody(run, args, identity);
    this.push(new Script(body));
    void this.finish(body.restart(this));
    return stop;
  }

  /** Goes on from a state of this or another fiber, in place of `start`. */
  restore(state: Frame, outcome: Outcome): Promise<Stop> {
    const stop = this.nextStop();
    this.base = state;
    void this.finish(settle(outcome));
    return stop;
  }

  /** Answers the call that it has stopped at. */
  resume(outcome: Outcome): Promise<Stop> {
    const stop = this.nextStop();
    this.answer(outcome);
    return stop;
  }

  /** Its state, while it stands at a call. */
  freeze(): ScriptFrame {
    let frame = this.base;
    for (const activation of this.stack) {
      activation.frozen ??= activation.freeze(frame);
      frame = activation.frozen;
    }
    return frame as ScriptFrame;
  }

  push(activation: Activation): void {
    this.stack.push(activation);
    this.script = activation instanceof Script ? activation : undefined;
  }

  /** An activation goes on, since those above it have ended. */
  returnTo(activation: Activation): void {
    const { stack } = this;
    while (stack.length > 0 && stack[stack.length - 1] !== activation) stack.pop();
    activation.frozen = undefined;
    this.script = activation instanceof Script ? activation : undefined;
  }

  /** Lets the running script call what pushes an activation of its own. */
  nest(start: () => Promise<unknown>): Promise<unknown> {
    const script = this.script as Script;
    if (script.replays) return settle(script.next<Outcome>());
    return start().then(
      (value) => this.hear(script, { threw: false, value }),
      (value: unknown) => this.hear(script, { threw: true, value }),
    );
  }

  /** Stops the fiber at a call of the running script's. */
  call(call: FiberCall): Promise<unknown> {
    const script = this.script as Script;
    if (script.replays) return settle(script.next<Outcome>());
    this.calls++;
    return new Promise((resolve, reject) => {
      this.answer = (outcome) => {
        this.returnTo(script);
        script.record(outcome);
        (outcome.threw ? reject : resolve)(outcome.value);
      };
      // Whoever waits for this hears of it later, when the C frames in between have been unwound.
      this.stopped(call);
    });
  }

  private hear(script: Script, outcome: Outcome): unknown {
    this.returnTo(script);
    script.record(outcome);
    if (outcome.threw) throw outcome.value;
    return outcome.value;
  }

  private nextStop(): Promise<Stop> {
    return new Promise((resolve) => {
      this.stopped = resolve;
    });
  }

  /** Hands each result to the frame below, until there is none. */
  private async finish(result: unknown): Promise<void> {
    let outcome = await outcomeOf(result);
    for (let frame = this.base; frame; frame = this.base) {
      this.base = frame.parent;
      this.stack.length = 0;
      try {
        outcome = { threw: false, value: await frame.resume(this, outcome) };
      } catch (value) {
        outcome = { threw: true, value };
      }
    }
    this.stopped(outcome);
  }
}
