import { Severity } from "../../gen/dma/v1/common_pb.js";
import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { laneOf } from "./event-text.js";
import type { Span } from "./page-data.js";

interface Open {
  readonly span: Span;
  readonly began: TraceEvent;
}

/** Works out from the calls which thread held a spin lock, was blocked, or ran a routine. */
export class ThreadHistory {
  readonly spans: Span[] = [];
  private readonly names = new Map<string, string>();
  private readonly byLane = new Map<number, Set<Open>>();
  private readonly lockHolders = new Map<string, Open>();

  constructor(private readonly rowCount: number) {}

  add(event: TraceEvent, row: number, lane: number): void {
    const open = this.byLane.get(lane) ?? new Set();
    this.byLane.set(lane, open);
    const begin = (details: Pick<Span, "kind" | "what" | "holds" | "awaits">): Open => {
      const who = laneOf(event);
      const entry = { span: { from: row, to: this.rowCount, lane, who, ...details }, began: event };
      this.spans.push(entry.span);
      open.add(entry);
      return entry;
    };
    const since = `since #${event.sequence}`;

    switch (event.kind) {
      case EventKind.BLOCKED: {
        const awaits = this.objectOf(event);
        begin({ kind: "blocked", what: `waits for ${awaits} ${since}`, holds: [], awaits });
        break;
      }
      case EventKind.CALL: {
        const handle = event.results.lock ?? event.results.event;
        if (handle && event.arguments.name) this.names.set(handle, event.arguments.name);
        const wait = [...open].find((entry) => endsWait(event, entry));
        if (wait) this.end(wait, row);
        const effect = lockEffect(event);
        if (!effect) break;
        const lock = this.objectOf(event);
        const holder = this.lockHolders.get(lock);
        if (holder) this.end(holder, row);
        if (effect === "takes") {
          const what = `holds ${lock} ${since}`;
          this.lockHolders.set(lock, begin({ kind: "lock", what, holds: [lock] }));
        }
        break;
      }
      case EventKind.ROUTINE_CALL:
        begin({ kind: "routine", what: `runs ${event.name} ${since}`, holds: [] });
        break;
      case EventKind.ROUTINE_RETURN: {
        // The machine frees the locks that a routine took and did not release.
        const entries = [...open];
        const routine = entries.findLastIndex(({ span }) => span.kind === "routine");
        for (const entry of entries.slice(Math.max(0, routine))) this.end(entry, row);
        break;
      }
      case EventKind.THREAD_END:
        for (const entry of open) this.end(entry, row);
        break;
      case EventKind.AGENT:
        if (event.name !== "Attached") this.forget(row, event.agent);
    }
  }

  /** Ends what one agent's threads were doing or, after missed events, what all were. */
  forget(row: number, agent?: string): void {
    for (const open of this.byLane.values())
      for (const entry of open)
        if (agent === undefined || entry.began.agent === agent) this.end(entry, row);
  }

  private end(entry: Open, row: number): void {
    const { span } = entry;
    span.to = row;
    this.byLane.get(span.lane as number)?.delete(entry);
    for (const lock of span.holds) this.lockHolders.delete(lock);
  }

  private objectOf({ name: call, arguments: { lock, event, name } }: TraceEvent): string {
    const handle = lock ?? event;
    if (!handle) return name ? `the name "${name}"` : call;
    const given = this.names.get(handle);
    return `${lock ? "spin lock" : "event"} ${handle}${given ? ` "${given}"` : ""}`;
  }
}

/** A blocked thread makes no other call. But all anonymous unary callers share one lane. */
function endsWait(call: TraceEvent, { span, began }: Open): boolean {
  if (span.kind !== "blocked") return false;
  return (
    call.thread !== "unary" ||
    (call.name === began.name && JSON.stringify(call.arguments) === JSON.stringify(began.arguments))
  );
}

function lockEffect({ name, results, findings }: TraceEvent): "takes" | "frees" | undefined {
  if (results.error || findings.some(({ severity }) => severity === Severity.ERROR))
    return undefined;
  if (name === "ReleaseSpinLock") return "frees";
  const taken =
    name === "AcquireSpinLock" || (name === "TryAcquireSpinLock" && results.acquired === "true");
  return taken ? "takes" : undefined;
}
