import { edit } from "../../client/protocol/edits.js";
import { RequestState, Resource } from "../../gen/dma/v1/trace_pb.js";
import { type Key, stateOf } from "../base/footprint.js";
import { Queue } from "../base/queue.js";
import { FAULTS } from "../hardware/faults.js";
import { totalLength } from "../hardware/mdl.js";
import { type Adapter, requestsOf } from "./adapter.js";
import type { Hal } from "./hal.js";
import { mapSpans } from "./plan.js";
import { BASE, LIST, Registers } from "./registers.js";
import type { Request } from "./request.js";

/** Stands in footprints for what adapters share: the pool, the controller's channels and their queues. */
const POOL: Key = "pool";

/**
 * Decides who gets what. A request takes its adapter, then a controller channel if it is for
 * system DMA, then registers, and keeps each while it waits for the next. Every queue is strictly
 * first in, first out: a head that does not fit blocks those behind it.
 */
export class Arbiter {
  registersInUse = 0;
  waiters = 0;
  /** Set by a search that assumes `mayRunShort` to stay false. Bus masters then do not conflict on the pool. */
  poolIsAmple = false;
  /** The registers of all requests so far. */
  demand = 0;
  private ranShort = false;
  private readonly poolQueue = new Queue<Request>();
  private readonly channelQueue = new Queue<Request>();
  private readonly busyChannels = new Set<number>();

  constructor(
    private readonly m: Hal,
    /** Arranges for the routine of a request that was granted asynchronously. */
    private readonly onGrant: (m: Hal, request: Request) => void,
  ) {}

  get freeRegisters(): number {
    const { settings, faults } = this.m;
    return Math.max(0, settings.mapRegisters - faults.withheldRegisters - this.registersInUse);
  }

  /** Whether some order of the calls so far could have found the pool short. */
  get mayRunShort(): boolean {
    return this.ranShort;
  }

  /** Call this once for each request, whether or not it gets anything. */
  noteDemand({ needs }: Request): void {
    edit(this).demand += needs;
    this.checkDemand();
  }

  /** Whether an asynchronous request would wait, or a synchronous one fail. */
  isBusyFor(request: Request): boolean {
    const { owner, traits } = request.adapter;
    if (owner) return true;
    this.notePool(request);
    if (traits.system && (this.channelQueue.size > 0 || this.freeChannel(request) === undefined))
      return true;
    return traits.usesRegisters && (this.poolQueue.size > 0 || request.needs > this.freeRegisters);
  }

  grantNow(request: Request): boolean {
    if (this.isBusyFor(request) || !this.takeRegisters(request)) return false;
    this.takeAdapter(request);
    if (request.adapter.traits.system) this.takeChannel(request);
    this.enter(request, RequestState.GRANTED);
    return true;
  }

  enqueue(request: Request): void {
    this.countWaiter(request, 1);
    if (request.adapter.owner) this.wait(request, request.adapter.queue, Resource.ADAPTER);
    else this.advance(request);
  }

  /** Takes a waiting request out of its queue, in constant time. */
  withdraw(request: Request): void {
    this.leaveQueue(request);
    this.countWaiter(request, -1);
    const heldAdapter = request.holdsAdapter;
    if (heldAdapter) this.notePool(request);
    if (heldAdapter) this.dropAdapter(request);
    this.enter(request, RequestState.CANCELLED);
    if (!heldAdapter) return;
    edit(request.adapter.holders).delete(request);
    this.serve(request.adapter);
  }

  release(request: Request, what: { adapter: boolean; registers: boolean }): void {
    if (what.registers && request.registers) {
      this.notePool(request);
      request.registers.end(this.m);
      edit(request).registers = undefined;
      edit(this).registersInUse -= request.needs;
    }
    if (what.adapter && request.holdsAdapter) this.dropAdapter(request);
    const holdsNothing = !request.holdsAdapter && !request.registers;
    if (holdsNothing) edit(request.adapter.holders).delete(request);
    this.enter(request, holdsNothing ? RequestState.RELEASED : request.state, !what.adapter);
    this.serve(request.adapter);
  }

  /** `isOwnAffair` says that the change can make no difference to who owns the adapter or waits for it. */
  enter(request: Request, state: RequestState, isOwnAffair = false): void {
    const { adapter, context } = request;
    const { footprint } = this.m;
    edit(request).state = state;
    if (isOwnAffair && !adapter.traits.system) footprint?.read(requestsOf(adapter));
    else footprint?.write(stateOf(adapter));
    footprint?.write(request.key);
    if (context) footprint?.write(Number(context.handle));
    this.m.traceRequest(request.status());
  }

