import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { ColumnView } from "./columns.js";
import { count, Narrator } from "./event-text.js";
import { printable } from "./printable.js";
import { foldRegisterAccesses } from "./register-accesses.js";
import { foldRepeats, type Repeat } from "./repeats.js";
import { Survey } from "./survey.js";
import { terminalWidth, wrap } from "./text-width.js";

/** A test runner or a CI log shows the text on a screen whose width nothing here can tell. */
const WIDTH_WITHOUT_TERMINAL = 80;
/** Of a schedule that hit the step limit, the start and the end are enough. */
const SHOWN_AT_EACH_END = 100;

/** An explored schedule. Of its set-up it shows only the calls that the rest refers to. */
export function scheduleText(
  trace: readonly TraceEvent[],
  failureMessage: string,
  width = terminalWidth(WIDTH_WITHOUT_TERMINAL),
): string {
  const { setUp, race } = splitSchedule(trace);
  const survey = Survey.of(race);
  const narrator = new Narrator(survey);
  for (const event of trace) narrator.names.learn(event);

  const inMessage = new Set([...failureMessage.matchAll(/#(\d+)/g)].map(([, digits]) => digits));
  const cited = new Set([
    ...inMessage,
    ...race.flatMap(({ requests }) => requests.map(({ call }) => String(call?.sequence))),
  ]);
  const lines = setUp
    .filter(({ sequence }) => cited.has(String(sequence)))
    .flatMap((event) => {
      const text = `In the set-up, #${event.sequence}: ${narrator.headline(event)}`;
      return wrap(printable(`${text}${event.source && ` at ${event.source}`}`), width);
    });
  if (lines.length > 0) lines.push("");

  const view = new ColumnView(survey, narrator, width);
  const parts = foldRepeats(
    race,
    ({ sequence, findings }) => findings.length > 0 || inMessage.has(String(sequence)),
  );
  const skipped = parts
    .splice(SHOWN_AT_EACH_END, Math.max(0, parts.length - 2 * SHOWN_AT_EACH_END))
    .reduce((sum, part) => sum + ("turn" in part ? part.turn.length * part.times : 1), 0);
  lines.push(...view.header());
  for (const [at, part] of parts.entries()) {
    if (at === SHOWN_AT_EACH_END && skipped > 0) {
      const text = `${count(skipped, "event")} in the middle are left out. A trace file has them all.`;
      lines.push(...view.remark(text));
    }
    lines.push(...("turn" in part ? view.remark(repeatText(part)) : view.row(part)));
  }
  return lines.join("\n");
}

/** A schedule that fails in its set-up is all race. */
export function splitSchedule(trace: readonly TraceEvent[]): {
  setUp: TraceEvent[];
  race: TraceEvent[];
} {
  const events = trace.filter(({ kind }) => kind !== EventKind.AGENT);
  const afterSetUp = events.findLastIndex(({ thread }) => thread === "set-up") + 1;
  const start = afterSetUp < events.length ? afterSetUp : 0;
  return { setUp: events.slice(0, start), race: foldRegisterAccesses(events.slice(start)) };
}

function repeatText({ turn, times, exact }: Repeat): string {
  const first = `#${turn[0]?.sequence}`;
  const subject =
    turn.length > 1 ? `${first} to #${turn.at(-1)?.sequence} repeat` : `${first} repeats`;
  return `${subject}${exact ? "" : " with other values"}: ${count(times, "turn")} in the middle are left out.`;
}
