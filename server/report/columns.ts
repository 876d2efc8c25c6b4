import { EventKind, type TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { placeText } from "./driver-text.js";
import { findingTitle, laneOf, type Narrator, requestNotes } from "./event-text.js";
import { printable } from "./printable.js";
import { type Survey, type ThreadName, threadOf } from "./survey.js";
import { fitted, widthOf, wrap } from "./text-width.js";

const MOST_COLUMNS = 10;
const WIDEST_COLUMN = 29;
/** A rule and a space. */
const NARROWEST_COLUMN = 2;
/** What the text of the last column gets, if the width allows. */
const LAST_COLUMN = 50;

/**
 * A column for each thread, and time running down. A row has one event, so its text may run on over
 * the columns to its right, and they can be narrow. Where they are narrower than their titles, a row
 * names its thread if the row before was another's. With too many threads, all share one column.
 * No line is longer than `width`.
 */
export class ColumnView {
  /** Empty if there are too many threads. */
  private readonly titles: string[];
  /** Where each column's rule is. */
  private readonly lefts: number[] = [];
  private readonly gutter: number;
  private readonly oneAgent: boolean;
  private readonly namesThreads: boolean;
  /** A line with nothing but the rules. */
  private readonly rules: string;
  private previousTitle: string | undefined;

  constructor(
    { threads, lastSequence }: Survey,
    private readonly narrator: Narrator,
    private readonly width: number,
  ) {
    const crowded = threads.length > MOST_COLUMNS;
    this.oneAgent = new Set(threads.map(({ agent }) => agent).filter(Boolean)).size <= 1;
    this.titles = crowded ? [] : [...new Set(threads.map((thread) => this.titleOf(thread)))];
    this.gutter = `#${lastSequence} `.length;

    const room = width - this.gutter - LAST_COLUMN - NARROWEST_COLUMN;
    const inner = this.titles.slice(0, -1);
    const share = Math.min(WIDEST_COLUMN, Math.floor(room / Math.max(1, this.titles.length)));
    const full = inner.map((title) => Math.max(widthOf(title) + 3, share));
    const narrow = full.reduce((sum, size) => sum + size, 0) > Math.max(0, room);
    this.namesThreads = crowded || narrow;
    let left = this.gutter;
    for (const size of [...full, 0]) {
      this.lefts.push(left);
      left += narrow ? Math.max(NARROWEST_COLUMN, Math.floor(room / inner.length)) : size;
    }
    this.rules = this.lefts.reduce((line, at) => `${line.padEnd(at)}|`, "");
  }

  get isCrowded(): boolean {
    return this.titles.length === 0;
  }

  header(): string[] {
    if (this.isCrowded) return [];
    const { titles, lefts, rules, width } = this;
    const lines: string[] = [];
    for (const [at, title] of titles.entries()) {
      const left = lefts[at] as number;
      // Titles that would run into each other go down in steps.
      const line = this.namesThreads ? rules.slice(0, left) : (lines.pop() ?? "");
      lines.push(fitted(`${line}${" ".repeat(left - widthOf(line))}| ${title}`, width));
    }
    const length = Math.min(width, rules.length + WIDEST_COLUMN);
    return [...lines, rules.padEnd(length).replaceAll(" ", "-").replaceAll("|", "+")];
  }

  row(event: TraceEvent): string[] {
    const title = this.titleOf(threadOf(event));
    const left = this.lefts[Math.max(0, this.titles.indexOf(title))] as number;
    const isOutput = event.kind === EventKind.OUTPUT;
    // A driver prints much, so its lines get no second line each.
    const headline =
      this.narrator.headline(event) + (isOutput && event.source ? `  [${event.source}]` : "");
    const isNew = this.isCrowded || (this.namesThreads && title !== this.previousTitle);
    this.previousTitle = title;
    const notes = [...requestNotes(event), !isOutput && placeText(event)].filter(Boolean);
    const texts = [
      isNew && title !== event.name ? `${title}: ${headline}` : headline,
      ...(notes.length > 0 ? [`  ${notes.join("; ")}`] : []),
      ...event.findings.map((finding) => `  ! ${findingTitle(finding)}`),
    ];
    const { rules, gutter } = this;
    const start = left + NARROWEST_COLUMN;
    return texts
      .flatMap((text) => wrap(printable(text), Math.max(12, this.width - start)))
      .map((text, at) => {
        const label = (at === 0 ? `#${event.sequence} ` : "").padStart(gutter);
        const after = rules.slice(start + widthOf(text) + 1);
        return `${label}${rules.slice(gutter, left)}| ${text} ${after}`.trimEnd();
      });
  }

  /** A remark across all columns, in place of events that are left out. */
  remark(text: string): string[] {
    this.previousTitle = undefined;
    return wrap(`${"... ".padStart(this.gutter)}${text}`, this.width);
  }

  private titleOf(thread: ThreadName): string {
    return printable(this.oneAgent ? thread.thread : laneOf(thread));
  }
}
