// Hosted code on an agent's stream. Each call of a fiber becomes a call of the stream's thread.
import { setImmediate } from "node:timers/promises";
import type { Segment } from "../../gen/dma/v1/common_pb.js";
import { Code, DmadError } from "../protocol/error.js";
import type { Delegated, Outcome, PureFunction } from "../protocol/local.js";
import { AccessLog } from "../protocol/memory/access-log.js";
import { Pages } from "../protocol/memory/pages.js";
import { Changes, emptySegment, splitSegment } from "../protocol/memory/replica.js";
import type { Session } from "../session.js";
import type { CallOrder } from "../stream-thread.js";
import { NO_CALLER } from "../thread.js";
import { Fiber, type FiberCall } from "./fiber.js";
import type { Host } from "./index.js";
import { reportOf } from "./report.js";
import { outcomeOf, settle } from "./script.js";

export class StreamHost implements Host {
  readonly keepsHistory = true;
  /** The memory that was last asked for. */
  private memory = 0n;

  constructor(
    private readonly session: Session,
    private readonly order: CallOrder,
  ) {}

  get task(): number {
    return this.order.task;
  }

  get alone(): boolean {
    return this.order.alone;
  }

  get exploring(): boolean {
    return this.session.exploring;
  }

  get switchSites(): ReadonlySet<number> {
    return this.session.switchSites;
  }

  get allocationsCanFail(): boolean {
    return this.session.allocationsCanFail;
  }

  get shown(): boolean {
    return this.session.shown;
  }

  get maxSteps(): number {
    return this.session.maxSteps;
  }

  get isRemote(): boolean {
    return this.session.local === undefined;
  }

  memoryOf(memory: bigint, fill: number): Pages {
    const { local, replicas, exploring } = this.session;
    this.memory = memory;
    const own = local?.memoryOf(memory);
    if (local && !own)
      throw misuse("This driver was loaded by another agent, or in another schedule.");
    let pages = own && !own.changes ? own : replicas.get(memory);
    if (pages) return pages;
    pages = new Pages(fill);
    pages.changes = new Changes();
    if (exploring) pages.log = new AccessLog(Number(memory));
    replicas.set(memory, pages);
    return pages;
  }

  async pause(): Promise<void> {
    // It shows the explorer that the thread is alive. A stream that has ended stops the thread.
    this.session.throwIfRefused();
    if (this.exploring) this.sendAlone(emptySegment(this.memory));
    await setImmediate();
  }

  async run(entry: Delegated, memory: bigint): Promise<unknown> {
    const { session, order } = this;
    if (order.isInDriver)
      throw misuse(
        "This thread is in the driver already. Await each call, or give each a thread of its own.",
      );
    order.requireRunning("A driver's method");
    order.isInDriver = true;
    if (order.isHeld) await new Promise<void>((resolve) => order.inTurn(resolve));
    const delegate = session.replicas.has(memory) ? undefined : session.local?.delegate;
    const outcome = await (delegate
      ? new Promise<Outcome>((resolve) => {
          order.hold();
          delegate(order.thread, entry, resolve);
        })
      : this.runHere(entry.run));
    order.isInDriver = false;
    if (delegate) order.release();
    return settle(outcome);
  }

  private async runHere(body: PureFunction): Promise<Outcome> {
    const { order } = this;
    const fiber = new Fiber(this, order.outer?.fiber?.script?.body.position);
    order.fiber = fiber;
    let stop = await fiber.start(body, undefined, 0);
    while ("method" in stop) stop = await fiber.resume(await outcomeOf(this.send(fiber, stop)));
    const segment = reportOf(fiber, stop)?.segment;
    if (segment && !order.ended) this.sendAlone(this.lastPartOf(segment));
    return stop;
  }

  private send(fiber: Fiber, call: FiberCall): Promise<unknown> {
    const { session, order } = this;
    order.requireRunning(call.method.descriptor.name);
    const { segment, source = "" } = reportOf(fiber, call) ?? {};
    const caller = { ...NO_CALLER, thread: order.thread, source };
    if (segment) caller.segment = this.lastPartOf(segment);
    return session.call(order, call.method, call.request, caller, call.options);
  }

  /** Adds what a replica must tell, and sends ahead whatever does not fit in one frame. */
  private lastPartOf(segment: Segment): Segment {
    const pages = this.session.replicas.get(segment.memory);
    if (!pages) return segment;
    const parts = splitSegment(segment, pages, pages.log?.take());
    for (const part of parts.slice(0, -1)) this.sendAlone(part);
    return parts.at(-1) as Segment;
  }

  private sendAlone(segment: Segment): void {
    const value = {
      $typeName: "dma.v1.ThreadSegment",
      thread: this.order.thread,
      segment,
    } as const;
    this.session.link.send({ case: "segment", value });
  }
}

function misuse(message: string): DmadError {
  return new DmadError(Code.FAILED_PRECONDITION, message);
}
