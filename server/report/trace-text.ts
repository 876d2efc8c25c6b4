import { ColumnView } from "./columns.js";
import { count, eventLines, findingTitle, Narrator } from "./event-text.js";
import { printable, printableLines } from "./printable.js";
import { Survey } from "./survey.js";
import type { TraceReader } from "./trace-reader.js";

/** How many findings are spelt out after the events. Each is also marked at its own event. */
const MOST_REPEATED = 1000;

/** The first pass, which finds any damage before a line is printed. */
export async function surveyOf(reader: TraceReader): Promise<Survey> {
  const survey = new Survey();
  for await (const batch of reader.batches()) for (const { event } of batch) survey.add(event);
  return survey;
}

/** A whole trace file for a terminal, in pieces. What went wrong comes last, where it stays on the screen. */
export async function* traceText(
  reader: TraceReader,
  survey: Survey,
  width: number,
): AsyncGenerator<string> {
  const { machine, failures } = reader.summary;
  const narrator = new Narrator(survey);
  const view = new ColumnView(survey, narrator, width);
  const told = new Set(failures.map(({ message }) => message));
  const findings: string[] = [];
  let findingCount = 0;
  yield joined([
    `Machine ${printable(machine)}: ${count(survey.events, "event")}`,
    "",
    ...view.header(),
  ]);
  for await (const batch of reader.batches()) {
    const lines = batch.flatMap(({ event }) => {
      narrator.names.learn(event);
      for (const finding of event.findings) {
        if (!told.has(finding.message) && findingCount++ < MOST_REPEATED)
          findings.push(printable(`${findingTitle(finding)}: ${finding.message}`));
      }
      return view.isCrowded ? eventLines(event, narrator) : view.row(event);
    });
    yield joined(lines);
  }
  const more = findingCount - findings.length;
  const paragraphs = [
    ...findings,
    ...(more > 0 ? [`And ${count(more, "more finding")}, marked with ! above.`] : []),
    ...failures.map(
      ({ kind, message, replay }) =>
        `FAILED: ${printable(kind)}\n${printableLines(message)}${replay ? `\nReplay: ${printable(replay)}` : ""}`,
    ),
  ];
  yield joined(paragraphs.flatMap((paragraph) => ["", paragraph]));
}

function joined(lines: string[]): string {
  return lines.map((line) => `${line}\n`).join("");
}
