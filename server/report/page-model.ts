import { Severity } from "../../gen/dma/v1/common_pb.js";
import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { CancelHistory } from "./cancel-history.js";
import { findingTitle, Narrator, requestNotes } from "./event-text.js";
import type { Lane, PageData, Problem, Row, Verdict } from "./page-data.js";
import { PageFrames } from "./page-frames.js";
import { RequestHistory } from "./request-history.js";
import { Survey } from "./survey.js";
import { ThreadHistory } from "./thread-history.js";
import type { TraceFailure } from "./trace-file.js";
import type { TraceFile } from "./trace-window.js";

/** Works out all that the page shows. */
export function pageModel(trace: TraceFile, verdict?: Verdict): PageData {
  const { events, around, earlierNames } = trace;
  const narrator = new Narrator(Survey.of(events), earlierNames);
  const { lanes, laneIndexes } = assignLanes(events);
  const requests = new RequestHistory(events.length);
  const threads = new ThreadHistory(events.length, narrator.names);
  const cancels = new CancelHistory(events, requests);
  const frames = new PageFrames();

  const rows = events.map((event, row): Row => {
    const lane = laneIndexes[row] as number;
    // What comes before a window was left out, not missed.
    const previous = events[row - 1]?.sequence ?? (earlierNames ? event.sequence - 1n : 0n);
    const missed = event.sequence - previous - 1n;
    if (missed > 0n) {
      requests.forget(row);
      threads.forget(row);
    }
    narrator.names.learn(event);
    requests.add(event, row);
    threads.add(event, row, lane);
    cancels.add(event, row);
    const subject = event.kind === EventKind.AGENT ? `${event.agent}: ` : "";
    const gap = missed > 0n ? [`${missed} missed before this`] : [];
    return {
      sequence: Number(event.sequence),
      lane,
      headline: subject + narrator.headline(event),
      notes: [...gap, ...requestNotes(event)].join("; "),
      source: event.source,
      stack: frames.of(event),
      irql: event.irql,
      arguments: Object.entries(event.arguments),
      results: Object.entries(event.results),
      registersInUse: event.mapRegistersInUse,
    };
  });

  const findings = events.flatMap(findingsOf);
  const failures = trace.failures.map((failure) =>
    placeFailure(failure, findings, rows, earlierNames !== undefined),
  );
  const worst = failures[0] ?? findings.find(({ severity }) => severity === "error") ?? findings[0];
  return {
    machine: trace.machine,
    poolSize: trace.profile?.mapRegisters ?? 0,
    verdict,
    warnings: trace.warnings,
    failures,
    findings,
    lanes,
    rows,
    requests: requests.bars,
    cancels: cancels.explained(),
    // Threads first: the page shortens long lists, and requests are the ones that come in crowds.
    spans: [...threads.spans, ...requests.spans].filter(({ from, to }) => from < to),
    frames: frames.all,
    openingRow: Math.max(0, around === undefined ? (worst?.row ?? 0) : rowAt(rows, around)),
  };
}

function assignLanes(events: readonly TraceEvent[]): { lanes: Lane[]; laneIndexes: number[] } {
  const firstThreads = new Map<string, string>();
  for (const { agent, thread } of events)
    if (!firstThreads.get(agent)) firstThreads.set(agent, thread);
  firstThreads.delete("");
  const lanes: Lane[] = [];
  const known = new Map<string, number>();
  const laneIndexes = events.map((event) => {
    // An agent's coming and going has no thread, and is not worth a lane.
    const thread = event.thread || firstThreads.get(event.agent) || "main";
    const key = JSON.stringify([event.agent, thread]);
    if (!known.has(key)) {
      known.set(key, lanes.length);
      lanes.push({ agent: firstThreads.size > 1 ? event.agent : "", thread });
    }
    return known.get(key) as number;
  });
  return { lanes, laneIndexes };
}

function findingsOf({ findings }: TraceEvent, row: number): Problem[] {
  return findings.map((finding) => ({
    row,
    severity: finding.severity === Severity.ERROR ? "error" : "warning",
    title: findingTitle(finding),
    message: finding.message,
    related: finding.related.map(({ sequence }) => Number(sequence)),
  }));
}

function placeFailure(
  failure: TraceFailure,
  findings: Problem[],
  rows: Row[],
  isWindow: boolean,
): Problem {
  const { kind, message, replay } = failure;
  const finding = findings.find((candidate) => candidate.message === message);
  const noticedAt = Math.max(0, rowAt(rows, failure.sequence));
  const isOutside =
    isWindow &&
    (failure.sequence < (rows[0]?.sequence ?? 0) ||
      failure.sequence > (rows.at(-1)?.sequence ?? 0));
  return {
    row: finding?.row ?? (isOutside ? -1 : noticedAt),
    severity: "error",
    title: `FAILED: ${kind}`,
    message,
    related: [...message.matchAll(/#(\d+)/g)].map(([, digits]) => Number(digits)),
    replay,
  };
}

/** The last row that is not after this event, or -1. */
function rowAt(rows: Row[], sequence: number): number {
  return rows.findLastIndex((row) => row.sequence <= sequence);
}
