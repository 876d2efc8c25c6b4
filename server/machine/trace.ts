import { create } from "@bufbuild/protobuf";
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
  private readonly ring: Recorded[] = [];

  constructor(private readonly capacity: number) {}

  append(event: Recorded): void {
    this.ring[this.length++ % this.capacity] = event;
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

  read(afterSequence: number, most: number): { missed: number; events: TraceEvent[] } {
    const from = Math.max(afterSequence, this.length - this.capacity);
    const events: TraceEvent[] = [];
    for (let index = from; index < this.length && events.length < most; index++) {
      events.push(toMessage(this.ring[index % this.capacity] as Recorded));
    }
    return { missed: from - afterSequence, events };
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
