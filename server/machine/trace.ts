import { create } from "@bufbuild/protobuf";
import { variableSize } from "../../client/protocol/size.js";
import type { Caller, Finding, StackFrame } from "../../gen/dma/v1/common_pb.js";
import {
  type EventKind,
  type RequestStatus,
  type TraceEvent,
  TraceEventSchema,
} from "../../gen/dma/v1/trace_pb.js";
import { writeFields } from "./trace-fields.js";

/** An event as the machine keeps it. Writing it out is left until somebody reads it. */
export interface Recorded {
  readonly sequence: number;
  readonly kind: EventKind;
  readonly name: string;
  readonly agent: string;
  thread: string;
  irql: number | undefined;
  source: string;
  inside: string | undefined;
  stack: StackFrame[] | undefined;
  arguments: object | undefined;
  results: object | undefined;
  requests: RequestStatus[] | undefined;
  findings: Finding[] | undefined;
  registersInUse: number;
}

/** The latest events of a machine. */
export class Trace {
  /** The sequence number of the latest event. */
  length = 0;
  private waiters: (() => void)[] | undefined;
  private ring: Recorded[] = [];
  /** How many events came before the ring was last emptied. */
  private shedEvents = 0;

  constructor(private readonly capacity: number) {}

  get retained(): number {
    return this.ring.length;
  }

  /** Forgets every event so far. A reader is told that it missed them. */
  shed(): void {
    this.ring = [];
    this.shedEvents = this.length;
  }

  append(event: Recorded): void {
    this.ring[this.slotOf(this.length++)] = event;
    const { waiters } = this;
    this.waiters = undefined;
    if (waiters) for (const waiter of waiters) waiter();
  }

  /** Calls back once, at the next event. Returns how to stop waiting. */
  onNext(waiter: () => void): () => void {
    this.waiters = [...(this.waiters ?? []), waiter];
    return () => {
      this.waiters = this.waiters?.filter((other) => other !== waiter);
    };
  }

  /** It gives one event even if that is larger than `mostBytes`. */
  read(
    afterSequence: number,
    most: number,
    mostBytes?: number,
  ): { missed: number; events: TraceEvent[] } {
    const from = Math.max(afterSequence, this.length - this.retained);
    let bytes = 0;
    const events: TraceEvent[] = [];
    for (let index = from; index < this.length && events.length < most; index++) {
      const event = toMessage(this.ring[this.slotOf(index)] as Recorded);
      if (mostBytes !== undefined) {
        bytes += variableSize(TraceEventSchema, event);
        if (bytes > mostBytes && events.length > 0) break;
      }
      events.push(event);
    }
    return { missed: from - afterSequence, events };
  }

  private slotOf(index: number): number {
    return (index - this.shedEvents) % this.capacity;
  }
}

function toMessage(event: Recorded): TraceEvent {
  const { sequence, registersInUse, results, ...rest } = event;
  return create(TraceEventSchema, {
    ...rest,
    sequence: BigInt(sequence),
    arguments: writeFields(event.arguments, false),
    results: writeFields(results, true),
    mapRegistersInUse: registersInUse,
  });
}

/** Notes where in its agent's code a call was made. */
export function locate(event: Recorded, caller: Caller | undefined): void {
  event.source = caller?.source ?? "";
  event.inside = caller?.segment?.inside;
  event.stack = caller?.segment?.stack;
}
