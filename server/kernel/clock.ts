import { edit } from "../../client/protocol/edits.js";
import type { ResponseOf } from "../../client/protocol/methods.js";
import type { Init } from "../base/base.js";
import type { Key } from "../base/footprint.js";
import { isHostedSearch } from "./hosting.js";
import type { Kernel } from "./kernel.js";
import type { Timer } from "./timers.js";

/** The clock, and which timers are set. */
export const CLOCK: Key = "clock";

/** A stretch of time that has begun: a delay, a timeout, or a timer's wait for its expiry. */
export interface Interval {
  readonly ms: number;
  /** What the clock said when it began. */
  readonly start: number;
  /** The timers that were set then, each with its own interval and the time left of that. */
  timers: readonly { timer: Timer; interval: Interval; leftMs: number }[];
}

/**
 * Virtual time. Any thread may be slow, so time can pass at any moment, and intervals end in any
 * order, with one exception: when an interval ends, a timer that was set before it began, and had
 * less than its length left, has certainly expired.
 */
export class Clock {
  nowMs = 0;
  /** Under the explorer a hosted driver's clock stands still until then, so that more states are equal. */
  wasRead = false;
  /** Those that are set. */
  readonly timers = new Set<Timer>();

  constructor(private readonly m: Kernel) {}

  begin(ms: number): Interval {
    this.m.footprint?.read(CLOCK);
    const timers = [...this.timers].map((timer) => {
      return { timer, interval: timer.interval as Interval, leftMs: timer.leftMs };
    });
    return { ms, start: this.nowMs, timers };
  }

  /** Call this between events: the timers that must have expired do so, each in an event. */
  end({ ms, start, timers }: Interval): void {
    this.m.footprint?.write(CLOCK);
    for (const { timer, interval, leftMs } of timers.toSorted((a, b) => a.leftMs - b.leftMs)) {
      if (timer.interval !== interval) continue;
      edit(timer).leftMs = Math.min(timer.leftMs, leftMs - ms);
      if (timer.leftMs < 0) this.m.takeStep(timer);
    }
    if (this.wasRead || !isHostedSearch(this.m))
      edit(this).nowMs = Math.max(this.nowMs, start + ms);
  }
}

export function queryTime(m: Kernel): Init<ResponseOf<"queryTime">> {
  m.footprint?.write(CLOCK);
  edit(m.clock).wasRead = true;
  // Reading takes time, or a loop that spins on the clock would never end.
  return { ms: BigInt(edit(m.clock).nowMs++) };
}
