import { edit } from "../../client/protocol/edits.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { RequestState, type RequestStatus, Resource } from "../../gen/dma/v1/trace_pb.js";
import type { Base } from "../base/base.js";
import { type Key, stateOf } from "../base/footprint.js";
import type { Place } from "../base/queue.js";
import type { TaskId } from "../base/task-id.js";
import type { Device } from "../hardware/device.js";
import type { Agent } from "../kernel/agent.js";
import type { Callback, RoutineStep } from "../kernel/routines.js";
import type { Adapter } from "./adapter.js";
import type { Context } from "./contexts.js";
import type { MapOrder } from "./plan.js";
import type { Registers } from "./registers.js";

export interface Order {
  readonly adapter: Adapter;
  readonly device: Device;
  /** Undefined for the legacy routines. */
  readonly context: Context | undefined;
  readonly count: number;
  readonly flags: number;
  readonly callback: Callback | undefined;
  /** What to map at the grant, if this asks for a scatter/gather list. */
  readonly list: MapOrder | undefined;
}

/** One call of any allocation routine, from its queue to the release of all that it got. */
export class Request implements Order {
  readonly adapter: Adapter;
  readonly device: Device;
  readonly context: Context | undefined;
  readonly count: number;
  readonly flags: number;
  readonly callback: Callback | undefined;
  readonly list: MapOrder | undefined;
  state = RequestState.QUEUED;
  waitsFor = Resource.UNSPECIFIED;
  place: Place<Request> | undefined;
  /** Its channel of the system controller, held along with the adapter. */
  channel: number | undefined;
  /** Set by ConfigureAdapterChannel. */
  burstBytes: number | undefined;
  registers: Registers | undefined;
  /** The step that will call its routine. */
  step: RoutineStep | undefined;
  routineRunning = false;

  constructor(
    order: Order,
    readonly agent: Agent,
    readonly call: CallReference,
    /** That of its routine. It numbers what the request is granted, whoever's call makes the grant. */
    readonly task: TaskId,
  ) {
    this.adapter = order.adapter;
    this.device = order.device;
    this.context = order.context;
    this.count = order.count;
    this.flags = order.flags;
    this.callback = order.callback;
    this.list = order.list;
  }

  /** Stands in footprints for its state and what it holds. */
  get key(): Key {
    return `request ${this.task.hash}`;
  }

  get waiting(): boolean {
    return this.state === RequestState.QUEUED;
  }

  get holdsAdapter(): boolean {
    return this.adapter.owner === this;
  }

  /** What it takes from the pool. */
  get needs(): number {
    return this.adapter.traits.usesRegisters ? this.count : 0;
  }

  /**
   * Whether it waits, or holds something that the driver has yet to free. The adapter that a
   * running routine holds does not count: a DPC on another processor cannot know when that returns.
   */
  get inUse(): boolean {
    return (
      this.waiting || this.registers !== undefined || (this.holdsAdapter && !this.routineRunning)
    );
  }

  /** It is from AllocateAdapterChannel, which keeps its request in the device object. */
  get usesWaitBlock(): boolean {
    return !this.context && !this.list;
  }

  freeWaitBlock(m: Base): void {
    if (!this.usesWaitBlock) return;
    m.footprint?.write(stateOf(this.device));
    if (this.device.waitBlockUser === this.call) edit(this.device).waitBlockUser = undefined;
  }

  status(): RequestStatus {
    return {
      $typeName: "dma.v1.RequestStatus",
      call: this.call,
      agent: this.agent.name,
      adapter: this.adapter.handle,
      transferContext: this.context?.handle ?? 0n,
      state: this.state,
      waitsFor: this.waitsFor,
      needsMapRegisters: this.needs,
      holdsMapRegisters: this.registers ? this.needs : 0,
      holdsAdapter: this.holdsAdapter,
    };
  }
}
