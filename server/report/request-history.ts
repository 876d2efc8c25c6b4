import {
  RequestState,
  type RequestStatus,
  Resource,
  type TraceEvent,
} from "../../gen/dma/v1/trace_pb.js";
import { count, stateText } from "./event-text.js";
import type { RequestBar, Span, Stage } from "./page-data.js";

const STAGES: Partial<Record<RequestState, Stage>> = {
  [RequestState.QUEUED]: "queued",
  [RequestState.GRANTED]: "granted",
  [RequestState.CALLED]: "called",
  [RequestState.RELEASED]: "released",
  [RequestState.CANCELLED]: "cancelled",
};
const POOL = "map registers";

/** Follows each allocation request through a trace. */
export class RequestHistory {
  readonly bars: RequestBar[] = [];
  readonly spans: Span[] = [];
  private readonly open = new Map<number, { index: number; span?: Span }>();
  private readonly byContext = new Map<string, number>();

  constructor(private readonly rowCount: number) {}

  /** The index of the bar that a cancel with this transfer context is aimed at. */
  latestWith(transferContext: string): number | undefined {
    return this.byContext.get(transferContext);
  }

  add(event: TraceEvent, row: number): void {
    if (event.name === "InitializeDmaTransferContext" && event.results.status === "SUCCESS")
      this.byContext.delete(event.results.transferContext ?? "");
    for (const status of event.requests) this.change(status, row);
  }

  /** After missed events, nothing is known of a request until it next changes. */
  forget(row: number): void {
    for (const { index, span } of this.open.values()) {
      (this.bars[index] as RequestBar).to = row;
      if (span) span.to = row;
    }
    this.open.clear();
    this.byContext.clear();
  }

  private change(status: RequestStatus, row: number): void {
    const stage = STAGES[status.state];
    if (!stage || !status.call) return;
    const sequence = Number(status.call.sequence);
    const title = `${status.call.name} #${sequence}${status.agent && ` (${status.agent})`}`;
    let entry = this.open.get(sequence);
    if (!entry) {
      entry = { index: this.bars.length };
      this.bars.push({ sequence, title, from: row, to: this.rowCount, stages: [] });
      this.open.set(sequence, entry);
      this.byContext.set(String(status.transferContext), entry.index);
    }
    const bar = this.bars[entry.index] as RequestBar;
    if (bar.stages.at(-1)?.stage !== stage) bar.stages.push({ stage, row });
    if (entry.span) entry.span.to = row;
    if (stage === "released" || stage === "cancelled") {
      bar.to = row + 1;
      this.open.delete(sequence);
    } else {
      entry.span = { kind: "request", from: row, to: this.rowCount, who: title, ...claims(status) };
      this.spans.push(entry.span);
    }
  }
}

function claims(status: RequestStatus): Pick<Span, "what" | "holds" | "awaits"> {
  const { state, waitsFor, holdsAdapter, holdsMapRegisters, needsMapRegisters } = status;
  const adapter = `adapter ${status.adapter}`;
  const holds = [...(holdsAdapter ? [adapter] : []), ...(holdsMapRegisters > 0 ? [POOL] : [])];
  const text = (as: RequestState): string =>
    stateText({ ...status, state: as }).replace("the adapter", adapter);
  const holding = text(RequestState.CALLED);
  if (state === RequestState.CALLED) return { holds, what: holding };
  if (state === RequestState.GRANTED)
    return { holds, what: `${holding}; its routine is about to be called` };
  const forPool = waitsFor === Resource.MAP_REGISTERS;
  const waiting = forPool ? `waits for ${count(needsMapRegisters, "map register")}` : text(state);
  return {
    holds,
    what: holdsAdapter ? `${holding} and ${waiting}` : waiting,
    awaits: [forPool ? POOL : waitsFor === Resource.ADAPTER ? adapter : "a controller channel"],
  };
}
