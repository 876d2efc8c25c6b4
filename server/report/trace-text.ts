import { ColumnView } from "./columns.js";
import { count, eventLines, findingTitle, Narrator } from "./event-text.js";
import { printable } from "./printable.js";
import { Survey } from "./survey.js";
import type { TraceFile } from "./trace-file.js";

/** A whole trace file for a terminal. What went wrong comes last, where it stays on the screen. */
export function* traceText(
  { machine, events, failures }: TraceFile,
  width: number,
): Generator<string> {
  yield `Machine ${printable(machine)}: ${count(events.length, "event")}\n`;
  const survey = Survey.of(events);
  const narrator = new Narrator(survey);
  const view = new ColumnView(survey, narrator, width);
  yield* view.header();
  for (const event of events) {
    narrator.names.learn(event);
    yield* view.isCrowded ? eventLines(event, narrator) : view.row(event);
  }
  const told = new Set(failures.map(({ message }) => message));
  for (const finding of events.flatMap(({ findings }) => findings)) {
    if (!told.has(finding.message))
      yield `\n${printable(`${findingTitle(finding)}: ${finding.message}`)}`;
  }
  for (const { kind, message, replay } of failures) {
    yield `\nFAILED: ${printable(kind)}\n${message}${replay ? `\nReplay: ${printable(replay)}` : ""}`;
  }
}
