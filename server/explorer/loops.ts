import { createHash } from "node:crypto";
import type { Answer, Call } from "../machine/call.js";
import { sameMessage } from "./determinism.js";
import { LoopState } from "./loop-state.js";

// The explorer sees a thread only through its calls, so it cannot tell `while (!ready)` from
// `for (i = 0; i < 10 && !ready; i++)`. The first must be held back or no search would end. The
// second must not be, or the code that gives up would never run. So when a thread starts a third
// like turn, the explorer measures the loop: it gives the thread its last turn's answers again and
// again, counts the calls until it does something else, and then starts that schedule afresh.

/** The longest turn that is recognised, in calls. */
const MAX_PERIOD = 32;
/** A loop that ends within this many turns is ordinary code, and runs in every order. */
const SHORT_LOOP_TURNS = 32;
/** A thread that has slept this often is held back at each sleep, whatever it does in between. */
const MAX_FREE_SLEEPS = 64;
const REMEMBERED_LOOPS = 100_000;

interface Exchange {
  readonly call: Call;
  answer: Answer | undefined;
  /** It was a delay, or a wait whose time ran out. */
  slept: boolean;
  /** It used up a signal. */
  consumed: boolean;
}

/** A loop that sleeps, or that makes the same calls and gets the same answers in each turn. */
export interface Loop {
  /** In calls. */
  readonly period: number;
  /** Its turns need only make the same kinds of call. Otherwise they must be equal in everything. */
  readonly sleeps: boolean;
  /** How many calls the task had made when the loop was recognised. */
  readonly since: number;
  /** How many it will have made when the loop ends by itself. Infinity if it did not when measured. */
  readonly until: number;
}

/** For each history that has led into a loop, how many more calls that loop makes if nothing changes. */
export class LoopLengths {
  private readonly lengths = new Map<string, number>();

  /** A loop that makes more calls than this is taken to be endless. */
  constructor(readonly longest: number) {}

  get(key: string): number | undefined {
    return this.lengths.get(key);
  }

  set(key: string, calls: number): void {
    this.lengths.set(key, calls);
  }

  /** Call this between schedules. What is forgotten is measured again, with the same result. */
  trim(): void {
    if (this.lengths.size > REMEMBERED_LOOPS) this.lengths.clear();
  }
}

/** What fair scheduling needs to know of a thread's history. */
export type LoopPosition = Readonly<
  Pick<History, "loop" | "calls" | "sleepsTooOften" | "lastTurn">
>;

export const NO_LOOP: LoopPosition = {
  loop: undefined,
  calls: 0,
  sleepsTooOften: false,
  lastTurn: [],
};

/** The calls of one thread, and the loop that they are in. */
export class History {
  /** Set while the task is in a loop that is long or endless. */
  loop: Loop | undefined;
  private readonly exchanges: Exchange[] = [];
  /** The arguments of its routines. With the answers, they decide what it does. */
  private readonly routineArguments: unknown[] = [];
  /** It is in a short loop until it has made this many calls. */
  private freeUntil = 0;
  private sleeps = 0;
  private mayLoop = false;

  get calls(): number {
    return this.exchanges.length;
  }

  get sleepsTooOften(): boolean {
    return this.sleeps >= MAX_FREE_SLEEPS;
  }

  /** The calls of the loop's latest whole turn, or else its latest call. */
  get lastTurn(): Call[] {
    return this.exchanges.slice(-(this.loop?.period ?? 1)).map(({ call }) => call);
  }

  /** It has been in a hosted driver, where it may have done anything. So it is in no loop of calls. */
  enteredDriver(): void {
    const latest = this.exchanges.at(-1);
    if (latest) latest.consumed = true;
  }

  routineBegins(args: unknown): void {
    this.routineArguments.push(args);
  }

  /** Its latest call is about to take effect. */
  proceeds(slept: boolean, consumed: boolean): void {
    const latest = this.exchanges.at(-1);
    if (!latest) return;
    latest.slept = slept;
    latest.consumed = consumed;
    if (slept && !this.loop) this.sleeps++;
    this.mayLoop ||= slept;
  }

  hears(call: Call, answer: Answer): void {
    const { exchanges } = this;
    // It is the latest, unless a routine has run inside it.
    let exchange = exchanges.at(-1);
    if (exchange?.call !== call) exchange = exchanges.findLast((it) => it.call === call);
    if (exchange) {
      exchange.answer = answer;
      // A worker that resets its notification event uses the signal up, as a wait would another kind.
      exchange.consumed ||= answer.case === "resetEvent" && answer.value.wasSignaled;
    }
    this.mayLoop ||= tellsSomething(call);
  }

