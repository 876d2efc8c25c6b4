import { Severity } from "../../gen/dma/v1/common_pb.js";
import type { TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { Queue } from "../base/queue.js";
import { count } from "./event-text.js";
import { ObjectNames } from "./object-names.js";
import { type SizedEvent, TraceReader, type TraceSummary } from "./trace-reader.js";

/** How much of a file is kept in memory. An event counts as at least `LEAST_CHARACTERS`. */
const WINDOW_CHARACTERS = 40_000_000;
const LEAST_CHARACTERS = 400;
/** What led up to an event matters more than what followed it. */
const SHARE_AFTER = 0.25;

/** A trace file, with all its events or, if they are too many, a stretch of them. */
export interface TraceFile extends TraceSummary {
  events: TraceEvent[];
  /** The event that the reader asked for. */
  around?: number;
  /** Present if the events are only a stretch: what is known of objects that were made before it. */
  earlierNames?: ObjectNames;
}

/**
 * Reads a file in bounded memory. Of a long one it keeps the events around the given one, or else
 * around the failure, the first error or the first warning, and says so in a warning.
 */
export async function readTraceFile(
  path: string,
  {
    around,
    characters = WINDOW_CHARACTERS,
  }: { around?: number | undefined; characters?: number } = {},
): Promise<TraceFile> {
  const reader = await TraceReader.open(path);
  try {
    let window = new Window(around ?? 0, characters);
    const totals = { events: 0, findings: 0 };
    let firstFinding: number | undefined;
    let firstError: number | undefined;
    for await (const batch of reader.batches()) {
      for (const sized of batch) {
        const { sequence, findings } = sized.event;
        window.add(sized);
        totals.events++;
        totals.findings += findings.length;
        if (findings.length > 0) firstFinding ??= Number(sequence);
        if (findings.some(({ severity }) => severity === Severity.ERROR))
          firstError ??= Number(sequence);
      }
    }
    const { summary } = reader;
    const asked = around === undefined ? {} : { around };
    if (window.size === totals.events) return { ...summary, ...asked, events: window.events };

    // A failure is recorded last, so only now is it known which stretch matters.
    const centre = around ?? (summary.failures[0]?.sequence || firstError || firstFinding || 0);
    if (centre !== window.centre) {
      window = new Window(centre, characters);
      for await (const batch of reader.batches()) {
        for (const sized of batch) window.add(sized);
        if (window.isFull) break;
      }
    }
    const { events, names } = window;
    const outside = events.reduce((rest, { findings }) => rest - findings.length, totals.findings);
    const warning =
      `Of ${count(totals.events, "event")}, only #${events[0]?.sequence} to #${events.at(-1)?.sequence} are shown` +
      `${outside > 0 ? `, which leaves out ${count(outside, "finding")}` : ""}. ` +
      "dmad report --html with --around N shows those near event N.";
    return {
      ...summary,
      ...asked,
      events,
      earlierNames: names,
      warnings: [warning, ...summary.warnings],
    };
  } finally {
    await reader.close();
  }
}

/** Slides along a trace until it has its centre and enough after it. */
class Window {
  isFull = false;
  readonly names = new ObjectNames();
  private readonly kept = new Queue<SizedEvent>();
  private characters = 0;
  private charactersAfter = 0;

  constructor(
    readonly centre: number,
    private readonly limit: number,
  ) {}

  get size(): number {
    return this.kept.size;
  }

  get events(): TraceEvent[] {
    return [...this.kept].map(({ event }) => event);
  }

  add(sized: SizedEvent): void {
    const { kept, limit } = this;
    const weight = weightOf(sized);
    if (kept.size > 0 && sized.event.sequence > this.centre) {
      this.charactersAfter += weight;
      this.isFull ||=
        this.characters + weight > limit && this.charactersAfter > limit * SHARE_AFTER;
    }
    if (this.isFull) return;
    kept.push(sized);
    this.characters += weight;
    while (this.characters > limit && kept.size > 1) {
      const oldest = kept.shift() as SizedEvent;
      this.characters -= weightOf(oldest);
      this.names.learn(oldest.event);
    }
  }
}

function weightOf({ characters }: SizedEvent): number {
  return Math.max(characters, LEAST_CHARACTERS);
}
