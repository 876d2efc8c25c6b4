import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import type { Cancel, RequestBar, Stage } from "./page-data.js";
import type { RequestHistory } from "./request-history.js";

interface Seen {
  readonly event: TraceEvent;
  readonly row: number;
  readonly request: number | undefined;
  /** The allocation that found the context cancelled. */
  turnedAway?: TraceEvent;
}

type Explanation = Pick<Cancel, "verdict" | "outcome" | "why">;

/** Says why each CancelAdapterChannel won or lost. */
export class CancelHistory {
  private readonly seen: Seen[] = [];
  private readonly early = new Map<string, Seen>();

  constructor(
    private readonly events: readonly TraceEvent[],
    private readonly requests: RequestHistory,
  ) {}

  add(event: TraceEvent, row: number): void {
    const context = event.arguments.transferContext ?? "";
    if (event.kind !== EventKind.CALL) return;
    if (event.name === "CancelAdapterChannel") {
      const cancel = { event, row, request: this.requests.latestWith(context) };
      this.seen.push(cancel);
      if (event.results.reason === "PREEMPTED") this.early.set(context, cancel);
    } else if (event.name === "InitializeDmaTransferContext") {
      this.early.delete(context);
    } else if (event.results.status === "CANCELLED") {
      const cancel = this.early.get(context);
      if (cancel) cancel.turnedAway ??= event;
    }
  }

  /** For the end of the trace, since an explanation also tells what came of the cancel. */
  explained(): Cancel[] {
    return this.seen.map((seen) => ({ row: seen.row, request: seen.request, ...this.why(seen) }));
  }

  private why({ event, row, request, turnedAway }: Seen): Explanation {
    const bar: RequestBar | undefined = this.requests.bars[request ?? -1];
    const subject = bar ? `Request #${bar.sequence}` : "The request";
    const rowOf = (wanted: Stage): number =>
      bar?.stages.find(({ stage }) => stage === wanted)?.row ?? -1;
    const at = (stage: Stage): string => {
      const sequence = this.events[rowOf(stage)]?.sequence;
      if (sequence === undefined) return "";
      return stage === "granted" && Number(sequence) === bar?.sequence
        ? " at once"
        : ` at #${sequence}`;
    };
    switch (event.results.reason) {
      case "PREEMPTED": {
        const sequel = turnedAway
          ? `${turnedAway.name} at #${turnedAway.sequence} then returned STATUS_CANCELLED, and no routine ran.`
          : "An allocation with it returns STATUS_CANCELLED until it is initialised again.";
        const dialect =
          event.results.cancelled === "true" ? "" : " The KMDF dialect returns FALSE all the same.";
        return {
          verdict: "won",
          outcome: "before the allocation",
          why: `It came before any allocation, and marked the transfer context as cancelled. ${sequel}${dialect}`,
        };
      }
      case "DEQUEUED":
        return {
          verdict: "won",
          outcome: "still queued",
          why: `${subject} was still waiting, so the cancel took it off the queue. Its routine never runs.`,
        };
      case "ABOUT_TO_BE_CALLED":
        return {
          verdict: "lost",
          outcome: "already granted",
          why: `${subject} had been granted${at("granted")}, and a grant cannot be taken back. Its routine ${at("called") ? `ran after the cancel,${at("called")}` : "is still to be called"}.`,
        };
      case "ALREADY_CALLED": {
        const released = rowOf("released") >= 0 && rowOf("released") < row;
        return {
          verdict: "lost",
          outcome: "already called",
          why: `${subject} had been granted${at("granted")} and called${at("called")}${released ? `, and was released${at("released")}` : ""}. Only a request that still waits can be cancelled.`,
        };
      }
      case "ALREADY_CANCELLED":
        return {
          verdict: "no effect",
          outcome: "already cancelled",
          why: "An earlier cancel had already won on this transfer context.",
        };
      default:
        return {
          verdict: "no effect",
          outcome: "refused",
          why: event.results.error ?? "The call was not valid. Its finding says why.",
        };
    }
  }
}
