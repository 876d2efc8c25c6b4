import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { columnView } from "./columns.js";
import { count, Narrator } from "./event-text.js";
import { printable } from "./printable.js";

const WIDTH = 110;
/** Of a schedule that hit the step limit, the start and the end are enough. */
const SHOWN_AT_EACH_END = 100;

/** An explored schedule. Of its set-up it shows only the calls that the rest refers to. */
export function scheduleText(trace: readonly TraceEvent[], failureMessage: string): string {
  const events = trace.filter(({ kind }) => kind !== EventKind.AGENT);
  const afterSetUp = events.findLastIndex(({ thread }) => thread === "set-up") + 1;
  const start = afterSetUp < events.length ? afterSetUp : 0;
  const race = events.slice(start);
  const narrator = Narrator.briefOn(race, trace);

  const cited = new Set([
    ...[...failureMessage.matchAll(/#(\d+)/g)].map(([, digits]) => digits),
    ...race.flatMap(({ requests }) => requests.map(({ call }) => String(call?.sequence))),
  ]);
  const lines = events
    .slice(0, start)
    .filter(({ sequence }) => cited.has(String(sequence)))
    .map((event) =>
      printable(
        `In the set-up, #${event.sequence}: ${narrator.headline(event)}${event.source && ` at ${event.source}`}`,
      ),
    );
  if (lines.length > 0) lines.push("");

  const skipped = race.splice(
    SHOWN_AT_EACH_END,
    Math.max(0, race.length - 2 * SHOWN_AT_EACH_END),
  ).length;
  lines.push(...columnView(race, narrator, WIDTH));
  if (skipped > 0)
    lines.push(`${count(skipped, "event")} in the middle are left out. A trace file has them all.`);
  return lines.join("\n");
}