  /** Records a call. Gives a probe if this begins a loop whose length is not known yet. */
  private makes(
    call: Call,
    task: { readonly path: string },
    lengths: LoopLengths,
  ): Probe | undefined {
    const { exchanges, loop } = this;
    const at = exchanges.push({ call, answer: undefined, slept: false, consumed: false }) - 1;
    const goesOn = loop && at < loop.until && this.repeats(at - 1, loop);
    if (goesOn && this.startsAlike(at, loop)) return undefined;
    this.loop = undefined;
    const shape = this.mayLoop && at >= this.freeUntil ? this.findLoop(at) : undefined;
    if (!shape) return undefined;

    const key = this.key(task.path);
    const calls = lengths.get(key);
    if (calls === undefined) {
      return new Probe(exchanges.slice(at - shape.period, at), shape.sleeps, key, lengths);
    }
    const until = calls >= lengths.longest ? Infinity : at + calls;
    if (until <= at + SHORT_LOOP_TURNS * shape.period) this.freeUntil = until;
    else this.loop = { ...shape, since: at, until };
    return undefined;
  }

  /** As `makes`. In a check there are no choices left, so nothing is lost by taking a loop for endless. */
  watch(
    call: Call,
    task: { readonly path: string },
    lengths: LoopLengths,
    inCheck: boolean,
  ): Probe | undefined {
    const probe = this.makes(call, task, lengths);
    if (!probe || !inCheck) return probe;
    this.loop = {
      period: probe.turn.length,
      sleeps: probe.sleeps,
      since: this.calls - 1,
      until: Infinity,
    };
    return undefined;
  }

  /** The shortest turn that the task has just made twice, and is starting again. */
  private findLoop(at: number): Pick<Loop, "period" | "sleeps"> | undefined {
    const { exchanges } = this;
    const { method } = (exchanges[at] as Exchange).call;
    for (let period = 1; period <= Math.min(MAX_PERIOD, at / 2); period++) {
      if (exchanges[at - period]?.call.method !== method) continue;
      const turn = exchanges.slice(at - period, at);
      const shape = { period, sleeps: turn.some(({ slept }) => slept) };
      // A loop that is told nothing is not waiting for anything.
      if (!shape.sleeps && !turn.some(({ call }) => tellsSomething(call))) continue;
      const twice = turn.every((_, index) => this.repeats(at - period + index, shape));
      if (twice && this.startsAlike(at, shape)) return shape;
    }
    return undefined;
  }

  private startsAlike(at: number, { period, sleeps }: Pick<Loop, "period" | "sleeps">): boolean {
    const [now, before] = [this.exchanges[at], this.exchanges[at - period]] as [Exchange, Exchange];
    return isAlike(now.call, before.call, sleeps);
  }

  private repeats(at: number, shape: Pick<Loop, "period" | "sleeps">): boolean {
    const now = this.exchanges[at] as Exchange;
    const before = this.exchanges[at - shape.period] as Exchange;
    if (!now.answer || now.consumed || now.slept !== before.slept) return false;
    return this.startsAlike(at, shape) && (shape.sleeps || sameMessage(now.answer, before.answer));
  }

  private key(path: string): string {
    const text = JSON.stringify(
      [path, this.routineArguments, this.exchanges.map(({ answer }) => answer)],
      (_, value: unknown) => {
        if (value instanceof Uint8Array) return createHash("sha1").update(value).digest("base64");
        return typeof value === "bigint" ? String(value) : value;
      },
    );
    return createHash("sha1").update(text).digest("base64");
  }
}

/** Measures one loop. Its calls are answered from the last turn, and never reach the machine. */
export class Probe {
  private calls = 0;
  private readonly state = new LoopState();

  constructor(
    readonly turn: readonly Exchange[],
    readonly sleeps: boolean,
    private readonly key: string,
    private readonly lengths: LoopLengths,
  ) {
    for (const { call, answer, slept } of turn) this.state.observe(call, answer, slept);
  }

  /** Undefined once the thread has left the loop, or has gone on for long enough. */
  answer(call: Call): Answer | undefined {
    const before = this.turn[this.calls % this.turn.length] as Exchange;
    if (this.calls >= this.lengths.longest || !isAlike(call, before.call, this.sleeps))
      return undefined;
    this.calls++;
    // A loop that does not sleep has had the same answers twice, so it does not change them itself.
    return this.sleeps ? this.state.answer(call, before.answer, before.slept) : before.answer;
  }

  finish(): void {
    this.lengths.set(this.key, this.calls);
  }
}

function isAlike(a: Call, b: Call, sleeps: boolean): boolean {
  return a.method === b.method && (sleeps || sameMessage(a.request, b.request));
}

/** Every response has findings. This asks whether it has anything else. */
function tellsSomething({ method }: Call): boolean {
  return method.output.fields.length > 1;
}
