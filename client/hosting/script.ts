// A suspended JavaScript function cannot be copied. But a pure one can be built again: run it from
// its start, give it what it read and was answered before, and drop its writes. That log is
// therefore its state. A function that it called and that has returned leaves only its result there.
import { messageOf } from "../protocol/error.js";
import { Hash } from "../protocol/hash.js";
import type { Outcome } from "../protocol/local.js";
import type { Activation, Fiber, Frame } from "./fiber.js";

/** What a script runs, with its arguments. */
export interface Body {
  /** What the runtime needs to show the frames below it. */
  readonly position: unknown;
  /** Starts it again, on a fiber that has only the frames below it. */
  restart(fiber: Fiber): unknown;
  /** Adds all that it depends on, besides its log. */
  identify(hash: Hash): void;
}

/** An entry of a log that says itself what counts of it. */
export abstract class Logged {
  abstract identify(hash: Hash): void;
}

const hash = new Hash();

export function addOutcome(hash: Hash, { threw, value }: Outcome): void {
  hash.add(Number(threw));
  if (!threw) hash.addMessage(value);
  else hash.addScalar(`${(value as { rule?: string })?.rule} ${messageOf(value)}`);
}

export function settle(outcome: Outcome): Promise<unknown> {
  return outcome.threw ? Promise.reject(outcome.value) : Promise.resolve(outcome.value);
}

export function outcomeOf(result: unknown): Promise<Outcome> {
  return Promise.resolve(result).then(
    (value) => ({ threw: false, value }),
    (value: unknown) => ({ threw: true, value }),
  );
}

/** A JavaScript function that is running on a fiber. */
export class Script implements Activation {
  frozen: ScriptFrame | undefined;
  /** How much of the log it has been through. */
  private cursor = 0;

  constructor(
    readonly body: Body,
    private readonly log: (number | Logged | Outcome)[] = [],
    /** The latest frame of this log, whose hash need not be computed again. */
    private hashed: ScriptFrame | undefined = undefined,
  ) {}

  /** It is being built again, so it must take each input from `next` and write nothing. */
  get replays(): boolean {
    return this.cursor < this.log.length;
  }

  next<T extends number | Logged | Outcome>(): T {
    return this.log[this.cursor++] as T;
  }

  /** A number must have 32 bits. */
  record(entry: number | Logged | Outcome): void {
    this.cursor = this.log.push(entry);
  }

  freeze(parent: Frame | undefined): ScriptFrame {
    const { body, log, hashed } = this;
    hash.low = hashed?.ownLow ?? 0;
    hash.high = hashed?.ownHigh ?? 0;
    if (!hashed) body.identify(hash);
    for (let at = hashed?.length ?? 0; at < log.length; at++) {
      const entry = log[at] as number | Logged | Outcome;
      if (typeof entry === "number") hash.add(entry);
      else if (entry instanceof Logged) entry.identify(hash);
      else addOutcome(hash, entry);
    }
    this.hashed = new ScriptFrame(parent, body, log, log.length, hash.low, hash.high);
    return this.hashed;
  }
}

/** A script as it was at some moment, waiting for a call. */
export class ScriptFrame implements Frame {
  readonly low: number;
  readonly high: number;

  constructor(
    readonly parent: Frame | undefined,
    readonly body: Body,
    /** The script goes on adding to it, and only so much of it belongs to this frame. */
    private readonly log: readonly (number | Logged | Outcome)[],
    readonly length: number,
    /** The hash of the body and the log alone. It identifies any closure that the script has made. */
    readonly ownLow: number,
    readonly ownHigh: number,
  ) {
    hash.mix(parent?.low ?? 0, parent?.high ?? 0, ownLow, ownHigh);
    this.low = hash.low;
    this.high = hash.high;
  }

  resume(fiber: Fiber, outcome: Outcome): unknown {
    const log = this.log.slice(0, this.length);
    log.push(outcome);
    fiber.push(new Script(this.body, log, this));
    return this.body.restart(fiber);
  }
}