  /** For a call that may have freed bounce addresses, or changed how many registers are withheld. */
  retry(): void {
    this.checkDemand();
    this.m.footprint?.read(POOL);
    if (this.poolQueue.size > 0) this.serve();
  }

  /** Registers that are withheld after a request was made can still leave it short. */
  private checkDemand(): void {
    const { settings, faults } = this.m;
    edit(this).ranShort ||= this.demand + faults.withheldRegisters > settings.mapRegisters;
  }

  /** Moves on all who can. Those that have waited longest, for the last resource, go first. */
  private serve(adapter?: Adapter): void {
    for (
      let head = this.poolQueue.first;
      head && this.takeRegisters(head);
      head = this.poolQueue.first
    ) {
      this.leaveQueue(head);
      this.grant(head);
    }
    for (
      let head = this.channelQueue.first;
      head && this.takeChannel(head);
      head = this.channelQueue.first
    ) {
      this.leaveQueue(head);
      this.advance(head);
    }
    const next = adapter?.owner ? undefined : adapter?.queue.first;
    if (next) {
      this.leaveQueue(next);
      this.advance(next);
    }
  }

  /** Takes a request whose adapter is free, or its own, as far as it can go. */
  private advance(request: Request): void {
    const { system, usesRegisters } = request.adapter.traits;
    this.notePool(request);
    this.takeAdapter(request);
    const lacksChannel = system && request.channel === undefined;
    if (lacksChannel && (this.channelQueue.size > 0 || !this.takeChannel(request))) {
      this.wait(request, this.channelQueue, Resource.CONTROLLER_CHANNEL);
    } else if ((usesRegisters && this.poolQueue.size > 0) || !this.takeRegisters(request)) {
      this.wait(request, this.poolQueue, Resource.MAP_REGISTERS);
    } else {
      this.grant(request);
    }
  }

  private grant(request: Request): void {
    this.countWaiter(request, -1);
    this.enter(request, RequestState.GRANTED);
    this.onGrant(this.m, request);
  }

  private wait(request: Request, queue: Queue<Request>, resource: Resource): void {
    edit(request).place = queue.push(request);
    edit(request).waitsFor = resource;
    this.enter(request, RequestState.QUEUED);
  }

  private leaveQueue(request: Request): void {
    request.place?.queue.remove(request.place);
    edit(request).place = undefined;
    edit(request).waitsFor = Resource.UNSPECIFIED;
  }

  private countWaiter(request: Request, change: 1 | -1): void {
    edit(this).waiters += change;
    for (const { region } of request.list?.spans ?? []) {
      this.m.footprint?.write(region.key);
      edit(region).waiters += change;
    }
  }

  private notePool({ adapter }: Request): void {
    if (!adapter.traits.usesRegisters) return;
    if (adapter.traits.system || !this.poolIsAmple) this.m.footprint?.write(POOL);
    this.m.footprint?.read(FAULTS);
  }

  private takeAdapter(request: Request): void {
    edit(request.adapter).owner = request;
    edit(request.adapter.holders).add(request);
  }

  private dropAdapter(request: Request): void {
    edit(request.adapter).owner = undefined;
    if (request.channel === undefined) return;
    this.notePool(request);
    edit(this.busyChannels).delete(request.channel);
    edit(request).channel = undefined;
  }

  private freeChannel(request: Request): number | undefined {
    const fixed = request.adapter.traits.system?.channel;
    if (fixed !== undefined) return this.busyChannels.has(fixed) ? undefined : fixed;
    for (let channel = 0; channel < this.m.settings.systemDmaChannels; channel++) {
      if (!this.busyChannels.has(channel)) return channel;
    }
    return undefined;
  }

  private takeChannel(request: Request): boolean {
    edit(request).channel = this.freeChannel(request);
    if (request.channel === undefined) return false;
    edit(this.busyChannels).add(request.channel);
    return true;
  }

  /** A list is mapped here, so data for the device is copied before the routine runs. */
  private takeRegisters(request: Request): boolean {
    const { m } = this;
    const { adapter, count, list, call, task } = request;
    if (request.needs > this.freeRegisters) return false;
    this.notePool(request);
    const make = (handle: bigint): Registers => new Registers(handle, adapter, count, request);
    if (list) {
      const mappings = mapSpans(m, adapter, list, call, task);
      edit(this).ranShort ||= !mappings;
      if (!mappings) return false;
      const length = totalLength(list.spans);
      const registers = m.handles.addUnchecked(LIST, make, task);
      edit(request).registers = registers;
      edit(registers.batches).push({
        call,
        toDevice: list.toDevice,
        mappings,
        length,
        registers: count,
      });
    } else if (adapter.traits.usesRegisters) {
      edit(request).registers = m.handles.addUnchecked(BASE, make, task);
    }
    edit(this).registersInUse += request.needs;
    return true;
  }
}
