import type { Cancel, Extent, PageData, Problem } from "../page-data.js";
import { type Child, clamp, element } from "./dom.js";

const CITATION = /(#\d+)/;

/** The trace, its look-ups, and the one event that is selected. */
export class Report {
  selected = 0;
  readonly cancelAt: ReadonlyMap<number, Cancel>;
  private readonly problemsByRow = new Map<number, Problem[]>();
  private readonly rowsBySequence: ReadonlyMap<number, number>;
  private readonly listeners: (() => void)[] = [];

  constructor(readonly data: PageData) {
    this.rowsBySequence = new Map(data.rows.map(({ sequence }, row) => [sequence, row]));
    this.cancelAt = new Map(data.cancels.map((cancel) => [cancel.row, cancel]));
    for (const problem of [...data.findings, ...data.failures]) {
      const others = this.problemsAt(problem.row);
      if (!others.some(({ message }) => message === problem.message))
        this.problemsByRow.set(problem.row, [...others, problem]);
    }
  }

  onSelect(listener: () => void): void {
    this.listeners.push(listener);
  }

  select(row: number): void {
    this.selected = clamp(row, 0, this.data.rows.length - 1);
    for (const listener of this.listeners) listener();
  }

  /** Goes to the nearest match in one direction, round the end if need be. False if none. */
  seek(direction: number, matches: (row: number) => boolean): boolean {
    const { length } = this.data.rows;
    for (let distance = 1; distance <= length; distance++) {
      const row = (this.selected + direction * distance + length) % length;
      if (!matches(row)) continue;
      this.select(row);
      return true;
    }
    return false;
  }

  problemsAt(row: number): Problem[] {
    return this.problemsByRow.get(row) ?? [];
  }

  /** For a citation such as "#14". */
  rowOf(citation: string): number | undefined {
    return /^#\d+$/.test(citation) ? this.rowsBySequence.get(Number(citation.slice(1))) : undefined;
  }

  /** The rows that the selected event's findings or cancel refer to. */
  involvedRows(): Set<number | undefined> {
    const related = this.problemsAt(this.selected).flatMap((problem) => problem.related);
    const why = this.cancelAt.get(this.selected)?.why.split(CITATION) ?? [];
    return new Set([...related.map((it) => `#${it}`), ...why].map((it) => this.rowOf(it)));
  }

  laneName(lane: number): string {
    const { agent, thread } = this.data.lanes[lane] ?? {};
    return [agent, thread].filter(Boolean).join("/");
  }

  /** The text, with a link for each event that it cites. */
  linked(text: string): Child[] {
    return text.split(CITATION).map((part) => {
      if (this.rowOf(part) === undefined) return part;
      return Object.assign(element("a", "", part), { href: part });
    });
  }
}

export function overlap(one: Extent, other: Extent): boolean {
  return one.from < other.to && other.from < one.to;
}
