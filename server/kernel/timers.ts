import { DISPATCH_LEVEL } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { StepKind } from "../../gen/dma/v1/machines_pb.js";
import { MAX_DELAY_MS } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { limitError, requireWithin } from "../base/limits.js";
import type { Actor, Step } from "../base/steps.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Agent } from "./agent.js";
import { CLOCK, type Interval } from "./clock.js";
import { SignalObject } from "./dispatcher-object.js";
import { DPC, type Dpc } from "./dpcs.js";
import { isHostedSearch } from "./hosting.js";
import { requireAtMost } from "./irql.js";
import type { Kernel } from "./kernel.js";
import type { Thread } from "./thread.js";

interface Setting {
  readonly call: CallReference;
  readonly agent: Agent;
  readonly periodMs: number;
  readonly dpc: Dpc | undefined;
}

/** A KTIMER. It is its own step, enabled while it is set. */
export class Timer extends SignalObject implements Step {
  id = 0;
  readonly kind = StepKind.TIMER;
  readonly name = "TimerExpires";
  readonly actor: Actor;
  /** Both are undefined unless it is set. */
  setting: Setting | undefined;
  interval: Interval | undefined;
  /** The most time that can be left before it expires. */
  leftMs = 0;
  /** How often it has expired while repeating by itself. Fair scheduling of agents goes by this. */
  expiries = 0;

  constructor(
    private readonly m: Kernel,
    handle: bigint,
    { name, autoReset }: RequestOf<"createTimer">,
  ) {
    super("timer", handle, name, autoReset);
    this.actor = { name: this.label, agentName: "", task: m.task.child() };
  }

  get delayMs(): number {
    return Math.min(this.interval?.ms ?? 0, MAX_DELAY_MS);
  }

  describe(): string {
    return `${this.label}, which ${this.setting ? "has not expired" : "is not set"}`;
  }

  status(): string | undefined {
    if (!this.setting) return undefined;
    const { periodMs, dpc } = this.setting;
    const period = periodMs > 0 ? `, then every ${periodMs} ms` : "";
    return `${this.label}, due within ${this.leftMs} ms${period}${dpc ? `, for ${dpc.label}` : ""}`;
  }

  set(setting: Setting, dueMs: number): void {
    const { m } = this;
    this.cancel();
    edit(this).interval = m.clock.begin(dueMs);
    edit(this).setting = setting;
    edit(this).leftMs = dueMs;
    edit(m.clock.timers).add(this);
    m.steps.enable(this);
  }

  /** Says whether it was set. */
  cancel(): boolean {
    const { m } = this;
    m.footprint?.write(CLOCK);
    m.steps.disable(this);
    // Later intervals refer to this one. Emptied, it cannot keep a whole chain of them alive.
    if (this.interval) edit(this.interval).timers = [];
    edit(this).setting = edit(this).interval = undefined;
    return edit(m.clock.timers).delete(this);
  }

  takeEarlierSteps(): void {
    this.m.clock.end(this.interval as Interval);
  }

  take(): object {
    const { m } = this;
    const setting = this.setting as Setting;
    const { dpc, periodMs } = setting;
    if (!isHostedSearch(m)) edit(this).expiries++;
    this.signal(m, true);
    const hasRoom = !dpc || dpc.run !== undefined || dpc.callback.agent.hasThreadRoom();
    if (periodMs > 0 && hasRoom) this.set(setting, periodMs);
    else this.cancel();
    // A step has no caller to give RESOURCE_EXHAUSTED to.
    if (!hasRoom) {
      m.report(
        "thread-limit-reached",
        say`${this.label} cannot queue its DPC, and stops. ${limitError(m.limits, "threads").message}`,
      );
    }
    const queues = dpc && hasRoom ? { dpc: dpc.handle, queued: dpc.queue(m) } : {};
    return { timer: this.handle, ...queues, clockMs: m.clock.nowMs };
  }

  override free(m: Kernel): void {
    m.footprint?.read(CLOCK);
    if (this.setting) {
      throw refuse(
        "use-after-free",
        say`${this.label} is still set (${this.setting.call}), so the kernel would use it after it is
          freed. Cancel it first.`,
      );
    }
    super.free(m);
  }
}

export const TIMER = defineKind<Timer>("timer");

export function createTimer(
  m: Kernel,
  request: RequestOf<"createTimer">,
  thread: Thread,
): Init<ResponseOf<"createTimer">> {
  requireAtMost(thread, DISPATCH_LEVEL);
  return { timer: m.handles.add(TIMER, (handle) => new Timer(m, handle, request)).handle };
}

export function setTimer(
  m: Kernel,
  request: RequestOf<"setTimer">,
  thread: Thread,
): Init<ResponseOf<"setTimer">> {
  const timer = m.handles.get(TIMER, request.timer);
  const dpc = request.dpc === 0n ? undefined : m.handles.get(DPC, request.dpc).requireAgent();
  requireAtMost(thread, DISPATCH_LEVEL);
  const wasSet = timer.setting !== undefined;
  if (!wasSet) requireWithin(m.limits, "timers", m.clock.timers.size + 1);
  // Set from its own DPC, a work item or a system thread, it is most likely being made periodic by hand.
  const { start } = thread;
  const repeats = start && (start.kind === StepKind.THREAD || start.handle === dpc?.handle);
  if (!repeats) edit(timer).expiries = 0;
  timer.signal(m, false);
  timer.set(
    { call: m.here(), agent: thread.agent, periodMs: request.periodMs, dpc },
    request.dueMs,
  );
  return { wasSet };
}

export function cancelTimer(
  m: Kernel,
  request: RequestOf<"cancelTimer">,
  thread: Thread,
): Init<ResponseOf<"cancelTimer">> {
  const timer = m.handles.get(TIMER, request.timer);
  requireAtMost(thread, DISPATCH_LEVEL);
  return { wasSet: timer.cancel() };
}

/** Cancels the timers that would call an agent that has left, and those that it left ticking. */
export function cancelTimersOf(m: Kernel, agent: Agent): void {
  for (const timer of [...m.clock.timers]) {
    const { dpc, periodMs, agent: setter } = timer.setting as Setting;
    if (dpc ? dpc.callback.agent === agent : setter === agent && periodMs > 0) timer.cancel();
  }
}
