import { Severity } from "../../gen/dma/v1/common_pb.js";
import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { laneOf } from "./event-text.js";
import { isHandle, type ObjectNames, satisfiedObjects, waitedObjects } from "./object-names.js";
import type { Span } from "./page-data.js";

/** A device model runs inside these calls, but on no processor, so it holds no lock. */
const MODEL_CALLS = new Set(["RegisterAccess", "DevicePowerChange", "DeviceReset"]);

const CANCEL_LOCK = "the cancel lock";

interface ThreadState {
  readonly lane: number;
  latest: TraceEvent;
  /** The last row at which it ran, or a routine that ran inline in it did. */
  activeAt: number;
  /** Oldest first. */
  readonly open: Set<Open>;
}

/** A span that has not ended yet. */
interface Open {
  readonly span: Span;
  readonly thread: ThreadState;
  readonly began: TraceEvent;
  /** Spans of other threads that end with this one. */
  readonly dependants: Open[];
  /** For a lock: its name, and how many releases are owed. */
  readonly lock?: { readonly name: string; depth: number };
  /** For an inline routine: the thread that it runs in. */
  host?: ThreadState;
}

/** Works out from the calls which thread held a lock or a mutex, was blocked, or ran a routine. */
export class ThreadHistory {
  readonly spans: Span[] = [];
  private readonly threads = new Map<number, ThreadState>();
  /** The cancel lock can have several: cancel routines that never mention it share it. */
  private readonly holders = new Map<string, Set<Open>>();
  private row = 0;

  constructor(
    private readonly rowCount: number,
    private readonly names: ObjectNames,
  ) {}

  add(event: TraceEvent, row: number, lane: number): void {
    this.row = row;
    const thread = this.threads.get(lane) ?? {
      lane,
      latest: event,
      activeAt: row,
      open: new Set(),
    };
    this.threads.set(lane, Object.assign(thread, { latest: event, activeAt: row }));
    switch (event.kind) {
      case EventKind.BLOCKED: {
        const { what, awaits } = this.waitOf(event);
        this.begin(thread, { kind: "blocked", what: `${what} since #${event.sequence}`, awaits });
        break;
      }
      case EventKind.CALL:
      case EventKind.RETURN: {
        const wait = [...thread.open].find((entry) => endsWait(event, entry));
        if (wait) this.end(wait);
        if (event.kind === EventKind.CALL && tookEffect(event)) this.changeLocks(thread, event);
        break;
      }
      case EventKind.ROUTINE_CALL:
        this.beginRoutine(thread, event);
        break;
      case EventKind.ROUTINE_RETURN: {
        // The machine frees the locks that a routine took and did not release.
        const entries = [...thread.open];
        const routine = entries.findLastIndex(({ span }) => span.kind === "routine");
        for (const entry of entries.slice(Math.max(0, routine))) this.end(entry);
        break;
      }
      case EventKind.THREAD_END:
        for (const entry of thread.open) this.end(entry);
        break;
      case EventKind.AGENT:
        if (event.name !== "Attached") this.forget(row, event.agent);
    }
  }

  /** Ends what one agent's threads were doing or, after missed events, what all were. */
  forget(row: number, agent?: string): void {
    this.row = row;
    for (const { open, latest } of this.threads.values())
      if (agent === undefined || latest.agent === agent) for (const entry of open) this.end(entry);
  }

  private beginRoutine(thread: ThreadState, event: TraceEvent): void {
    const since = `since #${event.sequence}`;
    const host = this.hostOf(thread, event);
    const caller = host ? laneOf(host.latest) : event.results.inside;
    const what = `runs ${event.name}${caller ? ` inline in ${caller}` : ""} ${since}`;
    const routine = this.begin(thread, { kind: "routine", what });
    if (host) {
      routine.host = host;
      // On Windows the two are one thread, so the caller's locks are the routine's too. A device
      // model runs on no processor, and has none.
      for (const held of host.open) {
        if (!held.lock || MODEL_CALLS.has(event.name)) continue;
        const what = `holds ${held.lock.name} through ${caller} ${since}`;
        held.dependants.push(this.begin(thread, { kind: "lock", what }, held.lock));
      }
      const waits = `waits for ${laneOf(event)}, which runs inline, ${since}`;
      routine.dependants.push(this.begin(host, { kind: "blocked", what: waits, awaits: [] }));
    }
    if (event.name === "CancelRoutine") this.take(thread, CANCEL_LOCK);
    if (event.name === "Interrupt") this.take(thread, interruptLock(event));
  }

