import type { Extent } from "../page-data.js";
import { clamp, element, placed, titled } from "./dom.js";
import { heightOf, ROW_HEIGHT } from "./geometry.js";
import { overlap, type Report } from "./report.js";

/** What is kept for the text of an event in the last lane. */
const TEXT_WIDTH = 480;
const WIDEST = 170;
const NARROWEST_NAMED = 36;
const NARROWEST = 8;
const TITLE_HEIGHT = 17;
const CHARACTER_WIDTH = 7;
const MOST_TITLE_LEVELS = 4;

/** Where the lanes go. If they do not all fit, only those with an event on the screen are shown. */
export class Lanes {
  readonly crowded: boolean;
  private readonly lefts: ReadonlyMap<number, number>;
  private readonly spacing: number;

  constructor(
    private readonly report: Report,
    private readonly shown: Extent,
    private readonly left: number,
    right: number,
  ) {
    const { lanes, rows } = report.data;
    const room = Math.max(right - left - TEXT_WIDTH, (right - left) / 3);
    this.crowded = (lanes.length - 1) * NARROWEST_NAMED > room;
    const indexes = this.crowded
      ? [...new Set(rows.slice(shown.from, shown.to).map(({ lane }) => lane))]
      : [...lanes.keys()];
    indexes.sort((one, other) => one - other);
    this.spacing = clamp(Math.floor(room / Math.max(1, indexes.length - 1)), NARROWEST, WIDEST);
    this.lefts = new Map(indexes.map((lane, at) => [lane, left + at * this.spacing]));
  }

  leftOf(lane: number | undefined): number {
    return this.lefts.get(lane ?? -1) ?? this.left;
  }

  /** Names are longer than lanes are wide, so they take turns on several levels. */
  titles(): { nodes: HTMLElement[]; height: number } {
    const { report, lefts, spacing } = this;
    if (this.crowded) {
      const text = `Lanes: the ${lefts.size} of ${report.data.lanes.length} with an event on screen`;
      const title = element("div", "column-title", text);
      return { nodes: [placed(title, { left: this.left })], height: TITLE_HEIGHT };
    }
    const longest = Math.max(
      ...[...lefts.keys()].slice(0, -1).map((it) => report.laneName(it).length),
    );
    const levels = clamp(
      Math.ceil((longest * CHARACTER_WIDTH + 12) / spacing),
      1,
      MOST_TITLE_LEVELS,
    );
    const nodes = [...lefts].map(([lane, left], at) => {
      const name = report.laneName(lane);
      const title = element("div", "lane-title", element("span", "", name));
      title.classList.toggle("current", lane === report.data.rows[report.selected]?.lane);
      const width = at + levels < lefts.size ? levels * spacing - 4 : TEXT_WIDTH;
      return titled(placed(title, { left, width, top: (at % levels) * TITLE_HEIGHT + 4 }), name);
    });
    return { nodes, height: levels * TITLE_HEIGHT };
  }

  /** A line for each lane, marked where its thread runs a routine, holds a lock or is blocked. */
  lines(): HTMLElement[] {
    const { shown, lefts } = this;
    const lines = [...lefts.values()].map((left) =>
      placed(element("div", "lane-line"), { left, ...heightOf(shown, shown) }),
    );
    const reach = { from: shown.from - 1, to: shown.to };
    const marks = this.report.data.spans
      .filter((span) => overlap(span, reach) && lefts.has(span.lane ?? -1))
      .map((span) => {
        // From the middle of the row that begins it to the middle of the row that ends it.
        const { top, height } = heightOf(span, reach);
        const box = { left: this.leftOf(span.lane), top: top - ROW_HEIGHT / 2, height };
        return placed(element("div", `span ${span.kind}`), box);
      });
    return [...lines, ...marks];
  }
}
