// One budget for all that the daemon holds.
//
// It is measured and not added up, so no store can be forgotten. As what is live grows, the daemon:
// 1. past three quarters, sheds the traces of machines with no agent, longest unused first;
// 2. past the budget, is full: it refuses what would take more, and searches end;
// 3. a quarter over, which only work that was already let in can reach, sheds every trace, and then
//    deletes the largest machines or closes the busiest connections.
// The heap is held to its own share in the same way, however large the budget is.

import type { Logger } from "pino";
import { Code, DmadError } from "../../client/protocol/error.js";
import { printable } from "../report/printable.js";
import { Connections } from "./connections.js";
import { collectGarbage, heapLimitBytes, hostBytes, usage } from "./process-memory.js";
import type { MemoryGuard, Registry } from "./registry.js";

/** Of the heap, and by default of the host. The rest is for garbage, and for the call in progress. */
const SHARE = 0.5;

// Loads: what is held, as a fraction of what may be.
const SHED_DOWN_TO = 0.6;
const SHED_FROM = 0.75;
const FULL = 1;
const OVERFULL = 1.25;
/** Only a collection tells garbage from what is live, and one is not made for less growth than this. */
const LEAST_GROWTH = 0.125;

const LOOK_EVERY_MS = 1;
/** Messages that are still arriving, and searches, grow with no call. */
const WATCH_EVERY_MS = 25;
/** A full daemon spends no more than a tenth of its time in finding out whether it still is. */
const REST_PER_COLLECTION = 10;

export class MemoryBudget implements MemoryGuard {
  full = false;
  readonly connections = new Connections();
  private readonly heapBytes = SHARE * heapLimitBytes();
  /** The load after the latest collection. */
  private live = 0;
  /** The registry's estimate of its machines, when the daemon was last not overfull. */
  private machineBytes = 0;
  private nextLook = 0;
  private restUntil = 0;
  private hasReleased = false;
  /** Made beforehand: an error's stack keeps alive what was running, such as the machine that it ends. */
  private readonly eviction: DmadError;
  private readonly watcher = setInterval(() => this.check(), WATCH_EVERY_MS).unref();

  constructor(
    private readonly registry: Registry,
    private readonly log: Logger,
    readonly bytes = Math.floor(SHARE * Math.min(heapLimitBytes(), hostBytes())),
  ) {
    this.eviction = this.error("It deleted this machine, its largest");
  }

  check(now = performance.now()): void {
    if (now < this.nextLook) return;
    this.nextLook = now + LOOK_EVERY_MS;
    const hasGrown = this.load() > Math.max(FULL, this.live + LEAST_GROWTH);
    if (hasGrown || (this.live > OVERFULL && now >= this.restUntil)) this.reclaim();
  }

  hasRoom(): boolean {
    if (this.full && (this.hasReleased || performance.now() >= this.restUntil)) this.reclaim();
    else this.check();
    return !this.full;
  }

  requireRoom(): void {
    if (!this.hasRoom()) throw this.error("It takes only calls that give something back");
  }

  released(): void {
    this.hasReleased = true;
  }

  stop(): void {
    clearInterval(this.watcher);
  }

  private load(): number {
    const { heapBytes, externalBytes } = usage();
    const total = heapBytes + externalBytes + this.connections.bytes;
    return Math.max(total / this.bytes, heapBytes / this.heapBytes);
  }

  private measure(): void {
    collectGarbage();
    this.live = this.load();
  }

  private bytesOver(load: number): number {
    return (this.live - load) * this.bytes;
  }

  private reclaim(): void {
    const began = performance.now();
    this.hasReleased = false;
    this.measure();
    const collectionMs = performance.now() - began;
    while (this.live > SHED_FROM && this.shed(this.bytesOver(SHED_DOWN_TO), false)) this.measure();
    if (this.live > OVERFULL && this.shed(Number.POSITIVE_INFINITY, true)) this.measure();
    this.restUntil = performance.now() + REST_PER_COLLECTION * collectionMs;
    if (this.live > OVERFULL) this.evict();
    else {
      this.machineBytes = this.registry.estimatedBytes;
      this.connections.resetTraffic();
    }
    const full = this.live > FULL;
    if (full !== this.full)
      this.log[full ? "warn" : "info"](
        { budgetBytes: this.bytes },
        full ? "memory is full" : "memory has room again",
      );
    this.full = full;
  }

  private shed(bytes: number, inUseToo: boolean): boolean {
    const machines = this.registry.shedTraces(bytes, inUseToo);
    if (machines > 0) this.log.info({ machines }, "shed traces");
    return machines > 0;
  }

  /** What the machines' growth does not explain is in messages, on their way in or out. */
  private evict(): void {
    const { registry, log } = this;
    const excess = this.bytesOver(FULL);
    const machinesGrew = registry.estimatedBytes - this.machineBytes > excess / 4;
    const connections = machinesGrew ? 0 : this.connections.closeBusiest();
    if (connections > 0) log.warn({ connections }, "closed connections for lack of memory");
    else
      for (const name of registry.evict(excess, this.eviction))
        log.warn({ machine: printable(name) }, "deleted a machine for lack of memory");
  }

  private error(consequence: string): DmadError {
    return new DmadError(
      Code.RESOURCE_EXHAUSTED,
      `The daemon is over its memory budget of ${this.bytes} bytes. ${consequence}. Delete machines, ` +
        "or raise the budget with dmad serve --memory-budget-bytes and Node's --max-old-space-size.",
    );
  }
}
