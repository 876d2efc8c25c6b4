import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";

/** Handles that say nothing when a whole trace has only one of them. */
const OFTEN_SINGLE = ["adapter", "device", "transferContext", "mdl", "originalMdl"];
/** More threads than any view gives a column each. */
const MOST_LANES = 32;

export type ThreadName = Pick<TraceEvent, "agent" | "thread">;

/** What a view must know of all its events before it writes the first. Its size is bounded. */
export class Survey {
  events = 0;
  lastSequence = 0n;
  private readonly lanes = new Map<string, ThreadName>();
  /** Null once a field has had a second value. */
  private readonly values = new Map<string, string | null>();

  static of(events: readonly TraceEvent[]): Survey {
    const survey = new Survey();
    for (const event of events) survey.add(event);
    return survey;
  }

  add(event: TraceEvent): void {
    this.events++;
    this.lastSequence = event.sequence;
    if (this.lanes.size < MOST_LANES) {
      const lane = threadOf(event);
      this.lanes.set(`${lane.agent}\n${lane.thread}`, lane);
    }
    for (const field of OFTEN_SINGLE) {
      const value = event.arguments[field];
      if (!value) continue;
      const earlier = this.values.get(field);
      this.values.set(field, earlier === undefined || earlier === value ? value : null);
    }
  }

  /** The first few, in the order in which they appear. */
  get threads(): ThreadName[] {
    return [...this.lanes.values()];
  }

  /** The arguments that never vary. */
  get constantFields(): string[] {
    return OFTEN_SINGLE.filter((field) => this.values.get(field));
  }
}

/** An agent's coming and going is shown with its main thread. */
export function threadOf({ kind, agent, thread }: TraceEvent): ThreadName {
  return { agent, thread: kind === EventKind.AGENT ? "main" : thread };
}
