import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { eventLines, findingTitle, laneOf, type Narrator, requestNotes } from "./event-text.js";
import { printable } from "./printable.js";

const MOST_COLUMNS = 10;
const WIDEST_COLUMN = 26;
/** What the last column gets, at least. */
const LAST_COLUMN = 52;

/**
 * A column for each thread, and time running down. A row has one event, so its text may run on over
 * the columns to its right, and they can be narrow. With too many threads, a line for each event.
 */
export function* columnView(
  events: readonly TraceEvent[],
  narrator: Narrator,
  width: number,
): Generator<string> {
  const oneAgent = new Set(events.map(({ agent }) => agent).filter(Boolean)).size <= 1;
  const titleOf = (event: TraceEvent): string => {
    // An agent's coming and going is shown with its main thread.
    const lane = event.kind === EventKind.AGENT ? { ...event, thread: "main" } : event;
    return printable(oneAgent ? lane.thread : laneOf(lane));
  };
  const titles = [...new Set(events.map(titleOf))];
  if (titles.length === 0 || titles.length > MOST_COLUMNS) {
    for (const event of events) yield* eventLines(event, narrator);
    return;
  }

  const gutter = String(events.at(-1)?.sequence).length + 1;
  const share = Math.min(WIDEST_COLUMN, Math.floor((width - gutter - LAST_COLUMN) / titles.length));
  const widths = titles.map((title) => Math.max(title.length, share));
  const row = (cells: string[]): string =>
    widths.map((size, at) => ` | ${(cells[at] ?? "").padEnd(size)}`).join("");
  const rules = row([]);
  yield `${" ".repeat(gutter)}${row(titles)}`.trimEnd();
  yield `${" ".repeat(gutter)}${rules}`.replaceAll(" ", "-").replaceAll("|", "+");

  for (const event of events) {
    const start = widths
      .slice(0, titles.indexOf(titleOf(event)))
      .reduce((sum, size) => sum + size + 3, 3);
    const lines = cell(event, narrator, Math.max(LAST_COLUMN, width - gutter - start));
    for (const [at, text] of lines.entries()) {
      const label = (at === 0 ? `#${event.sequence}` : "").padStart(gutter);
      yield `${label}${rules.slice(0, start)}${text} ${rules.slice(start + text.length + 1)}`.trimEnd();
    }
  }
}

function cell(event: TraceEvent, narrator: Narrator, width: number): string[] {
  const notes = [...requestNotes(event), event.source && `at ${event.source}`].filter(Boolean);
  const lines = [
    narrator.headline(event),
    ...(notes.length > 0 ? [`  ${notes.join("; ")}`] : []),
    ...event.findings.map((finding) => `  ! ${findingTitle(finding)}`),
  ];
  return lines.flatMap((text) => wrap(printable(text), width));
}

/** Breaks after a space or an opening bracket where it can, and indents what follows. */
function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  let rest = text;
  while (rest.length > width) {
    const head = /^.{8,}(?:(?<!->|at) |\()/.exec(rest.slice(0, width))?.[0] ?? rest.slice(0, width);
    lines.push(head.trimEnd());
    rest = `    ${rest.slice(head.length).trimStart()}`;
  }
  return [...lines, rest];
}