  /** The event names the caller's thread but not its agent, and each agent may have a "main". */
  private hostOf(routine: ThreadState, event: TraceEvent): ThreadState | undefined {
    const { inside } = event.results;
    if (inside === undefined) return undefined;
    // Only a cancel routine lets other threads run between its caller's call and its own start.
    const couldCall = ({ name, arguments: { ioRequest } }: TraceEvent): boolean =>
      event.name !== "CancelRoutine" ||
      (name === "CancelIoRequest" && ioRequest === event.arguments.ioRequest);
    return [...this.threads.values()]
      .filter((it) => it !== routine && it.latest.thread === inside && couldCall(it.latest))
      .sort((one, other) => other.activeAt - one.activeAt)[0];
  }

  private changeLocks(thread: ThreadState, event: TraceEvent): void {
    if (event.name === "WaitForObjects") {
      for (const handle of satisfiedObjects(event))
        if (this.names.kindOf(handle) === "mutex") this.take(thread, this.names.label(handle));
      return;
    }
    const lock = this.lockOf(event);
    if (!lock) return;
    if (event.name.startsWith("Acquire") || event.results.acquired === "true") {
      this.take(thread, lock);
    } else if (event.name.startsWith("Release")) {
      const holders = [...(this.holders.get(lock) ?? [])];
      const holder = holders.find((it) => it.thread === thread) ?? holders[0];
      if (holder?.lock && --holder.lock.depth === 0) this.end(holder);
    }
  }

  private take(thread: ThreadState, name: string): void {
    // Its owner may acquire a mutex again.
    const held = [...thread.open].find(({ lock }) => lock?.name === name)?.lock;
    if (held) {
      held.depth++;
      return;
    }
    const what = `holds ${name} since #${thread.latest.sequence}`;
    const entry = this.begin(thread, { kind: "lock", what, holds: [name] }, { name, depth: 1 });
    this.holders.set(name, (this.holders.get(name) ?? new Set<Open>()).add(entry));
  }

  private begin(
    thread: ThreadState,
    details: Pick<Span, "kind" | "what"> & Partial<Pick<Span, "holds" | "awaits">>,
    lock?: Open["lock"],
  ): Open {
    const { lane, latest } = thread;
    const who = laneOf(latest);
    const span = { from: this.row, to: this.rowCount, lane, who, holds: [], ...details };
    const entry = { span, thread, began: latest, dependants: [], ...(lock && { lock }) };
    this.spans.push(span);
    thread.open.add(entry);
    return entry;
  }

  private end(entry: Open): void {
    if (!entry.thread.open.delete(entry)) return;
    entry.span.to = this.row;
    if (entry.host) entry.host.activeAt = this.row;
    for (const lock of entry.span.holds) this.holders.get(lock)?.delete(entry);
    for (const dependant of entry.dependants) this.end(dependant);
  }

  /** The lock or mutex that a call takes, frees or needs to be free. */
  private lockOf(event: TraceEvent): string | undefined {
    const { lock, mutex } = event.arguments;
    if (lock) return this.names.label(lock, "spin lock");
    if (mutex) return this.names.label(mutex, "mutex");
    if (/CancelLock$|^CancelIoRequest$/.test(event.name)) return CANCEL_LOCK;
    return /InterruptLock$|^ConnectInterrupt$/.test(event.name) ? interruptLock(event) : undefined;
  }

  private waitOf(blocked: TraceEvent): { what: string; awaits: string[] } {
    const { event, name, ms = 0, waitAll } = blocked.arguments;
    if (blocked.name === "Delay") return { what: `sleeps for ${ms} ms`, awaits: [] };
    if (blocked.name === "FlushQueuedDpcs")
      return { what: "waits for the DPCs that were queued or running", awaits: [] };
    const objects = waitedObjects(blocked).map((it) => (isHandle(it) ? this.names.label(it) : it));
    const other = event ? this.names.label(event, "event") : name && `the name "${name}"`;
    const awaits = objects.length > 0 ? objects : [this.lockOf(blocked) ?? other ?? blocked.name];
    return { what: `waits for ${awaits.join(waitAll ? " and " : " or ")}`, awaits };
  }
}

function interruptLock({ arguments: { device, message } }: TraceEvent): string {
  return `the interrupt lock of ${Number(message) ? `message ${message} of ` : ""}device ${device}`;
}

/** A blocked thread makes no other call. But all anonymous unary callers share one lane. */
function endsWait(call: TraceEvent, { span, began }: Open): boolean {
  if (span.kind !== "blocked") return false;
  if (call.thread !== "unary") return true;
  const sameArguments = JSON.stringify(call.arguments) === JSON.stringify(began.arguments);
  return call.name === began.name && (sameArguments || call.kind === EventKind.RETURN);
}

function tookEffect({ results, findings }: TraceEvent): boolean {
  return !results.error && !findings.some(({ severity }) => severity === Severity.ERROR);
}
